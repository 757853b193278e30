"""Split matched tracks into initial sightings and Bernoulli trials."""

from typing import NamedTuple

import numpy as np

from whalecore.compiling import compiled
from whalecore.hazard.records import Tracks


class Split(NamedTuple):
    """Positions among the reports, or among the tracks for ``lead``."""

    first: np.ndarray  # each whale's first report
    twin: np.ndarray  # the other platform's report of that surfacing, or the first report again
    trial: np.ndarray  # each trial's report
    seen: np.ndarray  # whether the trial succeeded
    lead: np.ndarray  # the track that set the trial


def split_tracks(
    tracks: Tracks, located: np.ndarray, partner: np.ndarray, window_s: float, *, unshared: bool, until_success: bool
) -> Split:
    """The events of the ``located`` tracks. Reports within ``window_s`` of each other may be of one surfacing."""
    firsts, trials = np.empty((2, len(located)), np.int64), np.empty((3, len(tracks.time_s)), np.int64)
    whales, count = _walk(
        tracks.time_s, tracks.start, located, partner, window_s, unshared, until_success, firsts, trials
    )
    return Split(firsts[0, :whales], firsts[1, :whales], trials[0, :count], trials[1, :count] == 1, trials[2, :count])


@compiled()
def _nearest(time: np.ndarray, first: int, stop: int, moment: float) -> int:
    nearest = first
    for k in range(first + 1, stop):
        if abs(time[k] - moment) < abs(time[nearest] - moment):
            nearest = k
    return nearest


@compiled()
def _walk(
    time: np.ndarray,
    start: np.ndarray,
    located: np.ndarray,
    partner: np.ndarray,
    window: float,
    unshared: bool,
    until_success: bool,
    firsts: np.ndarray,
    trials: np.ndarray,
) -> tuple[int, int]:
    whales = count = 0
    for lead in located:
        first, stop, other = start[lead], start[lead + 1], partner[lead]
        twin, success = first, -1
        if other >= 0:
            joined = start[other]  # the second platform's first report
            if time[joined] < time[first] or (time[joined] == time[first] and other < lead):
                continue
            nearest = _nearest(time, first, stop, time[joined])
            while until_success and abs(time[nearest] - time[joined]) > window and joined + 1 < start[other + 1]:
                joined += 1
                nearest = _nearest(time, first, stop, time[joined])
            if abs(time[nearest] - time[joined]) <= window:
                stop = nearest
                if nearest == first:
                    twin = joined
                else:
                    success = nearest
            elif not until_success:
                stop = nearest + 1 if time[nearest] < time[joined] else nearest
                success = joined if unshared else -1
        firsts[0, whales], firsts[1, whales] = first, twin
        whales += 1
        for k in range(first + 1, stop):
            trials[0, count], trials[1, count], trials[2, count] = k, 0, lead
            count += 1
        if success >= 0:
            trials[0, count], trials[1, count], trials[2, count] = success, 1, lead
            count += 1
    return whales, count
