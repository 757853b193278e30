"""The papers' printed numbers, with the rounding that their digits imply, and the book's stated assumptions."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from pathlib import Path

import pandas as pd

from whalebook.options import DATA_SETS, data_path
from whalecore.errors import InputError
from whalecore.reader import numerals
from whalecore.reader.grid import as_text, load_grid

PAPERS = {
    "skaug": "Skaug et al.",
    "annexh": "Annex H",
    "antarctic": "Antarctic minke",
    "greenland": "West Greenland",
}
TITLES = {
    "skaug": "Skaug et al. (Northeast Atlantic)",
    "annexh": "Annex H (Bryde's whales)",
    "antarctic": "Antarctic minke whales",
    "greenland": "Brandão and Butterworth (West Greenland)",
}
NAMES = dict(zip(PAPERS, DATA_SETS, strict=True))  # as the command line has them


@dataclass(frozen=True)
class Result:
    """One printed result. ``rounding`` is half a unit in its last significant place.

    ``test`` names the computation to which it belongs, a row of ``data/tests.csv``.
    """

    id: str
    source: str
    description: str
    text: str
    rounding: float
    scale: str
    expected_basis: str
    test: str

    @property
    def value(self) -> float:
        return float(self.text)


def printed(name: str) -> pd.DataFrame:
    """A table from ``data/printed/``, indexed by its first column."""
    return _read(name)[1].copy()


def printed_value(result_id: str) -> float:
    """One printed result."""
    return results()[result_id].value


def printed_values(prefix: str) -> pd.Series:
    """The printed results whose ids begin with a prefix, labelled by the rest of the id."""
    return pd.Series({key.removeprefix(prefix): row.value for key, row in results().items() if key.startswith(prefix)})


def printed_rounding(name: str, column: str) -> pd.Series:
    """Half a unit in the last significant place of each number in a printed column."""
    stated = {
        (row["row"], row["column"]): row["rounded_to"]
        for _, row in _index().iterrows()
        if row["file"] == name and row["rounded_to"]
    }
    cells = _read(name)[0][column]
    halves = {row: _half_unit(text, stated.get((row, column), "")) for row, text in cells.items() if text}
    return pd.Series(halves, dtype=float)


def assumptions(part: str) -> dict[str, float | str]:
    """The values in ``data/reconstructed/<part>-assumptions.csv``, by name."""
    cells = text_table(data_path(f"reconstructed/{part}-assumptions.csv"))
    return {name: numerals.readings(text).get(".", text) for name, text in cells["value"].items()}


def results() -> dict[str, Result]:
    """Every printed result that the ledger must account for, in the papers' order."""
    files = [data_path("results.csv"), *sorted(data_path("printed").glob("*.csv"))]
    return _results(tuple(map(_file, files)))


def text_table(path: Path) -> pd.DataFrame:
    """One of the book's own data files with every cell as text, indexed by its first column."""
    return _tables(_file(path))[0].copy()


@dataclass(frozen=True)
class _File:
    """A key for what was parsed, which changes when the file's content does."""

    content: bytes
    path: Path = field(compare=False)


def _file(path: Path) -> _File:
    try:
        return _File(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error


def _index() -> pd.DataFrame:
    return text_table(data_path("results.csv"))


def _read(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    file = _file(data_path(f"printed/{name}.csv"))
    return _tables(file)[0], _typed(file)


@lru_cache(maxsize=200)
def _tables(file: _File) -> tuple[pd.DataFrame, list[int]]:
    grid = load_grid(file.path, file.path.stem, lambda rows: len(rows[0][1]) if rows else 0)
    if not grid.rows:
        raise InputError(f"{grid.name}: the table is empty")
    header, *body = [[as_text(cell) for cell in row] for _, row in grid.rows]
    for number, row in grid.rows:
        if len(row) > len(header):
            raise InputError(f"{grid.name}, row {number}: {len(row)} values under {len(header)} headings")
    cells = pd.DataFrame([row + [""] * (len(header) - len(row)) for row in body], columns=header, dtype=object)
    return cells.set_index(header[0]), [number for number, _ in grid.rows[1:]]


@lru_cache(maxsize=200)
def _typed(file: _File) -> pd.DataFrame:
    cells, row_numbers = _tables(file)
    frame = cells.astype(str).set_axis(cells.index.astype(str))
    for column, texts in cells.items():
        numbers = pd.to_numeric(texts, errors="coerce")
        faults = (~numbers.map(math.isfinite) & texts.ne("")).to_numpy()
        if faults.sum() < numbers.notna().sum():
            if faults.any():
                at = faults.argmax()
                place = f"{file.path}, row {row_numbers[at]}, column {column!r}"
                raise InputError(f"{place}: {texts.iloc[at]!r} is not a number")
            frame[column] = numbers.to_numpy()
    return frame


@lru_cache(maxsize=8)
def _results(_files: tuple[_File, ...]) -> dict[str, Result]:
    index = _index()
    tables = {name: _read(name)[0] for name in index["file"].unique()}
    found = {}
    for key, row in index.iterrows():
        try:
            text = tables[row["file"]].at[row["row"], row["column"]]
            rounding = _half_unit(text, row["rounded_to"])
        except (KeyError, ArithmeticError, TypeError, ValueError):
            place = f"{data_path('printed') / row['file']}.csv, row {row['row']!r}, column {row['column']!r}"
            raise InputError(f"{place}: one number must stand here, the printed value of {key}") from None
        kinds = row["scale"], row["expected_basis"], row["test"]
        found[key] = Result(key, row["source"], row["description"], text, rounding, *kinds)
    return found


def _half_unit(text: str, rounded_to: str) -> float:
    number = Decimal(text)
    if rounded_to == "exact":
        return 0.0
    if rounded_to.endswith(" figures"):
        return 0.5 * 10.0 ** (number.adjusted() + 1 - int(rounded_to.split()[0]))
    return 0.5 * (float(rounded_to) if rounded_to else 10.0 ** int(number.as_tuple().exponent))
