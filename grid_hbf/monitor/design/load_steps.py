"""The signatures of steps at the loads, and the birth probability that gives the wanted rate of false alarms."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from ..._types import Array
from ...filtering.products import flushed
from .. import priors
from ..numerics import TINY
from . import sizes
from .effects import Effects
from .signatures import Signatures

_SECONDS_PER_HOUR = 3600
# Siegmund's ν(x), the share of a boundary's crossings that survive sampling in strides of x σ, is about
# exp(−0.583 x) for short strides and 2 / x² for long ones.
_OVERSHOOT_SLOPE = 0.583
_LONG_STRIDE = 3


class LoadSteps(NamedTuple):
    """The signature g of one MW at each load is `weights` · `table` · `mixing`, by age."""

    table: Array  # (layers, columns, channels)
    weights: Array | None  # from its layers to the ages, if those are not the same
    mixing: Array | None  # from its columns to the loads, where z has fewer rows than there are loads
    information: Array  # Σ gᵀg, as (age, load)
    sigma: Array  # of the size of an attack at each load


def load_steps(effects: Effects, signatures: Signatures, slow_rows: Array) -> LoadSteps:
    """Tabulate the steps in whichever form is the smaller: by load, or by row of z."""
    loads = effects.of_load_mw
    count = len(effects.load_nodes)
    layers = signatures.layers
    is_by_row = len(slow_rows) < count
    table = layers[:, :, slow_rows] if is_by_row else layers @ loads.astype(layers.dtype)
    dtype = float if table.size < sizes.MOST_DOUBLE_ENTRIES else np.float32
    table = np.ascontiguousarray(table.transpose(0, 2, 1), dtype)
    sigma = effects.attack_sigma[effects.load_nodes]
    return LoadSteps(
        table=flushed(table),
        weights=None if signatures.is_uncompressed else signatures.weights,
        mixing=loads[slow_rows].astype(table.dtype) if is_by_row else None,
        information=signatures.probe_information[0, :, :count] / sigma**2,
        sigma=sigma,
    )


def birth_probability(steps: LoadSteps, false_alarms_per_hour: float, rate: float) -> float:
    """Return the p_b at which odds of one are passed falsely at the wanted rate.

    The odds form a martingale, so p_b a frame bounds that rate. The true rate is lower by a share that itself
    depends a little on p_b, so a few rounds find it.
    """
    wanted = priors.STEP_ALARMS * false_alarms_per_hour / (_SECONDS_PER_HOUR * rate)
    birth = wanted
    for _ in range(priors.BIRTH_ROUNDS):
        share = max(_share_of_bound(steps, birth), priors.LEAST_SHARE_OF_BOUND)
        birth = min(wanted / share, priors.LARGEST_BIRTH)
    return birth


def _share_of_bound(steps: LoadSteps, birth: float) -> float:
    """Return the false alarms over p_b: only some sizes can be detected in the window, and crossings overshoot."""
    information = np.maximum(steps.information, TINY)
    growth = np.diff(information, axis=0, prepend=0) / information
    spread = steps.sigma**2 * information
    threshold = 0.5 * np.log1p(spread) + math.log(information.shape[1] / birth)
    undetected = erf(np.sqrt(threshold / spread))  # the prior mass of sizes that have not crossed by each age
    crossing = np.maximum(-np.diff(undetected, axis=0, prepend=1), 0)
    stride = np.sqrt(2 * threshold * growth)
    of_long_stride = np.where(stride > _LONG_STRIDE, 2 / np.maximum(stride, _LONG_STRIDE) ** 2, 0)
    overshoot = np.maximum(np.exp(-_OVERSHOOT_SLOPE * stride), of_long_stride)
    return (crossing * overshoot).sum(axis=0).mean()
