"""Currents as the monitor takes them: in phase and in quadrature with their bus's voltage.

A small current's angle is mostly noise and swings wildly, whereas these two parts are nearly linear in the state.
"""

from dataclasses import replace

import numpy as np

from ..._types import Array
from ...model import Physics
from ...model.sensors import Sensors
from ..numerics import without_warnings

_NO_BRANCH = -1  # the branch of a channel that is no current


class Currents:
    """The conversion of current channels from magnitude and angle to those two parts.

    `physics` has the derived channels in the places of "im" and "ia", wherever both come with the bus's "va".
    """

    def __init__(self, physics: Physics) -> None:
        self._magnitudes, self._angles, self._voltage_angles = _complete_currents(physics.sensors)
        self.physics = physics.seen_by(self._derived_sensors(physics)) if len(self._magnitudes) else physics

    def convert(self, packets: Array) -> None:
        """Convert the currents of these packets, in place."""
        if len(self._magnitudes):
            current = self._relative_current(packets)
            packets[:, self._magnitudes] = current.real
            packets[:, self._angles] = current.imag

    @without_warnings
    def _relative_current(self, packets: Array) -> Array:
        angle = np.radians(packets[:, self._angles] - packets[:, self._voltage_angles])
        return packets[:, self._magnitudes] * np.exp(1j * angle)

    def _derived_sensors(self, physics: Physics) -> Sensors:
        """Each part gets the noise of the magnitude and of both angles."""
        noise = physics.sensors.noise.copy()
        angle_noise = np.radians(np.hypot(noise[self._angles], noise[self._voltage_angles]))
        part_noise = np.hypot(noise[self._magnitudes], physics.operating_point[self._magnitudes] * angle_noise)
        noise[self._magnitudes] = part_noise
        noise[self._angles] = part_noise
        kind = physics.sensors.kind.copy()
        kind[self._magnitudes] = "ip"
        kind[self._angles] = "iq"
        return replace(physics.sensors, kind=kind, noise=noise)


def _complete_currents(sensors: Sensors) -> Array:
    """Return three rows of channels: each current's magnitude, its angle, and its bus's voltage angle."""
    keys = zip(sensors.kind.tolist(), sensors.place.tolist(), sensors.branch.tolist(), strict=True)
    channels = {key: channel for channel, key in enumerate(keys)}
    complete = []
    for (kind, node, branch), magnitude in channels.items():
        angle = channels.get(("ia", node, branch))
        voltage_angle = channels.get(("va", node, _NO_BRANCH))
        if kind == "im" and angle is not None and voltage_angle is not None:
            complete.append((magnitude, angle, voltage_angle))
    return np.array(complete, int).reshape(-1, 3).T
