"""What shows only in a column as a whole: two spellings of one label, a code for no value, a mistyped year."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore.reader import numerals
from whalecore.reader.cells import Cell, as_text

_ERA = 500  # years with no row, beyond which two years are not of one series
_CODES = (-9, 99, -99, 99.9, -99.9, *(sign * code for sign in (1, -1) for code in (999, 999.9, 9999, 99999, 999999)))
# Leg 12(a) is a leg, so a typed mark counts only after a letter.
_FOOTNOTE = re.compile(rf"^[#{numerals.FOOTNOTE}]+ ?| ?[{numerals.FOOTNOTE}][{numerals.FOOTNOTE},]*$")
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


def footnoted(labels: list[str]) -> Finding | None:
    """A label that is another but for a footnote's mark, and would count as a thing of its own. A* may be a name."""
    plain = {label.casefold(): label for label in set(labels) if label}
    for label in dict.fromkeys(labels):
        bare = _TYPED_FOOTNOTE.sub("", _FOOTNOTE.sub("", label))
        if bare != label and bare.casefold() in plain:
            cause = f"{label!r} seems to be {plain[bare.casefold()]!r} with a footnote's mark"
            certain = not label.replace(bare, "").isascii()
            return Finding(labels.index(label), f"{cause}; remove the mark, or give it another name", certain)
    return None


def is_raised(cell: Cell) -> bool:
    """Whether a number has a mark that no label would have, as 2a or 2* might."""
    return numerals.is_marked(cell) and not as_text(cell).isascii()


def is_code(cell: Cell) -> bool:
    """Whether a cell is a run of nines, as people write for no value."""
    return numerals.readings(cell).get(".") in _CODES


def stray_code(values: np.ndarray) -> Finding | None:
    """A run of nines that stands far from the column's other values, which are in the file's own unit."""
    coded = np.isin(values.round(6), _CODES)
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
    """A year with too few digits or too many. Years that are all counted from 1 are as good as any."""
    calendar = (years >= 1500) & (years <= 2500)
    distinct = np.unique(years[~np.isnan(years)])
    era = np.searchsorted(distinct[1:][np.diff(distinct) > _ERA], years, side="right")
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
