"""Currents as the monitor takes them: in phase and in quadrature with their bus's voltage.

A small current's angle is mostly noise and swings wildly, whereas these two parts are nearly linear in the state.
"""

from dataclasses import replace

import numpy as np

from ..._types import Array
from ...model import Physics


class Currents:
    """`physics` has the derived channels in the places of "im" and "ia", wherever both come with the bus's "va"."""

    def __init__(self, physics: Physics) -> None:
        sensors, self.physics = physics.sensors, physics
        keys = zip(sensors.kind.tolist(), sensors.place.tolist(), sensors.branch.tolist(), strict=True)
        at = {key: position for position, key in enumerate(keys)}
        triples = [
            (position, at["ia", node, branch], at["va", node, -1])
            for (kind, node, branch), position in at.items()
            if kind == "im" and ("ia", node, branch) in at and ("va", node, -1) in at
        ]
        self._size, self._angle, self._voltage = np.array(triples, int).reshape(-1, 3).T
        if triples:
            kind, noise = sensors.kind.copy(), sensors.noise.copy()
            across = physics.operating_point[self._size] * np.radians(
                np.hypot(noise[self._angle], noise[self._voltage])
            )
            noise[self._size] = noise[self._angle] = np.hypot(noise[self._size], across)
            kind[self._size], kind[self._angle] = "ip", "iq"
            self.physics = physics.seen_by(replace(sensors, kind=kind, noise=noise))

    def convert(self, packets: Array) -> Array:
        """In place."""
        if not len(self._size):
            return packets
        with np.errstate(all="ignore"):
            current = packets[:, self._size] * np.exp(
                1j * np.radians(packets[:, self._angle] - packets[:, self._voltage])
            )
            packets[:, self._size], packets[:, self._angle] = current.real, current.imag
        return packets
