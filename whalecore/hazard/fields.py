"""Read the columns that matter only in some files, so that a stray column of the same name does no harm."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.reader import Column, Table, numerals
from whalecore.reader.notices import warn


def refuse(table: Table, faulty: np.ndarray | pd.Series, column: str | None, cause: str | Callable[[int], str]) -> None:
    """Raise an error at the first faulty row, if there is one. ``cause`` may be a function of that row's position."""
    if (rows := np.flatnonzero(faulty)).size:
        raise table.error(int(rows[0]), column, cause if isinstance(cause, str) else cause(int(rows[0])))


def missing(table: Table, column: str, otherwise: str) -> InputError:
    """The error for a column that is absent, as is whatever might ``otherwise`` stand in for it."""
    stem, _, unit = column.partition("_")
    if unit and (near := [name for name in table.frame if name.startswith(stem)]):
        advice = f"or say which unit it is in, as in columns={{{column!r}: {table.headings[near[0]]!r}}}"
        return table.error(None, near[0], f"the heading must end in a known unit, as in {column!r}; {advice}")
    found = checks.list_some([heading[:40] for heading in table.header if heading], most=40)
    advice = f"if one of these holds it, say which with columns={{{column!r}: ...}}"
    return table.error(
        None, None, f"column {column!r} is missing, and so is {otherwise}; the header has {found}; {advice}"
    )


def numbers(table: Table, column: str) -> np.ndarray:
    """An extra column as numbers, with NaN where it is empty."""
    cells = table.frame[column]
    if column in table.doubts and (cells.dtype.kind == "f" or table.doubts[column][0] is None):
        raise table.error(table.doubts[column][0], column, table.doubts[column][1])
    if column in table.cautions:
        warn(table.cautions[column])
    if cells.dtype.kind == "f":
        return cells.to_numpy(float)
    values, marks = {}, numerals.marks_in(cells)
    for position, cell in cells.drop_duplicates().items():
        try:
            values[cell] = np.nan if numerals.is_missing(cell) else numerals.parse(cell, marks, "")
        except ValueError as cause:
            raise table.error(position, column, str(cause)) from None
    return cells.map(values).to_numpy(float)


def measure(table: Table, *names: str) -> tuple[str, np.ndarray] | None:
    """The column that gives the first of these names, in any unit, and its values in the unit of the name."""
    for name in names:
        factors = Column(name).headings()
        found = {column: factors[key] for column in table.frame if (key := column.replace("_", "")) in factors}
        if found:
            column = min(found, key=lambda column: found[column] != 1)
            return column, found[column] * numbers(table, column)
    return None


def derived(table: Table, **columns: tuple[str, np.ndarray]) -> Table:
    """The table with more columns. Each comes with the column that it was made from, at which its errors point."""
    frame = table.frame.assign(**{name: values for name, (_, values) in columns.items()})
    sources = {name: table.headings.get(source, source) for name, (source, _) in columns.items()}
    return replace(table, frame=frame, headings=table.headings | sources)
