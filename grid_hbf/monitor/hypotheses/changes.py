"""The ways in which a hypothesis can change from one frame to the next, each with its prior probability."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._types import Array
from .. import priors, wording
from ..causes import CAUSES
from ..causes.basis import Basis
from ..causes.cause import CausePrior, Leftover
from ..causes.faults import FAULT
from ..intake.announcements import Announcement
from ..numerics import attempt
from .dip import Places
from .history import Incident, remarked
from .hypothesis import Hypothesis
from .noise_level import NoiseLevel
from .short_circuit import ShortCircuit
from .topology import Switching, Topology
from .tracks import Demand, Reading, Track
from .unclaimed import Backlog
from .waveform import AMPLITUDE, CENTRE, FIRST_VALUES, FREE, OMEGA2, OVER, SCALES, SLOPE


class Change:
    """Something that happens between two frames."""

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        """Change the hypothesis in place, just before `frame`. Returns the log of the change's prior probability."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        """The same for changes that tell the same, whatever their onsets."""
        return repr(self)


@dataclass(frozen=True, repr=False)
class Birth(Change):
    """A new cause begins, with a waveform of this shape. What it is, and where, is left to the read-out."""

    shape: str
    basis: Basis
    demand: Array | None = None  # a first guess of its MW + j Mvar, for the network to be solved with
    omega2_mean: float = 0.0  # the prior from which a swing's ω² is estimated
    omega2_sigma: float = 0.0
    is_sudden: bool = False

    @property
    def label(self) -> str:
        return self.shape

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        causes = tuple(cause for cause in CAUSES if self.shape in cause.shapes)
        log_birth = math.log(hypothesis.birth * priors.SHAPES[self.shape])
        track = Track(
            start=frame,
            shape=self.shape,
            prior=CausePrior(causes, log_birth, SCALES[self.shape]),
            may_be_aftermath=self._may_be_aftermath(hypothesis, frame),
            is_sudden=self.is_sudden,
            undoing_by=Backlog(hypothesis).undoing if self.shape == "step" else None,
            basis=self.basis,
            reading=Reading(frame),
            demand=None if self.demand is None else Demand(self.demand, self.basis.effects.of_demand(self.demand)),
        )
        _add_unconfirmed(hypothesis, track, self.omega2_mean, self.omega2_sigma)
        # The read-out has the prior of the birth itself. What is left is the cost of having chosen ω² from the data.
        return math.log(self.omega2_sigma / priors.OMEGA2_SIGMA) if self.omega2_sigma else 0.0

    def _may_be_aftermath(self, hypothesis: Hypothesis, frame: int) -> bool:
        """Model error can look like a step only just after a change, but like a smooth cause for long."""
        design = hypothesis.design
        since_change = frame - hypothesis.last_onset
        if self.shape == "step":
            is_moving = any(track.shape == FREE for track in hypothesis.tracks)
            return since_change < design.window_frames or is_moving
        return frame - hypothesis.episode.start > 0 if hypothesis.episode else False


@dataclass(frozen=True)
class Ending(Change):
    """The causes that began at these frames end together."""

    starts: tuple[int, ...]

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        for index, track in enumerate(hypothesis.tracks):
            if track.is_cause and track.start in self.starts:
                ended = track.ended(track.stop or frame)._replace(shape=OVER)
                _edit(hypothesis, index, ended, known={AMPLITUDE: 0.0, SLOPE: 0.0, OMEGA2: 0.0, CENTRE: 0.0})
        return math.log(priors.CHANGE_RATE / hypothesis.design.rate)


@dataclass(frozen=True)
class Jump(Change):
    """A cause's amplitude jumps, or it returns after an ending, perhaps with the same size as before."""

    start: int
    has_same_size: bool = False

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        index = _index_of_cause(hypothesis, self.start)
        if index is None:
            return -math.inf
        track = hypothesis.tracks[index]
        if track.is_over:
            track = track._replace(shape="step")
        track = track._replace(faint_since=None) if track.stop is None else track.resumed(frame)
        if self.has_same_size:
            size = track.amplitude.size
            _edit(hypothesis, index, track, known={AMPLITUDE: size}, sigmas={AMPLITUDE: priors.SAME_SIZE * size})
            return math.log(priors.CHANGE_RATE / hypothesis.design.rate)
        _edit(hypothesis, index, track._replace(has_jumped=True), sigmas={AMPLITUDE: track.amplitude.peak})
        return math.log(_chance_of_resizing(hypothesis, track))


@dataclass(frozen=True)
class Reshape(Change):
    """A cause's waveform goes on in this shape, without a jump. To go on as a step is to stand still."""

    start: int
    shape: str
    omega2_mean: float = field(default=priors.OMEGA2_MEAN, repr=False)  # the prior for a wave that is new
    omega2_sigma: float = field(default=priors.OMEGA2_SIGMA, repr=False)
    keeps_level: bool = False  # that wave swings about where the cause stood, and not about zero

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        index = _index_of_cause(hypothesis, self.start)
        if index is None:
            return -math.inf
        track = hypothesis.tracks[index]
        known, sigmas = self._new_prior(track)
        _edit(hypothesis, index, track._replace(shape=self.shape), known, sigmas)
        if self.keeps_level and track.shape == "step":
            _, rows = hypothesis.tracks_with_rows()[index]
            centre = slice(rows.start + CENTRE, rows.start + CENTRE + 1)
            hypothesis.gaussian = hypothesis.gaussian.with_multiple_added(centre, np.ones(1), rows.start + AMPLITUDE)
        return math.log(self._chance(hypothesis, track))

    def _chance(self, hypothesis: Hypothesis, track: Track) -> float:
        """A ramp halts, or an oscillation loses its regularity, as often as a cause ends. The rest is rarer."""
        chance = priors.CHANGE_RATE / hypothesis.design.rate
        if self.shape == "step" or (self.shape == "wave" and track.shape in ("swing", FREE)):
            return chance
        return _chance_of_resizing(hypothesis, track) if self.keeps_level else chance * priors.RESHAPING

    def _new_prior(self, track: Track) -> tuple[dict[int, float], dict[int, float]]:
        """Return the parameters that get new values, and those that get a further σ."""
        peak = track.amplitude.peak
        swing_slope = peak * SCALES["swing"]
        if self.shape == "step":
            return {OMEGA2: 0.0, SLOPE: 0.0, CENTRE: 0.0}, {}
        if self.shape == "ramp":
            return {OMEGA2: 0.0, CENTRE: 0.0}, {SLOPE: peak}
        if track.shape != FREE and track.amplitude.omega2:  # it goes on swinging, less regularly
            return {}, {SLOPE: priors.LEAST_CHANGE * swing_slope}
        sigmas = {SLOPE: swing_slope, OMEGA2: self.omega2_sigma}
        if track.shape == FREE:
            sigmas[CENTRE] = priors.LEAST_CHANGE * peak
        return {OMEGA2: self.omega2_mean}, sigmas


@dataclass(frozen=True)
class Release(Change):
    """A cause's amplitude goes on freely, or returns to do so."""

    start: int

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        index = _index_of_cause(hypothesis, self.start)
        if index is None:
            return -math.inf
        hypothesis.release(index)
        return math.log(_chance_of_resizing(hypothesis, hypothesis.tracks[index]))


@dataclass(frozen=True)
class Fulfilment(Change):
    """An announced change happens, with a size that is only roughly known. An attack may hide behind it."""

    announcement: Announcement
    hides_attack: bool = False

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        if self.announcement in hypothesis.history.fulfilled:
            return -math.inf
        effects = hypothesis.design.effects
        demand = self.announcement.demand(effects)
        effect = effects.of_demand(demand).astype(float)
        track = Track(frame, "step", CausePrior((Leftover(0),)), effect=effect, demand=Demand(demand, effect))
        hypothesis.add_track(track, np.r_[FIRST_VALUES["step"], 0, 0], np.array([priors.ANNOUNCED_ERROR, 0, 0, 0]))
        known = hypothesis.expectations.announcements
        hypothesis.history = hypothesis.history.with_fulfilled(self.announcement, known)
        log_odds = float(self.announcement.log_odds(frame, hypothesis.design.rate))
        return log_odds + math.log(priors.HIDING) if self.hides_attack else log_odds


@dataclass(frozen=True)
class Trip(Change):
    """A branch opens or closes again, or a machine drops out. `chance` is the prior probability of an opening."""

    switching: Switching
    topology: Topology
    chance: float

    @property
    def label(self) -> str:
        return repr(self.switching)

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        if not hypothesis.network.is_solved:
            return -math.inf
        branch, machine = self.switching
        is_reclosing = branch in hypothesis.topology.circuit.open_branches
        hypothesis.network = hypothesis.network.switched(self.topology)
        size_class = hypothesis.design.size_class
        is_machine = branch is None
        if size_class.relinearises_tried_machine if is_machine else size_class.relinearises_tried_line:
            attempt(self._relinearise, hypothesis)

        if is_reclosing:
            hypothesis.history = hypothesis.history.with_reclosing(branch, frame)
            return math.log(priors.CHANGE_RATE / hypothesis.design.rate)
        kind = "generator-trip" if is_machine else "line-trip"
        hypothesis.history = hypothesis.history.with_past(Incident(kind, frame, branch=branch, machine=machine))
        return math.log(self.chance)

    def _relinearise(self, hypothesis: Hypothesis) -> None:
        guess = hypothesis.network.solution
        assert guess
        demand = hypothesis.demand().by_node
        solution = self.topology.solve(hypothesis.gaussian.mean, demand, guess, guess.solver)
        hypothesis.relinearise(self.topology.linearised(solution, demand), solution)


@dataclass(frozen=True, repr=False)
class Fault(Change):
    """A short circuit begins at one of these places. It finds its own depth and its clearing, frame by frame."""

    places: Places
    by_speeds: bool  # it is seen in the machines' speeds, since no phasor is near

    @property
    def label(self) -> str:
        return FAULT

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        if not hypothesis.network.is_solved or hypothesis.short_circuit:
            return -math.inf
        hypothesis.short_circuit = ShortCircuit(frame, self.places, self.by_speeds)
        return math.log(hypothesis.birth * priors.RATES["fault"])


@dataclass(frozen=True, repr=False)
class EffectError(Change):
    """Goes with every abrupt change but a birth, since the effect of that is not quite the model's."""

    basis: Basis
    uncertainty: Array  # columns of covariance beyond the model's usual errors

    @property
    def label(self) -> str:
        return ""

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        basis = replace(self.basis, unit_effects=self.basis.projection @ self.uncertainty)
        prior = CausePrior((Leftover(self.uncertainty.shape[1]),))
        _add_unconfirmed(hypothesis, Track(frame, "step", prior, basis=basis, reading=Reading(frame)))
        return 0.0


@dataclass(frozen=True, repr=False)
class Calming(Change):
    """Follows the birth of a swing that has been going on, and has passed for model error.

    The swing may be at any phase, and z has been following it. `effect` is that of its crest.
    """

    effect: Array
    crest: float  # in the units of its amplitude

    @property
    def label(self) -> str:
        return "calm"

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        design = hypothesis.design
        states = design.states
        newest = len(hypothesis.tracks) - 1
        track = hypothesis.tracks[newest]._replace(may_be_aftermath=False, remark=wording.ON_FOR_A_WHILE)
        _edit(hypothesis, newest, track, sigmas={AMPLITUDE: self.crest / 2})
        hypothesis.widen(np.r_[np.zeros(states.slow.start), self.effect[states.slow_rows]][:, None])
        hypothesis.widen(states.spread_of_outage(priors.LEARNING_SECONDS, design.drift))
        hypothesis.noise = NoiseLevel(priors.POOR_LEVEL - 1, since=frame)
        return 0.0


@dataclass(frozen=True, repr=False)
class Headway(Change):
    """Goes with a change during an outage. The machines have gone an unknown part of the way to their new state."""

    effect: Array

    @property
    def label(self) -> str:
        return "unseen"

    def apply(self, hypothesis: Hypothesis, frame: int) -> float:
        design = hypothesis.design
        settled = design.steady_state.state @ self.effect[: design.inputs]
        is_angle = np.arange(len(settled)) < design.machines
        hypothesis.widen(np.c_[settled * is_angle, settled * ~is_angle])
        remarks = (wording.BEGAN_IN_OUTAGE, wording.ENDED_IN_OUTAGE)
        hypothesis.tracks = tuple(remarked(track, frame, *remarks) for track in hypothesis.tracks)
        hypothesis.history = hypothesis.history.with_remark(frame, *remarks)
        return 0.0


def _add_unconfirmed(hypothesis: Hypothesis, track: Track, omega2_mean: float = 0.0, omega2_sigma: float = 0.0) -> None:
    """Add a track whose first amplitude is known, and whose coefficients c are N(0, I)."""
    assert track.basis
    values = np.r_[FIRST_VALUES[track.shape], omega2_mean, 0, np.zeros(track.basis.width)]
    sigmas = np.r_[0, 0, omega2_sigma, 0, np.ones(track.basis.width)]
    hypothesis.add_track(track, values, sigmas)


def _chance_of_resizing(hypothesis: Hypothesis, track: Track) -> float:
    """Return the chance in one frame that a cause takes a new size."""
    if track.has_jumped:
        return priors.JUMPING_AGAIN / hypothesis.design.rate
    return priors.CHANGE_RATE / hypothesis.design.rate * priors.RESIZING


def _index_of_cause(hypothesis: Hypothesis, start: int) -> int | None:
    """Return the position among its tracks of the cause that began at this frame."""
    for index, track in enumerate(hypothesis.tracks):
        if track.start == start and track.is_cause:
            return index
    return None


def _edit(
    hypothesis: Hypothesis,
    index: int,
    track: Track,
    known: dict[int, float] | None = None,
    sigmas: dict[int, float] | None = None,
) -> None:
    """Replace a track, set its `known` parameters, and add `sigmas` to some."""
    _, rows = hypothesis.tracks_with_rows()[index]
    hypothesis.replace_track(index, track)
    gaussian = hypothesis.gaussian
    if known:
        gaussian = gaussian.with_known(rows.start + np.array(list(known)), list(known.values()))
    if sigmas:
        uncertain_rows = rows.start + np.array(list(sigmas))
        gaussian = gaussian.widened_by(uncertain_rows, list(sigmas.values()), hypothesis.design.system.dtype)
    hypothesis.gaussian = gaussian
