"""Swings that do not die down may be driven by a cause that was missed.

Raised process noise lets z follow such a cause, and the swings that it drives keep the doubt high, so the usual search
would never find it. But a model errs only by a part of the swing, and free swings decay.
"""

import math

import numpy as np

from .. import priors
from ..hypotheses.changes import Birth, Calming
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal
from ..intake.frame import Frame
from .shortlist import shortlist_from
from .window import Window


def driving_swing(leader: Hypothesis, frames: dict[int, Frame]) -> Proposal | None:
    """Propose an oscillation in place of the process noise, if it would be too large for the model's error."""
    design = leader.design
    if not _swings_on(leader):
        return None
    window = Window(leader, frames, 2 * design.window_frames, level=priors.POOR_LEVEL - 1)
    _, rough = window.rough_onsets()
    if not rough.fit > priors.CLEAR_JUMP:
        return None
    shortlist = shortlist_from(window, rough.at, "swing")
    sine = window.fit_swing(shortlist.effect)
    omega = math.sqrt(max(sine.omega2_mean, priors.ENVELOPE_OMEGA2))
    mw = np.linalg.norm(design.errors.excitation_weights * shortlist.effect) / omega
    if not mw > priors.DRIVING_SHARE * leader.model_error.excitation:
        return None
    birth = Birth("swing", shortlist.basis(), omega2_mean=sine.omega2_mean, omega2_sigma=sine.omega2_sigma)
    return Proposal(
        window.first + sine.onset.at,
        (birth, Calming(shortlist.effect / omega, 1 / omega)),
        log_onsets=math.log(len(window.past)),
    )


def _swings_on(leader: Hypothesis) -> bool:
    """Tell whether it has long needed much process noise, for swings that no track drives and that do not decay."""
    design = leader.design
    then = leader.frame - design.frames(priors.DRIVEN_FOR)
    if not (leader.episode and leader.model_error.has_been_poor(design)) or then < 0:
        return False
    has_changed = bool(leader.history.proposals) and leader.history.proposals[-1].onset > then
    if has_changed or any(track.kind and track.moved.frame > then for track in leader.tracks):
        return False
    return leader.model_error.excitation > priors.UNDECAYED * leader.at(then).model_error.excitation
