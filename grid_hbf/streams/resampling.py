"""Brings a simulator's variable steps onto a fixed rate."""

import math
from collections.abc import Iterator

import numpy as np

from .._types import Array

DEFAULT_RATE = 60.0  # frames a second

_MIN_STEPS = 5  # from which anything can be told

# After an event a solver starts again with a short step, and lets the next three grow. Sizes are in median steps.
_MAX_FIRST_STEP = 0.3
_MAX_THIRD_STEP = 0.9
_MIN_GROWTH = 0.99  # from one step to the next
_MAX_GROWTH = 11

# Elsewhere many of its steps are no whole number of frames, and each is like the one before.
_WHOLE_TOLERANCE = 0.2  # median steps
_MIN_FRACTIONAL_SHARE = 0.2
_MIN_CORRELATION = 0.5  # between the logarithms of successive steps

_TIME_TOLERANCE = 1e-9  # seconds
_TURN = 360  # degrees
_WRAP_TOLERANCE = 90  # degrees; an angle has wrapped if its change is this near to a turn


def has_variable_steps(times: Array) -> bool:
    """Tell whether sorted times are a solver's. Its steps change gradually; a PMU's are whole frames, give or take."""
    steps = np.diff(np.unique(times.round(9)))
    if len(steps) < _MIN_STEPS:
        return False
    sizes = steps / np.median(steps)
    return _has_restart(steps, sizes) or _changes_gradually(steps, sizes)


def _has_restart(steps: Array, sizes: Array) -> bool:
    """Tell whether any four steps in a row look like a solver's restart. `sizes` are the steps over their median."""
    growth = steps[1:] / steps[:-1]
    is_growing = (growth > _MIN_GROWTH) & (growth < _MAX_GROWTH)
    grows_three_times = is_growing[:-2] & is_growing[1:-1] & is_growing[2:]
    starts_short = (sizes[:-3] < _MAX_FIRST_STEP) & (sizes[2:-1] < _MAX_THIRD_STEP)
    return bool((starts_short & grows_three_times).any())


def _changes_gradually(steps: Array, sizes: Array) -> bool:
    whole_frames = np.maximum(np.rint(sizes), 1)
    is_fractional = abs(sizes - whole_frames) > _WHOLE_TOLERANCE
    if is_fractional.mean() <= _MIN_FRACTIONAL_SHARE:
        return False
    correlation = np.corrcoef(np.log(steps[1:]), np.log(steps[:-1]))[0, 1]
    return bool(correlation > _MIN_CORRELATION)


def resampled(rows: Iterator[tuple[float, Array]], rate: float) -> Iterator[tuple[int, Array]]:
    """Join timed rows by straight lines, and yield each frame's number and its one packet.

    Of two rows at one time, the first ends a line and the second begins one.
    """
    frame = 0
    start_time = math.nan
    last_time = math.nan
    last_row = np.zeros(0)
    for time, row in rows:
        if frame == 0:
            start_time = time
            yield 0, row[None]
            frame = 1
        frame_time = start_time + frame / rate
        while time > last_time and frame_time <= time + _TIME_TOLERANCE:
            fraction = min((frame_time - last_time) / (time - last_time), 1)
            packet = last_row + _unwrapped_change(last_row, row) * fraction
            yield frame, packet[None]
            frame += 1
            frame_time = start_time + frame / rate
        last_time = time
        last_row = row


def _unwrapped_change(before: Array, after: Array) -> Array:
    """Return the change between two rows, without the turn by which an angle in degrees has wrapped."""
    change = after - before
    has_wrapped = (abs(abs(change) - _TURN) < _WRAP_TOLERANCE) & (abs(after) <= _TURN)
    return np.where(has_wrapped, change - _TURN * np.sign(change), change)
