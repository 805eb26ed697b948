"""What the mixture says as a whole: the moments of the rotors' state and of the attack."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.steady import conditioned
from .story import Story
from .tracks import OVER, OWN

_NEGLIGIBLE = 1e-4  # a story's weight


class AttackMoments(NamedTuple):
    """Arrays are by load bus, and `sigma` is the total's."""

    probability: float
    victims: Array
    mw: Array
    sigmas: Array
    sigma: float


def rotor_moments(stories: list[Story], weights: Array) -> tuple[Array, Array]:
    """The mean and σ of every angle, then every frequency."""
    if len(stories) == 1:
        mean, variances = _rotors(stories[0])
        return mean, np.sqrt(variances)
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    means, variances = np.array([_rotors(stories[at]) for at in kept]).transpose(1, 0, 2)
    mean = weights[kept] @ means / weights[kept].sum()
    return mean, np.sqrt(weights[kept] @ (variances + (means - mean) ** 2))


def _rotors(story: Story) -> tuple[Array, Array]:
    design = story.design
    variances = design.rotor_variances(story.rung, story.gap)
    if story.root is None:
        return design.rotors(story.mean), variances
    size = design.system.size
    mean, root = (
        np.r_[design.rotors(story.mean), story.mean[size:]],
        np.vstack([design.rotors(story.root), story.root[size:]]),
    )
    for track, rows in story.slots() if not design.sees_rotors else ():
        if track.basis and track.readout and track.readout.certainty > 0.5 and track.readout.posterior:
            first = len(variances) - size  # a rotor that no sensor sees is known only through the explanation
            mean, root = conditioned(
                mean, root, slice(first + rows.start + OWN, first + rows.stop), *track.readout.posterior
            )
    return mean[: len(variances)], variances + (root[: len(variances)] ** 2).sum(axis=1)


def attack_moments(stories: list[Story], weights: Array, newborn: Array, odds: float) -> AttackMoments:
    """`newborn` is each bus's odds of an attack that no story has yet, and `odds` their sum."""
    if len(stories) == 1 and not stories[0].tracks:
        none = np.zeros(len(newborn))
        return AttackMoments(odds / (1 + odds), newborn / (1 + odds), none, none.copy(), 0.0)
    kept = [at for at, weight in enumerate(weights) if weight > _NEGLIGIBLE]
    parts, shares = [_attack(stories[at]) for at in kept], weights[kept] / weights[kept].sum()
    probability, victims, mw, sigmas, sigma = (np.array(column) for column in zip(*parts, strict=True))
    mean, totals = shares @ mw, mw.sum(axis=1)
    return AttackMoments(
        min(1 - (1 - float(shares @ probability)) / (1 + odds), 1.0),
        (1 - (1 - shares @ victims) * (1 - newborn / (1 + odds))).clip(0, 1),
        mean,
        np.sqrt(shares @ (sigmas**2 + (mw - mean) ** 2)),
        math.sqrt(shares @ (sigma**2 + (totals - shares @ totals) ** 2)),
    )


def _attack(story: Story) -> AttackMoments:
    effects = story.design.effects
    nodes, (spared, variance) = len(effects.mw), (1.0, 0.0)
    unharmed, mw, variances = np.ones(nodes), np.zeros(nodes), np.zeros(nodes)
    for track, rows in story.slots():
        if track.shape == OVER or not track.readout or not (attack := track.readout.attack):
            continue
        a, chance = story.mean[rows.start], track.readout.kinds["load"]
        # The amplitude and the direction's own size are known far better as a product than apart.
        doubt = np.zeros(1) if story.root is None else story.root[rows.start]
        along = (
            track.readout.along(story.mean[rows][OWN:]) @ story.root[rows][OWN:]
            if track.basis and story.root is not None
            else 0 * doubt
        )
        own = attack.mw**2 * np.sum((doubt + a * along) ** 2) + a * a * (
            track.readout.spread_beyond_size + (track.error * attack.mw) ** 2
        )
        mean = a * attack.demand.real
        spared, unharmed, mw = spared * (1 - chance), unharmed * (1 - attack.victims), mw + chance * mean
        variance += chance * (own + (1 - chance) * (a * attack.mw) ** 2)
        shares = attack.victims.clip(1e-9, 1)
        variances += shares * own * (abs(mean) / shares / (abs(a * attack.mw) + 1e-9)).clip(0, 1) ** 2 + (
            chance * mean
        ) ** 2 * (1 / shares - 1).clip(0, 100)

    def by_load(values: Array) -> Array:
        return np.bincount(effects.nearest_load, values, nodes)[effects.load_nodes]

    return AttackMoments(
        1 - spared, by_load(1 - unharmed), by_load(mw), np.sqrt(by_load(variances)), math.sqrt(variance)
    )
