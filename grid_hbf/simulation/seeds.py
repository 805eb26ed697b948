"""The random streams of a run. Each source of chance has its own, so adding an attack leaves the noise as it was."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """A source of chance. Its number is part of the seed, so another number would change every run."""

    LOAD_DRIFT = 0
    SENSOR_NOISE = 1
    PACKETS = 2
    VICTIMS = 3
    LOAD_ATTACK = 4
    MISMATCH = 5
    ATTACK_RANGES = 6
    DISTURBANCE_RANGES = 7


def random_stream(seed: int, stream: Stream, *position: int) -> np.random.Generator:
    """Return the generator for one source of chance. One that belongs to an action also gives its `position`."""
    return np.random.default_rng([seed, stream.value, *position])
