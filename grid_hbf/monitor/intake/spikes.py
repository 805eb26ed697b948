"""Spikes: one wild sensor should neither cost the packet nor look like a cause."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..._types import Array
from ...filtering.steady import Correction, SteadyFilter
from ...model.sensors import Sensors
from .. import priors
from .frame import Frame


class _Spike(NamedTuple):
    """A wild device, with what its frame lacked and had before the device was dropped."""

    frame: Frame
    device: int
    missing: Array | None
    channel_count: int


class Spikes:
    """Drops a wild device from one frame. `counts` says how often each channel alone has spoilt a packet."""

    def __init__(self, sensors: Sensors) -> None:
        # All the channels of a PMU are one device, and each rotor channel is its own.
        self._device = np.where(sensors.on_bus, sensors.place, -1 - np.arange(len(sensors.kind)))
        self._last: _Spike | None = None
        self.counts = np.zeros(len(sensors.kind), int)

    def drop(self, frame: Frame, residual: Array, steady: SteadyFilter) -> None:
        """Mark a device as missing if it alone is wild. If it was wild in the last frame too, it is no spike."""
        if not abs(residual / steady.noise).max() > priors.SPIKE_SIGMAS:
            return
        missing = np.zeros(len(residual), bool) if frame.missing is None else frame.missing
        residual = np.where(missing, 0, residual)
        sigmas = _sigmas_given_the_others(residual, frame.missing, steady) * ~missing
        worst = int(sigmas.argmax())
        if sigmas[worst] < priors.SPIKE_SIGMAS * math.sqrt(frame.variance_factor):
            return
        device = self._device[worst]
        missing = missing | (self._device == device)
        if not _do_the_others_fit(residual, missing, frame, steady):
            return

        last = self._last
        self._last = _Spike(frame, device, frame.missing, frame.channel_count)
        if last and last.frame.number == frame.number - 1 and last.device == device:
            _restore(last)
        else:
            self.counts[worst] += 1
            frame.missing = missing
            frame.channel_count = int(np.sum(~missing))


def _sigmas_given_the_others(residual: Array, missing: Array | None, steady: SteadyFilter) -> Array:
    """Return how far each channel is from what all the others imply for it."""
    normalised = Correction(steady, None, None, missing).residual(steady.whiten(residual))
    return abs(normalised.astype(steady.whitener.dtype) @ steady.whitener) * steady.alone


def _do_the_others_fit(residual: Array, missing: Array, frame: Frame, steady: SteadyFilter) -> bool:
    count = int(np.sum(~missing))
    if count < priors.FEWEST_CHANNELS:
        return False
    normalised = steady.whiten(np.where(missing, 0, residual))
    chi2 = normalised @ Correction(steady, None, None, missing).residual(normalised)
    return not chi2 > chdtri(count, priors.SPIKE_OTHERS_TAIL) * frame.variance_factor


def _restore(spike: _Spike) -> None:
    """Give a dropped reading back: it was the beginning of a cause, and tells its onset."""
    frame = spike.frame
    if frame.channel_count != spike.channel_count:
        frame.missing = spike.missing
        frame.channel_count = spike.channel_count
        frame.is_restored = True
