"""The columns of a recording that tell the time."""

import math
import re
from collections import defaultdict

import numpy as np

from .._errors import InputError
from .._tables import Table
from .clock import DAY, HOUR, Calendar, SteadyClock, clock_parts, numeric_clock, zone

TIME = re.compile(
    r"t|(utc_|local_|epoch_|unix_)?(date_?)?time(_?stamps?)?(_(s|sec|seconds|ms|us|ns|utc))?|seconds|utc|epoch|soc|"
    r"ticks|(uhr)?zeit(stempel)?|tempo|temps|tiempo|h?ora|orario|heure|horodatage|tijd|tid|czas|время|时间|時間|時刻|시간"
)
_DATE = re.compile(r"dat(e|um|a|o)|day|fecha|дата|日期|日付|날짜")
_FRACTION = re.compile(r"frac(tion)?(_?of)?_?(sec(ond)?)?|sub_?seconds?")
_PARTS = {"ms|msec|milli(seconds?)?": 1e3, "[uμ]s|usec|micro(seconds?)?": 1e6, "ns|nsec|nano(seconds?)?": 1e9}
_TIME_BASES = (1, 1e3, 1e4, 1e5, 1e6, 2**20, 1e7, 2**24)
_FLAGS = 2**24  # FRACSEC's top byte is the time's quality


class Timeline:
    """`columns` are those that it reads. The file's first rows, `sample`, show how they are written."""

    def __init__(self, table: Table, sample: list[list[str]]) -> None:
        self._table, keys = table, table.keys

        def first(pattern: re.Pattern[str] | str) -> int | None:
            return next((at for at, key in enumerate(keys) if re.fullmatch(pattern, key)), None)

        named = first(TIME)
        clocks = [
            at for at in (*range(min(len(keys), 8)), named or 0) if any(clock_parts(row[at]) for row in sample[:10])
        ]
        if named is None and not clocks and keys[0]:
            raise InputError(f"{table.path}: no column of times found. Head it 'time'.")
        is_date = named is not None and clocks and named not in clocks and keys[named] != "soc"
        is_date = is_date and not any(re.fullmatch(r"[\d.,]+", row[named or 0].strip()) for row in sample[:10])
        self.column = (clocks or [0])[0] if named is None or is_date else named
        self.is_clock = self.column in clocks
        before = self.column - 1
        dated = before >= 0 and any(
            re.fullmatch(r"\d+[-/. ]\w+\.?[-/. ]\d+", row[before].strip()) for row in sample[:10]
        )
        self._date = next(
            (at for at in (before if dated else None, first(_DATE)) if at not in (None, self.column)), None
        )
        self._fraction, self._base = next(
            ((at, base) for name, base in _PARTS.items() if (at := first(name)) not in (None, self.column)),
            (first(_FRACTION), 0.0),
        )
        if self._fraction is not None and not self._base:
            self._base = _time_base([table.numbers(row, 0, [self._fraction])[0] % _FLAGS for row in sample])
        self.columns = {self.column, self._date, self._fraction} - {None}
        self._unit, self._zero, self._calendar, self._zone = 1.0, 0.0, Calendar(), 0
        self._turn = math.inf
        self.rewind()

    def calibrate(self, sample: list[list[str]], unit: str) -> None:
        """Learn the unit and the origin from rows that have a time."""
        if parts := clock_parts(self._text(sample[0])) if self.is_clock else None:
            self._turn = math.inf if parts["date"].strip(" ,") else DAY if parts["h"] else HOUR
            self._zone = zone(parts) * (-1 if parts["sign"] == "-" else 1)
        elif len(counts := [time for row in sample if math.isfinite(time := self._reading(row, 0))]):
            self._unit, self._zero = numeric_clock(np.array(counts), unit)
        self.rewind()

    def rewind(self) -> None:
        self._clocks: dict[str, SteadyClock] = defaultdict(lambda: SteadyClock(self._turn))

    @property
    def notes(self) -> set[str]:
        return {note for clock in self._clocks.values() for note in clock.notes}

    def has_time(self, cells: list[str]) -> bool:
        return math.isfinite(self._reading(cells, 0))

    def seconds(self, cells: list[str], line: int, pmu: str) -> float:
        """NaN for a row without a readable time. A count since some epoch becomes Unix time."""
        time = self._reading(cells, line) * self._unit - self._zero
        if self._fraction is not None and time.is_integer():
            part = self._table.numbers(cells, line, [self._fraction])[0]
            time += (part if self._base > _FLAGS else part % _FLAGS) / self._base
        return self._clocks[pmu](time) if math.isfinite(time) and (self.is_clock or time > 1e8) else time

    def origin(self, first: float) -> tuple[float, float | None, float | None]:
        """For the first frame's time: that on the events' axis, as Unix time, and as seconds since midnight."""
        if self.is_clock:
            return 0.0, None, None if self._turn == HOUR else (first + self._zone) % DAY
        return (0.0, first if self._unit <= 1 else None, first % DAY) if first > 1e8 else (first, None, None)

    def _text(self, cells: list[str]) -> str:
        return cells[self.column] if self._date is None else f"{cells[self._date]} {cells[self.column]}"

    def _reading(self, cells: list[str], line: int) -> float:
        try:
            if not self.is_clock:
                value = self._table.number(cells[self.column], line, "time")
                return value if abs(value) < 1e20 else math.nan
            parts = clock_parts(self._text(cells))
            return self._calendar.seconds(parts) if parts else math.nan
        except InputError:
            return math.nan
        except ValueError as error:
            raise self._table.error(line or self._table.header_line, f"{error}.") from None


def _time_base(fractions: list[float]) -> float:
    """What FRACSEC counts up to. No file says, but it starts again from near zero in each second."""
    values = np.array([value for value in fractions if math.isfinite(value)] or [0.0])
    distinct = np.unique(values)
    if len(distinct) < 2 or not (np.diff(values) < 0).any():
        return next((base for base in (1, 1e3, 1e6) if base > distinct[-1]), _FLAGS)
    reach = distinct[-1] - distinct[0] + np.median(np.diff(distinct)[np.diff(distinct) > 0.002 * distinct[-1]])
    return next((base for base in _TIME_BASES if abs(base / reach - 1) < 0.02), float(reach))
