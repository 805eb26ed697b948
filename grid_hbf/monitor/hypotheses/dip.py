"""The voltage dip of a short circuit, fitted to one frame.

Angles and magnitudes are far from linear in a deep dip, but the complex voltages are not. With the loads as
impedances and the machines behind their reactances, a current I that is drawn at node k changes them by

    ΔV = −Z[:, k] · I = −Z[:, k] · V[k] / Z[k, k] · d

The *depth* d = Z[k, k] / (Z[k, k] + z) is one for a bolted fault, and near zero for a high impedance z. It is one
complex number for each place, which least squares finds. Real loads and machines answer a dip otherwise, so each of
them may draw a further current, which is the larger the deeper the dip is there.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..numerics import TINY
from .dip_views import Readings


class Places(NamedTuple):
    """The nodes at which a short circuit may be."""

    nodes: Array
    impedances: Array  # their columns of Z
    admittance_sigmas: Array  # by how much the loads and machines at each may differ from the model's

    @property
    def own_impedances(self) -> Array:
        return self.impedances[self.nodes, np.arange(len(self.nodes))]

    def bolted_dips(self, voltage: Array) -> Array:
        """Return, as columns, by how much a bolted fault at each would lower these voltages."""
        return self.impedances * voltage[self.nodes] / self.own_impedances


class Dip:
    """A short circuit at each of some places, fitted to what some channels show beyond these voltages.

    That `residual` has NaN for missing channels. The model errs by the share `error` in each. `depths` and
    `chi2` have an entry for each place. `share_left` is
    the share of the residual's own χ² that the best of them leaves.
    """

    def __init__(
        self, places: Places, phasors: Readings, voltage: Array, residual: Array, noise: Array, error: float
    ) -> None:
        self.channel_count = int(np.isfinite(residual).sum())
        self._places = places
        self._phasors = phasors
        self._values = phasors.values(voltage) + residual
        self._is_present = np.isfinite(residual)[:, None]
        self._length_per_unit = phasors.length_per_unit(voltage)[:, None]
        self._before = phasors.of(voltage)[:, None]
        self._bolted_dips = places.bolted_dips(voltage)
        self._bolted = phasors.of(self._bolted_dips)

        # A first fit, with independent errors, shows how deep the dip is at each load and machine.
        self.depths = np.zeros(len(places.nodes), complex)
        whole = self._left()[:, 0]
        self._used = np.argsort(-abs(whole / noise))[: priors.DIP_CHANNELS]
        sigmas = _with_model_error(whole, noise, error)[self._used]
        self._whitener = np.diag(1 / sigmas)
        first_chi2 = self._fit()
        best = int(first_chi2.argmin())
        self.share_left = float(first_chi2[best] / np.sum((whole[self._used] / sigmas) ** 2))

        self._error_dips = self._dips_by_errors(best)
        errors = self._shown(phasors.of(self._error_dips), self._axes()[:, [best]]).real[self._used]
        self._whitener = np.linalg.inv(np.linalg.cholesky(errors @ errors.T + np.diag(sigmas**2)))
        self._white_errors = self._whitener @ errors
        self.chi2 = self._fit()

    def left(self, place: int) -> Array:
        """Return what the channels show beyond a short circuit at one of the places, in their own units."""
        return self._left()[:, place]

    def change(self, place: int) -> Array:
        """Return the change in every voltage by a short circuit there, with what the loads and machines add."""
        error_sizes = self._white_errors.T @ (self._whitener @ self.left(place)[self._used])
        return self._error_dips @ error_sizes - self._bolted_dips[:, place] * self.depths[place]

    def _fit(self) -> Array:
        """Improve the depths, and return each place's χ². One round would do if every magnitude had its angle."""
        for _ in range(priors.DIP_ROUNDS):
            left = self._whitener @ self._left()[self._used]
            slopes = self._whitener @ self._shown(self._bolted, self._axes())[self._used]
            self.depths = _passive(self.depths + _step(left, slopes), self._places.own_impedances)
        return ((self._whitener @ self._left()[self._used]) ** 2).sum(axis=0)

    def _modelled(self) -> Array:
        return self._before - self._bolted * self.depths

    def _axes(self) -> Array:
        return self._phasors.axes(self._values, self._modelled())

    def _left(self) -> Array:
        """Return what the channels show beyond the short circuit, as (channel, place)."""
        lengths = np.nan_to_num(self._phasors.lengths(self._values))[:, None] / self._length_per_unit
        return lengths - self._shown(self._modelled(), self._axes()).real

    def _shown(self, phasors: Array, axes: Array) -> Array:
        """Return columns of phasors, turned and scaled so that their real parts are what the channels show."""
        return self._is_present * phasors * axes.conj() / self._length_per_unit

    def _dips_by_errors(self, place: int) -> Array:
        """Return columns of covariance for the voltages, of the further currents during a short circuit there."""
        places = self._places
        dips = abs(self._bolted_dips[places.nodes, place] * self.depths[place])
        columns = places.impedances * places.admittance_sigmas * dips
        # The short circuit holds its own bus, as far as it is deep.
        held = self._bolted_dips[:, place] / self._bolted_dips[places.nodes[place], place] * self.depths[place]
        columns = columns - np.outer(held, columns[places.nodes[place]])
        return np.hstack([columns, 1j * columns])


def _with_model_error(change: Array, noise: Array, error: float) -> Array:
    """Return each channel's σ. The model errs by a share of that channel's own change, and of the typical one."""
    in_sigmas = change / noise
    return noise * np.sqrt(1 + error**2 * (in_sigmas**2 + np.mean(in_sigmas**2)))


def _step(left: Array, slopes: Array) -> Array:
    """Return, for each column, the complex x that makes `left` + Re(`slopes` · x) least, with a prior of N(0, 1)."""
    by_part = np.stack([-slopes.real, slopes.imag], axis=2).transpose(1, 0, 2)  # (place, channel, part)
    information = by_part.transpose(0, 2, 1) @ by_part + np.eye(2)
    scores = np.einsum("pcx,cp->px", by_part, left)
    real, imaginary = np.linalg.solve(information, scores[..., None])[..., 0].T
    return real + 1j * imaginary


def _passive(depths: Array, own_impedances: Array) -> Array:
    """Return depths near these whose faults have no negative resistance or reactance."""
    impedances = own_impedances * (1 / (depths + TINY) - 1)
    passive = impedances.real.clip(0) + 1j * impedances.imag.clip(0)
    allowed = own_impedances / (own_impedances + passive)
    return np.where(abs(allowed - depths) < abs(depths), allowed, 0)
