"""Packets that fit no hypothesis are still real if they continue each other, which fakes do not."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from ..._types import Array
from .. import priors
from .frame import Frame


def continued_pair(earlier: Iterable[Frame], frame: Frame, noise: Array) -> tuple[Frame, Frame] | None:
    """Return the latest two successive packets whose path this frame's packet continues, if there are any."""
    received = [other for other in earlier if other.values is not None]
    for first, second in reversed(list(pairwise(received))):
        if _is_smooth(first, second, frame, noise):
            return first, second
    return None


def _is_smooth(first: Frame, second: Frame, third: Frame, noise: Array) -> bool:
    """Tell whether three packets bend no more than noise and a swing would make them."""
    assert first.values is not None and second.values is not None and third.values is not None
    usable = np.ones(len(noise), bool)
    for frame in (first, second, third):
        if frame.missing is not None:
            usable &= ~frame.missing
    if not usable.any():
        return False
    start, middle, end = (values[usable] / noise[usable] for values in (first.values, second.values, third.values))
    step = middle - start
    reach = (third.number - second.number) / (second.number - first.number)
    bend = end - middle - reach * step
    by_noise = (1 + (1 + reach) ** 2 + reach**2) * chdtri(len(bend), priors.BEND_TAIL)
    by_swing = (priors.BEND_SHARE * reach) ** 2 * (step @ step)
    return bool(bend @ bend < by_noise + by_swing)
