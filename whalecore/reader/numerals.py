"""Read numbers written with either decimal mark, and refuse to guess where the file does not say which."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from whalecore.reader.cells import UNCALCULATED, Cell

WRITTEN_BY_PROGRAMS = frozenset({"na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null"})
MISSING = WRITTEN_BY_PROGRAMS | {"", "none", "n.d.", "-", "--", "---", "–", "—", ".", "?", "??"}
FOOTNOTE = "*†‡§¶※⁰¹²³⁴-⁹⁽⁾₀-₉ᵃ-ᵿʰ-ʸᶜᶠª①-⑳"  # for a character class
_ERRORS = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!|NULL!|SPILL!|CALC!|ERROR!)|Err:\d{3}|#{4,}")
_MARKED = re.compile(rf"[{FOOTNOTE}]*([-+−]?[\d.,' ]+%?) ?(?:[{FOOTNOTE},]+|[(\[]\w[)\]]|[a-e]\)?)?")


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+"
    if grouping == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Indian grouping, as in 12,34,567
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})


def is_missing(cell: Cell) -> bool:
    """Whether a cell in a column of numbers says that there is no value."""
    return isinstance(cell, str) and cell.casefold() in MISSING


def has_digit(cell: Cell) -> bool:
    """Whether a cell is one word that contains a digit, as even a mistyped number does."""
    return bool(re.fullmatch(r"\S*\d\S*", str(cell)))


@lru_cache(maxsize=100_000)
def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that it allows; empty if it is no finite number."""
    if not isinstance(cell, str):
        return {".": float(cell), ",": float(cell)} if math.isfinite(cell) else {}
    if not cell.isascii() and any(unicodedata.category(char) == "No" for char in cell):
        return {}  # normalising would make a digit of a superscript
    text = unicodedata.normalize("NFKC", cell.rstrip("%° ")).translate(_PLAIN).removeprefix("'")
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            value = float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value
    return found


def spreadsheet_fault(cell: Cell) -> str:
    """The cause of a refusal if a cell is a spreadsheet's error or an uncalculated formula, and otherwise ""."""
    if cell == UNCALCULATED:
        return "this formula has no stored value; open the workbook in a spreadsheet program and save it"
    return f"{cell} is a spreadsheet's error, not a value" if _ERRORS.fullmatch(str(cell)) else ""


def is_marked(cell: Cell) -> bool:
    """Whether a cell is a number with a footnote's mark on it."""
    found = _MARKED.fullmatch(str(cell))
    return bool(found and readings(found[1].strip()) and not readings(cell))


def marks_in(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    return {next(iter(found)) for cell in set(cells) if len(found := readings(cell)) == 1}


def parse(cell: Cell, marks: set[str], separator: str, whole: bool = False, rarely_below: float = 0.0) -> float:
    """A cell's value. A ``ValueError`` gives the cause of a refusal.

    An ambiguous cell such as 31.166 is settled by the decimal ``marks`` that other cells use, or else by the need for a
    ``whole`` number. Failing those, a point is a decimal mark unless the field ``separator`` is a semicolon or the
    value would be under ``rarely_below``.
    """
    found = readings(cell)
    if not found:
        hint = ": it seems to carry a footnote's mark or an exponent; write the number alone" if is_marked(cell) else ""
        raise ValueError(spreadsheet_fault(cell) or f"{str(cell)!r} is not a number{hint}")
    values = set(found.values())
    if len(values) == 1:
        return values.pop()
    if len(marks) == 1:
        return found[next(iter(marks))]
    if whole and len(integers := [value for value in values if value.is_integer()]) == 1:
        return integers[0]
    if not marks and "." in str(cell) and separator != ";" and abs(found["."]) >= rarely_below:
        return found["."]
    small, large = sorted(values, key=abs)
    raise ValueError(
        f"{cell!r} could be {large:.0f} or {small:g}, and the other values do not settle it; "
        f"write {large:.0f} without a separator, or {small:.4f} with four decimals"
    )
