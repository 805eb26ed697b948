"""Ramps too slow for the window: has z moved further along a load's effect than drift would take it?"""

import math

import numpy as np

from . import priors
from .changes import Birth, Proposal
from .design import Design
from .shortlist import basis_of
from .story import Story

_SUSPECTS = 8


class SlowRamps:
    def __init__(self, design: Design) -> None:
        self._design, self._resting, self._matched = design, 0, design.drift_filters

    def proposal(self, story: Story) -> Proposal | None:
        design, past, sweep = self._design, [story], self._design.frames(priors.SWEEP)
        if story.frame < self._resting:
            return None
        # The changes since a ramp began are made again after it, unless they are forgotten.
        oldest = max(
            design.rate, story.folded, story.proposals[0].onset if len(story.proposals) == priors.REMEMBERED else 0
        )
        while (before := past[-1].at(past[-1].frame - sweep)) is not past[-1] and before.frame >= oldest:
            past.append(before)
        moved = np.array([story.slow - other.slow for other in past])
        ago = np.array([story.frame - other.frame for other in past]) / design.rate
        hurdle = -math.log(story.birth_now * design.rate / len(design.effects.load_nodes)) - priors.PROPOSE_CHANGE
        for lag, matched in zip(priors.LAGS, self._matched, strict=True):
            if lag > ago[-1] + priors.SWEEP:
                break
            # Where the model is rough, z moves for that reason.
            then = abs(ago - lag).argmin()
            strain = max(other.strain for other in past[: then + 1])
            if max(past[then].doubting_rung(story.proven), design.rung_for(story.proven * strain)) > 1:
                continue
            scores = moved[then].astype(matched.dtype) @ matched
            is_large = abs(moved[then][: design.machines].sum()) > priors.LEAST_CHANGE * strain
            if is_large and abs(scores).max() ** 2 > 2 * hurdle:
                suspects = np.argsort(-abs(scores))[:_SUSPECTS]
                # The ramp that best explains the rise lasts until now, and starts where its rate over √time peaks.
                at = 1 + int(((moved[1 : then + 1] @ matched[:, suspects[0]]) ** 2 / ago[1 : then + 1]).argmax())
                self._resting = story.frame + design.frames(ago[at] / 3)
                effect = np.zeros(design.effects.size)
                effect[design.slow_rows] = moved[at] / ago[at]
                nodes = design.effects.load_nodes[suspects]
                columns = design.effects.atoms[:, design.effects.mw[nodes]] * design.effects.sizes[nodes]
                basis = basis_of(design, design.signatures(), effect, np.c_[columns, effect])
                return Proposal(
                    past[at].frame + 1, (Birth("ramp", basis),), log_onsets=math.log(design.frames(ago[at] / 5))
                )
        return None
