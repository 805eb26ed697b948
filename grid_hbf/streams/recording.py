"""Recordings in tables, read in pieces."""

import math
import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from .clock import MIN_UNIX_TIME
from .headings import PMU, QUALITY, UNIT, VALUE, describe_column, find_column, open_table
from .ordering import Row, framed, in_order
from .rate import frame_rate
from .resampling import DEFAULT_RATE, has_variable_steps, resampled
from .source import Signal, Source
from .timeline import Timeline

_BAD_QUALITY = re.compile(r"\s*(bad|invalid)", re.I)
_MAX_SUBHEADER_ROWS = 5  # under the header, with units and the like
_MAX_SIGNALS = 200_000

# The size of the sample from which the layout and the rate are learnt.
_SAMPLE_CELLS = 1_000_000
_SAMPLE_ROWS = 4000
_MIN_ROWS = 50  # of any sample or buffer, however wide the rows are

# Putting the rows in order.
_SORTED_WITHIN_SECONDS = 1  # a file counts as sorted if no row is further behind than this
_REORDER_CELLS = 400_000  # that are held for such a file, whose rows may be a little astray
_SORT_CELLS = 60_000_000  # that are held for a file in another order
_ROW_OVERHEAD_CELLS = 20  # the memory that a held row takes besides its values
_SLACK_FRAMES = 0.4  # by which a row may still be behind after that, since it falls into the same frame

_RECENT_ROWS = 20  # with which the last row is compared, to tell whether it is cut short
_RATE_TOLERANCE = 0.01  # in the ratio of a stated rate to the file's own


class _TimedRow(NamedTuple):
    """A row of the file, padded to full width, with its time in seconds."""

    time: float
    line: int
    cells: list[str]


class _Survey(NamedTuple):
    """What a first pass over the rows has found."""

    first_rows: dict[str, list[_TimedRow]]  # of each PMU
    earliest_time: float
    is_sorted: bool


class _Selection(NamedTuple):
    """The wanted columns of one PMU's rows, and their places in a packet."""

    columns: list[int]
    places: list[int]


class Recording(Source):
    """A table of measurements, in which one row is one packet.

    With a column that names a PMU, each PMU has its own rows, and signals are called "<PMU>:<column>". A file with a
    row for each tag is read in the same way, with the tag as the PMU. Any other file has one PMU, whose name is empty.
    """

    def __init__(self, path: Path, rate: float | None = None) -> None:
        self.name = str(path)
        self._table = open_table(path)
        self._dropped: dict[str, list[int]] = {}  # the lines, by what was wrong with them

        sample = self._read_sample()
        self._timeline = Timeline(self._table, sample)
        self._subheader_count = self._count_subheaders(sample)
        descriptions = self._describe_columns(sample[: self._subheader_count])
        sample = [cells for cells in sample if self._timeline.has_time(cells)]
        if not sample:
            raise InputError(f"{path}: no row has a time. Use seconds, or 2024-05-17 13:45:00.033.")
        self._timeline.calibrate(sample, self._stated_time_unit(descriptions))

        self._pmu_column = self._find_pmu_column(sample)
        self._value_columns, self._quality_column = self._find_value_columns()
        survey = self._survey(len(sample))
        self._pmus = list(survey.first_rows)
        self._is_sorted = survey.is_sorted
        self.signals = self._list_signals(descriptions, survey)
        self.start_time, self.epoch, self.time_of_day = self._timeline.origin(survey.earliest_time)

        longest_sample = max(survey.first_rows.values(), key=len)
        times = np.sort([row.time for row in longest_sample])
        self._needs_resampling = self._is_from_solver(times)
        self.rate = self._choose_rate(times, rate)

    @property
    def progress(self) -> float:
        return self._table.fraction_read

    @property
    def warnings(self) -> list[str]:
        notes = []
        if self._needs_resampling:
            notes.append(f"its steps vary, so it is resampled at {self.rate:g} frames a second")
        for what, lines in self._dropped.items():
            notes.append(f"{what}: {len(lines)}, at line {listing(lines, 5)}")
        columns_with_text = [
            f"{name} ({count}, as '{text}' in line {line})" for name, (count, line, text) in self._table.texts.items()
        ]
        if columns_with_text:
            notes.append(f"cells that are no numbers count as lost, under {listing(columns_with_text, 4)}")
        notes += sorted(self._timeline.notes)
        return [f"{self.name}: {note}." for note in notes]

    def frames(self, wanted: list[int]) -> Iterator[tuple[int, Array]]:
        width = len(wanted)
        held_cells = _REORDER_CELLS if self._is_sorted else _SORT_CELLS
        cells_per_row = width // len(self._pmus) + _ROW_OVERHEAD_CELLS
        held_rows = held_cells // cells_per_row + _MIN_ROWS
        rows = in_order(self._wanted_rows(wanted), held_rows, _SLACK_FRAMES / self.rate, self._table.error)
        if self._needs_resampling:
            timed_packets = ((row.time, row.packet(width)) for row in rows)
            return resampled(timed_packets, self.rate)
        return framed(rows, self.rate, width, self._table.error)

    # Learning the layout

    def _read_sample(self) -> list[list[str]]:
        row_count = min(_SAMPLE_CELLS // len(self._table.keys) + _MIN_ROWS, _SAMPLE_ROWS)
        return [self._padded(cells) for _, cells in islice(self._table.rows(), row_count)]

    def _count_subheaders(self, sample: list[list[str]]) -> int:
        """Count the rows between the header and the first that has a time. If they are too many, none is a header."""
        for count, cells in enumerate(sample[: _MAX_SUBHEADER_ROWS + 1]):
            if self._timeline.has_time(cells):
                return count
        return 0

    def _describe_columns(self, subheaders: list[list[str]]) -> list[Signal]:
        descriptions = []
        for column, heading in enumerate(self._table.header):
            subheadings = [cells[column] for cells in subheaders]
            descriptions.append(describe_column(heading, subheadings))
        return descriptions

    def _stated_time_unit(self, descriptions: list[Signal]) -> str:
        """Return the time column's unit, or else the last word of its heading, as in time_ms."""
        column = self._timeline.column
        return descriptions[column].unit or self._table.keys[column].split("_")[-1]

    def _find_pmu_column(self, sample: list[list[str]]) -> int | None:
        column = find_column(self._table.keys, PMU)
        if column is None:
            return None
        names = {cells[column] for cells in sample}
        only_counts_rows = len(sample) > 2 and len(names) == len(sample)
        return None if only_counts_rows else column

    def _find_value_columns(self) -> tuple[list[int], int | None]:
        """Return the columns that hold readings, and that of their quality in a file with a row for each tag."""
        keys = self._table.keys
        value_column = find_column(keys, VALUE)
        if self._pmu_column is not None and value_column is not None:
            return [value_column], find_column(keys, QUALITY)
        taken = {*self._timeline.columns, self._pmu_column}
        return [column for column, key in enumerate(keys) if key and column not in taken], None

    def _survey(self, sample_size: int) -> _Survey:
        """Read the sample's rows. Read on to the end if more PMUs may come, or if the rows are out of order."""
        first_rows: dict[str, list[_TimedRow]] = defaultdict(list)
        earliest = math.inf
        latest = -math.inf
        is_sorted = True
        for count, row in enumerate(self._timed_rows()):
            if count == sample_size and is_sorted and self._pmu_column is None:
                break
            own_rows = first_rows[self._pmu_of(row.cells)]
            if len(own_rows) < max(_SAMPLE_ROWS // len(first_rows), _MIN_ROWS):
                own_rows.append(row)
            if row.time <= latest - _SORTED_WITHIN_SECONDS:
                is_sorted = False
            earliest = min(earliest, row.time)
            latest = max(latest, row.time)
            if len(first_rows) * len(self._value_columns) > _MAX_SIGNALS:
                raise self._table.error(row.line, f"there are more than {_MAX_SIGNALS:,} signals.")
        if not first_rows:
            raise InputError(f"{self.name}: there are no whole rows with a time under the header.")
        return _Survey(first_rows, earliest, is_sorted)

    def _list_signals(self, descriptions: list[Signal], survey: _Survey) -> list[Signal]:
        """List a signal for each value column of the first PMU, then for each of the next, and so on."""
        keys = self._table.keys
        unit_column = find_column(keys, UNIT)
        are_pmus_buses = self._pmu_column is not None and keys[self._pmu_column].startswith("bus")
        signals = []
        for pmu, rows in survey.first_rows.items():
            unit_of_rows = "" if unit_column is None else rows[0].cells[unit_column].strip()
            for column in self._value_columns:
                name, unit, about = descriptions[column]
                if pmu:
                    name = f"{pmu}:{name}"
                if are_pmus_buses:
                    about = f"{about} bus {pmu}"
                signals.append(Signal(name, unit or unit_of_rows, about))
        return signals

    def _is_from_solver(self, times: Array) -> bool:
        """Tell whether the times are a simulator's variable steps. Clock times and named PMUs are real devices'."""
        is_from_devices = self._timeline.is_clock or self._pmu_column is not None or times[0] > MIN_UNIX_TIME
        return not is_from_devices and has_variable_steps(times)

    def _choose_rate(self, times: Array, stated: float | None) -> float:
        """Return the stated rate if the sorted times allow it, and without one their own."""
        own = self._own_rate(times, stated)
        if not stated:
            return own
        # A stated rate may be a multiple of the apparent one, since that only means that frames were lost.
        multiple = stated / own
        if stated < (1 - _RATE_TOLERANCE) * own or abs(multiple - round(multiple)) > _RATE_TOLERANCE:
            raise InputError(
                f"{self.name}: its times step at {own:.4g} frames a second, which --rate {stated:g} does not fit."
            )
        return stated

    def _own_rate(self, times: Array, stated: float | None) -> float:
        """Return the rate that the times imply. Where they imply none, the stated one stands in."""
        if self._needs_resampling:
            return stated or DEFAULT_RATE
        rows_per_time = np.array(list(Counter(times.tolist()).values()))
        try:
            return frame_rate(times, self.name, self._timeline.is_clock, rows_per_time)
        except InputError:
            if not stated:
                raise
            return stated

    # Reading the rows

    def _wanted_rows(self, wanted: list[int]) -> Iterator[Row]:
        """Yield the values of the wanted signals, for each row that has some."""
        selections = self._selections(wanted)
        for time, line, cells in self._timed_rows():
            if self._quality_column is not None and _BAD_QUALITY.match(cells[self._quality_column]):
                self._note_dropped("rows of bad quality, which count as lost", line)
                continue
            selection = selections.get(self._pmu_of(cells))
            if selection is not None:
                yield Row(time, line, selection.places, self._table.numbers(cells, line, selection.columns))

    def _selections(self, wanted: list[int]) -> dict[str, _Selection]:
        """Sort the wanted signals by their PMU."""
        selections: dict[str, _Selection] = {}
        for place, signal in enumerate(wanted):
            pmu_index, column_index = divmod(signal, len(self._value_columns))
            selection = selections.setdefault(self._pmus[pmu_index], _Selection([], []))
            selection.columns.append(self._value_columns[column_index])
            selection.places.append(place)
        return selections

    def _timed_rows(self) -> Iterator[_TimedRow]:
        """Read the file from its start, and yield the rows that have a time. A last row that is cut is left out."""
        table = self._table
        last_column = max(column for column, key in enumerate(table.keys) if key)
        last_cell_lengths: deque[int] = deque(maxlen=_RECENT_ROWS)
        self._timeline.rewind()
        self._dropped.clear()
        for line, cells, is_last in _marking_last(islice(table.rows(), self._subheader_count, None)):
            padded = self._padded(cells)
            time = self._timeline.seconds(padded, line, self._pmu_of(padded))
            if not math.isfinite(time):
                self._note_dropped("rows without a readable time, which are left out", line)
                continue
            is_short = len(cells) <= last_column and table.is_text
            if is_last and (is_short or self._is_cut_off(padded[last_column], last_cell_lengths)):
                self._note_dropped("last rows that are cut short, and are left out", line)
                continue
            table.check_width(line, cells)
            if is_short:
                self._note_dropped("short rows, whose missing cells count as lost", line)
            last_cell_lengths.append(len(padded[last_column]))
            yield _TimedRow(time, line, padded)

    def _is_cut_off(self, last_cell: str, usual_lengths: deque[int]) -> bool:
        """Tell whether the file breaks off within its last cell, which is then shorter than a lost sign explains."""
        if not self._table.is_text or self._table.ends_with_newline:
            return False
        return len(last_cell) < min(usual_lengths, default=0) - 1

    def _padded(self, cells: list[str]) -> list[str]:
        missing = len(self._table.keys) - len(cells)
        return cells + [""] * missing

    def _pmu_of(self, cells: list[str]) -> str:
        return "" if self._pmu_column is None else cells[self._pmu_column].strip()

    def _note_dropped(self, what: str, line: int) -> None:
        self._dropped.setdefault(what, []).append(line)


def _marking_last(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each row's line and cells, and whether it is the last."""
    row = next(rows, None)
    while row is not None:
        line, cells = row
        row = next(rows, None)
        yield line, cells, row is None
