"""Collects frames into a result's tables, and streams them to a run folder so that long runs need little memory."""

import math
from pathlib import Path

import numpy as np

from .._types import Array
from ..model import Model
from ..monitor import Estimate
from ..monitor.results import Z95
from ..simulation import Sample
from .folder import append_csv

STATUSES = ("learning", "watching", "stale")
_OVERVIEW_ROWS = 3000
_LISTED_OUTAGES = 5
_HEAD = ("time", "attack_probability", "attack_mw", "attack_mw_low", "attack_mw_high", "packets", "believed", "status")


class Recorder:
    """With `thin`, only an evenly thinned overview stays in memory. With `folder`, every row goes to its files."""

    def __init__(self, model: Model, victims: list[int] | None, folder: Path | None = None, thin: bool = False) -> None:
        """`victims` are the attacked buses, or None if there is no truth to record."""
        machines = [machine.bus for machine in model.machines]
        rotor = [f"{kind}_{bus}" for kind in ("delta", "freq") for bus in machines]
        self.columns = {
            "measurements": ["time", *model.channels],
            "estimates": [
                *_HEAD,
                *rotor,
                *(f"{kind}_std_{bus}" for kind in ("delta", "freq") for bus in machines),
                *(f"{kind}_{bus}" for kind in ("probability", "mw", "mw_std") for bus in model.load_buses),
            ],
        }
        if victims is not None:
            self.columns["truth"] = ["time", *model.channels]
            self.columns["actual"] = ["time", "attack_mw", *rotor, *(f"mw_{bus}" for bus in victims), "shed_mw"]
            self.columns["announced"] = ["time", "bus", "mw"]
        self.frames, self.stride = 0, 1
        self._status, self._outages = "learning", 0
        self._stale: list[float] = []  # when the first few outages began and ended, in turn
        self._victims, self._folder, self._thin = victims, folder, thin
        self._kept: list[dict[str, Array]] = []
        self._pending: list[dict[str, Array]] = []
        self._batch = max(1, 100_000 // len(self.columns["estimates"]))
        self._room = min(_OVERVIEW_ROWS, 3_000_000 // len(self.columns["estimates"]))
        self.flush()

    @property
    def warnings(self) -> list[str]:
        """The times at which the detector was blind, for "no alarm" means nothing then."""
        if self._status == "learning":
            return ["Nothing was monitored: the monitor needs a second of consistent packets to learn from."]
        times = [*(f"{time:.2f} s" for time in self._stale), "the end"]
        spans = ", ".join(f"from {first} to {last}" for first, last in zip(times[::2], times[1::2], strict=False))
        if self._outages > _LISTED_OUTAGES:
            spans += (
                f" and {self._outages - _LISTED_OUTAGES} more times{', also at the end' * (self._status == 'stale')}"
            )
        return [f"The data were stale, so nothing was monitored, {spans}."] if spans else []

    def add(self, packets: Array, estimate: Estimate, sample: Sample | None = None) -> None:
        if (estimate.status == "stale") != (self._status == "stale"):
            self._outages += estimate.status == "stale"
            self._stale += [estimate.time] * (self._outages <= _LISTED_OUTAGES)
        self._status = estimate.status
        keep = self.frames % self.stride == 0
        self.frames += 1
        if not keep and self._folder is None:
            return
        e, total = estimate, estimate.attack_mw.sum()
        reach = Z95 * (e.attack_total_std or math.sqrt(e.attack_mw_std @ e.attack_mw_std))
        head = e.time, e.attack_probability, total, total - reach, total + reach, len(packets)
        choice = -1 if e.packet is None else e.packet, STATUSES.index(e.status)
        parts = (
            head,
            choice,
            e.angles,
            e.frequencies,
            e.angles_std,
            e.frequencies_std,
            e.bus_probabilities,
            e.attack_mw,
            e.attack_mw_std,
        )
        rows = {
            "estimates": np.concatenate(parts),
            "measurements": np.column_stack([np.full(len(packets), e.time), packets]),
        }
        if sample is not None and self._victims is not None:
            mw = [sample.attack_mw.get(bus, 0.0) for bus in self._victims]
            rows["truth"] = np.concatenate([[sample.time], sample.channels])
            rows["actual"] = np.concatenate(
                [[sample.time, sum(mw)], sample.angles, sample.frequencies, mw, [sample.shed_mw]]
            )
            rows["announced"] = np.reshape(sample.announced, (-1, 3))[:, [2, 0, 1]]
        if self._folder is not None:
            self._pending.append(rows)
            if len(self._pending) >= self._batch:
                self.flush()
        if keep:
            self._kept.append(rows | {"measurements": rows["measurements"][:0].copy()} if self._thin else rows)
            if self._thin and len(self._kept) > self._room:
                self._kept, self.stride = self._kept[::2], 2 * self.stride

    def flush(self) -> None:
        if self._folder is not None:
            pending, self._pending = self._pending, []
            for name, rows in self._stack(pending).items():
                append_csv(self._folder / f"{name}.csv", self.columns[name], rows)

    def tables(self) -> dict[str, tuple[list[str], Array]]:
        return {name: (self.columns[name], rows) for name, rows in self._stack(self._kept).items()}

    def _stack(self, frames: list[dict[str, Array]]) -> dict[str, Array]:
        return {
            name: np.vstack([np.empty((0, len(columns))), *(frame[name] for frame in frames)])
            for name, columns in self.columns.items()
        }
