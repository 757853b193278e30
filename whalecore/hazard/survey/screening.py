"""Check that a survey's values are plausible for observers on a ship.

Most checks compute a p-value, from which :meth:`Table.judge` raises an error, records a problem or does nothing.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc, ndtr, pdtrc, stdtr

from whalecore import checks
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.survey.legs import durations_s
from whalecore.hazard.survey.placing import GRACE_S, MAX_DURATION_RATIO
from whalecore.hazard.survey.positions import signed_angle
from whalecore.hazard.survey.rounding import find_steps
from whalecore.hazard.survey.tracks import Tracks
from whalecore.reader import Table
from whalecore.reader.species import refuse_several_species
from whalecore.reader.table import IMPOSSIBLE

_FEWEST = 10  # the fewest values from which their unit is judged
_ASTERN = (0.08, 0.16)  # the largest usual and largest possible shares of whales seen only behind the beam
_MAX_MEAN_ANGLE_DEG = 8.0  # the mean angle if glare or a mast puts 60% of the sightings on one side
_SPELL_S = 1200  # sightings within a period this long may be of one cluster, so they count as one
_LONGEST_LAG_S, _TOGETHER_S = 3700, 6
_SWUM_M = 3000.0  # the furthest that a whale may swim between its two tracks
_COARSEST_S, _COARSEST_RATIO, _COARSEST_DEG = 20.0, 0.6, 20.0


def screen_sightings(table: Table, track: np.ndarray) -> None:
    """The checks that need only the sightings, of one platform or of two."""
    refuse_several_species(table)
    distance, angle = table.frame["distance_m"].to_numpy(float), signed_angle(table.frame["angle_deg"].to_numpy(float))
    for whose, rows in _subsets(table):
        known_m, known_deg = distance[rows & (distance > 0)], angle[rows & np.isfinite(angle)]
        if len(known_m) >= _FEWEST and (most := np.quantile(known_m, 0.9)) < 50:
            cause = f"nine in ten distances{whose} are within {most:.3g} m; are they in km, nautical miles or reticles?"
            raise table.error(int(rows.argmax()), "distance_m", f"{cause} Convert them, or put the unit in the heading")
        if len(np.unique(known_deg)) >= _FEWEST and (widest := np.abs(known_deg).max()) < 6.3:
            cause = f"no angle{whose} is above {widest:.3g} degrees; if they are in radians, end the heading in '_rad'"
            raise table.error(int(rows.argmax()), "angle_deg", cause)
        if len(known_deg) >= 2 * _FEWEST and np.isin(known_deg, range(1, 13)).all():
            cause = f"every angle{whose} is a whole number from 1 to 12; if they are hours of the clock, multiply by 30"
            raise table.error(int(rows.argmax()), "angle_deg", cause)

    # Rounding puts fewer reports at zero than at the next step. Counts are halved to allow for duplicates.
    zero, nearest = distance == 0, np.sort(distance[distance > 0])
    beside = max(np.searchsorted(nearest, 3 * nearest[:1], side="right").sum(), 2)
    cause = f"{zero.sum():,} distances are 0, far more than lie just beyond; if 0 means no value, empty those cells"
    table.judge(
        _binomial_tail(zero.sum() / 2, beside / 2, 0.5), int(zero.argmax()) if zero.any() else None, "distance_m", cause
    )
    # Sightings are densest near the line, so an empty strip there means that they were truncated.
    across = np.unique(pd.Series(distance * np.abs(np.sin(np.radians(angle)))).groupby(track).first().dropna())
    if len(across):
        cause = f"no whale is within {across[0]:,.0f} m of the track line; the file must hold all sightings"
        chance = 0.5 ** (np.sum(across < 2 * across[0]) / 2)
        table.judge(chance, None, "distance_m", f"{cause}, since Rules(truncation_m=...) does any truncation")
    _check_behind_the_beam(table, np.abs(angle) > 90, track)


def screen_survey(
    table: Table, effort: Table, tracks: Tracks, platforms: tuple[str, str], searched: np.ndarray
) -> None:
    """The checks that compare the two platforms' tracks with each other and with the effort."""
    first = tracks.start[:-1]
    _check_clock_offset(table, tracks, platforms)
    _check_times_along_legs(table, effort, tracks)
    for side, name in enumerate(platforms):
        advice = f"if it was off watch, give the effort a column 'watch_{name.lower()}' of yes or no"
        _check_silent_legs(
            table, effort, tracks.leg, tracks.platform == side, searched.min(axis=1) > 0, f"platform {name!r}", advice
        )

    # Compare port with starboard, using one sighting at random from each period so that they are independent.
    spells = pd.DataFrame(
        {"leg": tracks.leg, "spell": tracks.time_s[first] // _SPELL_S, "angle": tracks.angle_deg[first]}
    )
    spells = spells[spells["angle"].abs() > 0].sample(frac=1, random_state=0).drop_duplicates(["leg", "spell"])
    leg, port, both = spells["leg"].to_numpy(), spells["angle"].to_numpy() < 0, searched.max(axis=1) == 1
    if (tracks.angle_deg < 0).any():
        advice = "if one side was not searched, give the effort a column 'sides' of 1 or 2"
        for name, own in (("the port side", port), ("the starboard side", ~port)):
            _check_silent_legs(table, effort, leg, own, both, name, advice)
        if len(angles := spells["angle"][both[leg]]) >= _FEWEST:
            chance = 2 * stdtr(len(angles) - 1, (_MAX_MEAN_ANGLE_DEG - abs(angles.mean())) / max(angles.sem(), 1e-9))
            cause = f"the sightings are on average {abs(angles.mean()):.0f} degrees to one side of the bow"
            table.judge(chance, None, "angle_deg", f"{cause}. Are the angles from north? If not, then {advice}")
    elif len(tracks.leg) >= 3 * _FEWEST and both.any():
        cause = "no report is to port, so the sides are folded together, and whales on opposite sides may be matched"
        table.note(None, "angle_deg", f"{cause}. Give a column 'side', or 'sides' if one was searched", quietly=True)
    # Where only one side was searched, successive sightings at wide angles should rarely change sides.
    wide = spells[~both[leg] & (spells["angle"].abs() > 20)]
    turns = (np.sign(wide.sort_values(["leg", "spell"])["angle"]).groupby(wide["leg"]).diff().dropna() != 0).to_numpy()
    cause = "legs that are said to have one side searched have sightings on both; mark the others as off effort"
    table.judge(_binomial_tail(turns.sum(), (~turns).sum(), 0.1), None, "angle_deg", cause)

    if tracks.whale is not None:
        _check_whale_labels(table, effort, tracks)
    for name, values in (
        ("radial", tracks.distance_m),
        ("perpendicular", tracks.distance_m * np.sin(np.radians(tracks.angle_deg))),
    ):
        known = np.unique(np.abs(values[first][np.isfinite(values[first])]))
        if len(known) and (known > 0.95 * known[-1]).sum() > 25:  # distances should thin out, and not end abruptly
            cause = f"the {name} distances stop short at {known[-1]:,.0f} m; the file must hold all sightings"
            table.doubt(None, "distance_m", cause)
    _check_rounding(table, tracks)


def screen_one_platform(table: Table) -> None:
    """Refuse a table that holds more than one platform's first sightings."""
    frame = table.frame.replace("", np.nan)
    if (key := table.key("platform")) and len(platforms := frame[key].dropna().unique()) > 1:
        cause = f"the sightings are from {checks.list_some(list(platforms))}; keep those of one platform"
        raise table.error(None, key, f"{cause}, or pass columns={{'platform': None}} to pool them")
    if key := table.key("track"):
        again = frame.filter(["year", "date", "block", "leg", key]).duplicated() & frame[key].notna()
        cause = "this track has an earlier row; keep each track's first report, or pass columns={'track': None}"
        table.refuse(again, key, f"{cause} if every row is a first sighting")
    # Rounded positions often repeat, but not several different ones in the same order.
    place = frame.groupby(["distance_m", "angle_deg"], dropna=False).ngroup()
    runs = pd.concat([place.shift(-ahead) for ahead in range(_FEWEST)], axis=1).dropna()
    pasted = runs.duplicated() & (runs.nunique(axis=1) > _FEWEST // 2)
    table.refuse(pasted, None, f"these {_FEWEST} rows repeat earlier ones; were they pasted twice?")


def _binomial_tail(count: float, others: float, share: float) -> float:
    """The chance of at least ``count`` successes in ``count + others`` trials, each with probability ``share``."""
    return float(bdtrc(int(count) - 1, int(count) + int(others), share)) if count >= 1 else 1.0


def _subsets(table: Table) -> Iterator[tuple[str, np.ndarray]]:
    """All the rows, and then those of each platform, block and year, any of which may use a different unit."""
    yield "", np.ones(len(table.frame), bool)
    for name, column in table.frame.filter(["platform", "block", "year"]).items():
        yield from ((f" of {name} {label!r}", (column == label).to_numpy()) for label in column.unique().tolist()[:200])


def _check_behind_the_beam(table: Table, behind: np.ndarray, track: np.ndarray) -> None:
    if behind.any():
        tracks = len(np.unique(track))
        lost = tracks - len(np.unique(track[~behind]))
        what = (
            f"this report is behind the beam, so it is left out, as is every such report ({behind.sum():,} of "
            f"{len(behind):,}). That leaves out {lost:,} of the {tracks:,} sightings altogether"
        )
        advice = "Bearings from north belong in 'bearing_deg', with the ship's 'heading_deg', and those from the bow in"
        usual, possible = (_binomial_tail(lost, tracks - lost, share) for share in _ASTERN)
        chance = possible if possible < IMPOSSIBLE else max(usual, IMPOSSIBLE)
        table.judge(chance, int(behind.argmax()), "angle_deg", f"{what}. {advice} 'angle_deg'")
        table.note(int(behind.argmax()), "angle_deg", what, quietly=True)


def _check_times_along_legs(table: Table, effort: Table, tracks: Tracks) -> None:
    """Check that tracks begin all along their legs. If not, a length, a speed or the times are in the wrong unit."""
    legs, duration_s, begins = effort.frame, durations_s(effort), tracks.time_s[tracks.start[:-1]]
    seen = pd.DataFrame({"block": legs["block"].to_numpy()[tracks.leg], "leg": tracks.leg})
    seen["share"] = (begins + 1) / duration_s[tracks.leg]
    for whose, own in (("", seen), *((f" in block {name!r}", rows) for name, rows in seen.groupby("block"))):
        if (most := own["share"].max()) < 0.05:
            cause = f"every track{whose} begins in the first {most:.1%} of its leg; check the units of the times"
            # Tracks that are matched already need only be in order, so their times may run from anywhere.
            least = IMPOSSIBLE * (tracks.whale is not None and seen["share"].max() < 0.05)
            table.judge(max(most ** own["leg"].nunique(), least), None, "time_s", f"{cause}, lengths and speeds")
            break
    outsized = (legs["length_km"] > 100 * legs["length_km"].quantile(0.9, interpolation="lower")) & (
        len(legs) >= _FEWEST
    )
    reached = seen.groupby("leg")["share"].max().reindex(legs.index, fill_value=0)
    effort.refuse(outsized & (reached < 0.05), "length_km", "this leg is 100 times as long as most; is it in metres?")
    if (late := begins > MAX_DURATION_RATIO * duration_s[tracks.leg] + GRACE_S).any():
        where = _leg_name(effort, tracks.leg[late][0])
        cause = f"{late.sum():,} tracks begin well after their leg has ended, the first on {where}"
        table.doubt(None, "time_s", f"{cause}; if they were seen off effort, say so in a column 'on_effort'")


def _check_clock_offset(table: Table, tracks: Tracks, platforms: tuple[str, str]) -> None:
    """Check whether the platforms' reports coincide far more often at some lag than at none."""
    owner = tracks.owner
    clock = tracks.leg[owner] * (tracks.time_s.max(initial=0) + 4 * _LONGEST_LAG_S) + tracks.time_s
    first, second = (np.sort(clock[tracks.platform[owner] == side]) for side in (0, 1))
    lags = np.arange(-_LONGEST_LAG_S - _TOGETHER_S, _LONGEST_LAG_S + _TOGETHER_S + 1, 2)
    before = np.searchsorted(second, first[:: 1 + len(first) // 1000, None] + lags).sum(axis=0)
    together = before[_TOGETHER_S:] - before[:-_TOGETHER_S]
    best, now = together.max(), together[_LONGEST_LAG_S // 2]
    if best > 1.5 * now:
        lag = 2 * int(np.median(np.flatnonzero(together >= 0.9 * best))) - _LONGEST_LAG_S
        cause = f"the clock of {platforms[1]!r} seems to be about {abs(lag)} s {'ahead of' if lag > 0 else 'behind'}"
        chance = max(30 * ndtr((now - best) / np.sqrt(best + now)), IMPOSSIBLE * (abs(lag) <= 2 * _TOGETHER_S))
        table.judge(chance, None, "time_s", f"{cause} that of {platforms[0]!r}, which spoils the matching; correct it")


def _check_silent_legs(
    table: Table, effort: Table, leg: np.ndarray, own: np.ndarray, watched: np.ndarray, who: str, advice: str
) -> None:
    """Check for legs, consecutive or scattered, where one platform or side has no sightings and the other has many.

    ``leg`` is each sighting's leg, ``own`` marks those of the platform or side in question, and ``watched`` marks the
    legs on which both were searching.
    """
    mine, theirs = (np.bincount(leg[which], minlength=len(effort.frame)) for which in (own, ~own))
    legs = effort.frame[["block"]].assign(mine=mine, theirs=theirs)
    legs = legs[watched].assign(run=lambda rows: (rows["mine"] > 0).cumsum(), row=lambda rows: rows.index)
    silent, rest = legs[legs["mine"] == 0], legs[legs["mine"] > 0]
    if silent["theirs"].any() and len(rest):
        # The chance that a sighting is the other's. Its own share elsewhere is cut by a third, to allow for conditions.
        miss = 1 - 2 / 3 * legs["mine"].sum() / (legs["mine"].sum() + rest["theirs"].sum())
        miss = max(miss, 2 / 3)
        runs = silent.groupby(["block", "run"]).agg(
            row=("row", "first"), legs=("row", "size"), theirs=("theirs", "sum")
        )
        row, count, missed = runs.loc[runs["theirs"].idxmax()]
        chance, where = len(runs) * miss**missed, f"on {count:,} legs in a row from {_leg_name(effort, row)}"
        busy = legs[legs["mine"] + legs["theirs"] >= 3]
        empty = busy.index[busy["mine"] == 0]
        if (
            len(empty)
            and (scattered := pdtrc(len(empty) - 1, (miss ** (busy["mine"] + busy["theirs"])).sum())) < chance
        ):
            chance, where = scattered, f"on {len(empty):,} legs, the first of them {_leg_name(effort, empty[0])}"
        table.judge(chance, None, None, f"{who} has no report {where}, where the other has many; {advice}")


def _check_whale_labels(table: Table, effort: Table, tracks: Tracks) -> None:
    """Refuse tracks that share a whale's label but are too far apart to be one whale."""
    first, order = tracks.start[:-1], np.argsort(np.asarray(tracks.whale), kind="stable")
    same = np.flatnonzero(np.diff(np.asarray(tracks.whale)[order]) == 0)
    one, other = order[same], order[same + 1]
    speed_m_s = effort.frame["speed_kn"].to_numpy(float)[tracks.leg[one]] * KNOT_M_S
    sailed_m = speed_m_s * np.abs(tracks.time_s[first[one]] - tracks.time_s[first[other]])
    if (apart := sailed_m > _SWUM_M + 2 * (tracks.distance_m[first[one]] + tracks.distance_m[first[other]])).any():
        cause = f"{apart.sum():,} pairs of tracks that share a label are too far apart to be one whale, the first on"
        advice = "If a label such as 0 means no match, empty those cells"
        raise table.error(None, "whale", f"{cause} {_leg_name(effort, tracks.leg[one[apart][0]])}. {advice}")


def _check_rounding(table: Table, tracks: Tracks) -> None:
    if (steps := find_steps(tracks)) is not None:
        step_m = np.median(np.maximum(steps.distance_m, steps.grid_m))
        for column, step, unit, most in (
            ("time_s", steps.time_s.max(), "s", _COARSEST_S),
            ("distance_m", step_m, "m", step_m and _COARSEST_RATIO * np.nanmedian(tracks.distance_m)),
            ("angle_deg", np.median(steps.angle_deg), "degrees", _COARSEST_DEG),
        ):
            if step > most:
                table.doubt(None, column, f"the values are in steps of about {step:,.0f} {unit}, too coarse to match")


def _leg_name(effort: Table, at: int) -> str:
    return f"leg {effort.frame['leg'].iloc[at]!r} of block {effort.frame['block'].iloc[at]!r}"
