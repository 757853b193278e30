"""What a column may be called, and what its cells may hold."""

import math
import re
import unicodedata
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from whalecore.reader import numerals, units
from whalecore.reader.cells import Cell, Percent, as_text

_PERCENT = ("{}_percent", "{}_pct", "{}_per_cent", "percent_{}", "pct_{}")
_AMOUNTS = ("estimate", "length_km", "area_km2")
_SEASON = re.compile(r"(\d{4}) ?[/–-] ?(\d{2}|\d{4})")


def heading_key(cell: Cell) -> str:
    """A heading in snake case: "Area (km²)" is ``area_km2``."""
    text = unicodedata.normalize("NFKC", as_text(cell)).casefold().replace("%", " percent ").replace("°", " deg ")
    return "_".join(word for word in re.split(r"[\W_]+", text) if word)


@dataclass(frozen=True)
class Column:
    """A column that a format knows.

    A ``number`` whose name ends in a unit is also found under other units, and converted. A ``ratio`` may be in per
    cent, a ``count`` is a whole number from zero up, and a ``year`` may be a season, which counts as the year it ends.
    """

    name: str
    kind: Literal["label", "number", "ratio", "count", "year"] = "number"
    _: KW_ONLY
    required: bool = True
    blank: bool = False
    above: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def adds_up(self) -> bool:
        """Whether the rows' values are added together, so that one which is read twice counts twice."""
        return (self.kind == "count" and self.name != "size") or (self.kind == "number" and self.name in _AMOUNTS)

    def headings(self) -> dict[str, float]:
        """Each heading that means this column, without underscores, and the factor that converts its values."""
        names = {self.name: 1.0}
        stem, _, unit = self.name.rpartition("_")
        family = units.family_of(unit)
        if self.kind == "number" and stem:
            names |= {f"{stem}_{other}": size / family[unit] for other, size in family.items()}
            names |= {f"{stem}_in_{other}": size / family[unit] for other, size in family.items()}
        if self.kind == "ratio":
            names |= {form.format(self.name): 0.01 for form in (*_PERCENT, "{}_in_percent")}
        return {name.replace("_", ""): factor for name, factor in names.items()}

    def label(self, cell: Cell) -> str:
        """A cell as a label. A ``ValueError`` gives the cause of a refusal."""
        text = as_text(cell)
        if text.startswith(("#", "Err:")) and (fault := numerals.spreadsheet_fault(text)):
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
        """A cell as a number in this column's unit. A ``ValueError`` gives the cause of a refusal."""
        if numerals.is_missing(cell):
            if self.blank:
                return math.nan
            raise ValueError("the value is missing")
        text, whole = as_text(cell), self.kind in ("count", "year")
        if self.kind == "year" and (season := _SEASON.fullmatch(text)):
            if not str(int(season[1]) + 1).endswith(season[2]):
                raise ValueError(f"{text!r} is neither a year nor a season such as 1989/90")
            return int(season[1]) + 1
        value = numerals.parse(cell, marks, separator, whole)
        if isinstance(cell, Percent) or text.endswith("%"):
            if self.kind != "ratio":
                raise ValueError("a value in per cent makes no sense here")
            factor = 1.0 if isinstance(cell, Percent) else 0.01
        value = value / 100 if factor == 0.01 else value * factor
        if not math.isfinite(value) or (whole and abs(value) > 1e15):
            raise ValueError(f"{text} is too large")
        if whole and (value < 0 or not value.is_integer()):
            raise ValueError(f"must be a whole number, zero or more, not {text}")
        if self.above is not None and value <= self.above:
            raise ValueError(f"must be above {self.above / factor:g}, not {text}")
        if self.at_least is not None and value < self.at_least:
            raise ValueError(f"must be at least {self.at_least / factor:g}, not {text}")
        if self.at_most is not None and value > self.at_most:
            hint = f"; if it is in per cent, head the column '{self.name} (%)'" if self.kind == "ratio" else ""
            raise ValueError(f"must be at most {self.at_most / factor:g}, not {text}{hint if factor == 1 else ''}")
        return value
