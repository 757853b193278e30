"""The Antarctic minke estimates, the models that the book fits to them, and the paper's Table 3."""

from collections import ChainMap
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from whalecore import book, variance
from whalecore.book.datasets import brydes
from whalecore.errors import InputError
from whalecore.reader import Column, find_table, read_table
from whalecore.variance.design import build_design
from whalecore.variance.profiles import critical_value

TABLES = {"definite": "antarctic-table1", "possible": "antarctic-table2"}
FIRST_YEAR_UNCONFIRMED = ("IV", "VI")
AREA_TRENDS = "0 + block + area:I(year - 2000)"
COMMON_TREND = "0 + block + I(year - 2000)"
RANDOM_TRENDS = "0 + area:I(year - 2000)"
NO_TREND = "0 + block"
GROWTH = {AREA_TRENDS: "a growth rate for each Area", COMMON_TREND: "one growth rate", NO_TREND: "no growth rate"}


def printed_frame(data_set: str) -> pd.DataFrame:
    """The paper's Table 1 or 2, with each estimate's reconstructed year."""
    table = book.printed(TABLES[data_set])
    columns = [Column("id", "label"), Column("year", "year")]
    years = read_table(book.data_path("reconstructed/antarctic-years.csv"), columns, key=["id"]).frame.set_index("id")
    return table.join(years).reset_index()[["id", "area", "block", "year", "estimate", "cv"]]


def stand_in_files() -> dict[str, pd.DataFrame]:
    """The book's own data as a reader would supply them: the "Definite" estimates. These are real, not simulated."""
    return {"estimates.csv": printed_frame("definite")}


def with_shared_error(frame: pd.DataFrame, shared_cv: float) -> variance.Estimates:
    """Estimates of whose error a part is common to all rows. The CVs stay as they are."""
    if not shared_cv:
        return variance.read_estimates(frame)
    return variance.read_estimates(
        frame, brydes.natural_covariance(frame, _relative_covariance(frame, shared_cv, None))
    )


def printed_estimates(data_set: str = "definite") -> variance.Estimates:
    """The paper's estimates under the book's assumptions."""
    return with_shared_error(printed_frame(data_set), float(book.assumptions("antarctic")["shared_cv"]))


def estimates() -> variance.Estimates:
    """A reader's estimates if there are any, and otherwise the paper's "Definite" ones."""
    return brydes.supplied_estimates("antarctic") or printed_estimates()


def in_later_series(frame: pd.DataFrame) -> pd.Series:
    """Which of the paper's estimates belong to the later series of surveys, CPIII."""
    return frame["year"] > book.assumptions("antarctic")["last_year_of_first_series"]


def richest_growth(data: variance.Estimates) -> str:
    """The first of the formulas in ``GROWTH`` that the estimates identify."""
    for formula in (AREA_TRENDS, COMMON_TREND):
        try:
            variance.fit(data, formula + brydes.mode_term(data), shared=True)
        except InputError:
            continue
        return formula
    return NO_TREND


def design(formula: str = AREA_TRENDS) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """y, X and the sampling variances of the "Definite" estimates, for simulation studies."""
    frame = printed_frame("definite")
    matrix = build_design(variance.read_estimates(frame), formula).matrix
    return np.log(frame["estimate"].to_numpy(float)), matrix, frame["cv"].to_numpy() ** 2


def four_fits(data: variance.Estimates) -> dict[tuple[str, str], variance.BlockFit]:
    """Table 3's fits, by parameter and kind of growth rate. Those that a reader's data cannot identify are absent."""
    fits, mode = {}, brydes.mode_term(data)
    for parameter, model in (("tau", "agreed"), ("delta", "alternative")):
        for growth, formula, random in (("fixed", AREA_TRENDS, None), ("random", COMMON_TREND, RANDOM_TRENDS)):
            try:
                fits[parameter, growth] = variance.fit(data, formula + mode, model=model, random=random, shared=True)
            except InputError:
                continue
    return fits


def table3_rows(fits: dict[tuple[str, str], variance.BlockFit], data_set: str) -> pd.Series:
    """The fits' estimates, standard errors and CVs, labelled by ledger id."""
    rows: dict[str, float] = {}
    for (parameter, growth), fit in fits.items():
        value, se = (fit.additional_cv, fit.additional_cv_se) if parameter == "tau" else (fit.sd, fit.sd_se)
        name = f"antarctic.t3.{parameter}.{data_set}.{growth}"
        rows |= {name: value, f"{name}.se": se, f"{name}.cv": se / value if value else np.nan}
    return pd.Series(rows, dtype=float)


def table3(fits: dict[tuple[str, str], variance.BlockFit], data_set: str) -> dict[str, book.Estimate]:
    """Half of Table 3, from fits to a printed table, with the rounding of its CVs carried through.

    The growth rates' SD stays as fitted while a CV moves within its rounding. The abundances are printed to the
    nearest whale, which is too fine to matter.
    """
    frame, shared_cv = printed_frame(data_set), float(book.assumptions("antarctic")["shared_cv"])

    def refit(table: pd.DataFrame) -> pd.Series:
        moved, refits = with_shared_error(frame.assign(cv=table["cv"].to_numpy()), shared_cv), {}
        for key, fit in fits.items():
            model = replace(fit._model, estimates=moved)
            core = model.given_random_sd(fit.random_sd or 0.0, None)
            refits[key] = variance.BlockFit(core.variance, fit.random_sd, model, core)
        return table3_rows(refits, data_set)

    return book.through_rounding(refit, {TABLES[data_set]: ["cv"]})


def growth_rates(data: variance.Estimates) -> pd.DataFrame:
    """Each Area's growth rate and then the common one, as far as the estimates identify them."""
    rows = []
    for formula in (AREA_TRENDS, COMMON_TREND):
        with suppress(InputError):
            table = variance.fit(data, formula + brydes.mode_term(data), shared=True).table
            rates = table[table.index.str.endswith("I(year - 2000)")].to_numpy()
            labels = sorted(set(data.frame["area"])) if formula == AREA_TRENDS else ["One rate for all"]
            rows += [(label, *rate) for label, rate in zip(labels, rates, strict=True)]
    table = pd.DataFrame(rows, columns=["area", "estimate", "se"])
    margin = critical_value(0.95) * table["se"]
    return table.assign(low=table["estimate"] - margin, high=table["estimate"] + margin)


def largest_gap(shared_cv: float) -> float:
    """How far the estimates and standard errors of Table 3 lie from the printed ones, at most, with a shared error."""
    rows = pd.concat(table3_rows(four_fits(with_shared_error(printed_frame(name), shared_cv)), name) for name in TABLES)
    return max(abs(value - book.printed_value(key)) for key, value in rows.items() if not key.endswith(".cv"))


def predictions(data: variance.Estimates, formula: str, year: int) -> pd.DataFrame:
    """Abundance by Area and in all under both models, and its standard error with and without additional variance."""

    def predict(model: str, held: float | None = None) -> pd.DataFrame:
        fit = variance.fit(data, formula, model=model, shared=True, variance=held)
        return pd.concat(
            [fit.abundance(by=by, year=year) for by in (["area", None] if "area" in data.frame else [None])]
        )

    alternative, agreed, without = predict("alternative"), predict("agreed"), predict("alternative", 0.0)
    columns = {name: alternative[name].to_numpy() for name in ("estimate", "se", "cv")}
    columns |= {"agreed": agreed["estimate"].to_numpy(), "se_without": without["se"].to_numpy()}
    table = pd.DataFrame(columns | {"cv_without": without["cv"].to_numpy()}, index=alternative.index.rename("area"))
    return table.assign(excess=table["agreed"] / table["estimate"] - 1)


def possible_years() -> np.ndarray:
    """Every dating of the estimates that the confirmed years allow, a row for each.

    An Area's later surveys use all of its confirmed years, and a block's surveys are in order. Areas IV and VI may
    exchange their first years.
    """
    frame = printed_frame("definite")
    later, choices = in_later_series(frame), []
    for _, rows in frame[later].groupby("area"):
        confirmed, repeat = set(rows["year"]), rows["block"].duplicated().to_numpy()[1:]
        deals = product(sorted(confirmed), repeat=len(rows))
        allowed = [deal for deal in deals if set(deal) == confirmed and (np.diff(deal)[repeat] > 0).all()]
        choices.append([dict(zip(rows.index, deal, strict=True)) for deal in allowed])
    first = frame.loc[~later & frame["area"].isin(FIRST_YEAR_UNCONFIRMED), "year"]
    choices.append([first.to_dict(), (first.min() + first.max() - first).to_dict()])
    known = frame["year"].to_dict()
    datings = (ChainMap(*picks, known) for picks in product(*choices))
    return np.array([[dating[row] for row in frame.index] for dating in datings])


def sd_with_years(datings: np.ndarray) -> np.ndarray:
    """δ with a growth rate for each Area, under each row of years."""
    frame, (y, X, V) = printed_frame("definite"), design(NO_TREND)
    areas = pd.get_dummies(frame["area"]).to_numpy(float)
    return np.array([variance.reml(y, np.c_[X, areas * (years - 2000)[:, None]], V).sd for years in datings])


def sd_with_shared_error(shared_cvs: np.ndarray, within: str | None = None) -> np.ndarray:
    """δ with a growth rate for each Area, if a part of the error is common to all estimates or to each group."""
    frame, (y, X, _) = printed_frame("definite"), design()
    return np.array([variance.reml(y, X, _relative_covariance(frame, cv, within)).sd for cv in shared_cvs])


def series_sums(frame: pd.DataFrame, additional_variance: float) -> pd.DataFrame:
    """Direct sums of the estimates by series and Area, then by series alone. Repeat surveys of a block are averaged.

    ``concentration`` is the sum of the squared weights of the estimates, which multiplies the additional variance.
    """
    frame = frame.assign(series=np.where(in_later_series(frame), "CPIII", "CPII"))
    frame["part"] = frame["estimate"] / frame.groupby(["series", "block"])["estimate"].transform("size")
    frame = frame.assign(square=frame["part"] ** 2, sampling=(frame["part"] * frame["cv"]) ** 2)
    both = pd.concat([frame, frame.assign(area="total")])
    sums = both.groupby(["series", "area"])[["part", "square", "sampling"]].sum()
    cv, concentration = np.sqrt(sums["sampling"]) / sums["part"], sums["square"] / sums["part"] ** 2
    inflated = np.sqrt(cv**2 + additional_variance * concentration)
    return pd.DataFrame({"estimate": sums["part"], "cv": cv, "cv_with": inflated, "concentration": concentration})


def _relative_covariance(frame: pd.DataFrame, shared_cv: float, within: str | None) -> np.ndarray:
    groups = np.zeros(len(frame)) if within is None else frame[within].to_numpy()
    relative = shared_cv**2 * (groups[:, None] == groups)
    np.fill_diagonal(relative, frame["cv"] ** 2)
    return relative


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    variance.read_estimates(
        find_table(folder, "estimates"), covariance=find_table(folder, "covariance", required=False)
    )
    return []
