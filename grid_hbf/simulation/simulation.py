"""A scenario played one frame at a time: plant, sensors, channel."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from ..attacks import (
    Action,
    Channel,
    Disturbance,
    LoadAttack,
    LoadChange,
    LoadFunction,
    LoadProfile,
    PacketAttack,
    SensorAttack,
    SensorHide,
)
from ..attacks.base import TICK
from ..attacks.load import Setting
from ..attacks.playback import RunningLoadAttack, RunningSensorAttack, channel_of, is_active, victims
from ..attacks.sensor import MAX_REPLAY_SECONDS
from ..detectors.adapter import Adapter
from ..model import Model, Physics, physics_of
from ..model.mismatch import mismatched
from ..monitor import Estimate
from ..monitor.priors import DRIFT_MEMORY
from .delivery import Delivery, deliver
from .harm import Harm
from .operator import Announcement, Operator
from .plant import GridFailure, Plant
from .relays import Relays, cascade_warnings
from .scenario import Script
from .seeds import Stream, random_stream
from .settings import Protection
from .storage import StorageEffect

DECIMALS = 7  # packets are rounded as measurements.csv stores them, so that file repeats a run exactly
_FRAME_TOLERANCE = 1e-6  # of a frame, so that rounding does not cost a run its last one
# An attack may switch off a whole load, and this much more for rounding, before it is warned of.
_WHOLE_LOAD = 1.000001
_NEGLIGIBLE_MW = 1e-9


@dataclass(frozen=True, slots=True)
class Sample:
    """A sample is one frame of a simulation.

    A detector may see `packets`, and `announced`: the bus, MW and time of benign changes. The rest is the truth, to
    judge it by.
    """

    time: float
    packets: Array  # (packets, channels)
    channels: Array  # without noise or attacks on the data
    angles: Array  # rad, for each machine
    frequencies: Array  # Hz
    attack_mw: dict[int, float]  # by bus
    shed_mw: float = 0.0
    announced: tuple[Announcement, ...] = ()
    lost_mw: float = 0.0  # shed, or cut off from every machine
    packet: int | None = None  # the row of `packets` that was not injected, or None if that packet was lost


class _Tampering(NamedTuple):
    """A sensor attack that is under way. One that hides has a copy of the plant, which no load attack reaches."""

    attack: RunningSensorAttack
    innocent_plant: Plant | None


class Simulation:
    """A simulation yields the frames of a scenario when iterated, from time zero. `outcome` then says how it ended.

    A scenario's `response` goes by the detector that is given to `watch`, or else by one of the scenario's own.
    """

    model: Model
    frames: int
    outcome: str

    def __init__(self, scenario: Script) -> None:
        self._scenario_warnings = scenario.check()
        self.model = scenario.model
        self.frames = math.floor(scenario.duration * scenario.rate + _FRAME_TOLERANCE) + 1
        self.outcome = "running"
        self._frame = -1  # the last one that was played

        self._drift_random = random_stream(scenario.seed, Stream.LOAD_DRIFT)
        self._noise_random = random_stream(scenario.seed, Stream.SENSOR_NOISE)
        self._packet_random = random_stream(scenario.seed, Stream.PACKETS)

        physics = _true_physics(scenario, self.model)
        nodes = len(physics.grid.voltage)
        self._plant = Plant(self.model, physics, linear=scenario.plant == "linear")
        self._relays = Relays(self._plant)
        self._operator = Operator(scenario.response, self._plant) if scenario.response else None
        storage_bus = scenario.response.bus if scenario.response else None
        self._storage_effect = None if storage_bus is None else StorageEffect(self.model, storage_bus)
        self._storage_steps: list[Announcement] = []  # of the last frame
        self._own_detector: Adapter | None = None  # built if there is an operator, and no `watch`
        self._harm = Harm(self._plant, scenario.rate)
        self._drift_mw = np.zeros(nodes)
        self._is_overdrawn = np.zeros(nodes, bool)  # whether an attack ever switched off more load than there is
        self._past_readings: deque[Array] = deque(maxlen=round(MAX_REPLAY_SECONDS * scenario.rate))  # not falsified

        self._scenario = scenario._resolved()
        # The first three are by the attack's position in the scenario.
        self._load_attacks: dict[int, RunningLoadAttack] = {}
        self._sensor_attacks: dict[int, SensorAttack] = {}
        self._tampering: dict[int, _Tampering] = {}
        self._packet_attacks: list[tuple[PacketAttack, Channel]] = []
        self._victim_buses: dict[int, int] = {}  # by node
        self._scheduled_changes: list[Announcement] = []
        self._prepare_actions()

    def __iter__(self) -> Iterator[Sample]:
        return self

    def __next__(self) -> Sample:
        sample = self._next_frame()
        if sample is None:
            raise StopIteration
        if self._operator:
            if self._own_detector is None:
                self._own_detector = Adapter(self.model, self._scenario.monitor.build(self.model))
            self._watch_frame(sample, self._own_detector)
        return sample

    def watch(self, detector: Any) -> Iterator[tuple[Sample, Estimate]]:
        """Yield each frame with the estimate of a detector, such as a `Monitor` or one of your own.

        It is given the packets, and told of what is announced. The effect of a response's storage is taken out for it.
        """
        completed = Adapter(self.model, detector, first_frame=self._frame + 1)
        while sample := self._next_frame():
            yield sample, self._watch_frame(sample, completed)

    def _watch_frame(self, sample: Sample, detector: Adapter) -> Estimate:
        effect = self._storage_effect
        if effect and effect.has_begun:
            announced = tuple(change for change in sample.announced if change not in self._storage_steps)
            without_storage = replace(sample, packets=effect.taken_from(sample.packets), announced=announced)
            estimate = effect.added_to(shown(without_storage, detector))
        else:
            estimate = shown(sample, detector)
        if self._operator:
            self._operator.hear(sample.time, estimate, detector.events)
        return estimate

    def _next_frame(self) -> Sample | None:
        """Play one more frame, unless the run is over."""
        if self.outcome == "running" and self._frame + 1 >= self.frames:
            self.outcome = "completed"
        if self.outcome != "running":
            return None
        time = (self._frame + 1) / self.model.rate
        self._update_tampering(time)
        announced = []
        if time > 0:  # the first frame shows the grid at rest
            try:
                announced = self._advance(self.time, time)
            except GridFailure as failure:
                self.outcome = str(failure)
                self._harm.add_failure(self.outcome)
                return None
        self._frame += 1

        plant = self._plant
        delivery = self._measure(time)
        return Sample(
            time=time,
            packets=delivery.packets,
            channels=physics_of(self.model).sensors.wrap(plant.channels),
            angles=plant.rotor_angles,
            frequencies=self.model.hz + plant.rotor_frequencies,
            attack_mw={bus: float(plant.attack_mw[node]) for node, bus in self._victim_buses.items()},
            shed_mw=self._harm.shed_mw,
            announced=tuple(announced),
            lost_mw=plant.lost_mw,
            packet=delivery.row,
        )

    @property
    def time(self) -> float:
        """The time of the last frame."""
        return max(self._frame, 0) / self.model.rate

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the scenario, and about the run so far."""
        warnings = list(self._scenario_warnings)
        overdrawn = sorted(self._plant.physics.grid.buses[self._is_overdrawn].tolist())
        if overdrawn:
            warnings.append(
                f"More load is switched off than there is at bus {listing(overdrawn)}, which then feeds the grid."
            )
        if self._operator:
            warnings += self._operator.warnings
        return warnings + cascade_warnings(self._plant.trips, self.model)

    @property
    def harm(self) -> dict[str, float | None]:
        """The harm so far, under its names in a run's metrics, such as `nadir_hz` and `lost_mw`."""
        return self._harm.figures()

    @property
    def trips(self) -> list[Disturbance]:
        """The branches and machines that relays have tripped so far, in order, as `LineTrip` and `GeneratorTrip`."""
        return list(self._plant.trips)

    @property
    def responses(self) -> list[dict[str, Any]]:
        """What the operator has done so far. Each entry has a `time`, an `action` and a `bus`.

        One whose action is "offset" also has the `mw` that the storage gives from then on.
        """
        return list(self._operator.log) if self._operator else []

    @property
    def scenario(self) -> Any:
        """The scenario as played: victims and ranges drawn, and each function replaced by what it has returned."""
        attacks = list(self._scenario.attacks)
        if not any(isinstance(attack, LoadFunction) for attack in attacks):
            return self._scenario
        for position, attack in enumerate(attacks):
            if isinstance(attack, LoadFunction):
                points = self._load_attacks[position].setting.log or [(0.0, 0.0)]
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
        given = {"attacks": attacks, "disturbances": disturbances}
        changes = {name: actions for name, actions in given.items() if actions is not None}
        after = before.replace(**changes)._resolved()
        if shedding:
            protection = before.protection or Protection()
            stage_armed_now = (*shedding, self.time)
            protection = protection.replace(shedding=[*protection.shedding, stage_armed_now])
            after = after.replace(protection=protection)
        after.check()
        for old, new in ((before.attacks, after.attacks), (before.disturbances, after.disturbances)):
            if _first_difference(old, new) < self.time - TICK:
                raise InputError("A running simulation can only be amended from its present time on.")
        self._scenario = after
        self._prepare_actions()

    def _prepare_actions(self) -> None:
        """Sort the scenario's actions by what they act on. Attacks that are already running keep their state."""
        scenario = self._scenario
        self._sensor_attacks = {}
        self._packet_attacks = []
        for position, attack in enumerate(scenario.attacks):
            if position in self._load_attacks:
                self._load_attacks[position].attack = attack
            elif isinstance(attack, LoadAttack):
                random = random_stream(scenario.seed, Stream.LOAD_ATTACK, position)
                setting = Setting(self.model, random, self._plant.circuit)
                self._load_attacks[position] = RunningLoadAttack(attack, setting)
            if isinstance(attack, SensorAttack):
                self._sensor_attacks[position] = attack
            if isinstance(attack, PacketAttack):
                self._packet_attacks.append((attack, channel_of(attack)))
        grid = physics_of(self.model).grid
        self._victim_buses = {grid.node(bus): bus for bus in victims(scenario.attacks, self.model)}
        self._scheduled_changes = _scheduled_changes(scenario.disturbances)

    def _advance(self, begin: float, end: float) -> list[Announcement]:
        """Move the grid on by one frame, and return the benign changes of load in that time."""
        disturbances = self._scenario.disturbances
        load_attacks = list(self._load_attacks.values())
        self._drift_loads(end - begin)
        for running in load_attacks:
            running.setting.circuit = self._plant.circuit
            running.setting.time = end
            running.setting.reading = self._past_readings[-1]
        announced = self._protect(begin)
        if self._operator:
            self._storage_steps = self._operator.act(begin)
            announced += self._storage_steps
        announced += [(bus, mw, time) for bus, mw, time in self._scheduled_changes if begin <= time < end]

        self._plant.advance(begin, end, self._drift_mw, load_attacks, disturbances)
        for tampering in self._tampering.values():
            if tampering.innocent_plant:
                tampering.innocent_plant.storage_mw = self._plant.storage_mw
                tampering.innocent_plant.advance(begin, end, self._drift_mw, [], disturbances)

        if self._storage_effect:
            drawn_mw = self._plant.storage_mw[self._plant.circuit.live].sum()  # nothing on a dead bus
            self._storage_effect.advance(float(drawn_mw))
        self._harm.add_frame()
        if load_attacks:
            load_mw = self._plant.physics.grid.demand_mw.clip(0)
            self._is_overdrawn |= self._plant.attack_mw < -_WHOLE_LOAD * load_mw - _NEGLIGIBLE_MW
        return announced

    def _drift_loads(self, seconds: float) -> None:
        """Step each load's drift, an Ornstein–Uhlenbeck process whose σ is the share `ambient` of that load."""
        ambient = self._scenario.ambient
        if not ambient:
            return
        decay = math.exp(-seconds / DRIFT_MEMORY)
        step_std = ambient * math.sqrt(1 - decay**2) * self._plant.physics.grid.demand_mw
        self._drift_mw = decay * self._drift_mw + step_std * self._drift_random.standard_normal(len(step_std))

    def _protect(self, time: float) -> list[Announcement]:
        """Let the relays act, and return what they announce.

        They tell what they shed as the monitor's model has it, for they do not measure it. Trips are not announced.
        """
        protection = self._scenario.protection
        if not protection:
            return []
        shares = self._relays.shares_to_shed(protection, time)
        trips = self._relays.trips(protection, time)
        if shares.any():
            self._plant.shed(shares)
        if trips:
            self._plant.trip(trips)
        if trips or shares.any():
            self._harm.add_relays(time)

        modelled_grid = physics_of(self.model).grid
        announced = []
        for node in np.flatnonzero(shares):
            bus = int(modelled_grid.buses[node])
            mw = float(-shares[node] * modelled_grid.demand_mw[node])
            announced.append((bus, mw, time))
        return announced

    def _update_tampering(self, time: float) -> None:
        """Start and stop the sensor attacks for the frame at this time, before the plant moves on to it."""
        for position, attack in self._sensor_attacks.items():
            if not is_active(attack, time):
                self._tampering.pop(position, None)
            elif position not in self._tampering:
                innocent_plant = self._plant.fork() if isinstance(attack, SensorHide) else None
                running = RunningSensorAttack(attack, self.model, list(self._past_readings))
                self._tampering[position] = _Tampering(running, innocent_plant)

    def _measure(self, time: float) -> Delivery:
        """Read the sensors, and return the packets that reach the monitor after all attacks on the data."""
        sensors = physics_of(self.model).sensors
        noise = sensors.noise * self._noise_random.standard_normal(len(self._plant.channels))
        reading = self._falsified(self._plant.channels + noise, noise)
        attack_channels = [channel for attack, channel in self._packet_attacks if is_active(attack, time)]
        channels = [self._scenario.channel, *attack_channels]
        packets, row = deliver(self.model, reading, self._past_readings, channels, self._packet_random)
        self._past_readings.append(self._plant.channels + noise)
        return Delivery(sensors.wrap(packets).round(DECIMALS), row)

    def _falsified(self, reading: Array, noise: Array) -> Array:
        """Pass a reading through the sensor attacks that are under way, in the scenario's order."""
        for position in sorted(self._tampering):
            attack, innocent_plant = self._tampering[position]
            innocent_reading = innocent_plant.channels + noise if innocent_plant else None
            reading = attack.falsified(reading, innocent_reading)
        return reading


def shown(sample: Sample, detector: Adapter) -> Estimate:
    """Show a detector what it may know of a frame, and return its estimate."""
    for bus, mw, time in sample.announced:
        detector.announce(bus, mw, time)
    return detector.step(sample.packets.copy())


def _true_physics(scenario: Script, model: Model) -> Physics:
    """Return the plant's physics: the model's own, unless the scenario has a mismatch."""
    mismatch = scenario.mismatch
    if mismatch is None or not (mismatch.inertia or mismatch.reactance or mismatch.loading):
        return physics_of(model)
    random = random_stream(scenario.seed, Stream.MISMATCH)
    return mismatched(model, random, mismatch.inertia, mismatch.reactance, mismatch.loading)


def _scheduled_changes(disturbances: Sequence[Action]) -> list[Announcement]:
    """Return the start and the stop of each benign load change. A start at time zero is not announced."""
    changes = []
    for change in disturbances:
        if not isinstance(change, LoadChange):
            continue
        if change.start:
            changes.append((change.bus, change.mw, change.start))
        if change.stop:
            changes.append((change.bus, -change.mw, change.stop))
    return changes


def _first_difference(old: Sequence[Action], new: Sequence[Action]) -> float:
    """Return the earliest time at which two lists of actions play differently.

    Only an appended action or another `stop` has such a time. Any other change gives −∞, and no change gives ∞.
    """
    if len(new) < len(old):
        return -math.inf
    times = [appended.start for appended in new[len(old) :]]
    for before, after in zip(old, new, strict=False):
        if before is after:
            continue
        if before.replace(stop=None) != after.replace(stop=None):
            return -math.inf
        if before.stop != after.stop:
            times.append(before.stop or math.inf)
            times.append(after.stop or math.inf)
    return min(times, default=math.inf)
