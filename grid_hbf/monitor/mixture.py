"""The Bernoulli recursion as a mixture over stories: predict, correct, propose changes, and prune."""

import math
from dataclasses import dataclass, field

import numpy as np

from .._types import Array
from . import priors
from .bank import Bank
from .baseline import Baseline
from .changes import Proposal
from .creep import Creep
from .design import Design
from .gate import Frame, Gate
from .innovations import Innovations
from .proposals import proposals
from .remainder import Topology
from .settling import read_all, tend
from .story import Story

_ONE = np.ones(1)
_RIVALS = 2
_STIRRING_ODDS = 1e-3  # of the bank, at which it is worth a look


@dataclass
class _Attention:
    """When a story was last looked at, since when it has been surprised, and by how much at that look."""

    looked: int
    since: int | None = None
    surprise: float = 0.0
    tried: dict[str, tuple[int, int]] = field(default_factory=dict)  # each proposal's onset, and when it was made


class Mixture:
    """`stories` are sorted by weight, and `frames` holds the packets that they may have to be filtered through again."""

    def __init__(self, design: Design, baseline: Baseline, birth: float) -> None:
        self.design, self.frame, self.frames = design, -1, dict[int, Frame]()
        self.gate = Gate(baseline, design.physics.sensors, design.rate)
        topology = Topology(design, design.physics.circuit, {})
        self.stories = [Story(design, topology, birth, design.at_rest(baseline.frequency))]
        if baseline.swing:
            self.leader.widen(design.first_spread(baseline.swing))
        self.bank, self._creep = Bank(design, birth), Creep(design)
        self._banked, self._parents = self.stories[0].changes, list[Story]()
        self._attention: dict[object, _Attention] = {}
        self._usual, self._scale, self._samples = float(len(design.noise)), 1.0, 0
        self._sweep, self._armed = design.frames(priors.SWEEP), 0

    @property
    def leader(self) -> Story:
        return self.stories[0]

    def step(self, rows: Array, armed: bool = True) -> Frame:
        frame = self._filter(rows)
        if not armed:
            self._learn(self.leader)
            self._armed = frame.number + 1
            return frame
        calm = self._feed_bank()
        for parent in [self.leader, *self._parents]:
            fresh = [p for p in self._proposals(parent, parent is calm) if self._is_worth_trying(parent, p)]
            self._branch(parent, fresh)
        if len(self.stories) > 1:
            self._prune()
        if frame.number % self._sweep == 0:
            self._relinearise()
            self._count_fakes()
            self._forget()
        return frame

    def weights(self) -> Array:
        """Of the stories. Until an alarm the bank knows every onset, and the young stories share its odds."""
        if len(self.stories) == 1:
            return _ONE
        weights = np.exp(np.array([story.weight for story in self.stories]) - self.leader.weight)
        calm = np.array([story.changes == self._banked for story in self.stories])
        if calm.any() and not calm.all() and not self.stories[calm.argmax()].tracks:
            weights[~calm] *= max(1, min(self.bank.total, 3) * weights[calm].sum() / weights[~calm].sum().clip(1e-300))
        return weights / weights.sum()

    def shown(self, weights: Array) -> Story:
        """The story whose events are told: the heaviest, or the heaviest with a change if those have prevailed."""
        if len(weights) > 1 and self.leader.changes == self._banked and weights[0] < 0.5:
            return self.stories[1]
        return self.leader

    def newborn(self) -> Array:
        """Each bus's odds of an attack that only the bank has."""
        alone = len(self.stories) == 1 and self.bank.total < 1
        return self.bank.odds if alone else np.zeros_like(self.bank.odds)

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
        return self._caught_up(story, self.frame)

    def _caught_up(self, story: Story, frame: int) -> Story:
        while story.frame < frame:
            story = story.correct(story.predict(), self.frames[story.frame + 1])
            tend(story, catching_up=True)
        if frame == self.frame:
            read_all(story)
        return story

    def _filter(self, rows: Array) -> Frame:
        self.frame += 1
        bar = (
            self._usual
            + priors.CLIMB * math.sqrt(2 * self._usual * max(self._usual / len(self.design.noise), 0.3))
            + priors.CLIMB
        )
        frame = self.frames[self.frame] = Frame(
            self.frame, self._scale * self.gate.doubt, bar, (self._usual / bar + 1) / 2
        )
        self.frames.pop(self.frame - self.design.frames(priors.LAGS[-1] + 2), None)
        leader, predictions = self.leader, [story.predict() for story in self.stories]
        steady = leader.design.filter(leader.rung)
        watched = [
            p.expected
            for story, p in zip(self.stories, predictions, strict=True)
            if story is leader or story in self._parents
        ]
        self.gate.choose(frame, rows, watched, steady)
        if frame.values is not None:
            self.gate.drop_spike(frame, frame.values - predictions[0].expected, steady)
        blind = leader.gap >= self.design.frames(priors.OUTAGE)
        first = None if blind else leader.correct(predictions[0], frame, leading=True)
        if frame.values is not None and (first is None or first.gap):
            self.gate.reconsider(frame)
            first = None
        stories = [first or leader.correct(predictions[0], frame, leading=True)]
        stories += [story.correct(p, frame) for story, p in zip(self.stories[1:], predictions[1:], strict=True)]
        for story in stories:
            if story.tracks or story.past:
                tend(story, catching_up=False)
        self.gate.conclude(frame, not stories[0].gap)
        self._parents = [story for story in stories if story.before in self._parents]
        self.stories = stories
        return frame

    def _feed_bank(self) -> Story | None:
        """The bank follows the story that has been left alone longest, for as long as that fits."""
        calm = min([self.leader, *self._parents], key=lambda story: story.changed) if self._parents else self.leader
        if calm.changes != self._banked or calm.rung or calm.design is not self.design and not calm.design.large:
            self._banked = calm.changes
            self.bank.reset()
            return None
        self.bank.update(None if calm.gap else calm.white)
        if len(self.stories) == 1 and calm.surprise < 2 and self.frame - calm.stirred > self._sweep:
            self._learn(calm)
        return calm

    def _learn(self, story: Story) -> None:
        """How large the innovations' running mean usually is. If that is more than the model says, so is the noise."""
        frame = self.frames[story.frame]
        if not story.gap and story.frame > 2 / self.design.smoothing:
            self._samples += 1
            share = max(1 / (priors.DRIFT_MEMORY * self.design.rate), 1 / (self._samples + 2 / self.design.smoothing))
            self._usual += share * (story.surprise * frame.usual - self._usual)

    def _proposals(self, story: Story, banked: bool) -> list[Proposal]:
        """A surprise is looked at as it grows, and at doubling intervals. Otherwise there is a look each sweep."""
        now, frames = self.frame, self.design.frames
        attention = self._attention.get(story.changes) or self._attention.setdefault(story.changes, _Attention(now - 1))
        stirring = banked and self.bank.total > _STIRRING_ODDS
        surprise = max(story.surprise, 1.0 + math.log(self.bank.total / _STIRRING_ODDS) / 10 if stirring else 0.0)
        if story.gap and story.white is not None and self.frames[now].credible:
            surprise = max(surprise, 1.0)
        if surprise >= 1:
            grown = surprise > 3 * attention.surprise or (stirring and self.bank.total > 1 and len(self.stories) == 1)
            attention.since = now if attention.since is None else attention.since
            due = now - attention.looked >= min(1 if grown else max(attention.looked - attention.since, 2), self._sweep)
        else:
            attention.since = None if now - attention.looked > 4 else attention.since
            due = now - attention.looked >= self._sweep and (bool(story.tracks) or not story.design.large)
        found = []
        if due and now > story.changed:
            attention.looked, attention.surprise = now, surprise
            count = max(frames(priors.WINDOW), self.bank.likeliest_age() + 5 if stirring else 0)
            count = min(count + now - (attention.since or now), now + 1 - self._armed)
            found = proposals(Innovations(story, self.frames, count))
        if now % self._sweep == 0 and story is self.leader and (creeping := self._creep.proposal(story)):
            found.append(creeping)
        return found

    def _branch(self, parent: Story, fresh: list[Proposal]) -> None:
        """A change that betters the leader may suit its close rivals too."""
        children = {self.child(parent, proposal): proposal for proposal in fresh}
        best = max(children, key=lambda story: story.weight, default=parent)
        if parent is self.leader and best.weight > parent.weight:
            close = (s for s in self.stories[1:] if s.weight > parent.weight - priors.OLD and s not in self._parents)
            rivals = [s for s in close if s.changed < children[best].onset - 1 and s.topology is parent.topology]
            self.stories += [self.child(rival, children[best]) for rival in rivals[:_RIVALS]]
        self.stories += children

    def _is_worth_trying(self, parent: Story, proposal: Proposal) -> bool:
        """What has been tried is tried again with more data, and the sooner the less the leader fits."""
        tried = self._attention[parent.changes].tried
        onset, when = tried.get(proposal.label, (-math.inf, 0))
        alive = any(story.changes[-1:] == ((proposal.label, onset),) for story in self.stories)
        factor = 2 if self.leader.surprise > 1 or self.leader.gap or self.leader is parent else 3 if alive else 6
        if abs(onset - proposal.onset) <= proposal.spread and self.frame + 1 - onset < factor * (when + 1 - onset):
            return False
        tried[proposal.label] = proposal.onset, self.frame
        return True

    def _prune(self) -> None:
        """Keep the heaviest story of each plot, and the parents of the leader's recent changes, however light."""
        window, plots = self.design.frames(priors.WINDOW), dict[object, Story]()
        every = sorted((story for story in self.stories if story.weight > -math.inf), key=lambda story: -story.weight)
        for story in every:
            plots.setdefault(tuple(label for label, _ in story.changes), story)
        ranked = list(plots.values())
        leader = ranked[0]
        recent = [
            at
            for at, (label, onset) in enumerate(leader.changes)
            if self.frame - onset < 2 * window and label != "lost"
        ]
        self._parents = [self._parent(leader, at, every) for at in dict.fromkeys(recent[:1] + recent[-1:])]
        ranked += [story for story in self._parents if story not in ranked]
        self.stories = [
            story
            for at, story in enumerate(ranked)
            if story in self._parents
            or (
                at < priors.STORIES
                and leader.weight - story.weight
                < (priors.YOUNG if self.frame - max(story.changed, leader.changed) < 2 * window else priors.OLD)
            )
        ]

    def _parent(self, story: Story, change: int, stories: list[Story]) -> Story:
        """The story as it would be without this change and the later ones. If that was dropped, it is made again."""
        then = story.at(story.changes[change][1] - 1)
        return next((other for other in stories if other.changes == then.changes), None) or self._caught_up(
            then, self.frame
        )

    def _count_fakes(self) -> None:
        story = self.leader.at(self.frame - self._sweep)
        while story.before and story.frame > max(self.frame - 2 * self._sweep, 0):
            self.gate.count(self.frames[story.frame], not story.gap)
            story = story.before

    def _relinearise(self) -> None:
        """Once a trip has prevailed, its stories go on with a model of the new network."""
        leader = self.leader
        trips = [max(entry.start, entry.stop or 0) for entry in leader.past if entry.kind.endswith("trip")]
        if (
            leader.topology.design is leader.design
            or leader.solution is None
            or self.frame - max(trips, default=0) < self.design.frames(priors.WINDOW)
        ):
            return
        design = leader.topology.linearised(leader.solution, leader.demand(leader.mean)[0])
        for story in self.stories:
            if story.topology is leader.topology:
                story.relinearise(design)

    def _forget(self) -> None:
        """Of each story's past, only one frame in each sweep is kept beyond the window."""
        window = self.design.frames(2 * priors.WINDOW) + 3
        for story in self.stories:
            story = story.at(self.frame - window)
            while (before := story.before) and before.frame % self._sweep and before.before:
                story.before = before.before
            oldest = story.at(self.frame - self.design.frames(priors.LAGS[-1]))
            oldest.before = None
        self._attention = {s.changes: a for s in self.stories if (a := self._attention.get(s.changes))}
