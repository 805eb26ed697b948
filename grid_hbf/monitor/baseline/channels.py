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


def rest_angles(physics: Physics, offsets: Array) -> Array:
    """Return the rotor angles of a model at rest, in the frame of reference of channels that then read `offsets`."""
    sensors = physics.sensors
    machine_island, channel_island = islands_of(physics)
    per_radian = np.where(sensors.per_radian > 0, sensors.per_radian, np.nan)
    turn = (offsets - physics.operating_point) / per_radian
    angles = physics.rest_angles.copy()
    for island in set(machine_island):
        angles[machine_island == island] += np.angle(np.nansum(np.exp(1j * turn[channel_island == island])))
    is_measured = (sensors.kind == "delta") & np.isfinite(offsets)
    angles[sensors.place[is_measured]] = offsets[is_measured]
    return angles
