"""The way from the sensors to the monitor, on which packets are lost, replaced and added."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..attacks import Channel
from ..model import Model, physics_of
from ..model.sensors import FAKE_REACH
from ..monitor.results import MAX_PACKETS


class Delivery(NamedTuple):
    """The packets of one frame, and the row of the sensors' own or of its substitute. That is None if it was lost."""

    packets: Array
    row: int | None


def deliver(
    model: Model, reading: Array, past: Sequence[Array], channels: list[Channel], random: np.random.Generator
) -> Delivery:
    """Return the packets that arrive in one frame, in random order.

    The `reading` passes through each of the communication `channels` in turn. `past` holds the earlier readings.
    """
    packet = reading[None]  # one row, or none once it is lost
    injected = []
    for channel in channels:
        is_substituted = channel.substitute > 0 and random.random() < channel.substitute
        if is_substituted and len(packet):
            packet = _fakes(model, reading, past, channel, 1, random)
        is_lost = channel.loss > 0 and random.random() < channel.loss
        if is_lost:
            packet = packet[:0]
        count = random.poisson(channel.inject) if channel.inject else 0
        if count:
            injected.append(_fakes(model, reading, past, channel, count, random))
    if not injected:
        return Delivery(packet, 0 if len(packet) else None)
    packets = np.vstack([packet, *injected])[:MAX_PACKETS]
    order = random.permutation(len(packets))
    return Delivery(packets[order], int(order.argmin()) if len(packet) else None)


def _fakes(
    model: Model, reading: Array, past: Sequence[Array], channel: Channel, count: int, random: np.random.Generator
) -> Array:
    """Draw fake packets of the channel's kind. While there is nothing to replay, they are near the truth."""
    if channel.fakes == "replay" and past:
        frames = random.integers(len(past), size=count)
        return np.array([past[frame] for frame in frames])
    noise_std = physics_of(model).sensors.noise
    shape = (count, len(reading))
    if channel.fakes == "uniform":
        return model.operating_point + FAKE_REACH * noise_std * random.uniform(-1, 1, shape)
    return reading + channel.spread * noise_std * random.standard_normal(shape)
