"""The steady covariance P of the shared Kalman filter, at one process-noise level."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ..._types import Array
from ...filtering.products import flushed
from ...filtering.riccati import steady_covariance, strided_covariance
from ...filtering.steady import System
from ...model import Physics
from .. import priors
from ..numerics import attempt
from .states import States


def fading_of(states: States, rate: float) -> float:
    """Return the share of z that is left after a frame.

    z walks at random. Only where the sensors cannot see all of it must its memory bound the covariance.
    """
    is_seen = len(states.slow_rows) <= states.machines and states.sees_every_angle
    return 1.0 if is_seen else math.exp(-1 / (priors.DRIFT_MEMORY * rate))


def by_doubling(system: System, states: States, process_noise: Array, noise: Array, rate: float, level: int) -> Array:
    """Solve the Riccati equation exactly, by doubling the number of frames that it has run for."""
    transition = system.transition
    transition[:, states.slow] *= fading_of(states, rate)
    doublings = math.ceil(math.log2(priors.RAISED_LEVEL_SECONDS * rate)) if level else priors.DOUBLINGS
    whitened_measurement = flushed(system.measurement / noise[:, None])
    return steady_covariance(transition, process_noise, whitened_measurement, doublings)


def by_strides(
    system: System, states: States, process_noise: Array, noise: Array, physics: Physics, below: Array | None
) -> Array:
    """Solve it nearly and much sooner, starting from the covariance of the level `below` if there is one."""
    start = np.zeros((system.size, system.size)) if below is None else below
    counts = priors.STRIDES_FROM_NOTHING if below is None else priors.STRIDES_FROM_BELOW
    strides = {1: priors.SINGLE_FRAME_STRIDES}
    frames = 2 ** round(math.log2(physics.rate))
    for count in counts:
        strides[frames] = count
        frames = max(frames // priors.STRIDE_RATIO, 1)

    # An angle that no channel shows wanders so far that single precision would lose the rest beside it. Very
    # precise sensors on a very large load are beyond it too.
    sees_an_angle = np.isin(physics.sensors.kind, ("va", "delta")).any()
    fading = fading_of(states, physics.rate)

    def solved(dtype: DTypeLike) -> Array:
        return strided_covariance(system, fading, process_noise, noise, start.astype(dtype), strides)

    quick = attempt(solved, system.dtype) if sees_an_angle else None
    return quick if quick is not None and is_sound(quick) else solved(float)


def is_sound(covariance: Array) -> bool:
    """Tell whether a solution is bounded and, but for rounding, positive."""
    is_bounded = np.abs(covariance).max() < priors.LARGEST_COVARIANCE
    return bool(is_bounded and covariance.diagonal().min() > -priors.COVARIANCE_ROUNDING)
