"""A survey that has been read, and what the models ask of its tables."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from whalecore import results
from whalecore.errors import InputError
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.survey.legs import leg_key
from whalecore.hazard.survey.tracks import Tracks
from whalecore.hazard.survey.years import over_years, row_labels
from whalecore.reader import Table, numerals
from whalecore.reader.columns import heading_key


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
    _block_years: Table
    _sightings: Table | None  # a simulated survey has none
    _size_fault: str  # why a column of sizes cannot be used, which matters only once the sizes are wanted
    platforms: tuple[str, str]
    leg_block: np.ndarray  # each leg's row of block_years
    searched: np.ndarray  # by leg and platform: 1, a half if one side was searched, or 0 off watch
    tracks: Tracks

    @property
    def block_years(self) -> pd.DataFrame:  # the blocks, with a row for each year in which they have effort
        return self._block_years.frame

    @property
    def speed_m_s(self) -> np.ndarray:
        return self.effort["speed_kn"].to_numpy(float) * KNOT_M_S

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
        tracks, owner = self.tracks, self.tracks.owner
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

    def summary(self, *, by_year: bool = False) -> pd.DataFrame:
        """By block: ``area_km2``, ``legs``, ``length_km`` and ``sightings``, the tracks from both platforms.

        With ``by_year``, a block that was surveyed in several years has a row for each, labelled as ``LOC 1996``.
        """
        blocks, leg_block = self.block_years, self.leg_block
        columns = {
            "area_km2": blocks["area_km2"].to_numpy(),
            "legs": np.bincount(leg_block),
            "length_km": np.bincount(leg_block, self.effort["length_km"]),
            "sightings": np.bincount(leg_block[self.tracks.leg], minlength=len(blocks)),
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
            f"{self.effort['length_km'].sum():,.0f} km, {len(self.tracks.leg):,} tracks)"
        )


def with_tracks(survey: Survey, tracks: Tracks) -> Survey:
    """The survey's blocks and effort with simulated sightings."""
    return replace(survey, tracks=tracks, _sightings=None, _size_fault="")


def group_sizes(survey: Survey) -> np.ndarray | None:
    """The size of each track's group, or None if the sightings have no sizes."""
    if survey._size_fault:
        raise InputError(survey._size_fault)
    return survey.tracks.size


def transect_labels(survey: Survey) -> pd.Series | None:
    """Each leg's transect, if the effort names them."""
    table = survey._effort_table
    if (key := table.key("transect")) is None:
        return None
    table.refuse(table.covariate(key).map(numerals.is_missing), key, "the value is missing")
    return table.frame[key]


def covariates(survey: Survey, names: Sequence[str]) -> pd.DataFrame:
    """The named covariates: a row for each leg on platform A, then for each on platform B."""
    effort, blocks = survey._effort_table, survey._block_years
    legs = len(effort.frame)
    columns = {}
    for name in names:
        by_platform = [f"{name}_{heading_key(side)}" for side in survey.platforms]
        if name == "platform":
            _refuse_own_platform(survey)
            pair = [pd.Series([side] * legs) for side in survey.platforms]
        elif name in effort.frame:
            pair = [effort.covariate(name)] * 2
        elif effort.frame.columns.isin(by_platform).any():
            # A platform needs no value while off watch, so it gets that of another leg, which affects no result.
            rows = np.where(survey.searched > 0, np.arange(legs)[:, None], survey.searched.argmax(axis=0))
            pair = [
                effort.take(own.tolist()).covariate(column) for column, own in zip(by_platform, rows.T, strict=True)
            ]
        elif name in blocks.frame:
            pair = [blocks.covariate(name).iloc[survey.leg_block]] * 2
        elif f"{name}_a" in effort.frame:
            cause = f"name it after its platform, so that the pair is {by_platform[0]!r} and {by_platform[1]!r}"
            raise effort.error(None, f"{name}_a", cause)
        else:
            raise effort.error(None, None, f"there is no column {name!r}; it has {', '.join(effort.frame.columns)}")
        if all(map(pd.api.types.is_numeric_dtype, pair)):
            columns[name] = pd.concat(pair, ignore_index=True)
        else:
            labels = pd.concat([s.map("{:g}".format) if s.dtype.kind == "f" else s for s in pair], ignore_index=True)
            # Labels that differ only in letter case take the first spelling.
            columns[name] = labels.groupby(labels.str.casefold()).transform("first")
    return pd.DataFrame(columns, index=range(2 * legs))


def unused_headings(survey: Survey, names: Collection[str]) -> tuple[str, ...]:
    """The headings in a survey's files that neither its reading nor these covariates needed."""
    used = {*names, *(f"{name}_{heading_key(side)}" for name in names for side in survey.platforms)}
    return tuple(dict.fromkeys(heading for table in survey._files for heading in table.unused(used)))


def _refuse_own_platform(survey: Survey) -> None:
    """Refuse ``platform`` in a formula as ambiguous if the effort or the blocks have a varying column of that name."""
    for table in (survey._effort_table, survey._block_table):
        if "platform" in table.frame and table.frame["platform"].nunique() > 1:
            first, second = survey.platforms
            renaming = f"read_survey(..., columns={{'vessel': {table.headings['platform']!r}}})"
            cause = f"in a formula, platform means the observers' platform, {first!r} or {second!r}, not this column"
            raise table.error(None, "platform", f"{cause}; give the column another name, as in {renaming}")
