"""What the results of all the methods have in common: a table, a picture, and one way to report trouble."""

import html
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import pandas as pd

from whalecore.checks import list_some
from whalecore.errors import FitWarning, warn

if TYPE_CHECKING:  # Matplotlib is slow to import, and the methods name its types from here
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH_IN = 7.0


class Result(ABC):
    """A result. It prints as its summary, and displays as a table in a notebook, above any ``problems`` that it has."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The main figures, as a tidy table."""

    @abstractmethod
    def plot(self) -> "Figure":
        """The usual picture."""

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    def _remarks(self) -> list[str]:
        """The lines to show under the table."""
        problems = getattr(self, "problems", ())
        notes = [note for note in getattr(self, "notes", ()) if note not in problems]
        if unused := getattr(self, "unused_columns", ()):
            notes.append(f"Columns that were not used: {list_some(unused, 40)}.")
        return [*(f"Problem: {problem}" for problem in problems), *notes]

    def __repr__(self) -> str:
        return "\n".join([self._title(), self._shown().to_string(float_format=_figure, max_rows=60), *self._remarks()])

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._shown(), self._remarks())

    def _shown(self) -> pd.DataFrame:
        return self.summary().drop(columns="problems", errors="ignore")  # they are among the remarks


def with_problems(table: pd.DataFrame, problems: Sequence[str]) -> pd.DataFrame:
    """A table of whales, with a column that takes its data's problems into any file that it is saved to."""
    return table.assign(problems=f"Problem: {'; '.join(problems)}") if problems else table


def as_html(title: str, table: pd.DataFrame, remarks: Sequence[str] = ()) -> str:
    """A table as a notebook displays it. The classes keep a label such as $a$ from being typeset as mathematics."""
    for level in {"measure", "parameter"} & set(table.index.names):  # other rows have the user's own labels
        table = table.rename(_heading, level=level)
    rows = table.rename(columns=_heading).to_html(float_format=_figure, na_rep="–", max_rows=60, border=0)
    below = "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)
    heading = f"<p><strong>{html.escape(title)}</strong></p>"
    return f'<div class="whalecore-result tex2jax_ignore mathjax_ignore">{heading}{rows}{below}</div>'


def _heading(column: object) -> str:
    """A name in words, with its unit or its kind of error in brackets."""
    words = re.sub(r"_(m|km|km2|deg|s|mcse)$", r" (\1)", str(column)).replace("_", " ")
    return words.replace("(mcse)", "(Monte Carlo error)").replace("(km2)", "(km²)")


def with_wald_limits(table: pd.DataFrame) -> pd.DataFrame:
    """A table of ``estimate`` and ``se``, with the ends of the normal 95% interval."""
    margin = NormalDist().inv_cdf(0.975) * table["se"]
    return table.assign(low=table["estimate"] - margin, high=table["estimate"] + margin)


def warn_of(problems: Sequence[str], what: str) -> None:
    """Warn the caller of a fitting function, if its fit has problems."""
    if problems:
        warn(f"the {what} cannot be trusted: {'; '.join(problems)}", FitWarning)


def panels(count: int, across: int, *, height_in: float, **options: Any) -> tuple["Figure", Any]:
    """A new figure with so many panels, in rows of ``across`` and ``height_in``, and its grid of axes."""
    from matplotlib import pyplot

    rows = math.ceil(count / across)
    size = WIDTH_IN, 0.5 + (height_in - 0.5) * rows  # the labels' half inch is needed once
    figure, grid = pyplot.subplots(rows, across, figsize=size, layout="constrained", squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, grid


def panel(ax: "Axes | None", *, height_in: float = 3.2) -> tuple["Figure", "Axes"]:
    """The caller's axes and their figure, or else new ones."""
    chosen: Any = ax or panels(1, 1, height_in=height_in)[1].item()
    return chosen.get_figure(root=True), chosen


def forest(table: pd.DataFrame, label: str, ax: "Axes | None" = None) -> "Figure":
    """Draw the ``estimate`` in each row of a table, on a line from its ``low`` to its ``high``."""
    figure, ax = panel(ax, height_in=min(1.0 + 0.22 * len(table), 40))
    rows = range(len(table))
    ax.hlines(rows, table["low"], table["high"], color="C0", linewidth=1.2)
    ax.plot(table["estimate"], rows, "o", color="C0", markersize=4.5)
    ax.set_yticks(rows, [str(name) for name in table.index], parse_math=False)
    ax.set(xlabel=label, ylim=(len(table) - 0.5, -0.5))
    return figure


def _figure(value: float) -> str:
    """Four significant figures, or a large number in full."""
    return f"{value:,.0f}" if abs(value) >= 9_999.5 else f"{value:.4g}"
