"""Association: choosing a frame's packet, and correcting the leading hypothesis with it."""

from ..._types import Array
from .. import priors
from ..baseline import Baseline
from ..design import Design
from ..hypotheses.correction import correct, correct_quietly
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.prediction import Prediction
from ..intake.frame import Frame
from ..intake.gate import Gate
from ..intake.innovation_bound import InnovationBound


class Association:
    """Turns each frame's packets into a `Frame`. The recent ones are kept in `frames`, by number."""

    def __init__(self, design: Design, baseline: Baseline) -> None:
        self.gate = Gate(baseline, design.physics.sensors, design.rate)
        self.frames: dict[int, Frame] = {}
        self._design = design
        self._bound = InnovationBound(design)
        self._oldest = 0  # of the frames that are kept
        self._skipped = 0  # since the last frame

    def associate(self, rows: Array, leader: Hypothesis, predictions: list[Prediction]) -> tuple[Frame, Hypothesis]:
        """Return the next frame, and the leader once it has seen that.

        The packet is the one that fits any of the `predictions` best. The first of those is the leader's.
        """
        frame = self._bound.new_frame(leader.frame + 1, self.gate.variance_factor)
        frame.skipped = self._skipped
        self._skipped = 0
        self.frames[frame.number] = frame
        if frame.number % self._design.routine_frames == 0:
            self._forget_before(self._design.horizon(frame.number))
        expected = [prediction.expected for prediction in predictions]
        self.gate.choose(frame, rows, expected, leader.design.filter(leader.level))
        after = correct_quietly(leader, predictions[0], frame) or self._correct_with_care(leader, predictions[0], frame)
        self.gate.conclude(frame, is_believed=not after.gap)
        return frame, after

    def skip(self, frames: int) -> None:
        """Count so many more frames of an outage before the next one."""
        self._skipped += frames

    def learn_bound(self, quiet: Hypothesis) -> None:
        """Learn how large innovations usually are, from a hypothesis in which nothing is going on."""
        if not (quiet.gap or quiet.level):
            self._bound.learn(self.frames[quiet.frame], quiet.misfit)

    def learn_fake_rate(self, leader: Hypothesis) -> None:
        """Count the fakes of the routine interval before the last, on which the leader's verdict has settled."""
        interval = self._design.routine_frames
        oldest = max(leader.frame - 2 * interval, 0)
        then = leader.at(leader.frame - interval)
        while then.previous and then.frame > oldest:
            self.gate.learn_fake_rate(self.frames[then.frame], is_believed=not then.gap)
            then = then.previous

    def _forget_before(self, number: int) -> None:
        while self._oldest < number:
            self.frames.pop(self._oldest, None)
            self._oldest += 1

    def _correct_with_care(self, leader: Hypothesis, prediction: Prediction, frame: Frame) -> Hypothesis:
        """Drop a spike first. If the leader refuses the packet or cannot judge it, let the gate reconsider."""
        if frame.values is not None:
            self.gate.spikes.drop(frame, frame.values - prediction.expected, leader.design.filter(leader.level))
        can_judge = leader.gap < self._design.frames(priors.OUTAGE)
        if can_judge:
            after = correct(leader, prediction, frame, is_leader=True)
            is_refused = after.gap and frame.values is not None
            if not is_refused:
                return after
        self.gate.reconsider(frame)
        return correct(leader, prediction, frame, is_leader=True)
