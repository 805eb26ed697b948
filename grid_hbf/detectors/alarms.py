"""Events for a detector that only gives a probability."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from .._types import Array
from ..monitor.results import MAX_EVENTS, Estimate, Event

_NAMED_SHARE = 0.3  # of the largest bus's mean MW, from which another bus is named too
_MOST_CANDIDATES = 10


class ThresholdAlarms:
    """Each stretch of frames in which an attack is likelier than not is one event."""

    def __init__(self, load_buses: list[int]) -> None:
        self._buses = load_buses
        self._closed: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._open: Event | None = None
        self._count = 0
        self._frames = 0  # of the open event
        self._summed_mw: Array = np.zeros(len(load_buses))  # over those
        self._summed_probabilities: Array = np.zeros(len(load_buses))

    @property
    def events(self) -> list[Event]:
        events = list(self._closed)
        if self._open:
            events.append(self._sized(self._open))
        return events

    def update(self, estimate: Estimate) -> None:
        if estimate.attack_probability > 0.5:
            if self._open is None:
                self._begin(estimate.time)
            self._frames += 1
            self._summed_mw = self._summed_mw + np.nan_to_num(estimate.attack_mw)
            self._summed_probabilities = self._summed_probabilities + np.nan_to_num(estimate.bus_probabilities)
        elif self._open is not None:
            self._closed.append(replace(self._sized(self._open), stop=estimate.time))
            self._open = None

    def _begin(self, time: float) -> None:
        self._count += 1
        self._frames = 0
        self._summed_mw = np.zeros(len(self._buses))
        self._summed_probabilities = np.zeros(len(self._buses))
        self._open = Event(kind="load", start=time, alarm=time, number=self._count)

    def _sized(self, event: Event) -> Event:
        """Name the buses that carry a good part of the mean estimate. Without sizes, go by their probabilities."""
        if not self._summed_mw.any():
            return self._placed(event)
        mean = self._summed_mw / self._frames
        named = np.flatnonzero(abs(mean) > _NAMED_SHARE * abs(mean).max())
        return replace(event, buses={self._buses[at]: float(mean[at]) for at in named})

    def _placed(self, event: Event) -> Event:
        """Name the likeliest bus, and any other that was likelier than not. Their MW are NaN."""
        mean = self._summed_probabilities / self._frames
        ranking = [at for at in np.argsort(-mean, kind="stable") if mean[at] > 0]
        named = ranking[:1] + [at for at in ranking[1:] if mean[at] > 0.5]
        return replace(
            event,
            buses={self._buses[at]: math.nan for at in named},
            candidates={self._buses[at]: float(mean[at]) for at in ranking[:_MOST_CANDIDATES]},
        )
