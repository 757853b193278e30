"""Turn a file or data frame into numbered rows of cells, whatever its encoding, separator or sheets."""

import os
import re
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from whalecore.errors import InputError
from whalecore.reader import text, workbook
from whalecore.reader.cells import Row, as_text, cell_at, clean

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Score: TypeAlias = Callable[[list[Row]], float]
Complete: TypeAlias = Callable[[list[Row]], bool]

MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
MAX_BYTES = 200_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
HEAD_ROWS = 50  # how far down a header may sit


@dataclass(frozen=True)
class Grid:
    """A source's rows that are not empty, each with the row number that an editor or a spreadsheet shows."""

    name: str
    rows: list[Row]
    separator: str = ""
    lines: list[str] = field(default_factory=list)  # kept for space-separated text, to locate its empty fields
    merged: list[workbook.Merged] = field(default_factory=list)
    filled: dict[tuple[int, int], workbook.Merged] = field(default_factory=dict)  # cells filled from a merged one above
    hidden_rows: set[int] = field(default_factory=set)
    doubts: tuple[str, ...] = ()  # problems with the choice of sheet


def find_table(folder: str | os.PathLike[str], stem: str, *, required: bool = True) -> Path | None:
    """Find the one table called ``stem`` in a folder, in any letter case and any accepted format."""
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    present = sorted(folder.iterdir())
    found = [path for path in present if path.stem.strip().casefold() == stem and path.suffix.lower() in SUFFIXES]
    if len(found) > 1:
        raise InputError(f"{folder}: {' and '.join(path.name for path in found)} both hold the {stem}; keep one")
    if not found and required:
        holds = ", ".join(path.name for path in present[:20]) or "nothing"
        raise InputError(f"{folder}: {stem}.csv (or .tsv or .xlsx) is missing; the folder holds {holds}")
    return found[0] if found else None


def load_grid(
    source: Source, name: str, score: Score, complete: Complete | None = None, encoding: str | None = None
) -> Grid:
    """Read a source. ``score`` rates the first rows under each separator or sheet, and the best reading wins.

    ``complete`` says whether those rows have a header with every required column, whatever their score.
    """
    if isinstance(source, pd.DataFrame):
        return _frame_grid(source, f"the {name} data frame")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the {name} must be a file's path or a pandas data frame, not {type(source).__name__}")
    path = Path(source)
    try:
        with path.open("rb") as opened:
            # Read in chunks up to the limit: a pipe has no size, and one read() would allocate the whole limit.
            content = b"".join(islice(iter(lambda: opened.read(10**6), b""), MAX_BYTES // 10**6 + 1))
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 10**6} MB")
        if content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return _workbook_grid(content, str(path), name, score, complete)
        return _text_grid(text.decode(content, str(path), encoding), str(path), score, complete)
    except InputError:
        raise
    except (OSError, ValueError) as error:  # ValueError is for an invalid path, such as one with a null byte
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from error


def likely_header(rows: list[Row]) -> Row | None:
    """The widest row in which every filled cell has a letter: the best guess if no heading is recognised."""
    worded = [row for row in rows if all(re.search(r"[^\W\d]|^$", as_text(cell)) for cell in row[1])]
    return max(worded, key=lambda row: len(row[1]), default=None)


def _tidy(numbered: Iterable[tuple[int, Iterable[Any]]], name: str) -> Iterator[Row]:
    """Clean the cells, drop empty rows and trailing empty cells, and enforce the limits on size."""
    rows = cells = 0
    for number, values in numbered:
        row = [clean(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows, cells = rows + 1, cells + len(row)
            _check_size(rows, cells, name)
            yield number, row


def _check_size(rows: int, cells: int, name: str) -> None:
    if rows > MAX_ROWS + HEAD_ROWS or cells > MAX_CELLS:
        raise InputError(f"{name}: larger than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def _frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    _check_size(len(frame), frame.size, name)
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    rows = [frame.columns, *frame.itertuples(index=False, name=None)]
    return Grid(name, list(_tidy(enumerate(rows), name)))


def _text_grid(content: str, name: str, score: Score, complete: Complete | None) -> Grid:
    separator = _separator(content[:2_000_000], name, score, complete)
    rows = cells = 0
    # Count first, so that a file that is too large is refused before the much slower cleaning of its cells.
    for _, row in text.split(content, separator, name, strict=False):
        rows, cells = rows + any(row), cells + len(row) - row.count("")
        _check_size(rows, cells, name)
    lines = re.split(r"\r\n?|\n", content) if separator == " " else []
    return Grid(name, list(_tidy(text.split(content, separator, name, strict=True), name)), separator, lines)


def _separator(start: str, name: str, score: Score, complete: Complete | None) -> str:
    """The separator under which the start of the text has the best header."""
    heads = {
        separator: list(islice(_tidy(text.split(start, separator, name, strict=False), name), HEAD_ROWS))
        for separator in text.SEPARATORS
    }
    scores = {separator: score(rows) for separator, rows in heads.items()}
    best = max(scores, key=scores.__getitem__)
    if scores[best] and (best != " " or complete is None or complete(heads[best])):
        return best
    # No header was recognised. Take a separator that splits most rows, so that the error lists the headings properly.
    for separator, rows in heads.items():
        header = likely_header(rows)
        if sum(len(row) > 1 for _, row in rows) > len(rows) / 2 and (header is None or len(header[1]) > 1):
            return separator
    return best


def _workbook_grid(content: bytes, name: str, wanted: str, score: Score, complete: Complete | None) -> Grid:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            zipped = content.startswith(b"PK")
            for size, rows_so_far, cells in workbook.running_sizes(content) if zipped else ():
                if size > 5 * MAX_BYTES:
                    raise InputError(f"{name}: unpacks to more than the limit of {5 * MAX_BYTES // 10**6:,} MB")
                _check_size(rows_so_far, cells, name)
            grids, hidden = {}, set()
            for sheet in workbook.xlsx_sheets(content) if zipped else workbook.xls_sheets(content):
                if rows := list(_tidy(enumerate(sheet.rows, 1), name)):
                    filled = _fill_down(rows, sheet.merged)
                    grids[sheet.title] = Grid(name, rows, "", [], sheet.merged, filled, sheet.hidden_rows)
                if sheet.hidden:
                    hidden.add(sheet.title)
    except InputError:
        raise
    except Exception as error:  # the workbook libraries report damage with a dozen unrelated exceptions
        raise InputError(f"{name}: not a readable Excel workbook ({error}); save it as .xlsx or CSV") from error
    if not grids:
        return Grid(name, [])
    heads = {title: grid.rows[:HEAD_ROWS] for title, grid in grids.items()}
    title, doubts = _choose_sheet(heads, hidden, name, wanted, score, complete)
    return replace(grids[title], name=f"{name}, sheet {title!r}" if len(grids) > 1 else name, doubts=doubts)


def _fill_down(rows: list[Row], merged: list[workbook.Merged]) -> dict[tuple[int, int], workbook.Merged]:
    """Give a merged cell's value to each row that it spans, and say which cells were filled."""
    numbers = [number for number, _ in rows]
    filled = {}
    for span in merged:
        spanned = rows[bisect_left(numbers, span.top) : bisect_right(numbers, span.bottom)]
        if not spanned or spanned[0][0] != span.top or (value := cell_at(spanned[0][1], span.left)) == "":
            continue
        for number, cells in spanned[1:]:
            if cell_at(cells, span.left) == "":
                cells += [""] * (span.left + 1 - len(cells))
                cells[span.left] = value
                filled[number, span.left] = span
    return filled


def _choose_sheet(
    heads: dict[str, list[Row]], hidden: set[str], name: str, wanted: str, score: Score, complete: Complete | None
) -> tuple[str, tuple[str, ...]]:
    """The title of the sheet that is named ``wanted`` or has the best header, and any problems with that choice."""
    scores = {title: score(rows) for title, rows in heads.items()}
    # Hidden sheets are considered only if no visible sheet resembles the table.
    visible = [title for title in heads if title not in hidden]
    alike = any(scores[title] >= min(2, max(scores.values())) for title in visible)
    titles = visible if alike else list(heads)
    named = [title for title in titles if title.strip().casefold() == wanted]
    top = max(scores[title] for title in titles)
    best = named or [title for title in titles if scores[title] == top]
    advice = f"call the right one {wanted!r}"
    if len(best) > 1 and top > 0:
        raise InputError(f"{name}: sheets {', '.join(best)} could each be the table; {advice}")
    if best[0] in hidden:
        return best[0], (f"this sheet is hidden, and is read since no visible one holds the {wanted}",)
    rivals = [
        title for title in titles if title != best[0] and scores[title] > 1 and complete and complete(heads[title])
    ]
    doubt = f"{' or '.join(map(repr, rivals))} could be the table too; {advice}"
    return best[0], (doubt,) if rivals and not named else ()
