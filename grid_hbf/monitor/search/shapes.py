"""Proposals that a tracked cause goes on in another shape, without a jump."""

import math

from .. import priors
from ..causes.machines import UnitTrip
from ..hypotheses.changes import Change, Release, Reshape
from ..hypotheses.proposal import Proposal
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import FREE, SCALES
from .cause_fits import CauseFits
from .onsets import Onset, needed_beside
from .window import Window


def without_jump(window: Window, onset: Onset, change: Change) -> Proposal:
    return Proposal(window.first + onset.at, (change,), log_onsets=onset.log_count)


def smooth_shapes(fits: CauseFits, index: int, rival_fit: float) -> list[Proposal]:
    """Propose the smooth shapes for a cause that goes on, if they fit nearly as well as `rival_fit`."""
    track = fits.tracks[index]
    if track.shape == FREE:
        return _regular_wave(fits.window, track)
    needed = needed_beside(rival_fit, priors.SMOOTH_RIVAL_SHARE)
    proposals = _new_slope(fits, index, needed)
    if track.shape == "step" and track.kind != UnitTrip.kind:  # a unit that has dropped out does not begin to swing
        proposals += _first_swing(fits, index, needed)
    return proposals


def releases(window: Window) -> list[Proposal]:
    """Propose a free amplitude for each cause whose direction accounts for much of the innovations."""
    fits = CauseFits.of(window)
    if fits is None:
        return []
    best_fit = max(onset.fit for onset in window.rough_onsets())
    needed = max(priors.PROPOSE_BIRTH, needed_beside(best_fit))
    proposals = []
    for index, track in enumerate(fits.tracks):
        jump, size = fits.jump(index)
        bend, slope = fits.bend(index)
        is_large = max(abs(size), abs(slope) * priors.WINDOW) > priors.LEAST_CHANGE * track.amplitude.peak
        if track.shape == FREE or not is_large or not max(jump.fit, bend.fit) > needed:
            continue
        is_smooth = bend.fit >= jump.fit
        onset = window.first + (bend.at if is_smooth else jump.at)
        if is_smooth and track.stop is not None:  # such a return is seen late
            onset = min(onset, track.stop + 1)
        proposals.append(Proposal(onset, (Release(track.start),)))
    return proposals


def instead_of_faint_ending(window: Window, track: Track) -> list[Proposal]:
    """A faint ending may be a part of any waveform, unless the cause has shown itself to be steady."""
    is_steady = track.shape == "step" and track.is_confirmed
    if is_steady or track.shape == FREE:
        return []
    return [Proposal(window.first, (Release(track.start),), log_onsets=math.log(len(window.past)))]


def _new_slope(fits: CauseFits, index: int, needed: float) -> list[Proposal]:
    """Propose that it goes on smoothly with another slope."""
    track = fits.tracks[index]
    onset, slope = fits.bend(index)
    is_large = abs(slope) > priors.LEAST_CHANGE * track.amplitude.peak
    if not (is_large and onset.fit > max(priors.PROPOSE_BIRTH, needed)):
        return []
    shapes = ("ramp",) if track.shape == "step" else ("ramp", "wave")
    return [without_jump(fits.window, onset, Reshape(track.start, shape)) for shape in shapes]


def _first_swing(fits: CauseFits, index: int, needed: float) -> list[Proposal]:
    """Propose that a steady cause begins to swing. While that is faint, each half of a swing would pass for a jump."""
    window = fits.window
    track = fits.tracks[index]
    slope = priors.PROBE_SLOPE * SCALES["swing"] * track.amplitude.peak
    sine = window.fit_swing(slope * fits.directions[:, index])
    if not sine.onset.fit > needed:
        return []
    changes = [Reshape(track.start, "wave", sine.omega2_mean, sine.omega2_sigma, keeps_level=True)]
    may_be_first_crest = window.first - track.start < window.design.frames(priors.CONFIRM_STEP)
    if may_be_first_crest:
        changes.append(Reshape(track.start, "wave"))
    return [without_jump(window, sine.onset, change) for change in changes]


def _regular_wave(window: Window, track: Track) -> list[Proposal]:
    """Propose that a free amplitude which goes to and fro regularly is a wave, which predicts it better."""
    period = track.rhythm.period
    omega2 = (2 * math.pi * window.design.rate / period) ** 2 if period else track.amplitude.omega2
    if not (omega2 and track.amplitude.is_two_sided and track.stop is None):
        return []
    return [Proposal(window.first, (Reshape(track.start, "wave", omega2, priors.OMEGA2_SLACK * omega2),))]
