"""The way from the sensors to the monitor, on which packets are lost, replaced and added."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..attacks import Channel
from ..model import Model, physics_of
from ..model.sensors import FAKE_REACH
from ..monitor.results import MAX_PACKETS


def deliver(
    model: Model, reading: Array, past: Sequence[Array], channels: list[Channel], random: np.random.Generator
) -> Array:
    """The packets that arrive in one frame, in random order. `past` holds the earlier readings."""

    def fakes(channel: Channel, count: int) -> Array:
        if channel.fakes == "replay" and past:
            return np.array([past[at] for at in random.integers(len(past), size=count)])
        if channel.fakes == "uniform":
            return model.operating_point + FAKE_REACH * physics_of(model).sensors.noise * random.uniform(
                -1, 1, (count, len(reading))
            )
        return reading + channel.spread * physics_of(model).sensors.noise * random.standard_normal(
            (count, len(reading))
        )

    real, extra = reading[None], []
    for channel in channels:
        if channel.substitute and random.random() < channel.substitute and len(real):
            real = fakes(channel, 1)
        if channel.loss and random.random() < channel.loss:
            real = real[:0]
        if channel.inject and (count := random.poisson(channel.inject)):
            extra.append(fakes(channel, count))
    return random.permutation(np.vstack([real, *extra])[:MAX_PACKETS]) if extra else real
