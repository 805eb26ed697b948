"""How a simulation plays actions.

The actions' own hooks are private, to keep them off the public surface. Other packages reach them through this module.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array
from ..model import Model, physics_of
from ..model.circuit import Circuit
from . import draws
from .base import Action, Problem
from .disturbances import Disturbance, ForcedOscillation, LoadChange
from .load import LoadAttack, Setting
from .packet import Channel, PacketAttack
from .sensor import SensorAttack, View


def is_active(action: Action, time: float) -> bool:
    """Return whether start < time ≤ stop."""
    return action._active(time)


def problems(action: Action, model: Model) -> Iterator[Problem]:
    """Yield the action's keys that do not fit this grid, and why, whatever may be drawn for it."""
    for possible in draws.telling_draws(action):
        found = list(possible._problems(model))
        if found:
            yield from found
            return


def victims(actions: Sequence[Action], model: Model) -> list[int]:
    """Return the buses that the load attacks among these actions aim at, in order."""
    nodes: list[int] = []
    for action in actions:
        if isinstance(action, LoadAttack):
            attacked_nodes, _ = action._victims(model)
            nodes.extend(attacked_nodes)
    buses = physics_of(model).grid.buses[nodes]
    return sorted(set(buses.tolist()))


def channel_of(attack: PacketAttack) -> Channel:
    """Return what the attack does to packets while it is active."""
    return attack._channel()


class RunningLoadAttack:
    """A load attack within one simulation. `attack` may be replaced by the same with another `stop`.

    Its methods take the simulation's time, whereas the attack's hooks count from its start.
    """

    def __init__(self, attack: LoadAttack, setting: Setting) -> None:
        self.attack = attack
        self.setting = setting
        self._power = attack._power(setting)
        nodes, shares = attack._victims(setting.model)
        has_one_victim = len(nodes) == 1  # then scalars are much quicker than arrays
        self._nodes: Array | int = int(nodes[0]) if has_one_victim else nodes
        self._shares: Array | float = 1.0 if has_one_victim else shares

    def overlaps(self, begin: float, end: float) -> bool:
        """Return whether the attack acts at any time between these two."""
        return self.attack.start < end and (self.attack.stop is None or self.attack.stop > begin)

    def jumps(self, begin: float, end: float) -> list[float]:
        """Return the times between these two at which the attack's signal jumps."""
        start = self.attack.start
        return [start + jump for jump in self.attack._jumps(begin - start, end - start)]

    def add_to(self, demand: Array, time: float, frequencies: Array) -> None:
        """Add the attack's MW + j Mvar to each node's `demand`, given the machines' frequency deviations in Hz."""
        demand[self._nodes] += self._shares * self._power(time - self.attack.start, frequencies)


class ActiveDisturbances:
    """The disturbances that are in force during one stretch of time. `load_mw` is what they add at each node."""

    def __init__(self, disturbances: list[Disturbance], model: Model) -> None:
        physics = physics_of(model)
        self.disturbances = disturbances
        self.load_mw = np.zeros(len(physics.grid.voltage))
        self._model = model
        self._oscillations: list[tuple[ForcedOscillation, int]] = []  # each with its machine
        for disturbance in disturbances:
            if isinstance(disturbance, ForcedOscillation):
                self._oscillations.append((disturbance, physics.machine_at(disturbance.bus)))
            if isinstance(disturbance, LoadChange):
                self.load_mw[physics.grid.node(disturbance.bus)] += disturbance.mw

    def applied(self, circuit: Circuit) -> Circuit:
        """Return the circuit as these disturbances change it."""
        for disturbance in self.disturbances:
            circuit = disturbance._applied(circuit, self._model)
        return circuit

    def shaft_mw(self, time: float) -> Array:
        """Return the extra demand at each machine's shaft."""
        demand = np.zeros(len(self._model.machines))
        for oscillation, machine in self._oscillations:
            demand[machine] -= oscillation._turbine_mw(time)
        return demand


class RunningSensorAttack:
    """A sensor attack within one simulation, from its first frame on. `recorded` are the readings up to then."""

    def __init__(self, attack: SensorAttack, model: Model, recorded: list[Array]) -> None:
        self._attack = attack
        self._is_attacked = attack._mask(model)
        self._recorded = recorded
        self._rate = model.rate
        self._frames = 0

    def falsified(self, reading: Array, innocent: Array | None) -> Array:
        """Return the next frame's reading with the attacked channels falsified. `View` describes the arguments."""
        view = View(reading, self._recorded, self._frames, self._rate, innocent)
        self._frames += 1
        return np.where(self._is_attacked, self._attack._falsify(view), reading)
