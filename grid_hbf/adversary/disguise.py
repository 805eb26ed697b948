"""The attack that moves a frequency furthest while it looks most like the loads' own drift.

Let K be the covariance of a drift that is zero at both ends, and h the weight of each frame's MW in one machine's
frequency at one moment. Of all drifts that move that frequency equally far, the likeliest has the shape K h. It moves
the frequency by √(hᵀ K h) for each σ of its unlikeliness, which picks the machine and the moment.
"""

import math

import numpy as np

from .._progress import tell
from .._types import Array
from ..model.response import LinearResponse
from ..monitor.priors import DRIFT_MEMORY

_MOMENTS = (0.5, 0.6, 0.7, 0.8, 0.9)  # that are tried, as shares of the attack's length
_MOST_BUSES = 100  # those with the largest loads; a bus's part goes by the square of its load
_OVERDRIVE = 4.0  # times the bound; an attack that is cut down to its bound then stays there for most of the time


def drift_like_course(response: LinearResponse, load_mw: Array, mw: float, frames: int) -> Array:
    """Return that shape, as a course that lowers the frequency and is larger than any that `mw` allows."""
    variances = load_mw**2 if load_mw.any() else np.ones(len(load_mw))
    taking_part = np.argsort(-variances, kind="stable")[:_MOST_BUSES]
    best_reach = -math.inf
    best = np.zeros((frames, len(load_mw)))
    for machine in range(response.machines):
        tell(machine / response.machines, "Shaping the attack")
        pulses = response.pulse_response(machine, frames)[:, taking_part]
        for moment in _MOMENTS:
            peak = math.ceil(moment * frames)
            weights = np.zeros_like(pulses)
            weights[:peak] = pulses[:peak][::-1]
            shape = variances[taking_part] * _times_correlation(weights, response.rate)
            reach = (shape * weights).sum()
            if reach > best_reach:
                best_reach = reach
                best[:, taking_part] = -shape
    return best * _OVERDRIVE * mw / abs(best).sum(axis=1).max()


def _times_correlation(values: Array, rate: float) -> Array:
    """Multiply by the correlation matrix of a drift that is zero just before the first frame and after the last."""
    from scipy.signal import fftconvolve  # which is slow to import

    frames = len(values)
    decay = math.exp(-1 / (rate * DRIFT_MEMORY))
    by_lag = decay ** abs(np.arange(1 - frames, frames))
    unconditioned = fftconvolve(values, by_lag[:, None], mode="same", axes=0)

    with_start = decay ** np.arange(1, frames + 1)
    with_ends = np.column_stack([with_start, with_start[::-1]])
    end_to_end = decay ** (frames + 1)
    of_ends = np.array([[1, end_to_end], [end_to_end, 1]])
    return unconditioned - with_ends @ np.linalg.solve(of_ends, with_ends.T @ values)
