"""A grid that differs at random from its model, as every real one does."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._types import Array
from ..network.grid import Grid, stamp
from ..network.newton import PowerFlow
from .circuit import VOLTAGE_EXPONENTS
from .model import Model, physics_of
from .physics import Physics

_LEAST_OUTPUT = 1e-9  # p.u.; lets machines that give no power share the change in load all the same


def mismatched(model: Model, random: np.random.Generator, inertia: float, reactance: float, loading: float) -> Physics:
    """Draw the physics of a grid whose inertias, reactances and loads differ from the model's by these relative σ.

    Half of a load's variance is common to all loads, and the dispatch follows that.
    """
    physics = physics_of(model)
    grid = physics.grid
    inertia_factors = np.exp(inertia * random.normal(size=len(model.machines)))
    reactance_factors = np.exp(reactance * random.normal(size=len(model.machines)))
    branch_factors = np.exp(reactance * random.normal(size=len(grid.branch_nodes)))
    common_draw = random.normal()
    node_draws = random.normal(size=len(grid.voltage))
    load_factors = np.exp(loading * (common_draw + node_draws) / np.sqrt(2))

    machines = []
    for machine, h_factor, x_factor in zip(model.machines, inertia_factors, reactance_factors, strict=True):
        machines.append(replace(machine, h=machine.h * h_factor, xd_prime=machine.xd_prime * x_factor))
    grid = _with_impedances(grid, branch_factors)
    grid = _solved_with_loads(grid, physics, load_factors)
    return physics.standing_at(grid, machines)


def _with_impedances(grid: Grid, factors: Array) -> Grid:
    """Return the grid with each branch's series impedance multiplied by its factor.

    Each branch is a series admittance behind a tap, whose ratio shows in its two ends' own admittances.
    """
    blocks = grid.branch_admittance
    tap = np.sqrt(abs(blocks[:, 1, 1] / blocks[:, 0, 0]))
    series = -blocks[:, 0, 1] * np.sqrt(blocks[:, 1, 0] / blocks[:, 0, 1])
    series_blocks = blocks.copy()  # without the line's charging
    series_blocks[:, 0, 0] = series / tap
    series_blocks[:, 1, 1] = series * tap
    change = series_blocks * (1 / factors - 1)[:, None, None]
    admittance = sparse.csr_array(grid.admittance + stamp(grid.branch_nodes, change, len(grid.voltage)))
    return replace(grid, admittance=admittance, branch_admittance=blocks + change)


def _solved_with_loads(grid: Grid, physics: Physics, factors: Array) -> Grid:
    """Return the grid at the power flow in which each node's load is multiplied by its factor.

    The machines hold their voltages, and start from their outputs in `physics`.
    """
    nodes = physics.circuit.nodes
    island = physics.circuit.island
    magnitude = abs(grid.voltage)
    nominal_demand = grid.demand * factors / magnitude**VOLTAGE_EXPONENTS  # at 1 p.u.
    other_load = grid.load - grid.demand.sum(axis=0)  # which is of constant power
    all_load = nominal_demand + other_load * [[0], [0], [1]]

    is_held = np.zeros(len(magnitude), bool)
    is_held[nodes] = True
    _, first_machines = np.unique(island[nodes], return_index=True)  # of each island
    is_slack = np.zeros(len(magnitude), bool)
    is_slack[nodes[first_machines]] = True

    # The machines on the first slack's island share its burden, in proportion to their output.
    output = physics.grid.generation[nodes]
    is_sharing = island[nodes] == island[is_slack.argmax()]
    weights = (abs(output.real) + _LEAST_OUTPUT) * is_sharing

    flow = PowerFlow(grid.admittance, all_load, nodes, is_slack, is_held)
    voltage = flow.solve(output, magnitude, np.angle(grid.voltage), weights)
    if voltage is None:
        raise InputError(f"mismatch: the grid drawn from this seed has no power flow. Make it less for {grid.name}.")
    demand = nominal_demand * abs(voltage) ** VOLTAGE_EXPONENTS
    return replace(grid, voltage=voltage, demand=demand, load=other_load + demand.sum(axis=0))
