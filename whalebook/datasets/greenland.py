"""West Greenland: the catches that the book analyses, its stand-ins, and the bounds that several chapters share."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from functools import partial, wraps
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from whalebook import book
from whalecore import FitWarning, InputError, checks, sexratio
from whalecore.parallel import seeded_map
from whalecore.reader import find_table

PART = "west-greenland"
NORTH, SOUTH = "NW+CW", "SW"
GREENLAND, NORWAY = "greenland", "norway"
FILE_COLUMNS = ["year", "fishery", "stratum", "catch", "females", "males", "period"]
COVARIATE = "temperature"  # The one other column that a chapter uses.
# The paper's four analyses.
CASES: dict[str, dict[str, Any]] = {
    "3": {"model": "3"},
    "4b": {"model": "4b"},
    "5nwcw": {"model": "5", "stratum": NORTH},
    "5sw": {"model": "5", "stratum": SOUTH},
}
NAMES = {"3": "Model 3", "4b": "Model 4b", "5nwcw": "Model 5, NW+CW", "5sw": "Model 5, SW"}
LEVELS = {"q025": 0.025, "q05": 0.05, "q10": 0.1, "q50": 0.5}
# Table 2's columns, and the analysis behind each.
COLUMNS = {"3": "3", "4b": "4b", "4b_age": "4b", "5nwcw": "5nwcw", "5sw": "5sw"}
# The stand-ins' periods, under the suffixes that Table 2's rows have.
PERIODS = {"early": "early", "norway": "Norwegian", "nwcw": "later NW+CW", "sw": "later SW"}
ROUNDING_DRAWS = 100_000
BATCH, MOST_ROUNDS = 20, 50


def catches() -> sexratio.Catches:
    """A reader's catches if there are any, and otherwise the worked example."""
    folder = book.supplied(PART)
    return sexratio.read_catches(find_table(folder, "catches")) if folder else stand_in()


def stand_in() -> sexratio.Catches:
    """The worked example, read as a reader's file would be."""
    return sexratio.read_catches(stand_in_files()["catches.csv"])


def check(folder: Path) -> list[str]:
    """Refuse supplied catches that the chapters cannot analyse, and say what in them will not be used."""
    path = find_table(folder, "catches")
    series = sexratio.read_catches(path)
    extra = [heading.casefold() for heading in series.unused_columns]
    _refuse_other_names(path, series)
    settings: dict[str, Any] = _true_settings() | {"upper_capacity": infinity(series, _stated()["upper_capacity"])}
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # The remarks hold the problems.
        fitted, refused = fit_each(series, **settings)
        if not fitted:
            raise InputError(f"{path}: no model can be fitted to these catches. {refused['5nwcw']}")
        if COVARIATE in extra and "4b" in fitted:
            try:
                sexratio.fit(series, "4b", covariate=COVARIATE, **settings)
            except InputError as error:
                raise InputError(f"{path}: the column {COVARIATE!r} cannot drive Model 4b. {error}") from error
            extra.remove(COVARIATE)
    remarks = [f"{NAMES[case]} is left out. {why}" for case, why in refused.items()]
    remarks += [f"{NAMES[case]}: {note}" for case, fit in fitted.items() for note in fit.notes]
    remarks += [f"the column {name!r} is not used" for name in extra]
    return [f"{path}: {remark}" for remark in remarks]


def _refuse_other_names(path: Path | None, series: sexratio.Catches) -> None:
    """The chapters set each result beside the paper's for the same fishery and stratum, so they need its names."""
    for column, papers in (("fishery", (GREENLAND, NORWAY)), ("stratum", (NORTH, SOUTH))):
        if not (names := set(series.table[column]) - {""}) <= set(papers):
            raise InputError(
                f"{path}: the column {column!r} has {checks.list_some(sorted(names))}, but the chapters repeat the "
                f"paper's analyses, which know only {papers[0]!r} and {papers[1]!r}. Either use those names, adding "
                "rows together if there are more than two, or move this folder out and analyse the hunt under its "
                "own names with sexratio.read_catches and sexratio.lower_bounds, as in the manual's "
                "'A series of catches'."
            )


def infinity(series: sexratio.Catches, upper_capacity: float) -> float | None:
    """The capacity that stands for infinity: the one given or, for a far larger hunt, each stock's own default."""
    return upper_capacity if round(18 * int(series.table.catch.sum()), -5) <= 200_000 else None


def fit_each(series: sexratio.Catches, **settings: Any) -> tuple[dict[str, sexratio.Fit], dict[str, str]]:
    """Fit those of the paper's analyses that the catches support, and give the reason for each of the others."""
    fitted, refused = {}, {}
    for case, model in CASES.items():
        try:
            fitted[case] = sexratio.fit(series, **model, **settings)
        except InputError as error:
            refused[case] = str(error)
    return fitted, refused


def allowing_few_replicates(find_bounds: Callable[..., sexratio.Bounds]) -> Callable[..., sexratio.Bounds]:
    """The same function, silent if its only problem is that a quick run has too few replicates for a 2.5% bound."""

    @wraps(find_bounds)
    def quiet(*arguments: Any, **options: Any) -> sexratio.Bounds:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "[^;]*replicates are too few[^;]*$", FitWarning)
            return find_bounds(*arguments, **options)

    return quiet


@allowing_few_replicates
def paper_bounds(series: sexratio.Catches, case: str, replicates: int, **changes: Any) -> sexratio.Bounds:
    """The bounds of one analysis, by the paper's procedure unless ``changes`` say otherwise.

    This is the call that the chapter on the bounds shows. Variants of one analysis share their random numbers.
    """
    paper: dict[str, Any] = {"replicates": replicates, "seed": book.seed(f"greenland-{case}"), "search": "local"}
    arguments = CASES[case] | paper | changes
    lower_bounds = book.cached(sexratio.lower_bounds)
    # Holding σ belongs to the simulation. The paper's profile is the standard one, which estimates it.
    held: dict[str, Any] = {"dispersion": "fixed"} | arguments
    found = lower_bounds(series, **held)
    return found if found.method == "simulation" else lower_bounds(series, **arguments)


def _stated() -> dict[str, Any]:
    """What the stand-ins are made from. A chapter's own assumptions change how they are analysed, and not this."""
    values = {name: float(value) for name, value in book.assumptions(PART).items()}
    return {name: int(value) if value.is_integer() else value for name, value in values.items()}


def _true_settings() -> dict[str, Any]:
    stated = _stated()
    life = sexratio.LifeHistory(**{item.name: stated[item.name] for item in fields(sexratio.LifeHistory)})
    return {"msyr": stated["msyr"], "life_history": life, "upper_capacity": stated["upper_capacity"]}


def greenlandic_totals() -> pd.Series:
    """The real Greenlandic catch of each year."""
    return pd.read_csv(book.data_path("sourced/greenlandic-catches.csv"), index_col="year")["catch"]


def outline(**changes: float) -> pd.DataFrame:
    """The real yearly totals, divided among periods and sexed as assumed. No whale has a sex yet."""
    stated = _stated() | changes
    rows = []
    for year, catch in greenlandic_totals().loc[: stated["last_year"]].items():
        if year < stated["later_first_year"]:
            sexed = stated["early_sexed"] * (stated["early_first_year"] <= year <= stated["early_last_year"])
            rows.append((year, GREENLAND, "", PERIODS["early"], catch, round(sexed * catch)))
            continue
        south, sexed = round(stated["sw_share"] * catch), stated["later_sexed"] * (year <= stated["later_last_year"])
        for stratum, period, part in ((NORTH, "nwcw", catch - south), (SOUTH, "sw", south)):
            rows.append((year, GREENLAND, stratum, PERIODS[period], part, round(sexed * part)))
    years = np.arange(stated["norwegian_first_year"], stated["norwegian_last_year"] + 1)
    taken = np.diff(np.linspace(0, stated["norwegian_catch"], years.size + 1).round()).astype(int)
    rows += [(year, NORWAY, "", PERIODS["norway"], catch, catch) for year, catch in zip(years, taken, strict=True)]
    frame = pd.DataFrame(rows, columns=["year", "fishery", "stratum", "period", "catch", "sexed"])
    return frame.sort_values(["year", "period"], ignore_index=True)


def with_sexes(rows: pd.DataFrame, females: np.ndarray) -> pd.DataFrame:
    """A catch file from rows that say how many whales were sexed."""
    found = np.rint(females).astype(int)
    return rows.assign(females=found, males=rows.sexed - found)[FILE_COLUMNS]


def printed_parameters(column: str) -> pd.Series:
    """A column of Table 2. Only Model 5 fitted the Norwegian catches, so every column takes its values for them."""
    table = book.printed("greenland-table2")
    return table[column].fillna(table["5nwcw"].filter(like="norway")).dropna()


def by_row(rows: pd.DataFrame, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The males' selectivity and σ in each of a stand-in's rows, from a column of Table 2."""
    role, year = rows.period.map({label: role for role, label in PERIODS.items()}), rows.year.to_numpy()
    selectivity, south = values.reindex("lambda_" + role).to_numpy(copy=True), (role == "sw").to_numpy()
    if "lambda_87" in values:
        ends = _later_years()[[0, -1]]
        selectivity[south] = np.interp(year[south], ends, values[["lambda_87", "lambda_06"]])
    if "alpha_f" in values:
        later, sign = role.isin(["nwcw", "sw"]).to_numpy(), np.where(south, 1, -1)
        female, male = (1 + np.exp(sign * (values[f"alpha_{s}"] + values[f"beta_{s}"] * year)) for s in "fm")
        selectivity[later] *= (female / male)[later]
    return selectivity, values.reindex("sigma_" + role).to_numpy()


def _later_years() -> np.ndarray:
    stated = _stated()
    return np.arange(stated["later_first_year"], stated["later_last_year"] + 1)


def table2_names(periods: dict[str, str] = PERIODS) -> dict[str, tuple[str, str]]:
    """For each row of Table 2, the package's name for the parameter, and the period under which it is listed."""
    names = {f"{name}_{role}": (name, role) for name in ("lambda", "sigma") for role in PERIODS}
    names |= {"lambda_87": ("lambda_first", "sw"), "lambda_06": ("lambda_last", "sw")}
    names |= {
        f"{name}_{sex[0]}": (f"{name}_{sex}", "nwcw") for name in ("alpha", "beta") for sex in ("females", "males")
    }
    return {row: (name, periods[role]) for row, (name, role) in names.items() if role in periods}


def as_table2(estimates: pd.DataFrame) -> pd.DataFrame:
    """Fits to stand-ins, with a column for each of Table 2's rows that their model has."""
    return pd.DataFrame({row: estimates[name] for row, name in table2_names().items() if name in estimates})


def expected_catches(rows: pd.DataFrame) -> sexratio.Catches:
    """An outline with no chance in its sexes: Model 4b's printed selectivities, met by equal numbers of each sex."""
    return sexratio.read_catches(with_sexes(rows, rows.sexed / (1 + by_row(rows, printed_parameters("4b_age"))[0])))


@book.cached
def stand_in_files() -> dict[str, pd.DataFrame]:
    """The worked example, which does not change with the run's seed.

    Of the candidates whose best capacities are of the kinds that the paper reports, it is the one that gives back
    Table 2 most nearly. The rule compares no bound with Table 1.
    """
    rows, stated, settings = outline(), _stated(), _true_settings()
    selectivity, sigma = truth = by_row(rows, printed_parameters("4b_age"))
    # Entered as a Greenlandic period, the Norwegian catches are generated and fitted along with the rest.
    local = rows.assign(fishery=GREENLAND, stratum=rows.stratum.mask(rows.fishery == NORWAY, NORTH))
    template = sexratio.fit(expected_catches(local), "4b", **settings)
    count, upper = stated["example_candidates"], stated["upper_capacity"]
    drawn = template.replicate(count, stated["example_seed"], capacity=upper, selectivity=selectivity, sigma=sigma)
    refitted = [by_row(rows, values) for _, values in as_table2(drawn.fit(upper)).iterrows()]
    gaps = np.log(np.divide(refitted, truth))[..., rows.sexed > 0]
    for index in np.argsort(np.square(gaps).sum(axis=(1, 2))):
        frame = with_sexes(rows, drawn.females[index])
        fitted = fit_each(sexratio.read_catches(frame), **settings)[0]
        if all(fitted[case].at_limit == (case != "5sw") for case in CASES):
            return {"catches.csv": frame}
    raise InputError(f"None of {count} stand-ins behaves as the paper's data did; check the assumptions.")


def later_female_shares() -> pd.Series:
    """The mean share of females in each later stratum's catch, as Table 2's column for Model 4b gives it."""
    rows = outline().query("sexed > 0 and stratum != ''")
    female_share = 1 / (1 + by_row(rows, printed_parameters("4b_age"))[0])
    return pd.Series(female_share).groupby(rows.stratum.to_numpy()).mean()


def unrounded(seed: int) -> pd.DataFrame:
    """Values that round to Model 3's printed ones, ``allowed`` if they give both strata those shares of females."""
    values = printed_parameters("3")
    half = book.printed_rounding("greenland-table2", "3").reindex(values.index, fill_value=0).to_numpy()
    moves = np.random.default_rng(seed).uniform(-1, 1, (ROUNDING_DRAWS, half.size))
    draws, years = pd.DataFrame(values.to_numpy() + half * moves, columns=values.index), _later_years()[:, None]
    female, male = (draws[f"alpha_{sex}"].to_numpy() + draws[f"beta_{sex}"].to_numpy() * years for sex in "fm")
    gaps = [
        (1 / (1 + draws[name].to_numpy() * expit(sign * male) / expit(sign * female))).mean(axis=0) - wanted
        for name, sign, wanted in zip(("lambda_nwcw", "lambda_sw"), (1, -1), later_female_shares(), strict=True)
    ]
    return draws.assign(allowed=np.abs(gaps).max(axis=0) <= _stated()["share_tolerance"])


def printed_truths(rows: pd.DataFrame, column: str, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Selectivity and σ as ``[truth, row]`` from a column of Table 2. Model 3's rounding leaves ``count`` truths."""
    values = [printed_parameters(column)]
    if column == "3":
        values = [row for _, row in unrounded(seed).query("allowed").drop(columns="allowed").head(count).iterrows()]
    selectivity, sigma = np.swapaxes([by_row(rows, each) for each in values], 0, 1)
    return selectivity, sigma


@book.cached
def stand_ins(column: str, count: int) -> tuple[sexratio.Replicates, int]:
    """Stand-ins from a column of Table 2 that behave as the paper's data did, and how many were drawn to find them."""
    settings, seed = _true_settings(), book.seed(f"greenland-stand-ins-{column}")
    fit = sexratio.fit(stand_in(), **CASES[COLUMNS[column]], **settings)
    capacity = book.printed_value("greenland.t1.K.5sw.q50") if column == "5sw" else settings["upper_capacity"]
    selectivity, sigma = printed_truths(fit.hunt(), column, count, seed)
    return draw_alike(fit, capacity, selectivity, sigma, count=count, seed=seed, at_limit=column != "5sw")


def draw_alike(
    fit: sexratio.Fit,
    capacity: float,
    selectivity: ArrayLike,
    sigma: ArrayLike,
    *,
    count: int,
    seed: int,
    at_limit: bool,
) -> tuple[sexratio.Replicates, int]:
    """Draw data sets as recorded, each from one of the truths, and keep those whose best capacity is of one kind.

    Gives the first ``count`` whose best capacity is ``at_limit`` or not, as asked, and how many were drawn for them.
    """
    selectivity, sigma = np.atleast_2d(selectivity, sigma)
    rng, batches, best = np.random.default_rng(seed), [], []
    for turn in range(MOST_ROUNDS):
        picks = rng.integers(len(selectivity), size=(-(-count // BATCH), BATCH))
        truths = [(selectivity[each], sigma[each]) for each in picks]
        stream = book.seed(f"greenland-stand-ins {seed + turn}")
        done = seeded_map(partial(_draw_batch, fit, capacity), truths, seed=stream, label="Batches of stand-ins")
        if done.failures:
            raise RuntimeError(f"{len(done.failures)} batches of stand-ins broke, the first with {done.failures[0][1]}")
        batches += [drawn for drawn, _ in done.values]
        best += [table for _, table in done.values]
        found = pd.concat(best)
        kept = np.flatnonzero(found.capacity.notna() & (found.at_limit == at_limit))[:count]
        if len(kept) == count:
            return sexratio.Replicates.concatenate(batches)[kept], int(kept[-1]) + 1
    raise InputError(f"Only {len(kept)} of {len(found)} stand-ins of Model {fit.model} behave as the data do.")


def _draw_batch(
    fit: sexratio.Fit, capacity: float, truth: tuple[np.ndarray, np.ndarray], rng: np.random.Generator
) -> tuple[sexratio.Replicates, pd.DataFrame]:
    drawn = fit.replicate(BATCH, rng, capacity=capacity, selectivity=truth[0], sigma=truth[1]).as_recorded()
    return drawn, drawn.fit()
