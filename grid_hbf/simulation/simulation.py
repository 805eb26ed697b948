"""A scenario played one frame at a time: plant, sensors, channel."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import Array
from ..attacks import LoadAttack, LoadFunction, LoadProfile, PacketAttack, SensorAttack, SensorHide
from ..attacks.load import Setting
from ..attacks.sensor import MAX_REPLAY_SECONDS, View
from ..model import Model, physics_of
from ..monitor.priors import DRIFT_MEMORY
from .delivery import deliver
from .plant import Drive, GridFailure, Plant
from .scenario import Scenario

DECIMALS = 7  # packets are rounded as measurements.csv stores them, so that file repeats a run exactly


@dataclass(frozen=True, slots=True)
class Sample:
    """One frame. A detector may see `packets`; the rest is the truth, to judge it by."""

    time: float
    packets: Array  # (packets, channels)
    channels: Array  # without noise or attacks on the data
    angles: Array  # rad, for each machine
    frequencies: Array  # Hz
    attack_mw: dict[int, float]  # by bus


@dataclass
class _Tampering:
    mask: Array
    recorded: list[Array]
    twin: Plant | None
    frames: int = 0


class Simulation:
    """Iterate over it for the frames of a scenario, from time zero. `outcome` then says how it ended."""

    model: Model
    frames: int
    outcome: str
    warnings: list[str]

    def __init__(self, scenario: Scenario) -> None:
        self.warnings = scenario.check()
        self.model, self.outcome = scenario.model, "running"
        self.frames = math.floor(scenario.duration * scenario.rate + 1e-6) + 1
        self._plant = Plant(self.model, scenario.plant == "linear")
        # Each source of chance has its own stream, so that adding an attack leaves the noise as it was.
        self._drifting, self._noise, self._link = (np.random.default_rng([scenario.seed, part]) for part in range(3))
        self._drift = np.zeros(len(self._plant.attack_mw))
        self._past: deque[Array] = deque(maxlen=round(MAX_REPLAY_SECONDS * scenario.rate))
        self._settings: dict[int, Setting] = {}
        self._drives: dict[int, Drive] = {}
        self._tampering: dict[int, _Tampering] = {}
        self._frame = -1
        self._adopt(scenario._resolved())

    def __iter__(self) -> Iterator[Sample]:
        return self

    def __next__(self) -> Sample:
        if self.outcome == "running" and self._frame + 1 >= self.frames:
            self.outcome = "completed"
        if self.outcome != "running":
            raise StopIteration
        model, plant, time = self.model, self._plant, (self._frame + 1) / self.model.rate
        try:
            self._begin_tampering(time)
            if time:
                self._advance(self.time, time)
        except GridFailure as failure:
            self.outcome = str(failure)
            raise StopIteration from None
        self._frame += 1

        noise = physics_of(model).sensors.noise * self._noise.standard_normal(len(plant.channels))
        reading = self._falsified(plant.channels + noise, noise)
        channels = [self._scenario.channel, *(channel for attack, channel in self._links if attack._active(time))]
        packets = deliver(model, reading, self._past, channels, self._link)
        self._past.append(plant.channels + noise)
        n = len(model.machines)
        return Sample(
            time,
            physics_of(model).sensors.wrap(packets).round(DECIMALS),
            physics_of(model).sensors.wrap(plant.channels),
            physics_of(model).rest_angles + plant.state[:n],
            model.hz + plant.state[n : 2 * n],
            {bus: float(plant.attack_mw[node]) for node, bus in self._victims.items()},
        )

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return max(self._frame, 0) / self.model.rate

    @property
    def scenario(self) -> Scenario:
        """The scenario as played: random victims drawn, and each function replaced by what it has returned."""
        attacks = list(self._scenario.attacks)
        if not any(isinstance(attack, LoadFunction) for attack in attacks):
            return self._scenario
        for position, attack in enumerate(attacks):
            if isinstance(attack, LoadFunction):
                points = self._settings[position].log or [(0.0, 0.0)]
                attacks[position] = LoadProfile(
                    bus=attack.bus, start=attack.start, stop=attack.stop, points=points, hold=True
                )
        return self._scenario.replace(attacks=attacks)

    def amend(self, *, attacks: list[object] | None = None, disturbances: list[object] | None = None) -> None:
        """Change what is still to come: append actions that start from `time` on, or set their `stop`."""
        before = self._scenario
        changes = {"attacks": attacks, "disturbances": disturbances}
        after = before.replace(**{name: value for name, value in changes.items() if value is not None})._resolved()
        after.check()
        for name in changes:
            old, new = getattr(before, name), getattr(after, name)
            kept = len(new) >= len(old) and all(
                a.replace(stop=None) == b.replace(stop=None) for a, b in zip(old, new, strict=False) if a is not b
            )
            moments = [b.start for b in new[len(old) :]]
            moments += [
                action.stop or math.inf for a, b in zip(old, new, strict=False) if a.stop != b.stop for action in (a, b)
            ]
            if not kept or min(moments, default=math.inf) < self.time - 1e-9:
                raise InputError("A running simulation can only be amended from its present time on.")
        self._adopt(after)

    def _adopt(self, scenario: Scenario) -> None:
        self._scenario, grid = scenario, physics_of(self.model).grid
        for position, attack in enumerate(scenario.attacks):
            if position in self._drives:
                self._drives[position] = self._drives[position]._replace(attack=attack)
            elif isinstance(attack, LoadAttack):
                setting = self._settings[position] = Setting(
                    self.model, np.random.default_rng([scenario.seed, 4, position])
                )
                self._drives[position] = Drive(attack, grid.node(int(attack.bus)), attack._power(setting))
        self._victims = {drive.node: int(grid.buses[drive.node]) for drive in self._drives.values()}
        self._links = [(attack, attack._channel()) for attack in scenario.attacks if isinstance(attack, PacketAttack)]
        self._sensor_attacks = {
            at: attack for at, attack in enumerate(scenario.attacks) if isinstance(attack, SensorAttack)
        }

    def _advance(self, begin: float, end: float) -> None:
        if self._scenario.ambient:
            keep = math.exp(-(end - begin) / DRIFT_MEMORY)
            kick = self._scenario.ambient * math.sqrt(1 - keep**2) * physics_of(self.model).grid.demand_mw
            self._drift = keep * self._drift + kick * self._drifting.standard_normal(len(kick))
        for setting in self._settings.values():
            setting.time, setting.reading = end, self._past[-1]
        self._plant.advance(begin, end, self._drift, list(self._drives.values()), self._scenario.disturbances)
        for tampering in self._tampering.values():
            if tampering.twin:
                tampering.twin.advance(begin, end, self._drift, [], self._scenario.disturbances)

    def _begin_tampering(self, time: float) -> None:
        for position, attack in self._sensor_attacks.items():
            if not attack._active(time):
                self._tampering.pop(position, None)
            elif position not in self._tampering:
                twin = self._plant.fork() if isinstance(attack, SensorHide) else None
                self._tampering[position] = _Tampering(attack._mask(self.model), list(self._past), twin)

    def _falsified(self, reading: Array, noise: Array) -> Array:
        for position, tampering in sorted(self._tampering.items()):
            innocent = tampering.twin.channels + noise if tampering.twin else None
            view = View(reading, tampering.recorded, tampering.frames, self.model.rate, innocent)
            reading = np.where(tampering.mask, self._sensor_attacks[position]._falsify(view), reading)
            tampering.frames += 1
        return reading
