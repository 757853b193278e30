"""Abundance estimates by block and year, with their sampling covariance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from whalecore import checks, results
from whalecore.errors import InputError
from whalecore.reader import Table
from whalecore.reader.covariance import covariance_fault
from whalecore.variance import reading
from whalecore.variance.forest import forest
from whalecore.variance.profiles import critical_value


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(results.Result):
    """Checked abundance estimates, as :func:`read_estimates` returns them."""

    source: Table
    _relative: np.ndarray  # each covariance divided by its two estimates; a vector if they are independent

    def __len__(self) -> int:
        return len(self._relative)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the estimates in their original order, with standard column names."""
        return self.source.frame.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """The rows that were left out, with counts, and the problems."""
        return tuple(self.source.notes)

    @property
    def problems(self) -> tuple[str, ...]:
        """What is improbable in the files. Every result that rests on these estimates has these problems too."""
        return tuple(self.source.problems)

    @property
    def covariance(self) -> pd.DataFrame:
        """The sampling covariance on the natural scale, in the order of ``frame``, labelled by id if there is one."""
        frame = self.source.frame
        labels = frame["id"].tolist() if "id" in frame else frame.index
        size = frame["estimate"].to_numpy()
        return pd.DataFrame(as_matrix(self._relative) * np.outer(size, size), index=labels, columns=labels)

    def summary(self) -> pd.DataFrame:
        """The estimates, with ``low`` and ``high``: the log-normal 95% interval from sampling error alone."""
        frame = self.source.frame
        factor = np.exp(critical_value(0.95) * frame["cv"])
        ends = {"low": frame["estimate"] / factor, "high": frame["estimate"] * factor}
        return results.with_problems(frame.assign(**ends), self.problems)

    def plot(self, ax: "results.Axes | None" = None, *, kind: str = "blocks") -> "results.Figure":
        """Each block's estimates in order of time, with their 95% sampling intervals.

        The blocks stand side by side. ``kind="forest"`` gives each estimate a row, with its year and its numbers.
        """
        if checks.choice("kind", kind, ("blocks", "forest")) == "forest":
            return forest(self.summary(), None, "Whales", ax)
        figure, ax = results.panel(ax)
        blocks = pd.Index(self.source.frame["block"].unique())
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
        return f"{len(self)} {kind} estimates of {self.source.frame['block'].nunique()} blocks"


def read_estimates(
    source: Any, covariance: Any = None, *, columns: Mapping[str, str | None] | None = None, encoding: str | None = None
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
    encoding
        That of text files in a rare code page, such as ``"cp1251"``.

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
    return Estimates(*reading.read(source, covariance, columns, encoding))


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
