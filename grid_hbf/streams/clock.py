"""Times as recordings write them, and the frame rate that they imply."""

import contextlib
import math
import re
from datetime import datetime

import numpy as np

from .._errors import InputError
from .._types import Array

_CLOCK = re.compile(
    r"(?P<date>.*?)[\sT_]*(?<![\d:])(?:(?P<h>\d{1,2}):)?(?P<m>\d{1,2}):(?P<s>\d{1,2}(?:[.,]\d+)?)\s*"
    r"(?:(?P<half>[AP])\.?\s?M\.?)?\s*[A-Z]{0,5}\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?",
    re.IGNORECASE,
)
_RESPELT = (
    (re.compile(r"(\d:\d\d:\d\d):(\d{3})"), r"\1.\2"),
    (re.compile(r"((?:^|[\sT_])\d\d?)([.-])(\d\d)\2(\d\d[.,]\d+)$"), r"\1:\3:\4"),
    (
        re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)[T_ -]?(\d\d)(\d\d)(\d\d)(?:[.,_](\d+)|(\d{3}))?(Z?)$"),
        r"\1-\2-\3 \4:\5:\6.\7\g<8>0",
    ),
)
_DATES = [
    order.replace("/", mark).replace("Y", year)
    for order in ("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%d/%b/%Y")
    for mark in "/-. "
    for year in "Yy"
]
_USUAL_RATES = (10, 12, 15, 20, 25, 30, 48, 50, 60, 100, 120, 200, 240)
_UNITS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0}
# From this size up, a count is in these seconds, and was this many seconds at the start of 1970.
_EPOCHS = (
    (9e17, 1e-9, 0),
    (5e17, 1e-7, 62_135_596_800),  # .NET ticks
    (1e17, 1e-7, 11_644_473_600),  # Windows file times
    (1e14, 1e-6, 0),
    (1e11, 1e-3, 0),
    (3e9, 1.0, 2_082_844_800),  # LabVIEW
)
HOUR, DAY = 3600, 86_400


def clock_parts(text: str) -> re.Match[str] | None:
    text = text[:61].strip(" \t\"'")
    for pattern, spelling in _RESPELT:
        text = pattern.sub(spelling, text)
    return _CLOCK.fullmatch(text) if len(text) < 60 else None


class Calendar:
    """Turns clock times, with or without a date, into seconds since the first one's midnight."""

    def __init__(self) -> None:
        self._days: dict[str, int] = {}

    def seconds(self, parts: re.Match[str]) -> float:
        """Raises ValueError if its date matters and is ambiguous."""
        hours = int(parts["h"] or 0)
        if parts["half"]:
            hours = hours % 12 + 12 * (parts["half"].upper() == "P")
        seconds = HOUR * hours + 60 * int(parts["m"]) + float(parts["s"].replace(",", "."))
        if date := parts["date"].strip(" ,"):
            seconds += DAY * self._day(date, seconds)
        return seconds - (int(parts["sign"] + "1") * zone(parts) if parts["sign"] else 0)

    def _day(self, date: str, clock: float) -> int:
        if date not in self._days:
            known, day = next(reversed(self._days.items()), (date, 0))
            steps = {0} if known == date else _days_between(known, date)
            if not steps and clock < HOUR and _may_follow(known, date):  # midnight has passed, in whatever language
                steps = {1}
            if len(steps) != 1:
                raise ValueError(f"cannot tell how many days lie between '{known}' and '{date}'. Use ISO dates")
            self._days[date] = day + steps.pop()
        return self._days[date]


def zone(parts: re.Match[str]) -> int:
    return HOUR * int(parts["zh"] or 0) + 60 * int(parts["zm"] or 0)


def _days_between(first: str, second: str) -> set[int]:
    steps = set()
    for form in _DATES:
        with contextlib.suppress(ValueError):
            steps.add((datetime.strptime(second, form) - datetime.strptime(first, form)).days)
    return steps & {0, 1, -1} or steps


def _may_follow(first: str, second: str) -> bool:
    before, after = ([int(number) for number in re.findall(r"\d+", date)] for date in (first, second))
    changed = [(old, new) for old, new in zip(before, after, strict=False) if old != new]
    return bool(changed) and all(new in (old + 1, 1) for old, new in changed)


class SteadyClock:
    """Takes out of a clock's readings what is no time passing: its wrapping, summer time and leap seconds."""

    def __init__(self, turn: float = math.inf) -> None:
        self.notes: set[str] = set()
        self._turn, self._shift, self._last = turn, 0.0, math.nan

    def __call__(self, reading: float) -> float:
        jump, past_hour = reading - self._last, abs((reading + 900) % 1800 - 900)
        if jump < -self._turn / 2:
            jump, self._shift = jump + self._turn, self._shift + self._turn
        if abs(abs(jump) - HOUR) < 1 > past_hour:
            self._shift -= math.copysign(HOUR, jump)
            self.notes.add("the clock is moved by an hour, as for summer time; the frames are taken to run on")
        elif -1 <= jump < -0.75 and (past_hour < 0.1 or abs((reading + 901) % 1800 - 900) < 0.1):
            self._shift += 1
            self.notes.add("a leap second is counted as a second")
        self._last = reading
        return reading + self._shift


def numeric_clock(times: Array, stated: str) -> tuple[float, float]:
    """The seconds in each unit of these counts, and their seconds at the start of 1970, if they count from then."""
    if unit := _UNITS.get(stated.lower()):
        return unit, 0
    size, span = float(np.median(times)), float(np.ptp(times))
    if 2e4 < size < 3e6 and 0 < span < 1e-5 * len(times):  # the days of a spreadsheet, of MATLAB or of astronomers
        return DAY, DAY * (25_569 if size < 1e5 else 719_529 if size < 1e6 else 2_440_587.5)
    return next(((unit, zero) for least, unit, zero in _EPOCHS if size > least), (1.0, 0))


def frame_rate(times: Array, place: str, is_clock: bool, rivals: Array) -> float:
    """The rate of sorted times. `rivals` counts the rows that each distinct time has for the same signals."""
    distinct = np.unique((times - times[0]).round(6))
    quantum = next((q for q in (1.0, 0.1, 0.01) if np.allclose(times / q, np.rint(times / q), rtol=0, atol=1e-4)), 0)
    regular = np.bincount(rivals).max() > 0.6 * len(rivals)
    dense = len(distinct) < 2 or np.diff(distinct).min() < 1.5 * quantum
    if quantum and dense and rivals.mean() > 1.15 and (regular or is_clock) and (quantum > 0.01 or is_clock):
        cut = {1.0: "whole seconds", 0.1: "tenths of a second", 0.01: "hundredths of a second"}[quantum]
        raise InputError(
            f"{place}: the times are cut to {cut}, so rows of different frames share one time. A spreadsheet does "
            "this when it saves a time as mm:ss.0. Export the file again with full precision. "
            "If the rows really are rival packets, give --rate."
        )
    if len(distinct) < 2:
        raise InputError(f"{place}: at least two different times are needed to tell the frame rate.")
    counts, steps = np.arange(len(distinct)), np.diff(distinct)
    if abs(distinct - counts * distinct[-1] / counts[-1]).max() > 0.45 * distinct[-1] / counts[-1]:  # some are lost
        period = steps[steps < 1.55 * np.quantile(steps, 0.2)].mean()
        strides = np.rint(steps / period)
        whole = strides <= 10
        counts, distinct = np.r_[0, strides[whole].cumsum()], np.r_[0, steps[whole].cumsum()]
    rate = 1 / np.polyfit(counts, distinct, 1)[0]
    for candidate in (min(_USUAL_RATES, key=lambda usual: abs(usual - rate)), round(rate)):
        if abs(candidate - rate) < rate * (1e-4 + (quantum or 0.002) / distinct[-1]):
            return float(candidate)
    return float(rate)
