"""The channels through which a dip is seen: bus phasors if there are any near it, and else the machines' speeds.

In either view a channel says that Re(phasor · conj(axis)) has some length, where the phasor is linear in the voltages.
"""

from typing import Protocol

import numpy as np

from ..._types import Array
from ...model.circuit import Circuit
from ..design import Design


class Readings(Protocol):
    """Some channels, as `model.sensors.Phasors` describes those of buses."""

    def of(self, voltage: Array) -> Array: ...

    def values(self, voltage: Array) -> Array: ...

    def axes(self, values: Array, modelled: Array) -> Array: ...

    def lengths(self, values: Array) -> Array: ...

    def length_per_unit(self, voltage: Array) -> Array: ...


class Speeds:
    """What the speed channels gain in one frame from their machines' powers, with the EMFs held."""

    def __init__(self, design: Design, circuit: Circuit, emf: Array) -> None:
        sensors = design.physics.sensors
        machines = sensors.place[sensors.kind == "freq"]
        hz_per_mw = design.system.push[design.machines + machines, machines]
        mw_per_volt = 1j * circuit.grid.base_mva * (circuit.susceptance * emf.conj())[machines]
        self._factors = hz_per_mw * mw_per_volt
        self._nodes = circuit.nodes[machines]

    def of(self, voltage: Array) -> Array:
        return (self._factors * voltage[self._nodes].T).T

    def values(self, voltage: Array) -> Array:
        return self.of(voltage).real

    def axes(self, values: Array, modelled: Array) -> Array:
        return np.ones(modelled.shape)

    def lengths(self, values: Array) -> Array:
        return values

    def length_per_unit(self, voltage: Array) -> Array:
        return np.ones(len(self._nodes))
