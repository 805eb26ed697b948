"""Recordings in tables, read in pieces."""

import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from .._errors import InputError, listing
from .._tables import Table
from .._types import Array
from .clock import frame_rate
from .ordering import Row, framed, in_order
from .resampling import RATE, has_variable_steps, resampled
from .source import VALUE, Signal, Source
from .timeline import TIME, Timeline

_PMU = re.compile(
    r"(pmu|term|terminal|station|device|signal|point|bus|tag|channel|measurement)_?(id|name|tag)?|id|idcode|name|variable"
)
_QUALITY = re.compile(r"quality|status|state")
_UNITS = re.compile(
    r"deg(rees?)?|°|rad(ians?)?|m?hz|k?v|volts?|p\.?u\.?|rad/s|k?a|amps?|mw|mvar|s|m?sec(onds?)?|[mnuµμ]s", re.I
)
_SAMPLE_CELLS, _SAMPLE_ROWS, _MOST_SIGNALS = 1_000_000, 4000, 200_000
_REORDER_CELLS, _SORT_CELLS = 400_000, 60_000_000  # that are held: for rows a little astray, and for another order
Timed = tuple[float, int, list[str]]


class Recording(Source):
    """One row is one packet. With a column that names a PMU, signals are called "<PMU>:<column>"."""

    def __init__(self, path: Path, rate: float | None = None) -> None:
        self.name, self._dropped = str(path), dict[str, list[int]]()
        self._table = table = _open(path)
        head = [self._padded(row) for _, row in islice(table.rows(), _SAMPLE_CELLS // len(table.keys) + 50)]
        self._time = Timeline(table, head := head[:_SAMPLE_ROWS])
        self._skipped = next((at for at, cells in enumerate(head[:6]) if self._time.has_time(cells)), 0)
        notes, head = head[: self._skipped], [cells for cells in head if self._time.has_time(cells)]
        if not head:
            raise InputError(f"{path}: no row has a time. Use seconds, or 2024-05-17 13:45:00.033.")
        described = [_signal(heading, [row[at] for row in notes]) for at, heading in enumerate(table.header)]
        self._time.calibrate(head, described[self._time.column].unit or table.keys[self._time.column].split("_")[-1])
        self._pmu = self._column(_PMU)
        if self._pmu is not None and len({cells[self._pmu] for cells in head}) == len(head) > 2:
            self._pmu = None  # it only counts the rows
        self._columns = [at for at, key in enumerate(table.keys) if key and at not in (*self._time.columns, self._pmu)]
        self._quality = None
        if self._pmu is not None and (value := self._column(VALUE)) is not None:
            self._columns, self._quality = [value], self._column(_QUALITY)

        samples, first, self._sorted = self._survey(len(head))
        self._pmus, unit = list(samples), self._column("units?|uom|engunits")
        by_bus = self._pmu is not None and table.keys[self._pmu].startswith("bus")
        self.signals = [
            described[at]._replace(
                name=f"{pmu}:{described[at].name}" if pmu else described[at].name,
                about=f"{described[at].about} bus {pmu}" if by_bus else described[at].about,
                unit=described[at].unit or ("" if unit is None else rows[0][2][unit].strip()),
            )
            for pmu, rows in samples.items()
            for at in self._columns
        ]
        self.start_time, self.epoch, self.time_of_day = self._time.origin(first)
        self._set_rate([[time for time, _, _ in rows] for rows in samples.values()], rate)

    @property
    def progress(self) -> float:
        return self._table.fraction_read

    @property
    def warnings(self) -> list[str]:
        notes = [f"its steps vary, so it is resampled at {self.rate:g} frames a second"] * self._variable
        notes += [f"{what}: {len(lines)}, at line {listing(lines, 5)}" for what, lines in self._dropped.items()]
        if texts := [
            f"{name} ({n}, as '{text}' in line {line})" for name, (n, line, text) in self._table.texts.items()
        ]:
            notes.append(f"cells that are no numbers count as lost, under {listing(texts, 4)}")
        return [f"{self.name}: {note}." for note in (*notes, *sorted(self._time.notes))]

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        width, error = len(wanted), self._table.error
        room = (_REORDER_CELLS if self._sorted else _SORT_CELLS) // (width // len(self._pmus) + 20) + 50
        rows = in_order(self._rows(wanted), room, 0.4 / self.rate, error)
        if self._variable:
            return resampled(((row.time, row.packet(width)) for row in rows), self.rate)
        return framed(rows, self.rate, width, error)

    def _column(self, pattern: re.Pattern[str] | str) -> int | None:
        return next((at for at, key in enumerate(self._table.keys) if re.fullmatch(pattern, key)), None)

    def _padded(self, cells: list[str]) -> list[str]:
        return cells + [""] * (len(self._table.keys) - len(cells))

    def _pmu_of(self, cells: list[str]) -> str:
        return "" if self._pmu is None else cells[self._pmu].strip()

    def _survey(self, count: int) -> tuple[dict[str, list[Timed]], float, bool]:
        """Each PMU's first rows, the earliest time, and whether the rows are in order. It reads on while in doubt."""
        samples: dict[str, list[Timed]] = defaultdict(list)
        first, latest, is_sorted = math.inf, -math.inf, True
        for at, row in enumerate(self._timed()):
            if at == count and is_sorted and self._pmu is None:
                break
            own = samples[self._pmu_of(row[2])]
            own += [row] * (len(own) < max(_SAMPLE_ROWS // len(samples), 50))
            first, latest, is_sorted = min(first, row[0]), max(latest, row[0]), is_sorted and row[0] > latest - 1
            if len(samples) * len(self._columns) > _MOST_SIGNALS:
                raise self._table.error(row[1], f"there are more than {_MOST_SIGNALS:,} signals.")
        if not samples:
            raise InputError(f"{self.name}: there are no whole rows with a time under the header.")
        return samples, first, is_sorted

    def _set_rate(self, samples: list[list[float]], stated: float | None) -> None:
        times = np.sort(max(samples, key=len))
        self._variable = not (self._time.is_clock or self._pmu is not None or times[0] > 1e8) and has_variable_steps(
            times
        )
        rivals = np.array(list(Counter(times.tolist()).values()))
        try:
            own = stated or RATE if self._variable else frame_rate(times, self.name, self._time.is_clock, rivals)
        except InputError:
            if not (own := stated or 0):
                raise
        # A stated rate may be a multiple of the apparent one, since that only means that frames were lost.
        if stated and (stated < 0.99 * own or abs(stated / own - round(stated / own)) > 0.01):
            raise InputError(
                f"{self.name}: its times step at {own:.4g} frames a second, which --rate {stated:g} does not fit."
            )
        self.rate = stated or own

    def _rows(self, wanted: list[int]) -> Iterator[Row]:
        plans: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for position, signal in enumerate(wanted):
            number, column = divmod(signal, len(self._columns))
            plans[self._pmus[number]][0].append(position)
            plans[self._pmus[number]][1].append(self._columns[column])
        for time, line, cells in self._timed():
            if self._quality is not None and re.match(r"\s*(bad|invalid)", cells[self._quality], re.I):
                self._drop("rows of bad quality, which count as lost", line)
            elif plan := plans.get(self._pmu_of(cells)):
                yield Row(time, line, plan[0], self._table.numbers(cells, line, plan[1]))

    def _drop(self, what: str, line: int) -> None:
        self._dropped.setdefault(what, []).append(line)

    def _timed(self) -> Iterator[Timed]:
        """Rows with their times, padded to full width."""
        table, rows, endings = self._table, islice(self._table.rows(), self._skipped, None), deque[int](maxlen=20)
        width, following = max(at for at, key in enumerate(table.keys) if key) + 1, next(rows, None)
        self._time.rewind()
        self._dropped.clear()
        while following:
            (line, cells), following = following, next(rows, None)
            time = self._time.seconds(padded := self._padded(cells), line, self._pmu_of(padded))
            clipped = not table.ends_with_newline and len(padded[width - 1]) < min(endings, default=0) - 1
            if not math.isfinite(time):
                self._drop("rows without a readable time, which are left out", line)
            elif following is None and (len(cells) < width or clipped) and table.is_text:
                self._drop("last rows that are cut short, and are left out", line)
            else:
                table.check_width(line, cells)
                if len(cells) < width and table.is_text:
                    self._drop("short rows, whose missing cells count as lost", line)
                endings.append(len(padded[width - 1]))
                yield time, line, padded


def _open(path: Path) -> Table:
    """The header is the first row of names that has a time among them, or else the first that has three names."""

    def names(keys: list[str]) -> int:
        count = sum(bool(re.search(r"[^\W\d]", key)) and not re.search(r"\d:\d\d|^nan$|\de.?\d", key) for key in keys)
        return count * (count >= sum(map(bool, keys)) / 2)

    expected = "a time column and channels such as delta_1 and freq_1"
    try:
        return Table(path, lambda keys: names(keys) > 1 and any(map(TIME.fullmatch, keys)), expected)
    except InputError:
        return Table(path, lambda keys: names(keys) > 2, expected)


def _signal(heading: str, notes: list[str]) -> Signal:
    """The unit is in brackets after the name, or in a header row of its own."""
    bracketed = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", heading.strip()[:500])
    texts = [text.strip() for text in [*([bracketed[2]] if bracketed else []), *notes]]
    unit = next((text for text in reversed(texts) if _UNITS.fullmatch(text)), "")
    name = bracketed[1] if bracketed and _UNITS.fullmatch(texts[0]) else heading
    return Signal(name.strip(" \t'\ufeff"), unit, " ".join(text for text in texts if text != unit))
