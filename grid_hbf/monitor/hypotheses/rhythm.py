"""The rhythm of an attack that is switched on and off."""

from typing import NamedTuple

import numpy as np

from .. import priors


class Rhythm(NamedTuple):
    """The last few frames at which a track came or went. It is empty until the first ending."""

    edges: tuple[int, ...] = ()
    is_on: bool = True

    def switched(self, is_on: bool, frame: int, start: int) -> "Rhythm":
        """Add an edge, unless it is on or off already, for a track that began at the frame `start`."""
        if is_on == self.is_on:
            return self
        edges = self.edges or (start,)
        return Rhythm((*edges, frame)[-priors.REMEMBERED_EDGES :], is_on)

    @property
    def period(self) -> float | None:
        """The period in frames, if it is switched regularly."""
        cycles = np.subtract(self.edges[2:], self.edges[:-2])
        if len(cycles) < priors.FEWEST_CYCLES:
            return None
        period = float(np.median(cycles))
        is_regular = np.median(abs(cycles - period)) <= max(priors.PERIOD_JITTER * period, 1)
        return period if period and is_regular else None

    @property
    def next_edge(self) -> int | None:
        """The frame at which it will come or go next, if it has come back once and keeps to that rhythm."""
        if len(self.edges) <= 2:
            return None
        cycle_start, like_the_next, last = self.edges[-3:]
        return round(like_the_next + (self.period or last - cycle_start))

    def is_due_back(self, frame: int) -> bool:
        """Tell whether a track that is off may still return in time."""
        period = self.period
        return period is not None and frame < self.edges[-2] + priors.LATEST_RETURN * period
