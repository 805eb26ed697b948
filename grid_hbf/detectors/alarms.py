"""Events for a detector that only gives a probability: each stretch above one half is one."""

from collections import deque
from dataclasses import replace

import numpy as np

from .._types import Array
from ..monitor.results import MAX_EVENTS, Estimate, Event


class ThresholdAlarms:
    def __init__(self, load_buses: list[int]) -> None:
        self._buses, self._closed = load_buses, deque[Event](maxlen=MAX_EVENTS)
        self._open: Event | None = None
        self._count = self._frames = 0
        self._total: Array = np.zeros(len(load_buses))

    @property
    def events(self) -> list[Event]:
        return [*self._closed, *([self._sized(self._open)] if self._open else [])]

    def update(self, estimate: Estimate) -> None:
        if estimate.attack_probability > 0.5:
            if self._open is None:
                self._count, self._frames, self._total = self._count + 1, 0, 0 * self._total
                self._open = Event(kind="load", start=estimate.time, alarm=estimate.time, number=self._count)
            self._frames, self._total = self._frames + 1, self._total + np.nan_to_num(estimate.attack_mw)
        elif self._open is not None:
            self._closed.append(replace(self._sized(self._open), stop=estimate.time))
            self._open = None

    def _sized(self, event: Event) -> Event:
        """The buses that carry a good part of the mean estimate."""
        mean = self._total / self._frames
        return replace(
            event, buses={self._buses[i]: float(mean[i]) for i in np.flatnonzero(abs(mean) > 0.3 * abs(mean).max())}
        )
