"""The process noise of the slow state z: the drift of a quiet grid, and the levels that allow for model error."""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from ..._types import Array
from .. import priors
from ..numerics import TINY
from .effect_errors import EffectErrors
from .effects import Effects


class Drift:
    """How z moves at random. `rows` are the rows of an effect that z has."""

    def __init__(self, effects: Effects, errors: EffectErrors, ambient: float, rows: Array) -> None:
        self._effects = effects
        self._errors = errors
        self._ambient = ambient
        self._rows = rows
        grid = effects.physics.grid
        gross_mw = abs(grid.demand_mw) + grid.hidden_mw
        self._drifting_mw = np.maximum(gross_mw[effects.load_nodes], priors.LEAST_DRIFTING_LOAD * effects.typical_mw)
        total_mw = float(np.linalg.norm(self._drifting_mw))
        self._usual_noise = priors.USUAL_DRIFT * math.sqrt(2 / priors.DRIFT_MEMORY) * total_mw

    def noise_of(self, level: int) -> float:
        """Return the model error that a process-noise level allows for, in MW/√s."""
        return priors.NOISE_LEVELS[level] * self._usual_noise

    def level_for(self, noise: float) -> int:
        """Return the lowest level that allows for at least half of this model error, given in MW/√s."""
        multiple = noise / self._usual_noise
        if multiple > priors.NOISE_LEVELS[1] / 2:
            return min(bisect_left(priors.NOISE_LEVELS, multiple / 2), priors.TOP_LEVEL)
        return 0

    def growth(self, level: int) -> Array:
        """Return the covariance that z gains in a second."""
        growth = 2 / priors.DRIFT_MEMORY * self.covariance
        if not level:
            return growth
        return growth + self.noise_of(level) ** 2 * self._errors.covariance[np.ix_(self._rows, self._rows)]

    def matched_filters(self, estimation_error: Array) -> tuple[Array, ...]:
        """Return, for each of `priors.RAMP_LAGS`, the matrix that gives each load's part in a change of z, in σ.

        `estimation_error` is the covariance of the filter's error in z.
        """
        effects = self._effects
        loads = effects.unit_effects[np.ix_(self._rows, effects.mw[effects.load_nodes])]
        filters = []
        for lag in priors.RAMP_LAGS:
            change = 2 * (estimation_error - math.expm1(-lag / priors.DRIFT_MEMORY) * self.covariance)
            weighted = np.linalg.solve(change, loads)
            sigmas = np.sqrt((weighted * loads).sum(axis=0) + TINY)
            filters.append((weighted / sigmas).astype(loads.dtype))
        return tuple(filters)

    @cached_property
    def covariance(self) -> Array:
        """The stationary covariance of z: every load drifts, and the model is a little wrong everywhere."""
        effects = self._effects
        physics = effects.physics
        rows = self._rows
        active = effects.of_load_mw * (self._ambient * self._drifting_mw)
        independent = np.diag(self._independent_sigmas(active)[rows] ** 2)
        if not physics.sensors.on_bus.any():
            return active[rows] @ active[rows].T + independent

        mvar = self._ambient * physics.grid.base_mva * physics.grid.demand.sum(axis=0).imag[effects.load_nodes]
        emfs = priors.EMF_DRIFT * self._ambient * effects.on_all_channels(physics.reduction.by_magnitude)
        sources = np.hstack([active, effects.of_load_mvar * mvar, emfs])[rows]
        error_mw = priors.DRIFT_ERROR * self._ambient * np.linalg.norm(self._drifting_mw)
        errors = error_mw**2 * self._errors.covariance
        return sources @ sources.T + errors[np.ix_(rows, rows)] + independent

    def _independent_sigmas(self, load_drifts: Array) -> Array:
        """Return the σ by which each row of an effect drifts by itself."""
        effects = self._effects
        felt = np.linalg.norm(load_drifts[: effects.physics.machines], axis=1)
        shared = priors.SHARED_FORCE_ERROR * effects.inertia_share * felt.sum()
        sigmas = np.r_[np.full(effects.inputs, priors.LEAST_INPUT_DRIFT), priors.CHANNEL_DRIFT * effects.noise]
        sigmas[: len(felt)] += priors.FORCE_ERROR * (felt + shared)
        return sigmas
