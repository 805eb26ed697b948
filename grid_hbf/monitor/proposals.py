"""Changes that are worth trying on a story. A poor proposal costs time and nothing else: the likelihood judges it."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..model.circuit import CollapseError
from . import priors
from .causes import Known
from .changes import Birth, Change, Ending, Error, Jump, Proposal, Reshape, Trip
from .effects import Switching
from .gate import Frame
from .readout import Basis, log_sum
from .shortlist import Shortlist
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
        rung = self._stories[-1].at(self._stories[-1].frame - 1).rung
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
        hurdle = max(
            -math.log(self.story.birth / len(self.design.effects.load_nodes)) - priors.PROPOSE_BIRTH,
            priors.PROPOSE_CHANGE,
        )
        best = max(step.fit, smooth.fit)
        self._floor = _RIVAL * best - priors.YOUNG
        found = list(self._edits())
        if step.fit > max(hurdle, self._floor):
            found += self._abrupt(step)
        if smooth.fit > max(hurdle, 0.8 * best - priors.YOUNG):
            found += self.gradual(smooth)
        return found

    @cached_property
    def _wake(self) -> float:
        """The MW of model error that earlier causes may have left."""
        stirred = self._stories[0].frame - self._stories[0].stirred < priors.WAKE * self.design.rate
        rung = min(max(story.rung for story in self._stories[:1]) + 1, len(priors.RUNGS) - 1)
        return stirred * self.design.roughness(rung) * math.sqrt(priors.WINDOW)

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
        basis = found.basis([], self._wake)
        return [
            Proposal(self.first + onset.at, (Birth(shape, basis),), log_onsets=onset.log_count)
            for shape in ("ramp", "swing")
        ]

    def _abrupt(self, rough: Onset) -> list[Proposal]:
        onset, found = self._shortlist(rough, "step")
        trips = self._trips(found, onset.at, self._likely_trips(found))
        basis = self._basis(found, trips)
        options = [((Birth("step", basis, found.demand),), found.effect)]
        options += [((trip, Error(basis, known)), effect) for trip, known, effect in trips]  # type: ignore[misc]
        return [
            Proposal(self.first + onset.at, changes, jump, onset.spread, onset.log_count) for changes, jump in options
        ]

    def _basis(self, found: Shortlist, trips: list[tuple[Trip, Known, Array]], *further: Array) -> Basis:
        effects, columns = self.design.effects, list(further)
        for _, known, effect in trips:
            atoms, spread = known.columns(effects)
            columns += [effect[:, None], 2 * effects.atoms[:, atoms] @ spread]
        return found.basis(columns, self._wake)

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
        self, found: Shortlist, at: int, switchings: list[Switching], beside: Array | None = None
    ) -> list[tuple[Trip, Known, Array]]:
        """The trips whose exact effect fits best. `beside` is an effect that comes with them, at any size."""
        story = self.story.at(self.first + at - 1).copy()
        story.stir(story.frame)
        if story.solution is None:
            return []
        grid, fitted = story.topology.circuit.grid, []
        demand = story.demand(story.mean)[0]
        for switching in switchings:
            try:
                before = story.topology.solve(story.mean, demand, story.solution, story.solution.solver)
                if (topology := story.topology.switched(switching.applied(story.topology.circuit))) is None:
                    continue
                effect = topology.solve(story.mean, demand, before, topology.rest.solver).effect - before.effect
            except CollapseError:
                continue
            flow, own = switching.flow(story.topology.circuit, before.emf, before.voltage), np.zeros(len(effect))
            if switching.machine is not None:
                own[switching.machine] = flow
            columns = np.c_[priors.FLOW_ERROR * effect, own, 0 * own if beside is None else beside]
            seen, left = found.signature(columns), self.whites[at:].ravel() - found.signature(effect[:, None])[:, 0]
            gram, scores = seen.T @ seen + np.eye(3), left @ seen
            fit = (
                np.vdot(self.whites[at:], self.whites[at:]) - left @ left + scores @ np.linalg.solve(gram, scores)
            ) / 2
            rate = (
                priors.RATES["generator"] / self.design.machines
                if switching.branch is None
                else priors.RATES["line"] / len(grid.branch_nodes)
            )
            share = story.birth * rate if beside is None else priors.CLEARED_BY_TRIP / len(switchings)
            fitted.append((fit, (Trip(switching, topology, share), Known(switching, flow), effect)))
        fitted.sort(key=lambda entry: -entry[0])
        floor = max([_RIVAL * found.explained, *(0.9 * fit for fit, _ in fitted[:1])]) - priors.YOUNG
        return [trip for fit, trip in fitted[:_TRIED] if fit > max(floor, priors.PROPOSE_CHANGE)]

    def _edits(self) -> Iterator[Proposal]:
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
            if onset := self._known_onset(taken, scores, grams, smooth):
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

    def _endings(self, onset: Onset, tracks: list[Track], jump: Array) -> Iterator[Proposal]:
        track = tracks[0]
        young = self.first + onset.at - track.start < self.design.frames(priors.LONGEST_FAULT)
        node = track.readout.short_circuit() if len(tracks) == 1 and young and track.readout else None
        ending = Ending(tuple(track.start for track in tracks), priors.CHANGE if node is None else priors.CLEARING)
        touching = [] if node is None else self.story.topology.circuit.branches_at(node)
        yield from self._with_error(onset, ending, jump, [Switching(branch) for branch in touching])

    def _with_error(
        self, onset: Onset, change: Change, jump: Array, switchings: list[Switching] | None = None
    ) -> Iterator[Proposal]:
        found = self._shortlists.get(onset.at) or Shortlist(
            self.design, self.signatures, self.whites[onset.at :], False, 1.0
        )
        self._shortlists[onset.at] = found
        trips = self._trips(found, onset.at, switchings, jump) if switchings else []
        basis, timing = self._basis(found, trips, jump[:, None]), (onset.spread, onset.log_count)
        yield Proposal(self.first + onset.at, (change, Error(basis, Known())), jump, *timing)
        for trip, known, effect in trips:
            yield Proposal(self.first + onset.at, (change, trip, Error(basis, known)), jump + effect, *timing)

    @cached_property
    def _shortlists(self) -> dict[int, Shortlist]:
        return {}
