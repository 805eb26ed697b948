"""Block diagrams, written once as arithmetic on signals and then evaluated for all machines at once.

A signal is a linear form in the diagram's inputs, states and nonlinear nodes, as a deviation from its value at rest.
Gains, sums and blocks whose time constant is zero therefore cost nothing when the diagram runs.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._types import Array

SHORTEST_LAG = 0.004  # s; a shorter one is none, unless a loop needs it
_BRAKING = 0.01  # s in which a state closes in on its limit
_LEEWAY = 1e-3  # by which a limit gives way to a signal that rests on or beyond it


@dataclass(frozen=True, eq=False)
class Signal:
    rest: float
    terms: dict[int, float] = field(default_factory=dict)

    def __add__(self, other: "Signal | float") -> "Signal":
        other = _signal(other)
        terms = {at: self.terms.get(at, 0) + other.terms.get(at, 0) for at in self.terms | other.terms}
        return Signal(self.rest + other.rest, terms)

    def __mul__(self, gain: float) -> "Signal":
        return Signal(gain * self.rest, {at: gain * weight for at, weight in self.terms.items() if gain})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Signal":
        return self * -1

    def __sub__(self, other: "Signal | float") -> "Signal":
        return self + -other

    def __rsub__(self, other: float) -> "Signal":
        return -self + other

    def __truediv__(self, divisor: float) -> "Signal":
        return self * (1 / divisor)

    def resting_at(self, rest: float) -> "Signal":
        """The signal plus the constant reference that makes it rest there."""
        return Signal(rest, self.terms)


Bound = Signal | float
Limits = tuple[Bound, Bound]


def _signal(value: Bound) -> Signal:
    return value if isinstance(value, Signal) else Signal(value)


def _clip(value: Array, low: Array, high: Array) -> Array:
    return np.minimum(np.maximum(value, low), high)


class Diagram:
    """`strained` counts the limits that had to give way at rest."""

    def __init__(self) -> None:
        self.size = self.strained = 0
        self.rates: dict[int, Signal] = {}
        self.nodes: dict[int, tuple[Callable[..., Array], list[Signal]]] = {}

    def variable(self, rest: float) -> Signal:
        """An input, or a state once it is given a rate."""
        self.size += 1
        return Signal(rest, {self.size - 1: 1.0})

    def undo(self, size: int) -> None:
        """Forget all that was added since the diagram had this size."""
        for at in range(size, self.size):
            self.rates.pop(at, None)
            self.nodes.pop(at, None)
        self.size = size

    def apply(self, function: Callable[..., Array], *arguments: Bound) -> Signal:
        """A nonlinear node. The function must work on arrays, and be the same object for all its nodes."""
        signals = [_signal(argument) for argument in arguments]
        with np.errstate(all="raise"):
            rest = float(function(*(np.float64(signal.rest) for signal in signals)))
        if not any(signal.terms for signal in signals):
            return Signal(rest)
        self.nodes[self.size] = function, signals
        return self.variable(rest)

    def limit(self, signal: Signal, limits: Limits) -> Signal:
        return self.apply(_clip, signal, *self._around(signal.rest, limits))

    def integrate(self, state: Signal, rate: Signal, limits: Limits | None = None) -> Signal:
        """Give a state its rate. It does not wind up beyond its limits."""
        rate = rate.resting_at(0)
        if limits:
            rate = self.apply(_clip, rate, *((bound - state) / _BRAKING for bound in self._around(state.rest, limits)))
        (at,) = state.terms
        self.rates[at] = rate
        return state

    def follow(self, state: Signal, signal: Signal, seconds: float, limits: Limits | None = None) -> Signal:
        """A lag whose output was needed first, because it closes a loop."""
        return self.integrate(state, (signal - state) / max(seconds, SHORTEST_LAG), limits)

    def lag(self, signal: Signal, seconds: float, limits: Limits | None = None) -> Signal:
        """1 / (1 + sT)."""
        if seconds < SHORTEST_LAG:
            return self.limit(signal, limits) if limits else signal
        return self.follow(self.variable(signal.rest), signal, seconds, limits) if signal.terms else signal

    def lead_lag(self, signal: Signal, lead: float, lag: float) -> Signal:
        """(1 + s lead) / (1 + s lag). Without the lag the block is bypassed."""
        if lag <= 0 or lead == lag:
            return signal
        lag = max(lag, SHORTEST_LAG)
        return lead / lag * signal + (1 - lead / lag) * self.lag(signal, lag)

    def washout(self, signal: Signal, gain: float, seconds: float) -> Signal:
        """gain · s / (1 + sT)."""
        seconds = max(seconds, SHORTEST_LAG)
        return gain / seconds * (signal - self.lag(signal, seconds)) if gain else Signal(0)

    def biquad(self, signal: Signal, numerator: Sequence[float], denominator: Sequence[float]) -> Signal:
        """(1 + b₁ s + b₂ s²) / (1 + a₁ s + a₂ s²)."""
        (b1, b2), (a1, a2) = numerator, denominator
        if a2 < SHORTEST_LAG**2:
            return self.lead_lag(signal, b1, a1)
        value, slope = self.variable(signal.rest), self.variable(0)
        bend = (signal - value - a1 * slope) / a2
        return self.integrate(value, slope) + b1 * self.integrate(slope, bend) + b2 * bend

    def pi(self, error: Signal, kp: float, ki: float, rest: float, limits: Limits) -> Signal:
        """A proportional and integral controller whose output rests at `rest`."""
        error = error.resting_at(0)
        integral = self.integrate(self.variable(rest), ki * error, limits) if ki else Signal(rest)
        return self.limit(kp * error + integral, limits)

    def _around(self, rest: float, limits: Limits) -> tuple[Signal, Signal]:
        low, high = map(_signal, limits)
        self.strained += not low.rest - _LEEWAY <= rest <= high.rest + _LEEWAY
        return low.resting_at(min(low.rest, rest - _LEEWAY)), high.resting_at(max(high.rest, rest + _LEEWAY))


class Program:
    """A finished diagram. Its states are in the order in which they were made."""

    def __init__(self, diagram: Diagram, inputs: Sequence[Signal], outputs: Sequence[Signal]) -> None:
        self.states, self._size = np.array(sorted(diagram.rates), int), diagram.size
        self._inputs = np.array([at for signal in inputs for at in signal.terms], int)
        self._outputs = self.matrix([*(diagram.rates[at] for at in self.states), *outputs])
        depth: dict[int, int] = {}
        layers: dict[tuple[int, Callable[..., Array]], list[int]] = defaultdict(list)
        for at, (function, signals) in diagram.nodes.items():
            depth[at] = 1 + max(depth.get(term, 0) for signal in signals for term in signal.terms)
            layers[depth[at], function].append(at)
        self._layers = []
        for (_, function), members in sorted(layers.items(), key=lambda layer: layer[0][0]):
            arguments = [s for column in zip(*(diagram.nodes[at][1] for at in members), strict=True) for s in column]
            rest = np.array([signal.rest for signal in arguments]).reshape(-1, len(members))
            self._layers.append((function, np.array(members), self.matrix(arguments), rest, function(*rest)))

    def matrix(self, signals: Sequence[Signal]) -> sparse.csr_array:
        """The signals' weights on all the diagram's variables."""
        starts = np.cumsum([0, *(len(signal.terms) for signal in signals)])
        columns = np.array([at for signal in signals for at in signal.terms], int)
        weights = np.array([weight for signal in signals for weight in signal.terms.values()], float)
        return sparse.csr_array((weights, columns, starts), shape=(len(signals), self._size))

    def __call__(self, states: Array, inputs: Array) -> Array:
        """The states' rates, then the outputs. All are deviations from rest."""
        values = np.zeros(self._size)
        values[self.states], values[self._inputs] = states, inputs
        for function, members, matrix, rest, resting in self._layers:
            values[members] = function(*(rest + (matrix @ values).reshape(rest.shape))) - resting
        return self._outputs @ values
