"""How much feedback from the frequency to a load the grid can bear."""

import numpy as np

from .._types import Array
from .assembly import UNSTABLE
from .physics import Physics

_AROUND = np.tan(np.linspace(-1.5, 1.5, 13))  # half-widths about each mode, which sample its loop evenly
_HALVINGS, _CHUNK = 30, 256


def critical_gains(physics: Physics) -> Array:
    """For each load, the least MW/Hz that makes the grid unstable: infinite if none does, and zero if it is already.

    With G the response of the sensing machine's frequency to that load, a pole crosses the axis where 1 + gain · G(jω)
    is zero. G is a sum over the modes, so each crossing of the negative real axis is bracketed and then bisected.
    """
    n, inputs = physics.machines, physics.load_effects[: physics.inputs]
    modes, shapes = np.linalg.eig(physics.state_matrix)
    if modes.real.max() > UNSTABLE:
        return np.zeros(inputs.shape[1])
    sensors = n + np.argmax(inputs[:n] / physics.swing.inertia[:, None], axis=0)
    residues = shapes[sensors] * np.linalg.solve(shapes, physics.swing.forcing @ inputs).T
    moving = abs(modes) > UNSTABLE  # the common angle does not show in any frequency
    modes, residues = np.minimum(modes.real, -1e-7)[moving] + 1j * modes.imag[moving], residues[:, moving]
    swings = modes[modes.imag > 0]
    omega = np.r_[np.geomspace(1e-3, 1e3, 300), (swings.imag[:, None] - swings.real[:, None] * _AROUND).ravel()]
    omega = np.unique(omega[omega > 0])
    kernel = 1 / (1j * omega - modes[:, None])
    worst = np.concatenate(
        [
            _worst_crossing(part, part @ kernel, modes, omega)
            for part in np.split(residues, range(_CHUNK, len(residues), _CHUNK))
        ]
    )
    worst = np.minimum(worst, (residues @ (-1 / modes)).real)
    return np.divide(-1, worst, out=np.full(len(worst), np.inf), where=worst < -1e-12)


def _worst_crossing(residues: Array, responses: Array, modes: Array, omega: Array) -> Array:
    """The most negative real value that each G takes."""
    crosses = responses.imag[:, 1:] * responses.imag[:, :-1] <= 0
    rough = np.where(crosses, np.minimum(responses.real[:, 1:], responses.real[:, :-1]), 0)
    loads, at = np.nonzero(rough < 0.3 * rough.min(axis=1, keepdims=True))
    low, high, side, worst = omega[at], omega[at + 1], responses.imag[loads, at] > 0, np.zeros(len(residues))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = (residues[loads] / (1j * middle[:, None] - modes)).sum(axis=1)
        low, high = np.where((value.imag > 0) == side, (middle, high), (low, middle))
    np.minimum.at(worst, loads, value.real)
    return worst
