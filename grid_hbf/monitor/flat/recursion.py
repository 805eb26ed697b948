"""One frame of the monitor: choose a packet, step the mixture, and try another model of the loads if it fits badly."""

import math

import numpy as np

from ..._types import Array
from . import priors
from .announcements import Announcement
from .bank import birth_probability
from .baseline import Baseline
from .design import Design
from .gate import Frame, Gate
from .mixture import Mixture
from .remainder import Topology
from .story import Incident, Prediction, Story

_ONE = np.ones(1)


class Recursion:
    """It starts with the frames that the baseline was learnt from. `mixtures` has one for each model, best first."""

    @np.errstate(all="ignore")
    def __init__(self, design: Design, baseline: Baseline, lessons: list[Array], false_alarms_per_hour: float) -> None:
        self.design, self.frames, self.notes = design, dict[int, Frame](), list[str]()
        self._sweep, self._challenged = design.frames(priors.SWEEP), -1
        self._kept = design.frames(priors.LAGS[-1] + 2)
        birth = birth_probability(design, false_alarms_per_hour)
        rest = Story(design, Topology.of(design), birth, design.at_rest(baseline.frequency))
        story, surprise = self._taught(rest, baseline, lessons)
        if baseline.swing and surprise > 1:  # the grid swings by more than the drift of its loads explains
            rest.widen(design.first_spread(baseline.swing))
            rest.restless, rest.roughest = True, design.roughness(3)
            rest.stir(0)
            story, _ = self._taught(rest, baseline, lessons)
        self.mixtures, self._armed = [Mixture(story, self.frames)], story.frame
        self._awaited = design.frames(priors.ANNOUNCED_WITHIN + 2 * priors.WINDOW)

    def _taught(self, story: Story, baseline: Baseline, lessons: list[Array]) -> tuple[Story, float]:
        """The story after the first second, and its greatest surprise in that."""
        self.gate, surprise = Gate(baseline, self.design.physics.sensors, self.design.rate), 0.0
        self._usual, self._samples = float(len(self.design.noise)), 0
        for row, lesson in zip(baseline.believed, lessons, strict=False):
            story = self._received(lesson[:0] if row is None else lesson[row : row + 1], [story], [story.predict()])[1]
            self.gate.remember(lesson)
            self._learn(story)
            surprise = max(surprise, story.surprise, math.inf if story.gap and row is not None else 0)
        return story, surprise

    @property
    def leader(self) -> Story:
        return self.mixtures[0].stories[0]

    @np.errstate(all="ignore")  # a story that overflows has no weight, and is dropped
    def step(self, rows: Array) -> Frame:
        mixture, *rivals = self.mixtures
        predictions = mixture.predict()
        watched = predictions[:1] + [predictions[mixture.stories.index(parent)] for parent in mixture.parents]
        frame, leader = self._received(rows, mixture.stories, watched)
        mixture.correct(predictions, frame, leader)
        if not math.isfinite(mixture.stories[0].log_weight):
            self._restart(frame.number)
        elif rivals:
            self._compare(rivals[0], frame)
        elif (
            len(mixture.stories) == 1
            and leader.surprise < 2
            and frame.number - leader.changed > priors.WAKE * self.design.rate
        ):
            self._learn(leader)
        elif len(mixture.stories) > 1:
            self._challenge(mixture.leader)
        if frame.number % self._sweep == 0:
            self._count_fakes()
            leader.announcements[:] = [a for a in leader.announcements if a.onset > frame.number - self._awaited]
        return frame

    @np.errstate(all="ignore")
    def expect(self, announcements: list[Announcement]) -> bool:
        """If one of them is already past, the frames since are told again. Returns whether they were."""
        leader, reach = self.leader, self.design.frames(priors.ANNOUNCED_WITHIN)
        leader.announcements.extend(announcements)
        first = min(announcement.onset for announcement in announcements) - reach
        if not (leader.changed >= first > leader.frame - self.design.frames(priors.LAGS[-1])):
            return False
        if (then := leader.at(max(first, self._armed))).frame + 1 not in self.frames:
            return False
        self.mixtures = [self._retold(then, leader.frame)]
        return True

    def _retold(self, story: Story, now: int) -> Mixture:
        mixture = Mixture(story, self.frames)
        for number in range(story.frame + 1, now + 1):
            mixture.correct(mixture.predict(), self.frames[number])
        return mixture

    def posterior(self) -> tuple[list[Story], Array]:
        """The stories and their weights."""
        stories = [story for mixture in self.mixtures for story in mixture.stories]
        if len(stories) == 1:
            return stories, _ONE
        weights = np.concatenate([mixture.log_weights() for mixture in self.mixtures])
        weights = np.exp(weights - weights.max())
        return stories, weights / weights.sum()

    def shown(self, stories: list[Story], weights: Array) -> Story:
        """The story whose events are told: the heaviest, or the heaviest with a change if those have prevailed."""
        unchanged = len(stories) > 1 and stories[0].changes == self.mixtures[0].search.banked
        return stories[1] if unchanged and weights[0] < 0.5 and len(self.mixtures) == 1 else stories[0]

    def newborn(self) -> tuple[Array, float]:
        """Each bus's odds of an attack that only the bank has, and their sum."""
        bank = self.mixtures[0].search.bank
        return (
            (bank.odds, bank.total) if len(self.mixtures[0].stories) == 1 and bank.total < 1 else (0 * bank.odds, 0.0)
        )

    def _received(self, rows: Array, stories: list[Story], predictions: list[Prediction]) -> tuple[Frame, Story]:
        """The next frame, with the packet that fits any of the predictions best, and the leader once it has seen it."""
        leader, usual, number = stories[0], self._usual, stories[0].frame + 1
        bar = usual + priors.CLIMB * (1 + math.sqrt(2 * usual * max(usual / len(self.design.noise), 0.3)))
        frame = self.frames[number] = Frame(number, self.gate.doubt, bar, (usual / bar + 1) / 2)
        self.frames.pop(number - self._kept, None)
        steady = leader.design.filter(leader.rung)
        self.gate.choose(frame, rows, [prediction.expected for prediction in predictions], steady)
        if (after := leader.coasted(predictions[0], frame)) is None:
            if frame.values is not None:
                self.gate.drop_spike(frame, frame.values - predictions[0].expected, steady)
            blind = leader.gap >= self.design.frames(priors.OUTAGE)
            after = None if blind else leader.correct(predictions[0], frame, leading=True)
            if after is None or (after.gap and frame.values is not None):
                self.gate.reconsider(frame)
                after = leader.correct(predictions[0], frame, leading=True)
        self.gate.conclude(frame, not after.gap)
        return frame, after

    def _restart(self, frame: int) -> None:
        """Wild readings have driven every story beyond any grid. Start from rest, which the next packets will deny."""
        old, design = self.leader, self.design
        past = (*(entry for entry in old.past if entry.stop is not None), Incident("unexplained", frame))
        story = Story(design, Topology.of(design), old.birth, np.zeros(design.system.size), frame=frame, past=past)
        story.announcements = old.announcements
        story.gap, story.rung, story.rung_since = design.frames(priors.LONG_OUTAGE), len(priors.RUNGS) - 1, frame
        self.mixtures = [Mixture(story, self.frames)]

    def _learn(self, story: Story) -> None:
        """How large the innovations' running mean usually is."""
        memory = 2 / self.design.smoothing
        if not story.gap and story.frame > memory:
            self._samples += 1
            share = max(1 / (priors.DRIFT_MEMORY * self.design.rate), 1 / (self._samples + memory))
            self._usual += share * (story.surprise * self.frames[story.frame].usual - self._usual)

    def _count_fakes(self) -> None:
        now, story = self.leader.frame, self.leader.at(self.leader.frame - self._sweep)
        while story.before and story.frame > max(now - 2 * self._sweep, 0):
            self.gate.count(self.frames[story.frame], not story.gap)
            story = story.before

    def _challenge(self, leader: Story) -> None:
        """Real loads depend on their voltage. If the case's do not, and a change fits badly, try the usual ones."""
        onsets = [onset for _, onset in leader.changes if leader.frame - onset <= self.design.frames(2 * priors.WINDOW)]
        if not onsets or onsets[0] <= self._challenged or leader.frame - onsets[0] < self._sweep / 2:
            return
        then, design = leader.at(onsets[0] - self._sweep), self.mixtures[0].design
        exact = min((t.readout.error_odds[0] for t in leader.tracks if t.readout), default=1) * (leader.rung < 2)
        if (
            exact > priors.CHALLENGE[design.large]
            or then.tracks
            or then.topology.circuit is not design.physics.circuit
            or not design.has_rival
        ):
            return
        story, self._challenged = then.copy(), leader.frame
        story.design, story.topology, story.before = design.rival, Topology.of(design.rival), None
        if story.solution:
            story.relinearise(story.design, story.topology.rest)
        self.mixtures.append(self._retold(story, leader.frame))

    def _compare(self, rival: Mixture, frame: Frame) -> None:
        rival.correct(rival.predict(), frame)
        self.mixtures.sort(key=lambda mixture: -mixture.leader.weight)
        lead, age = self.leader.weight - self.mixtures[1].leader.weight, frame.number - self._challenged
        if age > self.design.frames(priors.SETTLING[1]) or (age > 2 * self._sweep and lead > priors.YOUNG):
            # Without clear evidence the case's own loads stand. Wrong loads pass for a further cause.
            best, other = (sum(bool(track.kind) for track in m.leader.tracks) for m in self.mixtures)
            is_clear = lead > priors.PROPOSE_CHANGE and best <= other
            self.mixtures = [next(m for m in self.mixtures if is_clear or m.design is self.design)]
            if self.mixtures[0].design is not self.design:
                self.notes = [
                    "Loads of constant current for P and impedance for Q fit better than the case's, and are used."
                ]
