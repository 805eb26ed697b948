"""How well a change in the amplitude or the slope of each tracked cause would fit a window."""

import numpy as np

from ..._types import Array
from .. import priors
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import AMPLITUDE, SLOPE
from ..numerics import TINY
from .onsets import Onset, fit_of
from .window import Window


class CauseFits:
    """The causes that are older than the window, as `tracks`, with their `directions` as columns.

    An array of *sizes* has a row for each onset, a column for each cause's amplitude, then one for each one's slope.
    `before_onset` has those that the causes had just before each onset.
    """

    def __init__(self, window: Window, causes: list[tuple[Track, slice]]) -> None:
        mean = window.hypothesis.gaussian.mean
        self.window = window
        self.tracks = [track for track, _ in causes]
        self.directions = np.column_stack([track.direction(mean[rows]) for track, rows in causes])
        self.before_onset = np.array([self._amplitudes_and_slopes(then.at(then.frame - 1)) for then in window.past])
        self._scores, self._grams = window.correlate(self.directions)

    @classmethod
    def of(cls, window: Window) -> "CauseFits | None":
        """Return those of a window's hypothesis, if it has such causes."""
        with_rows = window.hypothesis.tracks_with_rows()
        causes = [(track, rows) for track, rows in with_rows if track.is_cause and track.start < window.first]
        return cls(window, causes) if causes else None

    def jump(self, index: int) -> tuple[Onset, float]:
        """Return the onset and the size of the jump of one cause that fits best."""
        return self._of_any_size(index, self.tracks[index].amplitude.peak)

    def bend(self, index: int) -> tuple[Onset, float]:
        """Return the onset and the size of the change in its slope that fits best."""
        return self._of_any_size(len(self.tracks) + index, self.tracks[index].amplitude.peak)

    def onset_of_known(self, sizes: Array, is_smooth: bool) -> Onset:
        """Return the onset of a change with about these sizes. A smooth track will have followed some of it."""
        scores = (sizes * self._scores).sum(axis=1)
        information = np.einsum("ki,kij,kj->k", sizes, self._grams, sizes) + TINY
        least_share = 0 if is_smooth else priors.LEAST_OF_KNOWN_SIZE
        share = np.clip(scores / information, least_share, priors.MOST_OF_KNOWN_SIZE)
        return Onset.best_of(share * scores - share**2 * information / 2)

    def _of_any_size(self, column: int, sigma: float) -> tuple[Onset, float]:
        scores = self._scores[:, column]
        information = self._grams[:, column, column] + TINY
        onset = Onset.best_of(fit_of(sigma * scores, sigma**2 * information))
        return onset, scores[onset.at] / information[onset.at]

    def _amplitudes_and_slopes(self, then: Hypothesis) -> Array:
        """Return every cause's amplitude at that time, then every slope. Both are zero before it began."""
        mean = then.gaussian.mean
        known = {track.start: mean[rows] for track, rows in then.tracks_with_rows() if track.is_cause}
        parameters = [known.get(track.start, (0.0, 0.0)) for track in self.tracks]
        return np.array([each[AMPLITUDE] for each in parameters] + [each[SLOPE] for each in parameters])
