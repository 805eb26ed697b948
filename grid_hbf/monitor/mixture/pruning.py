"""Pruning: which hypotheses are kept, and how much of their past."""

import math
from typing import NamedTuple

from .. import priors
from ..hypotheses.history import CLEARED, LOST
from ..hypotheses.hypothesis import Hypothesis
from .refiltering import Refilter


class Pruned(NamedTuple):
    """The hypotheses that are left, the heaviest first, and those of them that are the leader's parents."""

    hypotheses: list[Hypothesis]
    parents: list[Hypothesis]


def prune(hypotheses: list[Hypothesis], refilter: Refilter) -> Pruned:
    """Keep the heaviest hypothesis of each sequence of changes, and the leader's parents, however light."""
    alive = [hypothesis for hypothesis in hypotheses if hypothesis.weight > -math.inf]
    alive.sort(key=lambda hypothesis: -hypothesis.weight)
    leader = alive[0] if alive else hypotheses[0]
    heaviest_by_labels: dict[tuple[str, ...], Hypothesis] = {}
    for hypothesis in alive:
        heaviest_by_labels.setdefault(hypothesis.history.labels, hypothesis)

    parents = [_as_of_now(leader.at(onset - 1), leader, alive, refilter) for onset in _open_onsets(leader)]
    close = [other for other in heaviest_by_labels.values() if leader.weight - other.weight < _margin(other, leader)]
    kept = dict.fromkeys([leader, *close[: priors.MOST_HYPOTHESES], *parents])
    return Pruned(list(kept), parents)


def thin_out_past(hypothesis: Hypothesis) -> None:
    """Beyond the search's reach keep one frame in each routine interval, and none beyond the longest slow ramp."""
    design = hypothesis.design
    now = hypothesis.frame
    since_return = now - hypothesis.history.returned_at
    if since_return <= design.frames(priors.LOOKS_AFTER_OUTAGE[-1]):
        return
    old = hypothesis.at(now - 2 * design.window_frames - priors.SPARE_FRAMES)
    while old.previous and old.previous.frame % design.routine_frames and old.previous.previous:
        old.previous = old.previous.previous
    old.at(now - design.frames(priors.RAMP_LAGS[-1])).previous = None


def _open_onsets(leader: Hypothesis) -> list[int]:
    """Return the first and the last onset of the leader's changes that are recent enough to be doubted."""
    is_unsure = leader.level > 0 or bool(leader.unconfirmed_causes or leader.short_circuit)
    patience = 2 * leader.design.window_frames if is_unsure else leader.design.window_frames
    recent: list[int] = []
    for label, onset in leader.history.changes:
        if label == CLEARED:  # without the short circuit, its frames could only be fakes
            recent.clear()
        elif label != LOST and leader.frame - onset < patience:
            recent.append(onset)
    return list(dict.fromkeys(recent[:1] + recent[-1:]))


def _as_of_now(then: Hypothesis, leader: Hypothesis, alive: list[Hypothesis], refilter: Refilter) -> Hypothesis:
    """Return a past hypothesis as it is now without further changes. If it was dropped, it is made again."""
    for hypothesis in alive:
        if hypothesis.history.changes == then.history.changes:
            return hypothesis
    return refilter.caught_up(then, leader.frame)


def _margin(hypothesis: Hypothesis, leader: Hypothesis) -> float:
    """Return the nats by which a hypothesis may trail: many just after a change, and none once that is decided."""
    design = leader.design
    since_change = leader.frame - max(hypothesis.last_onset, leader.last_onset)
    since_proposal = leader.frame - max(hypothesis.history.proposed_at, leader.history.proposed_at)
    if since_change < design.routine_frames:
        return priors.YOUNG_MARGIN
    return priors.OLD_MARGIN if since_proposal < priors.DECIDED * design.rate else 0.0
