"""Read a double-platform survey from its three tables: blocks, effort and sightings."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from whalecore import results
from whalecore.errors import InputError
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.records import Tracks
from whalecore.reader import Column, Source, Table, find_table, read_table

PLATFORMS = ("A", "B")
HORIZON_M = 50_000
_BLOCK, _LEG = Column("block", "label"), Column("leg", "label")
_BLOCKS = (
    _BLOCK,
    Column("area_km2", above=0, at_most=4e8),
    Column("region", "label", required=False, blank=True),
    Column("year", "year", required=False, blank=True),
)
_EFFORT = (_BLOCK, _LEG, Column("length_km", above=0, at_most=40_000), Column("speed_kn", at_least=0.5, at_most=300))
POSITION = (
    Column("distance_m", blank=True, at_least=0, at_most=HORIZON_M),
    Column("angle_deg", blank=True, at_least=-360, at_most=360),
)
_SIGHTINGS = (
    _BLOCK,
    _LEG,
    Column("platform", "label", choices=PLATFORMS),
    Column("track", "label"),
    Column("time_s", at_least=0),
    *POSITION,
    Column("whale", "label", required=False, blank=True),
    Column("size", required=False, at_least=1),
)
_GRACE_S = 1800.0  # how long a track may outlast twice its leg's duration before the time must be a slip


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A double-platform survey, as :func:`read_survey` or :meth:`Scenario.simulate` gives it.

    Attributes
    ----------
    blocks, effort, sightings : pandas.DataFrame
        The three tables, in the standard units. The legs are in order of block, and then of label. Treat the tables
        as read-only: to change a survey, pass edited copies to :func:`read_survey`.
    platforms : tuple of str
        The two platforms' names, in alphabetical order. The first is the paper's A, and the second its B.
    """

    _block_table: Table
    _effort_table: Table
    _tracks: Tracks
    _sightings: pd.DataFrame | None = field(default=None)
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
            return self._sightings
        tracks, owner = self._tracks, self._tracks.owner
        legs = self.effort[["block", "leg"]].iloc[tracks.leg[owner]].reset_index(drop=True)
        return legs.assign(
            platform=np.array(self.platforms)[tracks.platform[owner]],
            track=(owner + 1).astype(str),
            time_s=tracks.time_s,
            distance_m=tracks.distance_m,
            angle_deg=tracks.angle_deg,
            **({} if tracks.whale is None else {"whale": (tracks.whale[owner] + 1).astype(str)}),
            **({} if tracks.size is None else {"size": tracks.size[owner]}),
        )

    def _sizes(self) -> np.ndarray | None:
        """The size of each track's group, or None if the sightings have no sizes."""
        if self._size_fault:
            raise InputError(self._size_fault)
        return self._tracks.size

    def summary(self) -> pd.DataFrame:
        """By block: ``area_km2``, ``legs``, ``length_km`` and ``sightings``, the tracks from both platforms."""
        names = pd.Index(self.blocks["block"])
        leg_block = names.get_indexer(self.effort["block"])
        columns = {
            "area_km2": self.blocks["area_km2"].to_numpy(),
            "legs": np.bincount(leg_block),
            "length_km": np.bincount(leg_block, self.effort["length_km"]),
            "sightings": np.bincount(leg_block[self._tracks.leg], minlength=len(names)),
        }
        return pd.DataFrame(columns, names)

    def _repr_html_(self) -> str:
        return results.as_html(repr(self), self.summary())

    def __repr__(self) -> str:
        return (
            f"Survey({len(self.blocks):,} blocks, {len(self.effort):,} legs, {self.effort['length_km'].sum():,.0f} km, "
            f"{len(self._tracks.leg):,} tracks)"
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
    A leg's label need be unique only within its block, and a track's or a whale's only within its leg, so give all of
    a whale's reports, from both platforms, the leg on which it was first seen. Tracks on different legs are never
    matched. Angles may be signed or run from 0 to 360 degrees. Reports from behind the beam are left out, as the model
    covers only the sector ahead.

    Parameters
    ----------
    folder : path, optional
        The folder that holds whichever of the three tables are not given by the other arguments.
    blocks : path or pandas.DataFrame, optional
        ``block``, ``area_km2`` and, optionally, ``region`` and ``year``.
    effort : path or pandas.DataFrame, optional
        ``block``, ``leg``, ``length_km``, ``speed_kn`` and any covariates. A pair such as ``team_a`` and ``team_b``
        makes a covariate ``team`` that differs by platform.
    sightings : path or pandas.DataFrame, optional
        One row for each reported surfacing: ``block``, ``leg``, ``platform`` (A or B), ``track``, ``time_s`` from the
        leg's start, ``distance_m``, ``angle_deg`` and, if the tracks are already matched, ``whale``. A distance or
        an angle may be empty. A row that repeats another is left out, with a warning.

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

    block_table = read_table(source(blocks, "blocks"), _BLOCKS, name="blocks", key=["block"])
    effort_table = _in_order(
        read_table(source(effort, "effort"), _EFFORT, name="effort", key=["block", "leg"]), block_table
    )
    table = _once(read_table(source(sightings, "sightings"), _SIGHTINGS, name="sightings", may_be_empty=True))
    return Survey(block_table, effort_table, _tracks(table, effort_table), table.frame)


def signed_angle(angle_deg: np.ndarray) -> np.ndarray:
    """Bearings from the bow, brought into the range from -180 to 180 degrees."""
    turned = np.where(np.abs(angle_deg) > 180, angle_deg - np.copysign(360, angle_deg), angle_deg)
    # A right angle in radians, rounded, must not fall behind the beam.
    return np.where(np.abs(np.abs(turned) - 90) < 0.05, np.clip(turned, -90, 90), turned)


def _rows(known: pd.DataFrame, wanted: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """The known row that each wanted row's labels name, or -1. Case is ignored, and 7.0 is 7 unless both are known."""
    exact = [frame[columns].astype(str).apply(lambda labels: labels.str.casefold()) for frame in (known, wanted)]
    loose = [frame.replace(r"^(\d+)[.,]0+$", r"\1", regex=True) for frame in exact]
    keys, asked = map(pd.MultiIndex.from_frame, exact if loose[0].duplicated().any() else loose)
    return keys.get_indexer(asked)


def _natural(label: str) -> list[tuple[int, str]]:
    """A key that puts leg 2 before leg 10."""
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", label)
    ]


def _in_order(effort: Table, blocks: Table) -> Table:
    """The effort, checked against the blocks and sorted, so that the order of its rows changes nothing."""
    block = _rows(blocks.frame, effort.frame, ["block"])
    if (unknown := np.flatnonzero(block < 0)).size:
        label = effort.frame["block"].iloc[unknown[0]]
        raise effort.error(int(unknown[0]), "block", f"{label!r} is not a block in {blocks.name}")
    if (idle := np.setdiff1d(np.arange(len(blocks.frame)), block)).size:
        cause = f"{blocks.frame['block'].iloc[idle[0]]!r} has no effort in {effort.name}, so it can have no estimate"
        raise blocks.error(int(idle[0]), "block", cause)
    if (twice := np.flatnonzero(effort.frame.assign(block=block).duplicated(["block", "leg"]))).size:
        raise effort.error(int(twice[0]), "leg", "repeats an earlier leg of this block; was it pasted twice?")
    keys = list(zip(block, map(_natural, effort.frame["leg"].str.casefold()), effort.frame["leg"], strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    frame = effort.frame.assign(block=blocks.frame["block"].to_numpy()[block]).iloc[order].reset_index(drop=True)
    doubts = {name: (None if at is None else order.index(at), cause) for name, (at, cause) in effort.doubts.items()}
    return replace(effort, frame=frame, row_numbers=[effort.row_numbers[at] for at in order], doubts=doubts)


def _once(sightings: Table) -> Table:
    """The reports without repeats. A repeat adds nothing, whether it was pasted twice or is the work of rounding."""
    reports = sightings.frame.filter([column.name for column in _SIGHTINGS])
    repeated = reports.duplicated()
    if not repeated.any():
        return sightings
    cause = f"repeats an earlier report, so it is left out, as is every such row ({repeated.sum():,} in all)"
    warnings.warn(str(sightings.error(int(repeated.argmax()), None, cause)), stacklevel=3)
    rows = np.array(sightings.row_numbers)[~repeated].tolist()
    return replace(sightings, frame=sightings.frame[~repeated].reset_index(drop=True), row_numbers=rows, doubts={})


def _tracks(table: Table, effort: Table) -> Tracks:
    frame = table.frame
    leg = _rows(effort.frame, frame, ["block", "leg"])
    if (lost := np.flatnonzero(leg < 0)).size:
        row = frame.iloc[lost[0]]
        if row["block"].casefold() not in set(effort.frame["block"].str.casefold()):
            raise table.error(int(lost[0]), "block", f"block {row['block']!r} has no effort in {effort.name}")
        cause = f"leg {row['leg']!r} of block {row['block']!r} has no effort in {effort.name}"
        raise table.error(int(lost[0]), "leg", cause)
    time = frame["time_s"].to_numpy(float)
    duration = (1000 * effort.frame["length_km"] / (effort.frame["speed_kn"] * KNOT_M_S)).to_numpy()[leg]
    if (late := np.flatnonzero(time > 2 * duration + _GRACE_S)).size:
        cause = f"is {time[late[0]]:,.0f} s, but the leg lasts {duration[late[0]]:,.0f} s; times run from its start"
        raise table.error(int(late[0]), "time_s", cause)

    platform = frame["platform"].eq("B").to_numpy(np.int64)
    track = pd.DataFrame({"leg": leg, "side": platform, "label": frame["track"]}).groupby(["leg", "side", "label"])
    number = track.ngroup().to_numpy(np.int64)
    whale = _whales(table, leg, platform, number) if "whale" in frame and frame["whale"].ne("").any() else None
    angle = signed_angle(frame["angle_deg"].to_numpy(float))
    distance = frame["distance_m"].to_numpy(float)
    rows = np.lexsort((angle, -distance, time, number))  # of two reports at one rounded time, the further came first
    rows = rows[~(np.abs(angle[rows]) > 90)]
    start = np.flatnonzero(np.diff(number[rows], prepend=-1))
    first = rows[start]
    return Tracks(
        *(time[rows], distance[rows], angle[rows], np.append(start, len(rows))),
        *(leg[first].astype(np.int64), platform[first], None if whale is None else whale[first]),
        frame["size"].to_numpy(float)[first] if "size" in frame else None,
    )


def _whales(table: Table, leg: np.ndarray, platform: np.ndarray, track: np.ndarray) -> np.ndarray:
    """A number for each report's whale. One row of a track may label it all, and a track with no label stands alone."""
    given = table.frame["whale"].where(table.frame["whale"].ne(""))
    label = given.groupby(track).transform("first")
    if (mixed := np.flatnonzero(given.notna() & given.ne(label))).size:
        cause = f"this track is whale {label.iloc[mixed[0]]!r} in an earlier row, and a track is one whale"
        raise table.error(int(mixed[0]), "whale", cause)
    code = pd.factorize(label, sort=True)[0]
    whale = np.unique(leg * 2 * (len(leg) + 1) + np.where(code < 0, len(leg) + track, code), return_inverse=True)[1]
    if (twice := np.flatnonzero(pd.Series(track).groupby(2 * whale + platform).transform("first") != track)).size:
        cause = f"{label.iloc[twice[0]]!r} is on two tracks from one platform; give them one track label"
        raise table.error(int(twice[0]), "whale", cause)
    return whale.astype(np.int64)
