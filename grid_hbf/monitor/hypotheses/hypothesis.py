"""A hypothesis is one component of the mixture: a Kalman filter, a log weight, and the causes that it believes in."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..baseline.from_case import FromCase
from ..causes.readout import UNEXPLAINED
from ..design import Design
from ..intake.announcements import Announcement
from .gaussian import Gaussian
from .history import History
from .innovation import Innovation, Reception
from .model_error import ModelError
from .network import NetworkState, TotalDemand, total_demand
from .noise_level import NoiseLevel
from .short_circuit import ShortCircuit
from .topology import Solution, Topology
from .tracks import Demand, Track, with_rows
from .waveform import AMPLITUDE, CENTRE, FREE, OMEGA2, SLOPE


@dataclass(eq=False)
class Expectations:
    """What all hypotheses expect alike."""

    birth: float  # p_b, the chance in each frame that an attack begins
    announcements: list[Announcement] = field(default_factory=list)  # for as long as their frames are kept


class Episode(NamedTuple):
    """The time from a first change until the grid has settled again."""

    start: int  # the frame
    unclaimed: Array  # the hypothesis's, just before that
    remainder: Array | float = 0.0  # its network's then, in the rows of z
    is_anchored: bool = True  # the grid stood still before it, so that there is a steady state to compare with


@dataclass(eq=False)
class Hypothesis:
    """A hypothesis at one frame. It is a few immutable values, each defined and changed in a module of its own.

    Each frame gives a new one that points to the `previous`, so that a change can be tried at any recent onset. The
    methods that change it in place are for a fresh copy, which nothing else points to yet.
    """

    design: Design  # its linear model
    expectations: Expectations
    gaussian: Gaussian
    network: NetworkState
    frame: int = -1
    log_weight: float = 0.0  # with a broad prior for each unconfirmed track; see `weight`
    tracks: tuple[Track, ...] = ()
    short_circuit: ShortCircuit | None = None  # a deep one that is going on
    noise: NoiseLevel = field(default_factory=NoiseLevel)
    model_error: ModelError = field(default_factory=ModelError)
    innovation: Innovation = field(default_factory=Innovation)
    reception: Reception = field(default_factory=Reception)
    history: History = field(default_factory=History)
    episode: Episode | None = None  # between episodes z holds the tracks' effects and the network's remainder
    lull: Episode | None = None  # the time since the last one, which is audited as an episode is
    claimed: Array | float = 0.0  # the part of z that has a known cause
    rotor_biases: Array | None = None  # what z would hold for the rotor channels, if it had rows for them
    from_case: FromCase | None = None  # by which an attack that was on from the start is known when it ends
    previous: "Hypothesis | None" = None
    unchanged: "Hypothesis | None" = None  # between a change and its first frame: the hypothesis without it

    @classmethod
    def at_state(cls, design: Design, expectations: Expectations, state: Array) -> "Hypothesis":
        """Return the hypothesis that nothing has happened to a grid in this state."""
        return cls(design, expectations, Gaussian(state), NetworkState(Topology.of(design)))

    def copy(self) -> "Hypothesis":
        twin = object.__new__(Hypothesis)  # several times quicker than `copy.copy`, and done in every frame
        twin.__dict__ = self.__dict__.copy()
        return twin

    def at(self, frame: int) -> "Hypothesis":
        """Return it as it was at that frame, or at the last one before it that is still kept."""
        hypothesis = self
        while hypothesis.frame > frame and hypothesis.previous:
            hypothesis = hypothesis.previous
        return hypothesis

    # Its probability

    @property
    def weight(self) -> float:
        """The log weight, with the causes' own priors in place of the broad one of each unconfirmed track."""
        corrections = [track.readout.log_weight for track in self.tracks if track.basis and track.readout]
        return self.log_weight + sum(corrections)

    @property
    def is_alive(self) -> bool:
        return math.isfinite(self.log_weight)

    @property
    def log_stay(self) -> float:
        """The log chance that nothing changes in a frame: the paper's 1 − p_b, or its p_s for each cause."""
        if self.tracks:
            going_on = sum(track.is_cause and not track.is_over for track in self.tracks)
            if going_on:
                return going_on * math.log1p(-priors.CHANGE_RATE / self.design.rate)
        return math.log1p(-self.expectations.birth)

    @property
    def birth(self) -> float:
        """The chance that a cause begins in the next frame. It is higher after another, if the model can tell."""
        if self.has_changed_lately and self.model_error.is_validated:
            return max(self.expectations.birth, priors.FOLLOWING_RATE / self.design.rate)
        return self.expectations.birth

    # What others ask of it

    @property
    def gap(self) -> int:
        """The frames since it believed a packet."""
        return self.reception.gap

    @property
    def level(self) -> int:
        """Its process-noise level."""
        return self.noise.level

    @property
    def misfit(self) -> float:
        """How far its innovations are from white. Above one, it does not fit."""
        return self.innovation.misfit

    @property
    def last_onset(self) -> int:
        """The frame of its last change."""
        return self.history.last_onset

    @property
    def topology(self) -> Topology:
        return self.network.topology

    @property
    def unclaimed(self) -> Array:
        """The part of z that no cause accounts for: drift, model error, and whatever has been missed."""
        return self.gaussian.mean[self.design.states.slow] - self.claimed

    @property
    def unclaimed_move(self) -> Array:
        """How far that has moved in this episode."""
        assert self.episode
        return self.unclaimed - self.episode.unclaimed

    @property
    def awaits_announced_change(self) -> bool:
        """Whether one may happen about now, or may have happened in the frames that are still searched."""
        announcements = self.expectations.announcements
        if not announcements:
            return False
        earliest = self.frame - self.design.frames(priors.ANNOUNCED_WITHIN + 2 * priors.WINDOW)
        latest = self.frame + self.design.frames(priors.ANNOUNCED_WITHIN + priors.WINDOW)
        return any(earliest < announcement.onset < latest for announcement in announcements)

    @property
    def has_changed_lately(self) -> bool:
        return self.frame - self.last_onset < priors.TRANSIENT * self.design.rate

    @property
    def unconfirmed_causes(self) -> list[Track]:
        return [track for track in self.tracks if track.basis and track.is_cause]

    @property
    def is_convincing(self) -> bool:
        """Whether it fits the packets, and a good model explains each of its new causes."""
        too_poor = max(priors.POOR_GRADE, self.design.least_grade + 1)  # as a grade, and as a process-noise level
        for track in self.unconfirmed_causes:
            readout = track.readout
            if not readout or readout.kind == UNEXPLAINED or readout.least_grade >= too_poor:
                return False
        return self.is_alive and self.misfit < 1 and not self.gap and self.level < too_poor

    def tracks_with_rows(self) -> list[tuple[Track, slice]]:
        """Pair each track with its rows in the Gaussian."""
        return with_rows(self.tracks, self.design.system.size)

    def effect_of(self, index: int) -> Array:
        """Return what one of its tracks does now."""
        track, rows = self.tracks_with_rows()[index]
        parameters = self.gaussian.mean[rows]
        return parameters[AMPLITUDE] * track.direction(parameters)

    def channels_at(self, mean: Array) -> Array:
        """Return what the channels show of a mean's states and of z."""
        system = self.design.system
        channels = system.measure(mean[: system.size])
        return channels if self.rotor_biases is None else channels + self.rotor_biases

    def demand(self) -> TotalDemand:
        """Return the sum of its known attacks."""
        return total_demand(self.tracks_with_rows(), self.gaussian.mean)

    def level_of_doubt(self, error_bound: float) -> int:
        """Return the process-noise level at which a new cause must still stand out."""
        if any(track.basis and not track.began_as_step for track in self.tracks):
            error_bound = max(error_bound, priors.EFFECT_ERRORS[-1])  # a young waveform is not yet known well
        return self.model_error.level_of_doubt(self.design, self.frame, error_bound)

    # Changes in place, which concern several of its values

    def widen(self, columns: Array) -> None:
        """Add these columns of covariance."""
        self.gaussian = self.gaussian.widened(columns, self.design.system.dtype)

    def absorb(self, effect: Array) -> None:
        """Let z hold an effect whose cause is known."""
        states = self.design.states
        self.gaussian = self.gaussian.shifted(states.slow, effect[states.slow_rows])
        self.claimed = self.claimed + effect[states.slow_rows]
        biases = effect[self.design.inputs :] * ~self.design.physics.sensors.on_bus
        if biases.any():
            self.rotor_biases = biases if self.rotor_biases is None else self.rotor_biases + biases

    def leave_to_slow_state(self, effect: Array) -> None:
        """Move z by an effect that has no cause. It has no rows for rotor channels, so those move the rotors."""
        design = self.design
        physics = design.physics
        jump = (effect[design.inputs :] * ~physics.sensors.on_bus) @ physics.measurement
        effect = effect - design.effect_of_state(jump)
        self.gaussian = self.gaussian.shifted(slice(len(jump)), jump)
        self.gaussian = self.gaussian.shifted(design.states.slow, effect[design.states.slow_rows])

    def add_track(self, track: Track, values: Array, sigmas: Array) -> None:
        """Add a track whose parameters have these independent priors."""
        first_row = len(self.gaussian.mean)
        uncertain = np.flatnonzero(sigmas > 0)
        gaussian = self.gaussian.extended(values)
        self.gaussian = gaussian.widened_by(first_row + uncertain, sigmas[uncertain], self.design.system.dtype)
        self.tracks = (*self.tracks, track)

    def replace_track(self, index: int, track: Track) -> None:
        self.tracks = (*self.tracks[:index], track, *self.tracks[index + 1 :])

    def release(self, index: int) -> None:
        """Let a track's amplitude go on freely."""
        track, rows = self.tracks_with_rows()[index]
        self.gaussian = self.gaussian.with_known(rows.start + np.array([SLOPE, OMEGA2, CENTRE]), 0)
        self.replace_track(index, track._replace(shape=FREE))

    def raise_level(self, level: int, frame: int) -> None:
        """Go to a higher process-noise level, which is the less likely the better the model has been validated."""
        self.noise = self.noise.moved_to(level, frame)
        self.log_weight += math.log(priors.RAISING * self.model_error.bound / priors.UNVALIDATED_BOUND)

    def disturb(self, frame: int, unseen_frames: int = 0) -> None:
        """Begin an episode, or prolong it. z hands over what it held, and the network is solved in every frame."""
        self.model_error = self.model_error.disturbed(frame)
        if self.episode is None:
            self.episode = Episode(frame - unseen_frames, self.unclaimed)
            for index in range(len(self.tracks)):
                self.absorb(-self.effect_of(index))
        if self.network.is_solved or not self.design.physics.is_ac:
            return
        self.solve_network()
        if self.network.solution and self.network.remainder is not None:
            self.absorb(-self.network.remainder)
            self.episode = self.episode._replace(remainder=self.network.remainder[self.design.states.slow_rows])
            of_tracks = sum(self.effect_of(index) for index in range(len(self.tracks)))
            effect = self.network.solution.effect - self.demand().linear_effect + of_tracks
            self.model_error = self.model_error.at_rest_with(effect)

    def end_episode(self) -> None:
        """Become the plain steady filter again. The tracks stand still, and z holds their effects."""
        for index in range(len(self.tracks)):
            self.absorb(self.effect_of(index))
        if self.network.remainder is not None:
            self.absorb(self.network.remainder)
        self.network = self.network.unsolved()
        self.gaussian = Gaussian(self.gaussian.mean)
        self.model_error = self.model_error.calmed()
        self.episode = None

    def solve_network(self, guess: Solution | None = None) -> None:
        """Solve the network at the mean. If voltages collapse, the last solution stays."""
        self.network = self.network.solved(self.design, self.gaussian.mean, self.demand(), guess) or self.network

    def resolve_network(self) -> None:
        """Solve the network again for other demand, and let z hold what that changes in the remainder."""
        old_remainder = self.network.remainder
        if old_remainder is not None:
            self.solve_network()
            self.absorb(old_remainder - self.network.remainder)

    def relinearise(self, design: Design, guess: Solution | None = None) -> None:
        """Go on with another linear model. The remainder and the attacks' directions take up the difference."""
        self.design = design
        self.redirect_tracks()
        self.solve_network(guess)

    def redirect_tracks(self) -> None:
        """Give each confirmed attack the direction that it has in the present design."""
        for index, track in enumerate(self.tracks):
            if track.effect is not None and track.demand:
                linear_effect = self.design.effects.of_demand(track.demand.by_node)
                effect = track.effect + linear_effect - track.demand.linear_effect
                demand = Demand(track.demand.by_node, linear_effect)
                self.replace_track(index, track._replace(effect=effect, demand=demand))
