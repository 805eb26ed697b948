"""Collects frames into a result's tables, and streams them to a run folder so that long runs need little memory."""

import math
from pathlib import Path

import numpy as np

from .._notes import Caution
from .._types import Array
from ..model import Model
from ..monitor import Estimate
from ..simulation import Sample
from .columns import by_bus, estimate_columns, estimate_row
from .folder import append_csv
from .record import Loss, Tables

_OVERVIEW_ROWS = 3000  # at most, in a thinned run
_OVERVIEW_VALUES = 3_000_000  # at most, among its estimates; a large grid keeps fewer rows
_VALUES_PER_WRITE = 100_000  # of the estimates, which wait in memory until there are so many
_LISTED_OUTAGES = 5

# What one frame adds to each table, by the table's name.
_FrameRows = dict[str, Array]


class Recorder:
    """A recorder turns each frame of a run into rows of its tables.

    With `thin`, only an evenly thinned overview stays in memory. With `folder`, every row goes to its files.
    """

    def __init__(self, model: Model, victims: list[int] | None, folder: Path | None = None, thin: bool = False) -> None:
        """`victims` are the attacked buses, or None if there is no truth to record."""
        machine_buses = [machine.bus for machine in model.machines]
        self.columns = {
            "measurements": ["time", *model.channels],
            "estimates": estimate_columns(machine_buses, model.load_buses),
        }
        if victims is not None:
            self.columns |= _truth_columns(model, victims)
        self.frames = 0
        self.losses: list[Loss] = []  # with their exact times, which an overview would lack
        self._last_sample: Sample | None = None
        self._victims = victims
        self._outages = _Outages()
        width = len(self.columns["estimates"])

        self._thin = thin
        self._kept: list[_FrameRows] = []
        self._most_kept = min(_OVERVIEW_ROWS, _OVERVIEW_VALUES // width)
        self._stride = 1  # one frame in so many is kept

        self._folder = folder
        self._unwritten: list[_FrameRows] = []
        self._frames_per_write = max(1, _VALUES_PER_WRITE // width)
        self.flush()  # writes the headers

    @property
    def warnings(self) -> list[str]:
        """The times at which the detector was blind, for "no alarm" means nothing then."""
        return self._outages.warnings()

    def add(self, packets: Array, estimate: Estimate, sample: Sample | None = None) -> None:
        """Record one frame. `sample` is the truth, in a simulation."""
        self._outages.add(estimate)
        if sample and self._last_sample:
            self.losses += _losses_between(self._last_sample, sample)
        self._last_sample = sample
        is_kept = self.frames % self._stride == 0
        self.frames += 1
        if not is_kept and self._folder is None:
            return
        rows = {
            "estimates": estimate_row(estimate, len(packets)),
            "measurements": np.column_stack([np.full(len(packets), estimate.time), packets]),
        }
        if sample is not None and self._victims is not None:
            rows |= _truth_rows(sample, self._victims)
        if self._folder is not None:
            self._unwritten.append(rows)
            if len(self._unwritten) >= self._frames_per_write:
                self.flush()
        if is_kept:
            self._keep(rows)

    def flush(self) -> None:
        """Write the rows that are waiting to the folder, if there is one."""
        if self._folder is None:
            return
        frames = self._unwritten
        self._unwritten = []
        for name, (columns, rows) in self._stacked(frames).items():
            append_csv(self._folder / f"{name}.csv", columns, rows)

    def tables(self) -> Tables:
        """Return the tables of the frames that are in memory."""
        return self._stacked(self._kept)

    def _keep(self, rows: _FrameRows) -> None:
        """Keep a frame in memory. An overview has no packets, and drops every other frame whenever it is full."""
        if not self._thin:
            self._kept.append(rows)
            return
        no_packets = rows["measurements"][:0].copy()  # a view would keep the packets alive
        self._kept.append(rows | {"measurements": no_packets})
        if len(self._kept) > self._most_kept:
            self._kept = self._kept[::2]
            self._stride *= 2

    def _stacked(self, frames: list[_FrameRows]) -> Tables:
        tables = {}
        for name, columns in self.columns.items():
            no_rows = np.empty((0, len(columns)))  # gives the width, even without frames
            rows = np.vstack([no_rows, *(frame[name] for frame in frames)])
            tables[name] = (columns, rows)
        return tables


class _Outages:
    """Notes when a detector's data were stale."""

    def __init__(self) -> None:
        self._status = "learning"
        self._count = 0
        # Of the first few outages. The last has no end while it lasts.
        self._starts: list[float] = []
        self._ends: list[float] = []

    def add(self, estimate: Estimate) -> None:
        was_stale = self._status == "stale"
        is_stale = estimate.status == "stale"
        self._status = estimate.status
        if is_stale and not was_stale:
            self._count += 1
            if self._count <= _LISTED_OUTAGES:
                self._starts.append(estimate.time)
        elif was_stale and not is_stale and self._count <= _LISTED_OUTAGES:
            self._ends.append(estimate.time)

    def warnings(self) -> list[str]:
        if self._status == "learning":
            return [Caution("Nothing was monitored: the monitor needs a second of consistent packets to learn from.")]
        if not self._count:
            return []
        ends = [f"{end:.2f} s" for end in self._ends] + ["the end"]
        spans = ", ".join(f"from {start:.2f} s to {end}" for start, end in zip(self._starts, ends, strict=False))
        if self._count > _LISTED_OUTAGES:
            spans += f" and {self._count - _LISTED_OUTAGES} more times"
            if self._status == "stale":
                spans += ", also at the end"
        return [Caution(f"The data were stale, so nothing was monitored, {spans}.")]


def _losses_between(before: Sample, after: Sample) -> list[Loss]:
    """Return the loss of load from one frame to the next, if there was any."""
    mw = after.lost_mw - before.lost_mw
    if mw <= 0:
        return []
    was_shed = math.isclose(mw, after.shed_mw - before.shed_mw)
    return [Loss(before.time, mw, was_shed)]


def _truth_columns(model: Model, victims: list[int]) -> dict[str, list[str]]:
    """Return the columns of the tables that only a simulation has."""
    rotors = by_bus(("delta", "freq"), [machine.bus for machine in model.machines])
    return {
        "truth": ["time", *model.channels],
        "actual": ["time", "attack_mw", *rotors, *by_bus(("mw",), victims), "shed_mw", "lost_mw"],
        "announced": ["time", "bus", "mw"],
    }


def _truth_rows(sample: Sample, victims: list[int]) -> _FrameRows:
    """Return a sample in the order of `_truth_columns`."""
    mw = [sample.attack_mw.get(bus, 0.0) for bus in victims]
    announced = [(time, bus, change_mw) for bus, change_mw, time in sample.announced]
    unserved_mw = [sample.shed_mw, sample.lost_mw]
    return {
        "truth": np.concatenate([[sample.time], sample.channels]),
        "actual": np.concatenate([[sample.time, sum(mw)], sample.angles, sample.frequencies, mw, unserved_mw]),
        "announced": np.reshape(announced, (-1, 3)),
    }
