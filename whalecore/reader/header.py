"""Decide which of a file's columns is which, by their headings and by a reader's ``columns=``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from whalecore.errors import InputError
from whalecore.reader import units
from whalecore.reader.cells import Cell, Row, as_text, cell_at
from whalecore.reader.columns import Column, heading_key

Renamed: TypeAlias = Mapping[str, str | Sequence[str] | None]


@dataclass(frozen=True)
class Place:
    """A column of the file, and what it is read as. ``column`` is None for one that the format does not know."""

    at: int
    name: str
    column: Column | None
    factor: float = 1.0


def accepts(places: Iterable[Place], cells: list[Cell]) -> bool:
    """Whether a row could be read as data, under either decimal mark."""

    def readable(column: Column, cell: Cell, factor: float, mark: str) -> bool:
        try:
            if column.kind == "label":
                column.label(cell)
            else:
                column.number(cell, factor, {mark}, "")
        except ValueError:
            return False
        return True

    return all(
        any(readable(place.column, cell_at(cells, place.at), place.factor, mark) for mark in ".,")
        for place in places
        if place.column
    )


def loosely(heading: Cell) -> str:
    """A heading without its letter case and punctuation."""
    return heading_key(heading).replace("_", "") or as_text(heading).strip()


def entries(renamed: Renamed | None) -> dict[str, list[str]]:
    """The headings that ``columns=`` gives for each name. A name that is to be ignored has none."""
    if renamed is None:
        return {}
    if not isinstance(renamed, Mapping):
        raise InputError(
            "columns= must be a dictionary from our names to the file's headings, such as "
            f"{{'block': 'Stratum'}}, not {type(renamed).__name__}"
        )
    found = {}
    for name, given in renamed.items():
        if not isinstance(name, str) or not name.strip() or (given is not None and not heading_key(name)):
            raise InputError(f"columns=: {name!r} is not the name of a column")
        headings = list(given) if isinstance(given, list | tuple) and given else [given]
        texts = [heading for heading in headings if isinstance(heading, str) and heading.strip()]
        if given is not None and len(texts) < len(headings):
            raise InputError(f"columns=: {name!r} must map to a heading, a list of headings or None, not {given!r}")
        found[name] = texts
    return found


def reversal(name: str, headings: Sequence[str], header: Iterable[Cell]) -> str:
    """Advice on an entry that found no heading, if its name is one."""
    if not headings or loosely(name) not in map(loosely, header):
        return ""
    return f"; if the mapping is reversed, put our name first: {{{headings[0]!r}: {name!r}}}"


class Layout:
    """The columns that a format knows, and the headings under which one caller's files hold them."""

    def __init__(self, columns: Sequence[Column], renamed: Renamed | None) -> None:
        self.columns = columns
        self.entries = entries(renamed)
        self.known = {key: (column, factor) for column in columns for key, factor in column.headings().items()}
        self.mapped = {loosely(heading): name for name, headings in self.entries.items() for heading in headings}

    def matches(self, row: Row) -> int:
        """How many columns a row would name if it were the header."""
        keys = set(map(loosely, row[1]))
        return len(
            {self._meaning(self.mapped.get(key, key)) for key in keys if key in self.mapped or key in self.known}
        )

    def has_required(self, row: Row) -> bool:
        """Whether a row names every column that must be there."""
        keys = set(map(loosely, row[1]))
        found = {self._meaning(key) for key in keys}
        found |= {self._meaning(name) for name, headings in self.entries.items() if keys & set(map(loosely, headings))}
        return all(column.name in found for column in self.columns if column.required)

    def locate(self, header: Row, file: str) -> tuple[list[Place], frozenset[str]]:
        """The columns to read, known ones first, and the entries of ``columns=`` that applied."""
        where, cells = f"{file}, row {header[0]}", header[1]
        own = [self._place(at, cell) for at, cell in enumerate(cells)]
        claims = self._claims(cells, where)
        mapped_names = {self._meaning(name) for name in claims}

        def needed(at: int) -> bool:
            # One mapping serves several files, and an entry meant for one must not rob another.
            column = own[at].column
            if column is None or not column.required or column.name in mapped_names:
                return False
            return not any(place.column == column and place.factor == 1 and place.at != at for place in own)

        claims = {name: at for name, at in claims.items() if loosely(name) in self.known or not needed(at)}
        mapped = [self._mapped_place(at, name, cells[at], where) for name, at in claims.items()]
        used, gone = set(claims), set(claims.values())
        for name in (name for name, headings in self.entries.items() if not headings):
            ignored = [at for at, cell in enumerate(cells) if loosely(cell) == loosely(name)]
            ignored = ignored or [place.at for place in own if loosely(place.name) == loosely(name)]
            if ignored := [at for at in ignored if not needed(at)]:
                used.add(name)
                gone.update(ignored)
        taken = {place.name for place in mapped}
        free = mapped + [place for place in own if place.name and place.at not in gone and place.name not in taken]

        places = []
        for column in self.columns:
            found = [place for place in free if place.column == column]
            if column.name not in taken:
                found = [place for place in found if place.factor == 1] or found
            if len(found) > 1:
                twins = " and ".join(repr(cells[place.at]) for place in found)
                raise InputError(f"{where}: columns {twins} both give {column.name}; remove one")
            if not found and column.required:
                raise self._missing(column, cells, where)
            places += found
        others = [place for place in free if place.column is None]
        # A known column in a second unit is kept as an extra one.
        spare = [place for place in free if place.column and place not in places]
        others += [Place(place.at, heading_key(cells[place.at]), None) for place in spare]
        return places + sorted(others, key=lambda place: place.at), frozenset(used)

    def _meaning(self, name: str) -> str:
        key = loosely(name)
        return self.known[key][0].name if key in self.known else key

    def _place(self, at: int, heading: Cell) -> Place:
        column, factor = self.known.get(loosely(heading), (None, 1.0))
        return Place(at, column.name if column else heading_key(heading), column, factor)

    def _claims(self, cells: list[Cell], where: str) -> dict[str, int]:
        """Where each entry finds the first of its headings that the file has."""
        claims = {}
        for name, headings in self.entries.items():
            for heading in headings:
                found = [at for at, cell in enumerate(cells) if as_text(cell) == heading]
                found = found or [at for at, cell in enumerate(cells) if loosely(cell) == loosely(heading)]
                if len(found) > 1:
                    twins = " and ".join(repr(cells[at]) for at in found)
                    raise InputError(f"{where}: columns {twins} both give {name}; remove one")
                if found:
                    claims[name] = found[0]
                    break
        # "Distance" may be a length in one file and a range in another. Each takes the meaning that it knows.
        wanted = {at for name, at in claims.items() if loosely(name) in self.known}
        return {name: at for name, at in claims.items() if loosely(name) in self.known or at not in wanted}

    def _mapped_place(self, at: int, name: str, heading: Cell, where: str) -> Place:
        """A mapped column, in the unit that its own heading states, or else in that of its name."""
        place, text = self._place(at, name), as_text(heading)
        kind = place.column.kind if place.column else None
        unit = units.split(place.name)[1]
        try:
            if units.in_percent(text) and kind == "ratio":
                return replace(place, factor=0.01)
            if units.in_percent(text) and kind in ("number", "count"):
                raise ValueError(f"a value in per cent makes no sense as {place.name}")
            if units.is_multiple(text) and place.column and place.column.adds_up:
                raise ValueError("the values seem to be in thousands or another multiple; write them in full")
            if unit and kind in ("number", None):
                family = units.family_of(unit)
                size = units.stated_size(text, family, place.factor * family[unit])
                return replace(place, factor=size / family[unit])
        except ValueError as cause:
            raise InputError(f"{where}, column {text!r}: {cause}") from None
        return place

    def _missing(self, column: Column, cells: list[Cell], where: str) -> InputError:
        stem = column.name.split("_")[0]
        given = [repr(h) for name, hs in self.entries.items() if self._meaning(name) == column.name for h in hs]
        advice = f"; columns= looked for it under {' or '.join(given)}" if given else ""
        for name, headings in self.entries.items():
            if column.name in map(self._meaning, headings):
                advice = advice or reversal(name, headings, cells)
        near = [cell for cell in cells if loosely(cell).startswith(stem)]
        if near and not advice and column.kind == "number" and len(column.headings()) > 1:
            return InputError(
                f"{where}, column {near[0]!r}: the heading must end in a known unit, as in {column.name!r}; "
                f"or say which unit it is in, as in columns={{{column.name!r}: {near[0]!r}}}"
            )
        advice = advice or f"; if one of these holds it, say which with columns={{{column.name!r}: ...}}"
        named = [repr(as_text(cell)[:40]) for cell in cells if cell != ""]
        seen = ", ".join(named[:40]) + (f" and {len(named) - 40} more" if len(named) > 40 else "")
        return InputError(f"{where}: column {column.name!r} is missing; the header has {seen}{advice}")
