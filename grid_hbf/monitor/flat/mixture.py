"""The Bernoulli recursion as a mixture over stories: predict, correct, propose changes, and prune."""

import math
from contextlib import suppress

import numpy as np

from ..._types import Array
from . import priors
from .changes import Proposal
from .gate import Frame
from .proposals import expected_edge
from .search import Search
from .settling import read_all, tend
from .story import LOST, Prediction, Story

_SETUP = 6  # what a new story costs beside its catching up, in steps
_TOGETHER = 6  # changes that are tried beside an edge
_RIVALS = 2  # that are given a change which suits the leader


class Mixture:
    """`stories` are sorted by weight. `frames` holds the packets that they may have to be filtered through again.

    `parents` are the stories without the leader's recent changes, which stay alive so that others can be tried.
    """

    def __init__(self, story: Story, frames: dict[int, Frame]) -> None:
        self.design, self.stories, self.parents, self._frames = story.design, [story], list[Story](), frames
        self.search, self._window = Search(story, frames, story.frame + 1), story.design.frames(priors.WINDOW)
        self._roughened: dict[int, int] = {}
        self._credit, self._credited = math.inf, 0  # in steps of one story, as of that frame
        self._sweep = story.design.frames(priors.SWEEP)

    @property
    def leader(self) -> Story:
        return self.stories[0]

    def predict(self) -> list[Prediction]:
        return [story.predict() for story in self.stories]

    def correct(self, predictions: list[Prediction], frame: Frame, leader: Story | None = None) -> None:
        """`leader` is the first story, if that has been corrected already."""
        if leader and len(self.stories) == 1 and not leader.tracks and frame.number % self._sweep:
            self.stories[0] = leader  # the usual frame, in which there is nothing to tend
            self.search.follow(leader)
            if self.search.is_stirred(leader):
                self._explore()
            return
        stories = [leader or self.leader.correct(predictions[0], frame, leading=True)]
        stories += [story.correct(p, frame) for story, p in zip(self.stories[1:], predictions[1:], strict=True)]
        for story in stories:
            if story.tracks or story.past:
                tend(story, catching_up=False)
        self.stories, self.parents = stories, [story for story in stories if story.before in self.parents]
        self.search.follow(min(self.parents, key=lambda story: story.changed, default=self.leader))
        self._explore()

    def _explore(self) -> None:
        """Try the changes that the search proposes, as far as the effort allows."""
        now, savings = self.leader.frame, priors.EFFORT * priors.SAVINGS * self.design.rate
        self._credit, self._credited = min(self._credit + priors.EFFORT * (now - self._credited), savings), now
        is_settled = self.design.large and self.leader.is_convincing  # where a look is slow; a trip is always doubted
        for parent in [
            self.leader,
            *(p for p in self.parents if not is_settled or p.topology is not self.leader.topology),
        ]:
            if self._credit > (parent is not self.leader) * savings / 3 and math.isfinite(parent.log_weight):
                with suppress(np.linalg.LinAlgError, OverflowError):  # a poor proposal is no loss
                    self._branch(parent, self.search.proposals(parent, self.stories))
        if self.parents and self._credit > 0:
            with suppress(np.linalg.LinAlgError, OverflowError):
                self._keep_rhythm()
        if self.parents and self._credit > savings / 3:
            with suppress(np.linalg.LinAlgError):
                self._roughen()
        if len(self.stories) > 1:
            self._prune()
        if now % self._sweep == 0:
            self._relinearise()
            self._forget()

    def log_weights(self) -> Array:
        """Until an alarm the bank knows every onset, and the young stories share its odds."""
        weights = np.array([story.weight for story in self.stories])
        calm = np.array([story.changes == self.search.banked and not story.tracks for story in self.stories])
        if calm.any() and not calm.all():
            odds = np.logaddexp.reduce(weights[~calm]) - np.logaddexp.reduce(weights[calm])
            weights[~calm] += max(0, math.log(min(self.search.bank.total, 3) + 1e-300) - odds)
        return weights

    def child(self, parent: Story, proposal: Proposal) -> Story:
        """The parent with one more change, filtered from its onset up to now."""
        story = parent.at(proposal.onset - 1)
        for each in [proposal._replace(onset=story.frame + 1), *(p for p in parent.proposals if p.onset > story.frame)]:
            story = self._caught_up(story, each.onset - 1)
            if (smear := each.smear(story)) and story.before and story.before.frame == story.frame - 1 >= story.changed:
                story = story.before.copy()
                story.smear = smear[:1]
                story = self._caught_up(story, each.onset - 1)
            story = each.applied(story)
        story.born = parent.frame
        return self._caught_up(story, parent.frame)

    def _caught_up(self, story: Story, frame: int) -> Story:
        self._credit -= frame - story.frame + _SETUP * (frame == self.leader.frame)
        while story.frame < frame:
            story = story.correct(story.predict(), self._frames[story.frame + 1])
            tend(story, catching_up=True)
        if frame == self.leader.frame:
            read_all(story)
        return story

    def _branch(self, parent: Story, proposals: list[Proposal]) -> None:
        if parent is not self.leader and self.leader.proposals:
            proposals = [proposal._replace(rung=self.leader.proposals[-1].rung) for proposal in proposals]
        children = {self.child(parent, proposal): proposal for proposal in proposals}
        best = max(children, key=lambda story: story.weight, default=parent)
        if parent is self.leader and best.weight > parent.weight:
            close = (s for s in self.stories[1:] if s.weight > parent.weight - priors.OLD and s not in self.parents)
            rivals = [
                s
                for s in close
                if s.changed < children[best].onset - 1
                and s.topology is parent.topology
                and len(s.tracks) == len(parent.tracks)
            ]
            self.stories += [self.child(rival, children[best]) for rival in rivals[:_RIVALS]]
        self.stories += children

    def _keep_rhythm(self) -> None:
        """Another change may have hidden an edge of a switching attack. Tell the two together."""
        leader = self.leader
        for track in (track for track in leader.tracks if track.basis is None):
            if (due := track.next_edge) is None or leader.frame - due != self._sweep:
                continue
            base = next((story for story in reversed(self.parents) if story.changed < due - self._sweep), None)
            if base and (known := next((t for t in base.tracks if t.start == track.start and t.basis is None), None)):
                edge = expected_edge(base, known, due)
                edged = self.child(base, edge)
                self.stories.append(self.child(leader, edge))
                self.stories += [self.child(edged, p) for p in self.search.tried(base, due - self._window)[:_TOGETHER]]

    def _roughen(self) -> None:
        """If a change's aftermath fits badly, the model has been rough since its onset: tell it again that way."""
        leader, parent = self.leader, self.parents[-1]
        if not (leader.proposals and leader.changes[:-1][-1:] == parent.changes[-1:]):
            return
        young = (track.readout for track in leader.tracks if track.basis and track.readout and track.scale == 1)
        last, level = leader.proposals[-1], max((readout.least_level for readout in young), default=0)
        rung = max(leader.rung, self.design.rung_for(priors.ERRORS[level] * leader.strain) * (level > 1))
        if rung > max(last.rung, parent.at(last.onset - 1).rung, self._roughened.get(last.onset, 0)):
            self._roughened = {last.onset: rung}
            close = [
                s
                for s in self.stories
                if s.changes[:-1] == leader.changes[:-1] and s not in self.parents and s.proposals
            ]
            self.stories += [self.child(parent, s.proposals[-1]._replace(rung=rung)) for s in close[: 1 + _RIVALS]]

    def _prune(self) -> None:
        """Keep the heaviest story of each plot, and the parents, however light."""
        every = sorted((story for story in self.stories if story.weight > -math.inf), key=lambda story: -story.weight)
        leader, plots = (every or self.stories)[0], dict[object, Story]()
        for story in every:
            plots.setdefault(tuple(label for label, _ in story.changes), story)
        patience = self._window * (1 + (leader.rung > 0 or any(t.basis and t.is_cause for t in leader.tracks)))
        recent = [onset for label, onset in leader.changes if leader.frame - onset < patience and label != LOST]
        self.parents = [self._parent(leader.at(onset - 1), every) for onset in dict.fromkeys(recent[:1] + recent[-1:])]

        def may_trail(story: Story) -> float:
            age, told = (leader.frame - max(story.changed, leader.changed), leader.frame - max(story.born, leader.born))
            return priors.YOUNG if age < self._sweep else priors.OLD * (told < priors.DECIDED * self.design.rate)

        kept = [story for story in plots.values() if leader.weight - story.weight < may_trail(story)]
        self.stories = [*dict.fromkeys([leader, *kept[: priors.STORIES], *self.parents])]

    def _parent(self, then: Story, stories: list[Story]) -> Story:
        """That story as it would be now, without further changes. If it was dropped, it is made again."""
        alive = next((story for story in stories if story.changes == then.changes), None)
        return alive or self._caught_up(then, self.leader.frame)

    def _relinearise(self) -> None:
        """Once a trip has prevailed, its stories go on with a model of the new network."""
        leader = self.leader
        if leader.topology.design is leader.design or leader.solution is None:
            return
        if leader.design.huge and (leader.topology.circuit.running == leader.design.physics.circuit.running).all():
            return  # a line changes little of a huge grid, and the remainder has that
        if all(leader.frame - max(e.start, e.stop or 0) >= self._window for e in leader.past if e.kind == "line-trip"):
            design = leader.topology.linearised(leader.solution, leader.demand(leader.mean)[0])
            for story in self.stories:
                if story.topology is leader.topology:
                    story.relinearise(design)

    def _forget(self) -> None:
        """Of each story's past, only one frame in each sweep is kept beyond the window."""
        now, frames = self.leader.frame, self.design.frames
        if len(self.stories) == 1 and now - self.leader.changed > frames(priors.WAKE):
            self.leader.topology.forget_others()
        for story in self.stories:
            story = story.at(now - 2 * self._window - 3)
            while (before := story.before) and before.frame % self._sweep and before.before:
                story.before = before.before
            story.at(now - frames(priors.LAGS[-1])).before = None
