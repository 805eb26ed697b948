"""An alternative model of the loads.

Real loads depend on their voltage. If the case's do not, and a first change fits badly, a second mixture goes
through that change with the usual voltage-dependent loads, and the likelier of the two stays.
"""

from .. import priors
from ..design import Design
from ..hypotheses.hypothesis import Hypothesis
from ..intake.frame import Frame
from ..recovery.redesign import with_model
from .mixture import Mixture

_NOTE = "Loads of constant current for P and impedance for Q fit better than the case's, and are used."


class LoadModels:
    """Starts and decides the contest with the case's own loads. `notes` say so if the other loads have won."""

    def __init__(self, frames: dict[int, Frame]) -> None:
        self.notes: list[str] = []
        self._defender: Design | None = None  # the design with the case's own loads, during a contest
        self._frames = frames
        self._last_started = -1  # the frame of the last contest

    def alternative(self, mixture: Mixture) -> Mixture | None:
        """Return a mixture with the usual loads, if this one's latest change calls for that."""
        leader = mixture.leader
        design = mixture.design
        onset = self._untried_onset(leader)
        if onset is None or _chance_of_exact_model(leader) > design.size_class.other_loads_below:
            return None
        then = leader.at(onset - design.routine_frames)
        is_first_change = not then.tracks and then.topology.design is design is design.intact
        if not (is_first_change and design.may_have_other_loads):
            return None
        self._defender = design
        self._last_started = leader.frame
        return Mixture.refiltered(with_model(then, design.with_usual_loads), self._frames, leader.frame)

    def compare(self, mixtures: list[Mixture]) -> list[Mixture]:
        """Return the two mixtures with the likelier first, or only the winner once the contest is decided."""
        best, other = sorted(mixtures, key=lambda mixture: -mixture.leader.weight)
        lead = best.leader.weight - other.leader.weight
        age = best.leader.frame - self._last_started
        is_time_up = age > best.design.frames(priors.LOAD_CONTEST)
        is_overwhelming = age > 2 * best.design.routine_frames and lead > priors.YOUNG_MARGIN
        if not (is_time_up or is_overwhelming):
            return [best, other]
        # Without clear evidence the case's own loads stand. Wrong loads can pass for a further cause.
        is_clear = lead > priors.PROPOSE_CHANGE and _events_of(best) <= _events_of(other)
        winner = best if is_clear or best.design is self._defender else other
        if winner.design is not self._defender:
            self.notes = [_NOTE]
        return [winner]

    def _untried_onset(self, leader: Hypothesis) -> int | None:
        """Return the first of its recent onsets, once that has a few frames of data, unless it has had its contest."""
        reach = leader.design.frames(2 * priors.WINDOW)
        recent = [change.onset for change in leader.history.changes if leader.frame - change.onset <= reach]
        if not recent:
            return None
        has_data = leader.frame - recent[0] >= leader.design.routine_frames / 2
        return recent[0] if has_data and recent[0] > self._last_started else None


def _chance_of_exact_model(leader: Hypothesis) -> float:
    if leader.level >= priors.POOR_LEVEL:
        return 0.0
    return min((track.readout.grade_odds[0] for track in leader.tracks if track.readout), default=1)


def _events_of(mixture: Mixture) -> int:
    return sum(bool(track.kind) for track in mixture.leader.tracks)
