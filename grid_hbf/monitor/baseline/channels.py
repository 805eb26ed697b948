"""Arithmetic on readings, among which angles turn and some values are no readings at all."""

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors


def wrapped(differences: Array, per_radian: Array) -> Array:
    """Take whole turns out of differences between readings. `per_radian` is zero for a channel that is no angle."""
    period = 2 * np.pi * per_radian
    return differences - period * np.rint(differences / np.where(period > 0, period, np.inf))


def without_wild(packets: Array) -> Array:
    """Return the packets with NaN for each value that no sensor could read."""
    return np.where(abs(packets) < priors.WILD_READING, packets, np.nan)


def islands_of(physics: Physics) -> tuple[Array, Array]:
    """Return the island of each machine, and that of each channel."""
    circuit = physics.circuit
    sensors = physics.sensors
    machines = np.where(sensors.on_bus, 0, sensors.place)
    nodes = np.where(sensors.on_bus, sensors.place, circuit.nodes[machines])
    return circuit.island[circuit.nodes], circuit.island[nodes]
