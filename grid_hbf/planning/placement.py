"""Where voltage PMUs see most: first the hardest attack to see, then the buses that look alike.

The search ranks placements by a stand-in that needs no filter: the information in a fading step at each frequency,
amid the loads' drift. The figures that it reports are the monitor's own, from `detectability`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._types import Array
from ..model import Model, Physics, physics_of
from ..monitor.flat import priors
from ..monitor.flat.effects import Effects
from .limits import TELLS_APART, detectability

MAX_BUSES = 3000
_OMEGA = np.geomspace(0.3, 90, 16)  # rad/s
_FADING = 2.0  # 1/s, so that the step counts for about a second
_ALARM = 45.0  # the χ² of an attack at the threshold
_SWAPS_UP_TO = 500  # buses; beyond that the first, greedy choice stands
_SAME = 1.02  # hardest attacks within this ratio are equal


@dataclass(frozen=True)
class Placement:
    """`buses` are in the order in which to install them. `steps` says what is seen once each is added.

    A step has the `bus`, `worst_mw` and `worst_bus` (the hardest attack to see), and the `look_alikes`: how many load
    buses can be confused with another.
    """

    buses: list[int]
    steps: list[dict[str, float]]

    @property
    def sensors(self) -> list[str]:
        """The channels, as `sensors` takes them."""
        return _channels(sorted(self.buses))


def place_sensors(
    model: Model, count: int, *, keep: Sequence[int] = (), progress: Callable[[float], None] | None = None
) -> Placement:
    """Choose `count` buses for voltage PMUs, among them those in `keep`. The model's own sensors do not matter."""
    grid, tell = physics_of(model).grid, progress or (lambda _: None)
    buses = sorted(grid.buses[grid.buses >= 0].tolist())
    if len(buses) > MAX_BUSES:
        raise InputError(f"{grid.name} has {len(buses)} buses; PMUs are placed among up to {MAX_BUSES}.")
    kept = [buses.index(bus) for bus in dict.fromkeys(int(grid.buses[grid.node(bus)]) for bus in keep)]
    if not max(len(kept), 1) <= count <= len(buses):
        raise InputError(f"count must be between {max(len(kept), 1)} and {len(buses)}, the buses of {grid.name}.")
    view = _View(physics_of(model.with_sensors(_channels(buses))))
    chosen = _greedy(view, kept, count, range(len(buses)))
    if len(buses) <= _SWAPS_UP_TO and count < len(buses):
        chosen = _greedy(view, kept, count, _swapped(view, chosen, len(kept), lambda share: tell(0.4 * share)))
    order, steps = [buses[at] for at in chosen], []
    for number, bus in enumerate(order, 1):
        limits = detectability(model.with_sensors(_channels(order[:number])))
        worst, alike = max(limits, key=lambda row: row.smallest_mw), sum(bool(row.confused_with) for row in limits)
        steps.append({"bus": bus, "worst_mw": worst.smallest_mw, "worst_bus": worst.bus, "look_alikes": alike})
        tell(0.4 + 0.6 * number / count)
    return Placement(order, steps)


def _channels(buses: Sequence[int]) -> list[str]:
    return [f"{kind}_{bus}" for bus in buses for kind in ("va", "vm")]


class _View:
    """What each bus's two channels show, as (frequency, bus, 2, source), in units of their own noise.

    The first sources are the loads' MW. With `drifts` as their spectra's roots, they are also what hides an attack.
    """

    def __init__(self, physics: Physics) -> None:
        sensors, effects, nodes = physics.sensors, Effects(physics, physics.sensors.noise), physics.load_nodes
        atoms, self.loads = effects.atoms[:, np.r_[effects.mw[nodes], effects.mvar[nodes]]], len(nodes)
        demand = physics.grid.base_mva * physics.grid.demand.sum(axis=0)[nodes]
        sizes = 0.01 * np.r_[np.maximum(abs(demand.real), 0.01 * effects.typical_mw), demand.imag]
        omega = _OMEGA[np.pi * physics.rate > _OMEGA]
        walk = np.sqrt(2 / priors.DRIFT_MEMORY) / omega[:, None]
        self.drifts = np.c_[walk * sizes, priors.WANDER / omega].astype(np.float32)
        self.weights = omega * np.log(omega[1] / omega[0]) / np.pi / (omega**2 + _FADING**2)
        self.shown = np.empty((len(omega), len(sensors.noise) // 2, 2, len(sizes) + 1), np.complex64)
        forced = physics.swing.forcing @ atoms[: physics.inputs]
        for at, s in enumerate(1j * omega):
            state = np.linalg.solve(s * np.eye(len(forced)) - physics.state_matrix, forced)
            shown = np.c_[physics.measurement @ state + atoms[physics.inputs :], 2 * np.pi / s * sensors.per_radian]
            noise = sensors.noise * np.hypot(physics.rate**-0.5, priors.CHANNEL_DRIFT * walk[at])
            self.shown[at] = (shown / noise[:, None]).reshape(self.shown.shape[1:])
        self._hiding = self.shown * self.drifts[:, None, None]

    def seen(self, chosen: Sequence[int]) -> tuple[Array, Array]:
        """For these buses: the whitened signatures of the loads, and the whitened drift."""
        size = len(self.shown), 2 * len(chosen), self.shown.shape[3]
        hiding, loads = self._hiding[:, chosen].reshape(size).astype(complex), self.shown[:, chosen].reshape(size)
        root = np.linalg.cholesky(hiding @ hiding.conj().transpose(0, 2, 1) + np.eye(size[1]))
        return np.linalg.solve(root, loads[:, :, : self.loads]), np.linalg.solve(root, hiding)

    def with_each(self, chosen: Sequence[int]) -> Array:
        """(buses, loads): the information in one MW, were that bus added to these."""
        (signatures, drift), total = self.seen(chosen), np.zeros((self.shown.shape[1], self.loads))
        for at, weight in enumerate(self.weights):
            hiding = self._hiding[at].astype(complex)
            shared = hiding @ drift[at].conj().T
            left = np.eye(2) + hiding @ hiding.conj().transpose(0, 2, 1) - shared @ shared.conj().transpose(0, 2, 1)
            news = np.linalg.inv(np.linalg.cholesky(left)) @ (
                self.shown[at, :, :, : self.loads] - shared @ signatures[at]
            )
            total += weight * ((abs(news) ** 2).sum(axis=1) + (abs(signatures[at]) ** 2).sum(axis=0))
        return total + 1e-30

    def judged(self, chosen: Sequence[int]) -> tuple[float, int]:
        """The hardest attack to see, and the pairs of loads that look alike."""
        flat = (self.seen(chosen)[0] * np.sqrt(self.weights)[:, None, None]).reshape(-1, self.loads)
        gram = (flat.conj().T @ flat).real
        own = gram.diagonal() + 1e-30
        return float(np.sqrt(_ALARM / own.min())), int(
            np.sum(2 * _ALARM * (1 - gram**2 / own / own[:, None]) < TELLS_APART)
        )


def _hardness(information: Array) -> Array:
    """Nearly the hardest attack, but it also falls when another hard one gets easier."""
    return ((information.min() / information) ** 3).sum(axis=-1)


def _greedy(view: _View, first: list[int], count: int, among: Sequence[int]) -> list[int]:
    chosen = list(first)
    while len(chosen) < count:
        others = [at for at in among if at not in chosen]
        chosen.append(others[int(_hardness(view.with_each(chosen)[others]).argmin())])
    return chosen


def _swapped(view: _View, chosen: list[int], fixed: int, tell: Callable[[float], None], passes: int = 3) -> list[int]:
    """Move one PMU at a time, while that lowers the hardest attack or, beside the lowest so far, the look-alikes."""
    (lowest, alike), free = view.judged(chosen), list(range(fixed, len(chosen))) * passes
    for turn, at in enumerate(free):
        rest = chosen[:at] + chosen[at + 1 :]
        information = view.with_each(rest)
        ranks = np.argsort(-information.min(axis=1))[:4], np.argsort(_hardness(information))[:8]
        for other in (other for other in dict.fromkeys(np.concatenate(ranks).tolist()) if other not in chosen):
            worst, pairs = view.judged(trial := [*rest[:at], other, *rest[at:]])
            if worst * _SAME < lowest or (worst < _SAME * lowest and pairs < alike):
                chosen, lowest, alike = trial, min(worst, lowest), pairs
        tell((turn + 1) / len(free))
    return chosen
