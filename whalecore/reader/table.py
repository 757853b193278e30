"""A table that has been read, with methods that report what was mended, what is improbable and what is refused."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from whalecore.errors import InputError, warn
from whalecore.reader import numerals
from whalecore.reader.cells import as_text, read_each
from whalecore.reader.header import Place

# The p-values below which a finding is a problem, and an error. A file meets about ten tests, so fewer than 1% of
# sound files fail any.
IMPROBABLE, IMPOSSIBLE = 1e-3, 1e-6


@dataclass(frozen=True)
class Table:
    """A clean data frame, with what is needed to point at a cell of the original.

    Tables that are made from one another share their ``notes``, ``problems`` and ``used``, which grow as it is read.
    """

    frame: pd.DataFrame
    name: str
    row_numbers: list[int]
    headings: dict[str, str] = field(default_factory=dict)  # the file's own, for each column of the frame
    faults: dict[str, tuple[int | None, str]] = field(default_factory=dict)  # raised if the column is used
    header: tuple[str, ...] = ()  # every heading of the file
    applied: frozenset[str] = frozenset()  # the entries of ``columns=`` that found their heading
    on_demand: dict[str, Place] = field(default_factory=dict)  # where the file has such columns, by declared name
    used: set[str] = field(default_factory=set)  # the frame's columns that have been needed so far
    notes: list[str] = field(default_factory=list)  # what was mended, and then each problem as well
    problems: list[str] = field(default_factory=list)

    def error(self, position: int | None, column: str | None, cause: str) -> InputError:
        """An error that names the file, and the row number and heading as they appear in it."""
        place = [self.name]
        if position is not None:
            place.append(f"row {self.row_numbers[position]}")
        if column is not None:
            place.append(f"column {self.headings.get(column, column)!r}")
        return InputError(f"{', '.join(place)}: {cause}")

    def refuse(self, faulty: Any, column: str | None, cause: str | Callable[[int], str]) -> None:
        """Raise an error at the first faulty row, if there is one. ``cause`` may be a function of its position."""
        if (rows := np.flatnonzero(faulty)).size:
            raise self.error(int(rows[0]), column, cause if isinstance(cause, str) else cause(int(rows[0])))

    def note(self, position: int | None, column: str | None, what: str, *, quietly: bool = False) -> None:
        """Say what was mended, in the notes and in a warning."""
        self.notes.append(str(self.error(position, column, what)))
        if not quietly:
            warn(self.notes[-1])

    def doubt(self, position: int | None, column: str | None, cause: str) -> None:
        """Record something improbable. It becomes a problem of every result that rests on this table."""
        self.note(position, column, cause)
        self.problems.append(self.notes[-1])

    def judge(self, chance: float, position: int | None, column: str | None, cause: str) -> None:
        """Raise an error, record a problem or do nothing, according to a finding's p-value, ``chance``."""
        if chance < IMPOSSIBLE:
            raise self.error(position, column, cause)
        if chance < IMPROBABLE:
            self.doubt(position, column, cause)

    def leave_out(self, rows: Any, column: str | None, why: str) -> "Table":
        """The table without the rows of a boolean mask, with a note that counts them."""
        if not (rows := np.asarray(rows, bool)).any():
            return self
        self.note(int(rows.argmax()), column, f"left out as {why} ({rows.sum():,} in all)")
        return self.take(np.flatnonzero(~rows).tolist())

    def take(self, positions: Sequence[int]) -> "Table":
        """The rows at these positions, with their original row numbers. Faults in the other rows are dropped."""
        place = {None: None} | {old: new for new, old in reversed(list(enumerate(positions)))}
        faults = {name: (place[at], cause) for name, (at, cause) in self.faults.items() if at in place}
        frame, numbers = self.frame.iloc[positions].reset_index(drop=True), [self.row_numbers[at] for at in positions]
        return replace(self, frame=frame, row_numbers=numbers, faults=faults)

    def derive(self, **columns: tuple[str, np.ndarray]) -> "Table":
        """The table with new columns, each given as ``(source, values)``. Errors in one name its source's heading."""
        self.used.update(columns)
        frame = self.frame.assign(**{name: values for name, (_, values) in columns.items()})
        sources = {name: self.headings.get(source, source) for name, (source, _) in columns.items()}
        return replace(self, frame=frame, headings=self.headings | sources)

    def key(self, name: str) -> str | None:
        """The frame's name for a column that is read on demand, or None if the file lacks it. Marks it as used."""
        if name not in self.on_demand:
            return None
        if (place := self.on_demand[name]).ambiguity:
            raise self.error(None, None, place.ambiguity)
        self.used.add(place.name)
        return place.name

    def demand(self, name: str) -> tuple[str, np.ndarray] | None:
        """The frame's name for a numeric column that is read on demand, and its values. Its faults are raised now."""
        if (key := self.key(name)) is None:
            return None
        cells, place = self.frame[key], self.on_demand[name]
        if key in self.faults and cells.dtype.kind == "f":
            raise self.error(self.faults[key][0], key, self.faults[key][1])
        cells, marks = cells.astype(object).where(cells.notna(), ""), numerals.marks_in(cells.dropna())
        return key, self.read_cells(key, cells, lambda cell: place.read(cell, marks, "")).to_numpy(float)

    def read_cells(self, column: str, cells: pd.Series, read: Callable[[Any], Any]) -> pd.Series:
        """Apply ``read`` to some of a column's cells, indexed by position, and refuse the first that it cannot read."""
        values, causes = read_each(cells, read)
        for position, cause in zip(cells.index, causes, strict=True):
            if cause:
                raise self.error(position, column, cause)
        return pd.Series(values, cells.index, dtype=object)

    def covariate(self, column: str) -> pd.Series:
        """An extra column that a formula uses. Any fault that was stored for it is raised now."""
        if column not in self.frame:
            raise self.error(None, None, f"there is no column {column!r}; it has {', '.join(self.frame.columns)}")
        if column in self.faults:
            raise self.error(self.faults[column][0], column, self.faults[column][1])
        self.refuse(self.frame[column].isna() | self.frame[column].eq(""), column, "the value is missing")
        return self.frame[column]

    def unused(self, covariates: Collection[str] = ()) -> tuple[str, ...]:
        """The headings of the columns that were not needed in reading, and are not among these covariates."""
        return tuple(self.headings[name] for name in self.frame if name not in self.used and name not in covariates)

    def refuse_duplicates(self, key: list[str], advice: str = "") -> None:
        """Refuse a row that agrees with an earlier one in those of these columns that the table has."""
        rows = self.frame.filter(key)

        def cause(at: int) -> str:
            first = self.row_numbers[int(rows.iloc[: at + 1].duplicated(keep="last").argmax())]
            given = ((name, as_text(v) if isinstance(v, float) else v) for name, v in rows.iloc[at].dropna().items())
            values = ", ".join(f"{name} {value}" for name, value in given if value != "")
            return f"repeats row {first} ({values}); was it pasted twice? {advice}".strip()

        if rows.shape[1]:
            self.refuse(rows.duplicated(), rows.columns[-1], cause)
