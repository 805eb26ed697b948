"""Everything that the monitor computes once for a model: its noise model, steady filters and signatures.

The filter's state is the model's, then each island's offset in frequency, then a slow state z: the effect (see
`model.reduction`) of all that is neither in the case nor a known cause, such as load drift and model error.
"""

import math
from contextlib import suppress
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..._errors import InputError
from ..._progress import tell
from ..._types import Array
from ...filtering.products import Product, flushed
from ...filtering.riccati import steady_covariance, strided_covariance
from ...filtering.steady import SteadyFilter, System
from ...model import Model, Physics, physics_of
from ...model.equivalent import grouped
from ...network.grid import USUAL_LOADS, Grid
from . import priors
from .cache import Cache, Stored, computed
from .currents import Currents
from .drift import Drift
from .effects import Effects
from .signatures import Signatures

MAX_STATES = 4000
_LARGE = 400  # states beyond which a design takes seconds: it is made ahead, and a trip keeps the old gains
_CACHED = 700  # states beyond which it is kept on disk
_HUGE = 1200  # states beyond which the rungs share their filters
_QUICK_NODES = 3000  # up to which another model of the loads can be made while packets flow
_SHARED_RUNGS = (0, 0, 2, 4, 4, 4)
_STEPS = (10, 8, 6, 5), (1, 3, 3, 3)  # of a second, a quarter of that and so on: from nothing, and from the rung below
_GROUPS = 400  # the most machines that bus sensors watch one by one
_watched: WeakKeyDictionary[Model, tuple[Physics, Array]] = WeakKeyDictionary()
_designs: WeakKeyDictionary[Model, dict[tuple[float, bytes], "Design"]] = WeakKeyDictionary()


def watched(model: Model) -> tuple[Physics, Array]:
    """The model as the monitor takes it, and which of that one's machines each of the case's is."""
    if model not in _watched:
        physics = Currents(physics_of(model)).physics
        if physics.machines > _GROUPS and physics.sensors.on_bus.all() and physics.is_ac and not physics.swing.units:
            tell(0, "Grouping the machines")
            _watched[model] = grouped(physics, model.machines, _GROUPS)
        else:
            _watched[model] = physics, np.arange(physics.machines)
    return _watched[model]


def design_for(model: Model, ambient: float, noise: Array | None = None) -> "Design":
    """Monitors of one model share their design, which takes seconds on a large grid."""
    known = _designs.setdefault(model, {})
    physics = watched(model)[0]
    noise = physics.sensors.noise if noise is None else noise
    if (key := (ambient, noise.tobytes())) not in known:
        if len(known) > 1:
            known.popitem()
        known[key] = Design(physics, ambient, noise)
        known[key].may_recur = np.array_equal(noise, physics.sensors.noise)
    return known[key]


class Design:
    """`origin` is the design of the grid before any trip, and `donor` one whose gains are near enough to borrow."""

    may_recur = False  # in another run, so that it is worth caching

    def __init__(
        self,
        physics: Physics,
        ambient: float,
        noise: Array,
        origin: "Design | None" = None,
        donor: "Design | None" = None,
    ) -> None:
        self.physics, self.ambient, self.noise, self.origin = physics, ambient, noise, origin or self
        self.rate, self.machines, self.inputs = physics.rate, physics.machines, physics.inputs
        rest, sensors, n = self.origin.physics.circuit, physics.sensors, physics.machines
        self.islands = 1.0 * (rest.island[rest.nodes, None] == np.unique(rest.island[rest.nodes]))
        self.offsets = slice(physics.swing.size, physics.swing.size + self.islands.shape[1])
        self.slow_rows = np.flatnonzero(np.r_[np.ones(self.inputs), sensors.on_bus])  # of an effect, in z
        self.slow = slice(self.offsets.stop, self.offsets.stop + len(self.slow_rows))
        if self.slow.stop > MAX_STATES:
            raise InputError(
                f"{physics.grid.name} with these sensors needs {self.slow.stop} filter states; "
                f"the limit is {MAX_STATES}. Watch it with PMUs at up to a thousand buses, and no rotor sensors."
            )
        step, is_speed = np.eye(self.offsets.stop), sensors.kind == "freq"
        step[: self.offsets.start, : self.offsets.start] = physics.step
        step[:n, self.offsets] = 2 * np.pi / self.rate * self.islands
        turning = np.zeros((len(noise), self.islands.shape[1]))
        turning[is_speed] = self.islands[sensors.place[is_speed]]
        measurement = np.hstack([physics.measurement, turning, physics.on_channels(np.eye(len(self.slow_rows)))])
        self.system = System(step, np.pad(physics.push, ((0, self.islands.shape[1]), (0, 0))), measurement)
        self.large, self.huge = self.system.size > _LARGE, self.system.size > _HUGE
        # The least level of error (see `priors.ERRORS`). Machines in groups are about 8 % off after a second.
        self.least_level = 2 * bool((physics.grid.buses[physics.circuit.nodes] < 0).any())
        self.effects, self._donor = Effects(physics, noise), origin if origin and self.large else donor
        self.drift = Drift(self.effects, ambient, self.slow_rows)
        self.roughness, self.rung_for = self.drift.roughness, self.drift.rung_for
        self.sees_rotors = len(set(sensors.place[sensors.kind == "delta"])) == n
        self.smoothing = min(1 / (priors.SMOOTHING * self.rate), 0.5)
        self._variances: dict[int, tuple[Array, Array]] = {}
        self._filters: dict[int, SteadyFilter] = {}
        self._signatures: dict[int, Signatures] = {}

    @property
    def has_rival(self) -> bool:
        """Whether the loads are of constant power, and the sensors could show otherwise."""
        physics = self.physics
        return bool(
            physics.sensors.on_bus.any()
            and not physics.grid.demand[:2].any()
            and physics.is_ac
            and len(physics.grid.voltage) < _QUICK_NODES
        )

    @cached_property
    def rival(self) -> "Design":
        """The same grid with the loads that stability studies usually assume."""
        return self.standing_at(self.physics.grid.with_load_shares(**USUAL_LOADS))

    def standing_at(self, grid: Grid) -> "Design":
        return Design(self.physics.standing_at(grid), self.ambient, self.noise, donor=self if self.huge else None)

    def frames(self, seconds: float) -> int:
        return max(round(seconds * self.rate), 1)

    def prepare(self) -> None:
        """Compute what the first alarm needs. A small design makes its other rungs when they are first climbed."""
        rungs = sorted({*map(self._shared, range(len(priors.RUNGS) if self.large else 1))})
        for done, rung in enumerate(rungs):
            tell(done / len(rungs), "Designing the monitor")
            self.filter(rung)
            tell((done + 0.5) / len(rungs), "Designing the monitor")
            self.signatures(rung).prepare()
        if self.large:
            steady = self.filter()
            _ = self.effects.probes, self.effects.nearest_load, self.by_state, self.drift_filters
            (steady.future,) = self._cache("future", lambda: (steady.future,))

    def filter(self, rung: int = 0) -> SteadyFilter:
        if rung not in self._filters:
            if (shared := self._shared(rung)) != rung:
                self._filters[rung] = self.filter(shared)
            else:
                self._filters[rung] = self._donor.filter(rung).on(self.system) if self._donor else self._steady(rung)
        return self._filters[rung]

    def signatures(self, rung: int = 0) -> Signatures:
        if self._donor:
            return self._donor.signatures(rung)
        if (rung := self._shared(rung)) not in self._signatures:
            seconds = priors.SWEEP + 0.05 if rung and self.huge else priors.WINDOW * (1 if rung > 2 - self.large else 2)
            stored = self._stored_for(rung)
            self._signatures[rung] = Signatures(self.filter(rung), self.effects, self.frames(seconds), stored)
        return self._signatures[rung]

    def process_noise(self, rung: int = 0) -> Array:
        growth, moving, noise = self.drift.growth(rung), self.system.moving, np.zeros((self.system.size,) * 2)
        pushed = self.system.push @ growth[: self.inputs]
        noise[:moving, :moving], noise[self.slow, self.slow] = pushed[:, : self.inputs] @ self.system.push.T, growth
        noise[:moving, self.slow], noise[self.slow, :moving] = pushed, pushed.T
        if (self.physics.sensors.kind == "va").any():
            noise[self.offsets, self.offsets] += priors.WANDER**2 * np.eye(self.islands.shape[1])
        return flushed(noise / self.rate)

    @cached_property
    def drift_filters(self) -> tuple[Array, ...]:
        if self._donor:
            return self._donor.drift_filters
        return self._cache("drift", lambda: self.drift.filters(self.filter().covariance[self.slow, self.slow]))

    @cached_property
    def by_state(self) -> Product:
        return Product(self.effects.widened(self.physics.by_state))

    def rotors(self, state: Array) -> Array:
        """Every rotor's angle, then its frequency, for a state or for columns of states."""
        rotors = state[: 2 * self.machines].copy()
        rotors[self.machines :] += self.islands.dot(state[self.offsets])
        return rotors

    def rotor_variances(self, rung: int, gap: int) -> Array:
        """Those of the steady filter, and roughly what is added by `gap` frames without a packet."""
        if rung not in self._variances:
            steady = self.filter(rung)
            learnt = (self.rotors(steady.gain.astype(float)) ** 2).sum(axis=1)
            predicted = self.rotors(self.rotors(steady.covariance.astype(float)).T).diagonal()
            self._variances[rung] = np.maximum(predicted - learnt, 1e-3 * abs(predicted) + 1e-18), learnt
        variances, learnt = self._variances[rung]
        if not gap:
            return variances
        (angle, speed), seconds = np.split(gap * learnt, 2), gap / self.rate
        speed = speed * (1 + 3 * min(seconds, 3.0))
        return variances + np.concatenate([angle + (2 * np.pi * seconds) ** 2 * speed / 3, speed])

    def at_rest(self, frequency: Array) -> Array:
        """The state one frame before the first, for rotors that turn steadily at these offsets from nominal."""
        state = np.zeros(self.system.size)
        state[: self.machines] = -2 * np.pi * frequency / self.rate
        state[self.offsets] = frequency @ self.islands / self.islands.sum(axis=0)
        return state

    def first_spread(self, swing: float) -> Array:
        """Columns of covariance for rotors that already swing by so many radians, which also spoils the offsets."""
        n, columns = self.machines, np.zeros((self.system.size, 3 * self.machines))
        columns[: 2 * n, : 2 * n] = np.eye(2 * n)
        columns[self.slow.start + self.inputs :, 2 * n :] = self.physics.measurement[self.physics.sensors.on_bus, :n]
        return 3 * swing * columns

    def unseen_spread(self, seconds: float) -> Array:
        """Columns of covariance for what may have happened without packets: swings far beyond drift."""
        n, swing, extent = self.machines, self.physics.swing, min(seconds, 1.0)
        inner = swing.dynamics[2 * n :]
        turbines = -np.linalg.lstsq(inner[:, 2 * n :], inner[:, n : 2 * n].sum(axis=1), rcond=1e-9)[0]
        together = np.zeros((swing.size, 3))
        together[:n, 0], together[n : 2 * n, 1], together[2 * n :, 1:] = 3.0, 0.3, turbines[:, None] * [0.3, 0.03]
        swings = extent * np.hstack([0.05 * np.eye(swing.size, 2 * n), together])
        drift = math.sqrt(-2 * math.expm1(-seconds / priors.DRIFT_MEMORY)) * np.linalg.cholesky(self.drift.covariance)
        return np.hstack(
            [
                np.pad(swings, ((0, self.system.size - swing.size), (0, 0))),
                np.pad(drift, ((self.slow.start, 0), (0, 0))),
            ]
        )

    def _shared(self, rung: int) -> int:
        """The rung whose filter serves. The lowest differs little from none."""
        return _SHARED_RUNGS[rung] if self.huge else rung * (rung > 1 or not self.large)

    def _below(self, rung: int) -> SteadyFilter:
        return self.filter(max(other for other in map(self._shared, range(rung)) if other < rung))

    @cached_property
    def _cache(self) -> Stored:
        if not (self.may_recur and self.system.size > _CACHED):
            return computed
        system, effects, numbers = self.system, self.effects, np.array([self.rate, self.ambient])
        contents = system.transition, system.measurement, effects.atoms.T, effects.usual, self.drift.covariance
        return Cache(numbers, self.noise, *contents)

    def _stored_for(self, rung: int) -> Stored:
        return lambda name, compute: self._cache(f"{name}-{rung}", compute)

    def _steady(self, rung: int) -> SteadyFilter:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            (covariance,) = self._stored_for(rung)("covariance", lambda: (self._covariance(rung),))
            if np.abs(covariance).max() < 1e20 and covariance.diagonal().min() > -1e-12:
                return SteadyFilter(self.system, self.noise, covariance, self.frames(1.0))
        if rung or self.origin is not self:  # a near gain will do
            return self._below(rung) if rung else self.origin.filter().on(self.system)
        raise InputError(f"{self.physics.grid.name} has an unstable mode that these sensors cannot see.")

    def _covariance(self, rung: int) -> Array:
        # z walks at random. Only where the sensors cannot see all of it must its memory bound the covariance.
        is_seen = len(self.slow_rows) <= self.machines and self.sees_rotors
        system, fading = self.system, 1.0 if is_seen else math.exp(-1 / (priors.DRIFT_MEMORY * self.rate))
        if self.large:
            # An angle that no channel shows wanders so far that single precision would lose the rest beside it.
            dtype = system.dtype if np.isin(self.physics.sensors.kind, ("va", "delta")).any() else float
            start = self._below(rung).covariance if rung else np.zeros((system.size,) * 2)
            longest = 2 ** round(math.log2(self.rate))
            steps = {max(longest // 4**level, 1): count for level, count in enumerate(_STEPS[rung > 0]) if count}
            return strided_covariance(
                system, fading, self.process_noise(rung), self.noise, start.astype(dtype), {1: 4} | steps
            )
        (transition := system.transition)[:, self.slow] *= fading
        # Nobody stays on a rung for long, so there the covariance of a few seconds will do.
        doublings = math.ceil(math.log2(2 * self.rate)) if rung else 16
        view = flushed(system.measurement / self.noise[:, None])
        return steady_covariance(transition, self.process_noise(rung), view, doublings)
