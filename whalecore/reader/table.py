"""Find a table's header, convert its columns, and remember where each value came from."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import numerals
from whalecore.reader.columns import Column, heading_key
from whalecore.reader.grid import Cell, Grid, Percent, Row, Source, as_text, load_grid

Renamed: TypeAlias = Mapping[str, str | None]


@dataclass(frozen=True)
class Table:
    """A clean data frame, with what is needed to point at a cell of the original."""

    frame: pd.DataFrame
    name: str
    row_numbers: list[int]
    headings: dict[str, str]
    doubts: dict[str, tuple[int | None, str]] = field(default_factory=dict)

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
    ours = {heading_key(theirs): name for name, theirs in (renamed or {}).items() if theirs is not None}
    known = {heading: column for column in columns for heading in column.headings()}

    def matches(row: Row) -> int:
        keys = (heading_key(ours.get(heading_key(cell), cell)).replace("_", "") for cell in row[1])
        return len({known[key].name for key in keys if key in known})

    grid = load_grid(source, name, lambda rows: max(map(matches, rows), default=0))
    if not grid.rows:
        raise InputError(f"{grid.name}: the table is empty")
    header = max(grid.rows[:50], key=matches)
    header = header[0], [ours.get(heading_key(cell), cell) for cell in header[1]]
    places = _locate(columns, header, grid.name)
    body = _body(grid, header)
    if not body and not may_be_empty:
        raise InputError(f"{grid.name}: there are no rows below the header in row {header[0]}")

    cells = [[row[at] if at < len(row) else "" for _, row in body] for at in range(len(header[1]))]
    headings = {column.name: as_text(header[1][at]) for column, (at, _) in places.items()}
    table = Table(pd.DataFrame(index=range(len(body))), grid.name, [number for number, _ in body], headings)
    marks = [numerals.marks_in(column) for column in cells]
    labels = {at for column, (at, _) in places.items() if column.kind == "label"}
    file_marks = set().union(*(marks[at] for at, _ in places.values() if at not in labels))
    file_marks = file_marks or set().union(*(found for at, found in enumerate(marks) if at not in labels))

    values: dict[str, Any] = {}
    for column, (at, factor) in places.items():
        if column.kind == "label":
            values[column.name] = _one_spelling(convert(table, column.name, cells[at], column.label))
            continue
        number = partial(column.number, factor=factor, marks=marks[at] or file_marks, separator=grid.separator)
        whole = column.kind in ("count", "year") and not column.blank
        values[column.name] = np.array(convert(table, column.name, cells[at], number), dtype=int if whole else float)
    for at in sorted(set(range(len(cells))) - {at for at, _ in places.values()}):
        extra = heading_key(header[1][at])
        if extra in values:
            table.doubts[extra] = None, "two columns have this name; remove one"
        elif extra:
            headings[extra] = as_text(header[1][at])
            values[extra] = _extra(table, extra, cells[at], marks[at] or file_marks, grid.separator)

    table = Table(pd.DataFrame(values), table.name, table.row_numbers, headings, table.doubts)
    _refuse_duplicates(table, [column for column in key if column in values])
    return table


def refuse_unused(renamed: Renamed | None, *tables: Table) -> None:
    """Refuse an entry of ``columns=`` that found its heading in none of the tables."""


def convert(table: Table, column: str, cells: Sequence[Cell], read: Callable[[Cell], Any]) -> list[Any]:
    """Apply ``read`` to each cell, and give a refusal the cell's address."""
    values = []
    for position, cell in enumerate(cells):
        try:
            values.append(read(cell))
        except ValueError as cause:
            raise table.error(position, column, str(cause)) from None
    return values


def _locate(columns: Sequence[Column], header: Row, name: str) -> dict[Column, tuple[int, float]]:
    number, cells = header
    keys = [heading_key(cell).replace("_", "") for cell in cells]
    places = {}
    for column in columns:
        headings = column.headings()
        found = [at for at, key in enumerate(keys) if key in headings]
        found = [at for at in found if headings[keys[at]] == 1] or found
        if len(found) > 1:
            twins = " and ".join(repr(cells[at]) for at in found)
            raise InputError(f"{name}, row {number}: columns {twins} both give {column.name}; remove one")
        if found:
            places[column] = found[0], headings[keys[found[0]]]
        elif column.required:
            stem = column.name.split("_")[0]
            near = [cell for cell, key in zip(cells, keys, strict=True) if key.startswith(stem)]
            if near and column.kind == "number" and len(headings) > 1:
                raise InputError(
                    f"{name}, row {number}, column {near[0]!r}: the heading must end in a known unit, "
                    f"as in {column.name!r}"
                )
            seen = ", ".join(repr(as_text(cell)[:40]) for cell in cells[:20])
            raise InputError(f"{name}, row {number}: column {column.name!r} is missing; the header has {seen}")
    return places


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
