"""When to look for changes in a story, and which of the proposals are new enough to try."""

import math
from dataclasses import dataclass, field

from . import priors
from .bank import Bank
from .changes import Birth, Proposal, Trip
from .gate import Frame
from .innovations import Innovations
from .proposals import jumps, proposals
from .slow_ramps import SlowRamps
from .story import Story

_STIRRING_ODDS = 1e-3  # of the bank, at which it is worth a look


@dataclass
class _Attention:
    """When a story was last looked at, since when it has been surprised, and by how much at that look."""

    looked: int
    since: int | None = None
    surprise: float = 0.0
    stirred: int = 0  # the last frame in which it was surprised
    tried: dict[str, tuple[Proposal, int]] = field(default_factory=dict)  # each with the frame at which it was made


class Search:
    """The bank follows the story whose `changes` are `banked`. No onset is looked for before the frame `armed`."""

    def __init__(self, story: Story, frames: dict[int, Frame], armed: int) -> None:
        self._design, self._frames, self._armed = story.design, frames, armed
        self.bank, self.banked = Bank(story.design, story.birth), story.changes
        self._slow_ramps = SlowRamps(story.design)
        self._attention: dict[object, _Attention] = {}
        self._sweep, self._calm = story.design.frames(priors.SWEEP), story

    def follow(self, calm: Story) -> None:
        """Feed the bank, for as long as the story that has been left alone longest fits."""
        if calm.changes != self.banked or calm.rung or not (calm.design is self._design or calm.design.large):
            self.banked = calm.changes
            self.bank.reset()
        else:
            self._calm = calm
            self.bank.update(None if calm.gap else calm.white)

    def is_stirred(self, story: Story) -> bool:
        return story.surprise >= 1 or bool(story.gap) or self.bank.total > _STIRRING_ODDS

    def proposals(self, story: Story, stories: list[Story]) -> list[Proposal]:
        """`stories` are all that are alive, the leader first."""
        if (attention := self._attention.get(story.changes)) is None:
            attention = self._attention[story.changes] = _Attention(story.frame - 1)
        stirring = story is self._calm and self.bank.total > _STIRRING_ODDS
        found = self._look(story, attention, stirring) if self._is_due(story, attention, stirring, stories) else []
        if story.frame % (2 * self._sweep) == 0 and story is stories[0]:
            found += filter(None, [self._slow_ramps.proposal(story)])
            self._attention = {s.changes: kept for s in stories if (kept := self._attention.get(s.changes))}
        return [proposal for proposal in found if self._is_new(proposal, story, attention, stories)]

    def tried(self, story: Story, since: int) -> list[Proposal]:
        """The births and trips that have been proposed for this story, with onsets since that frame."""
        attention = self._attention.get(story.changes)
        known = [proposal for proposal, _ in attention.tried.values()] if attention else []
        return [p for p in known if p.onset >= since and isinstance(p.changes[0], Birth | Trip)]

    def _is_due(self, story: Story, attention: _Attention, stirring: bool, stories: list[Story]) -> bool:
        """A surprise is looked at as it grows, and at doubling intervals. Otherwise there is a look each sweep."""
        now, surprise = story.frame, story.surprise
        if stirring:
            surprise = max(surprise, 1 + math.log(self.bank.total / _STIRRING_ODDS) / 10)
        if story.gap and story.white is not None and self._frames[now].credible:
            surprise = max(surprise, 1.0)
        if surprise >= 1:
            grown = surprise > 3 * attention.surprise or (stirring and self.bank.total > 1 and len(stories) == 1)
            attention.since = attention.since if attention.since and now - attention.stirred <= 5 else now
            attention.stirred = now
            wait = min(1 if grown else max(attention.looked - attention.since, 2), self._sweep)
        else:
            attention.since = None if now - attention.stirred > 5 else attention.since
            alert = bool((story.solution and not story.design.huge) or story.announcements)
            wait = 1 if now % (self._sweep * (2 - alert)) == 0 and (alert or not story.design.large) else now + 1
        if due := now - attention.looked >= wait and now > story.changed:
            attention.looked, attention.surprise = now, surprise
        return due

    def _look(self, story: Story, attention: _Attention, stirring: bool) -> list[Proposal]:
        design, surprised = story.design, story.frame - (attention.since or story.frame)
        count = max(design.frames(priors.WINDOW), self.bank.likeliest_age() + 5 if stirring else 0)
        count = min(count + surprised, story.frame + 1 - self._armed)
        found = proposals(recent := Innovations(story, self._frames, count))
        if found:
            return found
        if recent.rung > 1 and not attention.since:  # the doubt fades only once the rung below shows nothing
            below = Innovations(story, self._frames, count, recent.rung - 1)
            if any(o.fit > priors.PROPOSE_BIRTH and 2 * o.at < len(below.past) for o in below.onsets()):
                story.roughest = max(story.roughest, design.roughness(below.rung))
        own = story.at(recent.first).rung
        is_finer = recent.rung > own and design.filter(own) is not design.filter(recent.rung)
        if is_finer and (attention.since or story.tracks):
            return jumps(Innovations(story, self._frames, min(count, surprised + self._sweep + 4), own))
        return []

    @staticmethod
    def _is_new(proposal: Proposal, story: Story, attention: _Attention, stories: list[Story]) -> bool:
        """What has been tried is tried again with more data, and the sooner the less the leader fits."""
        (last, when), leader = attention.tried.get(proposal.label, (None, 0)), stories[0]
        onset = last.onset if last else -math.inf
        alive = any(other.changes[-1:] == ((proposal.label, onset),) for other in stories)
        factor = 2 if leader.surprise > 1 or leader.gap or leader is story else 3 if alive else 6
        is_same = abs(onset - proposal.onset) <= proposal.spread or (last is not None and factor == 6)
        if is_same and story.frame + 1 - onset < factor * (when + 1 - onset):
            return False
        attention.tried[proposal.label] = proposal, story.frame
        return True
