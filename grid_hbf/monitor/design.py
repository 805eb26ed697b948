"""Everything that the monitor computes once for a model: its noise model, steady filters and signatures.

The filter's state is the model's, then each island's offset in frequency, then a slow state z: the effect (see
`model.reduction`) of all that is neither in the case nor a known cause, such as load drift and model error.
"""

import math
from bisect import bisect_left
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from .._errors import InputError
from .._types import Array
from ..filtering.steady import SteadyFilter, System, flushed, steady_covariance
from ..model import Model, Physics, physics_of
from ..network.grid import USUAL_LOADS
from . import priors
from .currents import Currents
from .effects import Effects
from .signatures import Signatures

MAX_STATES = 4000
_LARGE = 400  # states beyond which a design takes seconds, so that a trip keeps the old gains
_designs: WeakKeyDictionary[Model, dict[tuple[float, bytes], "Design"]] = WeakKeyDictionary()


def design_for(model: Model, ambient: float, noise: Array | None = None) -> "Design":
    """Monitors of one model share their design, which takes seconds on a large grid."""
    known = _designs.setdefault(model, {})
    physics = next(iter(known.values())).physics if known else Currents(physics_of(model)).physics
    noise = physics.sensors.noise if noise is None else noise
    if (key := (ambient, noise.tobytes())) not in known:
        if len(known) > 1:
            known.popitem()
        known[key] = Design(physics, ambient, noise)
    return known[key]


class Design:
    """`origin` is the design of the grid before any trip."""

    def __init__(self, physics: Physics, ambient: float, noise: Array, origin: "Design | None" = None) -> None:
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
                f"the limit is {MAX_STATES}."
            )
        step, is_speed = np.eye(self.offsets.stop), sensors.kind == "freq"
        step[: self.offsets.start, : self.offsets.start] = physics.step
        step[:n, self.offsets] = 2 * np.pi / self.rate * self.islands
        turning = np.zeros((len(noise), self.islands.shape[1]))
        turning[is_speed] = self.islands[sensors.place[is_speed]]
        measurement = np.hstack([physics.measurement, turning, physics.on_channels(np.eye(len(self.slow_rows)))])
        self.system = System(step, np.pad(physics.push, ((0, self.islands.shape[1]), (0, 0))), measurement)
        self.large, self.effects = self.system.size > _LARGE, Effects(physics, noise)
        self.sees_rotors = len(set(sensors.place[sensors.kind == "delta"])) == n
        self.smoothing = min(1 / (priors.SMOOTHING * self.rate), 0.5)
        self._variances: dict[int, tuple[Array, Array]] = {}
        self._filters: dict[int, SteadyFilter] = {}
        self._signatures: dict[int, Signatures] = {}

    @property
    def has_rival(self) -> bool:
        """Whether the loads are of constant power, and the sensors could show otherwise."""
        physics = self.physics
        return bool(physics.sensors.on_bus.any() and not physics.grid.demand[:2].any() and physics.is_ac)

    @cached_property
    def rival(self) -> "Design":
        """The same grid with the loads that stability studies usually assume."""
        grid = self.physics.grid.with_load_shares(**USUAL_LOADS)
        return Design(self.physics.standing_at(grid), self.ambient, self.noise)

    def frames(self, seconds: float) -> int:
        return max(round(seconds * self.rate), 1)

    def prepare(self) -> None:
        """Compute what the first alarm needs."""
        signatures = self.signatures()
        _ = signatures.probes, signatures.atom_norms

    def filter(self, rung: int = 0) -> SteadyFilter:
        if rung not in self._filters:
            kept = self.large and self.origin is not self
            self._filters[rung] = self.origin.filter(rung).on(self.system) if kept else self._steady(rung)
        return self._filters[rung]

    def signatures(self, rung: int = 0) -> Signatures:
        if self.large and self.origin is not self:
            return self.origin.signatures(rung)
        if rung not in self._signatures:
            ages = self.frames(priors.WINDOW if rung > 2 else 2 * priors.WINDOW)
            self._signatures[rung] = Signatures(self.filter(rung), self.effects, ages)
        return self._signatures[rung]

    def roughness(self, rung: int) -> float:
        """The MW/√s of model error on a rung."""
        return priors.RUNGS[rung] * self._usual_drift

    def rung_for(self, roughness: float) -> int:
        """The nearest."""
        share = roughness / self._usual_drift
        return min(bisect_left(priors.RUNGS, share / 2), len(priors.RUNGS) - 1) if share > priors.RUNGS[1] / 2 else 0

    @cached_property
    def _usual_drift(self) -> float:
        return 0.01 * math.sqrt(2 / priors.DRIFT_MEMORY) * float(np.linalg.norm(self._drifting))

    def process_noise(self, rung: int = 0) -> Array:
        rough = (
            self.effects.roughness[self.slow_rows].astype(float) * self.roughness(rung) if rung else np.zeros((1, 1))
        )
        entry = np.zeros((self.system.size, len(self.slow_rows)))
        entry[: self.system.moving, : self.inputs], entry[self.slow] = self.system.push, np.eye(len(self.slow_rows))
        noise = entry @ (2 / priors.DRIFT_MEMORY * self.drift + rough @ rough.T) @ entry.T
        if (self.physics.sensors.kind == "va").any():
            noise[self.offsets, self.offsets] += priors.WANDER**2 * np.eye(self.islands.shape[1])
        return flushed(noise / self.rate)

    @cached_property
    def drift(self) -> Array:
        """The stationary covariance of z: every load drifts, and the model is a little wrong everywhere."""
        effects, n, on_bus = self.effects, self.machines, self.physics.sensors.on_bus
        sources = effects.atoms[:, effects.mw[effects.load_nodes]] * (self.ambient * self._drifting)
        felt, own = (
            np.linalg.norm(sources[:n], axis=1),
            np.r_[np.full(self.inputs, 1e-7), priors.CHANNEL_DRIFT * self.noise],
        )
        own[:n] += priors.FORCE_ERROR * (felt + 0.1 * effects.inertia_share * felt.sum())
        if on_bus.any():
            grid = self.physics.grid
            mvar = self.ambient * grid.base_mva * grid.demand.sum(axis=0).imag[effects.load_nodes]
            errors = priors.DRIFT_ERROR * self.ambient * np.linalg.norm(self._drifting) * effects.roughness
            emfs = priors.EMF_DRIFT * self.ambient * effects.widened(self.physics.reduction.by_magnitude)
            sources = np.hstack([sources, effects.atoms[:, effects.mvar[effects.load_nodes]] * mvar, emfs, errors])
        return sources[self.slow_rows] @ sources[self.slow_rows].T + np.diag(own[self.slow_rows] ** 2)

    @cached_property
    def by_state(self) -> Array:
        return self.effects.widened(self.physics.by_state)

    def rotors(self, state: Array) -> Array:
        """Every rotor's angle, then its frequency, for a state or for columns of states."""
        rotors = state[: 2 * self.machines].copy()
        rotors[self.machines :] += self.islands.dot(state[self.offsets])
        return rotors

    def rotor_variances(self, rung: int, gap: int) -> Array:
        """Those of the steady filter, and roughly what is added by `gap` frames without a packet."""
        if rung not in self._variances:
            steady = self.filter(rung)
            learnt = (self.rotors(steady.gain) ** 2).sum(axis=1)
            predicted = self.rotors(self.rotors(steady.covariance.astype(float)).T).diagonal()
            self._variances[rung] = np.maximum(predicted - learnt, 1e-3 * predicted), learnt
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
        drift = math.sqrt(-2 * math.expm1(-seconds / priors.DRIFT_MEMORY)) * np.linalg.cholesky(self.drift)
        return np.hstack(
            [
                np.pad(swings, ((0, self.system.size - swing.size), (0, 0))),
                np.pad(drift, ((self.slow.start, 0), (0, 0))),
            ]
        )

    @cached_property
    def _drifting(self) -> Array:
        gross = abs(self.physics.grid.demand_mw) + self.physics.grid.hidden_mw
        return np.maximum(gross[self.effects.load_nodes], 0.01 * self.effects.typical_mw)

    def _steady(self, rung: int) -> SteadyFilter:
        # z walks at random. Only where the sensors cannot see all of it must its memory bound the covariance.
        transition = self.system.transition
        if len(self.slow_rows) > self.machines or not self.sees_rotors:
            transition[:, self.slow] *= math.exp(-1 / (priors.DRIFT_MEMORY * self.rate))
        view = flushed(self.system.measurement / self.noise[:, None])
        # Nobody stays on a rung for long, so there the covariance of a few seconds will do.
        doublings = math.ceil(math.log2(2 * self.rate)) if rung else 16
        with np.errstate(all="ignore"):
            covariance = steady_covariance(transition, self.process_noise(rung), view, doublings)
        if not (np.abs(covariance).max() < 1e20 and covariance.diagonal().min() > -1e-12):
            if rung or self.origin is not self:  # a near gain will do
                return self.filter(rung - 1) if rung else self.origin.filter().on(self.system)
            raise InputError(f"{self.physics.grid.name} has an unstable mode that these sensors cannot see.")
        return SteadyFilter(self.system, self.noise, covariance, self.frames(1.0))
