"""The Antarctic minke estimates: the paper's Tables 1 and 2 with reconstructed years, or a reader's own."""

import warnings
from collections.abc import Collection
from functools import reduce
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
from formulaic import model_matrix

from whalebook import book
from whalebook.datasets import block_estimates
from whalecore import variance
from whalecore.errors import FitWarning, InputError
from whalecore.reader import Column, find_table, read_table

TABLES = {"definite": "antarctic-table1", "possible": "antarctic-table2"}
COLUMN_YEARS = frozenset(range(1986, 2005)) - {1992}  # the headings of both tables


def printed_frame(data_set: str) -> pd.DataFrame:
    """The paper's Table 1 ("definite") or 2 ("possible"), with each estimate's reconstructed year."""
    table = book.printed(TABLES[data_set])
    columns = [Column("id", "label"), Column("year", "year")]
    years = read_table(book.data_path("reconstructed/antarctic-years.csv"), columns, key=["id"]).frame.set_index("id")
    return table.join(years).reset_index()[["id", "area", "block", "year", "estimate", "cv"]]


def year_evidence() -> pd.DataFrame:
    """By Area: the years in which its later surveys are known to have run, and what supports its first-series year."""
    table = book.text_table(book.data_path("reconstructed/antarctic-evidence.csv"))
    return table.assign(later_years=[[int(year) for year in text.split()] for text in table["later_years"]])


def datings(unconfirmed_areas: Collection[str]) -> pd.DataFrame:
    """Every assignment of years that the evidence allows, with a row for each and a column for each estimate.

    A block's first estimate keeps its Area's year, except that the unconfirmed Areas may exchange theirs. Its later
    ones take years known for that Area, in order. Between them the estimates use every column of the paper's tables.
    """
    frame, known = printed_frame("definite"), year_evidence()["later_years"]
    is_first = ~frame["block"].duplicated()
    questions = []  # the rows that each one dates, and its possible answers
    for area, rows in frame[~is_first].groupby("area"):
        same_block = rows["block"].duplicated().to_numpy()[1:]  # as the row before it
        answers = np.array(list(product(sorted(COLUMN_YEARS.intersection(known[area])), repeat=len(rows))))
        questions.append((rows.index, answers[(np.diff(answers)[:, same_block] > 0).all(axis=1)]))
    rows = frame[is_first & frame["area"].isin(unconfirmed_areas)]
    area_of, years = pd.factorize(rows["year"])
    questions.append((rows.index, np.array(list(permutations(years)), dtype=int)[:, area_of]))

    # Of all combinations of answers, keep those in which some answer uses each column that the fixed rows leave open.
    fixed = frame["year"][is_first].drop(rows.index)
    fills_columns = np.ones([len(answers) for _, answers in questions], dtype=bool)
    for year in COLUMN_YEARS.difference(fixed):
        fills_columns &= reduce(np.logical_or.outer, [(answers == year).any(axis=1) for _, answers in questions])
    dated = np.tile(frame["year"].to_numpy(), (fills_columns.sum(), 1))
    for (index, answers), picks in zip(questions, fills_columns.nonzero(), strict=True):
        dated[:, index] = answers[picks]
    return pd.DataFrame(dated)


def ice_extent() -> pd.DataFrame:
    """The real mean extent of sea ice in thousands of km², by month and year, with a column for each sector."""
    return pd.read_csv(book.data_path("sourced/antarctic-ice-extent.csv"), index_col=["month", "year"]).sort_index()


def stand_in_files() -> dict[str, pd.DataFrame]:
    """The book's own data as a reader would supply them: the "Definite" estimates. These are real, not simulated."""
    return {"estimates.csv": printed_frame("definite")}


def correlated(frame: pd.DataFrame, correlation: float) -> variance.Estimates:
    """Estimates with their own CVs, and one correlation between the errors of any two."""
    if not correlation:
        return variance.read_estimates(frame)
    matrix = correlation + (1 - correlation) * np.eye(len(frame))
    return block_estimates.correlated_estimates(frame, matrix * np.outer(frame["cv"], frame["cv"]))


def estimates(correlation: float = 0.0) -> variance.Estimates:
    """A reader's estimates if there are any, and otherwise the paper's "Definite" ones with this correlation."""
    folder = book.supplied("antarctic")
    return block_estimates.read(folder) if folder else correlated(printed_frame("definite"), correlation)


def richest_formula(estimates: variance.Estimates) -> str:
    """Block effects with a growth rate for each Area, or else one rate, or else none, as the estimates allow."""
    blocks = block_estimates.block_formula(estimates, shared=True)
    formulas = (f"{blocks} + area:I(year - 2000)", f"{blocks} + I(year - 2000)")
    return next((formula for formula in formulas if block_estimates.can_fit(estimates, formula, shared=True)), blocks)


def design(formula: str = "0 + block + area:I(year - 2000)") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """y, X and the sampling variances of the "Definite" estimates, as `variance.reml` takes them."""
    frame = printed_frame("definite")
    X = np.asarray(model_matrix(formula, frame), dtype=float)
    return np.log(frame["estimate"].to_numpy(float)), X, frame["cv"].to_numpy() ** 2


def check(folder: Path) -> list[str]:
    """Refuse supplied files that the chapters cannot analyse, and say what in them will not be used."""
    supplied = block_estimates.read(folder)
    frame, formula = supplied.frame, richest_formula(supplied)
    with block_estimates.naming_the_file(folder):
        for model in ("alternative", "agreed"):
            fit = variance.fit(supplied, formula, model=model, shared=True)
            for year in frame["year"].agg(["min", "max"]):
                fit.abundance(year=year if "year" in formula else None, method="published")
    remarks = block_estimates.unused_columns(folder, frame.drop(columns="ice", errors="ignore"), formula)
    if "ice" in frame:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):  # the chapter reports it
                variance.fit_ice(supplied, formula, shared=True)
        except InputError as error:
            if not (pd.api.types.is_numeric_dtype(frame["ice"]) and frame["ice"].ge(0).all()):
                raise  # a faulty cell, which the error names
            remarks.append(f"Not used: the column 'ice' of {find_table(folder, 'estimates')}, since {error}")
    return remarks
