"""The process noise of the slow state z: the drift of a quiet grid, and the levels that allow for model error."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..numerics import TINY
from .effect_errors import EffectErrors
from .effects import Effects


class Liveliness(NamedTuple):
    """How much the grid moves by itself, as σ with a memory of `priors.DRIFT_MEMORY`."""

    ambient: float  # of every load, as a share of it
    own_mw: tuple[tuple[int, float], ...] = ()  # of some unit effects, beyond that: a load's or a shaft's MW


class Drift:
    """How z moves at random. `rows` are the rows of an effect that z has."""

    def __init__(self, effects: Effects, errors: EffectErrors, liveliness: Liveliness, rows: Array) -> None:
        self._effects = effects
        self._errors = errors
        self._liveliness = liveliness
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
        """The stationary covariance of z: the loads drift, and so does each channel a little."""
        effects = self._effects
        ambient, own_mw = self._liveliness
        sigmas = np.r_[np.full(effects.inputs, priors.LEAST_INPUT_DRIFT), priors.CHANNEL_DRIFT * effects.noise]
        covariance = ambient**2 * self.of_all_loads + np.diag(sigmas[self._rows] ** 2)
        for index, mw in own_mw:
            column = mw * effects.unit_effects[self._rows, index].astype(float)
            covariance += np.outer(column, column)
        return covariance

    @cached_property
    def of_all_loads(self) -> Array:
        """The covariance of z if every load drifted by its whole size, with the model a little wrong everywhere."""
        effects = self._effects
        physics = effects.physics
        rows = self._rows
        active = effects.of_load_mw * self._drifting_mw
        independent = np.diag(self._errors_of_forces(active)[rows] ** 2)
        if not physics.sensors.on_bus.any():
            return active[rows] @ active[rows].T + independent

        mvar = physics.grid.base_mva * physics.grid.demand.sum(axis=0).imag[effects.load_nodes]
        emfs = priors.EMF_DRIFT * effects.on_all_channels(physics.reduction.by_magnitude)
        sources = np.hstack([active, effects.of_load_mvar * mvar, emfs])[rows]
        error_mw = priors.DRIFT_ERROR * np.linalg.norm(self._drifting_mw)
        errors = error_mw**2 * self._errors.covariance
        return sources @ sources.T + errors[np.ix_(rows, rows)] + independent

    def _errors_of_forces(self, load_drifts: Array) -> Array:
        """Return the σ by which each machine's row of an effect drifts by itself. The other rows are zero."""
        effects = self._effects
        felt = np.linalg.norm(load_drifts[: effects.physics.machines], axis=1)
        shared = priors.SHARED_FORCE_ERROR * effects.inertia_share * felt.sum()
        return np.pad(priors.FORCE_ERROR * (felt + shared), (0, effects.size - len(felt)))
