"""Proposals that a cause which is already tracked ends, jumps, returns or halts."""

import math
from typing import NamedTuple

import numpy as np

from .. import priors
from ..causes.faults import FAULT
from ..hypotheses.changes import Ending, Jump, Reshape
from ..hypotheses.proposal import Proposal
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import FREE
from .abrupt import known_jump, trip_with
from .cause_fits import CauseFits
from .onsets import Onset, needed_beside
from .shapes import instead_of_faint_ending, smooth_shapes, without_jump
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
    fits = CauseFits.of(window)
    return _Editor(fits, rival_fit, step).edits() if fits else Edits([])


def _fault_places(tracks: list[Track]) -> dict[int, float]:
    """Return its places, if these are one cause that would be taken for a short circuit, were it to end now."""
    readout = tracks[0].readout
    if len(tracks) > 1 or readout is None:
        return {}
    would_be_fault = readout.kinds.get(FAULT, 0) > priors.CHANGE_RATE / priors.CLEARING_RATE
    return readout.fault_places if would_be_fault else {}


class _Editor:
    """Tries each edit of each cause."""

    def __init__(self, fits: CauseFits, rival_fit: float, step: Onset | None) -> None:
        self._fits = fits
        self._window = fits.window
        self._tracks = fits.tracks
        self._rival_fit = rival_fit
        self._step = step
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
            if track.is_over:
                self._try_return(index)
            else:
                self._try_halt(index)
                self._proposals += smooth_shapes(self._fits, index, self._rival_fit)
        return Edits(self._proposals, self._best_fit, self._best_known_fit)

    def _try_ending(self, members: list[int]) -> None:
        """Try that these causes end together. A short circuit's ending is its clearing, which may open a line."""
        window = self._window
        count = len(self._tracks)
        tracks = [self._tracks[index] for index in members]
        is_member = np.isin(range(count), members)
        sizes = -self._fits.before_onset * np.tile(is_member, 2)
        onset = self._fits.onset_of_known(sizes, is_smooth=any(track.shape != "step" for track in tracks))
        fault_places = _fault_places(tracks)
        if fault_places and self._step:
            onset = self._step  # a clearing may be the smaller part of what happens, beside a line's opening
        elif not self._accept_known(onset):
            return

        ending = Ending(tuple(track.start for track in tracks))
        jump = self._fits.directions @ sizes[onset.at, :count]
        self._proposals.append(known_jump(window, onset, ending, jump))
        if len(tracks) == 1 and onset.fit < priors.CLEAR_JUMP:
            self._proposals += instead_of_faint_ending(window, tracks[0])
        if fault_places:
            shortlist = shortlist_from(window, onset.at, "step")
            for trip in clearing_trips(window.before(onset.at), shortlist, fault_places, jump):
                self._proposals.append(trip_with(window, onset, trip, ending, jump, shortlist.effect))

    def _try_jump(self, index: int) -> None:
        """Try that a cause jumps by any size. An oscillation does not."""
        track = self._tracks[index]
        onset, size = self._fits.jump(index)
        is_oscillating = track.amplitude.omega2 and track.stop is None
        is_large = track.has_jumped or abs(size) > priors.LEAST_CHANGE * track.amplitude.peak
        if is_large and not is_oscillating and onset.fit > needed_beside(self._rival_fit):
            self._best_fit = max(self._best_fit, onset.fit)
            jump = size * self._fits.directions[:, index]
            self._proposals.append(known_jump(self._window, onset, Jump(track.start), jump))

    def _try_return(self, index: int) -> None:
        """Try that a cause which is over returns with the size that it had."""
        track = self._tracks[index]
        sizes = np.zeros_like(self._fits.before_onset, float)
        sizes[:, index] = track.amplitude.size
        onset = self._fits.onset_of_known(sizes, is_smooth=False)
        if self._accept_known(onset):
            jump = track.amplitude.size * self._fits.directions[:, index]
            self._proposals.append(known_jump(self._window, onset, Jump(track.start, has_same_size=True), jump))

    def _try_halt(self, index: int) -> None:
        """Try that a ramp stops rising."""
        track = self._tracks[index]
        if track.shape in ("step", FREE) or track.amplitude.omega2:
            return
        slope_column = len(self._tracks) + index
        halting = np.zeros_like(self._fits.before_onset)
        halting[:, slope_column] = -self._fits.before_onset[:, slope_column]
        onset = self._fits.onset_of_known(halting, is_smooth=True)
        if self._accept_known(onset):
            self._proposals.append(without_jump(self._window, onset, Reshape(track.start, "step")))

    def _accept_known(self, onset: Onset) -> bool:
        """Tell whether an edit of a known size fits well enough, and if so count it among the best."""
        if not onset.fit > needed_beside(self._rival_fit):
            return False
        self._best_fit = max(self._best_fit, onset.fit)
        self._best_known_fit = max(self._best_known_fit, onset.fit)
        return True
