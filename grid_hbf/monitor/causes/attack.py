"""The moments of an attack, over all the candidates that are attacks."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..design.effects import Effects
from ..numerics import TINY, TINY_PROBABILITY
from .loads import Widespread
from .weighing import Weighed


class Attack(NamedTuple):
    """What a track's direction is at an amplitude of one, given that it is an attack."""

    demand: Array  # MW + j Mvar, by node
    victims: Array  # each node's probability of being one, whether or not this is an attack
    mw: float  # the total
    sigma: float  # of the total

    @property
    def has_several_victims(self) -> bool:
        return bool(self.victims.sum() > priors.SEVERAL_VICTIMS)

    def may_be_at_place_of(self, other: "Attack", loads: int) -> bool:
        """Tell whether two attacks are likelier at one place than at two. Before the data, both are as likely."""
        return loads * float(self.victims @ other.victims) > 1


def attack_of(effects: Effects, attacks: list[Weighed], log_total: float, probability: float) -> Attack:
    """Average these causes. `log_total` is the log weight of all causes, of which these have this `probability`."""
    nodes = len(effects.mw)
    demand = np.zeros(2 * nodes)
    victims = np.zeros(nodes)
    moments = np.zeros(2)  # the total's mean and mean square
    for weighed in attacks:
        weights = np.exp(weighed.log_weights - log_total) / probability
        chances = weights.sum(axis=0)
        sizes, covariances = weighed.sizes(weights / chances.clip(TINY_PROBABILITY))
        indices = weighed.candidates.indices
        is_mw = indices < nodes
        totals = (sizes * is_mw).sum(axis=1)
        total_by_t = np.einsum("hk,hkm->hm", is_mw, weighed.candidates.spread)
        variances = np.einsum("hm,hmn,hn->h", total_by_t, covariances, total_by_t)
        moments += chances @ np.c_[totals, totals**2 + variances]
        np.add.at(demand, indices, chances[:, None] * sizes)
        if isinstance(weighed.cause, Widespread):
            taking_part = _botnet_members(weighed, sizes, covariances, totals, is_mw)
        else:
            taking_part = _named_victims(sizes, is_mw)
        np.add.at(victims, indices % nodes, chances[:, None] * taking_part)
    mean, mean_square = moments
    sigma = math.sqrt(max(mean_square - mean**2, 0))
    return Attack(demand[effects.mw] + 1j * demand[effects.mvar], victims * probability, mean, sigma)


def _named_victims(sizes: Array, is_mw: Array) -> Array:
    """Each bus of a candidate is a victim, unless it draws a mere trace."""
    largest = abs(sizes * is_mw).max(axis=1, keepdims=True)
    return 1.0 * is_mw * (abs(sizes) >= priors.LEAST_SHARE * largest)


def _botnet_members(weighed: Weighed, sizes: Array, covariances: Array, totals: Array, is_mw: Array) -> Array:
    """A load takes part in a botnet as far as its size stands out from its σ, and goes the way of the total."""
    spread = weighed.candidates.spread
    variances = (spread @ covariances * spread).sum(axis=2)
    goes_along = sizes * totals[:, None] > 0
    return is_mw * priors.SUREST_BOT * sizes**2 / (sizes**2 + priors.BOT_SIGMAS**2 * variances + TINY) * goes_along
