"""Actions at work, as a simulation uses them. Their own hooks are private, to keep them off the public surface."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._types import Array
from ..model import Model, physics_of
from ..model.circuit import Circuit
from .base import Action
from .disturbances import Disturbance, ForcedOscillation, LoadChange
from .load import LoadAttack, Setting
from .packet import Channel, PacketAttack
from .sensor import SensorAttack, View


def is_active(action: Action, time: float) -> bool:
    return action._active(time)


def problems(action: Action, model: Model) -> Iterator[tuple[str, str]]:
    """The keys that do not fit this grid, and why."""
    return action._problems(model)


def victims(actions: Sequence[Action], model: Model) -> list[int]:
    """The buses of the load attacks among these."""
    nodes = [node for action in actions if isinstance(action, LoadAttack) for node in action._victims(model)[0]]
    return sorted(set(physics_of(model).grid.buses[nodes].tolist()))


def channel_of(attack: PacketAttack) -> Channel:
    return attack._channel()


class Drive:
    """A load attack. `attack` may be replaced by the same with another `stop`."""

    def __init__(self, attack: LoadAttack, setting: Setting) -> None:
        self.attack, self.setting, self._signal = attack, setting, attack._power(setting)
        nodes, shares = attack._victims(setting.model)
        self._nodes: Array | int = int(nodes[0]) if len(nodes) == 1 else nodes  # scalars are much quicker
        self._shares: Array | float = 1.0 if len(nodes) == 1 else shares

    def jumps(self, begin: float, end: float) -> list[float]:
        start = self.attack.start
        return [start + jump for jump in self.attack._jumps(begin - start, end - start)]

    def add_to(self, demand: Array, time: float, frequencies: Array) -> None:
        demand[self._nodes] += self._shares * self._signal(time - self.attack.start, frequencies)


class InForce:
    """The disturbances of one stretch of time. `load` is the MW that they add at each node."""

    def __init__(self, disturbances: list[Disturbance], model: Model) -> None:
        self.disturbances, self._model, physics = disturbances, model, physics_of(model)
        self._shaken = [(d, physics.machine_at(d.bus)) for d in disturbances if isinstance(d, ForcedOscillation)]
        self.load = np.zeros(len(physics.grid.voltage))
        for change in (d for d in disturbances if isinstance(d, LoadChange)):
            self.load[physics.grid.node(change.bus)] += change.mw

    def applied(self, circuit: Circuit) -> Circuit:
        for disturbance in self.disturbances:
            circuit = disturbance._applied(circuit, self._model)
        return circuit

    def shaft_mw(self, time: float) -> Array | float:
        """The extra demand at each machine's shaft."""
        shaft = np.zeros(len(self._model.machines))
        for oscillation, machine in self._shaken:
            shaft[machine] -= oscillation._turbine_mw(time)
        return shaft


class Tampering:
    """A sensor attack, from its first frame. `recorded` are the readings up to then."""

    def __init__(self, attack: SensorAttack, model: Model, recorded: list[Array]) -> None:
        self._attack, self._mask, self._recorded, self._rate = attack, attack._mask(model), recorded, model.rate
        self._frames = -1

    def falsified(self, reading: Array, innocent: Array | None) -> Array:
        self._frames += 1
        view = View(reading, self._recorded, self._frames, self._rate, innocent)
        return np.where(self._mask, self._attack._falsify(view), reading)
