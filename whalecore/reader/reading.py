"""Read a table: find its header, parse each cell once, leave out the rows that are not data, and refuse the rest."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import body, marks, numerals
from whalecore.reader.cells import Cell, Percent, as_text, cell_at, read_each
from whalecore.reader.columns import Column
from whalecore.reader.grid import Source, load_grid
from whalecore.reader.header import Layout, Place, Renamed, entries, hint_if_reversed
from whalecore.reader.table import Table
from whalecore.reader.totals import without_totals

# A format's own rule for leaving rows out. It takes the table before parsing, and returns it without those rows.
Filter: TypeAlias = Callable[[Table], Table]


def read_table(
    source: Source,
    columns: Sequence[Column],
    *,
    name: str = "table",
    key: Sequence[str] = (),
    unique: bool = True,
    may_be_empty: bool = False,
    renamed: Renamed | None = None,
    encoding: str | None = None,
    keep: Filter = lambda table: table,
) -> Table:
    """Read a table. Known columns get their declared names and units; others are kept under snake-case names.

    The ``key`` says what a row is. If it is ``unique``, two rows that agree in all its columns that are present are
    refused. ``renamed`` is a reader's ``columns=``: pass it to :func:`refuse_unused` as well, with every table that was
    read with it.
    """
    layout = Layout(columns, renamed)
    grid = load_grid(source, name, layout.score, layout.is_complete, encoding)
    header = layout.find_header(grid)
    places, on_demand, applied = layout.locate(header, grid.name)
    # If two extra columns have one name, the first is read, and using it is an error.
    first = {place.name: place for place in reversed(places)}
    rows, shifted = body.rows_below(grid, header, places)
    cells = {place.name: [cell_at(row, first[place.name].at) for row in rows.values()] for place in places}
    table = Table(
        frame=pd.DataFrame(cells, dtype=object),
        name=grid.name,
        row_numbers=list(rows),
        headings={name: as_text(header[1][place.at]) for name, place in first.items()},
        faults={p.name: (None, "two columns have this name; remove one") for p in places if p is not first[p.name]},
        header=tuple(map(as_text, header[1])),
        applied=applied,
        on_demand=on_demand,
        used={place.name for place in places if place.column},
    )
    for cause in grid.doubts:
        table.doubt(None, None, cause)
    raw, known = keep(table), [place for place in places if place.column]

    # Infer each column's decimal mark from its own values, or else from the known numeric columns, or else from any.
    decimals = {name: numerals.marks_in(column) for name, column in raw.frame.items()}
    labels = {place.name for place in known if place.is_label}
    usual = set().union(*(decimals[place.name] for place in known if not place.is_label))
    usual = usual or set().union(*(found for name, found in decimals.items() if name not in labels))
    values, causes = {}, {}
    for place in known:
        values[place.name], causes[place.name] = _parse(raw, place, decimals[place.name] or usual, grid.separator)
    faults = pd.DataFrame(causes, raw.frame.index, dtype=object).set_axis(raw.row_numbers)
    table = replace(raw, frame=raw.frame.assign(**values))

    table = body.without_notes(table, faults, rows, header, places, grid.separator)
    table = without_totals(table, faults.loc[table.row_numbers].ne("").any(axis=1).to_numpy(), rows, known, key)
    body.refuse_faults(table, faults.loc[table.row_numbers], rows, header, places, grid)
    if table.frame.empty and not may_be_empty and len(table.frame.columns):
        raise InputError(f"{grid.name}: there are no rows below the header in row {header[0]}")
    for numbers, cause in (
        (grid.hidden_rows, "this row is hidden in the workbook, but is read as data ({:,} in all); show or delete it"),
        (shifted, "this row has fewer values than headings, so they may have shifted ({:,} in all); write NA in a gap"),
    ):
        if (found := np.isin(table.row_numbers, list(numbers))).any():
            table.doubt(int(found.argmax()), None, cause.format(found.sum()))

    finished = {name: _finish(table, first[name], decimals[name] or usual, grid.separator) for name in table.frame}
    table = replace(table, frame=pd.DataFrame(finished))
    if unique:
        table.refuse_duplicates(list(key))
    return table


def refuse_unused(renamed: Renamed | None, *tables: Table) -> None:
    """Refuse an entry of ``columns=`` that applied to none of the tables, as :func:`read_table` returned them."""
    header = list(dict.fromkeys(heading for table in tables for heading in table.header if heading))
    for name, headings in entries(renamed).items():
        if not any(name in table.applied for table in tables):
            sought = " or ".join(map(repr, headings or [name]))
            purpose = f"to read as {name!r}" if headings else "that can be ignored"
            raise InputError(
                f"columns=: there is no column {sought} {purpose} in {' or '.join(table.name for table in tables)}; "
                f"the headings are {', '.join(map(repr, header[:60]))}{hint_if_reversed(name, headings, header)}"
            )


def _parse(table: Table, place: Place, decimal: set[str], separator: str) -> tuple[np.ndarray, list[str]]:
    """A known column's values, and for each cell the reason why it could not be read, or "" if it could."""
    assert place.column
    cells = table.frame[place.name]
    if place.is_label:
        absent = place.column.marks_among(map(as_text, cells.unique()))
        labels, causes = read_each(("" if cell in absent else cell for cell in cells), place.column.label, default="")
        return np.array(labels, object), causes
    values, causes = read_each(cells, lambda cell: place.read(cell, decimal, separator))
    # Where a cell may be empty, a code such as -999 that is outside the column's range means that it is empty.
    coded = [at for at, cause in enumerate(causes) if cause and place.column.blank and marks.is_code(cells[at])]
    if coded:
        what = f"{as_text(cells[coded[0]])} is taken as a code for no value ({len(coded):,} in all)"
        table.note(coded[0], place.name, what)
    for at in coded:
        causes[at] = ""
    return np.array(values, float), causes


def _finish(table: Table, place: Place, decimal: set[str], separator: str) -> Any:
    """A column in its final type, after the checks that need the whole column."""
    cells, column = table.frame[place.name], place.column
    if column is None:
        values = _extra_column(table, place.name, cells.tolist(), decimal, separator)
        return values * place.factor if isinstance(values, np.ndarray) else values
    if place.is_label:
        values = marks.one_spelling(cells.tolist())
        finding = marks.footnoted_label(values.tolist())
    else:
        values = cells.to_numpy(int if column.kind in ("count", "year") and not column.blank else float)
        finding = marks.odd_year(values) if column.kind == "year" else marks.stray_code(values / place.factor)
    if finding:
        if finding.certain and not (column.kind == "year" and column.blank):  # an optional year may go unused
            raise table.error(finding.position, place.name, finding.cause)
        table.doubt(finding.position, place.name, finding.cause)
    return values


def _extra_column(table: Table, column: str, cells: list[Cell], decimal: set[str], separator: str) -> Any:
    """A column that the format does not know: numbers if every cell is one, and labels otherwise.

    Its first fault is stored in ``table.faults``, and raised only if the column is used.
    """
    distinct = {cell for cell in cells if not numerals.is_missing(cell)}
    words = {cell for cell in distinct if not numerals.readings(cell)}
    zero_padded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in distinct)
    if distinct and not words and not zero_padded:
        values = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            try:
                if not numerals.is_missing(cell):
                    in_percent = not isinstance(cell, Percent) and as_text(cell).endswith("%")
                    values[position] = numerals.parse(cell, decimal, separator) / (100 if in_percent else 1)
            except ValueError as cause:
                table.faults.setdefault(column, (position, str(cause)))
        labels_only = any(place.name == column and place.is_label for place in table.on_demand.values())
        if not labels_only and (finding := marks.stray_code(values)) and finding.certain:
            table.faults.setdefault(column, finding[:2])
        return values
    # A few words among many numbers, or numbers with superscripts, are typing errors and not labels.
    mistyped = not zero_padded and (len(distinct) > 3 * len(words) or all(map(marks.has_superscript, words)))
    if faulty := set(filter(numerals.spreadsheet_fault, words)) or (words if mistyped else None):
        position = next(position for position, cell in enumerate(cells) if cell in faulty)
        advice = "is not a number, as the column's other values are; correct it, or start every label with a letter"
        table.faults.setdefault(
            column, (position, numerals.spreadsheet_fault(cells[position]) or f"{cells[position]!r} {advice}")
        )
    labels = [as_text(cell) for cell in cells]
    absent = Column(column, "label", marks=numerals.WRITTEN_BY_PROGRAMS).marks_among(labels)
    if "NA" in absent:
        why = "the value is missing (NA); if NA is a level, give it a longer name"
        table.faults.setdefault(column, (labels.index("NA"), why))
    spelt = marks.one_spelling(["" if label in absent else label for label in labels])
    if (finding := marks.footnoted_label(spelt.tolist())) and finding.certain:
        table.faults.setdefault(column, finding[:2])
    return spelt
