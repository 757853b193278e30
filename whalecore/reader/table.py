"""Find a table's header, convert its columns, and remember where each value came from."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import numerals
from whalecore.reader.columns import Column
from whalecore.reader.grid import Cell, Grid, Percent, Row, Source, as_text, load_grid
from whalecore.reader.header import Layout, Renamed, entries, reversal


@dataclass(frozen=True)
class Table:
    """A clean data frame, with what is needed to point at a cell of the original."""

    frame: pd.DataFrame
    name: str
    row_numbers: list[int]
    headings: dict[str, str]
    doubts: dict[str, tuple[int | None, str]] = field(default_factory=dict)
    header: tuple[str, ...] = ()  # every heading of the file
    applied: frozenset[str] = frozenset()  # the entries of ``columns=`` that found their heading

    def error(self, position: int | None, column: str | None, cause: str) -> InputError:
        """An error that names the file, and the row and column as their owner sees them."""
        place = [self.name]
        if position is not None:
            place.append(f"row {self.row_numbers[position]}")
        if column is not None:
            place.append(f"column {self.headings.get(column, column)!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def covariate(self, column: str) -> pd.Series:
        """An extra column that a formula uses. Its faults, which did not matter until now, are raised here."""
        if column not in self.frame:
            raise self.error(None, None, f"there is no column {column!r}; it has {', '.join(self.frame.columns)}")
        if column in self.doubts:
            position, cause = self.doubts[column]
            raise self.error(position, column, cause)
        values = self.frame[column]
        if (empty := np.flatnonzero(values.isna() | values.eq(""))).size:
            raise self.error(int(empty[0]), column, "the value is missing")
        return values


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    name: str = "table",
    key: Sequence[str] = (),
    may_be_empty: bool = False,
    renamed: Renamed | None = None,
) -> Table:
    """Read a table. Known columns get their canonical names and units; others are kept under snake-case names.

    Two rows that agree in every ``key`` column that is present are refused as duplicates. ``renamed`` is a
    reader's ``columns=``: pass it to :func:`refuse_unused` as well, with every table that was read with it.
    """
    layout = Layout(columns, renamed)
    grid = load_grid(source, name, lambda rows: max(map(layout.matches, rows), default=0))
    if not grid.rows:
        raise InputError(f"{grid.name}: the table is empty")
    header = max(grid.rows[:50], key=layout.matches)
    places, applied = layout.locate(header, grid.name)
    body = _body(grid, header)
    if not body and not may_be_empty:
        raise InputError(f"{grid.name}: there are no rows below the header in row {header[0]}")

    cells = [[row[at] if at < len(row) else "" for _, row in body] for at in range(len(header[1]))]
    texts = tuple(map(as_text, header[1]))
    headings = {place.name: texts[place.at] for place in reversed(places)}
    table = Table(pd.DataFrame(), grid.name, [number for number, _ in body], headings, {}, texts, applied)
    marks = [numerals.marks_in(column) for column in cells]
    labels = {place.at for place in places if place.column and place.column.kind == "label"}
    file_marks = set().union(*(marks[place.at] for place in places if place.column and place.at not in labels))
    file_marks = file_marks or set().union(*(found for at, found in enumerate(marks) if at not in labels))

    values: dict[str, Any] = {}
    for place in places:
        column, own, own_marks = place.column, cells[place.at], marks[place.at] or file_marks
        if place.name in values:
            table.doubts[place.name] = None, "two columns have this name; remove one"
        elif column is None:
            extra = _extra(table, place.name, own, own_marks, grid.separator)
            values[place.name] = extra * place.factor if isinstance(extra, np.ndarray) else extra
        elif column.kind == "label":
            values[place.name] = _one_spelling(convert(table, place.name, own, column.label))
        else:
            number = partial(column.number, factor=place.factor, marks=own_marks, separator=grid.separator)
            whole = column.kind in ("count", "year") and not column.blank
            values[place.name] = np.array(convert(table, place.name, own, number), dtype=int if whole else float)

    table = replace(table, frame=pd.DataFrame(values))
    _refuse_duplicates(table, [column for column in key if column in values])
    return table


def refuse_unused(renamed: Renamed | None, *tables: Table) -> None:
    """Refuse an entry of ``columns=`` that applied to none of the tables, as :func:`read_table` returned them."""
    header = list(dict.fromkeys(heading for table in tables for heading in table.header if heading))
    for name, headings in entries(renamed).items():
        if any(name in table.applied for table in tables):
            continue
        files = " or ".join(table.name for table in tables)
        sought = " or ".join(map(repr, headings or [name]))
        purpose = f"to read as {name!r}" if headings else "that can be ignored"
        raise InputError(
            f"columns=: there is no column {sought} {purpose} in {files}; "
            f"the headings are {', '.join(map(repr, header[:60]))}{reversal(name, headings, header)}"
        )


def convert(table: Table, column: str, cells: Sequence[Cell], read: Callable[[Cell], Any]) -> list[Any]:
    """Apply ``read`` to each cell, and give a refusal the cell's address."""
    values = []
    for position, cell in enumerate(cells):
        try:
            values.append(read(cell))
        except ValueError as cause:
            raise table.error(position, column, str(cause)) from None
    return values


def _body(grid: Grid, header: Row) -> list[Row]:
    """The rows below the header, less comments, rules and repeats of the header."""
    body = []
    for number, row in grid.rows:
        remark = len(row) == 1 < len(header[1]) and re.match(r"#|[-=_ ]{3,}$", as_text(row[0]))
        if number <= header[0] or row == header[1] or remark:
            continue
        # In a workbook a stray note beside the table shifts nothing. In text, an extra separator shifts everything.
        if grid.separator and len(row) > len(header[1]):
            raise InputError(
                f"{grid.name}, row {number}, column {len(row)}: the header names only {len(header[1])} columns; "
                f"name this one, or put quotation marks round any value that holds a {grid.separator!r}"
            )
        body.append((number, row))
    return body


def _one_spelling(labels: list[str]) -> pd.Series:
    """Labels that differ only in letter case take their commonest spelling."""
    spelling: dict[str, str] = {}
    for label, _ in sorted(Counter(labels).items(), key=lambda item: (-item[1], item[0])):
        spelling.setdefault(label.casefold(), label)
    return pd.Series([spelling[label.casefold()] for label in labels], dtype=str)


def _extra(table: Table, column: str, cells: list[Cell], marks: set[str], separator: str) -> Any:
    """Numbers if every cell is one, and labels otherwise. A doubt is kept until a formula asks for the column."""
    distinct = {cell for cell in cells if not numerals.is_missing(cell)}
    words = {cell for cell in distinct if not numerals.readings(cell)}
    coded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in distinct)
    if distinct and not words and not coded:
        values = []
        for position, cell in enumerate(cells):
            try:
                value = math.nan if numerals.is_missing(cell) else numerals.parse(cell, marks, separator)
            except ValueError as cause:
                table.doubts.setdefault(column, (position, str(cause)))
                value = math.nan
            in_percent = not isinstance(cell, Percent) and as_text(cell).endswith("%")
            values.append(value / 100 if in_percent else value)
        return np.array(values)
    if words and not coded and len(distinct) > 3 * len(words):
        position = next(position for position, cell in enumerate(cells) if cell in words)
        advice = "is not a number, as the column's other values are; correct it, or start every label with a letter"
        table.doubts[column] = position, f"{cells[position]!r} {advice}"
    return _one_spelling([as_text(cell) for cell in cells])


def _refuse_duplicates(table: Table, key: list[str]) -> None:
    if not key or not (repeats := np.flatnonzero(table.frame.duplicated(key))).size:
        return
    position = int(repeats[0])
    first = int(np.flatnonzero(table.frame.iloc[: position + 1].duplicated(key, keep="last"))[0])
    values = ", ".join(f"{column} {table.frame[column].iloc[position]}" for column in key)
    raise table.error(position, key[-1], f"repeats row {table.row_numbers[first]} ({values}); was it pasted twice?")
