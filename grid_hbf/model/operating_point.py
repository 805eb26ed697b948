"""Where the grid really stands: the loads and dispatch nearest to the case's that give the measured phasors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..network.grid import Grid
from .circuit import VOLTAGE_EXPONENTS, CollapseError
from .physics import Physics
from .reduction import AcReduction

# The σ by which a day's operating point differs from a case's
LEVEL_SIGMA = 0.15  # relative, of all loads together
LOAD_SIGMA = 0.07  # relative, of each load
OUTPUT_SIGMA = 0.07  # relative, of each machine's power
_EMF_SIGMA = 0.1  # relative, of the magnitude of its EMF
_ANGLE_SIGMA = 1.0  # rad, of the angle of its EMF, which is all but free
SETPOINT_SIGMA = 0.01  # p.u., of the voltage at its bus
# The σ of an instrument transformer. A current's is relative, and allows for errors in the branch data.
INSTRUMENT_SIGMAS = {"va": 0.25, "vm": 0.004, "ip": 0.03, "iq": 0.03}
# These are added to what a relative σ is relative to, so that a small quantity is not taken as exact.
_CURRENT_FLOOR = 0.3  # p.u.
_OUTPUT_FLOOR = 0.05  # of the machines' mean output
_LEAST_OUTPUT_SIGMA = 1e-6  # MW

_ITERATIONS = 5
_WORTHWHILE_CHI2 = 15.0  # the fall in χ² for which the model is made anew
_WILD_SIGMAS = 4.0  # σ beyond which a channel is taken to be miswired, or a load to be incredible
_TINY = 1e-9  # keeps angles that cancel from dividing by zero


def fitted_grid(physics: Physics, measured: Array) -> Grid | None:
    """Fit the EMFs and the loads to the measured phasors by Gauss–Newton, and return the grid at that point.

    Returns None if the case fits as it is, or if nothing credible does. `measured` has every channel, with angles in
    any frame of reference and NaN for what is unknown.
    """
    used = np.isin(physics.sensors.kind, list(INSTRUMENT_SIGMAS)) & np.isfinite(measured)
    has_islands = physics.circuit.island.max() > 0
    if not physics.is_ac or has_islands or not used.any():
        return None

    fit = _Fit(physics, measured, used)
    point = fit.start()
    costs = []  # of the point from which each step was taken
    try:
        for _ in range(_ITERATIONS):
            residuals = fit.residuals(point)
            costs.append(fit.cost(point, residuals))
            if costs[0] < _WORTHWHILE_CHI2:
                return None
            point = fit.improved(point, residuals)
    except CollapseError:
        return None

    is_hardly_better = costs[0] - costs[-1] < _WORTHWHILE_CHI2
    is_incredible = costs[-1] > _WILD_SIGMAS * np.count_nonzero(used) + _WORTHWHILE_CHI2
    if is_hardly_better or is_incredible:
        return None
    return _grid_at(physics.grid, point.voltage, point.extra)


class _Point(NamedTuple):
    """One iterate of the fit, with the network solved there."""

    parameters: Array  # in units of their σ: each EMF's angle, each one's magnitude, each load, and all loads' level
    voltage: Array
    extra: Array  # demand beyond the case's, at each node
    reduction: AcReduction


class _Fit:
    """The least-squares problem of `fitted_grid`. Its parameters are changes from the case.

    The residuals are those of the `used` channels, then of each machine's power, which should follow the level of the
    loads, then of the voltage at each machine's bus, which should stay.
    """

    def __init__(self, physics: Physics, measured: Array, used: Array) -> None:
        n = physics.machines
        kinds = physics.sensors.kind[used]
        rest = physics.operating_point[used]
        self._physics = physics
        self._used = used
        self._demand = physics.grid.demand.sum(axis=0)
        self._output = physics.reduction.value[:n]

        self._measured_change = measured[used] - rest
        is_angle = kinds == "va"
        self._measured_change[is_angle] = _about_their_mean(self._measured_change[is_angle])

        channel_scales = np.where(np.isin(kinds, ("ip", "iq")), abs(rest) + _CURRENT_FLOOR, 1)
        output_scales = abs(self._output) + _OUTPUT_FLOOR * abs(self._output).mean()
        self._residual_sigmas = np.r_[
            np.array([INSTRUMENT_SIGMAS[kind] for kind in kinds]) * channel_scales,
            OUTPUT_SIGMA * output_scales + _LEAST_OUTPUT_SIGMA,
            np.full(n, SETPOINT_SIGMA),
        ]
        self._parameter_sigmas = np.r_[
            np.full(n, _ANGLE_SIGMA),
            np.full(n, _EMF_SIGMA),
            np.full(len(physics.load_nodes), LOAD_SIGMA),
            LEVEL_SIGMA,
        ]

    def start(self) -> _Point:
        """Return the case's own operating point."""
        reduction = self._physics.reduction
        return _Point(np.zeros(len(self._parameter_sigmas)), reduction.voltage, np.zeros_like(self._demand), reduction)

    def residuals(self, point: _Point) -> Array:
        """Return what is wanted less what a point gives."""
        physics = self._physics
        effect = point.reduction.value - physics.reduction.value
        level = LEVEL_SIGMA * point.parameters[-1]
        voltage_change = abs(point.reduction.voltage / physics.grid.voltage) - 1
        return np.r_[
            self._measured_change - physics.on_channels(effect)[self._used],
            level * self._output - effect[: physics.machines],
            -voltage_change[physics.circuit.nodes],
        ]

    def cost(self, point: _Point, residuals: Array) -> float:
        """Return the χ² of residuals and parameters. A wild residual adds only its logarithm (Cauchy's loss)."""
        wildness = residuals / self._residual_sigmas / _WILD_SIGMAS
        return _WILD_SIGMAS**2 * np.log1p(wildness**2).sum() + point.parameters @ point.parameters

    def improved(self, point: _Point, residuals: Array) -> _Point:
        """Take one Gauss–Newton step. Raises CollapseError."""
        # A wild channel counts for little. The machines' residuals always count in full.
        trust = 1 / np.hypot(1, residuals / self._residual_sigmas / _WILD_SIGMAS)
        trust[len(self._measured_change) :] = 1
        weights = trust / self._residual_sigmas

        # With the prior N(0, I), the parameters that best explain y = J θ + v are Jᵀ (J Jᵀ + I)⁻¹ y.
        slopes = self._slopes(point.reduction) * self._parameter_sigmas * weights[:, None]
        to_explain = residuals * weights + slopes @ point.parameters
        parameters = np.linalg.solve(slopes @ slopes.T + np.eye(len(residuals)), to_explain) @ slopes
        return self._solved(parameters, guess=point.reduction.voltage)

    def _solved(self, parameters: Array, guess: Array) -> _Point:
        """Solve the network for these parameters, from a guess of its voltages."""
        physics = self._physics
        circuit = physics.circuit
        n = physics.machines
        angles, magnitudes, loads, level = np.split(parameters * self._parameter_sigmas, [n, 2 * n, -1])
        emf = circuit.emf * np.exp(magnitudes + 1j * angles)
        extra = np.zeros_like(self._demand)
        extra[physics.load_nodes] = (loads + level) * self._demand[physics.load_nodes]
        voltage, _ = circuit.solve(emf, extra, guess)
        reduction = AcReduction(circuit, physics.sensors, physics.reduction.sensing, emf, voltage, extra)
        return _Point(parameters, voltage, extra, reduction)

    def _slopes(self, reduction: AcReduction) -> Array:
        """Return the slopes by each parameter, in its own unit, of what the residuals are taken from.

        The rows are the channels, the machines' powers less their share of the level, and their voltages.
        """
        physics = self._physics
        n = physics.machines
        load_nodes = physics.load_nodes
        machine_nodes = physics.circuit.nodes

        load_mva = physics.grid.base_mva * self._demand[load_nodes]
        voltage_by_load = reduction.voltage_by_load(load_nodes) * load_mva.real
        voltage_by_load = voltage_by_load + reduction.voltage_by_load(load_nodes, reactive=True) * load_mva.imag
        voltage_by_load = np.c_[voltage_by_load, voltage_by_load.sum(axis=1)]  # the last column is the level's

        effects = np.hstack([reduction.by_angle, reduction.by_magnitude, reduction.by_voltage(voltage_by_load)])
        effects[:n, -1] -= self._output

        voltage_by_angle = reduction.voltage_by_emf(1j * reduction.emf)
        voltage_by_magnitude = reduction.voltage_by_emf(reduction.emf)
        machine_voltages = np.hstack([voltage_by_angle, voltage_by_magnitude, voltage_by_load])[machine_nodes]
        relative_voltages = machine_voltages / reduction.voltage[machine_nodes, None]
        return np.vstack([physics.on_channels(effects)[self._used], effects[:n], relative_voltages.real])


def _about_their_mean(degrees: Array) -> Array:
    """Return angles from their circular mean, which takes out their frame of reference."""
    directions = np.exp(1j * np.radians(degrees))
    return np.angle(directions / (directions.sum() + _TINY), deg=True)


def _grid_at(grid: Grid, voltage: Array, extra: Array) -> Grid:
    """Return the grid at other voltages and with extra demand. Each load keeps its shares of the three kinds."""
    drawn = grid.demand * abs(voltage / grid.voltage) ** VOLTAGE_EXPONENTS
    total = drawn.sum(axis=0) + extra
    old_total = grid.demand.sum(axis=0)
    active_shares = np.divide(grid.demand.real, old_total.real, where=old_total.real != 0, out=0 * drawn.real)
    reactive_shares = np.divide(grid.demand.imag, old_total.imag, where=old_total.imag != 0, out=0 * drawn.real)
    demand = active_shares * total.real + 1j * reactive_shares * total.imag
    return replace(grid, voltage=voltage, demand=demand, load=grid.load - old_total + demand.sum(axis=0))
