"""An event's rival: the next best explanation, in words, and the odds against it.

It is another candidate for the same track, or what another hypothesis has in the cause's place.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .. import priors, wording
from ..causes.loads import Widespread
from ..causes.reactive import TapChange
from ..causes.readout import UNEXPLAINED, Readout
from ..causes.weighing import Weighed
from ..design.effects import Effects
from ..hypotheses.history import Incident
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track
from .facts import Facts
from .joining import counterpart

_UNKNOWN = wording.KINDS[UNEXPLAINED].as_rival
_NOTHING = "nothing but noise, drift or a known cause"


class Disagreement(NamedTuple):
    """What another hypothesis has in place of a cause, if anything, and the nats by which it trails."""

    instead: Track | Incident | None
    log_odds: float


class _Ranked(NamedTuple):
    """An explanation in words, with its log weight."""

    words: str
    log_weight: float


def disagreement(cause: Track | Incident, reported: Hypothesis, hypotheses: list[Hypothesis]) -> Disagreement | None:
    """Return that of the heaviest hypothesis which does not have this cause."""
    others = sorted((other for other in hypotheses if other is not reported), key=lambda other: -other.weight)
    for other in others:
        nearest = counterpart(cause, other)
        if nearest is None:
            return Disagreement(None, reported.weight - other.weight)
        if _identity(nearest) != _identity(cause):
            return Disagreement(nearest, reported.weight - other.weight)
    return None


def rival_facts(cause: Track | Incident, other: Disagreement | None, effects: Effects) -> Facts:
    """Return the `rival` and `rival_odds` of a cause's event, if it has a rival."""
    options = []
    if isinstance(cause, Track) and cause.readout:
        best, runner_up = _ranked(cause.readout)[:2]
        options.append((runner_up.words, best.log_weight - runner_up.log_weight))
    if other:
        options.append((_cause_in_words(other.instead, effects), other.log_odds))
    if not options:
        return {}
    words, log_odds = min(options, key=lambda option: option[1])
    odds = math.exp(min(log_odds, math.log(priors.LONGEST_ODDS)))
    return {"rival": words, "rival_odds": float(f"{odds:.2g}")}


def _identity(cause: Track | Incident) -> tuple[object, ...]:
    """Return what two hypotheses must share to agree. The places of a track are rivals within its read-out."""
    return (cause.kind,) if isinstance(cause, Track) else (cause.kind, cause.branch, cause.machine)


def _cause_in_words(cause: Track | Incident | None, effects: Effects) -> str:
    physics = effects.physics
    if cause is None:
        return _NOTHING
    if isinstance(cause, Track):
        return _ranked(cause.readout)[0].words if cause.readout else _UNKNOWN
    words = wording.KINDS[cause.kind].as_rival
    if cause.branch is not None:
        return words.format(branch=wording.of_branch(physics.grid.branch_buses[cause.branch]))
    if cause.machine is not None:
        return words.format(bus=physics.bus_of_machine(cause.machine))
    return words


@lru_cache(maxsize=priors.REMEMBERED_RANKINGS)
def _ranked(readout: Readout) -> list[_Ranked]:
    """Return the leading explanations. The first is the one that its event tells."""
    log_weights = {_UNKNOWN: readout.log_unexplained}
    for weighed in readout.weighed:
        by_candidate = np.logaddexp.reduce(weighed.log_weights, axis=0)
        for number in np.argsort(-by_candidate)[: priors.RANKED_CANDIDATES]:
            words = _candidate_in_words(weighed, int(number), readout.effects)
            log_weights[words] = float(np.logaddexp(log_weights.get(words, -math.inf), by_candidate[number]))
    told = _UNKNOWN
    if readout.kind != UNEXPLAINED:
        best = readout.best(readout.kind)
        told = _candidate_in_words(best.weighed, best.number, readout.effects)
    ranked = [_Ranked(words, log_weight) for words, log_weight in log_weights.items()]
    return sorted(ranked, key=lambda each: (each.words != told, -each.log_weight))


def _candidate_in_words(weighed: Weighed, number: int, effects: Effects) -> str:
    kind = weighed.cause.kind
    indices = weighed.candidates.indices[number]
    words = wording.KINDS[kind].as_rival
    if isinstance(weighed.cause, Widespread):
        return "a widespread attack"
    if kind == "load":
        nodes = effects.nearest_load[indices[indices < len(effects.mw)]]
        return words.format(buses=wording.of_buses(sorted(effects.bus_of(int(node)) for node in nodes)))
    if kind == TapChange.kind:
        return words.format(branch=wording.of_branch(effects.transformer_of(int(indices[0]))))
    return words.format(bus=effects.bus_of(int(indices[0])))
