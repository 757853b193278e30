"""West Greenland: the catches that the book analyses, and the paper's four analyses of them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from whalecore import InputError, book, sexratio
from whalecore.book.page.options import Options
from whalecore.parallel import seeded_map
from whalecore.reader import find_table
from whalecore.sexratio.catches import GREENLAND, NORTH, NORWAY, SOUTH
from whalecore.sexratio.design import Design
from whalecore.sexratio.fitting import infinity_for
from whalecore.sexratio.generator import Generator
from whalecore.sexratio.likelihood import Likelihood

PART = "west-greenland"
CASES: dict[str, dict[str, Any]] = {
    "3": {"model": "3"},
    "4b": {"model": "4b"},
    "5nwcw": {"model": "5", "stratum": NORTH},
    "5sw": {"model": "5", "stratum": SOUTH},
}
NAMES = {"3": "Model 3", "4b": "Model 4b", "5nwcw": "Model 5, NW+CW", "5sw": "Model 5, SW"}
LEVELS = {"q025": 0.025, "q05": 0.05, "q10": 0.1, "q50": 0.5}
# The ledger follows the paper's procedure. The book's own is what `lower_bounds` does by default.
PAPER_PROCEDURE: dict[str, Any] = {"search": "local", "dispersion": "fixed"}
BOOK_PROCEDURE: dict[str, Any] = {"search": "global", "dispersion": "estimated"}
# The stand-ins' periods, under the suffixes that Table 2's rows have.
PERIODS = {"early": "early", "norway": "Norwegian", "nwcw": "later NW+CW", "sw": "later SW"}
HEADINGS: dict[str, Any] = {
    "variant": "Variant",
    "smallest": ("Smallest $K$", ",.0f"),
    "capacity": "$K$ at 5%",
    "abundance": "Abundance at 5%",
    "median": "$K$ at 50%",
}


def assumed(name: str) -> float:
    """One of this part's stated assumptions."""
    return float(book.assumptions(PART)[name])


def life_history(**changes: float) -> sexratio.LifeHistory:
    """The calibrated life history, with any changes."""
    stated = book.assumptions(PART) | changes
    values: dict[str, Any] = {item.name: stated[item.name] for item in fields(sexratio.LifeHistory)}
    values.update({name: int(value) for name, value in values.items() if name.endswith("_age") and value == int(value)})
    return sexratio.LifeHistory(**values)


def settings(series: sexratio.Catches, case: str) -> dict[str, Any]:
    """The arguments of one of the paper's analyses. A hunt far larger than Greenland's gets a larger infinity."""
    upper = max(assumed("upper_capacity"), infinity_for(series))
    return CASES[case] | {"msyr": assumed("msyr"), "life_history": life_history(), "upper_capacity": upper}


def fit_of(series: sexratio.Catches, case: str, **changes: Any) -> sexratio.Fit:
    """The fit of one of the paper's analyses to any catches."""
    return sexratio.fit(series, **settings(series, case) | changes)


def greenlandic_totals() -> pd.Series:
    """The real Greenlandic catch of each year."""
    return pd.read_csv(book.data_path("sourced/greenlandic-catches.csv"), index_col="year")["catch"]


def outline(**changes: float) -> pd.DataFrame:
    """The real yearly totals, divided among periods and sexed as assumed. No whale has a sex yet."""
    stated = {name: float(value) for name, value in (book.assumptions(PART) | changes).items()}
    rows = []
    for year, catch in greenlandic_totals().loc[: int(stated["last_year"])].items():
        if year < stated["later_first_year"]:
            share = stated["early_sexed"] * (stated["early_first_year"] <= year <= stated["early_last_year"])
            rows.append((year, GREENLAND, "", PERIODS["early"], catch, round(share * catch)))
            continue
        south, share = round(stated["sw_share"] * catch), stated["later_sexed"] * (year <= stated["later_last_year"])
        for stratum, period, part in ((NORTH, "nwcw", catch - south), (SOUTH, "sw", south)):
            rows.append((year, GREENLAND, stratum, PERIODS[period], part, round(share * part)))
    years = np.arange(int(stated["norwegian_first_year"]), int(stated["norwegian_last_year"]) + 1)
    taken = np.diff(np.linspace(0, stated["norwegian_catch"], years.size + 1).round()).astype(int)
    rows += [(year, NORWAY, "", PERIODS["norway"], catch, catch) for year, catch in zip(years, taken, strict=True)]
    frame = pd.DataFrame(rows, columns=["year", "fishery", "stratum", "period", "catch", "sexed"])
    return frame.sort_values(["year", "period"], ignore_index=True)


def with_sexes(rows: pd.DataFrame, females: np.ndarray) -> pd.DataFrame:
    """A catch file from rows that say how many whales were sexed."""
    found = np.rint(females).astype(int)
    columns = ["year", "fishery", "stratum", "catch", "females", "males", "period"]
    return rows.assign(females=found, males=rows.sexed - found)[columns]


def printed_parameters(column: str) -> pd.Series:
    """A column of Table 2. Only Model 5 fitted the Norwegian catches, so every column takes its values for them."""
    table = book.printed("greenland-table2")
    return table[column].fillna(table["5nwcw"].filter(like="norway")).dropna()


def by_row(rows: pd.DataFrame, values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The males' selectivity and σ in each of a stand-in's rows, from a column of Table 2."""
    role, year = rows.period.map({label: role for role, label in PERIODS.items()}), rows.year.to_numpy()
    selectivity, south = values.reindex("lambda_" + role).to_numpy(copy=True), (role == "sw").to_numpy()
    if "lambda_87" in values:
        ends = assumed("later_first_year"), assumed("later_last_year")
        selectivity[south] = np.interp(year[south], ends, values[["lambda_87", "lambda_06"]])
    if "alpha_f" in values:
        later, sign = role.isin(["nwcw", "sw"]).to_numpy(), np.where(south, 1, -1)
        female, male = (1 + np.exp(sign * (values[f"alpha_{s}"] + values[f"beta_{s}"] * year)) for s in "fm")
        selectivity[later] *= (female / male)[later]
    return selectivity, values.reindex("sigma_" + role).to_numpy()


def expected_catches(**changes: float) -> sexratio.Catches:
    """The catches with no chance in them: Model 4b's printed selectivities, met by equal numbers of each sex."""
    rows = outline(**changes).assign(sexed=lambda rows: rows.catch)
    return sexratio.read_catches(with_sexes(rows, rows.catch / (1 + by_row(rows, printed_parameters("4b_age"))[0])))


@book.cached
def stand_in_files() -> dict[str, pd.DataFrame]:
    """The worked example, which does not change with the run's seed.

    Of the candidates whose best capacities are of the kinds that the paper reports, it is the one that gives back
    Table 2 most nearly. The rule compares no bound with Table 1.
    """
    rows, values = outline(), printed_parameters("4b_age")
    selectivity, sigma = by_row(rows, values)
    # Entered as a Greenlandic period, the Norwegian catches are generated and fitted along with the rest.
    local = rows.assign(fishery=GREENLAND, stratum=rows.stratum.mask(rows.fishery == NORWAY, NORTH))
    template = sexratio.read_catches(with_sexes(local, rows.sexed / (1 + selectivity)))
    likelihood = fit_of(template, "4b")._likelihood
    rng, count = np.random.default_rng(int(assumed("example_seed"))), int(assumed("example_candidates"))
    data = drawing(likelihood, likelihood.upper_capacity, selectivity, sigma).draw(rng, count)[0]
    fitted = likelihood.at(data, np.full((count, 1), likelihood.upper_capacity)).parameters[:, 0]
    gaps = [np.log(np.divide(likelihood.by_row(x), (selectivity, sigma)))[:, rows.sexed > 0] for x in fitted]
    for index in np.argsort(np.square(gaps).sum(axis=(1, 2))):
        frame = with_sexes(rows, data.females[index])
        series = sexratio.read_catches(frame)
        if all(fit_of(series, case).at_limit == (case != "5sw") for case in reversed(CASES)):
            return {"catches.csv": frame}
    raise InputError(f"None of {count} stand-ins behaves as the paper's data did; check the assumptions.")


def drawing(likelihood: Likelihood, capacity: float, selectivity: np.ndarray, sigma: np.ndarray) -> Generator:
    """A source of stand-ins. Table 2's σ describes the sexed whales, so they are drawn directly with it."""
    return Generator(likelihood, np.array([capacity]), selectivity[None], sigma, "direct")


def stand_in() -> sexratio.Catches:
    """The worked example, read as a reader's file would be."""
    return sexratio.read_catches(stand_in_files()["catches.csv"])


def catches() -> sexratio.Catches:
    """A reader's catches if there are any, and otherwise the worked example."""
    folder = book.supplied(PART)
    path = find_table(folder, "catches") if folder else None
    return sexratio.read_catches(path) if path else stand_in()


@book.cached
def attempts() -> dict[str, sexratio.Fit | str]:
    """The best fit of each of the paper's analyses, or the reason why the catches cannot support it."""
    series, found = catches(), dict[str, sexratio.Fit | str]()
    for case in CASES:
        try:
            found[case] = fit_of(series, case)
        except InputError as error:
            found[case] = str(error)
    if all(isinstance(fit, str) for fit in found.values()):
        raise InputError(f"{book.supplied(PART)}: no model can be fitted to these catches. {found['5nwcw']}")
    return found


def fits() -> dict[str, sexratio.Fit]:
    """The analyses that the catches support."""
    return {case: fit for case, fit in attempts().items() if isinstance(fit, sexratio.Fit)}


def main_case() -> str:
    """The analysis on which variations are tried: Model 4b, or Model 5 if the catches have one stratum."""
    return min(fits().keys() - {"3"}, key=list(CASES).index)


@book.cached
def bounds(case: str) -> sexratio.Bounds:
    """One row of Table 1, with the paper's procedure and number of replicates."""
    return bounds_of(catches(), case, book.replicates(1000, quick=80))


@book.cached
def variant(case: str, **changes: Any) -> sexratio.Bounds:
    """The bounds with some arguments changed. Variants of one analysis share their random numbers."""
    return bounds_of(catches(), case, variant_replicates(case), **changes)


def variant_replicates(case: str = "4b") -> int:
    """The replicates at each capacity in a variant."""
    return book.replicates(200, quick=8) if case == "3" else book.replicates(400, quick=20)


def bounds_of(series: sexratio.Catches, case: str, replicates: int, **changes: Any) -> sexratio.Bounds:
    """One of the paper's analyses of any catches, by its procedure unless that is changed."""
    arguments, seed = settings(series, case) | changes, book.seed(f"greenland-{case}")
    found = sexratio.lower_bounds(series, replicates=replicates, seed=seed, jobs=jobs(), **PAPER_PROCEDURE | arguments)
    if found.method == "profile":  # Holding σ belongs to the simulation. The paper's profile is the standard one.
        return sexratio.lower_bounds(series, **arguments)
    return found


def jobs() -> int | None:
    """The processes to use. A quick run's work is over before a second one could start."""
    return 1 if Options.current().quick else None


def run(work: Callable[[Any, np.random.Generator], Any], items: Iterable[Any], name: str) -> list[Any]:
    """Do a named simulation in parallel. A fit reports its own failure, so a batch that raises is a fault."""
    done = seeded_map(work, items, seed=book.seed(f"greenland-{name}"), jobs=jobs(), label=f"West Greenland, {name}")
    if done.failures:
        raise RuntimeError(f"{len(done.failures)} batches of {name} broke, the first with {done.failures[0][1]}")
    return done.values


def five(found: sexratio.Bounds, quantity: str = "capacity") -> str:
    """A 5% bound and its Monte Carlo error, as text that stays on one line."""
    return str(typeset(summarise({"": found}))[quantity].item()).replace(" ", "\N{NO-BREAK SPACE}")


def change(published: float, *others: float) -> str:
    """How far other values lie from the published one, as a percentage or a range of them."""
    ends = (f"{value / published - 1:+.0%}" for value in (min(others), max(others)))
    return " to ".join(dict.fromkeys("0%" if end[1:] == "0%" else end for end in ends))


def summarise(variants: Mapping[str, sexratio.Bounds]) -> pd.DataFrame:
    """Each variant's 5% bounds and its 50% bound on capacity, with their Monte Carlo errors."""
    rows = {
        label: {
            "method": found.method,
            "smallest": found.fit.smallest_capacity,
            **found.table.loc[0.05],
            **found.errors.loc[0.05].add_suffix("_error"),
            "median": found.table.capacity[0.5],
            "median_error": found.errors.capacity[0.5],
        }
        for label, found in variants.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variant")


def typeset(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary with each bound and its error as text, rounded. A profile bound has no Monte Carlo error."""
    text = {
        column: [
            f"{round(value, digits):,.0f}" + (f" ± {round(error, digits):,.0f}" if method == "simulation" else "")
            for value, error, method in zip(summary[column], summary[f"{column}_error"], summary.method, strict=True)
        ]
        for column, digits in (("capacity", -1), ("abundance", -1), ("median", -2))
    }
    return summary.assign(**text, smallest=summary.smallest.round(-1))


def roles(design: Design) -> dict[str, str]:
    """The periods of any catches that play the parts of Table 2's four."""
    sexed = design.rows[design.rows.sexed > 0]
    local = sexed[sexed.fishery == GREENLAND]
    parts = {"norway": sexed[sexed.fishery == NORWAY], "nwcw": local[local.stratum == NORTH]}
    parts["sw"] = local[local.stratum == SOUTH]
    found = {role: rows.period.iloc[-1] for role, rows in parts.items() if len(rows)}
    earlier = local.period[~local.period.isin(found.values())]
    return found | ({"early": earlier.iloc[0]} if len(earlier) else {})


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    sexratio.read_catches(find_table(folder, "catches"))
    return []
