"""Learning how lively the grid is from how it has wandered.

The moves of the steady state are taken for N(0, C). C has the drift of all loads, with a common `ambient`, and a
further variance for each of a few loads or machines that stand out, such as a wind farm.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._types import Array
from .. import priors
from ..design import Design
from ..design.drift import Drift, Liveliness
from ..design.shifts import Shifts
from ..numerics import SMALL, TINY
from .wandering import Moves

# Smoothing takes a part off a random walk's move.
_SHARE_OF_DRIFT = 2 * (priors.WANDER_LAG - 3 / 2 * priors.WANDER_SMOOTHING) / priors.DRIFT_MEMORY


class _Spread:
    """How a grid of some liveliness would wander, as seen along the MW of each load and shaft."""

    def __init__(self, design: Design, liveliness: Liveliness) -> None:
        effects = design.effects
        drift = Drift(effects, design.errors, liveliness, design.states.slow_rows)
        drift.of_all_loads = design.drift.of_all_loads
        self._design = design
        self._shifts = Shifts(design, _SHARE_OF_DRIFT * drift.covariance)
        self.liveliness = liveliness
        self.load_count = len(effects.load_nodes)
        self.indices = np.r_[effects.mw[effects.load_nodes], effects.shaft]
        shown = self._shifts.of(effects.unit_effects[:, self.indices])
        self.information = (shown**2).sum(axis=0) + TINY
        self._directions = shown / np.sqrt(self.information)

    def ratios(self, moves: Moves) -> Array:
        """Return the variance of these moves along each, over what it would have.

        A load is only lively if it also moves when no alarm is on it, and most of the time. So a ramp or two, and the
        odd move that was missed, count for little.
        """
        squares = (self._shifts.of_move(moves.rows.T).T @ self._directions) ** 2
        by_small_moves = np.quantile(squares, priors.SMALL_MOVES, axis=0) / chdtri(1, 1 - priors.SMALL_MOVES)
        ratios = np.minimum(squares.mean(axis=0), priors.BEYOND_SMALL_MOVES * by_small_moves)
        if moves.is_unclaimed.sum() * priors.WANDER_SAMPLING >= priors.FEWEST_MOVES * priors.WANDER_LAG:
            unclaimed = squares[moves.is_unclaimed].mean(axis=0)
            ratios = np.where(unclaimed < priors.LIVELINESS_GROWTH, np.minimum(ratios, unclaimed), ratios)
        return ratios + SMALL

    def distinctness(self) -> Array:
        """Return one over the number of loads that each looks like, so that look-alikes count once together."""
        loads = self._directions[:, : self.load_count]
        return 1 / (self._directions * (loads @ loads.T @ self._directions)).sum(axis=0).clip(1)

    def shares_of_ambient(self) -> Array:
        """Return the share of the variance along each that comes of all loads' drift."""
        rows = self._shifts.of_move(np.eye(len(self._design.states.slow_rows))).T @ self._directions
        of_all_loads = _SHARE_OF_DRIFT * self.liveliness.ambient**2 * self._design.drift.of_all_loads
        return (rows * (of_all_loads @ rows)).sum(axis=0)


def learnt_liveliness(design: Design, moves: Moves, least_ambient: float, may_leap: bool) -> Liveliness | None:
    """Return the liveliness to go on with, or None if the design's own still suits these moves.

    Unless it `may_leap`, no variance grows by more than `priors.LIVELINESS_GROWTH` times.
    """
    independent = len(moves.rows) * priors.WANDER_SAMPLING / priors.WANDER_LAG
    if independent < priors.FEWEST_MOVES:
        return None
    wanted = _with_margin(_fitted(design, moves, independent, least_ambient), least_ambient, independent)
    if wanted == design.liveliness:
        return None
    growths = _Spread(design, design.liveliness).information / _Spread(design, wanted).information
    if growths.max() > math.sqrt(priors.LIVELINESS_GROWTH):
        share = 1 if may_leap else min((priors.LIVELINESS_GROWTH - 1) / (growths.max() - 1), 1)
        return _grown(design.liveliness, wanted, share)
    has_calmed = growths.min() < 1 / priors.LIVELINESS_GROWTH and independent > priors.MOVES_TO_FALL
    return wanted if has_calmed else None


class _Step(NamedTuple):
    """A change to a fit, and the log odds that it gains."""

    gain: float
    liveliness: Liveliness


def _fitted(design: Design, moves: Moves, independent: float, least_ambient: float) -> Liveliness:
    """In each round change the common drift or one load's own, whichever gains more, until neither is worth it."""
    liveliness = Liveliness(least_ambient)
    for _ in range(priors.LIVELINESS_ROUNDS):
        spread = _Spread(design, liveliness)
        ratios = spread.ratios(moves)
        step = max(_of_ambient(spread, ratios, independent, least_ambient), _of_liveliest(spread, ratios, independent))
        if not step.gain > 0:
            break
        liveliness = step.liveliness
    return liveliness


def _of_ambient(spread: _Spread, ratios: Array, independent: float, least_ambient: float) -> _Step:
    """Scale the drift of all loads. Each load's ratio counts as far as that drift is what moves it."""
    liveliness = spread.liveliness
    loads = slice(spread.load_count)
    ambients = np.geomspace(least_ambient, priors.MOST_AMBIENT, priors.TRIED_AMBIENTS)
    shares = spread.shares_of_ambient()[loads]
    variances = 1 + np.outer((ambients / liveliness.ambient) ** 2 - 1, shares)
    gains = ratios[loads] * (1 - 1 / variances) - np.log(variances)
    gains = independent / 2 * gains @ spread.distinctness()[loads]
    best = int(gains.argmax())
    cost = priors.LIVELY_EVIDENCE if liveliness.ambient == least_ambient else priors.WORTH_REFINING
    return _Step(gains[best] - cost, liveliness._replace(ambient=float(ambients[best])))


def _of_liveliest(spread: _Spread, ratios: Array, independent: float) -> _Step:
    """Give a further variance to the load or shaft that needs it most."""
    own_mw = dict(spread.liveliness.own_mw)
    cost_of_choice = priors.LIVELY_EVIDENCE + math.log(len(ratios))
    costs = np.where(np.isin(spread.indices, list(own_mw)), priors.WORTH_REFINING, cost_of_choice)
    gains = _evidence(np.maximum(ratios, 1), independent) - costs
    best = int(gains.argmax())
    index = int(spread.indices[best])
    added = max(ratios[best] - 1, 0) / spread.information[best] / _SHARE_OF_DRIFT
    own_mw[index] = math.sqrt(own_mw.get(index, 0) ** 2 + added)
    return _Step(gains[best], spread.liveliness._replace(own_mw=tuple(own_mw.items())))


def _evidence(ratio: Array | float, samples: float) -> Array:
    """Return the log likelihood that is gained by a variance so many times as large."""
    return samples / 2 * (ratio - 1 - np.log(ratio))


def _with_margin(fitted: Liveliness, least_ambient: float, independent: float) -> Liveliness:
    """Too little drift gives false alarms, and too much costs little. So allow for the error of the fit."""
    margin = 1 + math.sqrt(1 / independent)
    ambient = fitted.ambient * margin if fitted.ambient > least_ambient else least_ambient
    return Liveliness(ambient, tuple((index, priors.GUST_MARGIN * margin * mw) for index, mw in fitted.own_mw))


def _grown(old: Liveliness, new: Liveliness, share: float) -> Liveliness:
    """Return the liveliness whose variances have risen by this share of what is wanted. None of them falls."""

    def blended(old_sigma: float, new_sigma: float) -> float:
        return math.sqrt(old_sigma**2 + share * max(new_sigma**2 - old_sigma**2, 0))

    old_mw = dict(old.own_mw)
    new_mw = dict(new.own_mw)
    own_mw = tuple((index, blended(old_mw.get(index, 0), new_mw.get(index, 0))) for index in old_mw | new_mw)
    return Liveliness(blended(old.ambient, new.ambient), own_mw)
