"""The one place that handles a numerical failure, and the guards against dividing by zero.

Wild readings can drive a hypothesis so far from any grid that a matrix loses its rank, a number overflows, or the
network has no solution. That is evidence against the hypothesis and no fault of the program. So whatever can fail in
this way is called through `attempt`, and the caller says what takes the place of the result.
"""

from collections.abc import Callable
from typing import TypeVar, TypeVarTuple

import numpy as np

from .._types import Array
from ..filtering.steady import BOUNDLESS
from ..model.circuit import CollapseError

TINY = 1e-30  # keeps a divisor from zero, in single precision too
TINY_PROBABILITY = 1e-300  # keeps a probability from zero, so that it has a logarithm
SMALL = 1e-9  # the same for MW and shares, whose ratios must stay moderate
LOG_IMPOSSIBLE = -1e30  # a log weight of nothing that, unlike −∞, can be subtracted from itself

_Result = TypeVar("_Result")
_Arguments = TypeVarTuple("_Arguments")

# A decorator. An overflow shows in the result, where it is dealt with, so NumPy need not warn of it.
without_warnings = np.errstate(all="ignore")


def attempt(compute: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result | None:
    """Return `compute(*arguments)`, or None if that fails numerically."""
    try:
        return compute(*arguments)
    except (np.linalg.LinAlgError, OverflowError, CollapseError):
        return None


def require_bounded(state: Array) -> None:
    """Fail numerically if a state is NaN or beyond that of any grid."""
    if not abs(state).max() < BOUNDLESS:
        raise OverflowError


def log_sum(values: Array) -> float:
    """Return log Σ exp(values), without overflow."""
    peak = values.max()
    return float(peak + np.log(np.exp(values - peak).sum()))
