"""The bank: the Bernoulli recursion over every pair of a load bus and an onset at once.

Each pair is the shared filter plus a step of unknown size a ~ N(0, σ²). With g its signature and e the innovations
since its onset, it needs only the score s = Σ gᵀe and the information J = Σ gᵀg. Its odds against "no attack" are

    p_b / buses · (1 + σ² J)^-½ · exp(½ s² / (J + σ⁻²)).
"""

import math

import numpy as np

from ..._types import Array
from .. import priors
from ..design.load_steps import LoadSteps


class Bank:
    """`odds` has each bus's odds of an attack, over all onsets since the last reset, and `total` their sum.

    `log_prior` is the log of those odds without the exponential, as (age, bus).
    """

    def __init__(self, steps: LoadSteps, birth: float) -> None:
        ages, buses = steps.information.shape
        _, columns, channels = steps.table.shape
        self._dtype = steps.table.dtype
        self._table = steps.table.reshape(-1, channels)
        self._layer_weights = steps.weights
        self._mixing = steps.mixing

        precision = steps.information + steps.sigma**-2
        log_birth = math.log(birth / buses) - math.log1p(-birth) * np.arange(1, ages + 1)[:, None]
        self.log_prior = (log_birth - 0.5 * np.log(precision * steps.sigma**2)).astype(self._dtype)
        self._half_variance = (0.5 / precision).astype(self._dtype)
        # On small arrays, a product with ones is quicker than a sum.
        self._all_ages = np.ones(ages, self._dtype)
        self._all_buses = np.ones(buses)

        self._scores = np.zeros((ages, columns), self._dtype)
        self._live_ages = 0
        self.odds = np.zeros(buses)
        self.total = 0.0

    def reset(self) -> None:
        self._live_ages = 0
        self.odds = np.zeros(len(self._all_buses))
        self.total = 0.0

    def update(self, normalised: Array | None) -> None:
        """Take one frame's normalised innovation, or None for a lost frame."""
        scores = np.zeros_like(self._scores) if normalised is None else self._one_frames_scores(normalised)
        scores[1:] += self._scores[:-1]
        self._scores = scores
        self._live_ages = min(self._live_ages + 1, len(scores))
        log_odds = self._log_odds()
        np.minimum(log_odds, priors.CERTAIN_LOG_ODDS, out=log_odds)
        odds = np.exp(log_odds, out=log_odds)
        self.odds = self._all_ages[: self._live_ages].dot(odds)
        self.total = float(self.odds.dot(self._all_buses))

    def likeliest_age(self) -> int:
        """Return the frames since the onset with the highest odds."""
        return int(self._log_odds().max(axis=1).argmax())

    def _one_frames_scores(self, normalised: Array) -> Array:
        by_layer = self._table.dot(normalised.astype(self._dtype, copy=False)).reshape(-1, self._scores.shape[1])
        return by_layer if self._layer_weights is None else self._layer_weights.dot(by_layer)

    def _log_odds(self) -> Array:
        live = self._live_ages
        scores = self._scores[:live] if self._mixing is None else self._scores[:live].dot(self._mixing)
        log_odds = np.square(scores)
        log_odds *= self._half_variance[:live]
        log_odds += self.log_prior[:live]
        return log_odds
