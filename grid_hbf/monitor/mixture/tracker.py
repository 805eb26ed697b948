"""The tracker takes the mixture through each frame, and gives the posterior."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..baseline import Baseline
from ..baseline.from_case import FromCase
from ..design import Design
from ..design.load_steps import birth_probability
from ..hypotheses.hypothesis import Expectations, Hypothesis
from ..intake.announcements import Announcement
from ..intake.frame import Frame
from ..numerics import attempt, without_warnings
from ..recovery.redesign import with_noise
from .load_models import LoadModels
from .mixture import Mixture
from .reviews import Outcome, Reviews
from .start import first_start, restart

_CERTAIN = np.ones(1)


class Posterior(NamedTuple):
    """What the tracker believes at one frame."""

    hypotheses: list[Hypothesis]
    weights: Array  # which add up to one
    reported: Hypothesis  # the one whose causes are the events
    unborn_odds: Array  # each load's odds of an attack that only the bank has so far
    unborn_total: float  # their sum


class Tracker:
    """A multiple-hypothesis tracker that begins with the frames which the baseline was learnt from.

    It has one mixture, or two while another model of the loads is being tried. The likelier comes first.
    """

    @without_warnings
    def __init__(
        self, design: Design, baseline: Baseline, frames: list[Array], false_alarms_per_hour: float, from_case: FromCase
    ) -> None:
        birth = birth_probability(design.load_steps, false_alarms_per_hour, design.rate)
        self._expectations = Expectations(birth)
        first, association, *_ = first_start(design, self._expectations, baseline, frames, from_case)
        self.design = design
        self.gate = association.gate
        self.frames = association.frames
        self._association = association
        self._mixtures = [Mixture(first, self.frames)]
        self._load_models = LoadModels(self.frames)
        self._last_learning_frame = first.frame
        self._reviews = Reviews(first, self.frames, self.gate)

    @property
    def leader(self) -> Hypothesis:
        """The heaviest hypothesis."""
        return self._mixtures[0].hypotheses[0]

    @property
    def notes(self) -> list[str]:
        return self._load_models.notes + self._reviews.notes

    @without_warnings
    def step(self, rows: Array) -> Frame:
        """Take one frame's packets. Returns the frame, with the packet that was chosen."""
        mixture = self._mixtures[0]
        before = mixture.leader
        predictions = mixture.predict()
        frame, leader = self._association.associate(rows, mixture.leader, mixture.guiding(predictions))
        mixture.update(predictions, frame, leader)
        if mixture.leader.is_alive:
            self._weigh_models(frame, leader)
        else:
            self._mixtures = [Mixture(restart(before, frame.number), self.frames)]
        self._reviews.observe(self.leader)
        if frame.number % self.design.routine_frames == 0:
            self._association.learn_fake_rate(self.leader)
            self._forget_old_announcements(frame.number)
        return frame

    @without_warnings
    def recover(self) -> Outcome:
        """Start clean if an episode is over, and review the operating state. This is for routine intervals."""
        if len(self._mixtures) > 1:
            return Outcome.NOTHING
        mixture, outcome = self._reviews.review(self._mixtures[0].recovered())
        self._mixtures = [mixture]
        return outcome

    @without_warnings
    def expect(self, announcements: list[Announcement]) -> bool:
        """Await these changes. If one may have happened already, filter the frames since again, and return True."""
        leader = self.leader
        self._expectations.announcements.extend(announcements)
        first_onset = min(announcement.onset for announcement in announcements)
        earliest = first_onset - self.design.frames(priors.ANNOUNCED_WITHIN)
        is_within_reach = earliest > leader.frame - self.design.frames(priors.RAMP_LAGS[-1])
        if not (is_within_reach and leader.last_onset >= earliest):
            return False
        then = leader.at(max(earliest, self._last_learning_frame))
        if then.frame + 1 not in self.frames:
            return False
        self._mixtures = [Mixture.refiltered(then, self.frames, leader.frame)]
        return True

    @without_warnings
    def use_noise(self, noise: Array, since: int) -> bool:
        """Filter the frames after `since` again with this σ for each channel, and go on so. Tell whether it could."""
        leader = self.leader
        then = attempt(with_noise, leader.at(max(since, self._last_learning_frame)), noise)
        if then is None:
            return False
        self._mixtures = [Mixture.refiltered(then, self.frames, leader.frame)]
        self.gate.noise = noise
        return True

    def skip(self, frames: int) -> None:
        """Take note that an outage has lasted for so many frames beyond those that were stepped through."""
        self._association.skip(frames)

    def posterior(self) -> Posterior:
        """Return the hypotheses with their weights."""
        mixture = self._mixtures[0]
        bank = mixture.search.bank
        if len(mixture.hypotheses) == 1 and bank.total < 1:
            unborn_odds = bank.odds
            unborn_total = bank.total
        else:  # hypotheses have taken over from the bank
            unborn_odds = 0 * bank.odds
            unborn_total = 0.0
        hypotheses = [hypothesis for each in self._mixtures for hypothesis in each.hypotheses]
        if len(hypotheses) == 1:
            return Posterior(hypotheses, _CERTAIN, hypotheses[0], unborn_odds, unborn_total)

        log_weights = np.array([hypothesis.weight for hypothesis in hypotheses])
        weights = np.exp(log_weights - log_weights.max())
        weights = weights / weights.sum()
        # Hypotheses with a change may together outweigh the one without, although that is the heaviest.
        is_outweighed = len(self._mixtures) == 1 and mixture.is_banked(hypotheses[0]) and weights[0] < 0.5
        reported = hypotheses[1] if is_outweighed else hypotheses[0]
        return Posterior(hypotheses, weights, reported, unborn_odds, unborn_total)

    def _weigh_models(self, frame: Frame, corrected_leader: Hypothesis) -> None:
        """Go on with a contest of load models or start one, or learn from the quiet."""
        mixture = self._mixtures[0]
        if len(self._mixtures) > 1:
            other = self._mixtures[1]
            other.update(other.predict(), frame)
            self._mixtures = self._load_models.compare(self._mixtures)
        elif len(mixture.hypotheses) > 1:
            alternative = self._load_models.alternative(mixture)
            if alternative:
                self._mixtures.append(alternative)
        elif self._is_quiet(corrected_leader):
            self._association.learn_bound(corrected_leader)

    def _is_quiet(self, hypothesis: Hypothesis) -> bool:
        since_change = hypothesis.frame - hypothesis.last_onset
        return hypothesis.misfit < priors.QUIET_MISFIT and since_change > priors.TRANSIENT * self.design.rate

    def _forget_old_announcements(self, frame: int) -> None:
        """Keep those whose change may be in frames that can be filtered again, where it would else be an attack."""
        oldest = self.design.horizon(frame) - self.design.frames(priors.ANNOUNCED_WITHIN)
        known = self._expectations.announcements
        self._expectations.announcements = [announcement for announcement in known if announcement.onset > oldest]
