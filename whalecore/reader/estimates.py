"""The columns of an estimate of abundance, and its covariance, for the formats that hold them."""

import numpy as np
import pandas as pd

from whalecore.checks import list_some
from whalecore.reader import numerals
from whalecore.reader.columns import Column
from whalecore.reader.covariance import covariance_fault
from whalecore.reader.grid import Source
from whalecore.reader.matrix import read_matrix
from whalecore.reader.table import Table

MAX_CV = 5.0  # a larger one is a percentage or a standard error in the wrong column
YEAR = Column("year", "year", also=("season", "survey_year", "yr"))
ESTIMATE = Column(
    "estimate", also=("abundance", "n_hat", "abundance_estimate"), adds_up=True, above=0, rarely_below=1e3
)
CV = Column("cv", "ratio", also=("coefficient_of_variation",), instead=(("se",),), above=0, at_most=MAX_CV)
PROBLEMS = Column("problems", "label", on_demand=True)  # as an earlier result exported them


def surveyed(table: Table) -> Table:
    """The table without the rows that have a year, but no estimate, CV or standard error."""
    names = ["estimate", "cv", *(place.name for name, place in table.on_demand.items() if name == "se")]
    empty = table.frame.filter(names).map(numerals.is_missing).all(axis=1)
    return table.leave_out(empty & table.frame["year"].map(numerals.has_digit), None, "a year with no survey")


def inherit_problems(table: Table) -> None:
    """Make the problems that an earlier result exported with its estimates the table's own."""
    if key := table.key("problems"):
        for problem in table.frame[key].unique():
            if str(problem).startswith("Problem: "):
                table.doubt(None, None, f"the estimates came with this. {problem}")


def matched_by_id(table: Table, source: Source, encoding: str | None) -> tuple[Table, np.ndarray]:
    """A labelled matrix, and the position in it of each estimate."""
    frame = table.frame
    if "id" not in frame:
        raise table.error(None, None, "the estimates need an id column, to match the covariance matrix's labels")
    matrix = read_matrix(source, encoding=encoding)
    table.notes.extend(matrix.notes)
    ids, labels = frame["id"].tolist(), matrix.frame.index.tolist()
    order = pd.Index(labels).str.casefold().get_indexer(pd.Index(ids).str.casefold())
    unused = sorted(set(range(len(labels))) - set(order))
    hint = f"; its unmatched labels are {list_some([labels[i] for i in unused])}" if unused else ""
    table.refuse(order < 0, "id", lambda at: f"the covariance matrix has no row labelled {ids[at]!r}{hint}")
    if unused:
        raise matrix.error(unused[0], labels[unused[0]], f"{labels[unused[0]]!r} is not the id of any estimate")
    return matrix, order


def relative_covariance(table: Table, matrix: Table, order: np.ndarray) -> np.ndarray:
    """cov / (N₁N₂) in the estimates' order. The matrix must be a covariance, and agree with their CVs."""
    frame, labels, values = table.frame, matrix.frame.index.tolist(), matrix.frame.to_numpy(float)
    if fault := covariance_fault(values, labels):
        raise matrix.error(fault.row, labels[fault.column], fault.cause)
    size, cv = frame["estimate"].to_numpy(float), frame["cv"].to_numpy(float)
    relative = ((values + values.T) / 2)[np.ix_(order, order)] / size / size[:, None]
    implied = np.sqrt(relative.diagonal())
    for row in np.flatnonzero(np.abs(implied - cv) > 0.05 * cv + 0.005)[:1]:
        cause = (
            f"this variance gives {labels[order[row]]!r} a CV of {implied[row]:.3g}, but the estimates give "
            f"{cv[row]:g}. The matrix must hold covariances of the estimates themselves. If these are correlations, "
            "multiply each by its two standard errors, and if they are on the log scale, by its two estimates"
        )
        raise matrix.error(int(order[row]), labels[order[row]], cause)
    return relative
