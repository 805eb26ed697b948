"""A scenario played one frame at a time: plant, sensors, channel."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from ..attacks import LoadAttack, LoadChange, LoadFunction, LoadProfile, PacketAttack, SensorAttack, SensorHide
from ..attacks.load import Setting
from ..attacks.playback import Drive, Tampering, channel_of, is_active, victims
from ..attacks.sensor import MAX_REPLAY_SECONDS
from ..model import Model, physics_of
from ..model.mismatch import mismatched
from ..monitor.priors import DRIFT_MEMORY
from .delivery import deliver
from .harm import Harm
from .plant import GridFailure, Plant
from .relays import Relays
from .scenario import Protection, Script

DECIMALS = 7  # packets are rounded as measurements.csv stores them, so that file repeats a run exactly


@dataclass(frozen=True, slots=True)
class Sample:
    """One frame. A detector may see `packets`, and `announced`: the bus, MW and time of benign changes.

    The rest is the truth, to judge it by.
    """

    time: float
    packets: Array  # (packets, channels)
    channels: Array  # without noise or attacks on the data
    angles: Array  # rad, for each machine
    frequencies: Array  # Hz
    attack_mw: dict[int, float]  # by bus
    shed_mw: float = 0.0
    announced: tuple[tuple[int, float, float], ...] = ()


class Simulation:
    """Iterate over it for the frames of a scenario, from time zero. `outcome` then says how it ended."""

    model: Model
    frames: int
    outcome: str

    def __init__(self, scenario: Script) -> None:
        self._notes = scenario.check()
        self.model, self.outcome = scenario.model, "running"
        self.frames = math.floor(scenario.duration * scenario.rate + 1e-6) + 1
        # Each source of chance has its own stream, so that adding an attack leaves the noise as it was.
        self._drifting, self._noise, self._link = (np.random.default_rng([scenario.seed, part]) for part in range(3))
        physics = physics_of(self.model)
        if scenario.mismatch and any(sigmas := dict(scenario.mismatch).values()):
            physics = mismatched(self.model, np.random.default_rng([scenario.seed, 5]), *sigmas)
        self._plant = Plant(self.model, physics, scenario.plant == "linear")
        self._relays, self._harm = Relays(physics.grid.demand_mw), Harm(self._plant, scenario.rate)
        self._overdrawn = np.zeros(len(physics.grid.voltage), bool)
        self._drift = np.zeros(len(self._plant.attack_mw))
        self._past: deque[Array] = deque(maxlen=round(MAX_REPLAY_SECONDS * scenario.rate))
        self._drives: dict[int, Drive] = {}
        self._tampering: dict[int, tuple[Tampering, Plant | None]] = {}  # each with the grid that it pretends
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
            announced = self._advance(self.time, time) if time else []
        except GridFailure as failure:
            self.outcome = str(failure)
            raise StopIteration from None
        self._frame += 1

        noise = physics_of(model).sensors.noise * self._noise.standard_normal(len(plant.channels))
        reading = self._falsified(plant.channels + noise, noise)
        channels = [self._scenario.channel, *(channel for attack, channel in self._links if is_active(attack, time))]
        packets = deliver(model, reading, self._past, channels, self._link)
        self._past.append(plant.channels + noise)
        n = len(model.machines)
        return Sample(
            time,
            physics_of(model).sensors.wrap(packets).round(DECIMALS),
            physics_of(model).sensors.wrap(plant.channels),
            plant.physics.rest_angles + plant.state[:n],
            model.hz + plant.state[n : 2 * n],
            {bus: float(plant.attack_mw[node]) for node, bus in self._victims.items()},
            self._harm.shed_mw,
            tuple(announced),
        )

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return max(self._frame, 0) / self.model.rate

    @property
    def warnings(self) -> list[str]:
        overdrawn = listing(sorted(self._plant.physics.grid.buses[self._overdrawn].tolist()))
        note = f"More load is switched off than there is at bus {overdrawn}, which then feeds the grid."
        return [*self._notes, *[note] * bool(overdrawn)]

    @property
    def harm(self) -> dict[str, float | None]:
        """So far: `nadir_hz`, `rocof_hz_per_s`, `lowest_voltage_pu`, `shed_mw` and `first_relay_s`."""
        return self._harm.figures()

    @property
    def scenario(self) -> Any:
        """The scenario as played: random victims drawn, and each function replaced by what it has returned."""
        attacks = list(self._scenario.attacks)
        if not any(isinstance(attack, LoadFunction) for attack in attacks):
            return self._scenario
        for position, attack in enumerate(attacks):
            if isinstance(attack, LoadFunction):
                points = self._drives[position].setting.log or [(0.0, 0.0)]
                attacks[position] = LoadProfile(
                    bus=attack.bus, start=attack.start, stop=attack.stop, points=points, hold=True
                )
        return self._scenario.replace(attacks=attacks)

    def amend(
        self,
        *,
        attacks: list[object] | None = None,
        disturbances: list[object] | None = None,
        shedding: tuple[float, float] | None = None,
    ) -> None:
        """Change what is still to come: append actions that start from `time` on, or set their `stop`.

        `shedding` arms one more stage of load shedding.
        """
        before = self._scenario
        changes = {"attacks": attacks, "disturbances": disturbances}
        after = before.replace(**{name: value for name, value in changes.items() if value is not None})._resolved()
        if shedding:
            protection = before.protection or Protection()
            after = after.replace(
                protection=protection.replace(shedding=[*protection.shedding, (*shedding, self.time)])
            )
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

    def _adopt(self, scenario: Script) -> None:
        self._scenario, grid = scenario, physics_of(self.model).grid
        for position, attack in enumerate(scenario.attacks):
            if position in self._drives:
                self._drives[position].attack = attack
            elif isinstance(attack, LoadAttack):
                random = np.random.default_rng([scenario.seed, 4, position])
                self._drives[position] = Drive(attack, Setting(self.model, random))
        self._victims = {grid.node(bus): bus for bus in victims(scenario.attacks, self.model)}
        self._links = [(attack, channel_of(attack)) for attack in scenario.attacks if isinstance(attack, PacketAttack)]
        self._sensor_attacks = {at: a for at, a in enumerate(scenario.attacks) if isinstance(a, SensorAttack)}
        changes = [change for change in scenario.disturbances if isinstance(change, LoadChange)]
        self._schedule = [(c.bus, mw, time) for c in changes for mw, time in ((c.mw, c.start), (-c.mw, c.stop)) if time]

    def _advance(self, begin: float, end: float) -> list[tuple[int, float, float]]:
        """Returns the benign changes in that time."""
        scenario, plant, loads = self._scenario, self._plant, self._plant.physics.grid.demand_mw
        if scenario.ambient:
            keep = math.exp(-(end - begin) / DRIFT_MEMORY)
            kick = scenario.ambient * math.sqrt(1 - keep**2) * loads
            self._drift = keep * self._drift + kick * self._drifting.standard_normal(len(kick))
        for drive in self._drives.values():
            drive.setting.time, drive.setting.reading = end, self._past[-1]
        announced = self._shed(begin) + [entry for entry in self._schedule if begin <= entry[2] < end]
        plant.advance(begin, end, self._drift, list(self._drives.values()), scenario.disturbances)
        for twin in filter(None, (twin for _, twin in self._tampering.values())):
            twin.advance(begin, end, self._drift, [], scenario.disturbances)
        self._harm.follow()
        if self._drives:
            self._overdrawn |= plant.attack_mw < -1.000001 * loads.clip(0) - 1e-9
        return announced

    def _shed(self, time: float) -> list[tuple[int, float, float]]:
        """The relays tell what they shed as the monitor's model has it, for they do not measure it."""
        plant, protection, told = self._plant, self._scenario.protection, physics_of(self.model).grid
        if (
            not protection
            or not (shares := self._relays.tripped(protection, self.model.hz + plant.frequencies, time)).any()
        ):
            return []
        plant.shed = plant.shed + shares
        self._harm.shed_mw = float(plant.shed @ plant.physics.grid.demand_mw)
        self._harm.first_relay = self._harm.first_relay or time
        return [(int(told.buses[at]), float(-shares[at] * told.demand_mw[at]), time) for at in np.flatnonzero(shares)]

    def _begin_tampering(self, time: float) -> None:
        for position, attack in self._sensor_attacks.items():
            if not is_active(attack, time):
                self._tampering.pop(position, None)
            elif position not in self._tampering:
                twin = self._plant.fork() if isinstance(attack, SensorHide) else None
                self._tampering[position] = Tampering(attack, self.model, list(self._past)), twin

    def _falsified(self, reading: Array, noise: Array) -> Array:
        for _, (tampering, twin) in sorted(self._tampering.items()):
            reading = tampering.falsified(reading, twin.channels + noise if twin else None)
        return reading
