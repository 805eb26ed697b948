"""The one hypothesis that a mixture starts from: after the first second, or after all others have failed."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors, wording
from ..baseline import Baseline
from ..baseline.from_case import FromCase
from ..causes.readout import UNEXPLAINED
from ..design import Design
from ..hypotheses.history import History, Incident
from ..hypotheses.hypothesis import Episode, Expectations, Hypothesis
from ..hypotheses.innovation import Reception
from ..hypotheses.noise_level import NoiseLevel
from ..hypotheses.prediction import predict
from .association import Association


class Start(NamedTuple):
    """A hypothesis that has been filtered through the baseline's frames, and the association that has seen them."""

    hypothesis: Hypothesis
    association: Association
    has_fitted: bool  # in every one of them
    unbelieved: int  # of them


def first_start(
    design: Design, expectations: Expectations, baseline: Baseline, frames: list[Array], from_case: FromCase
) -> Start:
    """Start from rest. If the grid swings by more than its loads' drift explains, start again and allow for that."""
    rest = Hypothesis.at_state(design, expectations, design.states.at_rest(baseline.frequency))
    rest.from_case = from_case
    start = _filtered(rest, baseline, frames)
    if start.hypothesis.at(0).gap:  # to precise sensors, the first frame is far from the first second's mean
        unsure = rest.copy()
        unsure.widen(design.states.spread_of_outage(priors.LEARNING_SECONDS / 2, design.drift))
        start = min(start, _filtered(unsure, baseline, frames), key=lambda each: each.unbelieved)
    has_moved = baseline.swing or baseline.misfit >= priors.STILL_MISFIT
    if not has_moved:
        return start
    swinging = _filtered(_swinging(rest, baseline), baseline, frames)
    # A gentle swing passes for noise in any one frame, and would later be taken for a cause.
    is_clearly_likelier = swinging.hypothesis.log_weight > start.hypothesis.log_weight + priors.CLEAR_FIRST_SWING
    return swinging if is_clearly_likelier or not start.has_fitted else start


def _swinging(rest: Hypothesis, baseline: Baseline) -> Hypothesis:
    """Return the hypothesis that the grid is in the midst of a swing like the baseline's."""
    design = rest.design
    hypothesis = rest.copy()
    hypothesis.widen(design.states.spread_of_swing(baseline.swing))
    hypothesis.model_error = hypothesis.model_error.having_needed(design.drift.noise_of(priors.SWINGING_LEVEL))
    hypothesis.disturb(0)
    hypothesis.episode = Episode(0, hypothesis.unclaimed, is_anchored=False)
    if baseline.misfit >= priors.STILL_MISFIT:
        hypothesis.widen(design.states.spread_of_outage(priors.LEARNING_SECONDS / 2, design.drift))
        hypothesis.noise = NoiseLevel(priors.SWINGING_LEVEL, held_until=design.frames(priors.VALIDATION))
    return hypothesis


def restart(last_alive: Hypothesis, frame: int) -> Hypothesis:
    """Start from rest as if after a long outage, since wild readings have driven every hypothesis beyond any grid.

    The breakers stay as they were last known. The causes that went on are closed, with a remark.
    """
    design = last_alive.design
    hypothesis = Hypothesis.at_state(design, last_alive.expectations, np.zeros(design.system.size))
    hypothesis.network = last_alive.network.unsolved()
    hypothesis.frame = frame
    closed = [
        track if track.stop else track.ended(frame)._replace(remark=wording.NO_LONGER_FOLLOWED)
        for track in last_alive.tracks
        if track.kind and track.is_confirmed
    ]
    hypothesis.history = History(past=(*last_alive.history.past, *closed, Incident(UNEXPLAINED, frame)))
    hypothesis.reception = Reception(gap=design.frames(priors.LONG_OUTAGE))
    hypothesis.noise = NoiseLevel(priors.TOP_LEVEL, since=frame)
    hypothesis.disturb(frame)
    hypothesis.episode = Episode(frame, hypothesis.unclaimed, is_anchored=False)
    return hypothesis


def _filtered(hypothesis: Hypothesis, baseline: Baseline, frames: list[Array]) -> Start:
    association = Association(hypothesis.design, baseline)
    has_fitted = True
    unbelieved = 0
    for row, rows in zip(baseline.believed, frames, strict=False):
        # Precise sensors show the drift, so a packet that is unlike the others may still fit the filter.
        offered = rows if row is None else rows[row : row + 1]
        _, hypothesis = association.associate(offered, hypothesis, [predict(hypothesis)])
        association.gate.replays.remember(rows)
        association.learn_bound(hypothesis)
        if hypothesis.gap:
            unbelieved += 1
        has_refused = hypothesis.gap and row is not None
        has_caught_on = hypothesis.frame > 1 / hypothesis.design.smoothing  # from a rest that was only a guess
        if has_refused or (has_caught_on and hypothesis.misfit > 1):
            has_fitted = False
    association.gate.expect_fakes(unbelieved / len(baseline.believed))
    if hypothesis.from_case:
        hypothesis.from_case = hypothesis.from_case.as_filtered(hypothesis.unclaimed, hypothesis.gaussian.mean)
    return Start(hypothesis, association, has_fitted, unbelieved)
