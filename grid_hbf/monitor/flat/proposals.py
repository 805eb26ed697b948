"""Changes that are worth trying on a story. A poor proposal costs time and nothing else: the likelihood judges it."""

import math
from collections.abc import Iterator

import numpy as np

from ..._types import Array
from . import priors
from .announcements import Announcement
from .changes import Birth, Change, Ending, Error, Expected, Jump, Proposal, Reshape, Trip
from .innovations import Innovations, Onset, fit, rival_floor
from .shortlist import Shortlist, basis_of
from .story import Story
from .tracks import OVER, SCALES, Track
from .trips import Tripped, clearing_trips, likely_trips

_AWAITED = 3  # announcements that are tried at a time
_CLOSE = 0.95  # the share of the best fit that a smooth change needs, as it can mimic any other for a while


def proposals(recent: Innovations) -> list[Proposal]:
    step, smooth = recent.onsets()
    best = max(step.fit, smooth.fit)
    hurdle = -math.log(recent.story.birth_now / len(recent.design.effects.load_nodes))
    hurdle = max(hurdle - priors.PROPOSE_BIRTH * (not recent.rung), priors.PROPOSE_CHANGE)
    edits = _Edits(recent, best, step if step.fit > hurdle else None)
    found = [*edits.proposals(), *_announced(recent)]
    if edits.best > (1 + _CLOSE) / 2 * best - priors.PROPOSE_CHANGE:
        # A known cause explains as much as a new one would. But one of any size also mimics a trip beside its bus.
        if step.fit > hurdle and edits.best > edits.best_known + priors.PROPOSE_BIRTH:
            found += [p for p in _births(recent, step, "step") if isinstance(p.changes[0], Trip)]
        return found
    if step.fit > max(hurdle, rival_floor(best)):
        found += _births(recent, step, "step")
    if smooth.fit > max(hurdle, rival_floor(best, _CLOSE)):
        found += _births(recent, smooth, "swing")
    return found


def jumps(recent: Innovations) -> list[Proposal]:
    """What is worth a try however rough the model may be, since its errors grow smoothly."""
    (step, smooth), first, frames = recent.onsets(), recent.past[0], recent.design.frames
    if step.fit < max(_CLOSE * smooth.fit, priors.PROPOSE_BIRTH):
        return []
    at_once = recent.design.physics.sensors.on_bus.any() and len(recent.past) - step.at <= len(priors.SMEAR) + 1
    settled = recent.first - first.changed > frames(priors.PROOF)
    after_calm = settled and not first.rung and recent.first - first.rung_since > frames(priors.WINDOW)
    if step.fit > priors.JUMP and (after_calm or (at_once and _CLOSE * step.fit > smooth.fit)):
        return proposals(recent)
    return [p for p in _Edits(recent, step.fit, None).proposals() if p.jump is not None] if settled else []


def expected_edge(story: Story, track: Track, onset: int) -> Proposal:
    """A switching attack keeps to its rhythm, whatever else happens just then."""
    assert track.effect is not None
    jump = track.size * track.effect * (1 if track.shape == OVER else -1)
    change = Jump(track.start, same=True) if track.shape == OVER else Ending((track.start,))
    error = Error(basis_of(story.design, story.design.signatures(), jump, 0 * jump[:, None]), 0 * jump[:, None])
    return Proposal(onset, (change, error), jump, 1.0, math.log(priors.IN_RHYTHM * story.design.rate / priors.CHANGE))


def _awaited(recent: Innovations) -> list[Announcement]:
    story, reach = recent.story, recent.design.frames(priors.ANNOUNCED_WITHIN)
    near = (a for a in story.announcements if recent.first - reach <= a.onset <= story.frame + reach)
    return sorted((a for a in near if a not in story.fulfilled), key=lambda a: abs(a.onset - story.frame))[:_AWAITED]


def _expecting(recent: Innovations, announcement: Announcement, hiding: bool) -> tuple[tuple[Change, ...], Array]:
    """The changes by which an announcement comes true, and its effect."""
    effects = recent.design.effects
    effect, doubt = effects.of_demand(announcement.demand(effects)), announcement.doubt(effects)
    return (
        Expected(announcement, hiding),
        Error(basis_of(recent.design, recent.signatures, effect, doubt), doubt),
    ), effect


def _announced(recent: Innovations) -> Iterator[Proposal]:
    effects, frames = recent.design.effects, recent.first + np.arange(len(recent.past))
    for announcement in _awaited(recent):
        scores, grams = recent.along(effects.of_demand(announcement.demand(effects))[:, None])
        score, information = scores[:, 0], grams[:, 0, 0]
        size = fit(priors.ANNOUNCED_ERROR * (score - information), priors.ANNOUNCED_ERROR**2 * information)
        onset = Onset.of(score - information / 2 + size + announcement.log_odds(frames, recent.design.rate))
        if onset.fit > 0:
            yield Proposal(recent.first + onset.at, *_expecting(recent, announcement, False), *onset[2:])


def _behind_announced(recent: Innovations, onset: Onset, found: Shortlist) -> Iterator[Proposal]:
    """A new cause for what goes beyond an announced change at the same moment."""
    for announcement in _awaited(recent):
        if announcement.log_odds(recent.first + onset.at, recent.design.rate) > -priors.YOUNG:
            changes, effect = _expecting(recent, announcement, True)
            left = found.whites - found.signature(effect[:, None]).reshape(found.whites.shape)
            rest = Shortlist(recent.design, recent.signatures, left, False, SCALES["step"])
            if rest.explained > priors.PROPOSE_BIRTH:
                birth = Birth("step", rest.basis(), rest.demand)
                yield Proposal(recent.first + onset.at, (*changes, birth), found.effect, *onset[2:])


def _shortlist(recent: Innovations, at: int, shape: str) -> Shortlist:
    return Shortlist(recent.design, recent.signatures, recent.whites[at:], shape != "step", SCALES[shape])


def _births(recent: Innovations, rough: Onset, shape: str) -> list[Proposal]:
    """New causes, and trips. The probes only give a rough onset, which the fitted effect then sharpens."""
    found, smooth = _shortlist(recent, rough.at, shape), int(shape != "step")
    scores, grams = recent.along(found.effect[:, None])
    onset = Onset.of(fit(scores[:, smooth], grams[:, smooth, smooth]))
    onset = onset if onset.fit > rival_floor(rough.fit) else rough
    found = found if onset.at == rough.at else _shortlist(recent, onset.at, shape)
    basis, first = found.basis(), recent.first + onset.at
    if smooth:
        start, *omega2 = recent.swing(found.effect)
        swing = Birth("swing", basis, omega2=(omega2[0], omega2[1]))
        births = [Proposal(recent.first + start.at, (swing,), log_onsets=start.log_count)]
        births.append(Proposal(first, (Birth("ramp", basis),), log_onsets=onset.log_count))
    else:
        births = [Proposal(first, (Birth("step", basis, found.demand),), found.effect, *onset[2:])]
        births += _behind_announced(recent, onset, found)
    trips = likely_trips(recent.story.at(first - 1), found, not smooth)
    return births + [_abrupt(recent, onset, (), 0.0, trip, None if smooth else found.effect) for trip in trips]


def _abrupt(
    recent: Innovations,
    onset: Onset,
    changes: tuple[Change, ...],
    jump: Array | float,
    trip: Tripped | None = None,
    fitted: Array | None = None,
) -> Proposal:
    """Changes whose effect is known, but for the model's error."""
    jump = np.asarray(jump + trip.effect if trip else jump)
    doubt = trip.doubt if trip else 0 * jump[:, None]
    changes += (*([trip.change] if trip else []), Error(basis_of(recent.design, recent.signatures, jump, doubt), doubt))
    return Proposal(recent.first + onset.at, changes, jump, onset.spread, onset.log_count, fitted)


class _Edits:
    """Changes to the story's own causes. `best` is the best fit, and `best_known` the best of a known size."""

    def __init__(self, recent: Innovations, rival: float, step: Onset | None) -> None:
        self._recent, self._rival, self._step, self.best, story = recent, rival, step, -math.inf, recent.story
        self.best_known = -math.inf
        slots = [(track, rows) for track, rows in story.slots() if track.is_cause and track.start < recent.first]
        self._tracks = [track for track, _ in slots]
        if slots:
            self._directions = np.column_stack([track.direction(story.mean[rows]) for track, rows in slots])
            self._scores, self._grams = recent.along(self._directions)
            self._states = np.array([self._amplitudes(then.at(then.frame - 1)) for then in recent.past])

    def proposals(self) -> Iterator[Proposal]:
        live = [at for at, track in enumerate(self._tracks) if track.shape != OVER]
        for members in [*([at] for at in live), *[live] * (len(live) > 1)]:
            yield from self._endings(members)
        for at, track in enumerate(self._tracks):
            onset, size = self._free_onset(track, at)
            may_jump = abs(size) > priors.LEAST_CHANGE * track.peak and not (track.omega2 and track.stop is None)
            if may_jump and onset.fit > rival_floor(self._rival):
                self.best = max(self.best, onset.fit)
                yield _abrupt(self._recent, onset, (Jump(track.start),), size * self._directions[:, at])
            if track.shape != OVER:
                yield from self._reshapings(track, at)
            elif self._accepts(
                onset := self._known_onset(0 * self._states + track.size * np.eye(self._states.shape[1])[at], False),
                priors.RIVAL,
            ):
                yield _abrupt(
                    self._recent, onset, (Jump(track.start, same=True),), track.size * self._directions[:, at]
                )

    def _endings(self, members: list[int]) -> Iterator[Proposal]:
        recent, count, tracks = self._recent, len(self._tracks), [self._tracks[at] for at in members]
        taken = -self._states * np.tile(np.isin(range(count), members), 2)
        onset, node = self._known_onset(taken, any(track.shape != "step" for track in tracks)), None
        if len(tracks) == 1 and recent.first - tracks[0].start < recent.design.frames(priors.LONGEST_FAULT):
            node = tracks[0].readout.short_circuit() if tracks[0].readout else None
        if (
            node is not None and self._step
        ):  # a clearing may be the smaller part of what happens, beside a line's opening
            onset = self._step._replace(fit=-math.inf)
        elif not self._accepts(onset, priors.RIVAL):
            return
        ending = Ending(tuple(track.start for track in tracks), priors.CHANGE if node is None else priors.CLEARING)
        jump = self._directions @ taken[onset.at, :count]
        yield _abrupt(recent, onset, (ending,), jump)
        if node is not None:
            found = _shortlist(recent, onset.at, "step")
            for trip in clearing_trips(recent.story.at(recent.first + onset.at - 1), found, node, jump):
                yield _abrupt(recent, onset, (ending,), jump, trip, found.effect)

    def _reshapings(self, track: Track, at: int) -> Iterator[Proposal]:
        column, options = len(self._tracks) + at, []
        if track.shape != "step" and not track.omega2:
            halt = self._known_onset(-self._states * (np.arange(self._states.shape[1]) == column), True)
            options += [(halt, "step")] * self._accepts(halt, priors.RIVAL)
        onset, slope = self._free_onset(track, column)
        if onset.fit > priors.PROPOSE_BIRTH and abs(slope) > priors.LEAST_CHANGE * track.peak:
            options += [(onset, "ramp"), (onset, "wave")] * (onset.fit > rival_floor(self._rival, _CLOSE))
        for onset, shape in options:
            yield Proposal(self._recent.first + onset.at, (Reshape(track.start, shape),), log_onsets=onset.log_count)

    def _accepts(self, onset: Onset, share: float) -> bool:
        if accepted := onset.fit > rival_floor(self._rival, share):
            self.best, self.best_known = max(self.best, onset.fit), max(self.best_known, onset.fit)
        return accepted

    def _amplitudes(self, story: Story) -> Array:
        """Every a, then every v."""
        known = {track.start: story.mean[rows][:2] for track, rows in story.slots() if track.is_cause}
        return np.array([known.get(track.start, (0, 0)) for track in self._tracks]).T.ravel()

    def _free_onset(self, track: Track, column: int) -> tuple[Onset, float]:
        """For a change of any size in one a or v, and that size."""
        scores, information = self._scores[:, column], self._grams[:, column, column] + 1e-30
        onset = Onset.of(fit(track.peak * scores, track.peak**2 * information))
        return onset, scores[onset.at] / information[onset.at]

    def _known_onset(self, sizes: Array, smooth: bool) -> Onset:
        """For a change whose sizes at each onset are known. A smooth track will have followed some of it by itself."""
        score = (sizes * self._scores).sum(axis=1)
        information = np.einsum("ki,kij,kj->k", sizes, self._grams, sizes) + 1e-30
        share = np.clip(score / information, 0 if smooth else 0.6, 1.4)
        return Onset.of(share * score - share**2 * information / 2)
