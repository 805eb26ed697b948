"""The linear, discrete-time model of a grid and its sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array, StrPath
from ..network.catalog import load_grid
from ..network.machines import Machine, assign_machines
from .assembly import UNSTABLE, LoadShares, Recipe, assemble, with_loads
from .physics import Physics
from .sensors import choose_sensors

MIN_RATE, MAX_RATE = 5, 500
MIN_AGC, MAX_AGC = 2, 3600
_CHECKED = 2500  # states of classical machines beyond which finding the modes takes too long to do unasked


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """x[k] = A x[k−1] + G a[k] and y[k] = y₀ + C x[k] + H a[k], made by `build_model`.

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
        return self._physics.grid.name

    @property
    def channels(self) -> list[str]:
        return list(self._physics.sensors.names)

    @property
    def noise(self) -> Array:
        """The standard deviation of each channel."""
        return self._physics.sensors.noise.copy()

    @property
    def voltages(self) -> dict[int, complex]:
        """The power-flow solution by bus number, in per unit."""
        return {bus: complex(self._physics.grid.voltage[node]) for bus, node in self._physics.grid.nodes.items()}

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
        """What was assumed or left out, and whether the model is unstable."""
        growth = self.modes.real.max() if self._physics.swing.size <= _CHECKED or self._physics.swing.units else 0
        unstable = f"The model is unstable: a mode grows at {growth:.3g} /s. Check the machine data."
        return [*self._physics.grid.warnings, *self._notes, *[unstable] * int(growth > UNSTABLE)]

    @property
    def operating_point(self) -> Array:
        """y₀, the channels at rest."""
        return self._physics.operating_point

    @property
    def transition_matrix(self) -> Array:
        """A."""
        return self._physics.step

    @property
    def input_matrix(self) -> Array:
        """G."""
        return self._physics.push @ self._physics.load_effects[: self._physics.inputs]

    @property
    def measurement_matrix(self) -> Array:
        """C."""
        return self._physics.measurement

    @property
    def feedthrough_matrix(self) -> Array:
        """H, which is zero for rotor channels."""
        return self._physics.on_channels(self._physics.load_effects)

    def describe(self) -> dict[str, Any]:
        """What a view of a run needs to know of its grid, as plain data. `inertia` is in MW·s."""
        grid = self._physics.grid
        return {
            "name": self.name,
            "rate": self.rate,
            "hz": self.hz,
            "channels": self.channels,
            "buses": sorted(grid.buses[grid.buses >= 0].tolist()),
            "branches": [[a, b] for a, b in grid.branch_buses.tolist() if min(a, b) >= 0 and a != b],
            "coordinates": {str(bus): list(point) for bus, point in grid.coordinates.items()},
            "machines": [machine.bus for machine in self.machines],
            "inertia": [machine.h * machine.mva for machine in self.machines],
            "load_buses": self.load_buses,
            "load_mw": self.load_mw.tolist(),
        }

    def with_sensors(self, sensors: str | Sequence[str], noise: Mapping[str, float] | None = None) -> "Model":
        """The same grid seen through other channels."""
        chosen = choose_sensors(self._physics.grid, [machine.bus for machine in self.machines], sensors, noise)
        return replace(self, _physics=self._physics.seen_by(chosen))

    def least_damped_hz(self) -> float:
        """The frequency of the oscillatory mode with the lowest damping ratio."""
        swings = self.modes[self.modes.imag > 0.1]
        if not len(swings):
            raise InputError(f"{self.name} has no oscillatory mode; give the frequency in Hz.")
        return float(swings[np.argmax(swings.real / abs(swings))].imag / (2 * np.pi))

    def feedback_modes(self, bus: int, gain: float, sensor: int | None = None) -> Array:
        """The eigenvalues while demand at `bus` falls by `gain` MW for each Hz that machine `sensor` rises."""
        physics, matrix = self._physics, self._physics.state_matrix.copy()
        inputs = physics.reduction.by_load(physics.nodes([bus]))[: physics.inputs, 0]
        matrix[:, physics.machines + physics.sensing_machine(bus, sensor)] -= gain * physics.swing.forcing @ inputs
        return np.sort_complex(np.linalg.eigvals(matrix))


def physics_of(model: Model) -> Physics:
    """What the package's other parts know of a model. It is no part of the public surface."""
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
    if not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"The rate must be between {MIN_RATE} and {MAX_RATE} frames per second, not {rate:g}.")
    if hz is not None and not 10 <= hz <= 400:
        raise InputError(f"The nominal frequency should be 50 or 60 Hz, not {hz:g}.")
    if network not in ("ac", "dc"):
        raise InputError(f"network must be 'ac' or 'dc', not '{network}'.")
    if dynamics not in (None, "detailed", "classical"):
        raise InputError(f"dynamics must be 'detailed' or 'classical', not '{dynamics}'.")
    if agc is not None and not MIN_AGC <= agc <= MAX_AGC:
        raise InputError(f"agc is a time constant, between {MIN_AGC} and {MAX_AGC} seconds, not {agc:g}.")
    file = Path(machines or "")
    grid, load_notes = with_loads(load_grid(case), loads, has_dyr := file.suffix.lower() == ".dyr")
    hz_notes = [grid.hz_note] if grid.hz_note and hz is None else []
    fleet, hz = assign_machines(grid, machines), float(hz or grid.hz)
    chosen = choose_sensors(fleet.grid, [machine.bus for machine in fleet.machines], sensors, noise)
    detailed = dynamics != "classical" and network == "ac"
    physics, notes = assemble(fleet, chosen, Recipe(hz, float(rate), detailed, network == "dc", agc, file.name))
    if dynamics == "detailed" and not (has_dyr and detailed):
        notes.append("Detailed dynamics need a .dyr file and the AC network, so the machines are classical.")
    return Model(fleet.machines, float(rate), hz, physics, [*notes, *fleet.notes, *hz_notes, *load_notes])
