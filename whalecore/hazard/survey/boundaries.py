"""Keep a whale on one leg when one platform saw it before the leg changed, and the other after."""

from dataclasses import replace

import numpy as np
import pandas as pd

from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.matching import Rules, pair_tracks
from whalecore.hazard.survey.legs import durations_s
from whalecore.hazard.survey.placing import GRACE_S, Placed, first_in_run
from whalecore.hazard.survey.reports import gather, has_whales, track_numbers
from whalecore.reader import Table


def across_boundaries(table: Table, effort: Table, placed: Placed, platforms: tuple[str, str]) -> tuple[Placed, int]:
    """Move each track that matches one on an earlier leg to that leg, and count them.

    Tracks on different legs are never matched, so the duplicates that straddle a change of leg would be lost. Here the
    legs that follow one another in a block are joined, and the usual rules look for such pairs.
    """
    if placed.origin_s is None or has_whales(table):
        return placed, 0
    origin, duration = placed.origin_s, durations_s(effort)
    first_leg = first_in_run(pd.factorize(effort.frame["block"])[0], origin, duration + GRACE_S)

    tracks = gather(replace(table, frame=table.frame.assign(time_s=placed.time_s)), placed.leg, platforms)
    separate, kept = tracks.ahead()
    joined_leg = first_leg[separate.leg]
    joined = separate._replace(
        time_s=separate.time_s + (origin[separate.leg] - origin[joined_leg])[separate.owner], leg=joined_leg
    )
    partner = pair_tracks(joined, effort.frame["speed_kn"].to_numpy(float) * KNOT_M_S, Rules()).partner
    moves = (partner >= 0) & (origin[separate.leg[partner]] < origin[separate.leg])
    track_leg = tracks.leg.copy()
    track_leg[kept[moves]] = separate.leg[partner[moves]]

    number, labels = track_numbers(table, placed.leg), table.frame[["platform", "track"]]
    leg = track_leg[number]
    time = placed.time_s + origin[placed.leg] - origin[leg]
    # A track stays if its label is in use on the earlier leg, or if it would run on too long after that leg.
    in_use = pd.MultiIndex.from_frame(labels.assign(leg=leg)).isin(
        pd.MultiIndex.from_frame(labels.assign(leg=placed.leg))
    )
    stays = np.isin(number, number[in_use | (time > duration[leg] + GRACE_S)])
    moved = Placed(np.where(stays, placed.leg, leg), np.where(stays, placed.time_s, np.round(time, 3)), origin)
    return moved, len(np.unique(number[~stays]))
