"""Gather a survey's reports into tracks, each with its platform, its whale and the size of its group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore import checks
from whalecore.errors import InputError
from whalecore.hazard.survey.positions import signed_angle
from whalecore.hazard.survey.rounding import clock_step_s
from whalecore.hazard.survey.tracks import PLATFORMS, Tracks, run_bounds
from whalecore.reader import Table, numerals

_COARSE_CLOCK_S = 5.0  # a whale cannot surface twice within a shorter clock step
_REPEATS_PER_S = 0.01  # the largest share of reports that can be such second surfacings, per second of clock step
_NOT_A_SIZE = "if the column is not the size of a group, pass columns={'size': None}"


def with_platforms(table: Table) -> tuple[Table, tuple[str, str]]:
    """The sightings and their two platforms' names."""
    labels = table.frame["platform"].replace({name.lower(): name for name in PLATFORMS})
    table, counts = replace(table, frame=table.frame.assign(platform=labels)), labels.value_counts()
    if set(counts.index) <= set(PLATFORMS):
        return table, PLATFORMS
    if len(counts) == 1:
        cause = f"every report is from {counts.index[0]!r}; fit_single_platform takes one platform's sightings"
        raise table.error(None, "platform", cause)
    if len(counts) > 2:
        *others, rarest = counts.index
        cause = f"{rarest!r} is a third platform, beside {checks.list_some(others)}, and a survey has two"
        table.refuse(labels == rarest, "platform", cause)
    first, second = sorted(counts.index)
    return table, (first, second)


def track_numbers(table: Table, leg: np.ndarray) -> np.ndarray:
    """Each report's track, numbered in order of leg, platform and label."""
    return table.frame.groupby([leg, "platform", "track"]).ngroup().to_numpy(np.int64)


def sizes(table: Table, leg: np.ndarray) -> tuple[np.ndarray | None, str]:
    """For each report, the last group size recorded on its track, and an error message that is empty if all is well.

    The sizes are None if there are none or if they are faulty. The error is raised later, only if sizes are needed.
    """
    place = table.on_demand.get("size")
    if place and place.name == "pod" and not any(map(numerals.readings, table.frame["pod"].unique())):
        return None, ""  # the column holds the pods' names
    try:
        key, given = table.demand("size") or ("size", np.empty(0))
    except InputError as error:
        return None, f"{error}; {_NOT_A_SIZE}"
    if np.isnan(given).all():
        return None, ""

    def too_small(at: int) -> str:
        return f"a group has at least 1 animal, not {given[at]:g}; leave an unknown size empty, or {_NOT_A_SIZE}"

    table.refuse((given <= 0) & (key == "size"), key, too_small)
    order = np.lexsort((given, -table.frame["distance_m"], table.frame["time_s"]))
    track = track_numbers(table, leg)
    size = pd.Series(given[order]).groupby(track[order]).last().to_numpy()[track]
    if key == "pod":  # it may hold serial numbers, which unlike sizes never repeat for one platform on a leg
        tracks = table.frame[["platform"]].assign(leg=leg, size=size, track=track).drop_duplicates("track").dropna()
        if (
            tracks.duplicated(["leg", "platform"]).sum() >= 10
            and not tracks.duplicated(["leg", "platform", "size"]).any()
        ):
            advice = "Say which with columns={'pod': None} or {'size': 'pod'}"
            table.doubt(
                None, key, f"this seems to number the pods and not to give their sizes, so is not used. {advice}"
            )
            return None, ""
    try:
        table.refuse(given < 1, key, too_small)
        ahead = ~(np.abs(signed_angle(table.frame["angle_deg"].to_numpy(float))) > 90)
        unsized = np.isnan(size) & ahead
        cause = f"no report of this track has a size ({len(set(track[unsized])):,} such tracks in all); give it one"
        table.refuse(unsized, key, f"{cause}, or pass columns={{'size': None}} to count groups")
    except InputError as error:
        return None, str(error)
    return size, ""


def repeats(table: Table, leg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the reports that were entered twice, and of those that repeat another only because of rounding.

    With a coarse clock a whale may surface twice in one step. Such repeats are rare, and lie in the same run of rows
    with equal times. Rows that were pasted twice are further down the file, or are many.
    """
    reports = table.frame.filter(["platform", "track", "time_s", "distance_m", "angle_deg", "whale"]).assign(leg=leg)
    repeated, time = reports.duplicated().to_numpy(), reports["time_s"].to_numpy()
    order = np.argsort(leg, kind="stable")
    step_s = clock_step_s(time[order], leg[order])
    run = np.cumsum((np.diff(time, prepend=0) != 0) | (np.diff(leg, prepend=0) != 0))
    original = pd.Series(run).groupby([reports[name] for name in reports], dropna=False).transform("first")
    in_same_run = repeated & (run == original.to_numpy())
    plausible = step_s >= _COARSE_CLOCK_S and in_same_run.sum() <= min(0.3, _REPEATS_PER_S * step_s) * len(reports)
    rounded = in_same_run & plausible
    return repeated & ~rounded, rounded


def gather(table: Table, leg: np.ndarray, platforms: tuple[str, str], size: np.ndarray | None = None) -> Tracks:
    """The reports as tracks, in the order of :func:`track_numbers`. Those from behind the beam are included."""
    frame, number = table.frame, track_numbers(table, leg)
    platform = frame["platform"].eq(platforms[1]).to_numpy(np.int64)
    whale = _whales(table, leg, platform, number) if has_whales(table) else None
    time, distance = frame["time_s"].to_numpy(float), frame["distance_m"].to_numpy(float)
    angle = signed_angle(frame["angle_deg"].to_numpy(float))
    rows = np.lexsort((angle, -distance, time, number))  # of two reports at one rounded time, the further came first
    start = run_bounds(number[rows])
    first = rows[start[:-1]]
    return Tracks(
        time_s=time[rows],
        distance_m=distance[rows],
        angle_deg=angle[rows],
        start=start,
        leg=leg[first].astype(np.int64),
        platform=platform[first],
        whale=None if whale is None else whale[first],
        size=None if size is None else size[first],
    )


def has_whales(table: Table) -> bool:
    """Whether the sightings say which tracks are one whale."""
    return "whale" in table.frame and bool(table.frame["whale"].ne("").any())


def _whales(table: Table, leg: np.ndarray, platform: np.ndarray, track: np.ndarray) -> np.ndarray:
    """A number for each report's whale. One row of a track may label it all, and a track with no label stands alone."""
    given = table.frame["whale"].where(table.frame["whale"].ne(""))
    label = given.groupby(track).transform("first")
    table.refuse(
        given.notna() & given.ne(label),
        "whale",
        lambda at: f"this track is whale {label.iloc[at]!r} in an earlier row, and a track is one whale",
    )
    code = pd.factorize(label, sort=True)[0]
    whale = np.unique(leg * 2 * (len(leg) + 1) + np.where(code < 0, len(leg) + track, code), return_inverse=True)[1]
    table.refuse(
        pd.Series(track).groupby([whale, platform]).transform("first") != track,
        "whale",
        lambda at: f"{label.iloc[at]!r} is on two tracks from one platform; give them one track label",
    )
    return whale.astype(np.int64)
