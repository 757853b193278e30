"""A cell of a table, whatever kind of file it came from."""

import math
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias, cast

import pandas as pd

Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, list[Cell]]

UNCALCULATED = "#FORMULA!"  # stands for a formula whose result was never stored
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Percent(float):
    """A spreadsheet cell that is shown in per cent and stored as a fraction."""


def as_text(cell: Cell) -> str:
    """A cell as a spreadsheet shows it: the number 3.0 is "3"."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() else repr(float(cell))


def clean(value: Any) -> Cell:
    """Any value as a number, or as text without stray spaces."""
    if isinstance(value, str):
        if not value.isascii() or "\x1a" in value:
            value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
        return " ".join(value.split())
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if isinstance(value, Real) and not isinstance(value, bool):
        # Whole numbers too long for a float are identifiers, and must stay distinct.
        return clean(float(value)) if -(2**53) < cast(float, value) < 2**53 else str(value)
    return "" if value is None or value is pd.NA or value is pd.NaT else clean(str(value))


def cell_at(cells: list[Cell], at: int) -> Cell:
    """The cell at a position in a row, or "" if the row is too short."""
    return cells[at] if at < len(cells) else ""


def read_each(cells: Iterable[Any], read: Callable[[Any], Any], default: Any = math.nan) -> tuple[list[Any], list[str]]:
    """Apply ``read`` to the cells, once for each distinct one, and return the values and the causes of failure.

    Where ``read`` raises a ``ValueError``, the value is ``default`` and the cause is the message. Other causes are "".
    """

    @lru_cache(maxsize=None, typed=True)  # typed, because a Percent equals the plain float of the same value
    def attempt(cell: Any) -> tuple[Any, str]:
        try:
            return read(cell), ""
        except ValueError as cause:
            return default, str(cause)

    outcomes = [attempt(cell) for cell in cells]
    return [value for value, _ in outcomes], [cause for _, cause in outcomes]
