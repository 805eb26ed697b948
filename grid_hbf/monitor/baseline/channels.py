"""Arithmetic on readings, among which angles turn and some values are no readings at all."""

import numpy as np

from ..._types import Array
from ...model import Physics
from .. import priors


def wrapped(differences: Array, per_radian: Array) -> Array:
    """Take whole turns out of differences between readings. `per_radian` is zero for a channel that is no angle."""
    period = 2 * np.pi * per_radian
    return differences - period * np.rint(differences / np.where(period > 0, period, np.inf))


def wrapped_together(differences: Array, per_radian: Array) -> Array:
    """Take whole turns out so that the angles of each row stay near each other, however far they have all turned."""
    is_angle = per_radian > 0
    directions = np.exp(1j * differences[..., is_angle] / per_radian[is_angle])
    turn = np.angle(np.nansum(directions, axis=-1, keepdims=True)) * per_radian
    return turn + wrapped(differences - turn, per_radian)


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
