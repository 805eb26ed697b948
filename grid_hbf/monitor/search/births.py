"""Proposals of new causes, and of the trips that look like them."""

from .. import priors
from ..hypotheses.changes import Birth
from ..hypotheses.proposal import Proposal
from .abrupt import at_onset, trip_alone
from .announced import hidden_births
from .onsets import Onset, fit_of, needed_beside
from .shortlist import Shortlist, shortlist_from
from .trips import likely_trips
from .window import Window


def abrupt_births(window: Window, rough: Onset) -> list[Proposal]:
    """Propose a step, alone or behind an announced change, and trips."""
    onset, shortlist = _sharpened(window, rough, "step")
    seconds = (len(window.past) - onset.at) / window.design.rate
    is_sudden = onset.fit > priors.SUDDEN * seconds
    birth = Birth("step", shortlist.basis(), shortlist.demand(), is_sudden=is_sudden)
    step = at_onset(window, onset, (birth,), shortlist.effect)
    return [step, *hidden_births(window, onset, shortlist), *_abrupt_trips(window, onset, shortlist)]


def abrupt_trips(window: Window, rough: Onset) -> list[Proposal]:
    """Propose only the trips."""
    onset, shortlist = _sharpened(window, rough, "step")
    return _abrupt_trips(window, onset, shortlist)


def smooth_births(window: Window, rough: Onset) -> list[Proposal]:
    """Propose a swing, a ramp, and the trip of an idle machine."""
    onset, shortlist = _sharpened(window, rough, "swing")
    basis = shortlist.basis()
    sine = window.fit_swing(shortlist.effect)
    swing = Birth("swing", basis, omega2_mean=sine.omega2_mean, omega2_sigma=sine.omega2_sigma)
    proposals = [
        Proposal(window.first + sine.onset.at, (swing,), log_onsets=sine.onset.log_count),
        Proposal(window.first + onset.at, (Birth("ramp", basis),), log_onsets=onset.log_count),
    ]
    trips = likely_trips(window.before(onset.at), shortlist, is_abrupt=False)
    return proposals + [trip_alone(window, onset, trip, None) for trip in trips]


def _abrupt_trips(window: Window, onset: Onset, shortlist: Shortlist) -> list[Proposal]:
    trips = likely_trips(window.before(onset.at), shortlist, is_abrupt=True)
    return [trip_alone(window, onset, trip, shortlist.effect) for trip in trips]


def _sharpened(window: Window, rough: Onset, shape: str) -> tuple[Onset, Shortlist]:
    """Fit an effect at the probes' rough onset, let that effect choose its own, and fit again there."""
    shortlist = shortlist_from(window, rough.at, shape)
    scores, grams = window.correlate(shortlist.effect[:, None])
    column = 0 if shape == "step" else 1
    onset = Onset.best_of(fit_of(scores[:, column], grams[:, column, column]))
    if not onset.fit > needed_beside(rough.fit):
        return rough, shortlist
    if onset.at != rough.at:
        shortlist = shortlist_from(window, onset.at, shape)
    return onset, shortlist
