"""Find what stands in a column without being a value of it: codes for no value, footnotes, slips of scale."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from whalecore.reader import numerals
from whalecore.reader.cells import Cell, Percent, as_text
from whalecore.reader.columns import Column

_WRITTEN_BY_PROGRAMS = frozenset({"na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null"})  # "none" may be a level
_NAMES = ("block", "area", "region", "leg", "transect", "id")  # NA may be the North Atlantic, or north A
_ERA = 500  # years with no row, beyond which two years are not of one series
_CODES = (-9, 99, -99, 99.9, -99.9, *(sign * code for sign in (1, -1) for code in (999, 999.9, 9999, 99999, 999999)))
_FOOTNOTE = re.compile(rf"^[#{numerals.FOOTNOTE}]+ ?| ?[{numerals.FOOTNOTE}][{numerals.FOOTNOTE},]*$")
_TYPED_FOOTNOTE = re.compile(r"(.*[^\W\d]) ?(?:\([a-e1-9]\)|\[[a-e1-9]\]|\?)")  # but leg 12(a) is a leg


class Finding(NamedTuple):
    """A cell that needs a word. Unless ``certain``, the column may be right as it stands."""

    position: int
    cause: str
    certain: bool = False


def missing_labels(column: Column, labels: Iterable[str], has_gaps: bool) -> set[str]:
    """The labels that stand for no value, in a column that may be empty. ``has_gaps`` if the table has empty cells."""
    distinct = set(labels)
    if not column.blank:
        return set()
    if column.name in _NAMES:
        return {label for label in distinct if label.casefold() in _WRITTEN_BY_PROGRAMS - {"na"}}
    if column.name == "period":  # "none" may be a period with no quota, and NA a name if the writer leaves gaps
        distinct -= {label for label in distinct if label.casefold() == "none" or (has_gaps and label.upper() == "NA")}
    # Whether a stratum NA is an ocean shows in the catches' years and fisheries, so their reader decides.
    named = _among_codes(distinct) or column.name == "stratum"
    return set(filter(numerals.is_missing, distinct)) - ({"NA"} if named else set())


def missing_levels(labels: Iterable[str]) -> set[str]:
    """The labels that stand for no value in a covariate. Among codes such as NP and SH, NA is one more."""
    distinct = set(labels) - {""}
    found = {label for label in distinct if label.casefold() in _WRITTEN_BY_PROGRAMS}
    return found - ({"NA"} if _among_codes(distinct) else set())


def _among_codes(labels: set[str]) -> bool:
    return any(re.fullmatch("[A-Z]{2}", label) for label in labels - {"NA"})


def unlabelled(column: Column, labels: list[str]) -> Finding | None:
    """A mark for no value that stays a label. It may join rows that have nothing in common."""
    distinct = set(labels) - {""}
    found = set(filter(numerals.is_missing, distinct))
    found -= {label for label in found if column.name == "period" and label.casefold() == "none"}
    if column.name in (*_NAMES, "stratum") or not found or _among_codes(distinct):
        return None
    positions = [position for position, label in enumerate(labels) if label in found]
    label = labels[positions[0]]
    if not column.blank and len(positions) > 1 and all(map(numerals.readings, distinct - found)):
        return Finding(
            positions[0], f"the value is missing ({label}), as it is in {len(positions):,} rows in all", True
        )
    advice = "empty the cell" if column.blank else "supply one"
    cause = f"{label!r} is taken as a label ({len(positions):,} in all); if it means that there is none, {advice}"
    return Finding(positions[0], cause)


def footnoted(labels: list[str]) -> Finding | None:
    """A label that is another but for a footnote's mark, and would count as a thing of its own."""
    spellings = defaultdict(list)
    for label in dict.fromkeys(labels):
        spellings[_FOOTNOTE.sub("", label).casefold()].append(label)
    for bare, found in spellings.items():
        if bare and len(found) > 1:
            plain, *_, marked = sorted(found, key=len)
            cause = f"{marked!r} seems to be {plain!r} with a footnote's mark, but would be a label of its own"
            certain = plain.casefold() == bare and not marked.isascii()  # A* may be a name
            return Finding(labels.index(marked), f"{cause}; remove the mark, or give it another name", certain)
    for label in dict.fromkeys(labels):
        typed = _TYPED_FOOTNOTE.fullmatch(label)
        if typed and typed[1].casefold() in spellings:
            cause = f"{label!r} may be {typed[1]!r} with a footnote's mark, but is read as a label of its own"
            return Finding(labels.index(label), f"{cause}; remove the mark, or give it another name")
    return None


def impossible_codes(column: Column, cells: list[Cell], factor: float) -> set[Cell]:
    """The codes such as -999 that cannot be values of a column that may be empty."""
    found = set()
    for cell in set(cells) if column.blank else ():
        if "9" in as_text(cell)[:2] and numerals.readings(cell).get(".") in _CODES:
            try:
                column.number(cell, factor, {"."}, "")
            except ValueError:
                found.add(cell)
    return found


def stray_code(values: np.ndarray) -> Finding | None:
    """A run of nines that stands far from the column's other values, which are in the file's own unit."""
    coded = np.isin(values.round(6), _CODES)
    others = values[~coded & ~np.isnan(values)]
    if len(others) < 3 or not others.any():
        return None
    for code in np.unique(values[coded].round(6)):
        positions = np.flatnonzero(values.round(6) == code)
        far = abs(code) > (1.5 if abs(code) > 100 else 5 if len(positions) > 1 else 10) * np.abs(others).max()
        if far or (code < 0 <= others.min() and len(others) >= 10):
            cause = f"{code:g} looks like a code for no value ({len(positions):,} in all); if it is, leave it out"
            return Finding(int(positions[0]), cause, bool(far and code <= -999))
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
        cause = f"{years[position]:.0f} stands among years such as {years[calendar][0]:.0f}; {advice}"
        return Finding(position, cause, True)
    if (years >= 70).any() and (years <= 30).any() and not (((years > 30) & (years < 70)) | (years > 99)).any():
        cause = "the years seem to have two digits and to pass 2000, which puts them out of order; write all four"
        return Finding(int((years <= 30).argmax()), cause)
    return None


def fraction_as_percent(cells: list[Cell], values: np.ndarray) -> Finding | None:
    """A ratio below 1% under a heading in per cent. A cell that shows a per cent sign of its own is believed."""
    bare = np.array([not isinstance(cell, Percent) and not as_text(cell).endswith("%") for cell in cells], dtype=bool)
    small = np.flatnonzero(bare & (values > 0) & (values < 0.01))
    if not small.size:
        return None
    text = as_text(cells[small[0]])
    cause = f"{text} is read as {text}%, as the heading says, but looks like a fraction ({small.size:,} in all)"
    return Finding(int(small[0]), f"{cause}; if it is one, multiply it by 100, or take the per cent out of the heading")
