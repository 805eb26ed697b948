"""Turns a file's timed rows into numbered frames."""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._times import DAY, HOUR
from .._types import Array
from ..monitor.results import MAX_PACKETS

_MAX_GAP_SECONDS = DAY  # a longer jump ahead is taken for a mistyped time

ErrorAtLine = Callable[[int, str], InputError]  # makes the error for a line of the file, and what is wrong with it


class Row(NamedTuple):
    """The wanted values in one row of a file. They belong at these `places` of a packet."""

    time: float
    line: int
    places: list[int]
    values: list[float]

    def packet(self, width: int) -> Array:
        """Return a packet that has only these values."""
        if len(self.places) == width:  # they are in order
            return np.array(self.values)
        packet = np.full(width, np.nan)
        packet[self.places] = self.values
        return packet


def in_order(rows: Iterator[Row], held_rows: int, slack: float, error: ErrorAtLine) -> Iterator[Row]:
    """Sort rows by time, while holding at most `held_rows` of them.

    A row that is further out of place is an error, unless it is within `slack` seconds of the rows already passed on.
    """
    waiting: list[Row] = []  # a heap
    passed_time = math.nan

    def pop_earliest() -> Row:
        nonlocal passed_time
        row = heapq.heappop(waiting)
        gap = row.time - passed_time
        if gap > _MAX_GAP_SECONDS:
            raise error(row.line, f"the time jumps ahead by {gap / HOUR:.3g} hours. Is it mistyped?")
        passed_time = row.time
        return row

    for row in rows:
        if row.time < passed_time - slack:
            raise error(row.line, f"the time goes back by {passed_time - row.time:.3g} s. Sort the rows by time.")
        heapq.heappush(waiting, row)
        if len(waiting) > held_rows:
            yield pop_earliest()
    while waiting:
        yield pop_earliest()


def framed(rows: Iterator[Row], rate: float, width: int, error: ErrorAtLine) -> Iterator[tuple[int, Array]]:
    """Group sorted rows into frames, and yield each one's number and packets.

    The rows of a frame make up one packet. But those with the same places are rivals, so a PMU's second row goes into
    a second packet, and so on.
    """
    frame = 0
    frame_time = math.nan
    packets: list[Array] = []
    row_counts: dict[int, int] = {}  # in this frame, for each PMU by its first place
    for row in rows:
        if not packets:
            frame_time = row.time
        frames_ahead = round((row.time - frame_time) * rate)
        if frames_ahead:
            yield frame, np.array(packets)
            frame += frames_ahead
            frame_time = row.time
            packets = []
            row_counts = {}

        pmu = row.places[0]
        packet_index = row_counts.get(pmu, 0)
        row_counts[pmu] = packet_index + 1
        if packet_index == MAX_PACKETS:
            raise error(row.line, f"more than {MAX_PACKETS} rows share one time.")
        if packet_index == len(packets):
            packets.append(row.packet(width))
        else:
            packets[packet_index][row.places] = row.values
    if packets:
        yield frame, np.array(packets)
