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
from whalecore.reader import marks, numerals
from whalecore.reader.body import data_rows
from whalecore.reader.cells import UNCALCULATED, Cell, Percent, Row, as_text, cell_at
from whalecore.reader.columns import Column
from whalecore.reader.grid import HEAD_ROWS, Grid, Source, likely_header, load_grid
from whalecore.reader.header import Layout, Renamed, entries, reversal
from whalecore.reader.notices import warn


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
    cautions: dict[str, str] = field(default_factory=dict)  # warnings that wait until an extra column is used

    def error(self, position: int | None, column: str | None, cause: str) -> InputError:
        """An error that names the file, and the row and column as their owner sees them."""
        place = [self.name]
        if position is not None:
            place.append(f"row {self.row_numbers[position]}")
        if column is not None:
            place.append(f"column {self.headings.get(column, column)!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def take(self, positions: list[int]) -> "Table":
        """The table of these rows, each of which keeps its number. A doubt about a row goes with that row."""
        place = {None: None} | {old: new for new, old in reversed(list(enumerate(positions)))}
        doubts = {name: (place[at], cause) for name, (at, cause) in self.doubts.items() if at in place}
        frame, numbers = self.frame.iloc[positions].reset_index(drop=True), [self.row_numbers[at] for at in positions]
        return replace(self, frame=frame, row_numbers=numbers, doubts=doubts)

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
        if column in self.cautions:
            warn(self.cautions[column])
        return values


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    name: str = "table",
    key: Sequence[str] = (),
    unique: bool = True,
    may_be_empty: bool = False,
    renamed: Renamed | None = None,
) -> Table:
    """Read a table. Known columns get their canonical names and units; others are kept under snake-case names.

    The ``key`` says what a row is. If it is ``unique``, two rows that agree in all its columns that are present are
    refused. ``renamed`` is a reader's ``columns=``: pass it to :func:`refuse_unused` as well, with every table that was
    read with it.
    """
    layout = Layout(columns, renamed)
    grid = load_grid(
        source,
        name,
        score=lambda rows: max(map(layout.matches, rows), default=0),
        complete=lambda rows: any(map(layout.has_required, rows)),
    )
    header = _header(grid, layout)
    places, applied = layout.locate(header, grid.name)
    body = data_rows(grid, header, places, key)
    if not body and not may_be_empty:
        raise InputError(f"{grid.name}: there are no rows below the header in row {header[0]}")

    cells = [[cell_at(row, at) for _, row in body] for at in range(len(header[1]))]
    texts = tuple(map(as_text, header[1]))
    headings = {place.name: texts[place.at] for place in reversed(places)}
    table = Table(pd.DataFrame(), grid.name, [number for number, _ in body], headings, {}, texts, applied)
    decimals = [numerals.marks_in(column) for column in cells]
    labels = {place.at for place in places if place.column and place.column.kind == "label"}
    usual = set().union(*(decimals[place.at] for place in places if place.column and place.at not in labels))
    usual = usual or set().union(*(found for at, found in enumerate(decimals) if at not in labels))

    has_gaps = any("" in cells[place.at] for place in places if place.column)
    values: dict[str, Any] = {}
    for place in places:
        column, own, decimal = place.column, cells[place.at], decimals[place.at] or usual
        if place.name in values:
            table.doubts[place.name] = None, "two columns have this name; remove one"
        elif column is None:
            extra = _extra(table, place.name, own, decimal, grid.separator)
            values[place.name] = extra * place.factor if isinstance(extra, np.ndarray) else extra
        elif column.kind == "label":
            values[place.name] = _labels(table, column, own, has_gaps)
        else:
            values[place.name] = _numbers(table, column, own, place.factor, decimal, grid.separator)

    table = replace(table, frame=pd.DataFrame(values))
    if unique:
        refuse_duplicates(table, [column for column in key if column in values])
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


def _header(grid: Grid, layout: Layout) -> Row:
    if not grid.rows:
        raise InputError(f"{grid.name}: the table is empty")
    head = grid.rows[:HEAD_ROWS]
    header = max(head, key=layout.matches)
    if not (score := layout.matches(header)):
        return likely_header(head) or header
    # Of a header that is merged over several rows, the lowest has the finest headings.
    bottom = max((span.bottom for span in grid.merged if span.top == header[0]), default=header[0])
    lowest = [row for row in head if header[0] <= row[0] <= bottom and layout.matches(row) == score][-1]
    if UNCALCULATED in lowest[1]:
        cause = numerals.spreadsheet_fault(UNCALCULATED)
        raise InputError(f"{grid.name}, row {lowest[0]}, column {lowest[1].index(UNCALCULATED) + 1}: {cause}")
    return lowest


def _object(table: Table, column: str, finding: marks.Finding | None) -> None:
    """Refuse what is certainly wrong in a known column, and warn of what may be."""
    if finding:
        error = table.error(finding.position, column, finding.cause)
        if finding.certain:
            raise error
        warn(str(error))


def _remember(table: Table, column: str, finding: marks.Finding | None) -> None:
    """Keep what is wrong in an extra column until a formula asks for it."""
    if finding and finding.certain:
        table.doubts.setdefault(column, (finding.position, finding.cause))
    elif finding:
        table.cautions[column] = str(table.error(finding.position, column, finding.cause))


def _labels(table: Table, column: Column, cells: list[Cell], has_gaps: bool) -> pd.Series:
    labels = convert(table, column.name, cells, column.label)
    missing = marks.missing_labels(column, labels, has_gaps)
    labels = ["" if label in missing else label for label in labels]
    spelt = _one_spelling(labels)
    _object(table, column.name, marks.unlabelled(column, labels))
    _object(table, column.name, marks.footnoted(spelt.tolist()))
    return spelt


def _numbers(
    table: Table, column: Column, cells: list[Cell], factor: float, decimal: set[str], separator: str
) -> np.ndarray:
    if codes := marks.impossible_codes(column, cells, factor):
        positions = [position for position, cell in enumerate(cells) if cell in codes]
        cause = f"{as_text(cells[positions[0]])} is taken as a code for no value ({len(positions):,} in all)"
        _object(table, column.name, marks.Finding(positions[0], cause))
        cells = ["" if cell in codes else cell for cell in cells]
    number = partial(column.number, factor=factor, marks=decimal, separator=separator)
    whole = column.kind in ("count", "year") and not column.blank
    values = np.array(convert(table, column.name, cells, number), dtype=int if whole else float)
    if column.kind == "year":
        finding = marks.odd_year(values)
        # A year that may be left out may also play no part in the analysis.
        _object(table, column.name, finding._replace(certain=False) if finding and column.blank else finding)
    else:
        _object(table, column.name, marks.stray_code(values / factor))
    if column.kind == "ratio" and factor == 0.01:
        _object(table, column.name, marks.fraction_as_percent(cells, values))
    return values


def _one_spelling(labels: list[str]) -> pd.Series:
    """Labels that differ only in letter case take their commonest spelling."""
    spelling: dict[str, str] = {}
    for label, _ in sorted(Counter(labels).items(), key=lambda item: (-item[1], item[0])):
        spelling.setdefault(label.casefold(), label)
    return pd.Series([spelling[label.casefold()] for label in labels], dtype=str)


def _extra(table: Table, column: str, cells: list[Cell], decimal: set[str], separator: str) -> Any:
    """Numbers if every cell is one, and labels otherwise. A doubt is kept until a formula asks for the column."""
    distinct = {cell for cell in cells if not numerals.is_missing(cell)}
    words = {cell for cell in distinct if not numerals.readings(cell)}
    coded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in distinct)
    if distinct and not words and not coded:
        values = []
        for position, cell in enumerate(cells):
            try:
                value = math.nan if numerals.is_missing(cell) else numerals.parse(cell, decimal, separator)
            except ValueError as cause:
                table.doubts.setdefault(column, (position, str(cause)))
                value = math.nan
            in_percent = not isinstance(cell, Percent) and as_text(cell).endswith("%")
            values.append(value / 100 if in_percent else value)
        numbers = np.array(values)
        _remember(table, column, marks.stray_code(numbers))
        if column == "year" and (finding := marks.odd_year(numbers)):
            _remember(table, column, finding._replace(certain=False))
        return numbers
    if faulty := set(filter(numerals.spreadsheet_fault, words)):
        position = next(position for position, cell in enumerate(cells) if cell in faulty)
        table.doubts[column] = position, numerals.spreadsheet_fault(cells[position])
    elif words and not coded and (len(distinct) > 3 * len(words) or all(map(_is_raised, words))):
        position = next(position for position, cell in enumerate(cells) if cell in words)
        advice = "is not a number, as the column's other values are; correct it, or start every label with a letter"
        table.doubts[column] = position, f"{cells[position]!r} {advice}"
    labels = [as_text(cell) for cell in cells]
    missing = marks.missing_levels(labels)
    if "NA" in missing:
        advice = "if NA is a level, give it a longer name"
        table.doubts.setdefault(column, (labels.index("NA"), f"the value is missing (NA); {advice}"))
    spelt = _one_spelling(["" if label in missing else label for label in labels])
    _remember(table, column, marks.footnoted(spelt.tolist()))
    return spelt


def _is_raised(cell: Cell) -> bool:
    """Whether a number has a mark that no label would have, as 2a or 2* might."""
    return numerals.is_marked(cell) and not as_text(cell).isascii()


def refuse_duplicates(table: Table, key: list[str], advice: str = "") -> None:
    """Refuse a row that agrees with an earlier one in these columns."""
    if not key or not (repeats := np.flatnonzero(table.frame.duplicated(key))).size:
        return
    position = int(repeats[0])
    first = int(np.flatnonzero(table.frame.iloc[: position + 1].duplicated(key, keep="last"))[0])
    row = table.frame[key].iloc[position].dropna()
    values = ", ".join(
        f"{column} {as_text(value) if isinstance(value, float) else value}" for column, value in row.items()
    )
    cause = f"repeats row {table.row_numbers[first]} ({values}); was it pasted twice?"
    raise table.error(position, key[-1], f"{cause} {advice}".strip())
