"""How a track's amplitude moves.

The amplitude has four parameters: its value a, its slope v, ω², and a centre b. A step's stay as they are. A smooth
shape follows a″ = −ω² (a − b) + noise, which covers ramps, sines and feedback. A free one is a random walk that may
leap, and follows whatever those do not.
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
CENTRE = 3
PARAMETERS = 4

# A track is born as a "step", a "ramp" or a "swing". It may become a "wave", which is a less regular swing, or be free
# or over.
FREE = "free"
OVER = "over"
FIRST_VALUES = {"step": (1.0, 0.0), "ramp": (0.0, 1.0), "swing": (0.0, 1.0)}  # of a and v
# From a usual size to that of the direction, which for a smooth shape is the effect of its first second's slope
SCALES = {"step": 1.0, "ramp": 1 / priors.RAMP_SECONDS, "swing": math.sqrt(priors.OMEGA2_MEAN)}


class Motion(NamedTuple):
    """One frame of a smooth shape."""

    parameters: Array  # the next ones
    jacobian: Array
    noise: Array  # two columns of covariance


def motion(shape: str, parameters: Array, peak: float, wander: float, dt: float) -> Motion:
    """Move a smooth or free shape on by `dt` seconds. `wander` is the σ that a free one gains in a second."""
    noise = np.zeros((PARAMETERS, 2))
    if shape == FREE:
        noise[AMPLITUDE, 0] = wander * math.sqrt(dt)
        return Motion(parameters[:PARAMETERS], np.eye(PARAMETERS), noise)

    a, v, omega2, centre = parameters[:PARAMETERS].tolist()
    x = a - centre
    angle = cmath.sqrt(max(omega2, -(priors.FASTEST_GROWTH**2))) * dt  # imaginary if the amplitude grows exponentially
    cos = cmath.cos(angle).real
    sin_over_omega = (cmath.sin(angle) / angle).real * dt if angle else dt
    after = np.array([centre + cos * x + sin_over_omega * v, cos * v - omega2 * sin_over_omega * x, omega2, centre])
    jacobian = np.array(
        [
            [cos, sin_over_omega, -x * dt * dt / 2, 1 - cos],
            [-omega2 * sin_over_omega, cos, -(x + v * dt / 2) * dt, omega2 * sin_over_omega],
            [0, 0, 1, 0],
            [0, 0, 0, 1],
        ]
    )
    noise[SLOPE, 0] = math.sqrt(v * v + abs(omega2) * x * x + (priors.LEAST_PACE * peak) ** 2)
    if shape != "ramp":
        noise[OMEGA2, 1] = (abs(omega2) + 1) / 2
    return Motion(after, jacobian, priors.AGILITY[shape] * math.sqrt(dt) * noise)


def envelope(parameters: Array) -> float:
    """Return how large the amplitude is or soon will be, so that a sine's zero crossing does not count as small."""
    a, v, omega2, centre = parameters[:PARAMETERS].tolist()
    if omega2 < priors.ENVELOPE_OMEGA2:
        return math.sqrt(a * a + v * v / priors.ENVELOPE_OMEGA2)
    return abs(centre) + math.sqrt((a - centre) ** 2 + v * v / omega2)
