"""How well a signature fits at each onset. A *fit* is a log likelihood ratio against no change, in nats."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..numerics import log_sum


class Onset(NamedTuple):
    """The likeliest of a window's frames for a change to have begun at."""

    at: int  # counted from the window's first frame
    fit: float
    sigma: float  # in frames
    log_count: float  # the log of how many onsets fit about as well

    @classmethod
    def best_of(cls, fits: Array) -> "Onset":
        at = int(fits.argmax())
        weights = np.exp(fits - fits[at])
        sigma = math.sqrt(weights @ (np.arange(len(fits)) - at) ** 2 / weights.sum())
        return cls(at, float(fits[at]), sigma, log_sum(fits) - fits[at])


def fit_of(scores: Array, information: Array) -> Array:
    """Return the fit of a signature whose size is N(0, 1)."""
    return (scores**2 / (1 + information) - np.log1p(information)) / 2


def needed_beside(best: float, share: float = priors.RIVAL_SHARE) -> float:
    """Return the fit that a proposal needs, to be tried beside one with the `best` fit."""
    return max(share * best - priors.YOUNG_MARGIN / 2, priors.PROPOSE_CHANGE)
