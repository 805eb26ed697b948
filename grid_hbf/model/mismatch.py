"""A grid that differs at random from its model, as every real one does."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._types import Array
from ..network.grid import Grid, stamp
from ..network.newton import PowerFlow
from .model import Model, physics_of
from .physics import Physics


def mismatched(model: Model, random: np.random.Generator, inertia: float, reactance: float, loading: float) -> Physics:
    """The figures are relative σ. Half of a load's variance is common to all loads, and the dispatch follows that."""
    physics, count = physics_of(model), len(model.machines)
    heavier, weaker = np.exp(random.normal(size=(2, count)) * [[inertia], [reactance]])
    longer = np.exp(reactance * random.normal(size=len(physics.grid.branch_nodes)))
    busier = np.exp(loading * (random.normal() + random.normal(size=len(physics.grid.voltage))) / np.sqrt(2))
    machines = [
        replace(machine, h=machine.h * h, xd_prime=machine.xd_prime * x)
        for machine, h, x in zip(model.machines, heavier, weaker, strict=True)
    ]
    return physics.standing_at(_solved(_with_impedances(physics.grid, longer), physics, busier), machines)


def _with_impedances(grid: Grid, factors: Array) -> Grid:
    """Each branch is a series admittance behind a tap, whose ratio shows in its two ends' own admittances."""
    blocks = grid.branch_admittance
    tap = np.sqrt(abs(blocks[:, 1, 1] / blocks[:, 0, 0]))
    series = -blocks[:, 0, 1] * np.sqrt(blocks[:, 1, 0] / blocks[:, 0, 1])
    change = blocks.copy()
    change[:, 0, 0], change[:, 1, 1] = series / tap, series * tap
    change *= (1 / factors - 1)[:, None, None]
    admittance = sparse.csr_array(grid.admittance + stamp(grid.branch_nodes, change, len(grid.voltage)))
    return replace(grid, admittance=admittance, branch_admittance=blocks + change)


def _solved(grid: Grid, physics: Physics, factors: Array) -> Grid:
    nodes, island, size = physics.circuit.nodes, physics.circuit.island, abs(grid.voltage)
    output, demand = physics.grid.generation[nodes], grid.demand * factors / size ** [[2], [1], [0]]
    others = grid.load - grid.demand.sum(axis=0)
    held, slack = np.zeros((2, len(size)), bool)
    held[nodes], slack[nodes[np.unique(island[nodes], return_index=True)[1]]] = True, True
    flow = PowerFlow(grid.admittance, demand + others * [[0], [0], [1]], nodes, slack, held)
    weights = (abs(output.real) + 1e-9) * (island[nodes] == island[slack.argmax()])
    if (voltage := flow.solve(output, size, np.angle(grid.voltage), weights)) is None:
        raise InputError(f"mismatch: the grid drawn from this seed has no power flow. Make it less for {grid.name}.")
    demand = demand * abs(voltage) ** [[2], [1], [0]]
    return replace(grid, voltage=voltage, demand=demand, load=others + demand.sum(axis=0))
