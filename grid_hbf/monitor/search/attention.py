"""When a hypothesis is due for a search, and which proposals are new enough to try again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .. import priors
from ..hypotheses.history import Entry
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal


class _Trial(NamedTuple):
    """A proposal, and the frame at which it was made."""

    proposal: Proposal
    frame: int


@dataclass
class Attention:
    """What the search remembers of one hypothesis. Times are frames."""

    last_search: int
    misfit_at_search: float = 0.0
    misfit_since: int | None = None  # the start of its present spell of misfit
    last_misfit: int = 0  # the last frame of that spell
    _trials: dict[str, _Trial] = field(default_factory=dict)  # the latest of each label

    def take_turn(self, hypothesis: Hypothesis, misfit: float, is_urgent: bool) -> bool:
        """Tell whether a search is due in this frame, and if so take it as done.

        A misfit is searched as it grows, and at doubling intervals. Otherwise the search is a matter of routine.
        """
        now = hypothesis.frame
        self._follow_spell(now, misfit)
        if self.misfit_since is not None and misfit >= 1:
            has_grown = misfit > priors.MISFIT_GROWTH * self.misfit_at_search or self.misfit_since == now
            doubling = min(max(self.last_search - self.misfit_since, 2), hypothesis.design.routine_frames)
            interval = 1 if has_grown or is_urgent else doubling
        elif _is_routine_search_due(hypothesis):
            interval = 1
        else:
            return False
        if now - self.last_search < interval or now <= max(hypothesis.last_onset, hypothesis.history.returned_at):
            return False
        self.last_search = now
        self.misfit_at_search = misfit
        return True

    def admit(self, proposal: Proposal, hypothesis: Hypothesis, alive: list[Hypothesis]) -> bool:
        """Tell whether a proposal is new, or has enough more data to be tried again, and if so take it as tried."""
        last = self._trials.get(proposal.label)
        if last and not _is_worth_repeating(last, proposal, hypothesis, alive):
            return False
        self._trials[proposal.label] = _Trial(proposal, hypothesis.frame)
        return True

    def new_causes_since(self, frame: int) -> list[Proposal]:
        """Return the births and trips that have been tried, with onsets since that frame."""
        tried = [trial.proposal for trial in self._trials.values()]
        return [proposal for proposal in tried if proposal.onset >= frame and proposal.is_new_cause]

    def _follow_spell(self, now: int, misfit: float) -> None:
        if now - self.last_misfit > priors.MISFIT_PAUSE:
            self.misfit_since = None
        if misfit >= 1:
            self.misfit_since = self.misfit_since or now
            self.last_misfit = now


def _is_routine_search_due(hypothesis: Hypothesis) -> bool:
    """The search is more frequent when a change is likely. It is slow on a large grid, so there it needs a reason."""
    design = hypothesis.design
    is_alert = hypothesis.network.is_solved and design.size_class.searches_through_transients
    if is_alert or hypothesis.awaits_announced_change:
        return hypothesis.frame % design.routine_frames == 0
    return design.size_class.searches_while_quiet and hypothesis.frame % (2 * design.routine_frames) == 0


def _is_worth_repeating(last: _Trial, proposal: Proposal, hypothesis: Hypothesis, alive: list[Hypothesis]) -> bool:
    """A proposal is repeated once its data have grown by a factor, which is the smaller the less the leader fits."""
    leader = alive[0]
    onset = last.proposal.onset
    has_moved = not abs(onset - proposal.onset) <= proposal.onset_sigma
    growth_needed = priors.RETRY_IF_DROPPED
    if leader.misfit > 1 or leader.gap or leader.short_circuit or leader is hypothesis:
        growth_needed = priors.RETRY_IF_NEEDED
    elif any(other.history.changes[-1:] == (Entry(proposal.label, onset),) for other in alive):
        growth_needed = priors.RETRY_IF_ALIVE
    else:
        has_moved = False  # it has lost to a leader that fits, which another onset will hardly change
    return has_moved or hypothesis.frame + 1 - onset >= growth_needed * (last.frame + 1 - onset)
