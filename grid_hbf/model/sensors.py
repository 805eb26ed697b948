"""Channel names, and where each channel looks."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._errors import InputError, listing, suggestion
from .._types import Array
from ..network.grid import Grid

DEFAULT_NOISE = {"delta": 0.002, "freq": 0.002, "va": 0.05, "vm": 0.001, "ia": 0.1, "im": 0.002}
UNITS = {"delta": "rad", "freq": "Hz", "va": "degree", "vm": "p.u.", "ia": "degree", "im": "p.u."}
_CHANNEL = re.compile(r"(delta|freq|v[am]|i[am])_(\d{1,12})((?:_\d{1,12}){0,2})")
FAKE_REACH = 250  # uniform fakes fall within this many σ of the operating point
PRESETS = ("rotor", "pmu", "pmu-machines", "all")
NO_CURRENT = 1e-6  # p.u.; a smaller one has no angle


@dataclass(frozen=True, eq=False)
class Sensors:
    """Arrays are per channel. `place` is a machine's position for rotor channels, and a node for bus channels.

    A current's `branch` is its branch's position, and -1 for other channels. The kinds "ip" and "iq" are a current's
    parts in phase and in quadrature with its bus's voltage, which the monitor derives from "ia" and "im".
    """

    names: list[str]
    kind: Array
    place: Array
    branch: Array
    noise: Array

    def idle(self, running: Array) -> Array:
        """The rotor channels of machines that have dropped out, and then do as they please."""
        return ~self.on_bus & ~running[self.place * ~self.on_bus]

    @cached_property
    def on_bus(self) -> Array:
        return ~np.isin(self.kind, ("delta", "freq"))

    @cached_property
    def per_radian(self) -> Array:
        """How far each channel moves when every angle in the grid turns by one radian."""
        return (self.kind == "delta") + np.degrees(1.0) * np.isin(self.kind, ("va", "ia"))

    def wrap(self, values: Array) -> Array:
        """Bring phasors' angles into ±180°, as a PMU reports them."""
        return np.where(self.per_radian > 1, (values + 180) % 360 - 180, values) if self.on_bus.any() else values


class Phasors:
    """The bus channels as functions of the bus voltages, while some branches are open."""

    def __init__(self, sensors: Sensors, grid: Grid, open_branches: Collection[int]) -> None:
        kind, self.nodes, branch = (part[sensors.on_bus] for part in (sensors.kind, sensors.place, sensors.branch))
        self._is_angle, self._is_part = np.isin(kind, ("va", "ia")), np.isin(kind, ("ip", "iq"))
        self._axis = np.where(kind == "iq", -1j, 1)[self._is_part]
        ends, weights = np.c_[self.nodes, self.nodes], np.tile([1.0 + 0j, 0], (len(kind), 1))
        for at in np.flatnonzero(branch >= 0):
            ends[at] = grid.branch_nodes[branch[at]]
            weights[at] = grid.branch_admittance[branch[at], int(ends[at, 1] == self.nodes[at])]
        entries = np.repeat(np.arange(len(kind)), 2), ends.ravel()
        matrix = sparse.csr_array((weights.ravel(), entries), shape=(len(kind), len(grid.voltage)))
        self._matrix = sparse.csr_array(sparse.diags_array(1.0 - np.isin(branch, list(open_branches))) @ matrix)
        self.ends, self._rest = ends, np.exp(1j * np.angle(matrix @ grid.voltage))

    def values(self, voltage: Array, turn: Array | float = 0.0) -> Array:
        """With each node's angle turned by `turn`. Angles stay within half a turn of their turned value at rest."""
        phasor = self._matrix @ voltage
        size, turn = abs(phasor), turn[self.nodes] if isinstance(turn, np.ndarray) else turn
        angle = (np.angle(self._rest) + np.angle(phasor / self._rest) + turn) * (size > NO_CURRENT)
        values = np.where(self._is_angle, np.degrees(angle), size)
        if len(self._axis):
            own = np.exp(-1j * np.angle(voltage[self.nodes[self._is_part]]))
            values[self._is_part] = (phasor[self._is_part] * own * self._axis).real
        return values

    def slopes(self, voltage: Array, change: Array) -> Array:
        """The channels' changes for columns of small changes in the bus voltages."""
        phasor, moved = (self._matrix @ voltage)[:, None], self._matrix @ change
        along, size = moved * np.exp(-1j * np.angle(phasor)), abs(phasor)
        turning = np.degrees(along.imag) / np.where(size > NO_CURRENT, size, np.inf)
        slopes = np.where(self._is_angle[:, None], turning, along.real)
        own, part = voltage[self.nodes[self._is_part], None], self._is_part
        turned = moved[part] - 1j * phasor[part] * (change[self.nodes[part]] / own).imag
        slopes[part] = (turned * np.exp(-1j * np.angle(own)) * self._axis[:, None]).real
        return slopes


def parse_channel(name: str) -> tuple[str, list[int]] | None:
    """A channel's kind and its numbers: the bus, and for a current the far bus and perhaps the circuit."""
    parts = _CHANNEL.fullmatch(name)
    if parts and bool(parts[3]) == parts[1].startswith("i"):
        return parts[1], [int(number) for number in name.split("_")[1:]]
    return None


def choose_sensors(
    grid: Grid, machine_buses: list[int], sensors: str | Sequence[str], noise: Mapping[str, float] | None
) -> Sensors:
    """`sensors` lists presets and channel names. `noise` gives σ by kind ("va") or by channel ("va_4")."""
    machines = {grid.nodes[bus]: position for position, bus in enumerate(machine_buses)}
    rotor = [f"{kind}_{bus}" for kind in ("delta", "freq") for bus in machine_buses]
    phasors, at_machines = (
        [f"{k}_{b}" for k in ("va", "vm") for b in on] for on in (sorted(grid.nodes), machine_buses)
    )
    presets = dict(zip(PRESETS, (rotor, phasors, at_machines, rotor + phasors), strict=True))
    words = [word.strip() for word in (sensors.split(",") if isinstance(sensors, str) else sensors)]
    names = list(dict.fromkeys(name for word in words for name in presets.get(word) or _expanded(grid, word)))
    if not names:
        raise InputError("At least one sensor channel is needed.")
    kinds, places, branches = zip(*(_located(grid, name, machines) for name in names), strict=True)

    sigma = DEFAULT_NOISE | dict(noise or {})
    for name, value in sigma.items():
        if name not in DEFAULT_NOISE and name not in names:
            raise InputError(f"noise: '{name[:40]}' is neither one of {listing(DEFAULT_NOISE)} nor a channel in use.")
        if not 1e-6 <= value <= 100:
            raise InputError(f"noise: {name} must be between 1e-6 and 100, not {value}.")
    levels = [sigma.get(name, sigma[kind]) for name, kind in zip(names, kinds, strict=True)]
    return Sensors(names, np.array(kinds), np.array(places), np.array(branches), np.array(levels, float))


def _expanded(grid: Grid, word: str) -> list[str]:
    """`pmu_<bus>` stands for that bus's voltage and the current in each of its branches."""
    if not (pmu := re.fullmatch(r"pmu_(\d{1,12})", word)):
        return [word]
    try:
        node = grid.node(bus := int(pmu[1]))
    except InputError as error:
        raise InputError(f"Channel {word}: {error}") from None
    names, circuits = [f"va_{bus}", f"vm_{bus}"], Counter[int]()
    for ends in grid.branch_nodes[(grid.branch_nodes == node).sum(axis=1) == 1]:
        if (far := int(grid.buses[ends.sum() - node])) >= 0:
            circuits[far] += 1
            names += [f"{kind}_{bus}_{far}" + f"_{circuits[far]}" * (circuits[far] > 1) for kind in ("ia", "im")]
    return names


def _located(grid: Grid, name: str, machines: dict[int, int]) -> tuple[str, int, int]:
    """A channel's kind, place and branch."""
    if not (parts := parse_channel(name)):
        raise InputError(
            f"Unknown sensor '{name[:40]}'.{suggestion(name, PRESETS)} "
            f"Use {listing(PRESETS)}, pmu_4, or channels such as delta_1, freq_1, va_4, vm_4, ia_4_5 and im_4_5."
        )
    kind, (bus, *beyond) = parts
    try:
        node = grid.node(bus)
        if beyond:
            far, circuit = [*beyond, 1][:2]
            if not 1 <= circuit <= len(parallel := grid.branches(bus, far)):
                raise InputError(f"these buses are joined by {len(parallel)} circuit(s), not {circuit}.")
            return kind, node, parallel[circuit - 1]
        if kind in ("delta", "freq") and node not in machines:
            raise InputError(f"bus {bus} has no machine. They are at {listing(grid.buses[list(machines)])}.")
    except InputError as error:
        raise InputError(f"Channel {name}: {error}") from None
    return kind, machines[node] if kind in ("delta", "freq") else node, -1
