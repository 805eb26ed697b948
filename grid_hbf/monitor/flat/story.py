"""A story is one component of the mixture: a filter, a log weight, and the causes that it believes in.

Each frame gives a new `Story` that points to the one before, so that a change can be tried at any recent onset.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...filtering.steady import BOUNDLESS, Correction
from ...model.circuit import CollapseError
from . import priors
from .announcements import Announcement
from .design import Design
from .gate import Frame
from .remainder import Solution, Topology
from .tracks import OVER, OWN, Track

_COMPRESS_EVERY, _MOST_COLUMNS, _NEGLIGIBLE = 4, 40, 0.05  # frames, of U beyond the parameters' own, and χ²
LOST = "lost"  # the label of the change by which a story that no packet fits starts afresh
_SPIKY = 4.5  # σ in one channel, at which the gate should look for a spike
_COLLAPSE = 3.0  # nats that a story pays for a frame in which its network has no solution


class Incident(NamedTuple):
    """Something that a story knows of without a track, such as a trip. Times are frames."""

    kind: str
    start: int
    stop: int | None = None
    branch: int | None = None
    machine: int | None = None


class Prediction(NamedTuple):
    """`expected` are the channels, and `shown` what they show of U."""

    mean: Array
    root: Array | None
    expected: Array
    shown: Array | None
    solution: Solution | None = None
    remainder: Array | None = None
    log_weight: float = 0.0
    effect: Array | None = None  # all that the state and the causes do


@dataclass(eq=False)
class Story:
    """`mean` is the design's state, then each track's parameters. `root` is U, the covariance beyond the steady."""

    design: Design
    topology: Topology
    birth: float  # the chance in each frame that an attack begins
    mean: Array
    root: Array | None = None
    frame: int = -1
    log_weight: float = 0.0
    born: int = 0  # the frame at which it was proposed
    before: "Story | None" = None
    unchanged: "Story | None" = None  # between a change and its first frame: the story without that
    # What it believes
    tracks: tuple[Track, ...] = ()
    past: tuple[Track | Incident, ...] = ()
    changes: tuple[tuple[str, int], ...] = ()  # the last few, each with its onset
    proposals: tuple[Any, ...] = ()  # the `Proposal`s that made them
    announcements: list[Announcement] = field(default_factory=list)  # one list, which all stories share
    fulfilled: tuple[Announcement, ...] = ()
    folded: int = 0  # the last frame at which z took over an announced change
    error_odds: Array = field(default_factory=priors.ERROR_ODDS.copy)
    # The network beyond the linear model, which is left out while nothing stirs
    solution: Solution | None = None
    remainder: Array | None = None
    # How well it has been doing
    expected: Array | None = None  # the channels, as it predicted them
    white: Array | None = None  # the whitened innovation, less what U accounts for
    lately: Array | float = 0.0  # the running mean of that
    surprise: float = 0.0  # the χ² of that mean, over what is usual at most
    rung: int = 0
    rung_since: int = 0
    held: int = 0  # the frame before which it does not step down
    restless: bool = False  # the grid swings by itself, so that the model may always be in error
    stirred: int = -(10**9)  # the last frame with a change, or off the lowest rung
    recent: Array | float = 0.0  # the running mean of the whole effect
    strain: float = 0.0  # MW by which the effect has lately strayed from that
    roughest: float = 0.0  # MW/√s of model error that it has lately had to allow for
    proven: float = priors.UNPROVEN  # the most of that, for each MW of strain, which its past leaves room for
    gap: int = 0  # frames since it believed a packet
    unheard: int = 0  # how many of those continued each other
    smear: tuple[Array, ...] = ()  # further noise on the next frames

    def copy(self) -> "Story":
        twin = object.__new__(Story)
        twin.__dict__ = self.__dict__.copy()
        return twin

    @property
    def weight(self) -> float:
        """The log weight, with each new cause's own prior in place of the broad one."""
        return self.log_weight + sum(t.readout.log_weight for t in self.tracks if t.basis and t.readout)

    @property
    def changed(self) -> int:
        return self.changes[-1][1] if self.changes else -(10**9)

    @property
    def log_stay(self) -> float:
        """That nothing changes in a frame: the paper's 1 − p_b, or its p_s for each cause."""
        live = sum(track.is_cause and track.shape != OVER for track in self.tracks) if self.tracks else 0
        return live * math.log1p(-priors.CHANGE / self.design.rate) if live else math.log1p(-self.birth)

    @property
    def birth_now(self) -> float:
        following = priors.FOLLOWING / self.design.rate * (self.frame - self.changed < priors.WAKE * self.design.rate)
        return max(self.birth, following * (self.proven < priors.UNPROVEN))

    @property
    def slow(self) -> Array:
        return self.mean[self.design.slow]

    def slots(self) -> Iterator[tuple[Track, slice]]:
        """Each track with the rows of its parameters."""
        first = self.design.system.size
        for track in self.tracks:
            yield track, slice(first, first := first + track.width)

    def at(self, frame: int) -> "Story":
        """This story as it was then, or at the last moment before that is still kept."""
        story = self
        while story.frame > frame and story.before:
            story = story.before
        return story

    def widen(self, columns: Array) -> None:
        """Add covariance. The rows that `columns` lacks are zero."""
        rows = np.zeros((len(self.mean), columns.shape[1]), self.design.system.dtype)
        rows[: len(columns)] = columns
        self.root = rows if self.root is None else np.hstack([self.root, rows])

    def demand(self, mean: Array) -> tuple[Array | float, Array | float]:
        """The known attacks at each node, and the effect that the tracks already give them."""
        known = [(mean[rows.start], t) for t, rows in self.slots() if t.demand is not None and t.shape != OVER]
        return sum(a * t.demand for a, t in known), sum(a * t.linear for a, t in known)

    def solved(self, mean: Array, guess: Solution) -> tuple[Solution, Array]:
        """The network at this state, and r: its true effect less the linear one. Raises CollapseError."""
        demand, linear = self.demand(mean)
        solution = self.topology.solve(mean, demand, guess, guess.solver)
        return solution, solution.effect - self.design.by_state(mean[: self.design.offsets.start]) - linear

    def stir(self, frame: int) -> None:
        """From here on the network is solved. z already holds what it does beyond the linear model."""
        self.stirred = frame
        if self.solution is None and self.design.physics.is_ac:
            try:
                self.solution, self.remainder = self.solved(self.mean, self.topology.rest)
            except CollapseError:
                return
            self.absorb(-self.remainder)
            self.recent = self.solution.effect

    def stirring(self) -> "Story":
        """A copy whose network is solved."""
        (twin := self.copy()).stir(self.frame)
        return twin

    def relinearise(self, design: Design, guess: Solution | None = None) -> None:
        """Go on with another linear model. The remainder and the attacks' directions take up the difference."""
        tracks = []
        for track in self.tracks:
            if track.effect is not None and track.demand is not None:
                linear = design.effects.of_demand(track.demand)
                track = track._replace(effect=track.effect + linear - track.linear, linear=linear)
            tracks.append(track)
        self.design, self.tracks = design, tuple(tracks)
        with suppress(CollapseError):
            self.solution, self.remainder = self.solved(self.mean, guess or self.solution or self.topology.rest)

    def roughen(self, rung: int, frame: int) -> None:
        self.rung, self.rung_since = rung, frame
        self.log_weight += math.log(priors.ROUGHENING * self.proven / priors.UNPROVEN)

    def absorb(self, effect: Array) -> None:
        """Move z by an effect."""
        self.mean = self.mean.copy()
        self.mean[self.design.slow] += effect[self.design.slow_rows]

    def predict(self) -> Prediction:
        """x⁺ = A x + G (z + Σ a w + r), with a and r at the middle of the frame. U goes with the Jacobian."""
        system, inputs = self.design.system, self.design.inputs
        if self.root is None and self.solution is None and not self.tracks:
            mean = system.advance(self.mean)
            return Prediction(mean, None, system.measure(mean), None)
        mean, root, during, at_end = self._amplitudes()
        pushed, shown = during[0][:inputs], at_end[0][inputs:]
        solution, remainder, cost, effect = self.solution, self.remainder, 0.0, None
        mean = system.advance(mean, pushed if remainder is None else pushed + remainder[:inputs])
        if solution and remainder is not None:
            try:
                solution, remainder = self.solved(mean, solution)
            except CollapseError:
                solution, cost = solution._replace(solver=None), _COLLAPSE
            mean[: system.moving] += system.push @ (remainder - self.remainder)[:inputs] / 2
            shown = shown + remainder[inputs:]
            effect = solution.effect - self.demand(mean)[1] + at_end[0]
        expected = system.measure(mean[: system.size]) + shown
        if root is None:
            return Prediction(mean, None, expected, None, solution, remainder, -cost, effect)
        root = system.advance(root, during[1][:inputs])
        seen = system.measure(root[: system.size]) + at_end[1][inputs:]
        return Prediction(mean, root, expected, seen, solution, remainder, -cost, effect)

    def _amplitudes(self) -> tuple[Array, Array | None, list[Array], list[Array]]:
        """Move the tracks on by a frame. Returns the mean and U, and Σ a w with its U, in mid-frame and at the end."""
        size, dt, dtype = self.design.effects.size, 1 / self.design.rate, self.design.system.dtype
        smooth = sum(track.shape in priors.AGILITY for track in self.tracks)
        mean, columns = self.mean.copy(), 0 if self.root is None else self.root.shape[1]
        root = np.zeros((len(mean), columns + 2 * smooth), dtype)
        if self.root is not None:
            root[:, :columns] = self.root
        during, at_end = ([np.zeros(size), np.zeros((size, root.shape[1]), dtype)] for _ in range(2))
        for track, rows in self.slots():
            if track.shape == OVER:
                continue
            a, own = rows.start, slice(rows.start, rows.start + OWN)
            was, was_root, direction = mean[a], root[a].copy(), track.direction(mean[rows])
            if track.shape != "step":
                mean[own], jacobian, noise = track.motion(mean[rows], dt)
                root[own] = jacobian @ root[own]
                root[own, columns : (columns := columns + 2)] = noise
            spread = track.basis.columns @ root[own.stop : rows.stop] if track.basis else None
            for total, value, doubt in (
                (during, (was + mean[a]) / 2, (was_root + root[a]) / 2),
                (at_end, mean[a], root[a]),
            ):
                total[0] += value * direction
                if doubt.any():
                    total[1] += direction.astype(dtype)[:, None] * doubt
                if spread is not None:
                    total[1] += float(value) * spread
        return mean, root if root.size else None, during, at_end

    def correct(self, prediction: Prediction, frame: Frame, leading: bool = False) -> "Story":
        """The story one frame on. It takes the packet for real or for a fake, whichever is likelier by its lights."""
        try:
            return self._corrected(prediction, frame, leading)
        except (np.linalg.LinAlgError, OverflowError):  # it has left every grid far behind
            return Story(
                self.design,
                self.topology,
                self.birth,
                np.zeros(self.design.system.size),
                None,
                frame.number,
                -math.inf,
                past=self.past,
            )

    def _corrected(self, prediction: Prediction, frame: Frame, leading: bool) -> "Story":
        after, design = self.copy(), self.design
        after.before, after.frame, after.gap, after.smear = (
            self.unchanged or self,
            frame.number,
            self.gap + 1,
            self.smear[1:],
        )
        after.mean, after.root, after.expected, shown, after.solution, after.remainder, cost, effect = prediction
        after.log_weight += cost + self.log_stay
        after.white = after.unchanged = None
        if frame.values is not None:
            residual = frame.values - prediction.expected
            if frame.missing is not None:
                residual[frame.missing] = 0
            if self.smear:
                smear = self.smear[0]
                if frame.log_fakes > 0:  # a story that has just changed cannot tell a near fake from the real packet
                    smear = np.c_[smear, np.diag(3 * design.noise)]
                shown = np.hstack([part for part in (shown, smear) if part is not None], dtype=design.system.dtype)
            if not after._weigh(residual, shown, frame, self.gap < design.frames(priors.LONG_OUTAGE)):
                after._recover(residual, shown, frame, leading)
        if not abs(after.mean).max() < BOUNDLESS:
            raise OverflowError
        if after.root is not None and (
            frame.number % _COMPRESS_EVERY == 0
            or after.root.shape[1] > len(after.mean) - design.system.size + 2 * _MOST_COLUMNS
        ):
            most = max(_MOST_COLUMNS, int(0.7 * (after.root.shape[1] - len(after.mean) + design.system.size)))
            after.root = design.filter(0).compress(after.root, _NEGLIGIBLE, most)
        if after.tracks:
            dt = 1 / design.rate
            after.tracks = tuple(
                t if t.shape == OVER else t.followed(after.mean[rows], frame.number, dt) for t, rows in after.slots()
            )
        after._climb(frame)
        if effect is not None:
            after._feel(effect)
        return after

    def coasted(self, prediction: Prediction, frame: Frame) -> "Story | None":
        """What `correct` gives, in a fraction of the time, if nothing stirs and the packet is an ordinary one."""
        if frame.values is None or frame.missing is not None or prediction.root is not None or self.solution:
            return None
        if (
            self.tracks
            or self.gap
            or self.smear
            or frame.number - self.stirred <= priors.WAKE * self.design.rate
            or self.rung
        ):
            return None
        steady, smoothing = self.design.filter(), self.design.smoothing
        white = steady.whiten(frame.values - prediction.expected)
        chi2 = float(white.dot(white)) / frame.scale
        if chi2 > _SPIKY**2 and not (abs(white).max() < _SPIKY and frame.is_real(chi2)):
            return None
        after = self.copy()
        after.before, after.frame, after.expected = self, frame.number, prediction.expected
        after.mean, after.white = (
            prediction.mean + steady.shift(white),
            white if frame.scale == 1 else white / math.sqrt(frame.scale),
        )
        after.log_weight += self.log_stay - chi2 / 2 - steady.log_width
        after._average(frame, smoothing)
        return after

    def _average(self, frame: Frame, smoothing: float) -> None:
        self.lately = lately = self.lately + smoothing * (self.white - self.lately)  # type: ignore[operator]
        self.surprise = float(np.dot(lately, lately)) * (2 / smoothing - 1) / frame.usual

    def _weigh(self, residual: Array, shown: Array | None, frame: Frame, may_believe: bool | None) -> bool:
        """Correct with the packet if it is credible, or in any case if `may_believe` is None."""
        steady = self.design.filter(self.rung)
        correction, white = Correction(steady, self.root, shown, frame.missing), steady.whiten(residual)
        left = correction.residual(white)
        chi2 = float(white.dot(left)) / frame.scale
        self.white = left if frame.scale == 1 else left / math.sqrt(frame.scale)
        if may_believe is not None and not (may_believe and frame.is_real(chi2)):
            return False
        self.mean, self.root = correction.apply(self.mean, white)
        self.log_weight -= chi2 / 2 + correction.log_width
        self.gap = self.unheard = 0
        return True

    def _recover(self, residual: Array, shown: Array | None, frame: Frame, leading: bool) -> None:
        """A packet that does not fit is a fake, unless the packets continue each other and the story is lost."""
        design, patience = self.design, self.design.frames(priors.OUTAGE)
        was_blind, is_lost = self.gap - self.unheard > patience + 2, leading and self.unheard >= patience
        self.unheard += frame.continued
        if not (frame.continued and (was_blind or is_lost)):
            self.log_weight += frame.log_fake(residual, design.noise)
            return
        columns = design.unseen_spread(self.gap / design.rate)
        if is_lost:
            jump = np.zeros((design.system.size, 1))
            jump[design.slow.start + design.inputs :, 0] = residual[design.physics.sensors.on_bus]
            jump[: design.offsets.start, 0] = (residual * ~design.physics.sensors.on_bus) @ design.physics.measurement
            columns, self.rung, self.rung_since = np.hstack([columns, jump]), len(priors.RUNGS) - 1, frame.number
            self.log_weight += math.log(self.birth * priors.RATES["unexplained"])
            if frame.number - self.changed > design.frames(priors.PROOF):
                self.past += (Incident("unexplained", frame.number - self.gap + 1),)
            self.changes, self.stirred = (*self.changes[-3:], (LOST, frame.number)), frame.number
        known = 0 if self.root is None else self.root.shape[1]
        self.widen(columns)
        parts = [] if shown is None else [shown[:, :known], shown[:, known:]]
        parts.insert(1, design.system.measure(columns))
        self._weigh(residual, np.hstack(parts, dtype=design.system.dtype), frame, None)

    def _feel(self, effect: Array) -> None:
        design, moved = self.design, effect - self.recent
        fading, self.recent = (
            math.exp(-1 / (priors.WAKE_FADING * design.rate)),
            self.recent + moved / design.frames(priors.WINDOW),
        )
        moved *= design.effects.strain_weights
        self.strain = max(self.strain * fading, math.sqrt(moved.dot(moved)))
        self.roughest = max(self.roughest * fading, design.roughness(self.rung))
        if design.least_level or self.frame % design.frames(priors.SWEEP):
            return  # a model that is known to be coarse never proves itself
        for seconds, discount in priors.PROOFS.items():
            if strain := self.at(self.frame - design.frames(seconds)).strain:
                self.proven = min(self.proven, discount * design.roughness(self._rung_above) / strain)

    def doubting_rung(self, proven: float) -> int:
        """The rung on which a new cause must still stand out: the model may be that wrong in the wake of others."""
        if self.frame - self.stirred > priors.WAKE * self.design.rate:
            return 0
        if any(track.basis and track.scale != 1 for track in self.tracks):  # a young waveform is not yet known well
            proven = max(proven, priors.ERRORS[-1])
        return max(self.design.rung_for(proven * self.strain), self._rung_above)

    @property
    def is_convincing(self) -> bool:
        """It fits the packets, and a good model explains each of its new causes."""
        readouts = [track.readout for track in self.tracks if track.basis and track.is_cause]
        bar = max(2, self.design.least_level + 1)
        is_explained = all(r and r.kind != "unexplained" and r.least_level < bar for r in readouts)
        return is_explained and self.surprise < 1 and not self.gap and self.rung < bar

    @property
    def is_rough(self) -> bool:
        return self.design.rung_for(self.roughest) > 1

    @property
    def _rung_above(self) -> int:
        """The lowest that it has not needed lately."""
        return min(self.design.rung_for(self.roughest) + 1, len(priors.RUNGS) - 1)

    def _climb(self, frame: Frame) -> None:
        """Innovations that are not white, in the wake of a cause, mean more model error. Each story has its own."""
        design = self.design
        if self.white is not None and (not self.gap or frame.continued):
            self._average(frame, design.smoothing)
        if self.rung or self.restless or (self.tracks and self.solution):
            self.stirred = frame.number
        elif frame.number - self.stirred > priors.WAKE * design.rate:
            if self.remainder is not None and self.topology.design is design.origin:
                self.absorb(self.remainder)
                self.solution = self.remainder = None
            return
        if self.surprise > 1 and self.white is not None:
            if (
                self.rung + 1 < len(priors.RUNGS)
                and frame.number - self.rung_since > design.frames(priors.SMOOTHING) / self.surprise
            ):
                self.roughen(self.rung + 1, frame.number)
                self.lately = self.lately / math.sqrt(2 * self.surprise)
        elif (
            self.rung
            and frame.number > max(self.rung_since + design.frames(priors.DESCEND), self.held)
            and self.surprise < frame.calm
        ):
            self.rung, self.rung_since = self.rung - 1, frame.number
