"""Tell a table's data from what else stands below its header: notes, units, totals and the effects of merging."""

import math
import re
from collections.abc import Sequence

from whalecore.errors import InputError
from whalecore.reader import numerals, spaces, units
from whalecore.reader.cells import Cell, Row, as_text, cell_at
from whalecore.reader.grid import Grid
from whalecore.reader.header import Place, accepts
from whalecore.reader.notices import some_rows, warn
from whalecore.reader.totals import find_totals

_NOTE = re.compile(
    rf"[#{numerals.FOOTNOTE}注]|[(\[]?\w[)\]] |[a-z1-9]\.? [^\W\d]{{2}}"
    r"|(foot)?(notes?|nb|n\.b|sources?|key|kilde|merk|quelle|nota|fuente|примечание|источник)\b",
    re.IGNORECASE,
)
_COUNTED_IN = re.compile(r"n|no|number|count|whales|animals|individuals|ind|years?|yr|yyyy|fraction|proportion|ratio")


def is_remark(cells: list[Cell]) -> bool:
    """Whether a row is a comment or a rule, which its author plainly meant to be skipped."""
    text = cells[0]
    if not isinstance(text, str) or text[:1].isalnum():
        return False
    if len(cells) > 1:
        return all(re.fullmatch(r"[-=_:]{3,}", as_text(cell)) for cell in cells)
    return bool(re.match(r"#|[-=_ ]{3,}$", text)) and not numerals.spreadsheet_fault(text)


def data_rows(grid: Grid, header: Row, places: list[Place], key: Sequence[str]) -> list[Row]:
    """The rows of data. Every other row is a comment or a repeat of the header, or is counted in a warning."""
    width = len(header[1])
    rows = [row for row in grid.rows if row[0] > header[0] and row[1] != header[1]]
    rows = [row for row in rows if width == 1 or not is_remark(row[1])]
    unsure: set[int] = set()
    if grid.lines:
        rows, unsure = spaces.realign(header, rows, grid.lines)
    _fill_across(grid, rows, places)

    left_out: dict[str, list[Row]] = {"a row of units": [], "a note": []}
    if numeric := [place for place in places if place.column and place.column.kind != "label"]:
        for row in rows:
            if 2 * sum(_is_numeral(cell_at(row[1], place.at)) for place in numeric) >= len(numeric):
                continue
            if _is_units(row[1], header[1], places, numeric):
                _check_units(grid, header, row, places)
                left_out["a row of units"].append(row)
            elif _is_note(row[1], places, grid.separator):
                left_out["a note"].append(row)
        rows = _without(rows, [row for found in left_out.values() for row in found])
        left_out["a total"], suspects = find_totals(rows, places, key, grid.separator)
        rows = _without(rows, left_out["a total"])
    else:
        suspects = []

    _refuse_misfits(grid, header, rows, places)
    _refuse_merged_amounts(grid, header, rows, places)
    for kind, found in left_out.items():
        _report(grid, found, f"left out as {kind}")
    _report(grid, suspects, "kept as data, but it may be a total of other rows, and would then count twice")
    _report(grid, [row for row in rows if row[0] in grid.hidden_rows], "hidden in the workbook, but read as data")
    for place in places:
        if place.column and place.at in grid.hidden_columns:
            warn(f"{grid.name}, column {as_text(header[1][place.at])!r}: hidden in the workbook, but read as data")
    cause = "has fewer values than headings, and its last fields are taken as empty; write NA in an empty field"
    _report(grid, [row for row in rows if row[0] in unsure], cause)
    return rows


def _report(grid: Grid, rows: list[Row], what: str) -> None:
    if rows:
        where = some_rows([number for number, _ in rows])
        warn(f"{grid.name}, {where}: {what} ({len(rows):,} in all, starting with {_quoted(rows[0][1])})")


def _words(cells: list[Cell]) -> list[str]:
    return [as_text(cell) for cell in cells if not numerals.is_missing(cell)]


def _quoted(cells: list[Cell]) -> str:
    text = " ".join(as_text(cell) for cell in cells if cell != "")
    return repr(text if len(text) <= 50 else text[:47] + "...")


def _without(rows: list[Row], unwanted: list[Row]) -> list[Row]:
    numbers = {number for number, _ in unwanted}
    return [row for row in rows if row[0] not in numbers]


def _is_numeral(cell: Cell) -> bool:
    """A quick test that lets most rows of data pass."""
    return not isinstance(cell, str) or (cell.lstrip("-+−.,")[:1].isdigit() and cell[-1].isdigit())


def _is_units(cells: list[Cell], header: list[Cell], places: list[Place], numeric: list[Place]) -> bool:
    if any(map(numerals.readings, cells)) or accepts(places, cells):
        return False
    texts = [as_text(cell) for place in numeric if (cell := cell_at(cells, place.at)) != header[place.at]]
    return any(
        units.is_unit(text)
        or re.fullmatch(r"[(\[].{1,20}[)\]]|%", text)
        or _COUNTED_IN.fullmatch(text.casefold().rstrip("."))
        or (len(text) < 16 and (units.in_percent(text) or units.is_multiple(text)) and not numerals.is_marked(text))
        for text in texts
    )


def _check_units(grid: Grid, header: Row, row: Row, places: list[Place]) -> None:
    """Refuse a row of units that says anything other than the headings do."""
    for place in places:
        cell, heading = cell_at(row[1], place.at), header[1][place.at]
        if not numerals.is_missing(cell) and cell != heading and not _agrees(as_text(cell), place):
            raise InputError(
                f"{grid.name}, row {row[0]}, column {as_text(heading)!r}: this seems to be a row of units, but "
                f"{cell!r} is not the unit in which the column would be read; put the unit in the heading, or "
                "convert the values, and remove the row"
            )


def _agrees(text: str, place: Place) -> bool:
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


def _is_note(cells: list[Cell], places: list[Place], separator: str) -> bool:
    words = _words(cells)
    known = [cell_at(cells, place.at) for place in places if place.column]
    if not words or numerals.spreadsheet_fault(words[0]) or (_words(known) and accepts(places, cells)):
        return False
    if separator == " ":
        prose = sum(bool(re.fullmatch(r"[^\W\d]{2,}\W?", word)) for word in words) > max(2, 0.6 * len(words))
    else:  # a sentence is one cell, unless it has the separator in it
        prose = (len(words[0].split()) > 2 or len(words[0]) > 20) and not any(map(numerals.readings, words))
    marked = _NOTE.match(" ".join(words)) and (len(words) <= 2 or not any(map(numerals.readings, words[1:])))
    return bool(prose or marked or (separator == " " and re.match(rf"[#{numerals.FOOTNOTE}]|\w+:", words[0])))


def _refuse_misfits(grid: Grid, header: Row, rows: list[Row], places: list[Place]) -> None:
    width = len(header[1])
    for number, cells in rows:
        # In a workbook a stray note beside the table shifts nothing. In text, an extra separator shifts everything.
        if grid.separator and len(cells) > width:
            raise InputError(
                f"{grid.name}, row {number}, column {len(cells)}: the header names only {width} columns; "
                f"name this one, or put quotation marks round any value that holds a {grid.separator!r}"
            )
        if len(cells) - cells.count("") == 1 < width and not accepts(places, cells):
            empty = [place for place in places if place.column and not accepts([place], cells)]
            if len(empty) > 1:
                raise InputError(
                    f"{grid.name}, row {number}, column {as_text(header[1][empty[0].at])!r}: a value is missing. "
                    f"The row holds only {_quoted(cells)}, so it may be a subheading or a note; fill it in or remove it"
                )


def _fill_across(grid: Grid, rows: list[Row], places: list[Place]) -> None:
    """Give a label that is merged over several columns of labels to each that must have one."""
    by_number = dict(rows) if grid.merged else {}
    labels = {place.at: place.column for place in places if place.column and place.column.kind == "label"}
    for span in grid.merged:
        needing = [at for at, column in labels.items() if span.left < at <= span.right and not column.blank]
        if not needing or span.left not in labels:
            continue
        for number in range(span.top, min(span.bottom, grid.rows[-1][0]) + 1):
            cells = by_number.get(number, [])
            if len(_words(cells)) > 1:  # not a note across the table
                cells += [""] * (max(needing) + 1 - len(cells))
                for at in needing:
                    cells[at] = cells[span.left] if cells[at] == "" else cells[at]


def _refuse_merged_amounts(grid: Grid, header: Row, rows: list[Row], places: list[Place]) -> None:
    """A merged amount may be each row's or the sum of all, and a merged number cannot be two quantities."""
    by_number = dict(rows) if grid.merged else {}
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
