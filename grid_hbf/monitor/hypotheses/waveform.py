"""How a track's amplitude moves, and the size that its event reports.

The amplitude has three parameters: its value a, its slope v, and ω². A step's stay as they are. A smooth shape
follows a″ = −ω² a + noise, which covers ramps, sines and feedback.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors

AMPLITUDE = 0
SLOPE = 1
OMEGA2 = 2
PARAMETERS = 3

# A track is born as a "step", a "ramp" or a "swing". It may become a "wave", which may do anything smooth, or be over.
FREE = "free"
OVER = "over"
FIRST_VALUES = {"step": (1.0, 0.0), "ramp": (0.0, 1.0), "swing": (0.0, 1.0)}  # of a and v
# From a usual size to that of the direction, which for a smooth shape is the effect of its first second's slope
SCALES = {"step": 1.0, "ramp": 1 / priors.RAMP_SECONDS, "swing": math.sqrt(priors.OMEGA2_MEAN)}


class Motion(NamedTuple):
    """One frame of a smooth shape."""

    parameters: Array  # the next a, v and ω²
    jacobian: Array
    noise: Array  # two columns of covariance


def motion(shape: str, parameters: Array, summary: "Amplitude", dt: float) -> Motion:
    """Move a smooth shape on by `dt` seconds."""
    a, v, omega2 = parameters[:PARAMETERS].tolist()
    if shape == FREE:
        noise = np.zeros((PARAMETERS, 2))
        noise[AMPLITUDE, 0] = summary.wander * math.sqrt(dt)
        return Motion(np.array([a, v, omega2]), np.eye(PARAMETERS), noise)
    angle = cmath.sqrt(max(omega2, -(priors.FASTEST_GROWTH**2))) * dt  # imaginary if the amplitude grows exponentially
    cos = cmath.cos(angle).real
    sin_over_omega = (cmath.sin(angle) / angle).real * dt if angle else dt
    after = np.array([cos * a + sin_over_omega * v, cos * v - omega2 * sin_over_omega * a, omega2])
    jacobian = np.array(
        [
            [cos, sin_over_omega, -a * dt * dt / 2],
            [-omega2 * sin_over_omega, cos, -(a + v * dt / 2) * dt],
            [0, 0, 1],
        ]
    )
    noise = np.zeros((PARAMETERS, 2))
    noise[SLOPE, 0] = math.sqrt(v * v + abs(omega2) * a * a + (priors.LEAST_PACE * summary.peak) ** 2)
    if shape != "ramp":
        noise[OMEGA2, 1] = (abs(omega2) + 1) / 2
    return Motion(after, jacobian, priors.AGILITY[shape] * math.sqrt(dt) * noise)


def envelope(parameters: Array) -> float:
    """Return how large the amplitude is or soon will be, so that a sine's zero crossing does not count as small."""
    a, v, omega2 = parameters[:PARAMETERS].tolist()
    return math.sqrt(a * a + v * v / max(omega2, priors.ENVELOPE_OMEGA2))


class Amplitude(NamedTuple):
    """A summary of a track's amplitude so far."""

    size: float = 0.0  # what its event reports: an oscillation's mean amplitude, or else the recent extreme
    peak: float = 0.0  # the largest size
    omega2: float = 0.0  # an oscillation's mean ω², or zero if it does not oscillate
    level: float = 0.0  # the amplitude's running mean
    pace: float = 0.0  # 1/√s: the random walk that would stray as far from that mean as it has lately

    @property
    def wander(self) -> float:
        """The σ that a free amplitude gains in a second: what it has lately needed."""
        return max(self.pace, priors.LEAST_WANDER * self.peak)

    def updated(self, shape: str, parameters: Array, sigma: float, age: int, dt: float) -> "Amplitude":
        """Take in the parameters of one more frame, `age` frames after the onset. `sigma` is the amplitude's."""
        a, v, omega2 = parameters[:PARAMETERS].tolist()
        if shape in ("swing", "wave") and omega2 > priors.SLOWEST_OMEGA2:
            share = max(dt / priors.SWING_AVERAGING, 1 / (age + 1))
            size = abs(self.size) + share * (math.sqrt(a * a + v * v / omega2) - abs(self.size))
            if self.omega2:
                omega2 = self.omega2 + share * (omega2 - self.omega2)
        elif shape == FREE:  # its noise must not pass for a new extreme
            sure = math.copysign(max(abs(a) - sigma, 0), a)
            size = sure if abs(sure) > abs(self.size) else self.size
            omega2 = 0.0
        else:
            size = a if abs(a) > priors.FOLLOWED_SHARE * abs(self.size) else self.size
            omega2 = 0.0
        is_steady = shape == "step" or bool(omega2)
        is_peak_refined = is_steady and abs(size) > (1 - priors.LEAST_CHANGE) * self.peak
        peak = abs(size) if is_peak_refined else max(self.peak, abs(size))
        if shape != FREE:
            return Amplitude(size, peak, omega2, level=a, pace=priors.AGILITY[FREE] * peak)
        share = min(dt / priors.PACE_MEMORY, priors.FASTEST_SMOOTHING)
        strayed = a - self.level
        pace = math.sqrt(self.pace**2 + share * (2 * strayed**2 / priors.PACE_MEMORY - self.pace**2))
        return Amplitude(size, peak, omega2, self.level + share * strayed, pace)
