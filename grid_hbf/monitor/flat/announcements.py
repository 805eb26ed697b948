"""Benign changes of load that the user tells the monitor of, roughly in time and size."""

import heapq
import math
from dataclasses import dataclass

import numpy as np

from ..._errors import InputError
from ..._types import Array
from . import priors
from .effects import Effects

_MOST_WAITING = 100_000
_DOUBTED = 10  # buses whose own sizes may be off


@dataclass(frozen=True, eq=False)
class Announcement:
    """`mw` is by node. `onset` is the first frame that should show it."""

    onset: int
    mw: Array

    def __repr__(self) -> str:
        return f"Announcement({self.onset})"

    def log_odds(self, onsets: Array | int, rate: float) -> Array:
        """That it happens at each of these frames, against never."""
        off, reach = abs(np.asarray(onsets) - self.onset), priors.ANNOUNCED_WITHIN * rate
        return np.log(priors.ANNOUNCED_ODDS * ((off <= 1) / 6 + (off <= reach) / (4 * reach)) + 1e-300)

    def demand(self, effects: Effects) -> Array:
        """Its Mvar are not told. They are taken halfway between none and those of the load's own power factor."""
        load = effects.physics.grid.demand.sum(axis=0)
        return self.mw * (1 + 0.5j * np.divide(load.imag, load.real, out=0 * self.mw, where=load.real > 0).clip(-1, 1))

    def doubt(self, effects: Effects) -> Array:
        """Columns of covariance for its effect, beyond its size: its Mvar, and how it is shared among the buses."""
        nodes = np.argsort(-abs(self.mw))[: min(np.count_nonzero(self.mw), _DOUBTED)]
        reactive = [
            effects.of_demand(1j * mvar) for mvar in (self.demand(effects).imag, priors.POWER_FACTOR[1] * self.mw)
        ]
        shares = priors.ANNOUNCED_ERROR * effects.atoms[:, effects.mw[nodes]] * self.mw[nodes] * (len(nodes) > 1)
        return np.column_stack([*reactive, shares])


class Schedule:
    """Holds announcements until they are nearly due. Those of one moment are one change."""

    def __init__(self, nodes: int) -> None:
        self._nodes, self._waiting = nodes, list[tuple[float, int, float]]()

    def add(self, node: int, mw: float, time: float) -> None:
        if not (abs(mw) < 1e9 and math.isfinite(time)):
            raise InputError(f"An announcement needs finite MW and a finite time, not {mw} and {time}.")
        if len(self._waiting) >= _MOST_WAITING:
            raise InputError(f"More than {_MOST_WAITING:,} announcements are waiting; give the later ones later.")
        heapq.heappush(self._waiting, (time, node, mw))

    def due(self, now: float, frame: int, rate: float) -> list[Announcement]:
        """`frame` is the one at the time `now`."""
        changes: dict[int, Array] = {}
        while self._waiting and self._waiting[0][0] < now + priors.ANNOUNCED_WITHIN + 1 / rate:
            time, node, mw = heapq.heappop(self._waiting)
            changes.setdefault(frame + math.floor((time - now) * rate + 1e-6) + 1, np.zeros(self._nodes))[node] += mw
        return [Announcement(onset, mw) for onset, mw in changes.items() if mw.any()]
