"""The place is read out of an effect's posterior, and the filter never rests on it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.evidence import Fits, Observation
from . import priors
from .causes import BadChannel, Cause, Clues, Hypotheses, Reactive, Setpoint, TwoBuses, Unexplained, Widespread
from .effects import Effects


@dataclass(frozen=True, eq=False)
class Basis:
    """The few directions in which a new effect is estimated: it is `columns` · c, with c ~ N(0, I) at first.

    Any other effect stands for its projection on them. `atoms` has those of the atoms, and `errors` the covariance
    of a 100 % error in this effect.
    """

    effects: Effects
    columns: Array
    projection: Array
    atoms: Array
    errors: Array


class Weighed(NamedTuple):
    """One cause's hypotheses. `log_weights` is (levels of error, hypotheses), against the broad prior."""

    cause: Cause
    hypotheses: Hypotheses
    fits: Fits
    log_weights: Array

    def sizes(self, weights: Array) -> tuple[Array, Array]:
        """Each hypothesis's coefficients, and their covariances, given the levels' `weights` for it."""
        spread, mean = self.hypotheses.spread, self.hypotheses.mean
        t = np.einsum("lh,lhm->hm", weights, self.fits.means)
        off = self.fits.means - t
        covariance = np.einsum("lh,lhmn->hmn", weights, self.fits.covariances + off[..., None] * off[..., None, :])
        return np.einsum("hkm,hm->hk", spread, t) + (0 if mean is None else mean), covariance


def log_sum(values: Array) -> float:
    peak = values.max()
    return float(peak + np.log(np.exp(values - peak).sum()))


class Readout:
    """`log_weight` corrects the story's weight from the broad prior to the causes' own.

    `log_birth` is the log of the causes' common rate, and `error_odds` the prior of the levels of error.
    """

    def __init__(
        self,
        basis: Basis,
        mean: Array,
        covariance: Array,
        causes: list[Cause],
        scale: float,
        log_birth: float,
        error_odds: Array,
    ) -> None:
        self.effects, self._basis, self._mean, self._scale = basis.effects, basis, mean, scale
        self._observation = observation = Observation(mean, covariance, basis.errors, priors.ERRORS)
        clues, self.weighed = Clues(basis.effects, observation, observation.view @ basis.atoms, scale), []
        for cause in causes:
            if found := cause.hypotheses(clues):
                found = clues.likeliest(found)
                atoms = clues.atoms.T[found.atoms].transpose(0, 2, 1)
                means = None if found.mean is None else (atoms @ found.mean[:, :, None])[..., 0]
                fits = observation.weigh(atoms @ found.spread, means)
                log_weights = fits.log_evidence + found.log_prior + np.log(error_odds)[:, None]
                log_weights[: cause.least_level] = -1e30
                if isinstance(cause, TwoBuses):
                    log_weights += cause.credibility(
                        found.spread[:, [0, 2], [0, 2]] * fits.means[..., ::2], atoms[..., ::2]
                    )
                self.weighed.append(Weighed(cause, found, fits, log_weights))
        totals = [log_sum(entry.log_weights) for entry in self.weighed]
        is_birth = any(cause.kind for cause in causes)
        self.log_unexplained = math.log(priors.RATES["unexplained"] * error_odds[-1] / priors.ERROR_ODDS[-1])
        self._total = log_sum(np.array([*totals, *[self.log_unexplained] * is_birth]))
        self.shares = np.exp(np.array(totals) - self._total)
        self.log_weight = self._total + log_birth

    @cached_property
    def kinds(self) -> dict[str, float]:
        """The probability of each kind of event."""
        kinds = {Unexplained.kind: max(1 - self.shares.sum(), 0.0)}
        for entry, share in zip(self.weighed, self.shares.tolist(), strict=True):
            kinds[entry.cause.kind] = kinds.get(entry.cause.kind, 0.0) + share
        return kinds

    @cached_property
    def kind(self) -> str:
        return max(self.kinds, key=self.kinds.__getitem__)

    @cached_property
    def certainty(self) -> float:
        """The probability of the best explanation. A botnet's hypotheses are one."""
        chances = [np.exp(entry.log_weights - self._total).sum(axis=0) for entry in self.weighed]
        return max(
            c.sum() if isinstance(e.cause, Widespread) else c.max() for e, c in zip(self.weighed, chances, strict=True)
        )

    @cached_property
    def error_odds(self) -> Array:
        """The posterior of the levels of error. What is unexplained counts for the worst."""
        odds = sum(np.exp(entry.log_weights - self._total).sum(axis=1) for entry in self.weighed)
        return odds + self.kinds[Unexplained.kind] * np.eye(len(priors.ERRORS))[-1]

    @property
    def least_level(self) -> int:
        """The level of error that the model has at least, with nine chances in ten."""
        return int(np.searchsorted(self.error_odds.cumsum(), 0.1))

    def best(self, kind: str) -> "Explanation":
        """The likeliest hypothesis of the likeliest cause of this kind. One bus must be likelier than not."""
        among = {at: self.shares[at] for at, entry in enumerate(self.weighed) if entry.cause.kind == kind}
        several = {
            at: share for at, share in among.items() if isinstance(self.weighed[at].cause, TwoBuses | Widespread)
        }
        among = several if 2 * sum(several.values()) > sum(among.values()) else among
        entry = self.weighed[max(among, key=among.__getitem__)]
        weights = np.exp(entry.log_weights - entry.log_weights.max())
        at = int(weights.sum(axis=0).argmax())
        means, covariances = entry.sizes(weights / weights.sum(axis=0).clip(1e-300))
        spread = entry.hypotheses.spread[at]
        return Explanation(entry, at, entry.hypotheses.atoms[at], means[at], spread, covariances[at])

    @cached_property
    def is_like_error(self) -> bool:
        """Exciters that are not the model's look like changes of setpoints, and slow errors like drifting sensors."""
        if self.kind == BadChannel.kind:
            return self._scale != 1
        return self.kind == Unexplained.kind or (
            self.kind == Setpoint.kind and isinstance(self.best(self.kind).entry.cause, Setpoint)
        )

    def short_circuit(self) -> int | None:
        """The node, if this is best explained as a reactive draw there."""
        best = self.best("reactive") if self.kind == "reactive" else None
        return int(best.atoms[0]) if best and isinstance(best.entry.cause, Reactive) and best.sizes[1] > 0 else None

    def along(self, direction: Array) -> Array:
        return self._observation.along(direction)[0]

    @cached_property
    def spread_beyond_size(self) -> float:
        """The variance of an attack's MW that is left once the size of its effect is known."""
        assert self.attack
        return max(self.attack.sigma**2 - self.attack.mw**2 * self._observation.along(self._mean)[1], 0.0)

    @cached_property
    def posterior(self) -> tuple[Array, Array] | None:
        """The mean of c and columns of its covariance, under the best explanation. None if there is none."""
        if self.kind == Unexplained.kind:
            return None
        best = self.best(self.kind)
        mean, atoms = best.entry.hypotheses.mean, self._basis.atoms[:, best.atoms]
        centre = np.zeros(len(atoms)) if mean is None else atoms @ mean[best.index]
        return self._observation.posterior(
            centre, atoms @ best.spread, int(best.entry.log_weights[:, best.index].argmax())
        )

    @cached_property
    def attack(self) -> "Attack | None":
        """The moments over all hypotheses that are attacks, given that it is one."""
        if self.kinds.get("load", 0) < 1e-6:
            return None
        effects, nodes = self.effects, len(self.effects.mw)
        demand, victims, moments = np.zeros(2 * nodes), np.zeros(nodes), np.zeros(2)
        for entry, share in zip(self.weighed, self.shares, strict=True):
            if entry.cause.kind != "load" or share < 1e-9:
                continue
            weights = np.exp(entry.log_weights - self._total) / self.kinds["load"]
            chances, atoms = weights.sum(axis=0), entry.hypotheses.atoms
            means, covariances = entry.sizes(weights / chances.clip(1e-300))
            is_mw = atoms < nodes
            totals, reach = (means * is_mw).sum(axis=1), np.einsum("hk,hkm->hm", is_mw, entry.hypotheses.spread)
            moments += chances @ np.c_[totals, totals**2 + np.einsum("hm,hmn,hn->h", reach, covariances, reach)]
            np.add.at(demand, atoms, chances[:, None] * means)
            sure = 1.0 * is_mw * (abs(means) >= priors.LEAST_SHARE * abs(means * is_mw).max(axis=1, keepdims=True))
            if isinstance(entry.cause, Widespread):  # each load takes part with even odds, unless the data say more
                variances = (entry.hypotheses.spread @ covariances * entry.hypotheses.spread).sum(axis=2)
                sure = is_mw * 0.85 * means**2 / (means**2 + 4 * variances + 1e-30) * (means * totals[:, None] > 0)
            np.add.at(victims, atoms % nodes, chances[:, None] * sure)
        spread = math.sqrt(max(moments[1] - moments[0] ** 2, 0))
        return Attack(demand[effects.mw] + 1j * demand[effects.mvar], victims * self.kinds["load"], moments[0], spread)


class Explanation(NamedTuple):
    """One hypothesis, with the posterior mean of its atoms' coefficients."""

    entry: Weighed
    index: int  # type: ignore[assignment]
    atoms: Array
    sizes: Array
    spread: Array
    covariance: Array

    @property
    def sigmas(self) -> Array:
        return np.sqrt(((self.spread @ self.covariance) * self.spread).sum(axis=1))


class Attack(NamedTuple):
    """For an amplitude of one. Arrays are by node."""

    demand: Array  # MW + j Mvar
    victims: Array  # each one's probability
    mw: float
    sigma: float
