"""Find the empty fields of space-separated text, which would otherwise shift the values after them."""

import csv
import re

from whalecore.reader import numerals
from whalecore.reader.cells import Cell, Row, clean

_FIELD = re.compile(r'"[^"]*"|[^ ]+')


def realign(header: Row, rows: list[Row], lines: list[str]) -> tuple[list[Row], set[int]]:
    """The rows with their empty fields restored from the layout, and the numbers of rows that may still be shifted."""
    width = len(header[1])
    spans = {number: [field.span() for field in _FIELD.finditer(lines[number - 1])] for number, _ in [header, *rows]}
    full = [row for row in rows if len(spans[row[0]]) == len(row[1]) == width]
    single_spaced = len(_fields(lines[header[0] - 1].rstrip())) == width
    columns = _columns([spans[number] for number, _ in [header, *full]]) if full else []
    numeric = [{bool(numerals.readings(cells[at])) for _, cells in full[:100]} for at in range(width)]

    mended, unsure = [], set()
    for number, cells in rows:
        if len(spans[number]) < width:
            fields = _fields(lines[number - 1])
            if placed := _by_position(cells, spans[number], columns):
                cells = placed
            elif single_spaced and len(fields) == width:
                cells = fields
            elif len(cells) < width and (bool(numerals.readings(cells[-1])) in numeric[len(cells)] or "" in fields):
                unsure.add(number)  # its last value would suit the next column too, or it has a wide gap
        mended.append((number, cells))
    return mended, unsure


def _fields(line: str) -> list[Cell]:
    """A line's fields if every space ends one."""
    try:
        return [clean(field) for field in next(csv.reader([line], delimiter=" "))]
    except csv.Error:
        return []


def _columns(rows: list[list[tuple[int, int]]]) -> list[tuple[int, int]]:
    """Where each column starts and ends in the line, if the rows are aligned."""
    columns = [(min(start for start, _ in own), max(end for _, end in own)) for own in zip(*rows, strict=False)]
    return columns if all(left[1] < right[0] for left, right in zip(columns, columns[1:], strict=False)) else []


def _by_position(cells: list[Cell], spans: list[tuple[int, int]], columns: list[tuple[int, int]]) -> list[Cell]:
    """Each cell under the one column that it overlaps; empty if any has none of its own."""
    placed: dict[int, Cell] = {}
    for cell, (start, end) in zip(cells, spans, strict=False):
        under = [at for at, (left, right) in enumerate(columns) if start < right and left < end]
        if len(under) != 1 or under[0] in placed:
            return []
        placed[under[0]] = cell
    return [placed.get(at, "") for at in range(len(columns))]
