"""The attack of bounded size that moves a frequency furthest.

A machine's frequency at the end is Σ h[lag] · a[end − lag], with h its response to a pulse at each bus. Under
Σ |a| ≤ mw, each term is largest with all of the MW at the bus whose |h| is largest, and with that h's sign.
"""

import numpy as np

from .._progress import tell
from .._types import Array
from ..model.response import LinearResponse

_COASTING = 2.0  # s after the attack's end, within which the frequency may reach its extreme


def bounded_course(response: LinearResponse, mw: float, frames: int) -> Array:
    """Return the course that brings some machine's frequency lowest."""
    lags = frames + round(_COASTING * response.rate)
    machine, coasting = _best_target(response, frames, lags)
    pulses = response.pulse_response(machine, lags)
    weights = pulses[coasting : coasting + frames][::-1]  # of each frame's MW in the extreme

    course = np.zeros_like(weights)
    rows = np.arange(frames)
    strongest = abs(weights).argmax(axis=1)
    course[rows, strongest] = -mw * np.sign(weights[rows, strongest])
    return course


def _best_target(response: LinearResponse, frames: int, lags: int) -> tuple[int, int]:
    """Return the machine that can be moved furthest, and how many frames after the attack's end that is."""
    strongest = np.zeros((lags + 1, response.machines))
    for lag, pulses in enumerate(response.pulse_responses(np.arange(response.machines), lags)):
        strongest[lag + 1] = abs(pulses).max(axis=1)
        tell(lag / lags, "Following the grid's response")
    summed = strongest.cumsum(axis=0)
    reach = summed[frames:] - summed[:-frames]  # by the frames of coasting, then by machine
    coasting, machine = np.unravel_index(reach.argmax(), reach.shape)
    return int(machine), int(coasting)
