"""Proposals of what may have happened during an outage: a cause has ended or begun, or something has tripped.

When packets return the rotors may be anywhere, which hides the signature of any change. So a *probe* is filtered
through the frames since, with a z that may be anything too, and shows how the steady state has shifted.
"""

import math

import numpy as np

from ..._types import Array
from .. import priors
from ..design.shifts import Shifts
from ..hypotheses.changes import Birth, Change, Ending, Headway
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal
from ..hypotheses.unclaimed import error_of_move
from ..numerics import SMALL
from .abrupt import effect_error
from .shortlist import shortlist_of_shift
from .trips import likely_trips


def is_look_due(leader: Hypothesis) -> bool:
    """Tell whether to look for such changes in this frame: at doubling intervals after the packets' return.

    A leader that has been given a new design since then has lost its past, and cannot look back.
    """
    returned_at = leader.history.returned_at
    age = leader.frame - returned_at
    is_due = any(age == leader.design.frames(seconds) for seconds in priors.LOOKS_AFTER_OUTAGE)
    return is_due and leader.at(returned_at - 1).gap > 0


def probe_from(blind: Hypothesis) -> Hypothesis:
    """Return the probe, given the hypothesis at the last frame of the outage."""
    design = blind.design
    states = design.states
    errors = design.errors.covariance[np.ix_(states.slow_rows, states.slow_rows)]
    variances, axes = np.linalg.eigh(errors / np.outer(*[np.sqrt(errors.diagonal() + SMALL**2)] * 2))
    root = np.sqrt(errors.diagonal())[:, None] * axes * np.sqrt(variances.clip(0))
    probe = blind.copy()
    probe.disturb(blind.frame + 1)
    probe.widen(np.pad(priors.LARGEST * design.effects.typical_mw * root, ((states.slow.start, 0), (0, 0))))
    probe.noise = probe.noise.moved_to(max(priors.POOR_LEVEL, blind.level), blind.frame)
    return probe


def unseen_changes(blind: Hypothesis, probe: Hypothesis) -> list[Proposal]:
    """Propose the changes that would give the shift which the probe has found. Their onset is the packets' return."""
    design = blind.design
    seconds = (probe.frame - blind.frame + blind.gap) / design.rate
    shifts = Shifts(design, error_of_move(probe, seconds))
    shift = shifts.of_move(probe.unclaimed - blind.unclaimed)

    def proposal(effect: Array, *changes: Change) -> Proposal:
        return Proposal(blind.frame + 1, (*changes, Headway(effect)), log_onsets=math.log(blind.gap))

    proposals = []
    for members in _groups_going_on(blind):
        jump = -np.sum([blind.effect_of(index) for index in members], axis=0)
        ending = Ending(tuple(blind.tracks[index].start for index in members))
        shown = shifts.of(jump)
        is_steady = all(blind.tracks[index].shape == "step" for index in members)
        if shown @ shift > priors.LEAST_CHANGE * (shown @ shown) or not is_steady:
            proposals.append(proposal(jump, ending, effect_error(design, design.signatures(), jump)))
    shortlist = shortlist_of_shift(shifts, shift)
    if shortlist:
        proposals.append(
            proposal(shortlist.effect, Birth("step", shortlist.basis(design.signatures()), shortlist.demand()))
        )
        for trip in likely_trips(probe, shortlist, is_abrupt=True):
            error = effect_error(design, design.signatures(), trip.effect, trip.uncertainty)
            proposals.append(proposal(trip.effect, trip.change, error))
    return proposals


def _groups_going_on(hypothesis: Hypothesis) -> list[list[int]]:
    """Return the position of each cause that goes on, alone, and then those of all together."""
    going_on = [index for index, track in enumerate(hypothesis.tracks) if track.is_cause and not track.is_over]
    groups = [[index] for index in going_on]
    return [*groups, going_on] if len(going_on) > 1 else groups
