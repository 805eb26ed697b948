"""The evidence for one cause's candidates, at every grade of model error."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.evidence import Fits
from ..numerics import LOG_IMPOSSIBLE
from .cause import Candidates, Cause, Clues


class Weighed(NamedTuple):
    """One cause's candidates with their posterior."""

    cause: Cause
    candidates: Candidates
    fits: Fits
    log_weights: Array  # (grade, candidate): prior times evidence, against the broad prior's evidence

    def sizes(self, grade_weights: Array) -> tuple[Array, Array]:
        """Return each candidate's sizes and the covariance of its t, averaged over the grades with these weights."""
        t = np.einsum("lh,lhm->hm", grade_weights, self.fits.means)
        deviations = self.fits.means - t
        second_moments = self.fits.covariances + deviations[..., None] * deviations[..., None, :]
        covariances = np.einsum("lh,lhmn->hmn", grade_weights, second_moments)
        sizes = np.einsum("hkm,hm->hk", self.candidates.spread, t)
        if self.candidates.mean is not None:
            sizes = sizes + self.candidates.mean
        return sizes, covariances


class Explanation(NamedTuple):
    """One candidate, with the posterior of its sizes."""

    weighed: Weighed
    number: int  # among its cause's candidates
    sizes: Array  # of its unit effects
    covariance: Array  # of its t

    @property
    def cause(self) -> Cause:
        return self.weighed.cause

    @property
    def indices(self) -> Array:
        return self.weighed.candidates.indices[self.number]

    @property
    def spread(self) -> Array:
        return self.weighed.candidates.spread[self.number]

    @property
    def sigmas(self) -> Array:
        """The σ of each of its sizes."""
        return np.sqrt(((self.spread @ self.covariance) * self.spread).sum(axis=1))


def weigh(cause: Cause, clues: Clues, grade_odds: Array) -> Weighed | None:
    """Weigh a cause's candidates, if it has any. `grade_odds` is the prior of the grades of model error."""
    candidates = cause.candidates(clues)
    if candidates is None:
        return None
    candidates = clues.likeliest(candidates)
    viewed = clues.viewed_by(candidates)
    means = None if candidates.mean is None else (viewed @ candidates.mean[:, :, None])[..., 0]
    fits = clues.observation.weigh(viewed @ candidates.spread, means)
    log_weights = fits.log_evidence + candidates.log_prior + np.log(grade_odds)[:, None]
    log_weights[: cause.least_grade] = LOG_IMPOSSIBLE
    log_weights += cause.log_credibility(candidates, fits, viewed)
    return Weighed(cause, candidates, fits, log_weights)
