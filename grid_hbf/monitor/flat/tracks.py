"""A track is one cause in a story: an amplitude a with slope v, times a direction w, which is an effect.

Its parameters in the state are a, v and ω², and while the direction is still being learnt, its coefficients c.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from . import priors
from .causes import Cause
from .readout import Basis, Readout

OWN = 3  # a, v and ω²
OVER = "over"
# The amplitude's first a and v, and the factor from a usual size to the size of its direction.
STARTS = {"step": (1.0, 0.0), "ramp": (0.0, 1.0), "swing": (0.0, 1.0)}
SCALES = {"step": 1.0, "ramp": 1 / priors.RAMP_SECONDS, "swing": math.sqrt(priors.SWING[0])}
_AVERAGING = 0.5  # s, of a swing's amplitude and frequency


class Track(NamedTuple):
    """Times are frames. `basis` is None once the direction has settled as `effect`."""

    start: int
    shape: str  # a key of STARTS, "wave" for a swing that may do anything smooth, or OVER
    basis: Basis | None
    effect: Array | None = None
    causes: tuple[Cause, ...] = ()
    log_birth: float = 0.0
    scale: float = 1.0
    readout: Readout | None = None
    read_at: int = 0
    demand: Array | None = None  # at each node for a = 1, if the network bends under it
    linear: Array | None = None  # the effect of that demand, as the direction has it
    stop: int | None = None
    size: float = 0.0  # the amplitude that its event reports
    least: float = 0.0  # the amplitude below which its ending could not be seen, so that it cannot be said to go on
    peak: float = 0.0
    omega2: float = 0.0
    faint_since: int | None = None
    error: float = 0.0  # the σ of its size, as a share, that comes of the model and that no data show
    in_wake: bool = False
    edges: tuple[int, ...] = ()  # the last few frames at which it came or went

    @property
    def width(self) -> int:
        return OWN + (self.basis.columns.shape[1] if self.basis else 0)

    @property
    def is_cause(self) -> bool:
        """The other tracks are the errors of changes, and have no event."""
        return not self.causes or bool(self.causes[0].kind)

    @property
    def kind(self) -> str:
        """That of its event, if it has one. In the wake of another cause, what a poor model does is no news."""
        if not (self.readout and self.is_cause):
            return ""
        if self.readout.kind == "sensor" and self.stop is not None and self.stop - self.start <= priors.SPIKE:
            return ""
        return "" if self.in_wake and self.readout.is_like_error else self.readout.kind

    @property
    def period(self) -> float | None:
        """In frames, if it is switched on and off regularly."""
        gaps = np.subtract(self.edges[2:], self.edges[:-2])
        period = float(np.median(gaps)) if len(gaps) > 2 else None
        return period if period and np.median(abs(gaps - period)) <= max(0.05 * period, 1) else None

    @property
    def next_edge(self) -> int | None:
        """When it will come or go next, if it has come back once and keeps to that rhythm."""
        edges = self.edges
        return round(edges[-2] + (self.period or edges[-1] - edges[-3])) if len(edges) > 2 else None

    def is_pausing(self, frame: int) -> bool:
        return self.stop is not None and (period := self.period) is not None and frame < self.edges[-2] + 1.2 * period

    def switched(self, frame: int) -> tuple[int, ...]:
        return (*(self.edges or (self.start,))[-9:], frame)

    def direction(self, parameters: Array) -> Array:
        return self.basis.columns @ parameters[OWN:] if self.basis else self.effect  # type: ignore[return-value]

    def motion(self, parameters: Array, dt: float) -> tuple[Array, Array, Array]:
        """For a smooth shape, a″ = −ω² a + noise: the next a, v and ω², their Jacobian, and the noise's columns."""
        a, v, omega2 = parameters[:OWN].tolist()
        turn = cmath.sqrt(max(omega2, -4.0)) * dt
        cos, sin = cmath.cos(turn).real, (cmath.sin(turn) / turn).real * dt if turn else dt
        jacobian = np.array([[cos, sin, -a * dt * dt / 2], [-omega2 * sin, cos, -(a + v * dt / 2) * dt], [0, 0, 1]])
        pace = math.sqrt(v * v + abs(omega2) * a * a + (0.1 * self.peak) ** 2)
        noise = np.array([[0, 0], [pace, 0], [0, (abs(omega2) + 1) / 2 * (self.shape != "ramp")]])
        after = np.array([cos * a + sin * v, cos * v - omega2 * sin * a, omega2])
        return after, jacobian, priors.AGILITY[self.shape] * math.sqrt(dt) * noise

    def followed(self, parameters: Array, frame: int, dt: float) -> "Track":
        """With the size that its event reports: a swing's amplitude, or else the recent extreme."""
        a, v, omega2 = parameters[:OWN].tolist()
        now = math.sqrt(a * a + v * v / max(omega2, 4))
        if self.shape in ("swing", "wave") and omega2 > 1:
            share = max(dt / _AVERAGING, 1 / (frame - self.start + 1))
            size = abs(self.size) + share * (math.sqrt(a * a + v * v / omega2) - abs(self.size))
            omega2 = self.omega2 + share * (omega2 - self.omega2) if self.omega2 else omega2
        else:
            size, omega2 = a if abs(a) > abs(self.size) / 2 else self.size, 0.0
        # A size that is only being refined replaces the peak.
        peak = (
            abs(size)
            if abs(size) > (1 - priors.LEAST_CHANGE) * self.peak and abs(self.size) == self.peak
            else max(self.peak, abs(size))
        )
        faint_since = (
            (self.faint_since or frame) if now < max(priors.LEAST_CHANGE * peak, self.least * (not omega2)) else None
        )
        return self._replace(size=size, peak=peak, omega2=omega2, faint_since=faint_since)
