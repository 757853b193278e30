"""West Greenland: how the estimates and the bounds vary from one stand-in to another."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from whalecore import InputError, book, sexratio
from whalecore.book.datasets import greenland
from whalecore.book.page.papers import printed_rounding
from whalecore.sexratio import deviances, parameters
from whalecore.sexratio.bounds import bound
from whalecore.sexratio.design import Design
from whalecore.sexratio.fitting import fit_data
from whalecore.sexratio.generator import Generator
from whalecore.sexratio.likelihood import Data, Likelihood, Points

COLUMNS = {"3": "3", "4b": "4b", "4b_age": "4b", "5nwcw": "5nwcw", "5sw": "5sw"}  # Table 2's, and their analyses.
LEVELS = np.array(list(greenland.LEVELS.values()))
BATCH = 20
MOST_ROUNDS = 50
CURVE_POINTS = 40
ROUNDING_DRAWS = 100_000
# Table 2's rows that are not simply λ or σ of a period: the package's name, and whose period it is listed under.
_ROWS = {
    "lambda_87": ("lambda_first", "sw"),
    "lambda_06": ("lambda_last", "sw"),
    "alpha_f": ("alpha_females", "nwcw"),
    "alpha_m": ("alpha_males", "nwcw"),
    "beta_f": ("beta_females", "nwcw"),
    "beta_m": ("beta_males", "nwcw"),
}
LIFE_CHANGES: dict[str, tuple[float, float]] = {
    "adult_survival": (0.87, 0.95),
    "juvenile_survival": (0.7, 0.9),
    "maturity_age": (5, 9),
    "full_selection_age": (3, 10),
    "msyl": (0.5, 0.7),
}


@dataclass(frozen=True, eq=False)
class Drawn:
    """Data sets whose best capacity is of the same kind as the data's, their best fits, and how many were tried."""

    likelihood: Likelihood
    data: Data
    best: Points
    tried: int

    def fit(self, index: int) -> sexratio.Fit:
        """The whole fit to one of them."""
        return fit_data(self.likelihood, self.data.take(slice(index, index + 1)))


def count() -> int:
    """The number of stand-ins of each model."""
    return book.replicates(400, quick=40)


def column_of(case: str) -> str:
    """The column of Table 2 that belongs to an analysis with the age-structured model."""
    return "4b_age" if case == "4b" else case


def table2(design: Design, x: np.ndarray) -> pd.Series:
    """A fit's parameters under the names of Table 2's rows."""
    values, roles = parameters.estimates(design, x), greenland.roles(design)
    return pd.Series({row: values.get(key, np.nan) for row, key in table2_keys(roles).items()})


def table2_of(fit: sexratio.Fit) -> pd.DataFrame:
    """A fit's estimates and their status under those names."""
    keys = table2_keys(greenland.roles(fit._likelihood.design))
    return fit.parameters.reindex(list(keys.values())).set_axis(list(keys))


def southern_share_range(year: int) -> tuple[float, float]:
    """The least and greatest share of females in SW's catch that the rounding of Model 3's printed values allows."""
    values, half = greenland.printed_parameters("3"), printed_rounding("greenland-table2", "3")
    towards_males = pd.Series({"lambda_sw": 1, "alpha_f": 1, "beta_f": 1, "alpha_m": -1, "beta_m": -1}) * half
    row = pd.DataFrame({"year": [year], "period": greenland.PERIODS["sw"]})
    low, high = (greenland.by_row(row, values.add(side * towards_males, fill_value=0))[0].item() for side in (1, -1))
    return 1 / (1 + low), 1 / (1 + high)


def table2_keys(roles: dict[str, str]) -> dict[str, tuple[str, str]]:
    """For each row of Table 2, the package's name for the parameter and its period."""
    rows = [f"{name}_{role}" for name in ("lambda", "sigma") for role in greenland.PERIODS]
    named = {row: (row.partition("_")[0], row.partition("_")[2]) for row in rows} | _ROWS
    return {row: (name, roles.get(role, "")) for row, (name, role) in named.items()}


def later_shares() -> pd.Series:
    """The mean share of females in each later stratum's catch, as Table 2's column for Model 4b gives it."""
    rows = greenland.outline().query("sexed > 0 and stratum != ''")
    shares = 1 / (1 + greenland.by_row(rows, greenland.printed_parameters("4b_age"))[0])
    return pd.Series(shares).groupby(rows.stratum.to_numpy()).mean()


def unrounded(seed: int) -> pd.DataFrame:
    """Values that round to Model 3's printed ones, ``allowed`` if they give both strata those shares of females."""
    values = greenland.printed_parameters("3")
    half = printed_rounding("greenland-table2", "3").reindex(values.index, fill_value=0).to_numpy()
    moves = np.random.default_rng(seed).uniform(-1, 1, (ROUNDING_DRAWS, half.size))
    draws = pd.DataFrame(values.to_numpy() + half * moves, columns=values.index)
    years = np.arange(greenland.assumed("later_first_year"), greenland.assumed("later_last_year") + 1)[:, None]
    female, male = (draws[f"alpha_{sex}"].to_numpy() + draws[f"beta_{sex}"].to_numpy() * years for sex in "fm")
    gaps = [
        (1 / (1 + draws[name].to_numpy() * expit(sign * male) / expit(sign * female))).mean(axis=0) - share
        for name, sign, share in zip(("lambda_nwcw", "lambda_sw"), (1, -1), later_shares(), strict=True)
    ]
    return draws.assign(allowed=np.abs(gaps).max(axis=0) <= greenland.assumed("share_tolerance"))


def printed_sources(likelihood: Likelihood, column: str, seed: int) -> list[Generator]:
    """Sources of stand-ins from a column of Table 2. Model 3 has many, since its rounding leaves SW's sexes open."""
    values = [greenland.printed_parameters(column)]
    if column == "3":
        values = [row for _, row in unrounded(seed).query("allowed").drop(columns="allowed").head(count()).iterrows()]
    capacity = book.printed_value("greenland.t1.K.5sw.q50") if column == "5sw" else likelihood.upper_capacity
    return [greenland.drawing(likelihood, capacity, *greenland.by_row(likelihood.design.rows, row)) for row in values]


def draw(sources: list[Generator], seed: int) -> Drawn:
    """Draw from the sources, and keep the data sets whose best capacity is, like theirs, at the upper limit or not."""
    likelihood, rng, kept, tried = sources[0].likelihood, np.random.default_rng(seed), list[Any](), 0
    at_limit = sources[0].capacities.item() >= likelihood.upper_capacity
    for turn in range(MOST_ROUNDS):
        batches = [[sources[i] for i in picks] for picks in rng.integers(len(sources), size=(count() // BATCH, BATCH))]
        done = greenland.run(_draw_batch, batches, f"stand-ins {seed + turn}")
        for data, best in chain(*done):
            tried += 1
            if (best.capacity.item() >= likelihood.upper_capacity) == at_limit:
                kept.append((data, best))
            if len(kept) == count():
                sets, fits = zip(*kept, strict=True)
                return Drawn(likelihood, Data(*join(sets)), Points(*join(fits)), tried)
    raise InputError(f"Only {len(kept)} of {tried} stand-ins of Model {likelihood.design.model} behave as the data do.")


def join(parts: Any) -> list[np.ndarray]:
    """Join tuples of arrays, field by field."""
    return [np.concatenate(field) for field in zip(*parts, strict=True)]


def as_read(likelihood: Likelihood, data: Data) -> Data:
    """Generated data as an analyst has them, who knows the sex only of the whales that were sexed."""
    return data._replace(removals=likelihood.design.removals(data.females))


def _draw_batch(sources: list[Generator], rng: np.random.Generator) -> list[tuple[Data, Points]]:
    likelihood = sources[0].likelihood
    data = Data(*join([source.draw(rng)[0] for source in sources]))
    data = as_read(likelihood, data.take(np.flatnonzero(~np.isnan(data.removals[:, 0, 0]))))
    best = likelihood.profile(data, np.zeros((len(data.females), 0))).best
    return [(data.take(np.array([i])), Points(*(array[[i]] for array in best))) for i in range(len(data.females))]


@book.cached
def stand_ins(column: str) -> Drawn:
    """Stand-ins from a column of Table 2. With a reader's catches, they come from the fit to those."""
    fit, seed = greenland.fits()[COLUMNS[column]], book.seed(f"greenland-stand-ins-{column}")
    if book.supplied(greenland.PART):
        fitted = fit._likelihood.by_row(fit._best.parameters[0])
        return draw([greenland.drawing(fit._likelihood, fit.capacity, *fitted)], seed)
    return draw(printed_sources(fit._likelihood, column, seed), seed)


def refitted(column: str) -> pd.DataFrame:
    """Table 2's rows, as each stand-in gives them back."""
    drawn = stand_ins(column)
    return pd.DataFrame([table2(drawn.likelihood.design, x) for x in drawn.best.parameters])


@dataclass(frozen=True, eq=False)
class Spread:
    """The bounds on capacity of each stand-in, by level, and the error that the critical values give their median."""

    capacity: pd.DataFrame
    smallest: np.ndarray
    shared_error: pd.Series

    def estimate(self, level: float) -> book.Estimate:
        """The median and central 95% over stand-ins. Its error covers the stand-ins and the critical values."""
        found = book.median_of(self.capacity[level])
        return replace(found, mcse=float(np.hypot(found.mcse or 0, self.shared_error[level])))


def share(reference: sexratio.Bounds, drawn: Drawn, dispersion: str = "fixed") -> Spread:
    """Bound each stand-in with the critical deviances of one data set.

    ``dispersion`` says whether its own deviance holds σ at its best value. A profile always estimates σ.
    """
    upper, sets = drawn.likelihood.upper_capacity, np.arange(len(drawn.best.capacity))
    if dispersion == "fixed" and reference.method == "simulation":
        drawn = replace(drawn, data=holding_sigma(drawn.likelihood, drawn.data, drawn.best))
    traced = greenland.run(partial(_observe, drawn), np.array_split(sets, -(-sets.size // BATCH)), "deviance curves")
    reach, deviance, smallest = join([(part.reach, part.deviance, part.smallest) for part in traced])
    curves = deviances.Curves(reach, deviance, smallest, upper)
    if reference._simulated is None:
        found, error = curves.capacity(curves.crossing(ndtri(LEVELS) ** 2)), np.zeros(LEVELS.size)
    else:
        at = deviances.to_reach(reference.critical.index.to_numpy(), reference.fit.smallest_capacity, upper)
        criticals = [reference.critical.to_numpy().T, *reference._simulated.resampled(LEVELS)]
        found, *repeats = (curves.capacity(curves.crossing(critical, at)) for critical in criticals)
        error = np.median(repeats, axis=1).std(axis=0, ddof=1)
    return Spread(pd.DataFrame(found, columns=LEVELS), smallest, pd.Series(error, LEVELS))


def holding_sigma(likelihood: Likelihood, data: Data, best: Points) -> Data:
    """The data sets, each to be fitted with σ held at its own best value."""
    return data._replace(dispersions=best.parameters[:, likelihood.is_dispersion])


def _observe(drawn: Drawn, sets: np.ndarray, _: np.random.Generator) -> deviances.Curves:
    return deviances.observe(drawn.likelihood, drawn.data.take(sets), drawn.best.capacity[sets], CURVE_POINTS)


@book.cached
def spread(case: str) -> Spread:
    """The bounds of one analysis over its stand-ins."""
    return share(greenland.bounds(case), stand_ins(column_of(case)))


def own_bounds(drawn: Drawn, index: int, replicates: int, name: str) -> sexratio.Bounds:
    """One stand-in's bounds, from critical deviances simulated for it alone."""
    seed = book.seed(f"greenland-own-{name}")
    return bound(drawn.fit(index), LEVELS, "auto", replicates, seed, greenland.jobs(), **greenland.PAPER_PROCEDURE)


@book.cached
def sharing_check() -> pd.DataFrame:
    """For the first three stand-ins of each simulated model: the bounds from shared and from own critical values."""
    rows = []
    for case in (case for case, fit in greenland.fits().items() if fit.at_limit):
        drawn, shared = stand_ins(column_of(case)), spread(case).capacity
        for index in range(book.replicates(3, quick=1)):
            own = own_bounds(drawn, index, greenland.variant_replicates(case), f"{case}-{index}")
            for level in LEVELS:
                found = shared.at[index, level], own.table.capacity[level], own.errors.capacity[level]
                rows.append((case, index + 1, level, *found))
    return pd.DataFrame(rows, columns=["case", "stand_in", "level", "shared", "own", "error"])


def life_sensitivity() -> pd.DataFrame:
    """The main analysis with each life-history value moved down and up, and with eq. 7 read literally."""
    case = greenland.main_case()
    variants = {"As assumed": greenland.variant(case)}
    for name, values in LIFE_CHANGES.items():
        label = "MSYL" if name == "msyl" else name.replace("_", " ").capitalize()
        for value in values:
            variants[f"{label} {value}"] = greenland.variant(case, life_history=greenland.life_history(**{name: value}))
    variants["Sex ratio of all ages (eq. 7)"] = greenland.variant(case, selected_ratio=False)
    return greenland.summarise(variants)


@book.cached
def reading(search: str, observed: str, generated: str) -> Spread:
    """The main analysis's spread with another search, or σ treated otherwise in the data or in the replicates."""
    case = greenland.main_case()
    reference = greenland.variant(case, method="simulation", search=search, dispersion=generated)
    return share(reference, stand_ins(column_of(case)), observed)


@book.cached
def under(plausible: bool = False, early_drift: float = 0.0, **changes: float) -> Spread:
    """Model 4b's spread with the package's default life history, a yearly drift in the early ln λ, or other catches."""
    reference = _reference(plausible, **changes) if plausible or changes else greenland.bounds("4b")
    return share(reference, drawn_under(plausible, early_drift, **changes))


@book.cached
def drawn_under(plausible: bool, early_drift: float, **changes: float) -> Drawn:
    """Those stand-ins."""
    source = within_sigma(source_under(plausible, **changes), early_drift)
    return draw([source], book.seed("greenland-stand-ins-4b_age"))


def source_under(plausible: bool = False, **changes: float) -> Generator:
    """Their source, before any drift."""
    rows = greenland.outline(**changes)
    share_female = 1 / (1 + greenland.by_row(rows, greenland.printed_parameters("4b_age"))[0])
    series = sexratio.read_catches(greenland.with_sexes(rows, rows.sexed * share_female))
    life = sexratio.LifeHistory() if plausible else greenland.life_history()
    return printed_sources(greenland.fit_of(series, "4b", life_history=life)._likelihood, "4b_age", 0)[0]


@book.cached
def _reference(plausible: bool, **changes: float) -> sexratio.Bounds:
    """The bounds of the stand-in whose σ are most typical, since the critical deviances depend on them."""
    drawn = drawn_under(plausible, 0.0, **changes)
    log_sigma = drawn.best.parameters[:, drawn.likelihood.is_dispersion]
    typical = np.square(log_sigma - np.median(log_sigma, axis=0)).sum(axis=1).argmin()
    return own_bounds(drawn, int(typical), greenland.variant_replicates(), "under")


def drifting(source: Generator, period: str, rate: float) -> Generator:
    """A source whose ln λ changes at a yearly rate through one period, about its sexed whales' mean year."""
    rows = source.likelihood.design.rows
    within = (rows.period == period).to_numpy()
    years = rows.year.to_numpy() - np.average(rows.year, weights=rows.sexed * within)
    return replace(source, selectivity=source.selectivity * np.exp(rate * years * within))


def within_sigma(source: Generator, rate: float) -> Generator:
    """A source whose early λ drifts, with less noise, so that drift and noise together still give the early σ."""
    rows, moved = source.likelihood.design.rows, drifting(source, greenland.PERIODS["early"], rate)
    early = (rows.period == greenland.PERIODS["early"]).to_numpy()
    seen = early & (rows.sexed > 0).to_numpy()
    steady, drifted = (rows.sexed.to_numpy()[seen] / (1 + one.selectivity[0, seen]) for one in (source, moved))
    left = source.dispersion[seen].mean() ** 2 - np.mean((drifted - steady) ** 2 / steady)
    if left <= 0:
        raise InputError(f"A drift of {rate:.0%} a year alone gives more scatter than the early σ allows.")
    return replace(moved, dispersion=np.where(early, np.sqrt(left), source.dispersion))


def fastest_fall() -> float:
    """The yearly fall in the early λ, to half a per cent, that leaves the early σ just room for binomial noise."""
    source = source_under()
    row = (source.likelihood.design.rows.period == greenland.PERIODS["early"]).argmax()
    binomial, rate = np.sqrt(1 - 1 / (1 + source.selectivity[0, row])), 0.0
    while within_sigma(source, -rate - 0.005).dispersion[row] > binomial:
        rate += 0.005
    return rate
