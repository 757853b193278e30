"""Look over a survey that has been read for signs that its values do not mean what their headings say."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from whalecore import checks
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.legs import durations_s
from whalecore.hazard.placing import GRACE_S, SLOWER
from whalecore.hazard.positions import signed_angle
from whalecore.hazard.records import Tracks
from whalecore.hazard.rounding import find_steps
from whalecore.reader import Table, numerals
from whalecore.reader.species import species_in

_CHANCE = 0.001  # of a false alarm, at most, from each rule that rests on a count
_FEWEST = 10  # values on which a rule may rest
_ASTERN_USUAL, _ASTERN_SUSPECT = 0.05, 0.1  # shares of the whales that are seen only behind the beam
_ONE_SIDE_USUAL = 0.58  # glare or a mast may put this share of the sightings on one side
_LONGEST_LAG_S, _TOGETHER_S = 300, 6
_SWUM_M = 3000.0
_COARSEST_S, _COARSEST_RATIO, _COARSEST_DEG = 20.0, 0.6, 20.0
_SIZES = ("group_size", "school_size", "pod_size", "cluster_size", "groupsize", "best", "animals")
_YES, _NO = {"yes", "y", "true", "t", "1"}, {"no", "n", "false", "f", "0"}
_OFF = {"off", "off effort", "off-effort", "off_effort"}


class Finding(NamedTuple):
    """Something that the owner of the data should know. One that is ``suspect`` puts the estimate in doubt."""

    text: str
    suspect: bool = True


def finding(table: Table, position: int | None, column: str | None, cause: str, suspect: bool = True) -> Finding:
    """A finding that names its place, as an error does."""
    return Finding(str(table.error(position, column, cause)), suspect)


def screen_sightings(table: Table, track: np.ndarray) -> Iterator[Finding]:
    """What the sightings of one platform or of two show by themselves."""
    distance, angle = (table.frame[name].to_numpy(float) for name in ("distance_m", "angle_deg"))
    known_m, known_deg = distance[distance > 0], signed_angle(angle[np.isfinite(angle)])
    if len(known_m) >= _FEWEST and (most := np.quantile(known_m, 0.9)) < 50:
        cause = f"nine in ten distances are within {most:.3g} m; are they in km, nautical miles or reticles?"
        yield finding(table, None, "distance_m", cause)
    if len(np.unique(known_deg)) >= _FEWEST and (widest := np.abs(known_deg).max()) < 6.3:
        cause = f"no angle is above {widest:.3g} degrees; if they are in radians, end the heading in '_rad'"
        yield finding(table, None, "angle_deg", cause)
    elif len(known_deg) >= 2 * _FEWEST and np.isin(known_deg, range(1, 13)).all():
        yield finding(
            table, None, "angle_deg", "every angle is a whole number from 1 to 12; are they hours of the clock?"
        )
    else:
        yield from _lopsided(table, signed_angle(angle[np.unique(track, return_index=True)[1]]))
    yield from _behind_the_beam(table, np.abs(signed_angle(angle)) > 90, track)
    yield from _species(table)
    yield from _off_effort(table)


def screen_survey(table: Table, effort: Table, tracks: Tracks, platforms: tuple[str, str]) -> Iterator[Finding]:
    """What the tracks of two platforms show when they are set beside the effort."""
    yield from _off_effort(effort)
    yield from _absent_platforms(table, effort, tracks, platforms)
    share_of_leg = tracks.time_s[tracks.start[:-1]] / durations_s(effort)[tracks.leg]
    if len(np.unique(tracks.leg)) >= _FEWEST and share_of_leg.max() < 0.05:
        cause = f"every track begins in the first {share_of_leg.max():.1%} of its leg; check the unit of the times"
        yield finding(table, None, "time_s", f"{cause}, and those of the legs' lengths and speeds")
    if (late := tracks.time_s[tracks.start[:-1]] > SLOWER * durations_s(effort)[tracks.leg] + GRACE_S).any():
        leg = effort.frame.iloc[tracks.leg[late][0]]
        cause = f"{late.sum():,} tracks begin well after their leg has ended, the first on leg {leg['leg']!r} of block"
        yield finding(table, None, "time_s", f"{cause} {leg['block']!r}. They are used; were they seen off effort?")
    yield from _two_clocks(table, tracks, platforms)
    if tracks.whale is None:
        yield from _unsigned(table, tracks)
    else:
        yield from _far_apart(table, effort, tracks)
    yield from _too_coarse(table, tracks)
    if "size" not in table.frame and (like := [column for column in _SIZES if column in table.frame]):
        cause = f"is not used, so a group counts as one; to count animals, pass columns={{'size': {like[0]!r}}}"
        yield finding(table, None, like[0], cause, suspect=False)


def screen_one_platform(table: Table) -> Iterator[Finding]:
    """Signs that a table which should hold one platform's first sightings holds more."""
    frame = table.frame
    if "platform" in frame and len(platforms := _words(frame["platform"]).unique()) > 1:
        cause = f"the sightings of {checks.list_some(list(platforms))} are fitted as one platform's; keep those of one"
        yield finding(table, None, "platform", f"{cause}, or pass columns={{'platform': None}} to pool them")
    if "track" in frame:
        labels = frame.filter(["date", "block", "leg", "platform", "track"]).loc[_words(frame["track"]).index]
        if (again := labels.duplicated()).any():
            cause = (
                f"this track has an earlier row, and each row is fitted as a first sighting ({again.sum():,} in all)"
            )
            yield finding(table, int(again.idxmax()), "track", f"{cause}; keep each track's first report")
            return
    # Rounded positions often repeat, but not several different ones in the same order.
    place = frame.groupby(["distance_m", "angle_deg"], dropna=False).ngroup()
    runs = pd.concat([place.shift(-ahead) for ahead in range(_FEWEST)], axis=1).dropna()
    if (pasted := runs.duplicated() & (runs.nunique(axis=1) > _FEWEST // 2)).any():
        cause = f"these {_FEWEST} rows and more repeat earlier ones, and count again; were they pasted twice?"
        yield finding(table, int(pasted.idxmax()), None, cause)


def _lopsided(table: Table, angle_deg: np.ndarray) -> Iterator[Finding]:
    """Far more whales on one side, as when compass bearings on a northerly course are taken as angles."""
    port, starboard = (angle_deg < 0).sum(), (angle_deg > 0).sum()
    most, both = max(port, starboard), port + starboard
    if port and 2 * bdtrc(most - 1, both, _ONE_SIDE_USUAL) < _CHANCE:
        cause = (
            f"{port:,} sightings are to port and {starboard:,} to starboard, and the model takes the two sides to be "
            "alike. Are the angles from the bow, and not from north?"
        )
        yield finding(table, None, "angle_deg", cause)


def _two_clocks(table: Table, tracks: Tracks, platforms: tuple[str, str]) -> Iterator[Finding]:
    """The two platforms' reports coincide far more often at some lag than as they stand."""
    owner = tracks.owner
    clock = tracks.leg[owner] * (tracks.time_s.max(initial=0) + 4 * _LONGEST_LAG_S) + tracks.time_s
    first, second = (np.sort(clock[tracks.platform[owner] == side]) for side in (0, 1))
    lags = np.arange(-_LONGEST_LAG_S - _TOGETHER_S, _LONGEST_LAG_S + _TOGETHER_S + 1)
    before = np.searchsorted(second, first[:2000, None] + lags).sum(axis=0)
    together = before[2 * _TOGETHER_S :] - before[: -2 * _TOGETHER_S]
    best, now = together.argmax(), together[_LONGEST_LAG_S]
    if together[best] - now > 4 * np.sqrt(together[best] + now) and together[best] > 1.5 * now:
        lag = int(np.median(np.flatnonzero(together >= 0.9 * together[best]))) - _LONGEST_LAG_S
        way = "ahead of" if lag > 0 else "behind"
        cause = f"the clock of {platforms[1]!r} seems to be about {abs(lag)} s {way} that of {platforms[0]!r}"
        yield finding(table, None, "time_s", f"{cause}, which spoils the matching; correct its times")


def _far_apart(table: Table, effort: Table, tracks: Tracks) -> Iterator[Finding]:
    """Tracks that share a whale's label, though no whale could have been in both places."""
    first = tracks.start[:-1]
    order = np.argsort(np.asarray(tracks.whale), kind="stable")
    same = np.flatnonzero(np.diff(np.asarray(tracks.whale)[order]) == 0)
    one, other = order[same], order[same + 1]
    speed_m_s = effort.frame["speed_kn"].to_numpy(float)[tracks.leg[one]] * KNOT_M_S
    sailed_m = speed_m_s * np.abs(tracks.time_s[first[one]] - tracks.time_s[first[other]])
    if (apart := sailed_m > _SWUM_M + 2 * (tracks.distance_m[first[one]] + tracks.distance_m[first[other]])).any():
        leg = effort.frame.iloc[tracks.leg[one[apart][0]]]
        cause = (
            f"{apart.sum():,} pairs of tracks that share a label are too far apart to be one whale, the first on leg "
            f"{leg['leg']!r} of block {leg['block']!r}. If a label such as 0 means no match, empty those cells"
        )
        yield finding(table, None, "whale", cause)


def _behind_the_beam(table: Table, behind: np.ndarray, track: np.ndarray) -> Iterator[Finding]:
    if not behind.any():
        return
    tracks = len(np.unique(track))
    lost = tracks - len(np.unique(track[~behind]))
    cause = (
        f"this report is behind the beam, so it is left out, as is every such report ({behind.sum():,} of "
        f"{len(behind):,}). That leaves out {lost:,} of the {tracks:,} sightings altogether"
    )
    suspect = bool(lost > _ASTERN_SUSPECT * tracks and bdtrc(lost - 1, tracks, _ASTERN_USUAL) < _CHANCE)
    if suspect and ("bearing" in table.frame or "bearing_deg" in table.frame):
        cause += ". The heading is taken from a 'bearing', so one that is already from the bow belongs in 'angle_deg'"
    elif suspect:
        cause += ". If these are bearings from north, call them 'bearing_deg' and give the ship's 'heading_deg'"
    yield finding(table, int(behind.argmax()), "angle_deg", cause, suspect)


def _words(column: pd.Series) -> pd.Series:
    """A column's values as text, without those that are missing."""
    words = column.dropna().map(lambda cell: f"{cell:g}" if isinstance(cell, float) else cell)
    return words[~words.map(numerals.is_missing).astype(bool)]


def _species(table: Table) -> Iterator[Finding]:
    column, found = species_in(table.frame)
    if len(found) > 1:
        cause = (
            f"the sightings are of {len(found)} species ({checks.list_some(list(found.index))}), and all count "
            f"as one. Keep the rows of one species, or pass columns={{{column!r}: None}} to pool them"
        )
        yield finding(table, int(found.iloc[1]), column, cause)


def _off_effort(table: Table) -> Iterator[Finding]:
    """Rows that a flag marks as off effort. A bare yes or no is plain only under a heading that says which is which."""
    for column in table.frame:
        key = column.replace("_", "")
        if "effort" not in key and key not in ("status", "onoff", "mode"):
            continue
        words = _words(table.frame[column]).astype(str).str.casefold()
        flags = {"oneffort": _NO, "effort": _NO, "offeffort": _YES}.get(key, set())
        off = words.isin(_OFF | (flags if set(words) <= _YES | _NO else set()))
        if off.any():
            cause = (
                f"this row is marked as off effort, but is used like the rest ({off.sum():,} such rows in all). "
                f"Remove them, or pass columns={{{column!r}: None}} to keep them"
            )
            yield finding(table, int(off.idxmax()), column, cause)


def _absent_platforms(table: Table, effort: Table, tracks: Tracks, platforms: tuple[str, str]) -> Iterator[Finding]:
    """Runs of legs on which one platform saw so many whales that the other cannot have been watching."""
    legs = effort.frame[["block", "leg"]]
    counts = np.bincount(2 * tracks.leg + tracks.platform, minlength=2 * len(legs)).reshape(-1, 2)
    if not counts.any(axis=0).all():
        return  # a fit refuses such data
    for side, name in enumerate(platforms):
        own, other = counts[:, side], counts[:, 1 - side]
        silent = legs.assign(other=other, run=np.cumsum(own > 0))[own == 0]
        runs = silent.groupby(["block", "run"], sort=False).agg(
            first=("leg", "first"), last=("leg", "last"), legs=("leg", "size"), seen=("other", "sum")
        )
        whole = runs["legs"].to_numpy() == legs["block"].value_counts()[runs.index.get_level_values("block")].to_numpy()
        # The platform's share of the tracks elsewhere, cut by a third in case conditions here were against it.
        share = 2 / 3 * own.sum() / (counts.sum() - runs["seen"])
        chance = (1 - share) ** runs["seen"] * np.where(whole, legs["block"].nunique(), len(legs))
        for at in np.flatnonzero(chance < _CHANCE)[:5]:
            block, run = runs.index[at][0], runs.iloc[at]
            where = "in" if whole[at] else f"on legs {run['first']!r} to {run['last']!r} of"
            cause = (
                f"platform {name!r} has no report {where} block {block!r}, where {platforms[1 - side]!r} has "
                f"{run['seen']:,} tracks. It is taken to have watched and seen nothing; if it was off watch, remove "
                "those legs and their sightings"
            )
            yield finding(table, None, "platform", cause)


def _unsigned(table: Table, tracks: Tracks) -> Iterator[Finding]:
    angles = tracks.angle_deg[np.abs(tracks.angle_deg) > 0]
    if len(tracks.leg) >= 3 * _FEWEST and len(angles) and (angles > 0).all():
        cause = (
            "no report is to port, so the sides seem to be folded together. Whales on opposite sides may then be "
            "matched as one, which lowers the estimate where they are dense; make the values to port negative"
        )
        yield finding(table, None, "angle_deg", cause, suspect=False)


def _too_coarse(table: Table, tracks: Tracks) -> Iterator[Finding]:
    if (steps := find_steps(tracks)) is None:
        return
    step_s, step_deg = steps.time_s.max(), np.median(steps.angle_deg)
    step_m = np.median(np.maximum(steps.distance_m, steps.grid_m))
    if step_s > _COARSEST_S:
        cause = f"the times are in steps of {step_s:g} s, too coarse to tell one surfacing from the next"
        yield finding(table, None, "time_s", f"{cause}, so the estimate may be too low")
    if step_m and step_m > _COARSEST_RATIO * (typical_m := np.nanmedian(tracks.distance_m)):
        cause = f"the distances are in steps of about {step_m:,.0f} m, and half are within {typical_m:,.0f} m"
        yield finding(table, None, "distance_m", f"{cause}; that is too coarse for the estimate to be trusted")
    if step_deg > _COARSEST_DEG:
        cause = f"the angles are in steps of about {step_deg:.0f} degrees, too coarse for the estimate to be trusted"
        yield finding(table, None, "angle_deg", cause)
