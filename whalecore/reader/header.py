"""Decide which of a file's columns is which, by their headings and by a reader's ``columns=``."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from whalecore.errors import InputError
from whalecore.reader import numerals, units
from whalecore.reader.cells import UNCALCULATED, Cell, Row, as_text
from whalecore.reader.columns import Column, heading_key
from whalecore.reader.grid import HEAD_ROWS, Grid, likely_header

Renamed: TypeAlias = Mapping[str, str | Sequence[str] | None]

_CHOOSE = "remove one, or choose with columns="


class MissingColumns(InputError):
    """A file lacks columns that it must have. The message names them all."""


@dataclass(frozen=True)
class Place:
    """A column of the file, and what it is read as. ``column`` is None for one that the format does not know."""

    at: int
    name: str
    column: Column | None
    factor: float = 1.0
    ambiguity: str = ""  # for a column that is read on demand: the error to raise, if two headings match it equally

    @property
    def is_label(self) -> bool:
        return self.column is not None and self.column.kind == "label"

    def read(self, cell: Cell, marks: set[str], separator: str) -> str | float:
        """A known column's cell. A ``ValueError`` gives the cause of a refusal."""
        assert self.column
        return self.column.label(cell) if self.is_label else self.column.number(cell, self.factor, marks, separator)


def heading_id(heading: Cell) -> str:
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


def hint_if_reversed(name: str, headings: Sequence[str], header: Iterable[Cell]) -> str:
    """A hint for an entry of ``columns=`` that matched nothing, if its key is one of the file's headings."""
    if not headings or heading_id(name) not in map(heading_id, header):
        return ""
    return f"; if the mapping is reversed, put our name first: {{{headings[0]!r}: {name!r}}}"


class Layout:
    """The columns that a format knows, and the headings under which one caller's files hold them."""

    def __init__(self, columns: Sequence[Column], renamed: Renamed | None) -> None:
        self.columns = columns
        self.entries = entries(renamed)
        # ``known`` has the columns' own names in every unit, with their factors. ``mapped`` inverts ``columns=``.
        own = ((column, key, *found) for column in columns for key, found in column.headings.items())
        self.known = {key: (column, factor) for column, key, rank, factor in own if not (rank or column.on_demand)}
        self.mapped = {heading_id(heading): name for name, headings in self.entries.items() for heading in headings}

    def score(self, rows: list[Row]) -> float:
        """The highest number of known columns that any of these rows names, weighted as in ``_named``."""
        return max(map(self._header_score, rows), default=0)

    def is_complete(self, rows: list[Row]) -> bool:
        """Whether one of these rows names every column that must be there."""
        return any(not self._lacking(set(self._named(row))) for row in rows)

    def find_header(self, grid: Grid) -> Row:
        """The row that names the most columns, and failing any, the one that looks most like a header."""
        if not grid.rows:
            raise InputError(f"{grid.name}: the table is empty")
        head = grid.rows[:HEAD_ROWS]
        header = max(head, key=self._header_score)
        if not (score := self._header_score(header)):
            return likely_header(head) or header
        # If the header is merged over several rows, the lowest of them has the most specific headings.
        bottom = max((span.bottom for span in grid.merged if span.top == header[0]), default=header[0])
        lowest = [row for row in head if header[0] <= row[0] <= bottom and self._header_score(row) == score][-1]
        if UNCALCULATED in lowest[1]:
            cause = numerals.spreadsheet_fault(UNCALCULATED)
            raise InputError(f"{grid.name}, row {lowest[0]}, column {lowest[1].index(UNCALCULATED) + 1}: {cause}")
        return lowest

    def locate(self, header: Row, file: str) -> tuple[list[Place], dict[str, Place], frozenset[str]]:
        """The columns to read, known ones first; those to read on demand; and the entries that applied."""
        where, cells = f"{file}, row {header[0]}", header[1]
        mapped, unmapped, applied = self._apply_entries(cells, where)
        found, others = {}, [place for place in mapped + unmapped if place.column is None]
        for column in self.columns:
            best = _best_matches(column, mapped, unmapped, others)
            headings = " and ".join(repr(cells[place.at]) for place in best)
            ambiguity = f"columns {headings} both give {column.name}; {_CHOOSE}" if len(best) > 1 else ""
            if ambiguity and not column.on_demand:
                raise InputError(f"{where}: {ambiguity}")
            if best and column.on_demand:  # the frame has it as an extra column, to which a mapped unit is applied
                factor = (column.match(best[0].name) or (0, 1.0))[1]
                found[column.name] = Place(best[0].at, best[0].name, column, factor, ambiguity)
            elif best:
                found[column.name] = replace(best[0], name=column.name, column=column)
                others = [place for place in others if place.at != best[0].at]
        if lacking := self._lacking(set(found)):
            raise self._missing(lacking, cells, where)
        places = [place for place in found.values() if place.column and not place.column.on_demand]
        # A known column in a second unit is kept as an extra one.
        others += [
            Place(p.at, heading_key(cells[p.at]), None) for p in mapped + unmapped if p.column and p not in places
        ]
        on_demand = {name: place for name, place in found.items() if place not in places}
        return places + sorted(others, key=lambda place: place.at), on_demand, frozenset(applied)

    def _apply_entries(self, cells: list[Cell], where: str) -> tuple[list[Place], list[Place], set[str]]:
        """The columns that ``columns=`` renames, those that it leaves as they are, and the entries that applied."""
        own = [self._place(at, cell) for at, cell in enumerate(cells)]
        positions = self._mapped_positions(cells, where)
        mapped_names = {self._place(0, name).name for name in positions}

        def needed(at: int) -> bool:
            """Whether this is the only source of a required column, which an entry for another file must not take."""
            column = own[at].column
            if column is None or not column.required or column.instead or column.name in mapped_names:
                return False
            return not any(place.column == column and place.factor == 1 and place.at != at for place in own)

        positions = {name: at for name, at in positions.items() if heading_id(name) in self.known or not needed(at)}
        mapped = [self._mapped_place(at, name, cells[at], where) for name, at in positions.items()]
        applied, gone = set(positions), set(positions.values())
        # An entry of None removes the column with that heading, or else any that would be read under that name.
        for name in (name for name, headings in self.entries.items() if not headings):
            ignored = [at for at, cell in enumerate(cells) if heading_id(cell) == heading_id(name)]
            meant = [column for column in self.columns if heading_id(column.name) == heading_id(name)]
            ignored = ignored or [p.at for p in own if p.column in meant or any(c.match(p.name) for c in meant)]
            if ignored := [at for at in ignored if not needed(at)]:
                applied.add(name)
                gone.update(ignored)
        taken = {place.name for place in mapped}
        return mapped, [p for p in own if p.name and p.at not in gone and p.name not in taken], applied

    def _named(self, row: Row) -> dict[str, float]:
        """The columns that a row would name as a header. Each weighs 1, or ½ if on demand or under another heading."""
        keys = {heading_key(self.mapped.get(heading_id(cell), cell)) for cell in row[1] if isinstance(cell, str)}
        matches = ((column, column.match(key)) for column in self.columns for key in keys)
        named = sorted((0.5 if found[0] or column.on_demand else 1, column.name) for column, found in matches if found)
        mapped = {self._place(0, self.mapped[key]).name for key in map(heading_id, row[1]) if key in self.mapped}
        return {name: weight for weight, name in named} | dict.fromkeys(mapped, 1)

    def _header_score(self, row: Row) -> float:
        return sum(self._named(row).values())

    def _lacking(self, found: set[str]) -> list[Column]:
        wanted = (column for column in self.columns if column.required and not column.on_demand)
        return [c for c in wanted if not any(found >= set(names) for names in [(c.name,), *c.instead])]

    def _place(self, at: int, heading: Cell) -> Place:
        column, factor = self.known.get(heading_id(heading), (None, 1.0))
        return Place(at, column.name if column else heading_key(heading), column, factor)

    def _mapped_positions(self, cells: list[Cell], where: str) -> dict[str, int]:
        """For each entry of ``columns=``, the position of the first of its headings that the file has."""
        positions = {}
        for name, headings in self.entries.items():
            for heading in headings:
                found = [at for at, cell in enumerate(cells) if as_text(cell) == heading]
                found = found or [at for at, cell in enumerate(cells) if heading_id(cell) == heading_id(heading)]
                if len(found) > 1:
                    twins = " and ".join(repr(cells[at]) for at in found)
                    raise InputError(f"{where}: columns {twins} both give {name}; remove one")
                if found:
                    positions[name] = found[0]
                    break
        # One heading may be mapped twice, as "Distance" to a leg's length and to a sighting's distance. The name that
        # this format knows then wins.
        wanted = {at for name, at in positions.items() if heading_id(name) in self.known}
        return {name: at for name, at in positions.items() if heading_id(name) in self.known or at not in wanted}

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

    def _missing(self, lacking: list[Column], cells: list[Cell], where: str) -> MissingColumns:
        """One error that lists every missing column, with a hint for each where there is one."""
        lines = []
        for column in lacking:
            line = f"column {column.name!r} is missing"
            if column.instead:
                line += f", and so is {' or '.join(' with '.join(map(repr, names)) for names in column.instead)}"
            for name, headings in self.entries.items():
                if headings and column.match(heading_key(name)):
                    line += f"; columns= looked for it under {' or '.join(map(repr, headings))}"
                elif any(column.match(heading_key(heading)) for heading in headings):
                    line += hint_if_reversed(name, headings, cells)
            for each in (each for each in self.columns if each is column or each.name in sum(column.instead, ())):
                stem, unit = units.split(each.name)
                near = [
                    cell for cell in cells if heading_id(cell).startswith(tuple(map(heading_id, (stem, *each.also))))
                ]
                if unit and near and not any(each.match(heading_key(cell)) for cell in near):
                    line += f". If it is {near[0]!r}, the heading must end in a known unit, as in {each.name!r}"
            lines.append(line)
        named = [repr(as_text(cell)[:40]) for cell in cells if cell != ""]
        seen = ", ".join(named[:40]) + (f" and {len(named) - 40} more" if len(named) > 40 else "")
        mapping = ", ".join(f"{column.name!r}: ..." for column in lacking)
        return MissingColumns(
            f"{where}: {'; '.join(lines)}; the header has {seen}; say which with columns={{{mapping}}}"
        )


def _best_matches(column: Column, mapped: list[Place], unmapped: list[Place], others: list[Place]) -> list[Place]:
    """The file's columns that best match a declared one. More than one means that the choice is ambiguous.

    A mapped column comes first, then the column's own name, and then those of the unclaimed ``others`` that have one of
    its other headings. A heading in the declared unit is preferred to one that must be converted.
    """
    if chosen := [place for place in mapped if place.column == column]:
        return chosen
    if named := [place for place in unmapped if place.column == column]:
        return [place for place in named if place.factor == 1] or named
    matches = ((column.match(place.name), place) for place in others)
    ranked = [(m[0] + (m[1] != 1) / 2, replace(place, factor=place.factor * m[1])) for m, place in matches if m]
    least = min((rank for rank, _ in ranked), default=0)
    # Two of the other headings are ambiguous whatever their ranks, since a wrong guess would go unnoticed.
    return [place for rank, place in ranked if rank == least or (least >= 1 and not column.on_demand)]
