"""A track is one cause in a hypothesis: an amplitude a times a direction w, which is an effect.

Its rows in the Gaussian are a, v, ω² and b (`waveform`). Until it is confirmed, w = V c is still being estimated, and
the coefficients c follow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._types import Array
from .. import priors, wording
from ..causes.basis import Basis
from ..causes.cause import CausePrior, Course
from ..causes.faults import FAULT
from ..causes.reactive import TapChange
from ..causes.readout import UNEXPLAINED, Readout
from .amplitude import Amplitude
from .rhythm import Rhythm
from .waveform import AMPLITUDE, FREE, OVER, PARAMETERS, envelope

FIRST_FRAME = 1  # the start of a cause that was there from the beginning, since a cause begins before its frame


class Demand(NamedTuple):
    """Demand that is known well enough to be put on the AC network."""

    by_node: Array  # MW + j Mvar
    linear_effect: Array  # what the linear model makes of it, which the tracks' directions already have


class Undoing(NamedTuple):
    """The log odds that a step only ends an attack which has gone unseen `since` some frame."""

    log_odds: float = -math.inf
    since: int = 0

    @property
    def is_sure(self) -> bool:
        return self.log_odds > priors.SURE_ENDING


class Reading(NamedTuple):
    """The latest weighing of a track's causes."""

    frame: int = 0
    readout: Readout | None = None
    size_error: float = 0.0  # the σ of its size, as a share, that comes of the model and that no data show
    undoing: Undoing = Undoing()


class Move(NamedTuple):
    """The last frame at which an amplitude had changed by a real part of its peak, and its value then."""

    frame: int = 0
    amplitude: float = 0.0


class Track(NamedTuple):
    """One cause, or the error of one change. Times are frames."""

    start: int
    shape: str  # see `waveform`
    prior: CausePrior = CausePrior()
    may_be_aftermath: bool = False  # it began so soon after another change that it may be that one's model error
    is_sudden: bool = False  # it began with a clear jump
    is_precursor: bool = False  # it is only the first frame of a larger change, which a PMU has smeared
    undoing_by: Callable[[Array], Undoing] | None = None  # of a step's effect, until it is confirmed
    # Its direction
    basis: Basis | None = None  # until it is confirmed
    effect: Array | None = None  # from then on
    reading: Reading = Reading()
    demand: Demand | None = None  # at an amplitude of one, if it is an attack
    # Its course
    amplitude: Amplitude = Amplitude()
    rhythm: Rhythm = Rhythm()
    moved: Move = Move()
    has_jumped: bool = False  # to a new size
    skipped: int = 0  # frames of long outages since it began, which have no numbers
    stop: int | None = None
    remark: str = ""  # for its event, on what is not known of its beginning or its end
    faint_since: int | None = None  # the frame since which it has been too small to be said to go on

    @property
    def readout(self) -> Readout | None:
        return self.reading.readout

    @property
    def width(self) -> int:
        """The number of its rows in the Gaussian."""
        return PARAMETERS + self.basis.width if self.basis else PARAMETERS

    @property
    def is_confirmed(self) -> bool:
        return self.basis is None

    @property
    def is_over(self) -> bool:
        return self.shape == OVER

    @property
    def fading_seconds(self) -> float:
        """For how long it must be faint to be over."""
        return priors.FREE_FADING if self.shape == FREE else priors.WINDOW

    @property
    def began_as_step(self) -> bool:
        return self.prior.scale == 1

    @property
    def is_cause(self) -> bool:
        """Whether it may have an event. The other tracks are announced changes, and the errors of changes."""
        causes = self.prior.causes
        return not causes or bool(causes[0].kind)

    @property
    def is_routine(self) -> bool:
        """Whether it is a part of ordinary operation, whose traces need not be tracked for long."""
        return not self.is_cause or self.kind in (TapChange.kind, FAULT)

    @property
    def may_be_attack(self) -> bool:
        """Whether it counts in the probability and the size of an attack."""
        return self.stop is None and not (self.is_precursor or self.is_ending)

    @property
    def is_ending(self) -> bool:
        """Whether it is surely no new attack, but the ending of one that was missed."""
        return self.reading.undoing.is_sure and self.shape == "step" and self.stop is None

    def as_attack_that_ended(self) -> "Track":
        """Return that missed attack."""
        since = self.reading.undoing.since
        remark = wording.ON_FROM_THE_START if since == FIRST_FRAME else wording.BEGINNING_NOT_SEEN
        amplitude = Amplitude(-self.amplitude.size, self.amplitude.peak)
        return self._replace(start=since, stop=self.start, amplitude=amplitude, remark=remark)

    @property
    def kind(self) -> str:
        """The kind of its event, or "" if it is no news: a spike, or what a poor model does after another cause."""
        readout = self.readout
        if not (readout and self.is_cause) or self.is_precursor:
            return ""
        is_brief = self.stop is not None and self.stop - self.start <= priors.SPIKE_FRAMES
        if readout.kind == "sensor" and is_brief:
            return ""
        if self.may_be_aftermath and readout.is_like_model_error:
            return ""
        if readout.kind == "load" and readout.kinds["load"] < priors.PROBABLE:
            return UNEXPLAINED
        return readout.kind

    def with_reading(self, reading: Reading) -> "Track":
        """Return it with its causes weighed anew. If it is an attack, its demand is put on the AC network."""
        readout = reading.readout
        demand = None
        if readout and readout.kind == "load" and readout.attack:
            demand = Demand(readout.attack.demand, readout.effects.of_demand(readout.attack.demand))
        return self._replace(reading=reading, demand=demand)

    def course(self, frame: int, rate: float) -> Course:
        """Return its course up to this frame."""
        edges = self.rhythm.edges
        end = edges[1] if edges else frame + 1
        return Course((end - self.start) / rate, has_ended=bool(edges), returns=max(len(edges) - 1, 0) // 2)

    def is_pausing(self, frame: int) -> bool:
        """Tell whether it is off only for the pause of a switching attack."""
        return self.stop is not None and not self.amplitude.is_two_sided and self.rhythm.is_due_back(frame)

    def ended(self, frame: int) -> "Track":
        """Return it as over since this frame."""
        return self._replace(stop=frame, rhythm=self.rhythm.switched(False, frame, self.start))

    def resumed(self, frame: int) -> "Track":
        """Return it as going on from this frame."""
        return self._replace(stop=None, faint_since=None, rhythm=self.rhythm.switched(True, frame, self.start))

    def direction(self, parameters: Array) -> Array:
        """Return w, given its rows of the mean."""
        if self.basis:
            return self.basis.columns @ parameters[PARAMETERS:]
        assert self.effect is not None
        return self.effect

    def followed(self, parameters: Array, sigma: float, frame: int, dt: float) -> "Track":
        """Return it with the summary of its amplitude, whose σ is given, brought up to this frame."""
        amplitude = self.amplitude.updated(self.shape, parameters, sigma, frame - self.start, dt)
        followed = self._replace(amplitude=amplitude)._with_crossing(parameters[AMPLITUDE], sigma, frame)
        if abs(parameters[AMPLITUDE] - self.moved.amplitude) > priors.LEAST_CHANGE * amplitude.peak:
            followed = followed._replace(moved=Move(frame, parameters[AMPLITUDE]))
        if self.shape == FREE:
            return followed._followed_freely(parameters[AMPLITUDE], sigma, frame, dt)
        return followed._with_faintness(envelope(parameters) < followed._least_amplitude, frame)

    @property
    def _least_amplitude(self) -> float:
        """The amplitude below which it is as good as over."""
        return priors.LEAST_CHANGE * self.amplitude.peak

    def _with_faintness(self, is_faint: bool, frame: int) -> "Track":
        return self._replace(faint_since=(self.faint_since or frame) if is_faint else None)

    def _followed_freely(self, a: float, sigma: float, frame: int, dt: float) -> "Track":
        """A free amplitude is noisy, so one frame counts only as far as it is sure. Its RMS lags behind.

        It also takes up the model's error, which does not end when the cause does. Only that of a poor model is allowed
        for: a worse grade comes of a waveform that did not fit at first, and would leave no room for a return.
        """
        error = min(self.reading.size_error, priors.EFFECT_ERRORS[priors.POOR_GRADE])
        least = self._least_amplitude + 2 * error * self.amplitude.peak
        if self.stop is not None:
            least *= priors.RETURN_MARGIN
        has_rms_caught_up = (frame - (self.faint_since or frame)) * dt > priors.FREE_FADING - 2 * dt
        is_rms_large = has_rms_caught_up and self.amplitude.rms > least
        is_faint = abs(a) - 2 * sigma < least and not is_rms_large
        return self._with_faintness(is_faint, frame)._replace(stop=self.stop if is_faint else None)

    def _with_crossing(self, a: float, sigma: float, frame: int) -> "Track":
        """Count it as an edge of its rhythm if the amplitude has clearly crossed half of its peak."""
        peak = self.amplitude.peak
        above_half = a - peak / 2
        if abs(above_half) <= sigma + priors.LEAST_CHANGE * peak / 2:
            return self
        return self._replace(rhythm=self.rhythm.switched(above_half > 0, frame, self.start))


def with_rows(tracks: tuple[Track, ...], first_row: int) -> list[tuple[Track, slice]]:
    """Pair each track with its rows in a Gaussian, where the first track's begin at `first_row`."""
    pairs = []
    for track in tracks:
        rows = slice(first_row, first_row + track.width)
        pairs.append((track, rows))
        first_row = rows.stop
    return pairs


def coefficient_rows(rows: slice) -> slice:
    """Return those of an unconfirmed track's rows that hold c."""
    return slice(rows.start + PARAMETERS, rows.stop)
