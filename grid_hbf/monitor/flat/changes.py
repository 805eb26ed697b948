"""The ways in which a story can change from one frame to the next. Each has a prior probability and an effect."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model.circuit import CollapseError
from . import priors
from .announcements import Announcement
from .causes import CAUSES, Leftover
from .readout import Basis
from .remainder import Switching, Topology
from .story import Incident, Story
from .tracks import OVER, OWN, SCALES, STARTS, Track

_STRAYING = 12  # channels
_QUICK = 150  # states


class Change:
    def apply(self, story: Story, frame: int) -> float:
        """Change the story in place, just before `frame`. Returns the log of the change's prior probability."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        """The same for changes that tell the same, whatever their onset."""
        return repr(self)


def _add_track(story: Story, track: Track, omega2: float = 0.0, sigma: float = 0.0) -> None:
    assert track.basis
    first, count = len(story.mean), track.basis.columns.shape[1]
    story.tracks, story.mean = (*story.tracks, track), np.r_[story.mean, STARTS[track.shape], omega2, np.zeros(count)]
    story.root = None if story.root is None else np.pad(story.root, ((0, OWN + count), (0, 0)))
    sigmas = np.r_[0, 0, sigma, np.ones(count)]
    story.widen(np.pad(np.diag(sigmas)[:, sigmas > 0], ((first, 0), (0, 0))))


def _edit(story: Story, start: int, values: dict[int, float], sigmas: dict[int, float], **fields: object) -> None:
    """Set some of a track's parameters to known values, then add doubt to some."""
    for at, (track, rows) in enumerate(story.slots()):
        if track.start == start and track.is_cause:
            story.tracks = (*story.tracks[:at], track._replace(**fields), *story.tracks[at + 1 :])  # type: ignore[arg-type]
            known = rows.start + np.array([*values], int)
            story.mean, story.root = story.mean.copy(), None if story.root is None else story.root.copy()
            story.mean[known] = [*values.values()]
            if story.root is not None:
                story.root[known] = 0
            if sigmas:
                story.widen(np.eye(rows.stop)[:, rows.start + np.array([*sigmas])] * [*sigmas.values()])


def _find(story: Story, start: int) -> Track | None:
    return next((track for track in story.tracks if track.start == start and track.is_cause), None)


@dataclass(frozen=True, repr=False)
class Birth(Change):
    """A new cause with a waveform of this shape. What it is, and where, is left to the read-out."""

    shape: str
    basis: Basis
    demand: Array | None = None  # a first guess, for the network to bend under
    omega2: tuple[float, float] = (0.0, 0.0)  # the mean and σ from which a swing's is estimated

    @property
    def label(self) -> str:
        return self.shape

    def apply(self, story: Story, frame: int) -> float:
        causes = tuple(cause for cause in CAUSES if self.shape in cause.shapes)
        linear = None if self.demand is None else self.basis.effects.of_demand(self.demand)
        log_birth = math.log(story.birth_now * priors.SHAPES[self.shape])
        track = Track(
            frame, self.shape, self.basis, None, causes, log_birth, SCALES[self.shape], None, frame, self.demand, linear
        )
        soon = frame - story.changed < story.design.frames(priors.WINDOW if self.shape == "step" else priors.WAKE)
        _add_track(story, track._replace(in_wake=soon or (story.restless and self.shape != "step")), *self.omega2)
        return math.log(self.omega2[1] / priors.SWING[1]) if self.omega2[1] else 0.0  # the read-out has the rest


@dataclass(frozen=True)
class Ending(Change):
    """The causes that began at these frames end together."""

    starts: tuple[int, ...]
    rate: float = priors.CHANGE

    def apply(self, story: Story, frame: int) -> float:
        for start in self.starts:
            if track := _find(story, start):
                edges = track.switched(frame) if track.stop is None else track.edges
                _edit(story, start, {0: 0, 1: 0, 2: 0}, {}, shape=OVER, stop=frame, edges=edges)
        return math.log(self.rate / story.design.rate)


@dataclass(frozen=True)
class Jump(Change):
    """A cause's amplitude jumps, or it returns after an ending, perhaps with the `same` size as before."""

    start: int
    same: bool = False

    def apply(self, story: Story, frame: int) -> float:
        if (track := _find(story, self.start)) is None:
            return -math.inf
        back = {"shape": "step", "stop": None, "edges": track.switched(frame)} if track.shape == OVER else {}
        values, sigmas = ({0: track.size}, {0: priors.ERRORS[1] * track.size}) if self.same else ({}, {0: track.peak})
        _edit(story, self.start, values, sigmas, faint_since=None, **back)
        return math.log(priors.CHANGE / story.design.rate * (1 if self.same else priors.RESIZING[story.is_rough]))


@dataclass(frozen=True)
class Reshape(Change):
    """A cause's waveform goes on in this shape, without a jump."""

    start: int
    shape: str

    def apply(self, story: Story, frame: int) -> float:
        if (track := _find(story, self.start)) is None:
            return -math.inf
        pace = track.peak * SCALES["swing"]
        if self.shape == "wave" and track.omega2:  # it goes on swinging, less regularly
            _edit(story, self.start, {}, {1: priors.LEAST_CHANGE * pace}, shape=self.shape)
        elif self.shape == "wave":
            _edit(story, self.start, {2: priors.SWING[0]}, {1: pace, 2: priors.SWING[1]}, shape=self.shape)
        else:
            halts = self.shape == "step"
            _edit(
                story,
                self.start,
                {2: 0.0} | ({1: 0.0} if halts else {}),
                {} if halts else {1: track.peak},
                shape=self.shape,
            )
        return math.log(priors.CHANGE / story.design.rate * (1 if self.shape == "step" else priors.RESHAPING))


@dataclass(frozen=True)
class Expected(Change):
    """An announced change happens, with a size that is only roughly known. An attack may be `hiding` behind it."""

    announcement: Announcement
    hiding: bool = False

    def apply(self, story: Story, frame: int) -> float:
        if self.announcement in story.fulfilled:
            return -math.inf
        effects, first = story.design.effects, len(story.mean)
        effect = effects.of_demand(demand := self.announcement.demand(effects)).astype(float)
        track = Track(frame, "step", None, effect, (Leftover(0),), demand=demand, linear=effect)
        story.tracks, story.mean = (*story.tracks, track), np.r_[story.mean, STARTS["step"], 0.0]
        story.root = None if story.root is None else np.pad(story.root, ((0, OWN), (0, 0)))
        story.widen(priors.ANNOUNCED_ERROR * np.eye(first + 1, 1, -first))
        story.fulfilled = (*(other for other in story.fulfilled if other in story.announcements), self.announcement)
        return float(self.announcement.log_odds(frame, story.design.rate)) + self.hiding * math.log(priors.HIDING)


@dataclass(frozen=True)
class Trip(Change):
    """A branch opens or closes again, or a machine drops out. `share` is its prior among its kind."""

    switching: Switching
    topology: Topology
    share: float

    @property
    def label(self) -> str:
        return repr(self.switching)

    def apply(self, story: Story, frame: int) -> float:
        if story.solution is None:
            return -math.inf
        (branch, machine), closes = self.switching, self.switching.branch in story.topology.circuit.open_branches
        story.topology, story.solution = self.topology, story.solution._replace(solver=self.topology.rest.solver)
        # The old Jacobian would be far off for a machine. On a huge grid the new one waits until the trip prevails.
        if story.design.system.size <= _QUICK or (branch is None and not story.design.huge):
            with suppress(CollapseError):
                demand = story.demand(story.mean)[0]
                solution = self.topology.solve(story.mean, demand, story.solution, story.solution.solver)
                story.relinearise(self.topology.linearised(solution, demand), solution)
        if not closes:
            story.past += (Incident("generator-trip" if branch is None else "line-trip", frame, None, branch, machine),)
            return math.log(self.share)
        story.past = tuple(
            e._replace(stop=frame) if isinstance(e, Incident) and e.branch == branch and e.stop is None else e
            for e in story.past
        )
        return math.log(priors.CHANGE / story.design.rate)


@dataclass(frozen=True, repr=False)
class Error(Change):
    """Goes with every abrupt change but a birth: its effect is not quite the model's."""

    basis: Basis
    doubt: Array  # columns of covariance beyond the usual errors

    @property
    def label(self) -> str:
        return ""

    def apply(self, story: Story, frame: int) -> float:
        basis = replace(self.basis, atoms=self.basis.projection @ self.doubt)
        _add_track(story, Track(frame, "step", basis, causes=(Leftover(self.doubt.shape[1]),), read_at=frame))
        return 0.0


class Proposal(NamedTuple):
    """`jump` is a guess of the effect that comes at once. `spread` is the onset's σ in frames, and `log_onsets` the
    log of how many onsets this one stands for."""

    onset: int
    changes: tuple[Change, ...]
    jump: Array | None = None
    spread: float = 0.0
    log_onsets: float = 0.0
    fitted: Array | None = None  # the effect as the data have it
    rung: int = 0  # of model error, which the change brings with it

    @property
    def label(self) -> str:
        return "+".join(change.label for change in self.changes)

    def smear(self, story: Story) -> tuple[Array, ...]:
        """A PMU's filter spreads a jump over the frames around it."""
        if self.jump is None or not story.design.physics.sensors.on_bus.any():
            return ()
        design = story.design
        jump = self.jump[design.inputs :]
        # The phasors are smoothed before angles and currents' parts are taken, so each channel strays a little.
        largest = np.argsort(-abs(jump / design.noise))[:_STRAYING]
        columns = np.c_[jump, priors.STRAY * np.eye(len(jump))[:, largest] * jump[largest]]
        if self.fitted is not None:
            columns = np.c_[columns, self.fitted[design.inputs :] - jump]
        return tuple(share * columns for share in priors.SMEAR)

    def applied(self, parent: Story) -> Story:
        """A copy of the story at the frame before the onset, with the changes made."""
        story, design = parent.copy(), parent.design
        story.unchanged = parent
        story.stir(self.onset)
        story.log_weight += self.log_onsets + sum(change.apply(story, self.onset) for change in self.changes)
        story.log_weight -= story.log_stay  # which the next step pays
        story.changes = (*story.changes[-3:], (self.label, self.onset))
        if self.rung > story.rung:
            story.roughen(self.rung, self.onset)
            story.held = self.onset + design.frames(priors.PROOF)
        story.smear, story.proposals = self.smear(story)[1:], (*story.proposals[1 - priors.REMEMBERED :], self)
        if self.jump is not None:
            story.widen(math.hypot(priors.TIMING, self.spread) * design.system.push @ self.jump[: design.inputs, None])
        return story
