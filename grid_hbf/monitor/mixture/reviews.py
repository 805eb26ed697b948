"""The slow time scale: from time to time the monitor asks again how lively the grid is, and where it stands."""

from enum import Enum, auto
from typing import NamedTuple

from .. import priors
from ..hypotheses.hypothesis import Hypothesis
from ..intake.frame import Frame
from ..intake.gate import Gate
from ..numerics import attempt
from ..recovery.inertia import InertiaFit
from ..recovery.liveliness import learnt_liveliness
from ..recovery.liveliness_notes import notes_on_liveliness
from ..recovery.redesign import with_inertia, with_liveliness, with_model
from ..recovery.refit import refitted
from ..recovery.settling import with_causes_checked
from ..recovery.wandering import Wandering
from .mixture import Mixture

_INERTIA_NOTE = "The swings did not fit the machine data, so the monitor has adjusted the inertias in its own model."


class Outcome(Enum):
    """What a review means for the report."""

    NOTHING = auto()
    REFILTERED = auto()  # all frames have been filtered again, and some alarms may be gone
    MOVED = auto()  # the model is at rest at other angles


class Reviewed(NamedTuple):
    """The mixture to go on with."""

    mixture: Mixture
    outcome: Outcome = Outcome.NOTHING


class Reviews:
    """Reviews the mixture that has grown from the hypothesis `first`. `notes` tell the user what it has learnt.

    During its *probation*, the first minutes, the monitor knows only the drift that it was told. If the grid proves
    livelier, it goes through all frames again with that. Later the drift only creeps, and no alarm is taken back.
    """

    def __init__(self, first: Hypothesis, frames: dict[int, Frame], gate: Gate) -> None:
        design = first.design
        self._notes: dict[str, list[str]] = {}  # by their subject
        self._frames = frames
        self._gate = gate
        self._least_ambient = design.liveliness.ambient
        self._stated_information = design.load_steps.information[-1]
        self._wandering = Wandering(design.rate)
        self._inertia_fit = None if design.size_class.is_made_ahead else InertiaFit(design.machines)
        self._first: Hypothesis | None = first  # until the probation is over
        self._next_review = design.frames(priors.EARLY_REVIEWS)
        self._next_refit = design.frames(priors.REFITS)

    @property
    def notes(self) -> list[str]:
        return [note for notes in self._notes.values() for note in notes]

    def observe(self, leader: Hypothesis) -> None:
        """Take note of the leader. This is for every frame."""
        if self._inertia_fit and leader.episode:
            self._inertia_fit.observe(leader)

    def review(self, mixture: Mixture) -> Reviewed:
        """Take note of a mixture at a routine interval, and review it if that is due and nothing has just happened."""
        leader = mixture.leader
        design = leader.design
        self._wandering.observe(leader)
        is_changing = leader.frame - leader.last_onset < 2 * design.window_frames or bool(mixture.parents)
        corrected = None if mixture.parents else attempt(self._with_learnt_inertia, leader)
        if corrected:
            return Reviewed(Mixture(corrected, self._frames))
        if leader.frame < self._next_review or is_changing or leader.gap:
            return Reviewed(mixture)
        first = self._first if design.horizon(leader.frame) == 0 else None
        if leader.frame >= design.frames(priors.PROBATION):
            self._first = None
        interval = design.frames(priors.EARLY_REVIEWS if self._first else priors.REVIEWS)
        self._next_review = (leader.frame // interval + 1) * interval

        livelier = attempt(self._with_learnt_liveliness, leader, first is not None)
        if livelier and first:
            return self._refiltered(first, livelier)
        if livelier:
            return Reviewed(Mixture(livelier, self._frames))
        if leader.episode is None and len(mixture.hypotheses) == 1:
            return self._review_quiet(mixture)
        return Reviewed(mixture)

    def _with_learnt_inertia(self, leader: Hypothesis) -> Hypothesis | None:
        factors = self._inertia_fit.factors(leader) if self._inertia_fit else None
        after = None if factors is None else with_inertia(leader, factors)
        if after:
            self._notes["inertia"] = [_INERTIA_NOTE]
        return after

    def _with_learnt_liveliness(self, leader: Hypothesis, may_leap: bool) -> Hypothesis | None:
        design = leader.design
        moves = self._wandering.moves(with_gradual_causes=leader.frame > design.frames(priors.DOUBTING_ALARMS))
        liveliness = learnt_liveliness(design, moves, self._least_ambient, may_leap)
        after = liveliness and with_liveliness(leader, liveliness)
        if not after:
            return None
        self._notes["liveliness"] = notes_on_liveliness(
            after.design.intact, self._least_ambient, self._stated_information
        )
        return after

    def _refiltered(self, first: Hypothesis, now: Hypothesis) -> Reviewed:
        self._wandering.interrupt()
        mixture = Mixture.refiltered(with_model(first, now.design.intact), self._frames, now.frame)
        return Reviewed(mixture, Outcome.REFILTERED)

    def _review_quiet(self, mixture: Mixture) -> Reviewed:
        leader = mixture.leader
        if leader.frame >= self._next_refit:
            self._next_refit = leader.frame + leader.design.frames(priors.REFITS)
            moved = attempt(refitted, leader, self._gate)
            if moved:
                self._wandering.interrupt()
                return Reviewed(Mixture(moved, self._frames), Outcome.MOVED)
        fresh = attempt(with_causes_checked, leader)
        return Reviewed(Mixture(fresh, self._frames) if fresh else mixture)
