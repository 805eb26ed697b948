"""How a steady filter answers steps: its whitened innovations at each age, the number of frames since a step began.

With q the error in the corrected state after k frames, and q = 0 before the step,

    e(k) = e(0) + H q(k)        q(k + s) = Φˢ q(k) + q(s)        H = W C A        Φ = A − K H.

So late ages are reached in long strides. Innovations are smooth in their age, and a few ages tell all the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._types import Array
from .products import flushed
from .steady import SteadyFilter

_SKETCH_ROWS = 16  # random sums of the channels, from which the course of all channels over the ages is learnt
_FEWEST_PER_OCTAVE = 2  # ages that are computed, between any age and its double
_INTERPOLATION_SHARE = 0.3  # of the allowed loss, for leaving ages out
_RIDGE = 1e-12  # of the energy; single precision's rounding is below it, and is not to be fitted


class Factored(NamedTuple):
    """The innovations at an age are `weights`[age] · `layers`. The first k ages need only the first k layers."""

    weights: Array  # (age, layer)
    layers: Array  # (layer, channel, step)


class StepResponses:
    """The responses to a unit step in each input, and then to one in each channel's bias."""

    def __init__(self, steady: SteadyFilter) -> None:
        system = steady.system
        transition = flushed(system.transition.astype(system.dtype))
        pushed = np.zeros((system.size, system.push.shape[1]), system.dtype)
        pushed[: system.moving] = system.push
        of_inputs = steady.whitener @ flushed(system.measure(flushed(pushed)))

        self._first = flushed(np.hstack([of_inputs, steady.whitener]))  # e(0)
        self._view = flushed(steady.whitener @ flushed(system.measure(transition)))  # H
        self._closed_loop = flushed(transition - steady.gain @ self._view)  # Φ
        first_error = -steady.gain @ self._first
        first_error[:, : pushed.shape[1]] += pushed
        self._first_error = flushed(first_error)  # q(1)

    def table(self, ages: int) -> Array:
        """Return the innovations at every age, as (age, channel, step)."""
        return self._at(list(range(ages)))

    def factored(self, ages: int, loss: float) -> Factored:
        """Return them in a few layers, which lack about the share `loss` of each step's energy."""
        widest_reach = _spaced_ages(ages, _FEWEST_PER_OCTAVE)[-1]
        gram = self._gram_of_ages(widest_reach + 1)
        computed_ages, interpolation = _interpolation(gram, ages, _INTERPOLATION_SHARE * loss)

        energy, axes = np.linalg.eigh(gram[:ages, :ages])
        kept = axes[:, energy.cumsum() > loss * energy.sum()]
        weights = np.linalg.qr(kept.T).R.T
        dtype = self._first.dtype
        layers = np.tensordot((weights.T @ interpolation).astype(dtype), self._at(computed_ages), 1)
        return Factored(weights.astype(dtype), flushed(layers))

    def _at(self, ages: list[int]) -> Array:
        """Return the innovations at ages that start 0, 1. Each stride is the last, or its double and an earlier age."""
        table = np.empty((len(ages), *self._first.shape), self._first.dtype)
        table[0] = self._first
        stride = 1
        power = self._closed_loop
        errors = {1: self._first_error}  # at the ages that may be a stride
        error = self._first_error
        for row, (previous, age) in enumerate(pairwise(ages), 1):
            if age - previous > stride:
                stride *= 2
                power = flushed(power @ power)
            if previous:
                error = flushed(power @ error + errors[stride])
            if age.bit_count() == 1:
                errors[age] = error
            table[row] = flushed(self._view @ error + self._first)
        return table

    def _gram_of_ages(self, ages: int) -> Array:
        """Estimate the products of the innovations at any two ages, with each step scaled to the same energy."""
        rng = np.random.default_rng(0)
        mixing = rng.standard_normal((_SKETCH_ROWS, len(self._view))).astype(self._view.dtype)
        view = flushed(mixing @ self._view)
        sketch = [mixing @ self._first]
        for _ in range(ages - 1):
            sketch.append(sketch[-1] + view @ self._first_error)
            view = flushed(view @ self._closed_loop)
        table = np.array(sketch, float)
        norms = np.sqrt(np.einsum("acs,acs->s", table, table))
        scaled = (table / np.where(norms > 0, norms, 1)).reshape(ages, -1)
        return scaled @ scaled.T


def _spaced_ages(ages: int, per_octave: int) -> list[int]:
    """Return ages in ever longer strides, such as 0, 1, 2, 3, 4, 6, 8, 12, 16, until the last one is covered."""
    spaced = [0]
    stride = 1
    while spaced[-1] < ages - 1:
        if spaced[-1] == 2 * per_octave * stride:
            stride *= 2
        spaced.append(spaced[-1] + stride)
    return spaced


def _interpolation(gram: Array, ages: int, loss: float) -> tuple[list[int], Array]:
    """Return the fewest spaced ages that tell all ages within this loss, and the regression of all on those."""
    energy = gram.diagonal()[:ages].sum()
    per_octave = _FEWEST_PER_OCTAVE
    while 2 * per_octave < ages:
        spaced = _spaced_ages(ages, per_octave)
        cross = gram[spaced, :ages]
        among_spaced = gram[np.ix_(spaced, spaced)] + _RIDGE * energy * np.eye(len(spaced))
        regression = np.linalg.solve(among_spaced, cross)
        explained = (regression * cross).sum()
        if explained >= (1 - loss) * energy:
            return spaced, regression.T
        per_octave += 1
    return list(range(ages)), np.eye(ages)
