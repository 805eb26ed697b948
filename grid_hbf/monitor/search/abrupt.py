"""Proposals of abrupt changes whose effect is known, but for the model's error."""

import math

from ..._types import Array
from .. import priors
from ..causes.basis import basis_of
from ..design import Design
from ..design.signatures import Signatures
from ..hypotheses.changes import Change, EffectError, Ending, Jump
from ..hypotheses.proposal import Proposal
from ..hypotheses.tracks import Track
from .onsets import Onset
from .trips import SolvedTrip
from .window import Window


def effect_error(design: Design, signatures: Signatures, jump: Array, uncertainty: Array | None = None) -> EffectError:
    """Return the change that allows for the model's error in this jump."""
    if uncertainty is None:
        uncertainty = 0 * jump[:, None]
    return EffectError(basis_of(design, signatures, jump, uncertainty), uncertainty)


def at_onset(
    window: Window, onset: Onset, changes: tuple[Change, ...], jump: Array, fitted_jump: Array | None = None
) -> Proposal:
    """Propose changes that bring this jump, at an onset in the window."""
    return Proposal(window.first + onset.at, changes, jump, onset.sigma, onset.log_count, fitted_jump)


def known_jump(window: Window, onset: Onset, change: Change, jump: Array) -> Proposal:
    """Propose a change of a cause that is already tracked."""
    return at_onset(window, onset, (change, effect_error(window.design, window.signatures, jump)), jump)


def trip_alone(window: Window, onset: Onset, trip: SolvedTrip, fitted_jump: Array | None) -> Proposal:
    """Propose a trip."""
    error = effect_error(window.design, window.signatures, trip.effect, trip.uncertainty)
    return at_onset(window, onset, (trip.change, error), trip.effect, fitted_jump)


def trip_with(
    window: Window, onset: Onset, trip: SolvedTrip, change: Change, jump: Array, fitted_jump: Array
) -> Proposal:
    """Propose a trip together with another change, whose own effect is `jump`."""
    jump = jump + trip.effect
    error = effect_error(window.design, window.signatures, jump, trip.uncertainty)
    return at_onset(window, onset, (change, trip.change, error), jump, fitted_jump)


def edge_in_rhythm(design: Design, track: Track, onset: int) -> Proposal:
    """Propose that a switching attack comes or goes just when it is due."""
    assert track.effect is not None
    jump = track.amplitude.size * track.effect
    change: Change = Jump(track.start, has_same_size=True)
    if not track.is_over:
        jump = -jump
        change = Ending((track.start,))
    error = effect_error(design, design.signatures(), jump)
    log_onsets = math.log(priors.IN_RHYTHM * design.rate / priors.CHANGE_RATE)  # in place of the change's own prior
    return Proposal(onset, (change, error), jump, priors.EDGE_SIGMA, log_onsets)
