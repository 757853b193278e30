"""Read dates and clock times. If the order of day and month is ambiguous, every possible reading is returned."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from whalecore.reader import numerals
from whalecore.reader.cells import as_text
from whalecore.reader.columns import heading_key
from whalecore.reader.table import Table

DAY_S = 86_400.0
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_CLEAR_FORMATS = ("%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y")  # these are unambiguous
_EXCEL_ZERO = date(1899, 12, 30).toordinal()
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119
_NO_DATE = date(1904, 1, 2).toordinal()  # spreadsheets and pandas give a bare time a date before this one
_TIME = re.compile(
    r"(?:(?P<date>.+?)(?:,? |T))??(?P<hour>\d{1,2})(?:[:h]|\.(?=\d\d\.\d\d))(?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>Z|UTC|GMT)? ?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?",
    re.IGNORECASE,
)
_NOT_A_CLOCK = (
    "{} is a number, not a clock time such as 14:30:05; the heading must end in a known unit, as in 'time_s' for a "
    "sighting's seconds from its leg's start, or in '(hhmmss)' if 143005 means 14:30:05"
)


class Clock(NamedTuple):
    """One reading of a column of times."""

    seconds: np.ndarray  # since Excel's day zero if they are dated, and otherwise since midnight; NaN where empty
    dated: bool
    zoned: bool  # whether the cells state their time zone, in which case the seconds are in UTC
    column: str
    words: list[str]  # the words of the column's name and heading, which may say UTC or local
    date_column: str | None  # where the dates came from, if they have a column of their own


class _Moment(NamedTuple):
    days: dict[str, int]  # the day number under each order of day and month that is possible; empty if undated
    seconds: float
    zoned: bool


def read_clock(table: Table, column: str, date_column: str | None = None, *, blank: bool = False) -> list[Clock]:
    """Every distinct reading of a column of times. Times that have no date of their own take that of ``date_column``.

    >>> from whalecore.reader import read_table
    >>> log = read_table(pd.DataFrame({"time": ["13/06/2024 23:59", "14/06/2024 00:01:30"]}), [])
    >>> [np.diff(clock.seconds).item() for clock in read_clock(log, "time")]
    [150.0]
    """
    cells, words = _cells(table, column), _heading_words(table, column)
    if blank:
        cells = cells[~cells.map(numerals.is_missing).astype(bool)]
    if compact := re.search("hhmm(ss)?", "".join(words)):
        cells = cells.map(lambda text: _with_colons(text, len(compact[0])))
    if len(cells) and all(text.isdigit() for text in cells):  # probably seconds, and not Excel's serial dates
        raise table.error(cells.index[0], column, _NOT_A_CLOCK.format(cells.iloc[0]))
    moments = table.read_cells(column, cells, _moment)
    dated = _all_or_none(table, column, moments.map(lambda moment: bool(moment.days)), "a date")
    zoned = _all_or_none(table, column, moments.map(lambda moment: moment.zoned), "a time zone")
    seconds = np.full(len(table.frame), np.nan)
    seconds[cells.index] = [moment.seconds for moment in moments]
    if dated:
        days, date_column = moments.map(lambda moment: moment.days), None
    elif date_column is not None:
        days = table.read_cells(date_column, _cells(table, date_column)[cells.index], _date)
    else:
        return [Clock(seconds, False, zoned, column, words, None)]

    readings: list[Clock] = []
    for order in _orders(table, date_column or column, days):
        moved = seconds.copy()
        moved[cells.index] += [DAY_S * (each[order] - _EXCEL_ZERO) for each in days]
        if not any(np.array_equal(moved, other.seconds, equal_nan=True) for other in readings):
            readings.append(Clock(moved, True, zoned, column, words, date_column))
    return readings


def dates_with_known_year(table: Table, column: str) -> pd.Series:
    """A column's dates, with NaT for a cell that is not a date or whose year is ambiguous, as in 19-07-10."""
    cells, found = _cells(table, column), {}
    orders = _stated_orders(table, column)
    for text in cells.unique() if table.frame[column].dtype.kind != "f" or "date" in column else ():
        with suppress(ValueError):
            days = [date.fromordinal(day) for order, day in _date(text).items() if order in orders and day > _NO_DATE]
            if len({day.year for day in days}) == 1:
                found[text] = days[0]
    return pd.to_datetime(cells.map(found), errors="coerce")


def _stated_orders(table: Table, column: str) -> list[str]:
    """The order of day, month and year that a heading such as "Date (dd/mm/yyyy)" states, or else every order."""
    stated = "".join(dict.fromkeys("".join(word for word in _heading_words(table, column) if set(word) <= set("dmy"))))
    return [stated] if stated in _ORDERS else list(_ORDERS)


def _heading_words(table: Table, column: str) -> list[str]:
    return f"{column}_{heading_key(table.headings[column])}".split("_")


def _cells(table: Table, column: str) -> pd.Series:
    return pd.Series(["" if pd.isna(cell) else as_text(cell) for cell in table.frame[column]], dtype=object)


def _all_or_none(table: Table, column: str, has: pd.Series, what: str) -> bool:
    """Whether the times have a date or a time zone. A column in which only some do is refused."""
    if has.any() and not has.all():
        usual = 2 * has.sum() >= len(has)
        cause = f"this time {'lacks' if usual else 'has'} {what}, unlike others in the column"
        raise table.error(has.index[has != usual][0], column, cause)
    return bool(has.any())


def _orders(table: Table, column: str, days: pd.Series) -> list[str]:
    """The orders of day, month and year that suit the heading and every date."""
    orders = _stated_orders(table, column)
    for position, each in days.items():
        if not (left := [order for order in orders if order in each]):
            text = _cells(table, column)[position]
            cause = f"{text!r} does not have its day and month in the order of the heading or of the rows above"
            raise table.error(position, column, cause)
        orders = left
    return orders


def _with_colons(text: str, digits: int) -> str:
    """Write a time such as 93005 as 09:30:05."""
    return ":".join(re.findall("..?", text.zfill(digits))) if text.isdigit() else text


def _moment(text: str) -> _Moment:
    """A time of day, with or without a date."""
    if numerals.is_missing(text):
        raise ValueError("the value is missing")
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:e-\d+)?", text):
        day, fraction = divmod(float(text.replace(",", ".")), 1)
        if day == 0 or _EXCEL_DAYS[0] < day < _EXCEL_DAYS[1]:  # as a spreadsheet stores it
            days = dict.fromkeys(_ORDERS, _EXCEL_ZERO + int(day)) if day else {}
            return _Moment(days, round(DAY_S * fraction), False)
        raise ValueError(_NOT_A_CLOCK.format(text))
    found = _TIME.fullmatch(text)
    if not found or int(found["hour"]) > (12 if found["half"] else 47):
        raise ValueError(f"{text!r} is not a time such as 14:30:05 or 2024-06-21 14:30:05")
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    seconds = 3600 * hour + 60 * int(found["minute"]) + float((found["second"] or "0").replace(",", "."))
    if found["sign"]:
        seconds -= int(f"{found['sign']}1") * (3600 * int(found["zone_hour"]) + 60 * int(found["zone_minute"] or 0))
    days = {}
    if elapsed := re.fullmatch(r"(\d+) days?", found["date"] or ""):  # a duration since midnight
        seconds += DAY_S * int(elapsed[1])
    elif found["date"]:
        days = {order: day for order, day in _days_by_order(found["date"]).items() if day > _NO_DATE}
    return _Moment(days, seconds, bool(found["zone"] or found["sign"]))


def _date(text: str) -> dict[str, int]:
    """The day numbers of a cell in a column of dates. Any time of day in the cell is ignored."""
    if numerals.is_missing(text):
        raise ValueError("the value is missing")
    if re.fullmatch(r"\d{5}(?:\.\d+)?", text) and _EXCEL_DAYS[0] < float(text) < _EXCEL_DAYS[1]:
        return dict.fromkeys(_ORDERS, _EXCEL_ZERO + int(float(text)))
    timed = _TIME.fullmatch(text)
    return _days_by_order(timed["date"] if timed and timed["date"] else text)


def _days_by_order(text: str) -> dict[str, int]:
    """A date's day number under each order of day, month and year in which it is valid."""
    spaced = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text)
    words = " ".join(word[:3] if word.isalpha() else word for word in re.findall(r"\d+|[^\W\d_]{3,}", spaced))
    days = {}
    for order, formats in _ORDERS.items():
        for form in (*_CLEAR_FORMATS, *formats):
            with suppress(ValueError):
                days[order] = datetime.strptime(words, form).toordinal()
                break
    if not days:
        raise ValueError(f"{text!r} is not a date such as 2024-06-21")
    return days
