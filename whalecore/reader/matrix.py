"""Read a square matrix whose rows and columns are matched by label."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import numerals
from whalecore.reader.body import is_remark
from whalecore.reader.cells import Cell, Row, as_text, cell_at
from whalecore.reader.columns import Column
from whalecore.reader.grid import HEAD_ROWS, Source, load_grid
from whalecore.reader.table import Table


def read_matrix(source: Source, *, encoding: str | None = None) -> Table:
    """Read a labelled square matrix. The frame's columns are put in the order of its rows.

    The matrix is taken to be symmetric, so one triangle is enough.
    """
    if isinstance(source, pd.DataFrame) and source.shape[0] == source.shape[1]:
        source = source.rename_axis(index="\u2205")  # the labels are in the index, even if it has no name
    grid = load_grid(source, "covariance", lambda rows: _find_labels(rows)[0], encoding=encoding)
    shared, header_at, first = _find_labels(grid.rows[:HEAD_ROWS])
    if not shared:
        raise InputError(f"{grid.name}: the first row and the first column must both hold the same labels")
    header = grid.rows[header_at]
    body = [(number, row) for number, row in grid.rows if number > header[0] and sum(c != "" for c in row) > 1]
    if not body:
        raise InputError(f"{grid.name}: there are no values below the labels in row {header[0]}")

    width = max(len(row) for _, row in body)
    columns = [[cell_at(row, at) for _, row in body] for at in range(width)]
    labels = [as_text(cell) for cell in columns[first]]
    headings = [as_text(cell) for cell in header[1]]
    if first < len(headings) == width - 1 and headings[first].casefold() in map(str.casefold, labels):
        headings.insert(first, "")  # R writes no cell in the corner
    headings += [""] * (width - len(headings))
    columns += [[""] * len(body)] * (len(headings) - width)
    label_counts = Counter(label.casefold() for label in labels)
    # Row numbers in front of the labels, and columns of notes, are not part of the matrix.
    others = [at for at in range(len(headings)) if at > first or (at < first and headings[at])]
    used = [at for at in others if headings[at].casefold() in label_counts or any(map(numerals.readings, columns[at]))]

    table = Table(pd.DataFrame(), grid.name, [number for number, _ in body])
    place = {headings[at].casefold(): at for at in used}
    for at in used:
        if place[headings[at].casefold()] != at:
            raise InputError(f"{grid.name}, row {header[0]}, column {headings[at]!r}: the label occurs twice")
    for position, label in enumerate(labels):
        if label_counts[label.casefold()] > 1:
            raise table.error(position, None, f"the label {label!r} occurs twice; was a row pasted twice?")
        if label.casefold() not in place:
            raise table.error(position, None, f"no column has this row's label, {label!r}")
    for at in used:
        if headings[at].casefold() not in label_counts:
            raise InputError(f"{grid.name}, row {header[0]}, column {headings[at]!r}: no row has this label")

    for span in grid.merged:
        if span.top > header[0] and span.top in table.row_numbers and span.left in used:
            position = table.row_numbers.index(span.top)
            if numerals.readings(columns[span.left][position]):
                cause = f"one value is merged over {span}; give each cell its own"
                raise table.error(position, headings[span.left], cause)
    # Rows with a single cell were skipped above. This counts them in a note.
    below = [number for number, row in grid.rows if number > header[0] and not is_remark(row)]
    every = replace(table, frame=pd.DataFrame(index=below), row_numbers=below)
    every.leave_out(~np.isin(below, table.row_numbers), None, "a note")

    marks = numerals.marks_in(cell for at in used for cell in columns[at])
    number = partial(Column("value", blank=True).number, factor=1.0, marks=marks, separator=grid.separator)
    order = [place[label.casefold()] for label in labels]
    cells = [columns[at] for at in order]
    if order == sorted(order):
        cells = _from_the_diagonal(cells)
    values = np.empty((len(labels), len(labels)))
    for (row, at), cell in np.ndenumerate(np.array(cells, dtype=object).T):
        try:
            values[row, at] = number(cell)
        except ValueError as cause:
            raise table.error(row, labels[at], str(cause)) from None
    return replace(table, frame=pd.DataFrame(_mirrored(values, table, labels), index=labels, columns=labels))


def _from_the_diagonal(columns: list[list[Cell]]) -> list[list[Cell]]:
    """Put back an upper triangle whose rows have slid to the left, as they do in space-separated text."""
    size = len(columns)
    if any((cell != "") != (row + at < size) for at, cells in enumerate(columns) for row, cell in enumerate(cells)):
        return columns
    return [[columns[at - row][row] if at >= row else "" for row in range(size)] for at in range(size)]


def _mirrored(values: np.ndarray, table: Table, labels: list[str]) -> np.ndarray:
    """Fill each empty cell from its mirror image. A triangle that is all zeros counts as empty."""
    above = np.triu(np.ones(values.shape, dtype=bool), 1)
    for half, side in ((above, "above"), (above.T, "below")):
        if not values[half].any() and np.nan_to_num(values[half.T]).any():
            table.note(None, None, f"every value {side} the diagonal is 0, so the other triangle is taken for both")
            values = np.where(half, np.nan, values)
    values = np.where(np.isnan(values), values.T, values)
    if (holes := np.argwhere(np.isnan(values))).size:
        row, column = map(int, holes[-1])
        cause = "the value is missing"
        if row != column:
            cause += f", here and in row {table.row_numbers[column]}, column {labels[row]!r}; write 0 if it is zero"
        raise table.error(row, labels[column], cause)
    return values


def _find_labels(rows: list[Row]) -> tuple[int, int, int]:
    """The row and the column below it that share the most labels: how many, and their two positions.

    Ties go to a column headed "id", and then to the first row and column.
    """
    texts = [[as_text(cell).casefold() for cell in row] for _, row in rows]
    best = (0, False, 0, 0)
    below: dict[int, set[str]] = {}
    for number in reversed(range(len(texts))):
        row = texts[number]
        headings = set(row) - {""}
        for at, cells in below.items():
            best = max(best, (len(cells & headings), row[at : at + 1] == ["id"], -number, -at))
        for at, text in enumerate(row if len(row) > 1 else ()):
            below.setdefault(at, set()).add(text)
    return best[0], -best[2], -best[3]
