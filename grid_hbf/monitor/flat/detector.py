"""What all detectors share: they spend the first second of packets learning the operating point."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Array
from ...model import Model, physics_of
from ..intake.packets import as_packets
from ..results import Estimate
from .baseline import Baseline, learn
from .currents import Currents
from .design import watched
from .priors import LEARNING_SECONDS


class LearningDetector(ABC):
    _derives_currents = True

    def __init__(self, model: Model, start_time: float) -> None:
        self.model, self._start_time = model, start_time
        self._frame, self._channels = -1, len(model.channels)
        self._currents = Currents(physics_of(model)) if self._derives_currents else None
        whole = physics_of(model), np.arange(len(model.machines))
        self._group: Array
        self._physics, self._group = watched(model) if self._currents else whole
        self._lessons: list[Array] = []
        self._baseline: Baseline | None = None

    @property
    def warnings(self) -> list[str]:
        """What the first second showed about the sensors."""
        count = self._physics.machines
        groups = f"The machines are watched in {count} groups. Each one is given the swing of its group."
        return [*[groups] * (count < len(self._group)), *(self._baseline.notes if self._baseline else ())]

    def step(self, packets: ArrayLike) -> Estimate:
        """Take one frame: a (packets, channels) array. No rows is a lost frame, and NaN a lost channel."""
        rows = as_packets(packets, self._channels)
        rows = self._currents.convert(rows) if self._currents else rows
        self._frame += 1
        if self._baseline is not None:
            return self._track(rows)
        usable = abs(rows) < 1e9
        if self._lessons or usable.any():
            self._lessons.append(np.where(usable, rows, np.nan))
        if len(self._lessons) >= max(round(LEARNING_SECONDS * self.model.rate), 10):
            lessons, self._lessons = self._lessons, []
            self._baseline = learn(self._physics, lessons)
            if self._baseline is not None:
                self._rest = self._baseline.rest_angles(self._currents.physics if self._currents else self._physics)
                return self._begin(self._baseline, lessons)
        machines, buses = np.ones(len(self.model.machines)), len(self.model.load_buses)
        return Estimate(
            time=self._time,
            attack_probability=0.0,
            angles=physics_of(self.model).rest_angles.copy(),
            angles_std=np.pi * machines,
            frequencies=self.model.hz * machines,
            frequencies_std=0.1 * machines,
            bus_probabilities=np.zeros(buses),
            attack_mw=np.zeros(buses),
            attack_mw_std=np.zeros(buses),
            packet=0 if len(rows) == 1 else None,
            status="learning",
        )

    def _skip(self, frames: int) -> None:
        self._start_time += frames / self.model.rate

    @property
    def _time(self) -> float:
        return self._start_time + self._frame / self.model.rate

    def _status(self, frames_without_packet: int) -> str:
        return "stale" if frames_without_packet > 0.5 * self.model.rate else "watching"

    @abstractmethod
    def _begin(self, baseline: Baseline, lessons: list[Array]) -> Estimate:
        """Start tracking, catch up on the frames that were learnt from, and estimate the last of them."""

    @abstractmethod
    def _track(self, rows: Array) -> Estimate: ...


def skip_frames(detector: object, frames: int) -> None:
    """Move a detector's clock over the rest of an outage, once more of that would change nothing."""
    if isinstance(detector, LearningDetector):
        detector._skip(frames)
