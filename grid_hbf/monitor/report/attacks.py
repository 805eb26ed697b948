"""The mixture's probability of an attack, and the moments of its size."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.gaussian import Gaussian
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track, coefficient_rows
from ..mixture.tracker import Posterior
from ..numerics import SMALL


class AttackMoments(NamedTuple):
    """All attacks that are going on. Arrays are by load bus."""

    probability: float
    victims: Array  # each bus's probability of being one
    mw: Array
    sigmas: Array
    total_sigma: float


def with_unborn(tracked: AttackMoments, posterior: Posterior) -> AttackMoments:
    """Add the chance of an attack that only the bank has. The arrays are new ones."""
    odds_plus_one = 1 + posterior.unborn_total
    unborn = posterior.unborn_odds / odds_plus_one
    return AttackMoments(
        probability=min((tracked.probability + posterior.unborn_total) / odds_plus_one, 1.0),
        victims=unborn + tracked.victims * (1 - unborn) if tracked.probability else unborn,
        mw=tracked.mw.copy(),
        sigmas=tracked.sigmas.copy(),
        total_sigma=tracked.total_sigma,
    )


def tracked_moments(posterior: Posterior) -> AttackMoments:
    """Average over the hypotheses."""
    hypotheses = posterior.hypotheses
    kept = np.flatnonzero(posterior.weights > priors.NEGLIGIBLE_WEIGHT)
    weights = posterior.weights[kept] / posterior.weights[kept].sum()
    parts = [_of_hypothesis(hypotheses[at]) for at in kept]
    probabilities, victims, mw, sigmas, total_sigmas = (np.array(column) for column in zip(*parts, strict=True))
    mean = weights @ mw
    totals = mw.sum(axis=1)
    return AttackMoments(
        probability=float(weights @ probabilities),
        victims=(weights @ victims).clip(0, 1),
        mw=mean,
        sigmas=np.sqrt(weights @ (sigmas**2 + (mw - mean) ** 2)),
        total_sigma=math.sqrt(weights @ (total_sigmas**2 + (totals - weights @ totals) ** 2)),
    )


def _of_hypothesis(hypothesis: Hypothesis) -> AttackMoments:
    """Add up its tracks, each of which is an attack with some chance."""
    effects = hypothesis.design.effects
    nodes = len(effects.mw)
    no_attack = 1.0
    spared = np.ones(nodes)
    mw = np.zeros(nodes)
    variances = np.zeros(nodes)
    total_variance = 0.0
    for track, rows in hypothesis.tracks_with_rows():
        readout = track.readout
        if not (readout and readout.attack and track.may_be_attack):
            continue
        attack = readout.attack
        chance = readout.kinds["load"]
        amplitude = hypothesis.gaussian.mean[rows.start]
        total = amplitude * attack.mw
        by_node = amplitude * attack.demand.real
        variance = _variance_of_total(track, hypothesis.gaussian, rows)
        no_attack *= 1 - chance
        spared *= 1 - attack.victims
        mw += chance * by_node
        total_variance += chance * (variance + (1 - chance) * total**2)
        variances += _variances_by_node(by_node, attack.victims, total, variance, chance)

    def by_load(values: Array) -> Array:
        return np.bincount(effects.nearest_load, values, nodes)[effects.load_nodes]

    sigmas = np.sqrt(by_load(variances))
    return AttackMoments(1 - no_attack, by_load(1 - spared), by_load(mw), sigmas, math.sqrt(total_variance))


def _variance_of_total(track: Track, gaussian: Gaussian, rows: slice) -> float:
    """Return the variance of a track's MW, given that it is an attack."""
    readout = track.readout
    assert readout and readout.attack
    mw = readout.attack.mw
    mean, root = gaussian
    amplitude = mean[rows.start]
    variance_of_size = 0.0
    if root is not None:
        # The amplitude and the direction's own size are known far better as a product than apart.
        coefficients = coefficient_rows(rows)
        along = np.zeros(1)
        if track.basis:
            along = readout.factor_along(mean[coefficients]) @ root[coefficients]
        variance_of_size = np.sum((root[rows.start] + amplitude * along) ** 2)
    variance_of_direction = readout.variance_beyond_size + (track.reading.size_error * mw) ** 2
    return mw**2 * variance_of_size + amplitude * amplitude * variance_of_direction


def _variances_by_node(by_node: Array, victims: Array, total: float, variance: float, chance: float) -> Array:
    """Each node has its share of the total's variance if it is a victim, and the variance of being one or not."""
    victims = victims.clip(SMALL, 1)
    share_if_victim = (abs(by_node) / victims / (abs(total) + SMALL)).clip(0, 1)
    odds_against = (1 / victims - 1).clip(0, priors.MOST_ODDS_AGAINST_VICTIM)
    return victims * variance * share_if_victim**2 + (chance * by_node) ** 2 * odds_against
