"""Read a double-platform survey from its three tables: blocks, effort and sightings."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from whalecore import results
from whalecore.errors import InputError
from whalecore.hazard import reports
from whalecore.hazard.boundaries import across_boundaries
from whalecore.hazard.legs import YEARS_APART, in_order, leg_key
from whalecore.hazard.placing import place, with_places
from whalecore.hazard.positions import POSITION, headings, with_positions
from whalecore.hazard.records import Tracks
from whalecore.hazard.reports import PLATFORMS
from whalecore.hazard.screening import Finding, finding, screen_sightings, screen_survey
from whalecore.hazard.timetable import SPEEDS_KN, with_speed
from whalecore.hazard.years import YEAR, over_years, row_labels
from whalecore.reader import Column, Renamed, Source, Table, find_table, read_table, refuse_unused, units
from whalecore.reader.columns import heading_key
from whalecore.reader.header import entries
from whalecore.reader.notices import warn
from whalecore.reader.table import refuse_duplicates

_BLOCKS = (
    Column("block", "label"),
    Column("area_km2", above=0, at_most=4e8),
    Column("region", "label", required=False, blank=True),
    YEAR,
)
_EFFORT = (
    Column("block", "label"),
    Column("leg", "label"),
    Column("length_km", above=0, at_most=40_000),
    Column("speed_kn", required=False, at_least=SPEEDS_KN[0], at_most=SPEEDS_KN[1]),
)
_SIGHTINGS = (
    Column("block", "label", required=False),
    Column("leg", "label", required=False),
    Column("platform", "label", blank=True),  # so that NA is no name; with_platforms refuses an empty one
    Column("track", "label"),
    Column("time_s", required=False, at_least=0),
    *POSITION,
    Column("whale", "label", required=False, blank=True),
)
# The names in ``columns=``, less their units, that are meant for the sightings alone or for the other two files alone.
_OF_SIGHTINGS = {
    "platform",
    "track",
    "whale",
    "time",
    "datetime",
    "distance",
    "angle",
    "bearing",
    "perpendicular",
    "forward",
}
_OF_THE_REST = {"area", "length", "speed", "start", "end"}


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
    notes : tuple of str
        The reports that were left out or moved, with counts, and whatever in the files looks wrong. Those that
        put the estimate in doubt were also given as warnings.
    """

    _block_table: Table
    _effort_table: Table
    _block_years: Table  # the blocks, with a row for each year in which they have effort
    _leg_block: np.ndarray  # each leg's row of those
    _tracks: Tracks
    _sightings: pd.DataFrame | None = field(default=None)
    platforms: tuple[str, str] = PLATFORMS
    _size_fault: str = ""  # why a column of sizes cannot be used, which matters only once the sizes are wanted
    _notes: tuple[str, ...] = ()

    @property
    def blocks(self) -> pd.DataFrame:
        return self._block_table.frame

    @property
    def effort(self) -> pd.DataFrame:
        return self._effort_table.frame

    @property
    def sightings(self) -> pd.DataFrame:
        if self._sightings is not None:
            return self._sightings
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
        return () if self._sightings is None else self._notes  # a simulated survey was never read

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
) -> Survey:
    """Read a survey from CSV, TSV or Excel files, or from data frames.

    A unit is part of a column's name, and other usual units are converted (``length_nmi``, ``distance_km``).
    A leg's label need be unique only within its block and year, and a track's or a whale's only within its leg, so give
    all of a whale's reports, from both platforms, the leg on which it was first seen. Tracks on different legs are
    never matched. Angles may be signed or run from 0 to 360 degrees. Reports from behind the beam are left out, as the
    model covers only the sector ahead, and the survey's ``notes`` count them. :ref:`survey-files` has the whole format.

    Parameters
    ----------
    folder : path, optional
        The folder that holds whichever of the three tables are not given by the other arguments.
    blocks : path or pandas.DataFrame, optional
        ``block``, ``area_km2`` and, optionally, ``region`` and ``year``. A block may be surveyed in several years: give
        the effort and the sightings a ``year`` or dates, and list the block once, or once for each year.
    effort : path or pandas.DataFrame, optional
        ``block``, ``leg``, ``length_km``, ``speed_kn`` and any covariates. A pair such as ``team_a`` and ``team_b``,
        named after the platforms, makes a covariate ``team`` that differs by platform. Clock times need each leg's
        ``start``, and with its ``end`` the speed may be left out.
    sightings : path or pandas.DataFrame, optional
        One row for each reported surfacing: ``block``, ``leg``, ``platform`` (any two names), ``track``, ``time_s``
        from the leg's start, ``distance_m``, ``angle_deg`` and, optionally, the ``size`` of the group and, if the
        tracks are already matched, ``whale``. A distance or an angle may be empty. A row that was entered twice is
        left out, with a warning. A ``date`` and a clock ``time`` may stand for ``time_s``, ``block`` and ``leg``;
        ``bearing_deg`` with the ship's ``heading_deg`` for the angle; and ``perpendicular_m`` with ``forward_m`` for
        the distance and the angle.
    columns : mapping, optional
        From these names to the files' own headings, for all three files: ``{"length_nmi": "Miles"}``. A name that
        maps to None is ignored in the files.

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

    def source(given: Source | None, stem: str) -> Source:
        if given is None and folder is None:
            raise InputError(f"give a folder that holds the {stem}, or {stem}=")
        return Path(str(find_table(str(folder), stem))) if given is None else given

    of_effort, of_sightings = _without(columns, _OF_SIGHTINGS), _without(columns, _OF_THE_REST)
    read = partial(read_table, unique=False, renamed=of_effort)  # whether a row repeats another depends on its year
    block_table = read(source(blocks, "blocks"), _BLOCKS, name="blocks", key=["block"])
    refuse_duplicates(block_table, list(block_table.frame.filter(["year", "block"])), YEARS_APART)
    legs = read(source(effort, "effort"), _EFFORT, name="effort", key=["block", "leg"])
    table = read_table(
        source(sightings, "sightings"), _SIGHTINGS, name="sightings", may_be_empty=True, renamed=of_sightings
    )
    refuse_unused(columns, block_table, legs, table)
    return _assemble(block_table, with_speed(legs), table)


def _without(columns: Renamed | None, stems: set[str]) -> Renamed:
    """The entries of ``columns=`` less those meant for another file, which may have a heading in common with this."""

    def foreign(name: str) -> bool:
        stem = units.split(heading_key(name))[0]
        return re.sub(r"_(date|time|datetime)$", "", stem) in stems

    return {name: found or None for name, found in entries(columns).items() if not found or not foreign(name)}


def _assemble(blocks: Table, effort: Table, table: Table) -> Survey:
    """The survey, from sightings in any of their forms."""
    effort, block_years, leg_block = in_order(effort, blocks)
    table, platforms = reports.with_platforms(table)
    placed = place(table, effort)

    def leg_headings() -> np.ndarray | None:
        found = headings(effort)
        return None if found is None else found[1][placed.leg]

    table = with_positions(table, leg_headings)
    joined, moved = across_boundaries(table, effort, placed, platforms)
    table, leg = with_places(table, effort, joined), joined.leg
    findings = []
    if moved:
        cause = f"{moved:,} tracks are put on the leg before their own, where the other platform first saw the whale"
        findings.append(finding(table, None, None, cause, suspect=False))

    size, size_fault = reports.sizes(table, leg)
    pasted, rounded = reports.repeats(table, leg)
    findings += _on_repeats(table, pasted, rounded)
    table, leg = reports.without(table, pasted), leg[~pasted]
    tracks = reports.gather(table, leg, platforms, None if size is None else size[~pasted])
    findings += screen_sightings(table, reports.track_numbers(table, leg))
    findings += screen_survey(table, effort, tracks, platforms)
    for text, suspect in findings:
        if suspect:
            warn(text)
    notes = tuple(text for text, _ in findings)
    return Survey(blocks, effort, block_years, leg_block, tracks, table.frame, platforms, size_fault, notes)


def _on_repeats(table: Table, pasted: np.ndarray, rounded: np.ndarray) -> Iterator[Finding]:
    if pasted.any():
        cause = f"repeats an earlier report, so it is left out, as is every such row ({pasted.sum():,} in all)"
        yield finding(table, int(pasted.argmax()), None, cause)
    if rounded.any():
        cause = (
            "repeats a report, but the times are so coarse that it is kept as another surfacing, as is every such row"
        )
        yield finding(table, int(rounded.argmax()), None, f"{cause} ({rounded.sum():,} in all)", suspect=False)
