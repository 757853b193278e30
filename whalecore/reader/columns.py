"""What a column may be called, and what its cells may hold."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

from whalecore.reader import numerals, units
from whalecore.reader.cells import Cell, Percent, as_text

FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "t", "on", "1"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "off", "0"), 0.0),
}
_PERCENT = ("{}_percent", "{}_pct", "{}_per_cent", "percent_{}", "pct_{}", "{}_in_percent")
_FORMAT = re.compile(r"(?:_(?:utc|gmt|local|[dmyhs]{2,14}))+$")  # as in "Time (UTC)" and "Date (dd/mm/yyyy)"
_SEASON = re.compile(r"(\d{4}) ?[/–-] ?(\d{2}|\d{4})")


@lru_cache(maxsize=10_000)
def heading_key(cell: Cell) -> str:
    """A heading in snake case: "Area (km²)" is ``area_km2``."""
    text = unicodedata.normalize("NFKC", as_text(cell)).casefold().replace("%", " percent ").replace("°", " deg ")
    return "_".join(word for word in re.split(r"[\W_]+", text) if word)


@dataclass(frozen=True)
class Column:
    """A column that a format knows, with all that the reader needs to know of it.

    A ``number`` whose name ends in a unit is also found under other units, and converted. A ``ratio`` may be in per
    cent, a ``count`` is a whole number from zero up, and a ``year`` may be a season, which counts as the year it ends.
    A ``clock`` holds dates or times, and its heading may end in their format.
    """

    name: str
    kind: Literal["label", "number", "ratio", "count", "year", "clock"] = "number"
    _: KW_ONLY
    also: tuple[str, ...] = ()  # other common headings, without units; tried if the file lacks the column's own name
    required: bool = True
    instead: tuple[tuple[str, ...], ...] = ()  # sets of other columns, any of which makes up for its absence
    on_demand: bool = False  # parsed only when a method asks for it, so an unrelated column of this name is harmless
    blank: bool = False  # whether a cell may be empty
    marks: frozenset[str] = frozenset()  # the labels that mean an empty cell, in lower case
    adds_up: bool = False  # whether its rows are added together, so that a total among them would count twice
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    rarely_below: float = 0.0  # a value such as 1.250 is ambiguous if reading it as a decimal puts it below this
    choices: tuple[str, ...] = ()  # the only labels allowed
    words: Mapping[str, float] = field(default_factory=dict, compare=False)  # the only words allowed, with values

    @cached_property
    def headings(self) -> dict[str, tuple[float, float]]:
        """Each heading that means this column, without underscores: its rank, and the factor that converts its values.

        A lower rank is a better match. The column's own name has rank 0, and the headings in ``also`` have ranks 1, 2
        and so on. A heading that leaves out the unit, as only that of an angle may, ranks 0.75 worse.
        """
        stem, _, unit = self.name.rpartition("_")
        family = units.family_of(unit) if self.kind == "number" and stem else {}
        found: dict[str, tuple[float, float]] = {}
        for rank, name in enumerate((stem if family else self.name, *self.also)):
            forms = {
                f"{name}{word}{other}": size / family[unit] for other, size in family.items() for word in ("", "in")
            }
            if not family or unit == "deg":  # an angle needs no unit, since values in radians are detected later
                forms[name] = 1.0
            if self.kind == "ratio":
                forms |= {form.format(name): 0.01 for form in _PERCENT}
            bare = name if family else ""
            found = {key.replace("_", ""): (rank + 0.75 * (key == bare), size) for key, size in forms.items()} | found
        return found

    def match(self, key: str) -> tuple[float, float] | None:
        """The rank and factor of a heading in snake case, if it means this column."""
        return self.headings.get((_FORMAT.sub("", key) if self.kind == "clock" else key).replace("_", ""))

    def marks_among(self, labels: Iterable[str]) -> set[str]:
        """Those of these labels that mean a missing value. NA is a real label if others are codes such as NB and SH."""
        distinct = set(labels)
        among_codes = any(re.fullmatch("[A-Z]{2}", label) for label in distinct - {"NA"})
        return {label for label in distinct if label.casefold() in self.marks and not (label == "NA" and among_codes)}

    def label(self, cell: Cell) -> str:
        """A cell as a label. A ``ValueError`` gives the cause of a refusal."""
        text = as_text(cell)
        if fault := numerals.spreadsheet_fault(text):
            raise ValueError(fault)
        for choice in self.choices:
            if choice.replace(" ", "").casefold() == text.replace(" ", "").casefold():
                return choice
        if text in ("", "#N/A") or (self.choices and numerals.is_missing(text)):
            if self.blank:
                return ""
            raise ValueError("the value is missing")
        if self.choices:
            raise ValueError(f"{text!r} is not one of {', '.join(self.choices)}")
        return text

    def number(self, cell: Cell, factor: float, marks: set[str], separator: str) -> float:
        """A cell as a number in this column's unit. A ``ValueError`` gives the cause of a refusal.

        ``factor`` converts from the file's unit, ``marks`` are the decimal marks that the file is known to use, and
        ``separator`` is its field separator.
        """
        if numerals.is_missing(cell):
            if self.blank:
                return math.nan
            raise ValueError("the value is missing")
        text, whole = as_text(cell), self.kind in ("count", "year")
        if self.words:
            if text.casefold() not in self.words:
                raise ValueError(f"{text!r} is not one of {', '.join(self.words)}")
            return self.words[text.casefold()]
        if self.kind == "year" and (season := _SEASON.fullmatch(text)):
            if not str(int(season[1]) + 1).endswith(season[2]):
                raise ValueError(f"{text!r} is neither a year nor a season such as 1989/90")
            return int(season[1]) + 1
        value = numerals.parse(cell, marks, separator, whole, self.rarely_below / factor)
        if isinstance(cell, Percent) or text.endswith("%"):
            if self.kind != "ratio":
                raise ValueError("a value in per cent makes no sense here")
            factor = 1.0 if isinstance(cell, Percent) else 0.01
        elif self.kind == "ratio" and factor == 0.01 and 0 < value < 1:
            raise ValueError(
                f"{text} looks like a fraction, under a heading in per cent; write {100 * value:g} or {text}%"
            )
        value = value / 100 if factor == 0.01 else value * factor
        if not math.isfinite(value) or (whole and abs(value) > 1e15):
            raise ValueError(f"{text} is too large")
        if whole and (value < 0 or not value.is_integer()):
            raise ValueError(f"must be a whole number, zero or more, not {text}")
        if self.above is not None and value <= self.above:
            raise ValueError(f"must be above {self.above / factor:g}, not {text}")
        hint = "; is the unit right?" if units.split(self.name)[1] else ""
        if self.kind == "ratio" and factor == 1:
            hint = f"; if it is in per cent, head the column '{self.name} (%)'"
        if self.at_least is not None and value < self.at_least:
            raise ValueError(f"must be at least {self.at_least / factor:g}, not {text}{hint if self.at_least else ''}")
        if self.at_most is not None and value > self.at_most:
            raise ValueError(f"must be at most {self.at_most / factor:g}, not {text}{hint}")
        return value
