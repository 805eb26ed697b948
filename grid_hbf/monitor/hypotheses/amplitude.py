"""A summary of a track's amplitude so far: the size that its event reports, and how lively it is."""

import math
from typing import NamedTuple

from ..._types import Array
from .. import priors
from .waveform import FREE, PARAMETERS


class Amplitude(NamedTuple):
    """All are in units of the track's direction."""

    size: float = 0.0  # what its event reports: an oscillation's mean amplitude, or else the recent extreme
    peak: float = 0.0  # the largest size
    omega2: float = 0.0  # an oscillation's mean ω², or zero if it does not oscillate
    level: float = 0.0  # the amplitude itself, or its running mean if it is free
    pace: float = 0.0  # 1/√s: the random walk that would stray as far from that mean as it has lately
    trough: float = 0.0  # the lowest that it has surely been while it was free
    centre: float = 0.0  # about which it oscillates
    free_seconds: float = 0.0  # for which it has been free and large

    @property
    def wander(self) -> float:
        """The σ that a free amplitude gains in a second: what it has lately needed."""
        return max(self.pace, priors.LEAST_WANDER * self.peak)

    @property
    def rms(self) -> float:
        """The recent RMS of a free amplitude."""
        return math.sqrt(self.level**2 + self.pace**2 * priors.PACE_MEMORY / 2)

    @property
    def hz(self) -> float | None:
        return math.sqrt(self.omega2) / (2 * math.pi) if self.omega2 else None

    @property
    def is_two_sided(self) -> bool:
        return bool(self.omega2) or self.trough < -priors.LEAST_CHANGE * self.peak

    def updated(self, shape: str, parameters: Array, sigma: float, age: int, dt: float) -> "Amplitude":
        """Take in the parameters of one more frame, `age` frames after the onset. `sigma` is the amplitude's."""
        a, v, omega2, centre = parameters[:PARAMETERS].tolist()
        if shape == FREE:
            return self._updated_freely(a, sigma, dt)
        is_swinging = shape in ("swing", "wave") and omega2 > priors.SLOWEST_OMEGA2
        swing = math.sqrt((a - centre) ** 2 + v * v / omega2) if is_swinging else 0.0
        if swing > priors.LEAST_CHANGE * abs(centre):
            summary = self._with_swing(shape, a, swing, omega2, centre, age, dt)
        else:
            followed = abs(self.size) if shape == "step" else self.peak
            size = a if abs(a) > priors.FOLLOWED_SHARE * followed else self.size
            summary = Amplitude(size, self._peak_with(abs(size), may_be_refined=shape == "step"))
        return summary._replace(level=a, pace=priors.FIRST_WANDER * summary.peak)

    def corrected(self, size: float) -> "Amplitude":
        """Return it for a steady cause that has turned out to have this size."""
        return Amplitude(size, max(self.peak, abs(size)), level=size)

    def _with_swing(
        self, shape: str, a: float, swing: float, omega2: float, centre: float, age: int, dt: float
    ) -> "Amplitude":
        """Average an oscillation's size and ω². An old one that dies away keeps those that it had.

        The peak of a young sine is foretold. Otherwise it rises only as far as the amplitude `a` really goes.
        """
        is_young = age * dt < priors.CONFIRM_SMOOTH
        if self.omega2 and not is_young and swing + abs(centre) < priors.FOLLOWED_SHARE * self.peak:
            return self
        share = max(dt / priors.SWING_AVERAGING, 1 / (age + 1))
        size = abs(self.size) + share * (swing - abs(self.size))
        if self.omega2:
            omega2 = self.omega2 + share * (omega2 - self.omega2)
        crest = size + abs(centre)
        is_foretold = is_young and shape == "swing"
        peak = self._peak_with(crest if is_foretold else min(crest, abs(a)), may_be_refined=is_foretold)
        return Amplitude(size, peak, omega2, centre=centre)

    def _peak_with(self, extreme: float, may_be_refined: bool) -> float:
        """A steady size that falls a little has only become better known."""
        is_refined = may_be_refined and extreme > (1 - priors.LEAST_CHANGE) * self.peak
        return extreme if is_refined else max(self.peak, extreme)

    def _updated_freely(self, a: float, sigma: float, dt: float) -> "Amplitude":
        share = min(dt / priors.PACE_MEMORY, priors.FASTEST_SMOOTHING)
        strayed = a - self.level
        level = self.level + share * strayed
        pace = math.sqrt(self.pace**2 + share * (2 * strayed**2 / priors.PACE_MEMORY - self.pace**2))
        sure = math.copysign(max(abs(a) - sigma, 0), a)  # so that noise does not pass for a new extreme
        is_large = abs(sure) > priors.FOLLOWED_SHARE * self.peak
        # A poor model overshoots for a moment, so an extreme counts only as far as it lasts.
        rise = min(dt / priors.SWING_AVERAGING, priors.FASTEST_SMOOTHING) * max(abs(sure) - self.peak, 0)
        followed = self._replace(
            peak=self.peak + rise,
            level=level,
            pace=pace,
            trough=min(self.trough, sure),
            free_seconds=self.free_seconds + dt if is_large else self.free_seconds,
        )
        if self.omega2 and followed.free_seconds < priors.WINDOW:  # an oscillation may have gone free only to end
            return followed
        is_standing = pace < 2 * priors.LEAST_WANDER * self.peak and abs(level) > priors.FOLLOWED_SHARE * self.peak
        extreme = math.copysign(min(abs(sure), followed.peak), sure)
        size = level if is_standing else max(self.size, extreme, key=abs)
        return followed._replace(size=size, omega2=0.0, centre=0.0)
