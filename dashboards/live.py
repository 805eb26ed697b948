"""Keeps the monitor of a live source going through long outages, and through jumps of the source's clock."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import grid_hbf as hbf

_LONGEST_OUTAGE = 30.0  # seconds without data, after which the grid may stand anywhere
_LONGEST_LEAP = 30.0  # seconds by which a source's time may run ahead of the computer's, from one frame to the next
_SECONDS_A_DAY = 86_400
_KEPT_EVENTS = 300  # more than the page lists
_NOT_FOLLOWED = "it may go on, but was no longer followed after an outage"


class LiveFeed(hbf.Feed):
    """A feed that numbers every frame, at the pace of real time also when the source's clock leaps ahead.

    After such a leap, its times are the computer's.
    """

    _computer_epoch: float | None = None  # the Unix time of frame 0, once the source's clock has leapt

    @property
    def epoch(self) -> float | None:
        return self._computer_epoch or super().epoch

    @property
    def time_of_day(self) -> float | None:
        return self._computer_epoch % _SECONDS_A_DAY if self._computer_epoch else super().time_of_day

    @property
    def warnings(self) -> list[str]:
        if self._computer_epoch is None:
            return super().warnings
        return ["The source's clock has jumped ahead, so all times are this computer's, in UTC.", *super().warnings]

    def __iter__(self) -> Iterator[tuple[int, np.ndarray]]:
        rate = self.model.rate
        expected = 0
        leapt_frames = 0
        last_frame_at = time.time()
        for source_number, packets in super().__iter__():
            now = time.time()
            passed_frames = max(round((now - last_frame_at) * rate), 0)
            last_frame_at = now
            number = source_number - leapt_frames
            if number - expected > passed_frames + _LONGEST_LEAP * rate:
                number = expected + passed_frames
                leapt_frames = source_number - number
                self._computer_epoch = now - number / rate
            for lost in range(expected, number):
                yield lost, packets[:0]
            yield number, packets
            expected = number + 1


class RelearningDetector:
    """A detector that learns the operating point afresh after a long outage, and keeps its earlier events.

    Otherwise the ordinary change of demand in the meantime would look like an attack.
    """

    def __init__(self, settings: hbf.MonitorSettings, model: hbf.Model, start_time: float) -> None:
        self._settings = settings
        self._model = model
        self._detector: Any = settings.build(model, start_time)
        self._time = start_time  # of the latest frame
        self._data_time = start_time  # of the latest that had data
        self._slowest_step = 0.0  # seconds; frames that are lost while the detector is busy are no outage
        self._earlier_events: list[hbf.Event] = []
        self._numbers_taken = 0  # by those
        self._announced: list[tuple[int, float, float]] = []
        self._notes: list[str] = []

    @property
    def warnings(self) -> list[str]:
        return [*self._notes, *self._detector.warnings]

    @property
    def events(self) -> list[hbf.Event]:
        """The latest events, and any older ones that are going on."""
        own = self._detector.events
        if not self._numbers_taken:
            return own
        kept = [event for event in own[:-_KEPT_EVENTS] if event.stop is None] + own[-_KEPT_EVENTS:]
        return self._earlier_events + [replace(event, number=self._numbers_taken + event.number) for event in kept]

    def announce(self, bus: int, mw: float, at: float) -> None:
        """Pass on a benign step in demand, also to the detectors that follow."""
        self._announced.append((bus, mw, at))
        self._detector.announce(bus, mw, at)

    def step(self, packets: np.ndarray) -> hbf.Estimate:
        """Take one frame, as the detector does."""
        has_data = np.isfinite(packets).any()
        if has_data and self._time - self._data_time > _LONGEST_OUTAGE + self._slowest_step:
            self._start_afresh()
        began = time.monotonic()
        estimate = self._detector.step(packets)
        self._slowest_step = max(self._slowest_step, time.monotonic() - began)
        self._time = estimate.time
        if has_data:
            self._data_time = estimate.time
        return estimate

    def _start_afresh(self) -> None:
        ended = [self._ended(event) for event in self.events[-_KEPT_EVENTS:]]
        self._earlier_events = ended
        self._numbers_taken = ended[-1].number if ended else 0
        self._notes = [
            f"After {self._time - self._data_time:.0f} s without data, the monitor learnt the operating point afresh. "
            "A steady attack that was on by then goes unseen until it ends."
        ]
        self._detector = self._settings.build(self._model, self._time + 1 / self._model.rate)
        for bus, mw, at in self._announced:
            if at > self._time:
                self._detector.announce(bus, mw, at)

    def _ended(self, event: hbf.Event) -> hbf.Event:
        if event.stop is not None:
            return event
        detail = f"{event.detail}; {_NOT_FOLLOWED}" if event.detail else _NOT_FOLLOWED
        return replace(event, stop=max(self._data_time, event.alarm), detail=detail)
