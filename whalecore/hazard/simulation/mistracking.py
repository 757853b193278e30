"""An observer's mistakes in telling whales apart: one track broken in two, or two joined into one."""

import numpy as np

from whalecore.hazard.simulation.scatter import Places
from whalecore.hazard.survey.tracks import Tracks


def merged(tracks: Tracks, places: Places, within_m: float, chance: float, rng: np.random.Generator) -> Tracks:
    """Join tracks to their platform's track before, where the whales are near. ``tracks.whale`` indexes ``places``."""
    assert tracks.whale is not None
    order = np.argsort(tracks.platform, kind="stable")  # and then as the ship passes their whales
    leg, across_m, along_m = (values[tracks.whale[order]] for values in places)
    joins = np.zeros(len(order), bool)
    joins[1:] = (np.diff(tracks.platform[order]) == 0) & (np.diff(leg) == 0)
    joins[1:] &= np.hypot(np.diff(across_m), np.diff(along_m)) <= within_m
    joins &= rng.random(len(order)) < chance
    head = np.empty_like(order)
    head[order] = order[~joins][np.cumsum(~joins) - 1]
    kept, owner = np.unique(head, return_inverse=True)
    owner = owner[tracks.owner]
    rows = np.lexsort((tracks.time_s, owner))
    return tracks.rearranged(rows, np.searchsorted(owner[rows], np.arange(len(kept) + 1)), kept)


def split(tracks: Tracks, chance: float, rng: np.random.Generator) -> Tracks:
    """Break tracks in two, each at any of its later reports alike. The later part gets a new whale's label."""
    assert tracks.whale is not None
    later = np.diff(tracks.start) - 1
    broken = (rng.random(len(later)) < chance) & (later > 0)
    breaks = tracks.start[:-1] + 1 + (later * rng.random(len(later))).astype(int)
    start = np.sort(np.append(tracks.start, breaks[broken]))
    source = np.arange(len(later)).repeat(1 + broken)
    whale, new = tracks.whale[source], np.diff(source, prepend=-1) == 0
    whale[new] = whale.max(initial=0) + 1 + np.arange(new.sum())
    return tracks.rearranged(np.arange(len(tracks.time_s)), start, source)._replace(whale=whale)
