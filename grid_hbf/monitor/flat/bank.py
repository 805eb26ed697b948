"""The Bernoulli recursion over every (load bus, onset) pair at once.

Each component is the shared filter plus a step of unknown size a ~ N(0, σ²). With g its tabulated signature and
e the innovations since its onset, it needs only s = Σ gᵀe and J = Σ gᵀg. Its odds against "no attack" are

    p_b / buses · (1 + σ² J)^-½ · exp(½ s² / (J + σ⁻²)).
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import erf

from ..._types import Array
from ...filtering.products import flushed
from . import priors
from .design import Design

_steps: WeakKeyDictionary[Design, "LoadSteps"] = WeakKeyDictionary()
_CERTAIN = 60.0  # log odds are cut off here, where single precision still holds their exponential


class LoadSteps(NamedTuple):
    """The signatures of steps at the loads: `table` · `mixing`, their Σ gᵀg by age, and the σ of their sizes."""

    table: Array  # (layers, columns, channels)
    weights: Array | None  # from its layers to the ages, if those are not the same
    mixing: Array | None  # from its columns to the buses, where there are fewer machines than loads
    information: Array
    sigma: Array


def load_steps(design: Design) -> LoadSteps:
    if design not in _steps:
        effects, signatures = design.effects, design.signatures()
        loads, count = effects.atoms[:, effects.mw[effects.load_nodes]], len(effects.load_nodes)
        rows, sigma = design.slow_rows, effects.sizes[effects.load_nodes]
        layers = signatures.layers
        table = layers[:, :, rows] if len(rows) < count else layers @ loads.astype(layers.dtype)
        table = np.ascontiguousarray(table.transpose(0, 2, 1), float if table.size < 100_000 else np.float32)
        mixing = loads[rows].astype(table.dtype) if len(rows) < count else None
        weights = None if signatures.is_whole else signatures.weights
        _steps[design] = LoadSteps(flushed(table), weights, mixing, signatures.probes[0, :, :count] / sigma**2, sigma)
    return _steps[design]


def birth_probability(design: Design, false_alarms_per_hour: float) -> float:
    """The p_b at which odds of one are passed falsely at the wanted rate.

    The odds form a martingale, so p_b a frame bounds the rate. It is lower by the share of the size prior that
    can be detected inside the window, and by the overshoot at the crossing (Siegmund's ν).
    """
    steps = load_steps(design)
    wanted = priors.STEP_ALARMS * false_alarms_per_hour / (3600 * design.rate)
    information = np.maximum(steps.information, 1e-30)
    growth = np.diff(information, axis=0, prepend=0) / information
    birth = wanted
    for _ in range(3):
        spread = steps.sigma**2 * information
        height = 0.5 * np.log1p(spread) + math.log(information.shape[1] / birth)
        undetected = erf(np.sqrt(height / spread))  # the prior mass of sizes that have not crossed by each age
        crossing = np.maximum(-np.diff(undetected, axis=0, prepend=1), 0)
        stride = np.sqrt(2 * height * growth)
        overshoot = np.maximum(np.exp(-0.583 * stride), np.where(stride > 3, 2 / np.maximum(stride, 3) ** 2, 0))
        birth = min(wanted / max((crossing * overshoot).sum(axis=0).mean(), 1e-4), 0.01)
    return birth


class Bank:
    """`odds` is each bus's odds of an attack, over all onsets since the last reset."""

    def __init__(self, design: Design, birth: float) -> None:
        steps = load_steps(design)
        ages, (_, columns, channels) = len(steps.information), steps.table.shape
        self._table, self._by_age, self._mixing = steps.table.reshape(-1, channels), steps.weights, steps.mixing
        self._dtype = steps.table.dtype
        self._precision = steps.information + steps.sigma**-2
        log_prior = math.log(birth / len(steps.sigma)) - math.log1p(-birth) * np.arange(1, ages + 1)[:, None]
        self.log_prior = (log_prior - 0.5 * np.log(self._precision * steps.sigma**2)).astype(self._dtype)
        self._weight = (0.5 / self._precision).astype(self._dtype)
        self._ones, self._all_buses = np.ones(ages, self._dtype), np.ones(len(steps.sigma))
        self._sums = np.zeros((ages, columns), self._dtype)
        self.reset()

    def reset(self) -> None:
        self._live, self.total = 0, 0.0
        self.odds = np.zeros(self._precision.shape[1])

    def update(self, white: Array | None) -> None:
        """Take one frame's whitened innovation, or None for a lost frame."""
        if white is None:
            sums = np.zeros_like(self._sums)
        else:
            sums = self._table.dot(white.astype(self._dtype, copy=False)).reshape(-1, self._sums.shape[1])
            sums = sums if self._by_age is None else self._by_age.dot(sums)
        sums[1:] += self._sums[:-1]
        self._sums, self._live = sums, min(self._live + 1, len(sums))
        log_odds = self._log_odds()
        self.odds = self._ones[: self._live].dot(np.exp(np.minimum(log_odds, _CERTAIN, out=log_odds), out=log_odds))
        self.total = float(self.odds.dot(self._all_buses))

    def likeliest_age(self) -> int:
        return int(self._log_odds().max(axis=1).argmax())

    def _log_odds(self) -> Array:
        live = self._live
        log_odds = np.square(self._sums[:live] if self._mixing is None else self._sums[:live].dot(self._mixing))
        log_odds *= self._weight[:live]
        log_odds += self.log_prior[:live]
        return log_odds
