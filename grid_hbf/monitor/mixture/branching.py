"""Branching: new hypotheses, each an old one with one more change."""

from .. import priors
from ..design import Design
from ..hypotheses.history import Entry
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import OVER
from ..numerics import attempt
from ..search import Search
from ..search.abrupt import edge_in_rhythm
from ..search.unseen import is_look_due, probe_from, unseen_changes
from .pending import PendingChildren
from .refiltering import Refilter


class Branching:
    """Adds hypotheses to a mixture, as far as the budget allows. One that fails numerically is no loss.

    Each method takes the mixture's `hypotheses`, the leader first, and appends to that list. `parents` are those of
    them that lack the leader's recent changes.
    """

    def __init__(self, design: Design, search: Search, refilter: Refilter) -> None:
        self._design = design
        self._search = search
        self._refilter = refilter
        self._retried_levels: dict[int, int] = {}  # by onset: the process-noise level that it was last tried with
        self._pending: dict[tuple[Entry, ...], PendingChildren] = {}  # by the changes of their parent

    @property
    def is_busy(self) -> bool:
        """Whether proposals wait to be tried in the next frame."""
        return bool(self._pending)

    def branch(self, hypotheses: list[Hypothesis], parents: list[Hypothesis]) -> None:
        """Try the search's proposals on the leader and on its parents, then hidden edges and more process noise."""
        leader = hypotheses[0]
        refilter = self._refilter
        if is_look_due(leader):
            attempt(self._try_unseen_changes, hypotheses)
        unfinished = self._pending
        self._pending = {}
        for parent in [leader, *self._doubting_parents(leader, parents)]:
            pending = unfinished.pop(parent.history.changes, None)
            if pending and self._search.has_just_jumped(parent):
                self._search.forget(parent)  # it saw only the trace that a PMU's filter shows ahead of a jump
                pending = None
            is_affordable = refilter.has_budget if parent is leader else refilter.has_spare_budget
            if pending and parent.is_alive:
                attempt(self._add_children, hypotheses, parents, parent, pending)
            elif is_affordable and parent.is_alive:
                attempt(self._try_proposals, hypotheses, parents, parent)
        if parents and refilter.has_budget:
            attempt(self._try_hidden_edges, hypotheses, parents)
        if parents and refilter.has_spare_budget:
            attempt(self._try_more_noise, hypotheses, parents)

    def _doubting_parents(self, leader: Hypothesis, parents: list[Hypothesis]) -> list[Hypothesis]:
        """Return the parents on which other causes are tried. A trip is doubted on a grid of any size."""
        if self._design.size_class.doubts_convincing_leader or not leader.is_convincing:
            return parents
        return [parent for parent in parents if parent.topology is not leader.topology]

    def _try_proposals(self, hypotheses: list[Hypothesis], parents: list[Hypothesis], parent: Hypothesis) -> None:
        """Search a hypothesis, and try what is found. On a large grid, the trial after a jump takes a few frames.

        A gradual change is tried at once. Its first proposals are poor, and a pause would upset their correction.
        """
        leader = hypotheses[0]
        proposals = self._search.proposals(parent, hypotheses)
        if not proposals:
            return
        if parent is not leader and leader.history.proposals:  # they compete with that change on its own terms
            level = leader.history.proposals[-1].level
            proposals = [proposal._replace(level=level) for proposal in proposals]
        trial_frames = int(self._design.size_class.trial_seconds * self._design.rate)
        is_after_jump = self._search.has_refused_credible_packet(leader)
        if trial_frames and is_after_jump and leader.is_alive:  # a leader that is ruled out needs a successor at once
            self._pending[parent.history.changes] = PendingChildren(proposals, batches=trial_frames)
        else:
            self._add_children(hypotheses, parents, parent, PendingChildren(proposals, batches=1))

    def _add_children(
        self, hypotheses: list[Hypothesis], parents: list[Hypothesis], parent: Hypothesis, pending: PendingChildren
    ) -> None:
        """Add the children once all are made. A change that improves the leader is also given to its close rivals."""
        pending.make_batch(parent, self._refilter)
        if not pending.is_complete:
            self._pending[parent.history.changes] = pending
            return
        leader = hypotheses[0]
        children = pending.children
        best = max(children, key=lambda child: child.weight)
        if parent is leader and best.weight > leader.weight:
            proposal = children[best]
            rivals = [other for other in hypotheses[1:] if other not in parents]
            rivals = [rival for rival in rivals if _can_follow(rival, leader, proposal.onset)]
            hypotheses += [self._refilter.child(rival, proposal) for rival in rivals[: priors.FOLLOWING_RIVALS]]
        hypotheses += children

    def _try_unseen_changes(self, hypotheses: list[Hypothesis]) -> None:
        """Try what may have happened during the last outage, in place of all that has been tried since."""
        leader = hypotheses[0]
        blind = leader.at(leader.history.returned_at - 1)
        if leader.last_onset == leader.history.returned_at and leader.is_convincing and len(hypotheses) == 1:
            return
        refilter = self._refilter.unpaid()  # there are only a few looks, and they must not leave it deaf
        probe = refilter.caught_up(probe_from(blind), leader.frame)
        if probe.is_alive:
            hypotheses += [refilter.child_of_past(blind, each) for each in unseen_changes(blind, probe)]

    def _try_hidden_edges(self, hypotheses: list[Hypothesis], parents: list[Hypothesis]) -> None:
        """Another change may have hidden an edge of a switching attack. Try the two together."""
        leader = hypotheses[0]
        interval = self._design.routine_frames
        due = leader.frame - interval
        for track in leader.tracks:
            if not track.is_confirmed or track.shape not in ("step", OVER) or track.rhythm.next_edge != due:
                continue
            older = [parent for parent in parents if parent.last_onset < due - interval]
            known = _same_track(older[-1], track) if older else None
            if known is None or not known.is_confirmed:
                continue
            base = older[-1]
            edge = edge_in_rhythm(base.design, known, due)
            with_edge = self._refilter.child(base, edge)
            hypotheses.append(self._refilter.child(leader, edge))
            beside = self._search.new_causes_tried(base, since=due - self._design.window_frames)
            hypotheses += [self._refilter.child(with_edge, other) for other in beside[: priors.TRIED_BESIDE_EDGE]]

    def _try_more_noise(self, hypotheses: list[Hypothesis], parents: list[Hypothesis]) -> None:
        """If a change's aftermath fits badly, the model has been poor since its onset. Try it again that way."""
        leader = hypotheses[0]
        parent = parents[-1]
        earlier_changes = leader.history.changes[:-1]
        lacks_only_the_last = earlier_changes[-1:] == parent.history.changes[-1:]
        if not (leader.history.proposals and lacks_only_the_last):
            return
        last = leader.history.proposals[-1]
        level = self._level_needed(leader)
        if level <= max(last.level, parent.at(last.onset - 1).level, self._retried_levels.get(last.onset, 0)):
            return
        self._retried_levels = {last.onset: level}
        siblings = [
            other
            for other in hypotheses
            if other.history.changes[:-1] == earlier_changes and other not in parents and other.history.proposals
        ]
        retried = [sibling.history.proposals[-1]._replace(level=level) for sibling in siblings]
        hypotheses += [self._refilter.child(parent, proposal) for proposal in retried[: 1 + priors.FOLLOWING_RIVALS]]

    def _level_needed(self, leader: Hypothesis) -> int:
        """Return its process-noise level, or a higher one if a young step shows that the model is poor."""
        steps = [track for track in leader.tracks if track.basis and track.began_as_step]
        grade = max((track.readout.least_grade for track in steps if track.readout), default=0)
        if grade < priors.POOR_GRADE:
            return leader.level
        noise = priors.EFFECT_ERRORS[grade] * leader.model_error.excitation
        return max(leader.level, self._design.drift.level_for(noise))


def _can_follow(rival: Hypothesis, leader: Hypothesis, onset: int) -> bool:
    """Tell whether a rival is close to the leader, and alike enough for the leader's next change to apply to it."""
    is_close = rival.weight > leader.weight - priors.OLD_MARGIN
    is_alike = rival.topology is leader.topology and len(rival.tracks) == len(leader.tracks)
    return is_close and is_alike and rival.last_onset < onset - 1


def _same_track(hypothesis: Hypothesis, track: Track) -> Track | None:
    """Return the track of this hypothesis that began together with another's."""
    for own in hypothesis.tracks:
        if own.start == track.start and own.is_cause:
            return own
    return None
