"""What the monitor shares with the detectors that it is compared with: a clock, and a first second of learning."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array
from ..model import Model, Physics, physics_of
from . import priors
from .baseline import Baseline, FirstFrames
from .baseline.channels import rest_angles
from .design.currents import Currents
from .design.sharing import Watched, watched
from .intake.packets import as_packets
from .results import Estimate


class BaseDetector(ABC):
    """A detector that learns a baseline from its first second of packets.

    It takes the model as the monitor does, with derived currents and perhaps groups of machines, unless it
    `takes_model_as_given`.
    """

    def __init__(self, model: Model, start_time: float, takes_model_as_given: bool = False) -> None:
        self.model = model
        physics = physics_of(model)
        self._currents = None if takes_model_as_given else Currents(physics)
        self._watched = Watched(physics, np.arange(physics.machines)) if takes_model_as_given else watched(model)
        self._channels = len(model.channels)
        self._start_time = start_time
        self._frame = -1
        self._first_frames = FirstFrames(self._watched.physics)
        self._baseline: Baseline | None = None

    @property
    def warnings(self) -> list[str]:
        """What the first second showed about the sensors."""
        warnings = list(self._watched.notes)
        if self._baseline:
            warnings += self._baseline.notes
        return warnings

    @abstractmethod
    def step(self, packets: ArrayLike) -> Estimate:
        """Take one frame: a (packets, channels) array. No rows is a lost frame, and NaN a lost channel."""

    @abstractmethod
    def _begin(self, baseline: Baseline, frames: list[Array]) -> Estimate:
        """Start tracking, catch up on the frames that were learnt from, and estimate the last of them."""

    def _receive(self, packets: ArrayLike) -> Array:
        """Check one frame's packets and convert their currents, and move the clock on."""
        rows = as_packets(packets, self._channels)
        if self._currents:
            self._currents.convert(rows)
        self._frame += 1
        return rows

    def _learn(self, rows: Array) -> Estimate:
        """Add a frame to the first second, and begin tracking if that completes the baseline."""
        learnt = self._first_frames.add(rows)
        if learnt is None:
            return self._estimate_of_rest(rows)
        self._baseline, frames = learnt
        return self._begin(self._baseline, frames)

    def _rest_angles(self, baseline: Baseline) -> Array:
        """Return the angle of each of the case's machines at the first frame."""
        return self._angles_of_machines(self._watched.physics, baseline.offset)

    def _angles_of_machines(self, physics: Physics, offsets: Array) -> Array:
        """Return those angles where a model of the watched machines is at rest, and the channels read `offsets`."""
        moved = rest_angles(physics, offsets) - self._watched.physics.rest_angles
        return physics_of(self.model).rest_angles + moved[self._watched.rotor_of_machine]

    def _estimate_of_rest(self, rows: Array) -> Estimate:
        """Return what is known without a baseline: the case's own operating point, vaguely."""
        machines = np.ones(len(self.model.machines))
        buses = len(self.model.load_buses)
        return Estimate(
            time=self._time,
            attack_probability=0.0,
            angles=physics_of(self.model).rest_angles.copy(),
            angles_std=np.pi * machines,
            frequencies=self.model.hz * machines,
            frequencies_std=priors.UNKNOWN_FREQUENCY * machines,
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
        """The time of the latest frame."""
        return self._start_time + self._frame / self.model.rate


def skip_frames(detector: object, frames: int) -> None:
    """Move a detector's clock over the rest of an outage, once more of that would change nothing."""
    if frames and isinstance(detector, BaseDetector):
        detector._skip(frames)
