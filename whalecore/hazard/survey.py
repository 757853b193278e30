"""Read a double-platform survey from its three tables: blocks, effort and sightings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from whalecore import results
from whalecore.errors import InputError
from whalecore.hazard import formats, reports
from whalecore.hazard.boundaries import across_boundaries
from whalecore.hazard.legs import YEARS_APART, in_order, leg_key
from whalecore.hazard.placing import place, with_places
from whalecore.hazard.positions import with_positions
from whalecore.hazard.records import Tracks
from whalecore.hazard.reports import PLATFORMS
from whalecore.hazard.screening import screen_sightings, screen_survey
from whalecore.hazard.timetable import with_speed
from whalecore.hazard.watch import searched
from whalecore.hazard.years import over_years, row_labels
from whalecore.reader import MissingColumns, Renamed, Source, Table, find_table, read_table, refuse_unused
from whalecore.reader.columns import heading_key
from whalecore.reader.header import entries

_FORMATS: dict[str, dict[str, Any]] = {
    "blocks": {"columns": formats.BLOCKS, "key": ["block"]},
    "effort": {"columns": formats.EFFORT, "key": ["block", "leg"], "keep": formats.on_effort},
    "sightings": {"columns": formats.SIGHTINGS, "may_be_empty": True, "keep": formats.on_effort},
}


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A double-platform survey, as :func:`read_survey` or :meth:`Scenario.simulate` gives it.

    Attributes
    ----------
    blocks, effort, sightings : pandas.DataFrame
        The three tables, in the standard units. The legs are in order of block, then of year, and then of label. Treat
        the tables as read-only: to change a survey, pass edited copies to :func:`read_survey`.
    platforms : tuple of str
        The two platforms' names, in alphabetical order. The first is the paper's A, and the second its B.
    problems : tuple of str
        What is improbable in the files. Every result that rests on the survey has these problems too.
    notes : tuple of str
        The rows that were left out or moved, with counts, and the problems.
    """

    _block_table: Table
    _effort_table: Table
    _block_years: Table  # the blocks, with a row for each year in which they have effort
    _leg_block: np.ndarray  # each leg's row of those
    _searched: np.ndarray  # by leg and platform: 1, a half if one side was searched, or 0 off watch
    _tracks: Tracks
    _sightings: Table | None = None  # a simulated survey has none
    platforms: tuple[str, str] = PLATFORMS
    _size_fault: str = ""  # why a column of sizes cannot be used, which matters only once the sizes are wanted

    @property
    def blocks(self) -> pd.DataFrame:
        return self._block_table.frame

    @property
    def effort(self) -> pd.DataFrame:
        return self._effort_table.frame

    @property
    def sightings(self) -> pd.DataFrame:
        if self._sightings is not None:
            return self._sightings.frame
        tracks, owner = self._tracks, self._tracks.owner
        legs = self.effort[leg_key(self.effort)].iloc[tracks.leg[owner]].reset_index(drop=True)
        return legs.assign(
            platform=np.array(self.platforms)[tracks.platform[owner]],
            track=(owner + 1).astype(str),
            time_s=tracks.time_s,
            distance_m=tracks.distance_m,
            angle_deg=tracks.angle_deg,
            **({} if tracks.whale is None else {"whale": (tracks.whale[owner] + 1).astype(str)}),
            **({} if tracks.size is None else {"size": tracks.size[owner]}),
        )

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for table in self._files for note in table.notes)

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(problem for table in self._files for problem in table.problems)

    @property
    def _files(self) -> tuple[Table, ...]:
        return () if self._sightings is None else (self._block_table, self._effort_table, self._sightings)

    def _sizes(self) -> np.ndarray | None:
        """The size of each track's group, or None if the sightings have no sizes."""
        if self._size_fault:
            raise InputError(self._size_fault)
        return self._tracks.size

    def summary(self, *, by_year: bool = False) -> pd.DataFrame:
        """By block: ``area_km2``, ``legs``, ``length_km`` and ``sightings``, the tracks from both platforms.

        With ``by_year``, a block that was surveyed in several years has a row for each, labelled as ``LOC 1996``.
        """
        blocks, leg_block = self._block_years.frame, self._leg_block
        columns = {
            "area_km2": blocks["area_km2"].to_numpy(),
            "legs": np.bincount(leg_block),
            "length_km": np.bincount(leg_block, self.effort["length_km"]),
            "sightings": np.bincount(leg_block[self._tracks.leg], minlength=len(blocks)),
        }
        table = pd.DataFrame(columns, row_labels(blocks))
        return table if by_year else over_years(blocks, table, ["legs", "length_km", "sightings"])

    def _repr_html_(self) -> str:
        return results.as_html(self._title(), self.summary(by_year=True), self.notes)

    def __repr__(self) -> str:
        return "\n".join([self._title(), *self.notes])

    def _title(self) -> str:
        return (
            f"Survey({self.blocks['block'].nunique():,} blocks, {len(self.effort):,} legs, "
            f"{self.effort['length_km'].sum():,.0f} km, {len(self._tracks.leg):,} tracks)"
        )


def read_survey(
    folder: str | os.PathLike[str] | None = None,
    *,
    blocks: Source | None = None,
    effort: Source | None = None,
    sightings: Source | None = None,
    columns: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a survey from CSV, TSV or Excel files, or from data frames.

    :ref:`survey-files` has the whole format, with each column's substitutes and other headings.

    Parameters
    ----------
    folder : path, optional
        The folder that holds whichever of the three tables are not given by the other arguments.
    blocks : path or pandas.DataFrame, optional
        ``block``, ``area_km2`` and, optionally, ``region`` and ``year``.
    effort : path or pandas.DataFrame, optional
        ``block``, ``leg``, ``length_km``, ``speed_kn`` and, optionally, ``year``, ``transect``, ``sides``, ``watch_a``,
        ``watch_b`` and any covariates.
    sightings : path or pandas.DataFrame, optional
        One row for each reported surfacing: ``block``, ``leg``, ``platform``, ``track``, ``time_s`` from the leg's
        start, ``distance_m``, ``angle_deg`` and, optionally, ``year``, ``size``, ``on_effort`` and ``whale``.
    columns : mapping, optional
        From these names to the files' own headings, for all three files: ``{"length_nmi": "Miles"}``. A name that
        maps to None is ignored in the files.
    encoding : str, optional
        That of text files in a rare code page, such as ``"cp1251"``.

    Raises
    ------
    InputError
        If a table cannot be used. The message names the file, row, column and cause.

    Examples
    --------
    >>> from whalecore import hazard
    >>> import pandas as pd
    >>> blocks = pd.DataFrame({"block": ["North"], "area_km2": 5000})
    >>> effort = pd.DataFrame({"block": ["North"], "leg": 1, "length_nmi": 100, "speed_kn": 10})
    >>> seen = {"platform": ["A", "B"], "track": [1, 2], "time_s": 60, "distance_m": [520, 480], "angle_deg": 20}
    >>> hazard.read_survey(blocks=blocks, effort=effort, sightings=pd.DataFrame(seen).assign(block="North", leg=1))
    Survey(1 blocks, 1 legs, 185 km, 2 tracks)
    """
    if folder is not None and not isinstance(folder, str | os.PathLike):
        raise InputError("folder must be a path; pass data frames as blocks=, effort= and sightings=")

    tables, missing = [], []
    for (stem, form), given in zip(_FORMATS.items(), (blocks, effort, sightings), strict=True):
        if given is None and folder is None:
            raise InputError(f"give a folder that holds the {stem}, or {stem}=")
        source = Path(str(find_table(str(folder), stem))) if given is None else given
        try:  # whether a row repeats another depends on its year, which is not yet known
            tables.append(
                read_table(source, name=stem, unique=False, renamed=_for(stem, columns), encoding=encoding, **form)
            )
        except MissingColumns as error:
            missing.append(str(error))
    if missing:
        raise MissingColumns("\n".join(missing))
    refuse_unused(columns, *tables)
    return _assemble(*tables)


def _for(stem: str, columns: Renamed | None) -> Renamed:
    """The entries of ``columns=`` less those meant for another file, which may have a heading in common with this."""

    def foreign(name: str) -> bool:
        ranks = {
            other == "sightings": match[0]
            for other, form in _FORMATS.items()
            for column in form["columns"]
            if (match := column.match(heading_key(name))) and (not match[0] or column.on_demand)
        }
        return bool(ranks) and (stem == "sightings") not in ranks and heading_key(name) not in ("region", "size")

    return {name: found or None for name, found in entries(columns).items() if not found or not foreign(name)}


def _assemble(blocks: Table, effort: Table, table: Table) -> Survey:
    """The survey, from sightings in any of their forms."""
    blocks.refuse_duplicates(["year", "block"], YEARS_APART)
    table, platforms = reports.with_platforms(table)
    effort = effort.leave_out(~searched(effort, platforms).any(axis=1), None, "a leg with nobody on watch")
    effort, block_years, leg_block = in_order(with_speed(effort), blocks)
    effort.key("transect")
    placed, shares = place(table, effort), searched(effort, platforms)

    def leg_headings() -> np.ndarray | None:
        found = effort.demand("heading_deg")
        return None if found is None else found[1][placed.leg]

    table = with_positions(table, leg_headings)
    joined, moved = across_boundaries(table, effort, placed, platforms)
    table, leg = with_places(table, effort, joined), joined.leg
    if moved:
        what = f"{moved:,} tracks are put on the leg before their own, where the other platform first saw the whale"
        table.note(None, None, what, quietly=True)
    cause = f"this platform was off watch on this leg (A is {platforms[0]!r}); correct that, or mark the row off effort"
    table.refuse(shares[leg, table.frame["platform"].eq(platforms[1]).to_numpy(int)] == 0, "platform", cause)

    size, size_fault = reports.sizes(table, leg)
    pasted, rounded = reports.repeats(table, leg)
    if rounded.any():
        what = (
            f"repeats a report, but is kept as another surfacing since the times are coarse ({rounded.sum():,} in all)"
        )
        table.note(int(rounded.argmax()), None, what, quietly=True)
    table, leg = table.leave_out(pasted, None, "a repeat of an earlier report"), leg[~pasted]
    tracks = reports.gather(table, leg, platforms, None if size is None else size[~pasted])
    screen_sightings(table, reports.track_numbers(table, leg))
    screen_survey(table, effort, tracks, platforms, shares)
    return Survey(blocks, effort, block_years, leg_block, shares, tracks, table, platforms, size_fault)
