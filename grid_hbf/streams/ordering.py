"""From a file's timed rows to numbered frames."""

import heapq
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from ..monitor.results import MAX_PACKETS

_LONGEST_GAP = 86_400.0
Complaint = Callable[[int, str], InputError]


class Row(NamedTuple):
    """`values` belong at these `places` of a packet."""

    time: float
    line: int
    places: list[int]
    values: list[float]

    def packet(self, width: int) -> Array:
        packet = np.full(width, np.nan)
        packet[self.places] = self.values
        return packet


def in_order(rows: Iterator[Row], room: int, slack: float, error: Complaint) -> Iterator[Row]:
    """Sorted, if no row is more than `room` rows out of place. Only rows within `slack` seconds may be."""
    waiting: list[Row] = []
    passed = math.nan

    def earliest() -> Row:
        nonlocal passed
        if (row := heapq.heappop(waiting)).time - passed > _LONGEST_GAP:
            raise error(row.line, f"the time jumps ahead by {(row.time - passed) / 3600:.3g} hours. Is it mistyped?")
        passed = row.time
        return row

    for row in rows:
        if row.time < passed - slack:
            raise error(row.line, f"the time goes back by {passed - row.time:.3g} s. Sort the rows by time.")
        heapq.heappush(waiting, row)
        if len(waiting) > room:
            yield earliest()
    while waiting:
        yield earliest()


def framed(rows: Iterator[Row], rate: float, width: int, error: Complaint) -> Iterator[tuple[int, Array]]:
    """Rows of one frame make up one packet, but for those with the same places, which are rivals."""
    frame, began, packets, seen = 0, math.nan, list[Array](), dict[int, int]()
    for row in rows:
        began = began if packets else row.time
        if ahead := round((row.time - began) * rate):
            yield frame, np.array(packets)
            frame, began, packets, seen = frame + ahead, row.time, [], {}
        rival = seen[row.places[0]] = seen.get(row.places[0], -1) + 1
        if rival == MAX_PACKETS:
            raise error(row.line, f"more than {MAX_PACKETS} rows share one time.")
        if rival == len(packets):
            packets.append(row.packet(width))
        else:
            packets[rival][row.places] = row.values
    if packets:
        yield frame, np.array(packets)
