"""Proposals that a cause which is already tracked ends, jumps, returns or takes another shape."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.faults import FAULT
from ..hypotheses.changes import Change, Ending, Jump, Release, Reshape
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.proposal import Proposal
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import AMPLITUDE, FREE, SCALES, SLOPE
from ..numerics import TINY
from .abrupt import known_jump, trip_with
from .onsets import Onset, fit_of, needed_beside
from .shortlist import shortlist_from
from .trips import clearing_trips
from .window import Window


class Edits(NamedTuple):
    """The proposed edits, with the best fit among them and the best among those of a known size."""

    proposals: list[Proposal]
    best_fit: float = -math.inf
    best_known_fit: float = -math.inf


def edits(window: Window, rival_fit: float, step: Onset | None) -> Edits:
    """Propose the edits that fit nearly as well as `rival_fit`. `step` is the onset of a clear new step, if any."""
    causes = _older_causes(window)
    if not causes:
        return Edits([])
    return _Editor(window, causes, rival_fit, step).edits()


def releases(window: Window) -> list[Proposal]:
    """Propose a free amplitude for each cause whose direction accounts for much of the innovations."""
    causes = _older_causes(window)
    if not causes:
        return []
    step, smooth = window.rough_onsets()
    return _Editor(window, causes, max(step.fit, smooth.fit), None).releases()


def _older_causes(window: Window) -> list[tuple[Track, slice]]:
    with_rows = window.hypothesis.tracks_with_rows()
    return [(track, rows) for track, rows in with_rows if track.is_cause and track.start < window.first]


def _fault_places(tracks: list[Track]) -> dict[int, float]:
    """Return its places, if these are one cause that would be taken for a short circuit, were it to end now."""
    readout = tracks[0].readout
    if len(tracks) > 1 or readout is None:
        return {}
    would_be_fault = readout.kinds.get(FAULT, 0) > priors.CHANGE_RATE / priors.CLEARING_RATE
    return readout.fault_places if would_be_fault else {}


class _Editor:
    """Tries each edit of each cause.

    An edit changes some amplitudes and slopes. Arrays of those have a column for each cause's amplitude, then one for
    each cause's slope, and a row for each onset.
    """

    def __init__(self, window: Window, causes: list[tuple[Track, slice]], rival_fit: float, step: Onset | None) -> None:
        mean = window.hypothesis.gaussian.mean
        self._window = window
        self._rival_fit = rival_fit
        self._step = step
        self._tracks = [track for track, _ in causes]
        self._directions = np.column_stack([track.direction(mean[rows]) for track, rows in causes])
        self._scores, self._grams = window.correlate(self._directions)
        self._before_onset = np.array([self._amplitudes_and_slopes(then.at(then.frame - 1)) for then in window.past])
        self._proposals: list[Proposal] = []
        self._best_fit = -math.inf
        self._best_known_fit = -math.inf

    def edits(self) -> Edits:
        going_on = [index for index, track in enumerate(self._tracks) if not track.is_over]
        for index in going_on:
            self._try_ending([index])
        if len(going_on) > 1:
            self._try_ending(going_on)
        for index, track in enumerate(self._tracks):
            self._try_jump(index)
            if track.shape == FREE:
                self._try_sine(index)
            elif track.is_over:
                self._try_return(index)
            else:
                self._try_halt(index)
                self._try_new_slope(index)
                self._try_swinging(index)
        return Edits(self._proposals, self._best_fit, self._best_known_fit)

    def releases(self) -> list[Proposal]:
        proposals = []
        for index, track in enumerate(self._tracks):
            jump, size = self._onset_of_free(track, index)
            bend, slope = self._onset_of_free(track, len(self._tracks) + index)
            is_large = max(abs(size), abs(slope) * priors.WINDOW) > priors.LEAST_CHANGE * track.amplitude.peak
            needed = max(priors.PROPOSE_BIRTH, needed_beside(self._rival_fit))
            if track.shape != FREE and is_large and max(jump.fit, bend.fit) > needed:
                onset = self._window.first + (jump.at if jump.fit > bend.fit else bend.at)
                if track.stop is not None and bend.fit > jump.fit:  # a smooth return is seen late
                    onset = min(onset, track.stop + 1)
                proposals.append(Proposal(onset, (Release(track.start),)))
        return proposals

    def _try_ending(self, members: list[int]) -> None:
        """Try that these causes end together. A short circuit's ending is its clearing, which may open a line."""
        window = self._window
        count = len(self._tracks)
        tracks = [self._tracks[index] for index in members]
        is_member = np.isin(range(count), members)
        sizes = -self._before_onset * np.tile(is_member, 2)
        onset = self._onset_of_known(sizes, is_smooth=any(track.shape != "step" for track in tracks))
        fault_places = _fault_places(tracks)
        if fault_places and self._step:
            onset = self._step  # a clearing may be the smaller part of what happens, beside a line's opening
        elif not self._accept_known(onset):
            return

        ending = Ending(tuple(track.start for track in tracks))
        jump = self._directions @ sizes[onset.at, :count]
        self._proposals.append(known_jump(window, onset, ending, jump))
        if len(tracks) == 1 and onset.fit < priors.CLEAR_JUMP:
            self._doubt_ending(tracks[0])
        if fault_places:
            shortlist = shortlist_from(window, onset.at, "step")
            for trip in clearing_trips(window.before(onset.at), shortlist, fault_places, jump):
                self._proposals.append(trip_with(window, onset, trip, ending, jump, shortlist.effect))

    def _doubt_ending(self, track: Track) -> None:
        """A faint ending may be a part of any waveform, unless the cause has shown itself to be steady."""
        is_steady = track.shape == "step" and track.is_confirmed
        if track.shape != FREE and not is_steady:
            log_onsets = math.log(len(self._window.past))
            self._proposals.append(Proposal(self._window.first, (Release(track.start),), log_onsets=log_onsets))

    def _try_jump(self, index: int) -> None:
        """Try that a cause jumps by any size. An oscillation does not."""
        track = self._tracks[index]
        onset, size = self._onset_of_free(track, index)
        is_oscillating = track.amplitude.omega2 and track.stop is None
        is_large = abs(size) > priors.LEAST_CHANGE * track.amplitude.peak
        if is_large and not is_oscillating and onset.fit > needed_beside(self._rival_fit):
            self._best_fit = max(self._best_fit, onset.fit)
            jump = size * self._directions[:, index]
            self._proposals.append(known_jump(self._window, onset, Jump(track.start), jump))

    def _try_return(self, index: int) -> None:
        """Try that a cause which is over returns with the size that it had."""
        track = self._tracks[index]
        sizes = np.zeros_like(self._before_onset, float)
        sizes[:, index] = track.amplitude.size
        onset = self._onset_of_known(sizes, is_smooth=False)
        if self._accept_known(onset):
            jump = track.amplitude.size * self._directions[:, index]
            self._proposals.append(known_jump(self._window, onset, Jump(track.start, has_same_size=True), jump))

    def _try_halt(self, index: int) -> None:
        """Try that a ramp stops rising."""
        track = self._tracks[index]
        if track.shape == "step" or track.amplitude.omega2:
            return
        is_its_slope = np.arange(self._before_onset.shape[1]) == len(self._tracks) + index
        onset = self._onset_of_known(-self._before_onset * is_its_slope, is_smooth=True)
        if self._accept_known(onset):
            self._propose(Reshape(track.start, "step"), onset)

    def _try_new_slope(self, index: int) -> None:
        """Try that a cause goes on smoothly with another slope."""
        track = self._tracks[index]
        onset, slope = self._onset_of_free(track, len(self._tracks) + index)
        is_large = abs(slope) > priors.LEAST_CHANGE * track.amplitude.peak
        needed = max(priors.PROPOSE_BIRTH, needed_beside(self._rival_fit, priors.SMOOTH_RIVAL_SHARE))
        if is_large and onset.fit > needed:
            self._propose(Reshape(track.start, "ramp"), onset)
            if track.shape != "step":
                self._propose(Reshape(track.start, "wave"), onset)

    def _try_swinging(self, index: int) -> None:
        """Try that a steady cause begins to swing. While that is faint, each half of a swing would pass for a jump."""
        track = self._tracks[index]
        if track.shape != "step":
            return
        slope = priors.PROBE_SLOPE * SCALES["swing"] * track.amplitude.peak
        sine = self._window.fit_swing(slope * self._directions[:, index])
        if sine.onset.fit > needed_beside(self._rival_fit, priors.SMOOTH_RIVAL_SHARE):
            self._propose(
                Reshape(track.start, "wave", sine.omega2_mean, sine.omega2_sigma, keeps_level=True), sine.onset
            )
            may_be_first_crest = self._window.first - track.start < self._window.design.frames(priors.CONFIRM_STEP)
            if may_be_first_crest:
                self._propose(Reshape(track.start, "wave"), sine.onset)

    def _try_sine(self, index: int) -> None:
        """Try that a free amplitude which has gone to and fro regularly is a wave, which predicts it better."""
        track = self._tracks[index]
        period = track.rhythm.period
        if period and track.amplitude.is_two_sided and track.stop is None:
            omega2 = (2 * math.pi * self._window.design.rate / period) ** 2
            change = Reshape(track.start, "wave", omega2, priors.OMEGA2_SLACK * omega2)
            self._proposals.append(Proposal(self._window.first, (change,)))

    def _propose(self, change: Change, onset: Onset) -> None:
        """Propose a change that brings no jump."""
        self._proposals.append(Proposal(self._window.first + onset.at, (change,), log_onsets=onset.log_count))

    def _accept_known(self, onset: Onset) -> bool:
        """Tell whether an edit of a known size fits well enough, and if so count it among the best."""
        if not onset.fit > needed_beside(self._rival_fit):
            return False
        self._best_fit = max(self._best_fit, onset.fit)
        self._best_known_fit = max(self._best_known_fit, onset.fit)
        return True

    def _amplitudes_and_slopes(self, then: Hypothesis) -> Array:
        """Return every cause's amplitude at that time, then every slope. Both are zero before it began."""
        mean = then.gaussian.mean
        known = {track.start: mean[rows] for track, rows in then.tracks_with_rows() if track.is_cause}
        parameters = [known.get(track.start, (0.0, 0.0)) for track in self._tracks]
        return np.array([each[AMPLITUDE] for each in parameters] + [each[SLOPE] for each in parameters])

    def _onset_of_free(self, track: Track, column: int) -> tuple[Onset, float]:
        """Return the onset and the size of a change in one amplitude or slope, with the track's peak for its σ."""
        peak = track.amplitude.peak
        scores = self._scores[:, column]
        information = self._grams[:, column, column] + TINY
        onset = Onset.best_of(fit_of(peak * scores, peak**2 * information))
        return onset, scores[onset.at] / information[onset.at]

    def _onset_of_known(self, sizes: Array, is_smooth: bool) -> Onset:
        """Return the onset of a change with about these sizes. A smooth track will have followed some of it."""
        scores = (sizes * self._scores).sum(axis=1)
        information = np.einsum("ki,kij,kj->k", sizes, self._grams, sizes) + TINY
        least_share = 0 if is_smooth else priors.LEAST_OF_KNOWN_SIZE
        share = np.clip(scores / information, least_share, priors.MOST_OF_KNOWN_SIZE)
        return Onset.best_of(share * scores - share**2 * information / 2)
