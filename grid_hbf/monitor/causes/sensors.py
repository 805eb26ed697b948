"""Sensor faults: a bias on one channel, or on a few."""

import math

import numpy as np

from .. import priors
from .cause import Candidates, Cause, Clues, one_of


class BadChannel(Cause):
    """A bias of any size on one channel."""

    kind = "sensor"

    def candidates(self, clues: Clues) -> Candidates:
        return one_of(clues, clues.effects.bias, priors.RATES["sensor"], largest=math.inf)


class BadChannels(Cause):
    """Biases on the channels that stand out most: the worst two are one candidate, the worst three the next."""

    kind = "sensor"

    def candidates(self, clues: Clues) -> Candidates | None:
        bias = clues.effects.bias
        most = min(priors.MOST_BAD_CHANNELS, len(bias) // priors.CHANNELS_PER_BAD_ONE)
        if most < 2:
            return None
        fit, sigma, log_cost = clues.sizing(bias, largest=math.inf)
        prominence = abs(fit) * np.linalg.norm(clues.viewed[:, bias], axis=0)
        worst = np.argsort(-prominence)[:most]
        membership = np.tri(most)[1:]  # (candidate, channel)
        indices = np.tile(bias[worst], (len(membership), 1))
        spread = membership[:, :, None] * np.diag(sigma[worst])
        log_prior = membership @ (log_cost[worst] + math.log(priors.RATES["sensor"] / len(bias)))
        return Candidates(indices, spread, log_prior)
