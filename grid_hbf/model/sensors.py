"""Channel names, and where each channel looks."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InputError, listing, suggestion
from .._types import Array
from ..network.grid import Grid

DEFAULT_NOISE = {"delta": 0.002, "freq": 0.002, "va": 0.05, "vm": 0.001, "ia": 0.1, "im": 0.002}
UNITS = {"delta": "rad", "freq": "Hz", "va": "degree", "vm": "p.u.", "ia": "degree", "im": "p.u."}
FAKE_REACH = 250  # uniform fakes fall within this many σ of the operating point
PRESETS = ("rotor", "pmu", "pmu-machines", "all")
NO_CURRENT = 1e-6  # p.u.; a smaller one has no angle

_ROTOR_KINDS = ("delta", "freq")
_VOLTAGE_KINDS = ("va", "vm")
_CURRENT_KINDS = ("ia", "im")
_PHASOR_ANGLE_KINDS = ("va", "ia")
_NO_BRANCH = -1
_CHANNEL = re.compile(r"(?P<kind>delta|freq|v[am]|i[am])_\d{1,12}(?P<beyond>(?:_\d{1,12}){0,2})")
_PMU = re.compile(r"pmu_(?P<bus>\d{1,12})")
# The σ that a user may give a channel, in that channel's unit
_MIN_NOISE = 1e-6
_MAX_NOISE = 100
_MAX_QUOTED = 40  # characters of an unknown name that a message repeats


@dataclass(frozen=True, eq=False)
class Sensors:
    """The channels of a model. Each array has an entry for each channel.

    `place` is a machine's position for rotor channels, and a node for bus channels. A current's `branch` is its
    branch's position, and -1 for other channels. The kinds "ip" and "iq" are a current's parts in phase and in
    quadrature with its bus's voltage, which the monitor derives from "ia" and "im".
    """

    names: list[str]
    kind: Array
    place: Array
    branch: Array
    noise: Array

    def idle(self, running: Array) -> Array:
        """Mark the rotor channels of machines that have dropped out, and then do as they please."""
        machine = np.where(self.on_bus, 0, self.place)  # any machine will do for a bus channel
        return ~self.on_bus & ~running[machine]

    @cached_property
    def on_bus(self) -> Array:
        """Whether each channel measures a bus or a branch, and not a rotor."""
        return ~np.isin(self.kind, _ROTOR_KINDS)

    @cached_property
    def per_radian(self) -> Array:
        """How far each channel moves when every angle in the grid turns by one radian."""
        movement = np.zeros(len(self.kind))
        movement[self.kind == "delta"] = 1
        movement[self._is_phasor_angle] = np.degrees(1.0)
        return movement

    def wrap(self, values: Array) -> Array:
        """Bring phasors' angles into ±180°, as a PMU reports them."""
        if not self.on_bus.any():
            return values
        return np.where(self._is_phasor_angle, (values + 180) % 360 - 180, values)

    @cached_property
    def _is_phasor_angle(self) -> Array:
        return np.isin(self.kind, _PHASOR_ANGLE_KINDS)


class Phasors:
    """The bus channels as functions of the bus voltages, while some branches are open.

    Each channel reads one phasor, which is a weighted sum of the voltages at its two `ends`. It is measured at the one
    in `nodes`.
    """

    def __init__(self, sensors: Sensors, grid: Grid, open_branches: Collection[int]) -> None:
        kinds = sensors.kind[sensors.on_bus]
        branches = sensors.branch[sensors.on_bus]
        self.nodes = sensors.place[sensors.on_bus]
        self._is_angle = np.isin(kinds, _PHASOR_ANGLE_KINDS)
        self._is_part = np.isin(kinds, ("ip", "iq"))
        self._part_rotation = np.where(kinds == "iq", -1j, 1)[self._is_part]  # turns the part onto the real axis

        self._across = np.where(self._is_angle | (kinds == "iq"), 1j, 1)  # of the angle that a channel refers to
        self._reference_branches = np.where(self._is_part, _NO_BRANCH, branches)  # a part refers to its bus's voltage

        # A voltage is that of its own node. A current takes the row of its branch's admittance for its end.
        count = len(kinds)
        self.ends = np.c_[self.nodes, self.nodes]
        self._branches = branches
        self._measured_ends = np.zeros(count, int)
        weights = np.tile([1.0 + 0j, 0], (count, 1))
        for channel in np.flatnonzero(branches != _NO_BRANCH):
            branch = branches[channel]
            self.ends[channel] = grid.branch_nodes[branch]
            self._measured_ends[channel] = 1 if self.ends[channel, 1] == self.nodes[channel] else 0
            weights[channel] = grid.branch_admittance[branch, self._measured_ends[channel]]
        rows = np.repeat(np.arange(count), 2)
        all_closed = sparse.csr_array((weights.ravel(), (rows, self.ends.ravel())), shape=(count, len(grid.voltage)))

        is_closed = ~np.isin(branches, list(open_branches))
        self._by_voltage = sparse.csr_array(sparse.diags_array(is_closed.astype(float)) @ all_closed)
        self._rest_direction = np.exp(1j * np.angle(all_closed @ grid.voltage))

    def of(self, voltage: Array) -> Array:
        """Return the phasor that each channel reads, for the bus voltages or for columns of them."""
        return self._by_voltage @ voltage

    def axes(self, values: Array, modelled: Array) -> Array:
        """Return the axes by which each reading says that Re(phasor · conj(axis)) is its length, as (channels, k).

        That is linear, even where a phasor is near zero. `values` has NaN for what is missing. Where a reading's angle
        is not known, those of the `modelled` phasors (channels, k) stand in.
        """
        angles = np.radians(np.append(values, np.nan)[self._angle_channels])[:, None]
        return self._across[:, None] * np.exp(1j * np.where(np.isnan(angles), np.angle(modelled), angles))

    def lengths(self, values: Array) -> Array:
        """Return the length of each phasor along its axis. An angle says that nothing lies across it."""
        return values * ~self._is_angle

    def length_per_unit(self, voltage: Array) -> Array:
        """Return by how many p.u. each channel's phasor moves for one of that channel's units."""
        return np.where(self._is_angle, np.radians(np.maximum(abs(self.of(voltage)), NO_CURRENT)), 1)

    @cached_property
    def _angle_channels(self) -> Array:
        """For each channel, the one that reads the angle which it refers to, or −1."""
        references = list(zip(self.nodes.tolist(), self._reference_branches.tolist(), strict=True))
        channel_of = {references[channel]: channel for channel in np.flatnonzero(self._is_angle)}
        return np.array([channel_of.get(reference, -1) for reference in references], int)

    def values(self, voltage: Array, turn: Array | float = 0.0) -> Array:
        """Return the channels, with each node's angle turned by `turn`.

        Angles stay within half a turn of their turned value at rest.
        """
        phasor = self.of(voltage)
        magnitude = abs(phasor)
        channel_turn = turn[self.nodes] if isinstance(turn, np.ndarray) else turn
        angle = np.angle(self._rest_direction) + np.angle(phasor / self._rest_direction) + channel_turn
        angle *= magnitude > NO_CURRENT
        values = np.where(self._is_angle, np.degrees(angle), magnitude)
        if len(self._part_rotation):
            to_bus_frame = np.exp(-1j * np.angle(voltage[self.nodes[self._is_part]]))
            values[self._is_part] = (phasor[self._is_part] * to_bus_frame * self._part_rotation).real
        return values

    def slopes_by_branch(self, voltage: Array, branches: Array, currents: Array) -> Array:
        """Return the channels' changes for a small change in each branch's `currents` at its two ends."""
        is_its_own = self._branches[:, None] == branches
        phasor_change = is_its_own * currents.T[self._measured_ends]
        return self._slopes(voltage, np.zeros((len(voltage), len(branches))), phasor_change)

    def slopes(self, voltage: Array, change: Array) -> Array:
        """Return the channels' changes for columns of small changes in the bus voltages."""
        return self._slopes(voltage, change, self.of(change))

    def _slopes(self, voltage: Array, change: Array, phasor_change: Array) -> Array:
        phasor = self.of(voltage)[:, None]

        # The change along a phasor is that of its magnitude, and the change across it turns it.
        aligned = phasor_change * np.exp(-1j * np.angle(phasor))
        magnitude = abs(phasor)
        angle_change = np.degrees(aligned.imag) / np.where(magnitude > NO_CURRENT, magnitude, np.inf)
        slopes = np.where(self._is_angle[:, None], angle_change, aligned.real)

        # A current's parts are taken in the frame of its bus's voltage, which turns too.
        is_part = self._is_part
        bus_voltage = voltage[self.nodes[is_part], None]
        bus_turn = (change[self.nodes[is_part]] / bus_voltage).imag
        relative_change = phasor_change[is_part] - 1j * phasor[is_part] * bus_turn
        slopes[is_part] = (relative_change * np.exp(-1j * np.angle(bus_voltage)) * self._part_rotation[:, None]).real
        return slopes


def parse_channel(name: str) -> tuple[str, list[int]] | None:
    """Return a channel's kind and its numbers, or None if the name is no channel's.

    The numbers are the bus, and for a current the far bus and perhaps the circuit.
    """
    match = _CHANNEL.fullmatch(name)
    if not match:
        return None
    has_far_bus = bool(match["beyond"])
    is_current = match["kind"] in _CURRENT_KINDS
    if has_far_bus != is_current:
        return None
    return match["kind"], [int(number) for number in name.split("_")[1:]]


def choose_sensors(
    grid: Grid, machine_buses: list[int], sensors: str | Sequence[str], noise: Mapping[str, float] | None
) -> Sensors:
    """Make the sensors that a user asks for, or raise InputError.

    `sensors` lists presets and channel names. `noise` gives σ by kind ("va") or by channel ("va_4").
    """
    machine_of_node = {grid.nodes[bus]: position for position, bus in enumerate(machine_buses)}
    names = _channel_names(grid, machine_buses, sensors)
    locations = [_locate(grid, name, machine_of_node) for name in names]
    kinds = [location.kind for location in locations]
    return Sensors(
        names=names,
        kind=np.array(kinds),
        place=np.array([location.place for location in locations]),
        branch=np.array([location.branch for location in locations]),
        noise=_noise_levels(names, kinds, noise),
    )


def _channel_names(grid: Grid, machine_buses: list[int], sensors: str | Sequence[str]) -> list[str]:
    """Spell out the presets and PMUs among the user's words. Each channel is listed once, where it first appears."""
    rotor = _channels_at(machine_buses, _ROTOR_KINDS)
    every_bus = _channels_at(sorted(grid.nodes), _VOLTAGE_KINDS)
    presets = {
        "rotor": rotor,
        "pmu": every_bus,
        "pmu-machines": _channels_at(machine_buses, _VOLTAGE_KINDS),
        "all": rotor + every_bus,
    }
    words = sensors.split(",") if isinstance(sensors, str) else sensors
    words = [word.strip() for word in words]
    names: list[str] = []
    for word in words:
        names += presets.get(word) or _expanded(grid, word)
    if not names:
        raise InputError("At least one sensor channel is needed.")
    return list(dict.fromkeys(names))


def _channels_at(buses: list[int], kinds: Sequence[str]) -> list[str]:
    """Name the first kind's channel at every bus, then the next kind's."""
    return [f"{kind}_{bus}" for kind in kinds for bus in buses]


def _expanded(grid: Grid, word: str) -> list[str]:
    """Spell out `pmu_<bus>` as that bus's voltage and the current in each of its branches. Other words stay."""
    match = _PMU.fullmatch(word)
    if not match:
        return [word]
    bus = int(match["bus"])
    try:
        node = grid.node(bus)
    except InputError as error:
        raise InputError(f"Channel {word}: {error}") from None

    names = _channels_at([bus], _VOLTAGE_KINDS)
    circuits = Counter[int]()  # so far, to each far bus
    leaves_node = (grid.branch_nodes == node).sum(axis=1) == 1
    for ends in grid.branch_nodes[leaves_node]:
        far_node = ends[1] if ends[0] == node else ends[0]
        far_bus = int(grid.buses[far_node])
        if far_bus < 0:  # a transformer's inner node has no number to name it by
            continue
        circuits[far_bus] += 1
        suffix = f"_{circuits[far_bus]}" if circuits[far_bus] > 1 else ""
        names += [f"{kind}_{bus}_{far_bus}{suffix}" for kind in _CURRENT_KINDS]
    return names


class _Location(NamedTuple):
    """Where a channel looks, as `Sensors` records it."""

    kind: str
    place: int
    branch: int = _NO_BRANCH


def _locate(grid: Grid, name: str, machine_of_node: dict[int, int]) -> _Location:
    """Find where a channel looks, or raise InputError."""
    parsed = parse_channel(name)
    if not parsed:
        raise InputError(
            f"Unknown sensor '{name[:_MAX_QUOTED]}'.{suggestion(name, PRESETS)} "
            f"Use {listing(PRESETS)}, pmu_4, or channels such as delta_1, freq_1, va_4, vm_4, ia_4_5 and im_4_5."
        )
    kind, numbers = parsed
    bus = numbers[0]
    try:
        node = grid.node(bus)
        if kind in _CURRENT_KINDS:
            return _Location(kind, node, _branch_between(grid, *numbers))
        if kind in _VOLTAGE_KINDS:
            return _Location(kind, node)
        if node not in machine_of_node:
            raise InputError(f"bus {bus} has no machine. They are at {listing(grid.buses[list(machine_of_node)])}.")
        return _Location(kind, machine_of_node[node])
    except InputError as error:
        raise InputError(f"Channel {name}: {error}") from None


def _branch_between(grid: Grid, bus: int, far_bus: int, circuit: int = 1) -> int:
    """Return the position of one of the parallel branches between two buses, which are counted from 1."""
    parallel = grid.branches(bus, far_bus)
    if not 1 <= circuit <= len(parallel):
        raise InputError(f"these buses are joined by {len(parallel)} circuit(s), not {circuit}.")
    return parallel[circuit - 1]


def _noise_levels(names: list[str], kinds: list[str], noise: Mapping[str, float] | None) -> Array:
    """Return each channel's σ: the user's for that channel, or else for its kind, or else the default."""
    sigmas = DEFAULT_NOISE | dict(noise or {})
    for key, sigma in sigmas.items():
        if key not in DEFAULT_NOISE and key not in names:
            raise InputError(
                f"noise: '{key[:_MAX_QUOTED]}' is neither one of {listing(DEFAULT_NOISE)} nor a channel in use."
            )
        if not _MIN_NOISE <= sigma <= _MAX_NOISE:
            raise InputError(f"noise: {key} must be between 1e-6 and 100, not {sigma}.")
    levels = [sigmas.get(name, sigmas[kind]) for name, kind in zip(names, kinds, strict=True)]
    return np.array(levels, float)
