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
from ..recovery.liveliness import learnt_liveliness
from ..recovery.redesign import with_liveliness, with_model
from ..recovery.settling import without_stale_causes
from ..recovery.wandering import Wandering
from .load_models import LoadModels
from .mixture import Mixture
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
        first, association, *_ = first_start(design, self._expectations, baseline, frames)
        first.from_case = from_case
        self.design = design
        self.gate = association.gate
        self.frames = association.frames
        self._association = association
        self._mixtures = [Mixture(first, self.frames)]
        self._load_models = LoadModels(self.frames)
        self._last_learning_frame = first.frame
        self._first: Hypothesis | None = first  # while the frames since may be filtered again
        self._announced: list[Announcement] = []  # in that time
        self._wandering = Wandering(design.rate)
        self._next_review = 0
        self.has_refiltered = False

    @property
    def leader(self) -> Hypothesis:
        """The heaviest hypothesis."""
        return self._mixtures[0].hypotheses[0]

    @property
    def notes(self) -> list[str]:
        return self._load_models.notes

    @without_warnings
    def step(self, rows: Array) -> Frame:
        """Take one frame's packets. Returns the frame, with the packet that was chosen."""
        mixture = self._mixtures[0]
        predictions = mixture.predict()
        frame, leader = self._association.associate(rows, mixture.leader, mixture.guiding(predictions))
        mixture.update(predictions, frame, leader)
        self._review(frame, leader)
        if frame.number % self.design.routine_frames == 0:
            self._association.learn_fake_rate(self.leader)
            self._drop_overdue_announcements(frame.number)
            self._recover()
        return frame

    @without_warnings
    def expect(self, announcements: list[Announcement]) -> bool:
        """Await these changes. If one may have happened already, filter the frames since again, and return True."""
        leader = self.leader
        self._expectations.announcements.extend(announcements)
        if self._first:
            self._announced += announcements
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

        log_weights = np.concatenate([each.log_weights() for each in self._mixtures])
        weights = np.exp(log_weights - log_weights.max())
        weights = weights / weights.sum()
        # Hypotheses with a change may together outweigh the one without, although that is the heaviest.
        is_outweighed = len(self._mixtures) == 1 and mixture.is_banked(hypotheses[0]) and weights[0] < 0.5
        reported = hypotheses[1] if is_outweighed else hypotheses[0]
        return Posterior(hypotheses, weights, reported, unborn_odds, unborn_total)

    def _review(self, frame: Frame, corrected_leader: Hypothesis) -> None:
        """Restart if all has failed, go on with a contest of load models or start one, or learn from the quiet."""
        mixture = self._mixtures[0]
        if not mixture.leader.is_alive:
            self._mixtures = [Mixture(restart(self.design, mixture.leader, frame.number), self.frames)]
        elif len(self._mixtures) > 1:
            other = self._mixtures[1]
            other.update(other.predict(), frame)
            self._mixtures = self._load_models.compare(self._mixtures)
        elif len(mixture.hypotheses) > 1:
            alternative = self._load_models.alternative(mixture)
            if alternative:
                self._mixtures.append(alternative)
        elif self._is_quiet(corrected_leader):
            self._association.learn_bound(corrected_leader)

    def _recover(self) -> None:
        """Start clean once an episode is over, and review the operating state from time to time."""
        self._wandering.observe(self.leader)
        if len(self._mixtures) > 1:
            return
        mixture = self._mixtures[0].recovered()
        self._mixtures = [mixture]
        leader = mixture.leader
        is_changing = leader.frame - leader.last_onset < 2 * self.design.window_frames or bool(mixture.parents)
        if leader.frame >= self._next_review and not (is_changing or leader.gap):
            self._review_liveliness()
            interval = priors.EARLY_REVIEWS if self._first else priors.REVIEWS
            self._next_review = (leader.frame // self.design.frames(interval) + 1) * self.design.frames(interval)
            if self.leader.episode is None:
                fresh = without_stale_causes(self.leader)
                if fresh:
                    self._mixtures = [Mixture(fresh, self.frames)]

    def _review_liveliness(self) -> None:
        leader = self.leader
        seconds = leader.frame / self.design.rate
        first = self._first if 1 in self.frames else None
        if seconds >= priors.PROBATION or first is None:
            self._first = None
        moves = self._wandering.moves(with_gradual_causes=seconds > priors.DOUBTING_ALARMS)
        least = self.design.liveliness.ambient
        liveliness = attempt(learnt_liveliness, leader.design, moves, least, first is not None)
        import os
        if os.environ.get("LIV"): print("LIV", round(seconds), len(moves), liveliness)
        lively = liveliness and with_liveliness(leader, liveliness)
        if not lively:
            return
        if first is None:
            self._mixtures = [Mixture(lively, self.frames)]
            return
        self._expectations.announcements = self._announced.copy()
        self._mixtures = [Mixture.refiltered(with_model(first, lively.design.intact), self.frames, leader.frame)]
        self._wandering.interrupt()
        self.has_refiltered = True

    def _is_quiet(self, hypothesis: Hypothesis) -> bool:
        since_change = hypothesis.frame - hypothesis.last_onset
        return hypothesis.misfit < priors.QUIET_MISFIT and since_change > priors.TRANSIENT * self.design.rate

    def _drop_overdue_announcements(self, frame: int) -> None:
        oldest = frame - self.design.frames(priors.ANNOUNCED_WITHIN + 2 * priors.WINDOW)
        awaited = self._expectations.announcements
        self._expectations.announcements = [announcement for announcement in awaited if announcement.onset > oldest]
