"""Abundance estimates by block and year, with their sampling covariance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.checks import list_some
from whalecore.errors import InputError
from whalecore.reader import Column, Table, read_matrix, read_table, refuse_unused
from whalecore.variance.covariance import covariance_fault
from whalecore.variance.forest import forest
from whalecore.variance.meaning import POPULATIONS, first_row, with_cv
from whalecore.variance.profiles import critical_value

MAX_ESTIMATES = 2_000  # a fit takes time in proportion to the cube of this; the papers have about 30
MODES = ("passing", "closing")
_COLUMNS = [
    Column("block", "label"),
    Column("year", "year"),
    Column("estimate", "number", above=0),
    Column("cv", "ratio", above=0, required=False),
    Column("area", "label", required=False),
    Column("mode", "label", required=False, choices=MODES),
    Column("id", "label", required=False),
]
_KEY = ("block", "year", "mode", "id")
STANDARD_COLUMNS = frozenset(column.name for column in _COLUMNS)


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(results.Result):
    """Checked abundance estimates, as :func:`read_estimates` returns them."""

    _table: Table
    _relative: np.ndarray  # each covariance divided by its two estimates; a vector if they are independent

    def __len__(self) -> int:
        return len(self._relative)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the estimates in their original order, with standard column names."""
        return self._table.frame.copy()

    @property
    def covariance(self) -> pd.DataFrame:
        """The sampling covariance on the natural scale, in the order of ``frame``, labelled by id if there is one."""
        frame = self._table.frame
        labels = frame["id"].tolist() if "id" in frame else frame.index
        size = frame["estimate"].to_numpy()
        return pd.DataFrame(as_matrix(self._relative) * np.outer(size, size), index=labels, columns=labels)

    def summary(self) -> pd.DataFrame:
        """The estimates, with ``low`` and ``high``: the log-normal 95% interval from sampling error alone."""
        frame = self._table.frame
        factor = np.exp(critical_value(0.95) * frame["cv"])
        return frame.assign(low=frame["estimate"] / factor, high=frame["estimate"] * factor)

    def plot(self, ax: "results.Axes | None" = None, *, kind: str = "blocks") -> "results.Figure":
        """Each block's estimates in order of time, with their 95% sampling intervals.

        The blocks stand side by side. ``kind="forest"`` gives each estimate a row, with its year and its numbers.
        """
        if checks.choice("kind", kind, ("blocks", "forest")) == "forest":
            return forest(self.summary(), None, "Whales", ax)
        figure, ax = results.panel(ax)
        blocks = pd.Index(self._table.frame["block"].unique())
        table = self.summary().sort_values("year", kind="stable")
        visit, visits = table.groupby("block").cumcount(), table.groupby("block")["year"].transform("size")
        place = blocks.get_indexer(table["block"]) + (visit - (visits - 1) / 2) * 0.7 / visits.max()
        for rows, label, style in ((visit == 0, "First estimate", "C0o"), (visit > 0, "Later ones", "C2s")):
            (marks,) = ax.plot(place[rows], table["estimate"][rows], style, markersize=4, label=label)
            ax.vlines(place[rows], table["low"][rows], table["high"][rows], color=marks.get_color(), linewidth=1.1)
        crowded = len(blocks) * (blocks.str.len().max() + 1) > 90
        ax.set_xticks(range(len(blocks)), blocks, parse_math=False, rotation=90 if crowded else 0)
        ax.set(yscale="log", xlabel="Block", ylabel="Whales")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        return figure

    def _title(self) -> str:
        kind = "independent" if self._relative.ndim == 1 else "correlated"
        return f"{len(self)} {kind} estimates of {self._table.frame['block'].nunique()} blocks"


def read_estimates(
    source: Any, covariance: Any = None, *, columns: Mapping[str, str | None] | None = None
) -> Estimates:
    """Read abundance estimates by block and year.

    Parameters
    ----------
    source
        A CSV, TSV or Excel file, or a data frame, with the columns ``block``, ``year``, ``estimate`` and ``cv``. It
        may also have ``area`` (a group of blocks), ``mode`` (passing or closing), ``id`` and any covariates.
        A column ``se`` of standard errors, in whales, may stand in for ``cv``. If there are both, ``cv`` is used.
    covariance
        A file or data frame with the covariance of the estimates on their natural scale. Its rows and columns are
        labelled by ``id``, and matched by label in any order. Its diagonal must agree with the CVs to 5%, beyond
        their rounding, and replaces them in a fit. One triangle is enough. Without it the estimates are independent.
    columns
        The file's own headings for our names, such as ``{"block": "Stratum", "se": "Std. error"}``. ``None`` for a
        heading ignores the file's column of that name.

    Raises
    ------
    InputError
        Naming the file, row, column and cause. The limits are 2,000 estimates and a CV of 5.

    Examples
    --------
    >>> import pandas as pd
    >>> from whalecore import variance
    >>> surveys = pd.DataFrame({"block": list("AABB"), "year": [2000, 2005] * 2, "cv": 0.2})
    >>> estimates = variance.read_estimates(surveys.assign(estimate=[900, 1500, 400, 250]))
    >>> estimates.covariance.loc[0].round().tolist()
    [32400.0, 0.0, 0.0, 0.0]
    >>> own = pd.DataFrame({"Stratum": "A", "Year": [2000, 2005], "N": [900, 1500], "SE": [180, 450]})
    >>> variance.read_estimates(own, columns={"block": "Stratum", "estimate": "N"}).frame["cv"].tolist()
    [0.2, 0.3]
    """
    table = read_table(source, _COLUMNS, name="estimates", key=(*POPULATIONS, *_KEY), renamed=columns)
    refuse_unused(columns, table)
    table = with_cv(table)
    _check_rows(table)
    relative = table.frame["cv"].to_numpy(float) ** 2 if covariance is None else _read_covariance(table, covariance)
    return Estimates(table, relative)


def example_estimates() -> Estimates:
    """Made-up estimates to try the package on: two blocks, each surveyed twice.

    >>> example_estimates().frame["estimate"].tolist()
    [900.0, 1500.0, 400.0, 250.0]
    """
    surveys = {"block": list("AABB"), "year": [2000, 2005] * 2, "estimate": [900, 1500, 400, 250], "cv": 0.2}
    return read_estimates(pd.DataFrame(surveys))


def as_matrix(covariance: np.ndarray) -> np.ndarray:
    """A covariance matrix, from itself or from its diagonal."""
    return np.diag(covariance) if covariance.ndim == 1 else covariance


def log_covariance(estimates: Estimates, *, lognormal: bool) -> np.ndarray:
    """The covariance of the logarithms: the Antarctic paper's exact eq. 3, or its first-order eq. 12."""
    relative = estimates._relative
    if not lognormal:
        return relative
    if relative.ndim == 1:
        return np.log1p(relative)
    exact = np.log(np.maximum(1 + relative, 1e-300))
    fault = covariance_fault(exact, estimates.frame["id"].tolist())
    if fault:
        raise InputError(f"no log-normal estimates have this covariance. On the log scale, {fault.cause}")
    return exact


def _check_rows(table: Table) -> None:
    frame = table.frame
    if len(frame) > MAX_ESTIMATES:
        cause = f"there are {len(frame):,} estimates, and the limit is {MAX_ESTIMATES:,}"
        raise table.error(None, None, cause)
    if "id" not in frame and (row := first_row(frame.duplicated([name for name in _KEY if name in frame]))) is not None:
        name = next(name for name in POPULATIONS if name in frame and frame[name].nunique(dropna=False) > 1)
        cause = f"block {frame['block'][row]!r} has an earlier estimate for {frame['year'][row]}, with another {name}"
        raise table.error(row, name, f"{cause}; read the rows of one at a time")
    if "id" in frame:
        if (row := first_row(frame["id"].duplicated())) is not None:
            raise table.error(row, "id", f"the id {frame['id'][row]!r} is used twice")
        if (row := first_row(frame.drop(columns="id").duplicated())) is not None:
            raise table.error(row, "id", "this row repeats an earlier one in all but its id; was it pasted twice?")
    if "area" in frame:
        first = frame.groupby("block")["area"].transform("first")
        if (row := first_row(frame["area"] != first)) is not None:
            areas = f"{frame['area'][row]!r} here and {first[row]!r} in an earlier row"
            raise table.error(row, "area", f"the area of block {frame['block'][row]!r} is {areas}")


def _read_covariance(table: Table, source: Any) -> np.ndarray:
    frame = table.frame
    if "id" not in frame:
        raise table.error(None, None, "the estimates need an id column, to match the covariance matrix's labels")
    matrix = read_matrix(source)
    ids, labels = frame["id"].tolist(), matrix.frame.index.tolist()
    order = pd.Index(labels).str.casefold().get_indexer(pd.Index(ids).str.casefold())
    unused = sorted(set(range(len(labels))) - set(order))
    if (row := first_row(order < 0)) is not None:
        hint = f"; its unmatched labels are {list_some([labels[i] for i in unused])}" if unused else ""
        raise table.error(row, "id", f"the covariance matrix has no row labelled {ids[row]!r}{hint}")
    if unused:
        spare = unused[0]
        raise matrix.error(spare, labels[spare], f"{labels[spare]!r} is not the id of any estimate")

    values = matrix.frame.to_numpy(float)
    fault = covariance_fault(values, labels)
    if fault:
        raise matrix.error(fault.row, labels[fault.column], fault.cause)
    size, cv = frame["estimate"].to_numpy(float), frame["cv"].to_numpy(float)
    relative = ((values + values.T) / 2)[np.ix_(order, order)] / size / size[:, None]
    implied = np.sqrt(relative.diagonal())
    if (row := first_row(np.abs(implied - cv) > 0.05 * cv + 0.005)) is not None:
        raise matrix.error(
            int(order[row]),
            labels[order[row]],
            f"this variance gives {ids[row]!r} a CV of {implied[row]:.3g}, but the estimates give {cv[row]:g}. The "
            "matrix must hold covariances of the estimates themselves, not correlations or covariances of logarithms"
            + _likely_scale(values.diagonal()[order], cv),
        )
    return relative


def _likely_scale(diagonal: np.ndarray, cv: np.ndarray) -> str:
    if np.allclose(diagonal, 1):
        return ". These seem to be correlations: multiply each by its two standard errors"
    if any(np.allclose(np.sqrt(diagonal), sd, rtol=0.05, atol=0.005) for sd in (cv, np.sqrt(np.log1p(cv**2)))):
        return ". These seem to be on the log scale: multiply each by its two estimates"
    return ""
