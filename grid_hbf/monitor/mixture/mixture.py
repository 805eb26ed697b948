"""The Bernoulli recursion, as a mixture over hypotheses."""

from ..hypotheses.correction import correct, correct_quietly
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.maintenance import maintain
from ..hypotheses.prediction import Prediction, predict
from ..intake.frame import Frame
from ..recovery.settling import has_calmed, settled
from ..search import Search
from .branching import Branching
from .pruning import prune, thin_out_past
from .refiltering import Refilter


class Mixture:
    """The hypotheses under one model of the grid, the heaviest first.

    `parents` are those without the leader's recent changes. They stay alive, so that other changes can be tried in
    place of those.
    """

    def __init__(self, first: Hypothesis, frames: dict[int, Frame]) -> None:
        self.design = first.design
        self.hypotheses = [first]
        self.parents: list[Hypothesis] = []
        self._frames = frames
        self.search = Search(first, frames)
        self._refilter = Refilter(frames, first.design.rate)
        self._branching = Branching(first.design, self.search, self._refilter)

    @classmethod
    def refiltered(cls, then: Hypothesis, frames: dict[int, Frame], now: int) -> "Mixture":
        """Return the mixture that grows from a past hypothesis through the kept frames, up to the frame `now`."""
        mixture = cls(then, frames)
        for number in range(then.frame + 1, now + 1):
            predictions = mixture.predict()
            mixture.update(predictions, frames[number], correct_quietly(mixture.leader, predictions[0], frames[number]))
            if number % mixture.design.routine_frames == 0:
                mixture = mixture.recovered()
        return mixture

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    def predict(self) -> list[Prediction]:
        return [predict(hypothesis) for hypothesis in self.hypotheses]

    def guiding(self, predictions: list[Prediction]) -> list[Prediction]:
        """Return the predictions by which the packet is chosen: the leader's, then its parents'."""
        return predictions[:1] + [predictions[self.hypotheses.index(parent)] for parent in self.parents]

    def update(self, predictions: list[Prediction], frame: Frame, leader: Hypothesis | None = None) -> None:
        """Take one frame. `leader` is the first hypothesis, if that has been corrected already."""
        is_routine_due = frame.number % self.design.routine_frames == 0
        if leader and len(self.hypotheses) == 1 and not leader.episode and not is_routine_due:
            self.hypotheses[0] = leader  # the quiet fast path, on which there is nothing to maintain
            self.search.feed_bank(leader)
            if not (self.search.has_reason(leader) or self._branching.is_busy):
                return
        else:
            self._correct(predictions, frame, leader)
            self._maintain_tracks()
            self._feed_bank()
        self._branch()
        self._prune()
        if is_routine_due:
            self._relinearise()
            self._forget()

    def recovered(self) -> "Mixture":
        """Return a clean start if its episode is over, and else the mixture itself."""
        if len(self.hypotheses) == 1 and has_calmed(self.leader):
            return Mixture(settled(self.leader), self._frames)
        return self

    def is_banked(self, hypothesis: Hypothesis) -> bool:
        """Tell whether this is the hypothesis that the bank weighs new attacks against."""
        return hypothesis.history.changes == self.search.banked_changes

    def _correct(self, predictions: list[Prediction], frame: Frame, leader: Hypothesis | None) -> None:
        corrected = [leader or correct(self.leader, predictions[0], frame, is_leader=True)]
        for hypothesis, prediction in zip(self.hypotheses[1:], predictions[1:], strict=True):
            corrected.append(correct(hypothesis, prediction, frame))
        self.hypotheses = corrected
        self.parents = [hypothesis for hypothesis in corrected if hypothesis.previous in self.parents]

    def _maintain_tracks(self) -> None:
        for hypothesis in self.hypotheses:
            maintain(hypothesis, is_catching_up=False)

    def _feed_bank(self) -> None:
        """The bank follows the hypothesis that has been left alone longest."""
        self.search.feed_bank(min(self.parents, key=lambda parent: parent.last_onset, default=self.leader))

    def _branch(self) -> None:
        self._refilter.advance_to(self.leader.frame)
        self._branching.branch(self.hypotheses, self.parents)

    def _prune(self) -> None:
        if len(self.hypotheses) > 1:
            self.hypotheses, self.parents = prune(self.hypotheses, self._refilter)

    def _relinearise(self) -> None:
        """Once a trip has prevailed, its hypotheses go on with a linear model of the new network."""
        leader = self.leader
        solution = leader.network.solution
        if solution is None or not _needs_new_model(leader):
            return
        design = leader.topology.linearised(solution, leader.demand().by_node)
        for hypothesis in self.hypotheses:
            if hypothesis.topology is leader.topology:
                hypothesis.relinearise(design)

    def _forget(self) -> None:
        if len(self.hypotheses) == 1 and not self.leader.episode:
            self.leader.topology.forget_others()
        for hypothesis in self.hypotheses:
            thin_out_past(hypothesis)


def _needs_new_model(leader: Hypothesis) -> bool:
    """Tell whether its linear model is that of another topology, and no line has been switched just now."""
    design = leader.design
    if leader.topology.design is design:
        return False
    has_same_machines = (leader.topology.circuit.running == design.physics.circuit.running).all()
    if has_same_machines and not design.size_class.relinearises_accepted_line:
        return False
    switched_at = [max(cause.start, cause.stop or 0) for cause in leader.history.past if cause.kind == "line-trip"]
    return all(leader.frame - frame >= design.window_frames for frame in switched_at)
