"""When each leg was sailed, from the dates and clock times of the effort."""

from typing import NamedTuple

import numpy as np

from whalecore.errors import InputError
from whalecore.hazard.detection import KNOT_M_S
from whalecore.hazard.survey.formats import SPEEDS_KN
from whalecore.hazard.survey.legs import durations_s
from whalecore.reader import Table
from whalecore.reader.clock import DAY_S, Clock, read_clock


class Timetable(NamedTuple):
    """One reading of the effort's dates."""

    start: Clock
    stated_s: np.ndarray  # from each leg's start to its end; NaN where no end is given


def timetables(effort: Table) -> list[Timetable]:
    """Every reading of the legs' starts and ends that gives them plausible durations."""
    if (start_column := effort.key("start")) is None:
        found = ", ".join(map(repr, effort.header))
        cause = f"column 'start' is missing, and the sightings' clock times need it; the header has {found}"
        raise effort.error(None, None, cause)
    starts = read_clock(effort, start_column, effort.key("start_date"))
    if (end_column := effort.key("end")) is None:
        return [Timetable(start, np.full(len(effort.frame), np.nan)) for start in starts]
    tables, errors = [], []
    for end in read_clock(effort, end_column, effort.key("end_date"), blank=True):
        for start in starts:
            try:
                tables.append(Timetable(start, _stated_s(effort, start, end)))
            except InputError as error:
                errors.append(error)
    if not tables:
        raise errors[0]
    return tables


def with_speed(effort: Table) -> Table:
    """The effort with ``speed_kn``, from the legs' starts and ends if it is not given."""
    if "speed_kn" in effort.frame:
        return effort
    end_column = str(effort.key("end"))
    first, *others = timetables(effort)
    effort.refuse(np.isnan(first.stated_s), end_column, "the value is missing, and there is no column 'speed_kn'")
    for other in others:
        effort.refuse(other.stated_s != first.stated_s, end_column, ambiguous_date("the leg's speed"))
    return effort.derive(speed_kn=(end_column, _speed_kn(effort, first.stated_s)))


def ambiguous_date(what: str) -> str:
    """The cause of an error where the order of day and month matters and nothing settles it."""
    return (
        f"{what} depends on whether the dates have the day or the month first; write them as 2024-06-21, or end "
        "their heading in '(dd/mm/yyyy)' or '(mm/dd/yyyy)'"
    )


def check_time_zones(table: Table, clock: Clock, other: Clock) -> None:
    """Refuse to compare a time whose zone is known with one that may be local."""

    def in_utc(each: Clock) -> bool:
        return each.zoned or not {"utc", "gmt"}.isdisjoint(each.words)

    timed = [each for each in (clock, other) if not np.isnan(each.seconds).all()]
    if in_utc(clock) != in_utc(other) and len(timed) == 2 and any(c.zoned or "local" in c.words for c in timed):
        cause = "only one of these times and the legs' starts has a time zone; give both a zone, or neither"
        raise table.error(None, clock.column, cause)


def _speed_kn(effort: Table, stated_s: np.ndarray) -> np.ndarray:
    return 1000 * effort.frame["length_km"].to_numpy() / stated_s / KNOT_M_S


def _stated_s(effort: Table, start: Clock, end: Clock) -> np.ndarray:
    """The legs' durations. An end with no date of its own is the first such time after the start."""
    check_time_zones(effort, end, start)
    stated = end.seconds - start.seconds
    if not (start.dated and end.dated):
        stated %= DAY_S
    effort.refuse(stated <= 0, end.column, "the leg must end after its start")
    speed = _speed_kn(effort, stated)
    if "speed_kn" in effort.frame:
        faulty = stated > 3 * durations_s(effort) + DAY_S / 4  # generous, for a leg may have been interrupted
    else:
        faulty = (speed < SPEEDS_KN[0]) | (speed > SPEEDS_KN[1])
        if not np.isnan(speed).all():  # swapping a start and an end gives a leg of nearly a day
            faulty |= (stated > DAY_S / 2) & (speed < np.nanmedian(speed) / 3)
    effort.refuse(
        faulty,
        end.column,
        lambda at: f"the leg would last {stated[at] / 3600:,.3g} h, at {speed[at]:,.3g} knots; check its start and end",
    )
    return stated
