"""A simulator's variable steps, brought onto a fixed rate."""

import math
from collections.abc import Iterator

import numpy as np

from .._types import Array

RATE = 60.0


def has_variable_steps(times: Array) -> bool:
    """Whether sorted times are a solver's. Its steps change by degrees; a PMU's are whole frames, give or take."""
    steps = np.diff(np.unique(times.round(9)))
    if len(steps) < 5:
        return False
    frames = steps / np.median(steps)
    growth = np.lib.stride_tricks.sliding_window_view(steps[1:] / steps[:-1], 3)
    restarts = (frames[: len(growth)] < 0.3) & ((growth > 0.99) & (growth < 11)).all(axis=1) & (frames[2:-1] < 0.9)
    between = abs(frames - np.maximum(np.rint(frames), 1)) > 0.2
    gradual = np.corrcoef(np.log(steps[1:]), np.log(steps[:-1]))[0, 1] > 0.5 if between.mean() > 0.2 else False
    return bool(restarts.any() or gradual)


def resampled(rows: Iterator[tuple[float, Array]], rate: float) -> Iterator[tuple[int, Array]]:
    """Join the rows by straight lines. Of two rows at one time, the first ends a line and the second begins one."""
    frame, first, before, last = 0, math.nan, math.nan, np.zeros(0)
    for time, row in rows:
        if not frame:
            frame, first = 1, time
            yield 0, row[None]
        while (moment := first + frame / rate) <= time + 1e-9 and time > before:
            change = row - last
            change -= 360 * np.sign(change) * (abs(abs(change) - 360) < 90) * (abs(row) <= 360)  # an angle has wrapped
            yield frame, (last + change * min((moment - before) / (time - before), 1))[None]
            frame += 1
        before, last = time, row
