"""CSV recordings, read in pieces."""

import heapq
import math
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._tables import MISSING, Table
from .._types import Array
from ..monitor.results import MAX_PACKETS
from .clock import WallClock, frame_rate, seconds_per_unit
from .resampling import RATE, has_variable_steps, resampled
from .source import Signal

_TIME = re.compile(
    r"t|(utc_|local_|epoch_|unix_)?(date_?)?time(_?stamps?)?(_(s|sec|seconds|ms|us|ns|utc))?|seconds|utc|epoch"
)
_PMU = re.compile(r"(pmu|term|terminal|station|device|signal|point|bus)_?(id|name|tag)?|id|idcode")
_UNITS = re.compile(
    r"deg(rees?)?|°|rad(ians?)?|m?hz|k?v|volts?|p\.?u\.?|rad/s|k?a|amps?|mw|mvar|s|m?sec(onds?)?|[mnuµμ]s", re.I
)
_MILLISECONDS = ("ms", "msec", "millisecond", "milliseconds")  # a column that completes the time
_SAMPLE_CELLS, _SAMPLE_ROWS = 1_000_000, 4000
_REORDER_CELLS = 400_000  # rows out of order are put right within this much of the file
_LONGEST_GAP = 86_400.0


class Recording:
    """One row is one packet. With a column that names a PMU, signals are called "<PMU>:<column>"."""

    live = False
    hz: float | None = None

    def __init__(self, path: Path, rate: float | None = None) -> None:
        self.name, self.warnings = str(path), list[str]()
        self._table = table = Table(path, _is_header, "a time column and channels such as delta_1 and freq_1")
        self._time = next(at for at, key in enumerate(table.keys) if _TIME.fullmatch(key))
        self._date = table.keys.index("date") if "date" in table.keys else None
        self._pmu = next((at for at, key in enumerate(table.keys) if _PMU.fullmatch(key)), None)
        self._fraction = next((at for at, key in enumerate(table.keys) if key in _MILLISECONDS), None)
        self._clock, self._scale = WallClock(), 1.0

        head = list(islice(table.rows(), max(min(_SAMPLE_CELLS // len(table.keys), _SAMPLE_ROWS), 50)))
        self._descriptions = next((at for at, (_, cells) in enumerate(head[:6]) if self._has_time(cells)), 0)
        notes = [cells for _, cells in head[: self._descriptions]]
        sample = list(self._timed(iter(head[self._descriptions :]), quiet=True))
        if not sample:
            raise InputError(f"{path}: there are no rows with a time under the header.")
        if self._pmu is not None and len({self._pmu_of(cells) for _, _, cells in sample}) == len(sample) > 2:
            self._pmu = None  # it only counts the rows
        own = self._time, self._date, self._fraction, self._pmu
        self._columns = [at for at, key in enumerate(table.keys) if key and at not in own]
        described = [_signal(table.header[at], [row[at] for row in notes if at < len(row)]) for at in self._columns]
        self._pmus = {name: at for at, name in enumerate(dict.fromkeys(self._pmu_of(cells) for _, _, cells in sample))}
        if len(self._pmus) * len(described) > 200_000:
            raise InputError(f"{path}: {len(self._pmus)} PMUs with {len(described)} columns each are too many signals.")
        self.signals = [s._replace(name=f"{pmu}:{s.name}") if pmu else s for pmu in self._pmus for s in described]

        is_clock = ":" in sample[0][2][self._time]
        times = np.sort([time for time, _, _ in sample])
        stated = _signal(table.header[self._time], [row[self._time] for row in notes if self._time < len(row)]).unit
        self._scale = 1.0 if is_clock else seconds_per_unit(times, stated or table.keys[self._time].rpartition("_")[2])
        times *= self._scale
        rivals = np.array(list(Counter((time, self._pmu_of(cells)) for time, _, cells in sample).values()))
        self._variable = not is_clock and self._pmu is None and times[0] < 1e8 and has_variable_steps(times)
        if self._variable:
            self.warnings.append(f"{path}: its steps vary, so it is resampled at {rate or RATE:g} frames a second.")
        try:
            self.rate = (rate or RATE) if self._variable else frame_rate(times, self.name, is_clock, rivals)
        except InputError:
            if not rate:
                raise
            self.rate = rate
        # A stated rate may be a multiple of the apparent one, since that only means that frames were lost.
        if rate and (rate < 0.99 * self.rate or abs(rate / self.rate - round(rate / self.rate)) > 0.01):
            raise InputError(
                f"{path}: its times step at {self.rate:.4g} frames a second, which --rate {rate:g} does not fit."
            )
        self.rate = rate or self.rate
        self.epoch = float(times[0]) if not is_clock and self._scale <= 1 and times[0] > 1e8 else None
        self.start_time = 0.0 if is_clock or times[0] > 1e8 else float(times[0])

    @property
    def progress(self) -> float:
        return self._table.fraction_read

    def close(self) -> None:
        """The file is only open while `frames` runs."""

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        packets = self._in_order(self._packets(wanted), max(_REORDER_CELLS // (len(wanted) + 20), 50))
        return resampled(self._unbroken(packets), self.rate) if self._variable else self._framed(packets)

    def _unbroken(self, packets: Iterator[tuple[float, int, Array]]) -> Iterator[tuple[float, Array]]:
        before = math.nan
        for time, line, packet in packets:
            self._check_gap(time - before, line)
            before = time
            yield time, packet

    def _check_gap(self, seconds: float, line: int) -> None:
        if seconds > _LONGEST_GAP:
            raise self._table.error(line, f"the time jumps ahead by {seconds / 3600:.3g} hours. Is it mistyped?")

    def _framed(self, packets: Iterator[tuple[float, int, Array]]) -> Iterator[tuple[int, Array]]:
        frame, began, rows = 0, math.nan, list[Array]()
        for time, line, packet in packets:
            began = began if rows else time
            self._check_gap(time - began, line)
            if ahead := round((time - began) * self.rate):
                yield frame, np.array(rows)
                frame, began, rows = frame + ahead, time, []
            rows.append(packet)
            if len(rows) > MAX_PACKETS + len(self._pmus):
                raise self._table.error(line, f"more than {MAX_PACKETS} rows share one time.")
        if rows:
            yield frame, np.array(rows)

    def _packets(self, wanted: list[int]) -> Iterator[tuple[float, int, Array]]:
        plans: dict[str, tuple[list[int], list[int]]] = {pmu: ([], []) for pmu in self._pmus}
        for position, signal in enumerate(wanted):
            number, column = divmod(signal, len(self._columns))
            positions, columns = plans[list(self._pmus)[number]]
            positions.append(position)
            columns.append(self._columns[column])
        self._clock, latest, latecomers = WallClock(), -math.inf, set[str]()
        for time, line, cells in self._timed(islice(self._table.rows(), self._descriptions, None)):
            pmu, latest = self._pmu_of(cells), max(latest, time)
            if (plan := plans.get(pmu)) is None and (latest - time) * self._scale > 1:
                raise self._table.error(
                    line, f"PMU '{pmu[:30]}' starts again at an earlier time. Sort the rows by time."
                )
            if plan is None and pmu not in latecomers and len(latecomers) < 20:
                latecomers.add(pmu)
                self.warnings.append(f"{self.name}, line {line}: PMU '{pmu[:30]}' first appears too late to be used.")
            if plan and plan[0]:
                packet = np.full(len(wanted), np.nan)
                packet[plan[0]] = self._table.numbers(cells, line, plan[1])
                yield time * self._scale, line, packet

    def _in_order(self, packets: Iterator[tuple[float, int, Array]], room: int) -> Iterator[tuple[float, int, Array]]:
        waiting: list[tuple[float, int, Array]] = []
        passed = -math.inf
        for entry in packets:
            if entry[0] < passed - 0.4 / self.rate:
                raise self._table.error(
                    entry[1], f"the time goes back by {passed - entry[0]:.3g} s. Sort the rows by time."
                )
            heapq.heappush(waiting, entry)
            if len(waiting) > room:
                passed = waiting[0][0]
                yield heapq.heappop(waiting)
        yield from sorted(waiting, key=lambda entry: entry[:2])

    def _timed(
        self, rows: Iterator[tuple[int, list[str]]], quiet: bool = False
    ) -> Iterator[tuple[float, int, list[str]]]:
        """Rows with their times, padded to full width. A footer, or a last row cut short, is only a warning."""
        table, notes = self._table, dict[str, int]()
        width = max(at for at, key in enumerate(table.keys) if key) + 1
        endings: deque[int] = deque(maxlen=20)
        fault: InputError | None = None  # a row without a readable time, which is fine if no data follow
        following = next(rows, None)
        while following:
            (line, cells), following = following, next(rows, None)
            padded = cells + [""] * (width - len(cells))
            try:
                time = self._seconds(padded, line)
            except InputError as error:
                fault, time = fault or error, math.nan
            if not math.isfinite(time):
                notes.setdefault("rows without a time are left out", line)
                continue
            if fault:
                raise fault
            clipped = not table.ends_with_newline and len(padded[width - 1]) < min(endings, default=0) - 1
            if following is None and (len(cells) < width or clipped):
                notes["the last row is cut short, and is left out"] = line
                break
            table.check_width(line, cells)
            if len(cells) < width:
                notes.setdefault("rows are short; their missing cells count as lost channels", line)
            endings.append(len(padded[width - 1]))
            yield time, line, padded
        if fault and not endings:
            raise fault
        if not quiet:
            self.warnings += [f"{self.name}, from line {line}: {note}." for note, line in notes.items()]

    def _seconds(self, cells: list[str], line: int) -> float:
        text = cells[self._time]
        if ":" not in text:
            value = self._table.number(text, line, self._table.header[self._time])
            return value if abs(value) < 1e20 else math.nan
        try:
            seconds = self._clock.seconds(text if self._date is None else f"{cells[self._date]} {text}")
        except ValueError as error:
            raise self._table.error(line, f"{error}.") from None
        if seconds is None:
            raise self._table.error(line, f"'{text[:40]}' is not a time. Use seconds, or 2024-05-17 13:45:00.033.")
        if self._fraction is not None and seconds.is_integer():
            seconds += self._table.number(cells[self._fraction], line, "ms") / 1000
        return seconds

    def _has_time(self, cells: list[str]) -> bool:
        text = unicodedata.normalize("NFKC", cells[self._time]).strip() if self._time < len(cells) else ""
        return text.lower() not in MISSING and bool(
            re.fullmatch(r"[-+−=\"']*[\d.,' ]+([eE][-+]?\d+)?\"?|.*\d:\d\d.*", text)
        )

    def _pmu_of(self, cells: list[str]) -> str:
        return "" if self._pmu is None else cells[self._pmu].strip()


def _is_header(keys: list[str]) -> bool:
    names = [key for key in keys if re.search("[a-z]", key) and not re.search(r"\d:\d\d", key)]
    return len(names) > 1 and len(names) >= sum(map(bool, keys)) / 2 and any(_TIME.fullmatch(key) for key in keys)


def _signal(heading: str, notes: list[str]) -> Signal:
    """The unit is in brackets after the name, or in a header row of its own."""
    bracketed = re.fullmatch(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", heading.strip()[:500])
    texts = [text.strip() for text in [*([bracketed[2]] if bracketed else []), *notes]]
    unit = next((text for text in reversed(texts) if _UNITS.fullmatch(text)), "")
    name = bracketed[1] if bracketed and _UNITS.fullmatch(texts[0]) else heading
    return Signal(name.strip(" \t'\ufeff"), unit, " ".join(text for text in texts if text != unit))
