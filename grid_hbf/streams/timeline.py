"""The columns of a recording that tell the time: the time itself, and perhaps a date and a fraction of a second."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._tables import Table
from .clock import (
    DAY,
    HOUR,
    MIN_UNIX_TIME,
    SECONDS,
    Calendar,
    SteadyClock,
    clock_parts,
    count_scale,
    utc_offset,
    wrap_period,
)
from .headings import TIME, find_column

_DATE_HEADING = re.compile(r"dat(e|um|a|o)|day|fecha|дата|日期|日付|날짜")
_FRACTION_HEADING = re.compile(r"frac(tion)?(_?of)?_?(sec(ond)?)?|sub_?seconds?")
_TIME_BASES_BY_HEADING = {
    re.compile("ms|msec|milli(seconds?)?"): 1e3,
    re.compile("[uμ]s|usec|micro(seconds?)?"): 1e6,
    re.compile("ns|nsec|nano(seconds?)?"): 1e9,
}
_DATE_CELL = re.compile(r"\d+[-/. ]\w+\.?[-/. ]\d+")
_NUMBER_CELL = re.compile(r"[\d.,]+")

# The corner of the table in which times and dates are looked for.
_SEARCHED_ROWS = 10
_SEARCHED_COLUMNS = 8

_MAX_COUNT = 1e20  # no clock counts this high, so such a cell holds no time

# A time base is the count that a fraction's column reaches in one second.
_USUAL_TIME_BASES = (1, 1e3, 1e4, 1e5, 1e6, 2**20, 1e7, 2**24)
_DECIMAL_TIME_BASES = (1, 1e3, 1e6)
_TIME_BASE_TOLERANCE = 0.02  # as a fraction of the base
_MAX_JITTER = 0.002  # of the largest count; closer counts belong to the same frame of different seconds
_FRACSEC_RANGE = 2**24  # FRACSEC's top byte is the time's quality


class Origin(NamedTuple):
    """The time of frame 0, in the three forms that a `Source` has."""

    start_time: float
    epoch: float | None
    time_of_day: float | None


class Timeline:
    """Reads each row's time. The file's first rows, `sample`, show how it is written.

    `column` holds the time, as a clock time if `is_clock` and otherwise as a number. `columns` are all that it reads.
    """

    def __init__(self, table: Table, sample: list[list[str]]) -> None:
        self._table = table
        first_rows = sample[:_SEARCHED_ROWS]
        self.column, self.is_clock = _find_time_column(table, first_rows)
        self._date_column = _find_date_column(table.keys, first_rows, self.column)
        self._fraction_column, self._time_base = _find_fraction_column(table, sample, self.column)
        self.columns = {self.column, self._date_column, self._fraction_column} - {None}
        self._calendar = Calendar()

        # `calibrate` learns these.
        self._scale = SECONDS
        self._utc_offset = 0
        self._wrap_period = math.inf

        self._clocks: dict[str, SteadyClock] = defaultdict(lambda: SteadyClock(self._wrap_period))  # one for each PMU

    @property
    def notes(self) -> set[str]:
        """The corrections that were made to the times, in words."""
        return {note for clock in self._clocks.values() for note in clock.notes}

    def calibrate(self, sample: list[list[str]], stated_unit: str) -> None:
        """Learn the unit and the origin from rows that have a time."""
        parts = clock_parts(self._clock_text(sample[0])) if self.is_clock else None
        if parts:
            self._wrap_period = wrap_period(parts)
            self._utc_offset = utc_offset(parts)
        else:
            readings = [self._reading(row, line=0) for row in sample]
            counts = [reading for reading in readings if math.isfinite(reading)]
            if counts:
                self._scale = count_scale(np.array(counts), stated_unit)
        self.rewind()

    def rewind(self) -> None:
        """Prepare to read the file again from its first row."""
        self._clocks.clear()

    def has_time(self, cells: list[str]) -> bool:
        return math.isfinite(self._reading(cells, line=0))

    def seconds(self, cells: list[str], line: int, pmu: str) -> float:
        """Return the next row's time, or NaN if it has no readable one. A count since some epoch becomes Unix time."""
        time = self._reading(cells, line) * self._scale.unit - self._scale.zero
        if self._fraction_column is not None and time.is_integer():
            (fraction,) = self._table.numbers(cells, line, [self._fraction_column])
            if self._time_base <= _FRACSEC_RANGE:
                fraction %= _FRACSEC_RANGE
            time += fraction / self._time_base
        is_from_real_clock = self.is_clock or time > MIN_UNIX_TIME
        if is_from_real_clock and math.isfinite(time):
            return self._clocks[pmu](time)
        return time

    def origin(self, first: float) -> Origin:
        """Return what is known of frame 0, for which `seconds` gave `first`."""
        if self.is_clock:
            has_hours = self._wrap_period != HOUR
            time_of_day = (first + self._utc_offset) % DAY if has_hours else None
            return Origin(0.0, None, time_of_day)
        if first > MIN_UNIX_TIME:
            epoch = first if self._scale.unit <= 1 else None  # a count of days may be in any time zone
            return Origin(0.0, epoch, first % DAY)
        return Origin(first, None, None)

    def _clock_text(self, cells: list[str]) -> str:
        if self._date_column is None:
            return cells[self.column]
        return f"{cells[self._date_column]} {cells[self.column]}"

    def _reading(self, cells: list[str], line: int) -> float:
        """Return a row's count, or the seconds of its clock time, or NaN. `line` is zero for a row of the sample."""
        try:
            if self.is_clock:
                parts = clock_parts(self._clock_text(cells))
                return self._calendar.seconds(parts) if parts else math.nan
            count = self._table.number(cells[self.column], line, "time")
            return count if abs(count) < _MAX_COUNT else math.nan
        except InputError:
            return math.nan
        except ValueError as error:
            raise self._table.error(line or self._table.header_line, f"{error}.") from None


def _find_time_column(table: Table, rows: list[list[str]]) -> tuple[int, bool]:
    """Return the column of times, and whether it holds clock times.

    It is the column with a time's heading, or else the first with clock times, or else a first one without a heading.
    """
    keys = table.keys
    named = find_column(keys, TIME)
    searched = list(range(min(len(keys), _SEARCHED_COLUMNS)))
    if named is not None:
        searched.append(named)
    clock_columns = [column for column in searched if any(clock_parts(row[column]) for row in rows)]

    if named is None:
        if clock_columns:
            return clock_columns[0], True
        if keys[0]:
            raise InputError(f"{table.path}: no column of times found. Head it 'time'.")
        return 0, False
    if named in clock_columns:
        return named, True
    holds_counts = keys[named] == "soc" or any(_NUMBER_CELL.fullmatch(row[named].strip()) for row in rows)
    if clock_columns and not holds_counts:  # despite its heading, it holds only the date
        return clock_columns[0], True
    return named, False


def _find_date_column(keys: list[str], rows: list[list[str]], time_column: int) -> int | None:
    """Return the column before the times if it holds dates, or else another one with a date's heading."""
    before = time_column - 1
    if before >= 0 and any(_DATE_CELL.fullmatch(row[before].strip()) for row in rows):
        return before
    named = find_column(keys, _DATE_HEADING)
    return None if named == time_column else named


def _find_fraction_column(table: Table, sample: list[list[str]], time_column: int) -> tuple[int | None, float]:
    """Return the column that holds a fraction of a second, if there is one, and its time base."""
    for heading, time_base in _TIME_BASES_BY_HEADING.items():
        column = find_column(table.keys, heading)
        if column is not None and column != time_column:
            return column, time_base
    column = find_column(table.keys, _FRACTION_HEADING)
    if column is None:
        return None, 0.0
    fractions = [table.numbers(row, 0, [column])[0] % _FRACSEC_RANGE for row in sample]
    return column, _guess_time_base(fractions)


def _guess_time_base(fractions: list[float]) -> float:
    """Tell what FRACSEC counts up to. No file says, but it starts again from near zero in each second."""
    finite = [fraction for fraction in fractions if math.isfinite(fraction)]
    values = np.array(finite or [0.0])
    distinct = np.unique(values)
    largest = distinct[-1]
    starts_again = (np.diff(values) < 0).any()
    if not starts_again:
        return next((base for base in _DECIMAL_TIME_BASES if base > largest), _FRACSEC_RANGE)
    steps = np.diff(distinct)
    one_frame = np.median(steps[steps > _MAX_JITTER * largest])
    one_second = largest - distinct[0] + one_frame
    for base in _USUAL_TIME_BASES:
        if abs(base / one_second - 1) < _TIME_BASE_TOLERANCE:
            return base
    return float(one_second)
