"""A hypothesis's causes as the user counts them: what is one thing to the user is joined."""

import math

from .. import priors, wording
from ..causes.attack import Attack
from ..causes.faults import FAULT
from ..causes.reactive import TapChange
from ..causes.readout import UNEXPLAINED
from ..design import Design
from ..hypotheses.history import Incident
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track
from .facts import biased_channels


def causes_of(hypothesis: Hypothesis) -> list[Track | Incident]:
    """Return the causes that have an event, oldest first."""
    tracks = [track.as_attack_that_ended() if track.is_ending else track for track in hypothesis.tracks if track.kind]
    every = [*hypothesis.history.past, *tracks]
    causes: list[Track | Incident] = []
    for cause in sorted(every, key=lambda cause: cause.start):
        if not _is_of_tripped_rotors(cause, hypothesis):
            _add(causes, _as_told(cause, hypothesis.design), hypothesis.design)
    return causes


def counterpart(cause: Track | Incident, other: Hypothesis) -> Track | Incident | None:
    """Return what another hypothesis has in the place of a cause: its own that began nearest, if that is near."""
    nearest = min(causes_of(other), key=lambda its: abs(its.start - cause.start), default=None)
    if nearest is None or abs(nearest.start - cause.start) >= other.design.window_frames:
        return None
    return nearest


def _as_told(cause: Track | Incident, design: Design) -> Track | Incident:
    """A tap change is over at once, and a short circuit with its clearing, whatever the model makes of the rest.

    A single pulse may be a short circuit that the model has wrong, so it is no attack.
    """
    if not isinstance(cause, Track):
        return cause
    if cause.kind == TapChange.kind:
        return cause._replace(stop=cause.start)
    if cause.kind == FAULT and cause.rhythm.edges:
        return cause._replace(stop=cause.rhythm.edges[1])
    if cause.stop is None and cause.reading.undoing.log_odds > priors.POSSIBLE_ENDING:
        return cause._replace(remark=wording.MAYBE_AN_ENDING)
    is_brief = cause.stop is not None and cause.stop - cause.start <= priors.BRIEFEST_ATTACK * design.rate
    if is_brief and cause.kind in ("load", "generator-trip"):
        return Incident(UNEXPLAINED, cause.start, cause.stop)
    return cause


def _is_of_tripped_rotors(cause: Track | Incident, hypothesis: Hypothesis) -> bool:
    """The sensors of a machine that has dropped out are not at fault."""
    if not (isinstance(cause, Track) and cause.readout and cause.kind == "sensor"):
        return False
    is_idle = hypothesis.design.physics.sensors.idle(hypothesis.topology.circuit.running)
    return bool(is_idle[biased_channels(cause.readout)].all())


def _add(causes: list[Track | Incident], new: Track | Incident, design: Design) -> None:
    """Join a cause to the latest that it belongs with, or else append it."""
    for at in reversed(range(len(causes))):
        joined = _joined(causes[at], new, design)
        if joined:
            causes[at] = joined
            return
    causes.append(new)


def _joined(old: Track | Incident, new: Track | Incident, design: Design) -> Track | Incident | None:
    """What is unexplained and overlaps is one. So are attacks on one bus that overlap or follow closely."""
    pause = new.start - _end(old)
    if old.kind == new.kind == UNEXPLAINED and pause <= priors.UNEXPLAINED_PAUSE * design.rate:
        return old._replace(stop=max(old.stop, new.stop) if old.stop and new.stop else None)
    if isinstance(old, Track) and isinstance(new, Track) and old.kind == new.kind == "load":
        return _joined_attacks(old, new, pause, design)
    return None


def _joined_attacks(old: Track, new: Track, pause: float, design: Design) -> Track | None:
    first = _attack_of(old)
    second = _attack_of(new)
    are_single = not (first.has_several_victims or second.has_several_victims)
    if not (are_single and first.may_be_at_place_of(second, len(design.effects.load_nodes))):
        return None
    is_trace = abs(new.amplitude.peak * second.mw) < priors.LEAST_CHANGE * abs(old.amplitude.peak * first.mw)
    if is_trace:
        return _with_size_of_both(old, new) if pause < 0 else None
    follows_trace = abs(old.amplitude.peak * first.mw) < priors.LEAST_CHANGE * abs(new.amplitude.peak * second.mw)
    if follows_trace and _end(new) <= _end(old):  # it must not be hidden behind that
        return None
    if not pause < design.frames(priors.RESUMES_WITHIN):
        return None
    if _end(old) < _end(new):
        return new._replace(start=old.start)
    return _with_size_of_both(old, new)


def _with_size_of_both(old: Track, new: Track) -> Track:
    """Add the newer attack's size to the older one's, if it does not oscillate and they end together."""
    amplitude = old.amplitude
    size = amplitude.size
    if new.stop == old.stop and not new.amplitude.omega2:
        size += new.amplitude.size * _attack_of(new).mw / _attack_of(old).mw
    return old._replace(amplitude=amplitude._replace(size=size, peak=amplitude.peak + abs(size) - abs(amplitude.size)))


def _attack_of(track: Track) -> Attack:
    assert track.readout and track.readout.attack
    return track.readout.attack


def _end(cause: Track | Incident) -> float:
    return cause.stop or math.inf
