"""The read-out: what a new effect is and where, weighed from its posterior.

The filter estimates the effect under a broad prior, so it never rests on a wrong bus. Each candidate of each cause
is a narrow prior, whose evidence follows from that posterior in closed form (`filtering.evidence`).
"""

import math
from functools import cached_property

import numpy as np

from ..._types import Array
from ...filtering.evidence import Observation
from .. import priors
from ..numerics import TINY_PROBABILITY, log_sum
from .attack import Attack, attack_of
from .basis import Basis
from .cause import CausePrior, Clues, Course
from .faults import FAULT
from .loads import Widespread
from .reactive import Setpoint, TapChange
from .weighing import Explanation, Weighed, weigh

UNEXPLAINED = "unexplained"  # any effect at all, whose evidence is that of the broad prior itself


class Readout:
    """The causes of one track, weighed at one moment from the `mean` and `covariance` of its coefficients c.

    `log_weight` corrects the weight of the track's hypothesis from the broad prior to the causes' own. `shares` has
    the probability of each cause in `weighed`.
    """

    def __init__(
        self, basis: Basis, mean: Array, covariance: Array, prior: CausePrior, grade_odds: Array, course: Course
    ) -> None:
        self.effects = basis.effects
        self._basis = basis
        self._mean = mean
        self._prior = prior
        self._observation = Observation(mean, covariance, basis.errors, priors.EFFECT_ERRORS)

        viewed = self._observation.view @ basis.unit_effects
        clues = Clues(basis.effects, self._observation, viewed, prior.scale, course)
        every = [weigh(cause, clues, grade_odds) for cause in prior.causes]
        self.weighed = [weighed for weighed in every if weighed is not None]
        # The poorer the model has shown itself, the likelier it is that no cause fits.
        self.log_unexplained = math.log(priors.RATES[UNEXPLAINED] * grade_odds[-1] / priors.GRADE_ODDS[-1])

    def without(self, kind: str) -> "Readout":
        """Return the read-out with one kind of cause ruled out."""
        other = object.__new__(Readout)
        given = ("effects", "log_unexplained", "_basis", "_mean", "_prior", "_observation")
        other.__dict__ = {name: getattr(self, name) for name in given}
        other.weighed = [weighed for weighed in self.weighed if weighed.cause.kind != kind]
        return other

    @property
    def log_weight(self) -> float:
        return self._log_total + self._prior.log_birth

    @cached_property
    def shares(self) -> Array:
        return np.exp(self._log_weights - self._log_total)

    @cached_property
    def _log_weights(self) -> Array:
        return np.array([log_sum(weighed.log_weights) for weighed in self.weighed])

    @cached_property
    def _log_total(self) -> float:
        may_be_unexplained = any(cause.kind for cause in self._prior.causes)
        return log_sum(np.r_[self._log_weights, self.log_unexplained] if may_be_unexplained else self._log_weights)

    @cached_property
    def kinds(self) -> dict[str, float]:
        """The probability of each kind of event."""
        kinds = {UNEXPLAINED: max(1 - self.shares.sum(), 0.0)}
        for weighed, share in zip(self.weighed, self.shares.tolist(), strict=True):
            kinds[weighed.cause.kind] = kinds.get(weighed.cause.kind, 0.0) + share
        return kinds

    @cached_property
    def kind(self) -> str:
        """The likeliest kind of event."""
        return max(self.kinds, key=self.kinds.__getitem__)

    @cached_property
    def certainty(self) -> float:
        """The probability of the best candidate. A botnet's candidates count as one."""
        best_by_cause = []
        for weighed in self.weighed:
            chances = self._probabilities(weighed).sum(axis=0)
            best_by_cause.append(chances.sum() if isinstance(weighed.cause, Widespread) else chances.max())
        return max(best_by_cause)

    @cached_property
    def grade_odds(self) -> Array:
        """The posterior of the grades of model error. What is unexplained counts for the worst."""
        odds = np.zeros(len(priors.EFFECT_ERRORS))
        for weighed in self.weighed:
            odds += self._probabilities(weighed).sum(axis=1)
        odds[-1] += self.kinds[UNEXPLAINED]
        return odds

    @property
    def least_grade(self) -> int:
        """The grade of error that the model very likely has at least."""
        return int(np.searchsorted(self.grade_odds.cumsum(), priors.GRADE_QUANTILE))

    def best(self, kind: str) -> Explanation:
        """Return the likeliest candidate of the likeliest cause of this kind."""
        weighed = self._likeliest_cause(kind)
        weights = np.exp(weighed.log_weights - weighed.log_weights.max())
        by_candidate = weights.sum(axis=0)
        number = int(by_candidate.argmax())
        sizes, covariances = weighed.sizes(weights / by_candidate.clip(TINY_PROBABILITY))
        return Explanation(weighed, number, sizes[number], covariances[number])

    @cached_property
    def attack(self) -> Attack | None:
        """The moments over all candidates that are attacks, or None if it is surely no attack."""
        probability = self.kinds.get("load", 0)
        if probability < priors.NEGLIGIBLE_ATTACK:
            return None
        attacks = [
            weighed
            for weighed, share in zip(self.weighed, self.shares, strict=True)
            if weighed.cause.kind == "load" and not share < priors.NEGLIGIBLE_CAUSE
        ]
        return attack_of(self.effects, attacks, self._log_total, probability)

    @cached_property
    def variance_beyond_size(self) -> float:
        """The variance of an attack's MW that is left once the size of its effect is known."""
        assert self.attack
        _, variance_of_size = self._observation.along(self._mean)
        return max(self.attack.sigma**2 - self.attack.mw**2 * variance_of_size, 0.0)

    @cached_property
    def is_like_model_error(self) -> bool:
        """Exciters that are not the model's look like setpoints or taps, and slow errors like drifting sensors."""
        if self.kind == "sensor":
            return self._prior.scale != 1  # it is no step
        if self.kind == Setpoint.kind:
            return isinstance(self.best(self.kind).cause, Setpoint)
        return self.kind in (UNEXPLAINED, TapChange.kind)

    @cached_property
    def fault_places(self) -> dict[int, float]:
        """The probability of each node, given that this is a short circuit. It is empty if it cannot be one."""
        faults = [weighed for weighed in self.weighed if weighed.cause.kind == FAULT]
        if not faults:
            return {}
        log_weights = np.concatenate([np.logaddexp.reduce(weighed.log_weights, axis=0) for weighed in faults])
        nodes = np.concatenate([weighed.candidates.indices[:, 0] for weighed in faults])
        chances = np.bincount(nodes, np.exp(log_weights - log_sum(log_weights)))
        return {node: float(chances[node]) for node in np.unique(nodes).tolist()}

    def factor_along(self, direction: Array) -> Array:
        """Return the row that estimates, from c, by what factor c is a multiple of this direction."""
        row, _ = self._observation.along(direction)
        return row

    @cached_property
    def posterior(self) -> tuple[Array, Array] | None:
        """The mean of c and columns of its covariance, under the best explanation. None if there is none."""
        if self.kind == UNEXPLAINED:
            return None
        best = self.best(self.kind)
        unit_effects = self._basis.unit_effects[:, best.indices]
        means = best.weighed.candidates.mean
        prior_mean = np.zeros(len(unit_effects)) if means is None else unit_effects @ means[best.number]
        grade = int(best.weighed.log_weights[:, best.number].argmax())
        return self._observation.posterior(prior_mean, unit_effects @ best.spread, grade)

    def _probabilities(self, weighed: Weighed) -> Array:
        return np.exp(weighed.log_weights - self._log_total)

    def _likeliest_cause(self, kind: str) -> Weighed:
        """A single bus is named only if that is likelier than all causes with several buses together."""
        of_kind = [at for at, weighed in enumerate(self.weighed) if weighed.cause.kind == kind]
        of_several = [at for at in of_kind if self.weighed[at].cause.has_several_buses]
        is_several = 2 * sum(self.shares[of_several]) > sum(self.shares[of_kind])
        return self.weighed[max(of_several if is_several else of_kind, key=self.shares.__getitem__)]
