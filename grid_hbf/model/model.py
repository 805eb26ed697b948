"""The linear, discrete-time model of a grid and its sensors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._notes import Caution, ranked
from .._types import Array, StrPath
from ..network.catalog import load_grid
from ..network.machines import Machine, assign_machines
from .assembly import LoadShares, Recipe, assemble, with_loads
from .physics import Physics
from .sensors import choose_sensors
from .truncation import UNSTABLE, growth

# Frames per second
MIN_RATE = 5
MAX_RATE = 500
# Generation control's time constant, in seconds
MIN_AGC = 2
MAX_AGC = 3600
# A nominal frequency outside these, in Hz, is a mistake.
_MIN_HZ = 10
_MAX_HZ = 400
_MAX_CHECKED_STATES = 2500  # of classical machines; beyond it, finding the modes takes too long to do unasked
_SLOWEST_OSCILLATION = 0.1  # rad/s; a slower mode does not count as one


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The linear model of a grid and its sensors, made by `build_model`:

        x[k] = A x[k−1] + G a[k]        y[k] = y₀ + C x[k] + H a[k]

    x holds deviations from the operating point: rotor angles (rad), frequencies (Hz), then the machines' other states.
    a[k] is the extra demand (MW) at `load_buses` between frames k − 1 and k, and y[k] the `channels`.
    """

    machines: list[Machine]
    rate: float
    hz: float
    _physics: Physics
    _notes: list[str]

    def __repr__(self) -> str:
        return f"<Model of {self.name}: {len(self.machines)} machines, {len(self.channels)} channels, {self.rate:g}/s>"

    @property
    def name(self) -> str:
        """The name of the case."""
        return self._physics.grid.name

    @property
    def channels(self) -> list[str]:
        """The names of the channels, in the order of y."""
        return list(self._physics.sensors.names)

    @property
    def noise(self) -> Array:
        """The standard deviation of each channel."""
        return self._physics.sensors.noise.copy()

    @property
    def voltages(self) -> dict[int, complex]:
        """The power-flow solution by bus number, in per unit."""
        grid = self._physics.grid
        return {bus: complex(grid.voltage[node]) for bus, node in grid.nodes.items()}

    @cached_property
    def load_buses(self) -> list[int]:
        """The buses that have a load, or all buses if none has."""
        return self._physics.grid.buses[self._physics.load_nodes].tolist()

    @cached_property
    def load_mw(self) -> Array:
        """The demand at each of `load_buses`."""
        return self._physics.grid.demand_mw[self._physics.load_nodes]

    @property
    def modes(self) -> Array:
        """The continuous-time eigenvalues of the machines and their controls, in 1/s."""
        return self._physics.modes

    @property
    def warnings(self) -> list[str]:
        """What was assumed or left out, and whether the model is unstable. What may change an answer comes first."""
        return ranked([*self._instability, *self._physics.grid.warnings, *self._notes])

    @cached_property
    def _instability(self) -> list[str]:
        """A warning if the model is unstable."""
        swing = self._physics.swing
        if not swing.units and swing.size > _MAX_CHECKED_STATES:
            return []
        rate = growth(self._physics)
        if rate <= UNSTABLE:
            return []
        return [Caution(f"The model is unstable: a mode grows at {rate:.3g} /s. Check the machine data.")]

    @property
    def operating_point(self) -> Array:
        """The channels at rest, y₀."""
        return self._physics.operating_point

    @property
    def transition_matrix(self) -> Array:
        """The matrix A, from the state to that of the next frame."""
        return self._physics.step

    @property
    def input_matrix(self) -> Array:
        """The matrix G, from the extra demand to the state."""
        return self._physics.push @ self._physics.load_effects[: self._physics.inputs]

    @property
    def measurement_matrix(self) -> Array:
        """The matrix C, from the state to the channels."""
        return self._physics.measurement

    @property
    def feedthrough_matrix(self) -> Array:
        """The matrix H, from the extra demand to the channels. It is zero for rotor channels."""
        return self._physics.on_channels(self._physics.load_effects)

    def describe(self) -> dict[str, Any]:
        """Return what a view of a run needs to know of its grid, as plain data. `inertia` is in MW·s."""
        grid = self._physics.grid
        # Inner nodes of transformers have no bus number.
        branches = [[a, b] for a, b in grid.branch_buses.tolist() if min(a, b) >= 0 and a != b]
        return {
            "name": self.name,
            "rate": self.rate,
            "hz": self.hz,
            "channels": self.channels,
            "buses": sorted(grid.buses[grid.buses >= 0].tolist()),
            "branches": branches,
            "coordinates": {str(bus): list(point) for bus, point in grid.coordinates.items()},
            "machines": [machine.bus for machine in self.machines],
            "inertia": [machine.h * machine.mva for machine in self.machines],
            "load_buses": self.load_buses,
            "load_mw": self.load_mw.tolist(),
        }

    def with_sensors(self, sensors: str | Sequence[str], noise: Mapping[str, float] | None = None) -> "Model":
        """Return the same grid seen through other channels."""
        chosen = choose_sensors(self._physics.grid, [machine.bus for machine in self.machines], sensors, noise)
        return replace(self, _physics=self._physics.seen_by(chosen))

    def least_damped_hz(self) -> float:
        """Return the frequency of the oscillatory mode with the lowest damping ratio."""
        swings = self.modes[self.modes.imag > _SLOWEST_OSCILLATION]
        if not len(swings):
            raise InputError(f"{self.name} has no oscillatory mode; give the frequency in Hz.")
        damping_ratios = -swings.real / abs(swings)
        return float(swings[np.argmin(damping_ratios)].imag / (2 * np.pi))

    def feedback_modes(self, bus: int | Sequence[int], gain: float, sensor: int | None = None) -> Array:
        """Return the eigenvalues while demand at `bus` falls by `gain` MW for each Hz more at bus `sensor`.

        Several buses share the gain in proportion to their load, as those of a `LoadFeedback` do.
        """
        physics = self._physics
        buses = list(bus) if isinstance(bus, Iterable) else [bus]
        if not buses or not all(isinstance(each, Real) for each in buses):
            raise InputError(f"feedback_modes takes a bus number or a list of them, not {bus!r:.40}.")
        nodes, shares = physics.botnet(buses)
        inputs = physics.reduction.by_load(nodes)[: physics.inputs] @ shares
        weights = physics.circuit.frequency_weights(physics.sensed_node(buses, sensor))
        speeds = slice(physics.machines, 2 * physics.machines)
        matrix = physics.state_matrix.copy()
        matrix[:, speeds] -= gain * np.outer(physics.swing.forcing @ inputs, weights)
        return np.sort_complex(np.linalg.eigvals(matrix))


def physics_of(model: Model) -> Physics:
    """Return what the package's other parts know of a model. It is no part of the public surface."""
    return model._physics


def build_model(
    case: Any,
    machines: StrPath | None = None,
    rate: float = 60,
    *,
    sensors: str | Sequence[str] = "rotor",
    noise: Mapping[str, float] | None = None,
    hz: float | None = None,
    network: str = "ac",
    dynamics: str | None = None,
    loads: LoadShares | None = None,
    agc: float | None = None,
) -> Model:
    """Build the model of a case, which is a name, a path or a pandapower net.

    `machines` is a CSV or `.dyr` file, and `rate` is in frames per second. `sensors` holds "rotor", "pmu",
    "pmu-machines", "all" or channel names. `hz` overrides the case's frequency. `network="dc"` is the paper's model.
    `dynamics` is "detailed" (the default with a `.dyr` file) or "classical". `loads` gives, under "p" and "q", the
    shares of constant impedance, current and power. `agc` is the seconds in which generation control takes up a
    frequency error.
    """
    _check_options(rate, hz, network, dynamics, agc)
    file = Path(machines or "")
    has_dyr = file.suffix.lower() == ".dyr"
    grid, load_notes = with_loads(load_grid(case), loads, has_dyr)
    fleet = assign_machines(grid, machines)
    chosen = choose_sensors(fleet.grid, [machine.bus for machine in fleet.machines], sensors, noise)
    recipe = Recipe(
        hz=float(hz or grid.hz),
        rate=float(rate),
        detailed=dynamics != "classical" and network == "ac",
        dc=network == "dc",
        agc=agc,
        file=file.name,
    )
    physics, notes = assemble(fleet, chosen, recipe)

    if dynamics == "detailed" and not (has_dyr and recipe.detailed):
        notes.append(Caution("Detailed dynamics need a .dyr file and the AC network, so the machines are classical."))
    notes += fleet.notes
    if grid.hz_note and hz is None:
        notes.append(grid.hz_note)
    notes += load_notes
    return Model(fleet.machines, recipe.rate, recipe.hz, physics, notes)


def _check_options(rate: float, hz: float | None, network: str, dynamics: str | None, agc: float | None) -> None:
    """Raise InputError for the first of these options of `build_model` that is out of range."""
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"The rate must be between {MIN_RATE} and {MAX_RATE} frames per second, not {rate:g}.")
    if hz is not None and not _MIN_HZ <= hz <= _MAX_HZ:
        raise InputError(f"The nominal frequency should be 50 or 60 Hz, not {hz:g}.")
    if network not in ("ac", "dc"):
        raise InputError(f"network must be 'ac' or 'dc', not '{network}'.")
    if dynamics not in (None, "detailed", "classical"):
        raise InputError(f"dynamics must be 'detailed' or 'classical', not '{dynamics}'.")
    if agc is not None and not MIN_AGC <= agc <= MAX_AGC:
        raise InputError(f"agc is a time constant, between {MIN_AGC} and {MAX_AGC} seconds, not {agc:g}.")
