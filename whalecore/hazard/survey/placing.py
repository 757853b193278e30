"""Give each report its leg and its time from that leg's start, whichever way the file keeps time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore.hazard.survey.legs import durations_s, leg_codes, leg_key
from whalecore.hazard.survey.timetable import Timetable, ambiguous_date, check_time_zones, timetables
from whalecore.reader import Table
from whalecore.reader.clock import DAY_S, Clock, read_clock

GRACE_S = 1800.0  # how long a track may run on after its leg, or pause between two reports
_MINUTE_S = 60.0  # starts and ends are often logged to the minute
_PASSING_S = 900.0  # the longest that the ship takes to pass a whale
MAX_DURATION_RATIO, _MIN_DURATION_RATIO = 1.25, 0.75  # a leg's true duration over that at its nominal speed


class Placed(NamedTuple):
    """Each report's row of the effort, and its seconds from that leg's start."""

    leg: np.ndarray
    time_s: np.ndarray
    origin_s: np.ndarray | None = None  # the clock at each leg's start, if the legs were found from the times


class _Attempt(NamedTuple):
    """The outcome under one reading of the dates."""

    leg: np.ndarray
    time_s: np.ndarray
    start_s: np.ndarray
    length_s: np.ndarray
    outside: np.ndarray  # reports that are too long before or after their leg
    overlap: np.ndarray  # reports at a time when more than one leg was under way

    @property
    def faults(self) -> int:
        return int((self.outside | self.overlap).sum())


def place(sightings: Table, effort: Table) -> Placed:
    """Find each report's leg and its time from that leg's start.

    If the order of day and month is ambiguous, every reading is tried. Those that put all the reports on legs must
    agree.
    """
    frame = sightings.frame
    of_legs, of_reports = leg_codes(sightings, effort)
    named = "leg" in frame and len(set(of_legs)) == len(of_legs)
    if "time_s" in frame:
        if not named:
            lacking = "block" if "leg" in frame else "leg"
            raise sightings.error(None, None, f"column {lacking!r} is missing, and 'time_s' needs it to find its leg")
        return Placed(of_reports, frame["time_s"].to_numpy(float))
    column = str(sightings.key("time"))
    if frame.empty:
        return Placed(of_reports, np.empty(0))

    clocks, tables = read_clock(sightings, column, sightings.key("date")), timetables(effort)
    check_time_zones(sightings, clocks[0], tables[0].start)
    attempts = [
        _attempt(frame, clock, table, durations_s(effort), of_legs, of_reports, named)
        for clock in clocks
        for table in tables
    ]
    best = min(attempts, key=lambda attempt: attempt.faults)
    cause = "more than one leg was under way at this time; give both files dates, or the sightings a column 'leg'"
    sightings.refuse(best.overlap, column, cause)
    sightings.refuse(best.outside, column, lambda at: _outside(best, at, effort, named))
    for other in attempts:
        if not other.faults:
            differs = (other.leg != best.leg) | (other.time_s != best.time_s)
            sightings.refuse(differs, column, ambiguous_date("this report's place on the legs"))
    # A leg whose start was rounded up begins with its first report.
    early_s = np.zeros(len(of_legs))
    np.minimum.at(early_s, best.leg, best.time_s)
    return Placed(best.leg, best.time_s - early_s[best.leg], None if named else best.start_s + early_s)


def with_places(sightings: Table, effort: Table, placed: Placed) -> Table:
    """The sightings with their legs' labels and ``time_s``. A time far beyond the end of its leg is refused."""
    if "time_s" not in sightings.frame:
        sightings = sightings.derive(time_s=(str(sightings.key("time")), placed.time_s))
    labels = effort.frame[leg_key(effort.frame)].iloc[placed.leg].reset_index(drop=True)
    sightings.used.update(labels)
    time, duration = placed.time_s, durations_s(effort)[placed.leg]
    sightings.refuse(
        time > 2 * duration + GRACE_S,
        "time_s",
        lambda at: f"is {time[at]:,.0f} s, but the leg lasts {duration[at]:,.0f} s; times run from its start",
    )
    return replace(sightings, frame=labels.join(sightings.frame.drop(columns=list(labels), errors="ignore")))


def _attempt(
    frame: pd.DataFrame,
    clock: Clock,
    table: Timetable,
    nominal_s: np.ndarray,
    of_legs: np.ndarray,
    of_reports: np.ndarray,
    named: bool,
) -> _Attempt:
    """Place the reports under one reading of their dates and one of the legs' dates.

    ``of_legs`` and ``of_reports`` come from :func:`leg_codes`, and ``named`` says whether they identify each report's
    leg. If not, the leg is found from the time.
    """
    dated, stated = clock.dated and table.start.dated, np.isfinite(table.stated_s)
    moment, start = (each.seconds if dated else each.seconds % DAY_S for each in (clock, table.start))
    length = np.where(stated, table.stated_s, nominal_s)
    latest = np.where(stated, length + _MINUTE_S, MAX_DURATION_RATIO * length + _PASSING_S)
    if named:
        leg, overlap = of_reports, (latest[of_reports] > DAY_S) & (not dated)
    else:
        leader = _first_reports(frame, moment, of_reports, dated)
        at_least_s = np.where(stated, length, _MIN_DURATION_RATIO * length)
        found = _under_way(moment, of_reports, start, at_least_s, latest, of_legs, dated)
        leg, overlap = found[0][leader], found[1][leader]
    time = moment - start[leg]
    if not dated:
        before = np.maximum(DAY_S - latest[leg], 2 * _MINUTE_S) / 2
        time = (time + before) % DAY_S - before
    elif named and clock.date_column:  # a log may keep the date on which the leg began
        same_date = moment // DAY_S == start[leg] // DAY_S
        time = np.where(same_date & (time < -_MINUTE_S) & (time + DAY_S <= latest[leg] + GRACE_S), time + DAY_S, time)

    begins = pd.Series(time).groupby([leg, frame["platform"], frame["track"]]).transform("min").to_numpy()
    # The second platform may pick a whale up after the end of the leg on which the first one saw it.
    side = pd.factorize(frame["platform"])[0]
    last_begun = np.full((len(start), 2), -np.inf)
    np.maximum.at(last_begun, (leg, side), np.where(begins <= latest[leg], begins, -np.inf))
    follows = (named or "whale" in frame) & (begins <= last_begun[leg, 1 - side] + _PASSING_S)
    late = (time == begins) & (begins > latest[leg]) & ~follows
    outside = (time < -_MINUTE_S) | late | (time > latest[leg] + GRACE_S)
    return _Attempt(leg, np.round(time, 3), start, length, outside, overlap)


def _first_reports(frame: pd.DataFrame, moment: np.ndarray, group: np.ndarray, dated: bool) -> np.ndarray:
    """For each report, the first report of its track, or of its whale where whales have labels."""
    first = _first_with_label(frame.groupby([group, "platform", "track"]).ngroup().to_numpy(), moment, dated)
    if "whale" in frame:
        whale = frame["whale"].where(frame["whale"].ne("")).groupby(first).transform("first")
        code = frame.groupby([group, whale]).ngroup().fillna(-1).to_numpy(int)
        first = _first_with_label(np.where(code < 0, -1 - first, code), moment, dated)[first]
    return first


def _first_with_label(label: np.ndarray, moment: np.ndarray, dated: bool) -> np.ndarray:
    """For each report, the earliest with its label. A label that returns after a long pause starts a new track."""
    if not dated:  # a track that runs through midnight continues on the next day
        at_night = pd.Series(moment).groupby(label).transform("max").to_numpy() > DAY_S - GRACE_S
        moment = moment + DAY_S * (at_night & (moment < GRACE_S))
    return first_in_run(label, moment, np.full(len(label), GRACE_S))


def first_in_run(label: np.ndarray, time_s: np.ndarray, longest_gap_s: np.ndarray) -> np.ndarray:
    """For each row, the position of the earliest row of its run.

    A run is a series of rows with one label, each of which follows the last within the last one's ``longest_gap_s``.
    """
    order = np.lexsort((time_s, label))
    begins = np.append(True, (np.diff(label[order]) != 0) | (np.diff(time_s[order]) > longest_gap_s[order[:-1]]))
    first = np.empty(len(label), np.int64)
    first[order] = order[begins][np.cumsum(begins) - 1]
    return first


def _under_way(
    moment: np.ndarray,
    of_reports: np.ndarray,
    start: np.ndarray,
    at_least_s: np.ndarray,
    at_most_s: np.ndarray,
    of_legs: np.ndarray,
    dated: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """For each report, the last leg to have begun among those its labels allow, and whether another overlaps it."""
    leg, overlap = np.zeros(len(moment), int), np.zeros(len(moment), bool)
    days = np.array([0.0] if dated else [-DAY_S, 0.0, DAY_S])
    for code in np.unique(of_reports):
        rows, allowed = np.flatnonzero(of_reports == code), np.flatnonzero(of_legs == code)
        begins = (start[allowed] + days[:, None]).ravel()
        order = np.argsort(begins, kind="stable")
        legs, begins, now = np.tile(allowed, len(days))[order], begins[order], moment[rows]
        last = np.maximum(np.searchsorted(begins, now, side="right") - 1, 0)
        next_is_due = np.append(begins[1:], np.inf)[last] - now <= _MINUTE_S
        last += next_is_due & (now > (begins + at_most_s[legs])[last])
        leg[rows] = legs[last]
        earlier_end = np.append(-np.inf, np.maximum.accumulate(begins + at_least_s[legs]))[last]
        overlap[rows] = earlier_end > np.maximum(now, begins[last]) + _MINUTE_S
    return leg, overlap


def _outside(attempt: _Attempt, at: int, effort: Table, named: bool) -> str:
    """The cause of the error for a report whose time is outside its leg."""
    leg, time = attempt.leg[at], attempt.time_s[at]
    minutes = (-time if time < 0 else time - attempt.length_s[leg]) / 60
    gap = f"{minutes:,.0f} min" if minutes < 180 else f"{minutes / 60:,.1f} h"
    row = effort.frame.iloc[leg]
    which = f"leg {row['leg']!r} of block {row['block']!r} ({effort.name}, row {effort.row_numbers[leg]})"
    where = f"{gap} {'before the start' if time < 0 else 'after the end'} of {which}"
    advice = "correct it or, if it was off effort, say so in a column 'on_effort'"
    return f"this time is outside {'its' if named else 'every'} leg, {where}; {advice}"
