"""Measure how much two reports of one surfacing disagree, whether they were recorded finely or in coarse steps."""

from typing import NamedTuple

import numpy as np

from whalecore.hazard.survey.rounding import Steps, find_steps
from whalecore.hazard.survey.tracks import Tracks

_COINCIDENT_S = 30.0
_FEWEST_COINCIDENT = 20
_USUAL_NOISE = (3.5, 0.3, 7.0)  # seconds, log distance, degrees: used when too few reports coincide to measure them
_LEAST_NOISE = (0.3, 0.03, 1.0)
_WINDOW_SDS = 2.5
# Rounding is allowed for once its step exceeds this many SDs. The limit is lower for measured SDs, because the median
# of rounded differences becomes unreliable well before the rounding adds much error.
_COARSE_MEASURED, _COARSE_GIVEN = 0.7, 1.5
_PROBABILITIES = (np.arange(21) + 0.5) / 21
# Quantiles of the difference between two rounding errors, in steps.
_TRIANGULAR = np.where(_PROBABILITIES < 0.5, np.sqrt(2 * _PROBABILITIES) - 1, 1 - np.sqrt(2 - 2 * _PROBABILITIES))


class Noise(NamedTuple):
    """The errors of a survey's reports."""

    sds: tuple[float, ...]  # of a time, a log distance and an angle, before rounding
    steps: Steps | None  # zero where the rounding is slight beside those errors, or None if it always is
    window_s: float  # two reports of one surfacing are at most this far apart


def measure_noise(tracks: Tracks, given: tuple[float, float, float] | None = None) -> Noise:
    """The noise with the ``given`` SDs, or else from reports of the two platforms that nearly coincide.

    Most such pairs are reports of one surfacing. The others are further apart in time, and are trimmed in four passes.
    Each SD is estimated from the median absolute difference.
    """
    steps = find_steps(tracks)
    pairs = None if given else _coincident(tracks)
    if pairs is None:
        sds = np.array(given or _USUAL_NOISE)
        steps = _coarse(steps, tracks, _COARSE_GIVEN * sds)
        return Noise(tuple(sds.tolist()), steps, _window_s(sds[0], 0.0 if steps is None else steps.time_s.max()))

    a, b = pairs
    gaps = [
        tracks.time_s[a] - tracks.time_s[b],
        np.log(tracks.distance_m[a] / tracks.distance_m[b]),
        tracks.angle_deg[a] - tracks.angle_deg[b],
    ]
    sizes, kept = np.abs(gaps) / np.sqrt(2), np.ones(len(a), bool)
    for _ in range(4):
        sds = np.maximum(np.median(sizes[:, kept], axis=1) / 0.6745, _LEAST_NOISE)
        kept = sizes[0] <= 2 * sds[0]
    steps = _coarse(steps, tracks, _COARSE_MEASURED * sds)
    if steps is None:
        return Noise(tuple(sds.tolist()), None, _window_s(sds[0], 0.0))
    step_s, widths = steps.time_s.max(), _widths(steps, tracks)
    for at in np.flatnonzero(widths.any(axis=1)):
        pair_widths = np.sqrt((widths[at, a] ** 2 + widths[at, b] ** 2) / 2)
        rows = kept if at else np.abs(gaps[0]) <= _window_s(sds[0], step_s)
        sds[at] = max(_unrounded_sd(gaps[at][rows], pair_widths[rows]), _LEAST_NOISE[at])
    if step_s and not _straddles(gaps[0], step_s):
        return Noise(tuple(sds.tolist()), steps, 0.5001 * step_s)
    return Noise(tuple(sds.tolist()), steps, _window_s(sds[0], step_s))


def _window_s(sd_s: float, step_s: float) -> float:
    """The longest gap between two reports of one surfacing. It exceeds the clock's step, which may separate them."""
    return max(_WINDOW_SDS * np.sqrt(2) * sd_s + step_s / 2, 1.001 * step_s)


def _coincident(tracks: Tracks) -> tuple[np.ndarray, np.ndarray] | None:
    """Pair each of B's reports with A's nearest in time, if that is close. None if there are too few such pairs."""
    owner = tracks.owner
    clock = tracks.leg[owner] * (tracks.time_s.max(initial=0.0) + 10 * _COINCIDENT_S) + tracks.time_s
    located = np.isfinite(tracks.angle_deg) & (tracks.distance_m > 0)
    a, b = (np.flatnonzero(located & (tracks.platform[owner] == side)) for side in (0, 1))
    if min(len(a), len(b)) < _FEWEST_COINCIDENT:
        return None
    a = a[np.argsort(clock[a], kind="stable")]
    nearest = a[np.searchsorted((clock[a][1:] + clock[a][:-1]) / 2, clock[b])]
    close = np.abs(clock[nearest] - clock[b]) <= _COINCIDENT_S
    return (nearest[close], b[close]) if close.sum() >= _FEWEST_COINCIDENT else None


def _widths(steps: Steps, tracks: Tracks) -> np.ndarray:
    """Each report's steps in time, log distance and angle."""
    distance = np.fmax(tracks.distance_m, 1.0)
    radial, sideways = np.hypot(steps.distance_m, steps.grid_m), np.degrees(steps.grid_m / distance)
    return np.array([steps.time_s, radial / distance, np.hypot(steps.angle_deg, sideways)])


def _coarse(steps: Steps | None, tracks: Tracks, least: np.ndarray) -> Steps | None:
    """The steps, with zeros for any measurement whose median step is at most ``least``. None if that leaves none."""
    if steps is None:
        return None
    time, distance, angle = (
        bool(each.any() and np.median(each[each > 0]) > limit)
        for each, limit in zip(_widths(steps, tracks), least, strict=True)
    )
    if not (time or distance or angle):
        return None
    return Steps(
        steps.time_s * time, steps.distance_m * distance, steps.angle_deg * angle, steps.grid_m * (distance or angle)
    )


def _unrounded_sd(gaps: np.ndarray, widths: np.ndarray) -> float:
    """The SD before rounding. Each difference is spread over its rounding error, so ties cannot give a zero median."""
    spread = np.median(np.abs(gaps[:, None] + widths[:, None] * _TRIANGULAR)) / (0.6745 * np.sqrt(2))
    # Rounding and spreading add from 1/12 of a squared step, if the errors are far smaller than it, to 1/6.
    return float(np.sqrt(max(spread**2 - np.median(widths) ** 2 / 8, 0.0)))


def _straddles(gaps_s: np.ndarray, step_s: float) -> bool:
    """Whether reports of one surfacing fall in adjacent clock steps: gaps of one step then outnumber those of two."""
    one, two = (np.sum(np.round(np.abs(gaps_s) / step_s) == count) for count in (1, 2))
    return bool(one > two + 2 * np.sqrt(one + two))
