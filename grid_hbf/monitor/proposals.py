"""Changes that are worth trying on a story. A poor proposal costs time and nothing else: the likelihood judges it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model.circuit import CollapseError
from . import priors
from .changes import Birth, Change, Ending, Error, Jump, Proposal, Reshape, Trip
from .effects import Switching
from .gate import Frame
from .readout import log_sum
from .shortlist import Shortlist, basis_of
from .story import Story
from .tracks import OVER, SCALES, Track

_SOLVED, _TRIED = 8, 3  # trips whose network is solved, and trips that become stories
_RIVAL = 0.6  # a proposal must explain this share of what the best does, less `priors.YOUNG`


class Onset(NamedTuple):
    """The likeliest of a window's frames, its fit in nats, and the spread and log number of those that compete."""

    at: int
    fit: float
    spread: float
    log_count: float

    @classmethod
    def of(cls, fits: Array) -> "Onset":
        at = int(fits.argmax())
        weights = np.exp(fits - fits[at])
        spread = math.sqrt(weights @ (np.arange(len(fits)) - at) ** 2 / weights.sum())
        return cls(at, float(fits[at]), spread, log_sum(fits) - fits[at])


class Tripped(NamedTuple):
    """A trip's exact effect, columns of covariance for the error in it, and its fit in nats."""

    change: Trip
    effect: Array
    doubt: Array
    fit: float


def _fit(scores: Array, information: Array) -> Array:
    """The log likelihood ratio of a signature whose size is N(0, 1)."""
    return (scores**2 / (1 + information) - np.log1p(information)) / 2


class Look:
    """One look at a story's last innovations, which are correlated with the signatures of steps and ramps."""

    def __init__(self, story: Story, frames: dict[int, Frame], count: int) -> None:
        self.story, self.design, self._stories = story, story.design, [story]
        while (
            len(self._stories) < count
            and (before := self._stories[-1].before)
            and before.frame > story.changed
            and before.frame == self._stories[-1].frame - 1
            and before.before
        ):
            self._stories.append(before)
        self._rung = rung = self._stories[-1].at(self._stories[-1].frame - 1).doubting_rung()
        self.signatures = self.design.signatures(rung)
        self._stories = self._stories[: self.signatures.ages][::-1]
        self.first, self.whites = self._stories[0].frame, self._innovations(frames, rung)
        steps = self.signatures.scores(self.whites)
        self._scores = steps, steps[::-1].cumsum(axis=0)[::-1] / self.design.rate

    def _innovations(self, frames: dict[int, Frame], rung: int) -> Array:
        """As they would have been on one rung, and had the story believed the packets that may be real."""
        system, steady = self.design.system, self.design.filter(rung)
        whites, shift = np.zeros((len(self._stories), len(steady.noise))), None
        for at, story in enumerate(self._stories):
            shift = shift if shift is None else system.advance(shift)
            assert story.before
            frame = frames[story.frame]
            if story.white is None or (story.gap and not frame.credible):
                continue
            whites[at], own = story.white, story.before.design.filter(story.before.rung)
            if shift is None and own is steady and not story.gap:
                continue
            shift = np.zeros(system.size) if shift is None else shift
            residual = own.root @ story.white - system.measurement @ shift
            whites[at] = steady.whitener @ residual
            shift += steady.gain @ whites[at] - (0 if story.gap else own.gain @ story.white)
        return whites

    def proposals(self) -> list[Proposal]:
        probes, information = self.signatures.probes
        count, ramp = len(self.whites), SCALES["swing"] / 2
        step = Onset.of(_fit(self._scores[0] @ probes, information[0, :count][::-1]).max(axis=1))
        smooth = Onset.of(
            _fit(ramp * self._scores[1] @ probes, information[1, :count][::-1] * (ramp / self.design.rate) ** 2).max(
                axis=1
            )
        )
        hurdle = -math.log(self.story.birth / len(self.design.effects.load_nodes))
        hurdle = max(hurdle - priors.PROPOSE_BIRTH * (not self._rung), priors.PROPOSE_CHANGE)
        best = max(step.fit, smooth.fit)
        self._floor = _RIVAL * best - priors.YOUNG
        sharp = self._shortlist(step, "step") if step.fit > max(hurdle, self._floor) else None
        found = [*self._edits(sharp and sharp[0]), *(self._abrupt(*sharp) if sharp else ())]
        if smooth.fit > max(hurdle, 0.95 * best - priors.YOUNG):
            found += self.gradual(smooth)
        return found

    def _along(self, effects: Array) -> tuple[Array, Array]:
        """For each onset, the scores of these effects' steps and then their ramps, and the Gram matrix of those."""
        count = len(self.whites)
        steps = self.signatures.of(effects, count).reshape(count, -1, effects.shape[1]).astype(float)
        seen = np.concatenate([steps, steps.cumsum(axis=0) / self.design.rate], axis=2)
        return np.hstack([scores @ effects for scores in self._scores]), (seen.transpose(0, 2, 1) @ seen).cumsum(
            axis=0
        )[::-1]

    def _shortlist(self, onset: Onset, shape: str) -> tuple[Onset, Shortlist]:
        """The probes only give a rough onset, which the fitted effect then sharpens."""
        ramp = shape != "step"
        found = Shortlist(self.design, self.signatures, self.whites[onset.at :], ramp, SCALES[shape])
        scores, grams = self._along(found.effect[:, None])
        sharper = Onset.of(_fit(scores[:, int(ramp)], grams[:, int(ramp), int(ramp)]))
        if sharper.at != onset.at:
            found = Shortlist(self.design, self.signatures, self.whites[sharper.at :], ramp, SCALES[shape])
        return sharper, found

    def gradual(self, rough: Onset) -> list[Proposal]:
        onset, found = self._shortlist(rough, "swing")
        basis = found.basis()
        return [
            Proposal(self.first + onset.at, (Birth(shape, basis),), log_onsets=onset.log_count)
            for shape in ("ramp", "swing")
        ]

    def _abrupt(self, onset: Onset, found: Shortlist) -> list[Proposal]:
        trips = self._trips(found, onset.at, self._likely_trips(found))
        options: list[tuple[tuple[Change, ...], Array]] = [((Birth("step", found.basis(), found.demand),), found.effect)]
        options += [((trip.change, self._error(trip.effect, trip.doubt)), trip.effect) for trip in trips]
        return [Proposal(self.first + onset.at, *option, onset.spread, onset.log_count, found.effect) for option in options]

    def _likely_trips(self, found: Shortlist) -> list[Switching]:
        switchings, effects = self.signatures.effects.switchings
        likely = [switchings[at] for at in found.ranking(effects, self.signatures.trip_norms)[:_SOLVED]]
        circuit = self.story.topology.circuit
        likely = [
            s
            for s in likely
            if (circuit.running[s.machine] if s.branch is None else s.branch not in circuit.open_branches)
        ]
        return [*likely, *map(Switching, sorted(circuit.open_branches)[:_SOLVED])]

    def _trips(
        self, found: Shortlist, at: int, switchings: Sequence[Switching], beside: Array | None = None
    ) -> list[Tripped]:
        """The trips whose exact effect fits best. `beside` is an effect that comes with them, at any size."""
        story = self.story.at(self.first + at - 1).copy()
        story.stir(story.frame)
        if story.solution is None:
            return []
        circuit, before, demand, fitted = story.topology.circuit, story.solution, story.demand(story.mean)[0], []
        whites = self.whites[at:].ravel()
        for switching in switchings:
            try:
                if (topology := story.topology.switched(switching.applied(circuit))) is None:
                    continue
                effect = topology.solve(story.mean, demand, before, topology.rest.solver).effect - before.effect
            except CollapseError:
                continue
            doubt = topology.doubt(switching, switching.flow(circuit, before.emf, before.voltage))
            seen = found.signature(np.c_[effect, doubt, 0 * effect if beside is None else beside])
            left, seen = whites - seen[:, 0], seen[:, 1:]
            gram, scores = seen.T @ seen + np.eye(seen.shape[1]), left @ seen
            fit = (whites @ whites - left @ left + scores @ np.linalg.solve(gram, scores)) / 2
            kind, count = (
                ("generator", len(circuit.nodes))
                if switching.branch is None
                else ("line", len(circuit.grid.branch_nodes))
            )
            share = (
                story.birth * priors.RATES[kind] / count if beside is None else priors.CLEARED_BY_TRIP / len(switchings)
            )
            fitted.append(Tripped(Trip(switching, topology, share), effect, doubt, fit))
        fitted.sort(key=lambda trip: -trip.fit)
        floor = max([_RIVAL * found.explained, *(0.9 * trip.fit for trip in fitted[:1])]) - priors.YOUNG
        return [trip for trip in fitted[:_TRIED] if trip.fit > max(floor, priors.PROPOSE_CHANGE)]

    def _edits(self, step: Onset | None) -> Iterator[Proposal]:
        """Changes to the causes that the story already has."""
        slots = [(t, rows) for t, rows in self.story.slots() if t.is_cause and t.start < self.first]
        if not slots:
            return
        tracks, count = [track for track, _ in slots], len(slots)
        directions = np.column_stack([track.direction(self.story.mean[rows]) for track, rows in slots])
        scores, grams = self._along(directions)
        states = np.array([self._amplitudes(story.at(story.frame - 1), tracks) for story in self._stories])
        live = [at for at, track in enumerate(tracks) if track.shape != OVER]
        for members in [*([at] for at in live), *[live] * (len(live) > 1)]:
            taken = -states * np.tile(np.isin(range(count), members), 2)
            smooth = any(tracks[at].shape != "step" for at in members)
            # A short circuit's clearing may be the smaller part of what happens, beside a line's opening.
            is_fault = len(members) == 1 and self._short_circuit(tracks[members[0]]) is not None
            if onset := (is_fault and step) or self._known_onset(taken, scores, grams, smooth):
                yield from self._endings(onset, [tracks[at] for at in members], directions @ taken[onset.at, :count])
        for at, track in enumerate(tracks):
            steps, ramps = (np.s_[:, column, column] for column in (at, count + at))
            onset = Onset.of(_fit(track.peak * scores[:, at], track.peak**2 * grams[steps]))
            size = scores[onset.at, at] / (grams[steps][onset.at] + 1e-30)
            if onset.fit > max(priors.PROPOSE_CHANGE, self._floor) and abs(size) > priors.LEAST_CHANGE * track.peak:
                yield from self._with_error(onset, Jump(track.start), size * directions[:, at])
            if track.shape == "ramp" and (
                onset := self._known_onset(-states * (np.arange(2 * count) == count + at), scores, grams, True)
            ):
                yield Proposal(self.first + onset.at, (Reshape(track.start, "step"),), log_onsets=onset.log_count)
            onset = Onset.of(_fit(track.peak * scores[:, count + at], track.peak**2 * grams[ramps]))
            slope = scores[onset.at, count + at] / (grams[ramps][onset.at] + 1e-30)
            if (
                track.shape != OVER
                and onset.fit > max(priors.PROPOSE_BIRTH, self._floor)
                and abs(slope) > priors.LEAST_CHANGE * track.peak
            ):
                yield from (
                    Proposal(self.first + onset.at, (Reshape(track.start, s),), log_onsets=onset.log_count)
                    for s in ("ramp", "swing")
                )

    @staticmethod
    def _amplitudes(story: Story, tracks: list[Track]) -> Array:
        """Every a, then every v."""
        known = {track.start: story.mean[rows][:2] for track, rows in story.slots() if track.is_cause}
        return np.array([known.get(track.start, (0, 0)) for track in tracks]).T.ravel()

    def _known_onset(self, sizes: Array, scores: Array, grams: Array, smooth: bool) -> Onset | None:
        """For a change whose sizes at each onset are known. A smooth track will have followed some of it by itself."""
        score, information = (sizes * scores).sum(axis=1), np.einsum("ki,kij,kj->k", sizes, grams, sizes) + 1e-30
        share = np.clip(score / information, 0 if smooth else 0.6, 1.4)
        onset = Onset.of(share * score - share**2 * information / 2)
        return onset if onset.fit > max(priors.PROPOSE_CHANGE, self._floor) else None

    def _short_circuit(self, track: Track) -> int | None:
        young = self.first - track.start < self.design.frames(priors.LONGEST_FAULT)
        return track.readout.short_circuit() if young and track.readout else None

    def _endings(self, onset: Onset, tracks: list[Track], jump: Array) -> Iterator[Proposal]:
        node = self._short_circuit(tracks[0]) if len(tracks) == 1 else None
        ending = Ending(tuple(track.start for track in tracks), priors.CHANGE if node is None else priors.CLEARING)
        touching = [] if node is None else self.story.topology.circuit.branches_at(node)
        yield from self._with_error(onset, ending, jump, [Switching(branch) for branch in touching])

    def _with_error(self, onset: Onset, change: Change, jump: Array, switchings: Sequence[Switching] = ()) -> Iterator[Proposal]:
        timing, at = (onset.spread, onset.log_count), self.first + onset.at
        yield Proposal(at, (change, self._error(jump, 0 * jump[:, None])), jump, *timing)
        if switchings:
            found = Shortlist(self.design, self.signatures, self.whites[onset.at :], False, 1.0)
            for trip in self._trips(found, onset.at, switchings, jump):
                changes = change, trip.change, self._error(jump + trip.effect, trip.doubt)
                yield Proposal(at, changes, jump + trip.effect, *timing, found.effect)

    def _error(self, jump: Array, doubt: Array) -> Error:
        return Error(basis_of(self.design, self.signatures, jump, doubt), doubt)
