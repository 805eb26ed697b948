"""A file of benign changes for the monitor: the columns bus, mw and time."""

import math
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from .._tables import Table
from ..network.grid import Grid
from .clock import DAY, Calendar, clock_parts

_MOST_ROWS = 100_000


class Announced(NamedTuple):
    """`time` is on the events' axis, or is Unix time, or with `is_clock` the seconds since midnight."""

    bus: int
    mw: float
    time: float
    is_clock: bool

    def on_axis(self, start: float, epoch: float | None, time_of_day: float | None) -> float:
        """The arguments are frame 0's times."""
        if not self.is_clock and self.time < 1e8:
            return self.time
        if (zero := time_of_day if self.is_clock else epoch) is None:
            raise InputError("--announced: the source has no such time stamps, so give the times in its own seconds.")
        return start + ((self.time - zero + 60) % DAY - 60 if self.is_clock else self.time - zero)


def read_announced(path: Path, grid: Grid) -> list[Announced]:
    table = Table(path, lambda keys: {"bus", "mw", "time"} <= set(keys), "the columns bus, mw and time")
    rows = []
    for line, cells in table.records(most=_MOST_ROWS):
        parts = clock_parts(cells.get("time", ""))
        bus, mw = (table.number(cells.get(name, ""), line, name) for name in ("bus", "mw"))
        time = Calendar().seconds(parts) if parts else table.number(cells.get("time", ""), line, "time")
        if not (math.isfinite(mw + time) and bus.is_integer()):
            raise table.error(line, "each row needs a bus number, MW and a time.")
        try:
            grid.node(int(bus))
        except InputError as error:
            raise table.error(line, str(error)) from None
        rows.append(Announced(int(bus), mw, time, bool(parts)))
    return rows
