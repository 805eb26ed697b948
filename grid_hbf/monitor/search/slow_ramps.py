"""Ramps too slow for the window: has z moved further along a load's effect than drift would take it?"""

import math

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.basis import Basis, basis_of
from ..design import Design
from ..hypotheses.changes import Birth
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal


class SlowRamps:
    """Looks for slow ramps in the leading hypothesis, and rests for a while after each proposal."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._filters = design.ramp_filters
        self._resting_until = 0

    def proposal(self, leader: Hypothesis) -> Proposal | None:
        """Propose a ramp over the shortest lag that shows one."""
        if leader.frame < self._resting_until:
            return None
        design = self._design
        past = self._thinned_past(leader)
        unclaimed = leader.unclaimed
        seconds_ago = np.array([leader.frame - then.frame for then in past]) / design.rate
        needed_fit = -math.log(leader.birth * design.rate / len(design.effects.load_nodes)) - priors.PROPOSE_CHANGE

        for lag, matched in zip(priors.RAMP_LAGS, self._filters, strict=True):
            if lag > seconds_ago[-1] + priors.ROUTINE_INTERVAL:
                break
            oldest = abs(seconds_ago - lag).argmin()
            move = unclaimed - past[oldest].unclaimed
            sigmas = abs(move.astype(matched.dtype) @ matched)
            if not sigmas.max() ** 2 > 2 * needed_fit or self._may_be_model_error(past[: oldest + 1], move):
                continue
            moves = np.array([unclaimed - then.unclaimed for then in past[: oldest + 1]])
            suspects = np.argsort(-sigmas)[: priors.RAMP_SUSPECTS]
            # The ramp that best explains the rise lasts until now, and starts where the rise over √time peaks.
            rises = moves[1:] @ matched[:, suspects[0]]
            start = 1 + int((rises**2 / seconds_ago[1 : oldest + 1]).argmax())
            seconds = seconds_ago[start]
            self._resting_until = leader.frame + design.frames(seconds / priors.RAMP_LOOKS)
            birth = Birth("ramp", self._basis(moves[start] / seconds, suspects))
            log_onsets = math.log(design.frames(seconds / priors.RAMP_ONSETS))
            return Proposal(past[start].frame + 1, (birth,), log_onsets=log_onsets)
        return None

    def _thinned_past(self, leader: Hypothesis) -> list[Hypothesis]:
        """Return it at routine intervals, newest first, back to where a ramp could be inserted."""
        earliest = max(priors.LEARNING_SECONDS * self._design.rate, leader.history.earliest_revisable)
        interval = self._design.routine_frames
        past = [leader]
        wanted = leader.frame - interval
        earlier = leader.previous
        while earlier and earlier.frame >= earliest:
            if earlier.frame <= wanted or not earlier.previous:
                past.append(earlier)
                wanted = earlier.frame - interval
            earlier = earlier.previous
        return past

    def _may_be_model_error(self, past: list[Hypothesis], move: Array) -> bool:
        """Where the model is excited, z moves for that reason."""
        design = self._design
        bound = past[0].model_error.bound
        excitation = max(then.model_error.excitation for then in past)
        level = max(past[-1].level_of_doubt(bound), design.drift.level_for(bound * excitation))
        total_mw = abs(move[: design.machines].sum())
        return level >= priors.POOR_LEVEL or not total_mw > priors.LEAST_CHANGE * excitation

    def _basis(self, slope: Array, suspects: Array) -> Basis:
        """Return a basis that spans z's own slope, and ramps at the suspected loads."""
        design = self._design
        effects = design.effects
        effect = np.zeros(effects.size)
        effect[design.states.slow_rows] = slope
        nodes = effects.load_nodes[suspects]
        loads = effects.unit_effects[:, effects.mw[nodes]] * effects.attack_sigma[nodes]
        return basis_of(design, design.signatures(), effect, np.c_[loads, effect])
