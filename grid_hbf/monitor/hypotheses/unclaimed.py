"""What z has taken over without a cause, and how much of that is to be expected."""

import math
from functools import cached_property

import numpy as np

from ..._types import Array
from .. import priors
from ..design.shifts import Shifts
from .hypothesis import Hypothesis
from .tracks import FIRST_FRAME, Track, Undoing


def error_of_move(hypothesis: Hypothesis, seconds: float) -> Array:
    """Return the covariance of its move of z over the last seconds, if only the loads have drifted."""
    design = hypothesis.design
    slow = design.states.slow
    covariance = seconds * design.drift.growth(0)
    covariance = covariance + design.filter().covariance[slow, slow]
    covariance += design.filter(hypothesis.level).covariance[slow, slow]
    root = hypothesis.gaussian.root
    return covariance if root is None else covariance + root[slow] @ root[slow].T


def shifts_of_episode(hypothesis: Hypothesis) -> Shifts:
    """Allow for how far z may have moved with all claims right: by drift, by what still swings, and by model error."""
    design = hypothesis.design
    assert hypothesis.episode
    rows = design.states.slow_rows
    covariance = error_of_move(hypothesis, (hypothesis.frame - hypothesis.episode.start) / design.rate)
    swing_mw = priors.EFFECT_ERRORS[-1] * hypothesis.model_error.excitation
    covariance += swing_mw**2 * design.errors.covariance[np.ix_(rows, rows)]
    claims = _claims(hypothesis)
    for effect in claims:
        sigmas, all_loads = design.errors.sizes(effect)
        columns = priors.EFFECT_ERRORS[-1] * np.c_[design.errors.columns * sigmas, all_loads][rows]
        covariance += columns @ columns.T
    # Generation control takes a change over from the governors, whether the model has it or not. That may take long.
    standing = [track for track in hypothesis.tracks if track.start < hypothesis.episode.start]
    for effect in claims + [track.amplitude.peak * track.effect for track in standing if track.effect is not None]:
        taken_over = np.zeros(len(effect))
        taken_over[: design.machines] = design.effects.inertia_share * effect[: design.machines].sum()
        covariance += np.outer(taken_over[rows], taken_over[rows])
    return Shifts(design, covariance)


def _claims(hypothesis: Hypothesis) -> list[Array]:
    """Return the effect of each cause of this episode at its peak, and what the network has added."""
    episode = hypothesis.episode
    assert episode
    rows = hypothesis.design.states.slow_rows
    claims = []
    for cause in (*hypothesis.history.past, *hypothesis.tracks):
        if isinstance(cause, Track) and cause.effect is not None and (cause.stop or cause.start) >= episode.start:
            claims.append(cause.amplitude.peak * cause.effect)
    of_network = np.zeros(hypothesis.design.effects.size)
    if hypothesis.network.remainder is not None:
        of_network[rows] = hypothesis.network.remainder[rows] - episode.remainder
    return [*claims, of_network]


class Backlog:
    """What may have been going on unseen when a step began, so that the step is only its ending.

    That is an attack which was on from the monitor's start, or one which began earlier in the present episode while
    the monitor was blind or deaf. The one shows in where the grid stood at first, and the other in where it stood
    `before` the step.
    """

    def __init__(self, before: Hypothesis) -> None:
        self._before = before.copy()
        self._before.previous = None
        self._before.unchanged = None

    def undoing(self, effect: Array) -> Undoing:
        """Return the likelier of the two, for a step with this effect."""
        return max(self._of_start(effect), self._of_episode(effect))

    def _of_start(self, effect: Array) -> Undoing:
        before = self._before
        from_case = before.from_case
        if from_case is None:
            return Undoing()
        log_odds = from_case.log_odds_of_return(effect)
        mean_lifetimes = priors.CHANGE_RATE * before.frame / before.design.rate
        return Undoing(log_odds - math.log1p(mean_lifetimes), since=FIRST_FRAME)

    def _of_episode(self, effect: Array) -> Undoing:
        before = self._before
        episode = before.episode
        if not (episode and episode.is_anchored and before.frame - episode.start > before.design.window_frames):
            return Undoing()
        shown = self._shifts.of(effect)
        log_odds = -shown @ self._shifts.of_move(before.unclaimed_move) - shown @ shown / 2
        since = max(episode.start, before.history.returned_at)
        return Undoing(log_odds + math.log(priors.GONE_UNSEEN), since)

    @cached_property
    def _shifts(self) -> Shifts:
        return shifts_of_episode(self._before)
