"""Benign changes of load that the user tells the monitor of, roughly in time and size."""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._types import Array
from .. import priors
from ..design.effects import Effects
from ..numerics import TINY_PROBABILITY

_PUNCTUAL_FRAMES = 3  # the stated frame and one on either side
_ROUNDING = 1e-6  # frames, so that a time on a frame counts as that frame


@dataclass(frozen=True, eq=False)
class Announcement:
    """One announced change. `mw` is by node, and `onset` is the first frame that should show it."""

    onset: int
    mw: Array

    def __repr__(self) -> str:
        return f"Announcement({self.onset})"

    def log_odds(self, onsets: Array | int, rate: float) -> Array:
        """Return the log odds that it happens at each of these frames, against never.

        Half of the chance is on time, as with a relay, and half is spread evenly around that.
        """
        lateness = abs(np.asarray(onsets) - self.onset)
        reach = priors.ANNOUNCED_WITHIN * rate
        punctual = np.where(lateness <= 1, 0.5 / _PUNCTUAL_FRAMES, 0)
        around = np.where(lateness <= reach, 0.5 / (2 * reach), 0)
        return np.log(priors.ANNOUNCED_ODDS * (punctual + around) + TINY_PROBABILITY)

    def demand(self, effects: Effects) -> Array:
        """Return its MW + j Mvar by node. The Mvar are not told, and follow the load's own power factor in part."""
        load = effects.physics.grid.demand.sum(axis=0)
        mvar_per_mw = np.divide(load.imag, load.real, out=0 * self.mw, where=load.real > 0).clip(-1, 1)
        return self.mw * (1 + 1j * priors.ANNOUNCED_MVAR * mvar_per_mw)

    def effect(self, effects: Effects) -> Array:
        return effects.of_demand(self.demand(effects))

    def uncertainty(self, effects: Effects) -> Array:
        """Return columns of covariance for its effect, beyond its size: its Mvar, and how the buses share it."""
        assumed_mvar = effects.of_demand(1j * self.demand(effects).imag)
        other_mvar = effects.of_demand(1j * (priors.MVAR_SIGMA * self.mw))
        count = min(np.count_nonzero(self.mw), priors.ANNOUNCED_BUSES)
        nodes = np.argsort(-abs(self.mw))[:count]
        shares = priors.ANNOUNCED_ERROR * effects.unit_effects[:, effects.mw[nodes]] * self.mw[nodes]
        if len(nodes) == 1:
            shares = 0 * shares
        return np.column_stack([assumed_mvar, other_mvar, shares])


class _Waiting(NamedTuple):
    """One bus's part of an announcement. These sort by time."""

    time: float
    node: int
    mw: float


class Schedule:
    """Holds announcements until they are nearly due. Those of one moment are one change."""

    def __init__(self, nodes: int, rate: float) -> None:
        self._nodes = nodes
        self._rate = rate
        self._waiting: list[_Waiting] = []

    def add(self, node: int, mw: float, time: float) -> None:
        if not (abs(mw) < priors.WILD_READING and math.isfinite(time)):
            raise InputError(f"An announcement needs finite MW and a finite time, not {mw} and {time}.")
        if len(self._waiting) >= priors.MOST_WAITING:
            raise InputError(f"More than {priors.MOST_WAITING:,} announcements are waiting; give the later ones later.")
        heapq.heappush(self._waiting, _Waiting(time, node, mw))

    def take_due(self, now: float, frame: int) -> list[Announcement]:
        """Hand over those that may happen from now on. `frame` is the one at the time `now`."""
        if not self._waiting:
            return []
        horizon = now + priors.ANNOUNCED_WITHIN + 1 / self._rate
        by_onset: dict[int, Array] = {}
        while self._waiting and self._waiting[0].time < horizon:
            time, node, mw = heapq.heappop(self._waiting)
            onset = frame + math.floor((time - now) * self._rate + _ROUNDING) + 1
            by_onset.setdefault(onset, np.zeros(self._nodes))[node] += mw
        return [Announcement(onset, mw) for onset, mw in by_onset.items() if mw.any()]
