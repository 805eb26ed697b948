"""What moves a quiet grid, and a model that is in error, as covariances of effects."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from ..._types import Array
from . import priors
from .effects import Effects


class Drift:
    """`rows` are those of an effect that the slow state z has."""

    def __init__(self, effects: Effects, ambient: float, rows: Array) -> None:
        self._effects, self._ambient, self._rows, grid = effects, ambient, rows, effects.physics.grid
        gross = abs(grid.demand_mw) + grid.hidden_mw
        self._drifting = np.maximum(gross[effects.load_nodes], 0.01 * effects.typical_mw)
        self._usual = 0.01 * math.sqrt(2 / priors.DRIFT_MEMORY) * float(np.linalg.norm(self._drifting))

    def roughness(self, rung: int) -> float:
        """The MW/√s of model error on a rung."""
        return priors.RUNGS[rung] * self._usual

    def rung_for(self, roughness: float) -> int:
        """The nearest."""
        share = roughness / self._usual
        return min(bisect_left(priors.RUNGS, share / 2), len(priors.RUNGS) - 1) if share > priors.RUNGS[1] / 2 else 0

    def growth(self, rung: int) -> Array:
        """The covariance that z gains in a second."""
        growth = 2 / priors.DRIFT_MEMORY * self.covariance
        if not rung:
            return growth
        return growth + self.roughness(rung) ** 2 * self._effects.roughness_covariance[np.ix_(self._rows, self._rows)]

    def filters(self, known: Array) -> tuple[Array, ...]:
        """For each lag, those that give each load's part in a change of z, in σ. `known` is z's error covariance."""
        effects, filters = self._effects, []
        loads = effects.atoms[np.ix_(self._rows, effects.mw[effects.load_nodes])]
        for lag in priors.LAGS:
            weighted = np.linalg.solve(2 * (known - math.expm1(-lag / priors.DRIFT_MEMORY) * self.covariance), loads)
            filters.append((weighted / np.sqrt((weighted * loads).sum(axis=0) + 1e-30)).astype(loads.dtype))
        return tuple(filters)

    @cached_property
    def covariance(self) -> Array:
        """The stationary one of z: every load drifts, and the model is a little wrong everywhere."""
        effects, physics, ambient, rows = self._effects, self._effects.physics, self._ambient, self._rows
        sources = effects.atoms[:, effects.mw[effects.load_nodes]] * (ambient * self._drifting)
        felt = np.linalg.norm(sources[: physics.machines], axis=1)
        own = np.r_[np.full(physics.inputs, 1e-7), priors.CHANNEL_DRIFT * effects.noise]
        own[: len(felt)] += priors.FORCE_ERROR * (felt + 0.1 * effects.inertia_share * felt.sum())
        if not physics.sensors.on_bus.any():
            return sources[rows] @ sources[rows].T + np.diag(own[rows] ** 2)
        mvar = ambient * physics.grid.base_mva * physics.grid.demand.sum(axis=0).imag[effects.load_nodes]
        emfs = priors.EMF_DRIFT * ambient * effects.widened(physics.reduction.by_magnitude)
        sources = np.hstack([sources, effects.atoms[:, effects.mvar[effects.load_nodes]] * mvar, emfs])[rows]
        errors = (priors.DRIFT_ERROR * ambient * np.linalg.norm(self._drifting)) ** 2 * effects.roughness_covariance
        return sources @ sources.T + errors[np.ix_(rows, rows)] + np.diag(own[rows] ** 2)
