"""The search: it watches for a reason to look, and turns a window of innovations into proposals."""

import math

from .. import priors
from ..hypotheses.history import Entry
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal
from ..intake.frame import Frame
from .attention import Attention
from .bank import Bank
from .driven import driving_swing
from .proposals import jumps, proposals
from .shapes import releases
from .slow_ramps import SlowRamps
from .window import Window


class Search:
    """The search of one mixture, which looks for no onset before the frame after `first`.

    The `bank` follows the hypothesis whose changes are `banked_changes`.
    """

    def __init__(self, first: Hypothesis, frames: dict[int, Frame]) -> None:
        self.bank = Bank(first.design.load_steps, first.expectations.birth)
        self.banked_changes = first.history.changes
        self._banked = first
        self._design = first.design
        self._frames = frames
        self._earliest_onset = first.frame + 1
        if first.episode and not first.episode.is_anchored:  # at first it cannot know how much the grid swings
            self._earliest_onset = max(
                self._earliest_onset, first.episode.start + first.design.frames(priors.VALIDATION)
            )
        self._slow_ramps = SlowRamps(first.design)
        self._attention: dict[tuple[Entry, ...], Attention] = {}

    def feed_bank(self, hypothesis: Hypothesis) -> None:
        """Give the bank a frame of this hypothesis. It starts again unless that goes on with the bank's own filter."""
        has_banks_gains = hypothesis.design is self._design or hypothesis.design.size_class.keeps_gains_after_trip
        if hypothesis.history.changes == self.banked_changes and hypothesis.level == 0 and has_banks_gains:
            self._banked = hypothesis
            self.bank.update(None if hypothesis.gap else hypothesis.innovation.normalised)
        else:
            self.banked_changes = hypothesis.history.changes
            self.bank.reset()

    def has_reason(self, hypothesis: Hypothesis) -> bool:
        """Tell whether anything calls for a search, beyond routine."""
        return hypothesis.misfit >= 1 or hypothesis.gap > 0 or self.bank.total > priors.SUSPICIOUS_ODDS

    def has_refused_credible_packet(self, hypothesis: Hypothesis) -> bool:
        """Tell whether the latest frame is further off than it can follow, and yet may be real."""
        has_refused_packet = hypothesis.gap > 0 and hypothesis.innovation.normalised is not None
        return has_refused_packet and self._frames[hypothesis.frame].is_credible

    def has_just_jumped(self, hypothesis: Hypothesis) -> bool:
        """Tell whether it has refused a credible packet that is much further off than the one before."""
        now = hypothesis.innovation.normalised
        before = hypothesis.at(hypothesis.frame - 1).innovation.normalised
        if now is None or before is None or not self.has_refused_credible_packet(hypothesis):
            return False
        return bool(now @ now > priors.MISFIT_GROWTH * (before @ before))

    def forget(self, hypothesis: Hypothesis) -> None:
        """Take its proposals as untried, so that the next search is due at once and may make them again."""
        self._attention.pop(hypothesis.history.changes, None)

    def proposals(self, hypothesis: Hypothesis, alive: list[Hypothesis]) -> list[Proposal]:
        """Return the changes to try on a hypothesis in this frame. `alive` has all hypotheses, the leader first."""
        if hypothesis.gap - hypothesis.reception.continuous >= self._design.frames(priors.LONG_OUTAGE):
            return []  # its prediction is stale. What has happened meanwhile is looked for once it has caught on
        if hypothesis.frame < self._earliest_onset:
            return []
        changes = hypothesis.history.changes
        if changes not in self._attention:
            self._attention[changes] = Attention(last_search=hypothesis.frame - 1)
        attention = self._attention[changes]
        is_suspected = hypothesis is self._banked and self.bank.total > priors.SUSPICIOUS_ODDS
        is_urgent = is_suspected and self.bank.total > 1 and len(alive) == 1  # an alarm that has no hypothesis yet

        found = []
        is_due = attention.take_turn(hypothesis, self._misfit(hypothesis, is_suspected), is_urgent)
        if is_due or not alive[0].is_alive:  # a leader that has just been ruled out needs a successor at once
            found = self._search(hypothesis, attention, is_suspected)
            found += self._releases(hypothesis, attention.misfit_since)
        if hypothesis is alive[0] and hypothesis.frame % (2 * self._design.routine_frames) == 0:
            found += filter(None, [self._slow_ramps.proposal(hypothesis), driving_swing(hypothesis, self._frames)])
            self._forget_all_but(alive)
        return [proposal for proposal in found if attention.admit(proposal, hypothesis, alive)]

    def new_causes_tried(self, hypothesis: Hypothesis, since: int) -> list[Proposal]:
        """Return the births and trips that have been proposed for a hypothesis, with onsets since that frame."""
        attention = self._attention.get(hypothesis.history.changes)
        return attention.new_causes_since(since) if attention else []

    def _misfit(self, hypothesis: Hypothesis, is_suspected: bool) -> float:
        """Return its misfit, raised to one or more if the bank suspects an attack or a credible packet was refused."""
        misfit = hypothesis.misfit
        if is_suspected:
            misfit = max(misfit, 1 + math.log(self.bank.total / priors.SUSPICIOUS_ODDS) / priors.NATS_PER_MISFIT)
        if self.has_refused_credible_packet(hypothesis):
            misfit = max(misfit, 1.0)
        return misfit

    def _search(self, hypothesis: Hypothesis, attention: Attention, is_suspected: bool) -> list[Proposal]:
        """Search at the level of doubt. If that shows nothing, look for jumps at the hypothesis's own level."""
        design = hypothesis.design
        is_misfitting = bool(attention.misfit_since)
        misfit_frames = hypothesis.frame - (attention.misfit_since or hypothesis.frame)
        count = design.window_frames
        if is_suspected:
            count = max(count, self.bank.likeliest_age() + priors.FRAMES_BEFORE_ONSET)
        count = min(count + misfit_frames, hypothesis.frame + 1 - self._earliest_onset)

        window = Window(hypothesis, self._frames, count)
        found = proposals(window)
        if found:
            return found
        own_level = hypothesis.at(window.first).level
        is_finer = own_level < window.level and design.filter(own_level) is not design.filter(window.level)
        if is_finer and (is_misfitting or hypothesis.tracks):
            count = min(count, misfit_frames + design.routine_frames + priors.FRAMES_BEFORE_JUMP)
            return jumps(Window(hypothesis, self._frames, count, own_level))
        return []

    def _releases(self, hypothesis: Hypothesis, misfit_since: int | None) -> list[Proposal]:
        """More process noise would let z take over what a cause does. So a misfit is first offered to the causes."""
        if misfit_since is None or not hypothesis.tracks:
            return []
        count = hypothesis.frame - misfit_since + self._design.routine_frames + priors.FRAMES_BEFORE_JUMP
        return releases(Window(hypothesis, self._frames, count, hypothesis.at(misfit_since - 1).level))

    def _forget_all_but(self, alive: list[Hypothesis]) -> None:
        kept = {hypothesis.history.changes for hypothesis in alive}
        self._attention = {changes: attention for changes, attention in self._attention.items() if changes in kept}
