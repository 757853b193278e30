"""Find the steps to which a survey's times and positions were rounded."""

from typing import NamedTuple

import numpy as np

from whalecore.hazard.survey.tracks import Tracks

_CLOCK_STEPS_S = np.array([600, 300, 120, 60, 36, 30, 20, 15, 10, 6, 5, 4, 3, 2])
_COMPASS_STEPS_DEG = np.array([45, 30, 22.5, 20, 15, 10, 5, 2])
_FEWEST = 12  # values that must agree before they count as rounded
_SAMPLE = 300  # the size of the sample of values that is tested for rounding
_FINE_M, _FINE_DEG = 10.0, 1.0  # steps up to these are far smaller than an observer's error, and are ignored


class Steps(NamedTuple):
    """The width of the interval that each report's values stand for. It is zero for values that are not rounded."""

    time_s: np.ndarray
    distance_m: np.ndarray
    angle_deg: np.ndarray
    grid_m: np.ndarray  # that of the perpendicular and forward distances, if it was those that were rounded


def find_steps(tracks: Tracks) -> Steps | None:
    """Each platform's steps, or None if it has none. Those of distances and angles may be uneven, like a reticle's."""
    if tracks.unrounded:
        return None
    owner = tracks.owner
    steps = Steps(*np.zeros((4, len(owner))))
    for side in (0, 1):
        rows = np.flatnonzero(tracks.platform[owner] == side)
        track, distance, angle = owner[rows], tracks.distance_m[rows], tracks.angle_deg[rows]
        steps.time_s[rows] = clock_step_s(tracks.time_s[rows], tracks.leg[track])
        x, y = distance * np.sin(np.radians(angle)), distance * np.cos(np.radians(angle))
        some = _sample(np.flatnonzero(np.isfinite(x)))
        if _distinct(x[some]) + _distinct(y[some]) < _distinct(distance[some]) + _distinct(angle[some]):
            across, ahead = _widths(x, track, _FINE_M), _widths(y, track, _FINE_M)
            steps.grid_m[rows] = np.sqrt((across**2 + ahead**2) / 2)
        else:
            steps.distance_m[rows] = _widths(distance, track, _FINE_M)
            # Compass bearings keep their step within a leg, though each leg's heading moves them off the round values.
            even = _common_step(angle, tracks.leg[track], _COMPASS_STEPS_DEG)
            steps.angle_deg[rows] = even or _widths(angle, track, _FINE_DEG)
    return steps if np.any(steps) else None


def clock_step_s(time_s: np.ndarray, leg: np.ndarray) -> float:
    """The step of the clock, or zero if it is a second or less. The legs need not start on a whole step."""
    return _common_step(time_s, leg, _CLOCK_STEPS_S)


def _widths(values: np.ndarray, track: np.ndarray, fine: float) -> np.ndarray:
    """Each value's rounding step, from the spacing of the common values near it.

    The steps are zero unless different tracks often have exactly the same value.
    """
    found, rows = np.zeros(len(values)), np.flatnonzero(np.isfinite(values))
    values = np.round(values[rows], 3)
    once_each = np.unique(_sample(values) + 1j * track[_sample(rows)]).real
    if len(once_each) < _FEWEST or len(np.unique(once_each)) > 0.8 * len(once_each):
        return found
    levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    spacing = _spacing(levels, counts)[level]
    coarse = spacing > 1.001 * fine
    if np.mean(coarse[counts[level] > 1]) > 0.5:
        found[rows] = spacing * coarse
    return found


def _sample(values: np.ndarray) -> np.ndarray:
    return values[:: 1 + len(values) // _SAMPLE]


def _distinct(values: np.ndarray) -> int:
    return len(np.unique(np.round(values, 3)))


def _common_step(values: np.ndarray, leg: np.ndarray, candidates: np.ndarray) -> float:
    """The largest candidate that divides nearly every change of value within a leg."""
    changes = _sample(np.diff(values)[np.diff(leg) == 0])
    multiples = changes[np.abs(changes) > 1e-6, None] / candidates
    fits = (np.abs(multiples - np.round(multiples)) < 1e-3).sum(axis=0) >= max(_FEWEST, 0.9 * len(multiples))
    return float(candidates[fits].max(initial=0))


def _spacing(levels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The gap from each distinct value to its neighbours, skipping any that occur less than a quarter as often."""
    # A value that has no such neighbours keeps the gap to the next value, or to the previous one if it is the last.
    spacing = np.pad(np.diff(levels), (0, 1), mode="edge") if len(levels) > 1 else np.zeros(1)
    for count in np.unique(counts):
        common, own = 4 * counts >= count, counts == count
        if common.sum() > 1:
            gaps = np.pad(np.diff(levels[common]), 1, mode="edge")  # the first and last have a neighbour on one side
            down, up = gaps[:-1][own[common]], gaps[1:][own[common]]
            spacing[own] = np.minimum((down + up) / 2, 1.5 * np.minimum(down, up))
    return spacing
