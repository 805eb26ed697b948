"""Times as recordings write them: clock times with or without a date, and counts since some epoch."""

import contextlib
import math
import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .._types import Array

MINUTE = 60
HOUR = 3600
DAY = 86_400
MIN_UNIX_TIME = 1e8  # seconds (March 1973); smaller times are a file's own seconds

_CLOCK = re.compile(
    r"(?P<date>.*?)[\sT_]*"
    r"(?<![\d:])(?:(?P<hours>\d{1,2}):)?(?P<minutes>\d{1,2}):(?P<seconds>\d{1,2}(?:[.,]\d+)?)\s*"
    r"(?:(?P<half_day>[AP])\.?\s?M\.?)?\s*"
    r"[A-Z]{0,5}\s*"  # the name of a time zone, which is ignored
    r"(?:(?P<zone_sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?",
    re.IGNORECASE,
)
_MAX_CLOCK_LENGTH = 60  # characters; a text of this length is no time

# Other spellings of a time, and how to rewrite each for `_CLOCK`.
_RESPELLINGS = (
    (re.compile(r"(\d:\d\d:\d\d):(\d{3})"), r"\1.\2"),  # 13:45:00:033
    (re.compile(r"((?:^|[\sT_])\d\d?)([.-])(\d\d)\2(\d\d[.,]\d+)$"), r"\1:\3:\4"),  # 13.45.00.033 and 13-45-00.033
    (  # 20240517134500033
        re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)(?:[.,_](\d+)|(\d{3}))?(Z?)$"),
        r"\1-\2-\3 \4:\5:\6.\7\g<8>0",
    ),
)

# Each order of year, month and day, with each separator, and with a year of four digits or two.
_DATE_FORMATS = [
    order.replace("/", separator).replace("Y", year)
    for order in ("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d/%b/%Y")
    for separator in "/-. "
    for year in "Yy"
]

# Summer time and leap seconds change a clock on the hour or, in some time zones, on the half hour.
_HALF_HOUR = 1800
_SUMMER_TIME_TOLERANCE = 1  # seconds, in both the size of the jump and its moment
_MIN_LEAP_JUMP = 0.75  # seconds: a repeated second, less the time between two frames
_LEAP_TOLERANCE = 0.1  # seconds, in the moment of the jump


class CountScale(NamedTuple):
    """How a count becomes a time: `count * unit - zero`, which is Unix time for a count since some epoch."""

    unit: float  # seconds
    zero: float  # the seconds from the count's epoch to the start of 1970


SECONDS = CountScale(1.0, 0)
_STATED_UNITS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}

# The scale of counts that exceed each size.
_SCALES_BY_SIZE = (
    (9e17, CountScale(1e-9, 0)),
    (5e17, CountScale(1e-7, 62_135_596_800)),  # .NET ticks
    (1e17, CountScale(1e-7, 11_644_473_600)),  # Windows file times
    (1e14, CountScale(1e-6, 0)),
    (1e11, CountScale(1e-3, 0)),
    (3e9, CountScale(1.0, 2_082_844_800)),  # LabVIEW
)

# Counts are days if they lie below one of these sizes and above the least, and step by less than a second.
_MIN_DAY_COUNT = 2e4
_MAX_DAYS_PER_ROW = 1e-5
_DAY_SCALES_BY_SIZE = (
    (1e5, CountScale(DAY, DAY * 25_569)),  # spreadsheets
    (1e6, CountScale(DAY, DAY * 719_529)),  # MATLAB
    (3e6, CountScale(DAY, DAY * 2_440_587.5)),  # astronomers' Julian days
)


def clock_parts(text: str) -> re.Match[str] | None:
    """Split a clock time into the named groups of `_CLOCK`. Return None for any other text."""
    text = text[: _MAX_CLOCK_LENGTH + 1].strip(" \t\"'")
    for pattern, spelling in _RESPELLINGS:
        text = pattern.sub(spelling, text)
    return _CLOCK.fullmatch(text) if len(text) < _MAX_CLOCK_LENGTH else None


def utc_offset(parts: re.Match[str]) -> int:
    """Return the seconds by which a clock time says that it is ahead of UTC, or zero if it does not say."""
    if not parts["zone_sign"]:
        return 0
    offset = HOUR * int(parts["zone_hours"]) + MINUTE * int(parts["zone_minutes"] or 0)
    return -offset if parts["zone_sign"] == "-" else offset


def wrap_period(parts: re.Match[str]) -> float:
    """Return the seconds after which times that are written like this one start again from zero."""
    if _date_of(parts):
        return math.inf
    return DAY if parts["hours"] else HOUR


def _date_of(parts: re.Match[str]) -> str:
    return parts["date"].strip(" ,")


class Calendar:
    """Turns clock times, with or without a date, into seconds since the first one's midnight.

    Only the days between dates matter. So a date may be in any language and order, as long as those can be told.
    """

    def __init__(self) -> None:
        self._days: dict[str, int] = {}  # since the first date, by each date's text

    def seconds(self, parts: re.Match[str]) -> float:
        """Convert one time. Raise ValueError if its date matters and is ambiguous."""
        hours = int(parts["hours"] or 0)
        if parts["half_day"]:
            hours %= 12
            if parts["half_day"].upper() == "P":
                hours += 12
        seconds = HOUR * hours + MINUTE * int(parts["minutes"]) + float(parts["seconds"].replace(",", "."))
        date = _date_of(parts)
        if date:
            if date not in self._days:
                self._days[date] = self._day_of_new_date(date, seconds)
            seconds += DAY * self._days[date]
        return seconds - utc_offset(parts)

    def _day_of_new_date(self, date: str, time_of_day: float) -> int:
        if not self._days:
            return 0
        last_date = next(reversed(self._days))
        steps = _possible_days_between(last_date, date)
        if not steps and time_of_day < HOUR and _may_be_next_day(last_date, date):
            steps = {1}  # midnight has passed, in whatever language
        if len(steps) != 1:
            raise ValueError(f"cannot tell how many days lie between '{last_date}' and '{date}'. Use ISO dates")
        return self._days[last_date] + steps.pop()


def _possible_days_between(first: str, second: str) -> set[int]:
    """Return the difference in each format that fits both dates. If any is a day or less, only those count."""
    steps = set()
    for date_format in _DATE_FORMATS:
        with contextlib.suppress(ValueError):
            difference = datetime.strptime(second, date_format) - datetime.strptime(first, date_format)
            steps.add(difference.days)
    short_steps = steps & {-1, 0, 1}
    return short_steps or steps


def _may_be_next_day(first: str, second: str) -> bool:
    """Tell whether some number in the date has changed, and each such has risen by one or gone back to one."""
    pairs = zip(_numbers_in(first), _numbers_in(second), strict=False)
    changed = [(old, new) for old, new in pairs if old != new]
    return bool(changed) and all(new in (old + 1, 1) for old, new in changed)


def _numbers_in(date: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", date)]


class SteadyClock:
    """Takes out of a clock's readings what is no time passing: its wrapping, summer time and leap seconds.

    The readings wrap after `period` seconds. `notes` tell the user of the other corrections.
    """

    def __init__(self, period: float = math.inf) -> None:
        self.notes: set[str] = set()
        self._period = period
        self._correction = 0.0
        self._last_reading = math.nan

    def __call__(self, reading: float) -> float:
        """Return the next reading, corrected."""
        jump = reading - self._last_reading
        has_wrapped = jump < -self._period / 2
        if has_wrapped:
            jump += self._period
            self._correction += self._period
        if _is_summer_time_change(reading, jump):
            self._correction -= math.copysign(HOUR, jump)
            self.notes.add("the clock is moved by an hour, as for summer time; the frames are taken to run on")
        elif _is_leap_second(reading, jump):
            self._correction += 1
            self.notes.add("a leap second is counted as a second")
        self._last_reading = reading
        return reading + self._correction


def _is_summer_time_change(reading: float, jump: float) -> bool:
    is_an_hour = abs(abs(jump) - HOUR) < _SUMMER_TIME_TOLERANCE
    return is_an_hour and _distance_from_half_hour(reading) < _SUMMER_TIME_TOLERANCE


def _is_leap_second(reading: float, jump: float) -> bool:
    """Tell whether the clock repeats the second that begins a half hour, or the second before it."""
    if not -1 <= jump < -_MIN_LEAP_JUMP:
        return False
    distance = min(_distance_from_half_hour(reading), _distance_from_half_hour(reading, later=1))
    return distance < _LEAP_TOLERANCE


def _distance_from_half_hour(reading: float, later: int = 0) -> float:
    """Return the seconds between the nearest half hour and the moment that is `later` seconds after the reading."""
    quarter = _HALF_HOUR // 2
    return abs((reading + (later + quarter)) % _HALF_HOUR - quarter)


def count_scale(counts: Array, stated_unit: str) -> CountScale:
    """Tell what a column of numeric times counts, from the unit that the file states or else from their size."""
    unit = _STATED_UNITS.get(stated_unit.lower())
    if unit:
        return CountScale(unit, 0)
    size = float(np.median(counts))
    span = float(np.ptp(counts))
    if size > _MIN_DAY_COUNT and 0 < span < _MAX_DAYS_PER_ROW * len(counts):
        for limit, scale in _DAY_SCALES_BY_SIZE:
            if size < limit:
                return scale
    for least, scale in _SCALES_BY_SIZE:
        if size > least:
            return scale
    return SECONDS
