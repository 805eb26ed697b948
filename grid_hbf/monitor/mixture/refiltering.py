"""Making a hypothesis with a change in its past, by filtering the kept frames again, and the budget for that.

The budget counts filter steps and never the clock, so that results do not depend on the machine.
"""

import copy

from .. import priors
from ..hypotheses.correction import correct
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.maintenance import maintain, read_out_all
from ..hypotheses.prediction import predict
from ..hypotheses.proposal import Proposal
from ..intake.frame import Frame


class Refilter:
    """Filters hypotheses from the past up to the present frame, and pays for each step out of its savings."""

    def __init__(self, frames: dict[int, Frame], rate: float) -> None:
        self._frames = frames
        self._steps_per_frame = priors.STEPS_PER_FRAME * max(priors.SLOW_RATE / rate, 1)
        self._most_steps = self._steps_per_frame * priors.SAVED_SECONDS * rate
        self._steps_left = self._most_steps
        self._now = 0

    def advance_to(self, frame: int) -> None:
        """Make this the present frame, and add the budget of the frames since the last."""
        earned = self._steps_per_frame * (frame - self._now)
        self._steps_left = min(self._steps_left + earned, self._most_steps)
        self._now = frame

    def unpaid(self) -> "Refilter":
        """Return one whose steps do not come out of these savings."""
        return copy.copy(self)

    @property
    def has_budget(self) -> bool:
        return self._steps_left > 0

    @property
    def has_spare_budget(self) -> bool:
        """Whether there is more than the reserve that is kept for changes to the leader."""
        return self._steps_left > self._most_steps / priors.RESERVE_DIVISOR

    def child(self, parent: Hypothesis, proposal: Proposal) -> Hypothesis:
        """Return the parent with one more change. Its own changes since that onset are made again."""
        hypothesis = parent.at(proposal.onset - 1)
        inserted = proposal._replace(onset=hypothesis.frame + 1)  # far back, only some frames are kept
        later = [made for made in parent.history.proposals if made.onset > hypothesis.frame]
        for each in (inserted, *later):
            hypothesis = self.caught_up(hypothesis, each.onset - 1)
            hypothesis = each.applied(self._with_early_smear(hypothesis, each))
        hypothesis.history = hypothesis.history.proposed(parent.frame)
        return self.caught_up(hypothesis, parent.frame)

    def child_of_past(self, then: Hypothesis, proposal: Proposal) -> Hypothesis:
        """Return a past hypothesis as it is now, with a change in its next frame and none since."""
        hypothesis = proposal.applied(then)
        hypothesis.history = hypothesis.history.proposed(self._now)
        return self.caught_up(hypothesis, self._now)

    def carried_on(self, hypothesis: Hypothesis) -> Hypothesis:
        """Return a hypothesis of the last frame as it is now, as the mixture would have made it."""
        after = correct(hypothesis, predict(hypothesis), self._frames[self._now])
        maintain(after, is_catching_up=False)
        return after

    def caught_up(self, hypothesis: Hypothesis, frame: int) -> Hypothesis:
        """Return a hypothesis filtered on to this frame, without further changes."""
        is_present = frame == self._now
        self._steps_left -= min(frame - hypothesis.frame, 2 * hypothesis.design.window_frames)  # slow ramps are rare
        if is_present:
            self._steps_left -= priors.SETUP_STEPS
        while hypothesis.frame < frame:
            hypothesis = correct(hypothesis, predict(hypothesis), self._frames[hypothesis.frame + 1])
            maintain(hypothesis, is_catching_up=True)
        if is_present:
            read_out_all(hypothesis)
        return hypothesis

    def _with_early_smear(self, hypothesis: Hypothesis, proposal: Proposal) -> Hypothesis:
        """Filter the frame before an onset again, since a PMU's filter shows a part of the jump in it."""
        smear = proposal.smear(hypothesis.design)
        earlier = hypothesis.previous
        if not (smear and earlier):
            return hypothesis
        if earlier.frame != hypothesis.frame - 1 or earlier.frame < hypothesis.last_onset:
            return hypothesis
        earlier = earlier.copy()
        earlier.reception = earlier.reception.smeared(smear[:1])
        return self.caught_up(earlier, proposal.onset - 1)
