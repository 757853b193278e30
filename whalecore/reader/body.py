"""Separate the data from the notes and rows of units below a header, and deal with merged cells."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import numerals, spaces, units
from whalecore.reader.cells import Cell, Row, as_text, cell_at
from whalecore.reader.grid import Grid
from whalecore.reader.header import Place
from whalecore.reader.table import Table

_NOTE = re.compile(
    rf"[#{numerals.FOOTNOTE}注]|[(\[]?\w[)\]] |[a-z1-9]\.? [^\W\d]{{2}}"
    r"|(foot)?(notes?|nb|n\.b|sources?|key|kilde|merk|quelle|nota|fuente|примечание|источник)\b",
    re.IGNORECASE,
)
_UNITS_OF_COUNTS = re.compile(
    r"n|no|number|count|whales|animals|individuals|ind|years?|yr|yyyy|fraction|proportion|ratio"
)


def is_remark(cells: list[Cell]) -> bool:
    """Whether a row is a comment that starts with "#", or a ruled line such as "-----"."""
    text = cells[0]
    if not isinstance(text, str) or text[:1].isalnum():
        return False
    if len(cells) > 1:
        return all(re.fullmatch(r"[-=_:]{3,}", as_text(cell)) for cell in cells)
    return bool(re.match(r"#|[-=_ ]{3,}$", text)) and not numerals.spreadsheet_fault(text)


def rows_below(grid: Grid, header: Row, places: list[Place]) -> tuple[dict[int, list[Cell]], set[int]]:
    """The rows below the header by row number, without comments and repeats of the header.

    Also returns the numbers of any rows of space-separated text whose values may be under the wrong headings.
    """
    rows = [row for row in grid.rows if row[0] > header[0] and row[1] != header[1]]
    rows = [row for row in rows if len(header[1]) == 1 or not is_remark(row[1])]
    rows, shifted = spaces.realign(header, rows, grid.lines) if grid.lines else (rows, set())
    by_number = dict(rows)
    _fill_across(grid, by_number, places)
    return by_number, shifted


def without_notes(
    table: Table, faults: pd.DataFrame, rows: Mapping[int, list[Cell]], header: Row, places: list[Place], separator: str
) -> Table:
    """The table without its rows of units, its notes and its rows with no values.

    Only a row that failed to parse, or is empty in every known column, can be left out. ``faults`` has the reason why
    each cell failed to parse, or "", by row number and column.
    """
    numeric = [place for place in places if place.column and not place.is_label]
    unread = faults.ne("").any(axis=1) | table.frame[list(faults)].replace("", np.nan).isna().all(axis=1).to_numpy()
    kinds = {}
    for position in np.flatnonzero(unread).tolist() if numeric else ():
        number = table.row_numbers[position]
        cells, words = rows[number], _filled_cells(rows[number])
        if not words and faults.loc[number].ne("").any():
            kinds[number] = "a row with no values"
        elif _is_row_of_units(cells, header[1], numeric):
            for place in places:
                cell = as_text(cell_at(cells, place.at))
                if not numerals.is_missing(cell) and cell != header[1][place.at] and not _unit_agrees(cell, place):
                    cause = f"this seems to be a row of units, but {cell!r} is not the unit in which the column is read"
                    raise table.error(position, place.name, f"{cause}; put the unit in the heading, and remove the row")
            kinds[number] = "a row of units"
        elif words and _is_note(words, [as_text(cell_at(cells, place.at)) for place in numeric], separator):
            kinds[number] = "a note"
    for kind in dict.fromkeys(kinds.values()):
        table = table.leave_out([kinds.get(number) == kind for number in table.row_numbers], None, kind)
    return table


def refuse_faults(
    table: Table, faults: pd.DataFrame, rows: Mapping[int, list[Cell]], header: Row, places: list[Place], grid: Grid
) -> None:
    """Refuse the first remaining row that cannot be read, with a hint if it looks like a subheading or units."""
    width, kept = len(header[1]), {number: rows[number] for number in table.row_numbers}
    # In a workbook a stray note beside the table shifts nothing. In text, an extra separator shifts everything.
    for number, cells in kept.items():
        if grid.separator and len(cells) > width:
            raise InputError(
                f"{grid.name}, row {number}, column {len(cells)}: the header names only {width} columns; "
                f"name the others, or put quotation marks round any value that holds a {grid.separator!r}"
            )
    _refuse_merged_amounts(grid, header, kept, places)
    if (unread := faults.ne("").any(axis=1)).any():
        position = int(unread.argmax())
        words = _filled_cells(kept[table.row_numbers[position]])
        column, cause = next((name, cause) for name, cause in faults.iloc[position].items() if cause)
        if len(words) == 1 and width > 1:
            cause += (
                f". The row holds only {words[0][:50]!r}, so it may be a subheading or a note; fill it in or remove it"
            )
        elif position == 0 and not any(re.search(r"\d", word) for word in words):
            cause += ". The row seems to be a row of units or a second header; put it in the headings, and remove it"
        raise table.error(position, column, cause)


def _filled_cells(cells: list[Cell]) -> list[str]:
    return [as_text(cell) for cell in cells if not numerals.is_missing(cell)]


def _is_row_of_units(cells: list[Cell], header: list[Cell], numeric: list[Place]) -> bool:
    """Whether a row has no numbers, and names a unit under at least one numeric column."""
    texts = [as_text(cell) for place in numeric if (cell := cell_at(cells, place.at)) != header[place.at]]
    return not any(map(numerals.readings, cells)) and any(
        units.is_unit(text)
        or re.fullmatch(r"[(\[].{1,20}[)\]]|%", text)
        or _UNITS_OF_COUNTS.fullmatch(text.casefold().rstrip("."))
        or (len(text) < 16 and (units.in_percent(text) or units.is_multiple(text)) and not numerals.is_marked(text))
        for text in texts
    )


def _unit_agrees(text: str, place: Place) -> bool:
    """Whether a cell in a row of units is consistent with the unit in which its column is read."""
    kind = place.column.kind if place.column else None
    unit = units.split(place.name)[1]
    if unit and kind in ("number", None):
        family = units.family_of(unit)
        try:
            size = units.stated_size(text, family, math.nan)
        except ValueError:
            return kind is None
        return math.isclose(size, place.factor * family[unit]) or (kind is None and math.isnan(size))
    if kind == "ratio" and place.factor == 0.01:
        return not re.search("fraction|proportion|ratio", text.casefold())
    return kind in ("label", None) or not (units.in_percent(text) or units.is_multiple(text))


def _is_note(words: list[str], numbers: list[str], separator: str) -> bool:
    """Whether a row is a sentence, or starts as a footnote does.

    ``numbers`` are its cells in the numeric columns. If they have digits, the row is mistyped data and not a note.
    """
    if numerals.spreadsheet_fault(words[0]):
        return False
    if separator == " ":  # the words of a sentence fall in any column
        prose = sum(bool(re.fullmatch(r"[^\W\d]{2,}\W?", word)) for word in words) > max(2, 0.6 * len(words))
        return bool(
            prose
            or re.match(rf"[#{numerals.FOOTNOTE}]|\w+:", words[0])
            or (len(words) == 2 and _NOTE.match(" ".join(words)))
        )
    mistyped = any(numerals.has_digit(cell) for cell in numbers if cell != words[0])
    return not mistyped and bool(len(words[0].split()) > 2 or len(words[0]) > 20 or _NOTE.match(" ".join(words)))


def _fill_across(grid: Grid, by_number: dict[int, list[Cell]], places: list[Place]) -> None:
    """Copy a label that is merged over several label columns into each of them that may not be empty."""
    labels = {place.at: place.column for place in places if place.column and place.column.kind == "label"}
    for span in grid.merged:
        needing = [at for at, column in labels.items() if span.left < at <= span.right and not column.blank]
        if not needing or span.left not in labels:
            continue
        for number in range(span.top, min(span.bottom, grid.rows[-1][0]) + 1):
            cells = by_number.get(number, [])
            if len(_filled_cells(cells)) > 1:  # not a note across the table
                cells += [""] * (max(needing) + 1 - len(cells))
                for at in needing:
                    cells[at] = cells[span.left] if cells[at] == "" else cells[at]


def _refuse_merged_amounts(grid: Grid, header: Row, by_number: dict[int, list[Cell]], places: list[Place]) -> None:
    """Refuse an amount that is merged over rows, which may be each row's or their sum, or a number over columns."""
    numeric = {place.at: place.column for place in places if place.column and place.column.kind != "label"}

    def refusal(number: int, at: int, cause: str) -> InputError:
        return InputError(f"{grid.name}, row {number}, column {as_text(header[1][at])!r}: {cause}")

    for (number, at), span in grid.filled.items():
        amount = number in by_number and at in numeric and numeric[at].adds_up
        if amount and any(numerals.readings(by_number[number][at]).values()):
            cause = f"one value is merged over {span}, and may be each row's or the sum of all; give each row its own"
            raise refusal(span.top, at, cause)
    for span in grid.merged:
        cells = by_number.get(span.top, [])
        covered = [at for at in numeric if span.left < at <= span.right and cell_at(cells, at) == ""]
        if covered and numerals.readings(cell_at(cells, span.left)):
            raise refusal(span.top, covered[0], f"one value is merged over {span}; give each column its own")
