"""Checks that need a whole column: two spellings of one label, a code for a missing value, a mistyped year."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore.reader import numerals
from whalecore.reader.cells import Cell, as_text

_LONGEST_GAP_YEARS = 500  # a longer gap between a column's years means that some of them are mistyped
_MISSING_CODES = (
    -9,
    99,
    -99,
    99.9,
    -99.9,
    *(sign * code for sign in (1, -1) for code in (999, 999.9, 9999, 99999, 999999)),
)
_FOOTNOTE = re.compile(rf"^[#{numerals.FOOTNOTE}]+ ?| ?[{numerals.FOOTNOTE}][{numerals.FOOTNOTE},]*$")
# A typed mark such as "(a)" counts only after a letter, because "12(a)" may be the name of a leg.
_TYPED_FOOTNOTE = re.compile(r"(?<=[^\W\d]) ?(?:\([a-e1-9]\)|\[[a-e1-9]\]|\?)$")


class Finding(NamedTuple):
    """A cell that cannot be right if ``certain``, and is otherwise improbable."""

    position: int
    cause: str
    certain: bool


def one_spelling(labels: list[str]) -> pd.Series:
    """Labels that differ only in letter case take their commonest spelling."""
    spelling: dict[str, str] = {}
    for label, _ in sorted(Counter(labels).items(), key=lambda item: (-item[1], item[0])):
        spelling.setdefault(label.casefold(), label)
    return pd.Series([spelling[label.casefold()] for label in labels], dtype=str)


def footnoted_label(labels: list[str]) -> Finding | None:
    """The first label that equals another except for a footnote's mark, and so would be counted separately.

    The finding is certain only if the mark is not ASCII, because a label such as A* may be a real name.
    """
    plain = {label.casefold(): label for label in set(labels) if label}
    for label in dict.fromkeys(labels):
        bare = _TYPED_FOOTNOTE.sub("", _FOOTNOTE.sub("", label))
        if bare != label and bare.casefold() in plain:
            cause = f"{label!r} seems to be {plain[bare.casefold()]!r} with a footnote's mark"
            certain = not label.replace(bare, "").isascii()
            return Finding(labels.index(label), f"{cause}; remove the mark, or give it another name", certain)
    return None


def has_superscript(cell: Cell) -> bool:
    """Whether a cell is a number with a mark that is not ASCII, such as 2¹ or 2†. 2a and 2* may be labels."""
    return numerals.is_marked(cell) and not as_text(cell).isascii()


def is_code(cell: Cell) -> bool:
    """Whether a cell is a common code for a missing value, such as -9 or 9999."""
    return numerals.readings(cell).get(".") in _MISSING_CODES


def stray_code(values: np.ndarray) -> Finding | None:
    """A code such as 9999 that is far from the column's other values, which must be in the file's own unit."""
    coded = np.isin(values.round(6), _MISSING_CODES)
    others = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded].round(6)) if len(others) >= 3 and others.any() else ():
        positions = np.flatnonzero(values.round(6) == code)
        far = abs(code) > (1.5 if abs(code) > 100 else 5 if len(positions) > 1 else 10) * np.abs(others).max()
        if far or (code < 0 <= others.min() and len(others) >= 10):
            cause = f"{code:g} looks like a code for no value ({len(positions):,} in all); if it is, empty the cell"
            certain = bool(far or len(positions) > 1)
            return Finding(int(positions[0]), f"{cause}, and if it is a value, change its last digit", certain)
    return None


def odd_year(years: np.ndarray) -> Finding | None:
    """A year that is centuries from the others, or two-digit years that pass 2000. Years counted from 1 are valid."""
    calendar = (years >= 1500) & (years <= 2500)
    distinct = np.unique(years[~np.isnan(years)])
    era = np.searchsorted(distinct[1:][np.diff(distinct) > _LONGEST_GAP_YEARS], years, side="right")
    odd = ~np.isnan(years) & ~np.isin(era, era[calendar])
    if calendar.any() and odd.any():
        position = int(odd.argmax())
        advice = "is it mistyped?" if 1000 <= years[position] <= 9999 else "write it with four digits"
        return Finding(
            position, f"{years[position]:.0f} stands among years such as {years[calendar][0]:.0f}; {advice}", True
        )
    if (years >= 70).any() and (years <= 30).any() and not (((years > 30) & (years < 70)) | (years > 99)).any():
        cause = "the years seem to have two digits and to pass 2000, which puts them out of order; write all four"
        return Finding(int((years <= 30).argmax()), cause, True)
    return None
