"""What a set of voltage PMUs sees, without designing a filter for it.

The measure is the information in a fading step at each load, summed over frequencies, amid the loads' drift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model import Physics
from ..monitor import priors
from ..monitor.design.effects import Effects
from ..monitor.numerics import TINY
from .limits import TELLS_APART

_OMEGA = np.geomspace(0.3, 90, 16)  # rad/s: from below the slowest modes to what PMUs can sample
_FADING = 2.0  # 1/s, so that the step counts for about a second
_ALARM = 45.0  # the χ² of an attack at the threshold


class Judgement(NamedTuple):
    """How good a placement is."""

    worst_mw: float  # the hardest attack to see
    look_alikes: int  # pairs of loads


class Spectra:
    """The frequency responses of a model that has an angle and a magnitude at every bus. Places index those buses.

    The sources are the loads' MW, then their Mvar, then the wander of the frequency. They all drift, which hides an
    attack.
    """

    def __init__(self, physics: Physics) -> None:
        effects = Effects(physics, physics.sensors.noise)
        nodes = physics.load_nodes
        omega = _OMEGA[np.pi * physics.rate > _OMEGA]
        self._loads = len(nodes)
        self._weights = omega * np.log(omega[1] / omega[0]) / np.pi / (omega**2 + _FADING**2)

        demand = physics.grid.base_mva * physics.grid.demand.sum(axis=0)[nodes]
        drifting_mw = np.maximum(abs(demand.real), priors.LEAST_DRIFTING_LOAD * effects.typical_mw)
        sigmas = priors.USUAL_DRIFT * np.r_[drifting_mw, demand.imag]
        walk = np.sqrt(2 / priors.DRIFT_MEMORY) / omega[:, None]  # the root of the spectrum of a drift of one σ
        drifts = np.c_[walk * sigmas, priors.WANDER / omega].astype(np.float32)

        sources = effects.unit_effects[:, np.r_[effects.mw[nodes], effects.mvar[nodes]]]
        self._responses = _responses(physics, sources, omega, walk)
        self._drift = self._responses * drifts[:, None, None]

    def information_with_each(self, chosen: Sequence[int]) -> Array:
        """Return the information in one MW, as (place, load), were that place added to the chosen ones."""
        signatures, drift = self._whitened(chosen)
        total = np.zeros((self._responses.shape[1], self._loads))
        for at, weight in enumerate(self._weights):
            # Each place adds what its two channels show beyond what the chosen ones predict of them.
            own_drift = self._drift[at].astype(complex)
            shared = own_drift @ drift[at].conj().T
            covariance = np.eye(2) + own_drift @ _adjoint(own_drift) - shared @ _adjoint(shared)
            unpredicted = self._responses[at, :, :, : self._loads] - shared @ signatures[at]
            added = np.linalg.inv(np.linalg.cholesky(covariance)) @ unpredicted
            total += weight * ((abs(added) ** 2).sum(axis=1) + (abs(signatures[at]) ** 2).sum(axis=0))
        return total + TINY

    def judge(self, chosen: Sequence[int]) -> Judgement:
        signatures, _ = self._whitened(chosen)
        weighted = (signatures * np.sqrt(self._weights)[:, None, None]).reshape(-1, self._loads)
        gram = (weighted.conj().T @ weighted).real
        own = gram.diagonal() + TINY
        separation = 2 * _ALARM * (1 - gram**2 / own / own[:, None])  # in nats, for twice the smallest step
        return Judgement(float(np.sqrt(_ALARM / own.min())), int(np.sum(separation < TELLS_APART)))

    def _whitened(self, chosen: Sequence[int]) -> tuple[Array, Array]:
        """Return the loads' signatures and the drift at these places, whitened against drift and noise."""
        frequencies, _, _, sources = self._responses.shape
        channels = 2 * len(chosen)
        drift = self._drift[:, chosen].reshape(frequencies, channels, sources).astype(complex)
        responses = self._responses[:, chosen].reshape(frequencies, channels, sources)
        root = np.linalg.cholesky(drift @ _adjoint(drift) + np.eye(channels))
        return np.linalg.solve(root, responses[:, :, : self._loads]), np.linalg.solve(root, drift)


def _responses(physics: Physics, sources: Array, omega: Array, walk: Array) -> Array:
    """Return what each channel shows of each source in units of its noise, as (frequency, place, 2, source)."""
    sensors = physics.sensors
    responses = np.empty((len(omega), len(sensors.noise) // 2, 2, sources.shape[1] + 1), np.complex64)
    forcing = physics.swing.forcing @ sources[: physics.inputs]
    for at, s in enumerate(1j * omega):
        state = np.linalg.solve(s * np.eye(len(forcing)) - physics.state_matrix, forcing)
        of_loads = physics.measurement @ state + sources[physics.inputs :]
        of_wander = 2 * np.pi / s * sensors.per_radian
        noise = sensors.noise * np.hypot(physics.rate**-0.5, priors.CHANNEL_DRIFT * walk[at])
        responses[at] = (np.c_[of_loads, of_wander] / noise[:, None]).reshape(responses.shape[1:])
    return responses


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().transpose(0, 2, 1)
