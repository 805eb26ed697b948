"""A trip or a cause that an episode has missed, and that its steady state shows."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors, wording
from ..causes import CAUSES
from ..causes.cause import CausePrior, Course
from ..causes.readout import UNEXPLAINED, Readout
from ..design.shifts import Shifts
from ..hypotheses.amplitude import Amplitude
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.maintenance import retire
from ..hypotheses.tracks import Reading, Track
from ..hypotheses.waveform import PARAMETERS
from ..search.shortlist import Shortlist, shortlist_of_shift
from ..search.trips import SolvedTrip, likely_trips


class _Finding(NamedTuple):
    """A track or a trip, and its log odds against nothing."""

    cause: Track | SolvedTrip
    log_odds: float


def add_missed(hypothesis: Hypothesis, shifts: Shifts) -> None:
    """Add the likeliest, if it is clear. It takes the place of the episode's unexplained tracks."""
    episode = hypothesis.episode
    assert episode
    unexplained = [
        index
        for index, track in enumerate(hypothesis.tracks)
        if track.kind == UNEXPLAINED and track.start >= episode.start
    ]
    shift = shifts.of_move(hypothesis.unclaimed_move)
    for index in unexplained:
        shift = shift + shifts.of(hypothesis.effect_of(index))
    shortlist = shortlist_of_shift(shifts, shift)
    if shortlist is None:
        return

    findings = [_as_track(hypothesis, shifts, shortlist), *_as_trips(hypothesis, shortlist)]
    cause, log_odds = max(findings, key=lambda finding: finding.log_odds)
    is_no_news = unexplained and isinstance(cause, Track) and cause.kind == UNEXPLAINED
    if log_odds < priors.AUDIT_MARGIN or is_no_news:
        return
    assert cause.effect is not None
    starts = [hypothesis.tracks[index].start for index in unexplained]
    start = min(starts) if starts else frame_of_move(hypothesis, shifts, cause.effect)
    for index in reversed(unexplained):
        retire(hypothesis, index, hypothesis.tracks[index]._replace(is_precursor=True))
    if isinstance(cause, Track):
        _add_track(hypothesis, cause._replace(start=start))
    else:
        _add_trip(hypothesis, cause, start)


def frame_of_move(hypothesis: Hypothesis, shifts: Shifts, effect: Array) -> int:
    """Return roughly when z took an effect over: since when it has had half of it, as far as its past is kept."""
    episode = hypothesis.episode
    assert episode
    shown = shifts.of(effect)
    whole = shown @ shifts.of_move(hypothesis.unclaimed_move)
    then = hypothesis
    while then.previous and then.frame > episode.start:
        if shown @ shifts.of_move(then.previous.unclaimed - episode.unclaimed) < whole / 2:
            break
        then = then.previous
    return then.frame


def _frames_of(hypothesis: Hypothesis) -> int:
    """Return the length of its episode, in any frame of which the cause may have begun."""
    assert hypothesis.episode
    return hypothesis.frame - hypothesis.episode.start + 1


def _as_track(hypothesis: Hypothesis, shifts: Shifts, shortlist: Shortlist) -> _Finding:
    """Estimate the effect under a broad prior and read it out, as a filter would for a new track."""
    design = hypothesis.design
    basis = shortlist.basis(design.signatures())
    shown = shifts.of(basis.columns)
    precision = np.eye(basis.width) + shown.T @ shown
    covariance = np.linalg.inv(precision)
    mean = covariance @ (shortlist.innovations[0] @ shown)
    log_evidence = (mean @ precision @ mean - np.linalg.slogdet(precision)[1]) / 2

    causes = tuple(cause for cause in CAUSES if "step" in cause.shapes)
    prior = CausePrior(causes, math.log(hypothesis.birth * _frames_of(hypothesis)))
    grade_prior = hypothesis.model_error.grade_prior(design)
    readout = Readout(basis, mean, covariance, prior, grade_prior, Course(seconds=math.inf))
    effect = basis.columns @ (readout.posterior[0] if readout.posterior else mean)
    track = Track(0, "step", prior, effect=effect, amplitude=Amplitude(1.0, 1.0), remark=wording.FOUND_LATE)
    reading = Reading(hypothesis.frame, readout, priors.EFFECT_ERRORS[priors.POOR_GRADE])
    return _Finding(track.with_reading(reading), log_evidence + readout.log_weight)


def _as_trips(hypothesis: Hypothesis, shortlist: Shortlist) -> list[_Finding]:
    trips = likely_trips(hypothesis, shortlist, is_abrupt=True)
    return [_Finding(trip, trip.fit + math.log(trip.change.chance * _frames_of(hypothesis))) for trip in trips]


def _add_track(hypothesis: Hypothesis, track: Track) -> None:
    assert track.effect is not None
    hypothesis.add_track(track, np.eye(PARAMETERS)[0], np.zeros(PARAMETERS))
    hypothesis.leave_to_slow_state(-track.effect)
    hypothesis.resolve_network()


def _add_trip(hypothesis: Hypothesis, trip: SolvedTrip, start: int) -> None:
    """Switch the network, and take what that does at this state out of z."""
    trip.change.apply(hypothesis, start)
    hypothesis.solve_network()
    hypothesis.leave_to_slow_state(-trip.effect)
    hypothesis.history = hypothesis.history.with_remark(start, wording.FOUND_LATE, wording.END_NOT_SEEN)
