"""Reads a file of benign changes for the monitor, with the columns bus, mw and time."""

import math
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from .._tables import Table
from ..network.grid import Grid
from .clock import DAY, MIN_UNIX_TIME, Calendar, clock_parts

_MAX_ROWS = 100_000
_RECENT_PAST_SECONDS = 60  # a clock time this little before the source's start is past; an earlier one is tomorrow's


class Announced(NamedTuple):
    """A change of load that is known beforehand.

    `time` is on the events' axis, or is Unix time, or with `is_clock` the seconds since midnight.
    """

    bus: int
    mw: float
    time: float
    is_clock: bool

    def on_axis(self, start_time: float, epoch: float | None, time_of_day: float | None) -> float:
        """Return its time on the events' axis. The arguments are the times of the source's frame 0."""
        if not self.is_clock and self.time < MIN_UNIX_TIME:
            return self.time
        first_frame = time_of_day if self.is_clock else epoch
        if first_frame is None:
            raise InputError("--announced: the source has no such time stamps, so give the times in its own seconds.")
        elapsed = self.time - first_frame
        if self.is_clock:
            elapsed = (elapsed + _RECENT_PAST_SECONDS) % DAY - _RECENT_PAST_SECONDS
        return start_time + elapsed


def read_announced(path: Path, grid: Grid) -> list[Announced]:
    """Read the file, and check that each bus is in the grid."""
    table = Table(path, lambda keys: {"bus", "mw", "time"} <= set(keys), "the columns bus, mw and time")
    return [_read_change(table, line, cells, grid) for line, cells in table.records(most=_MAX_ROWS)]


def _read_change(table: Table, line: int, cells: dict[str, str], grid: Grid) -> Announced:
    bus = table.number(cells.get("bus", ""), line, "bus")
    mw = table.number(cells.get("mw", ""), line, "mw")
    time_text = cells.get("time", "")
    clock = clock_parts(time_text)
    time = Calendar().seconds(clock) if clock else table.number(time_text, line, "time")
    if not (math.isfinite(mw + time) and bus.is_integer()):
        raise table.error(line, "each row needs a bus number, MW and a time.")
    try:
        grid.node(int(bus))
    except InputError as error:
        raise table.error(line, str(error)) from None
    return Announced(int(bus), mw, time, is_clock=clock is not None)
