"""Where the grid really stands: the loads and dispatch nearest to the case's that give the measured phasors."""

from dataclasses import replace

import numpy as np

from .._types import Array
from ..network.grid import Grid
from .circuit import CollapseError
from .physics import Physics
from .reduction import AcReduction

# The σ by which a day's operating point differs from a case's
_LEVEL, _LOAD, _OUTPUT, _EMF = 0.15, 0.07, 0.07, 0.1  # relative: all loads, each load, each machine's power, its EMF
_SETPOINT = 0.01  # p.u., at a machine's bus
# and that of an instrument transformer. A current's is relative, and allows for errors in the branch data.
_ERRORS = {"va": 0.25, "vm": 0.004, "ip": 0.03, "iq": 0.03}
_WORTH = 15.0  # the fall in χ² for which the model is made anew
_WILD = 4.0  # σ beyond which a channel is taken to be miswired, or a load to be incredible


def fitted_grid(physics: Physics, measured: Array) -> Grid | None:
    """Gauss–Newton on the EMFs and the loads. None if the case fits as it is, or if nothing credible does.

    `measured` has every channel, with angles in any frame of reference and NaN for what is unknown.
    """
    sensors, circuit, grid, n = physics.sensors, physics.circuit, physics.grid, physics.machines
    used = np.isin(sensors.kind, list(_ERRORS)) & np.isfinite(measured)
    if not physics.is_ac or circuit.island.max() or not used.any():
        return None
    kinds, rest = sensors.kind[used], physics.operating_point[used]
    is_angle, nodes, demand = kinds == "va", physics.load_nodes, grid.demand.sum(axis=0)
    target, output = measured[used] - rest, physics.reduction.value[:n]
    target[is_angle] = np.angle((turns := np.exp(1j * np.radians(target[is_angle]))) / (turns.sum() + 1e-9), deg=True)
    errors = np.array([_ERRORS[kind] for kind in kinds]) * np.where(np.isin(kinds, ("ip", "iq")), abs(rest) + 0.3, 1)
    errors = np.r_[errors, _OUTPUT * (abs(output) + 0.05 * abs(output).mean()) + 1e-6, np.full(n, _SETPOINT)]
    sigmas = np.r_[np.full(n, 1.0), np.full(n, _EMF), np.full(len(nodes), _LOAD), _LEVEL]
    theta, reduction, first = np.zeros(len(sigmas)), physics.reduction, None
    try:
        for _ in range(5):
            change, volts = reduction.value - physics.reduction.value, abs(reduction.voltage / grid.voltage) - 1
            level = _LEVEL * theta[-1]
            miss = np.r_[target - physics.on_channels(change)[used], level * output - change[:n], -volts[circuit.nodes]]
            # A wild channel counts for little.
            weights = np.where(np.arange(len(miss)) < len(target), 1 / np.hypot(1, miss / errors / _WILD), 1) / errors
            cost = _WILD**2 * np.log1p((miss / errors / _WILD) ** 2).sum() + theta @ theta
            if (first := first or cost) < _WORTH:
                return None
            slopes = _slopes(physics, reduction, used, demand[nodes], output) * sigmas * weights[:, None]
            theta = np.linalg.solve(slopes @ slopes.T + np.eye(len(miss)), miss * weights + slopes @ theta) @ slopes
            angles, sizes, loads, level = np.split(theta * sigmas, [n, 2 * n, -1])
            emf, extra = circuit.emf * np.exp(sizes + 1j * angles), np.zeros_like(demand)
            extra[nodes] = (loads + level) * demand[nodes]
            voltage, _ = circuit.solve(emf, extra, reduction.voltage)
            reduction = AcReduction(circuit, sensors, reduction.sensing, emf, voltage, extra)
    except CollapseError:
        return None
    if first is None or first - cost < _WORTH or cost > _WILD * len(target) + _WORTH:
        return None
    drawn = grid.demand * abs(voltage / grid.voltage) ** [[2], [1], [0]]
    total = drawn.sum(axis=0) + extra
    shares = [
        np.divide(part(grid.demand), part(demand), where=part(demand) != 0, out=0 * drawn.real)
        for part in (np.real, np.imag)
    ]
    new = shares[0] * total.real + 1j * shares[1] * total.imag
    return replace(grid, voltage=voltage, demand=new, load=grid.load - demand + new.sum(axis=0))


def _slopes(physics: Physics, reduction: AcReduction, used: Array, demand: Array, output: Array) -> Array:
    """Of the channels, the machines' powers less their share of the level, and their voltages, by each parameter."""
    n, nodes, at = physics.machines, physics.load_nodes, physics.circuit.nodes
    mva = physics.grid.base_mva * demand
    loads = reduction.voltage_by_load(nodes) * mva.real + reduction.voltage_by_load(nodes, True) * mva.imag
    loads = np.c_[loads, loads.sum(axis=1)]
    effects = np.hstack([reduction.by_angle, reduction.by_magnitude, reduction.by_voltage(loads)])
    effects[:n, -1] -= output
    swollen = reduction.voltage_by_emf(reduction.emf)
    volts = np.hstack([reduction.voltage_by_emf(1j * reduction.emf), swollen, loads])[at] / reduction.voltage[at, None]
    return np.vstack([physics.on_channels(effects)[used], effects[:n], volts.real])
