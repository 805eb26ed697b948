"""A grid of very many machines, with those that swing together joined in groups (Zhukov's aggregation).

Every machine keeps its EMF and reactance, so what a change does at once is exact. A group's EMFs turn as one: they
hang, through ideal transformers, on a new node whose machine has their inertia and their governors.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._types import Array
from ..network.grid import Grid, Unit, stamp
from ..network.machines import Machine
from .physics import Physics, group_number

_STIFF = 1e-4  # the reactance of a group's own machine


def grouped(physics: Physics, machines: list[Machine], count: int) -> tuple[Physics, Array]:
    """For classical machines and bus sensors. Returns the equivalent, and the group of each machine."""
    group = _coherent(physics, count)
    members = [np.flatnonzero(group == at) for at in range(group.max() + 1)]
    joined = [_joined([machines[at] for at in own]) for own in members]
    several = {machine.bus: own for machine, own in zip(joined, members, strict=True) if len(own) > 1}
    return physics.standing_at(_with_groups(physics, several), joined), group


def _coherent(physics: Physics, count: int) -> Array:
    """Ward's clustering by the reactance between EMFs, in which a machine counts by its inertia and how it is seen."""
    n, by_angle, circuit = physics.machines, physics.reduction.by_angle, physics.circuit
    stiffness = abs(by_angle[:n] + by_angle[:n].T) / 2 * (1 - np.eye(n))
    reach = np.linalg.inv(np.diag(stiffness.sum(axis=1) + 1e-6 * stiffness.max()) - stiffness)
    seen = np.linalg.norm(by_angle[physics.inputs :] / physics.sensors.noise[:, None], axis=0) / physics.swing.inertia
    weights, group = physics.swing.inertia * (1 + seen / (seen.mean() + 1e-30)), np.arange(n)
    costs = (reach.diagonal() + reach.diagonal()[:, None] - 2 * reach) / (1 / weights + 1 / weights[:, None])
    costs[np.eye(n, dtype=bool) | (circuit.island[circuit.nodes] != circuit.island[circuit.nodes, None])] = np.inf
    for _ in range(n - max(count, circuit.island.max() + 1)):
        a, b = divmod(int(costs.argmin()), n)
        merged = (weights[a] + weights) * costs[a] + (weights[b] + weights) * costs[b] - weights * costs[a, b]
        costs[a] = costs[:, a] = merged / (weights[a] + weights[b] + weights)
        costs[b] = costs[:, b] = np.inf
        weights[a], group[group == b] = weights[a] + weights[b], a
    return np.unique(group, return_inverse=True)[1]


def _joined(members: list[Machine]) -> Machine:
    if len(members) == 1:
        return members[0]
    mva, largest = sum(m.mva for m in members), max(members, key=lambda machine: machine.mva)
    governors = [(m.mva / m.droop, m.t_gov) for m in members if m.droop and m.t_gov]
    gain = sum(own for own, _ in governors)
    droop, lag = (mva / gain, sum(own * lag for own, lag in governors) / gain) if governors else (None, None)
    h, d = sum(m.h * m.mva for m in members) / mva, sum(m.d * m.mva for m in members) / mva
    return Machine(group_number(largest.bus), mva, h, d, _STIFF, droop, lag, "a group")


def _with_groups(physics: Physics, groups: dict[int, Array]) -> Grid:
    """Each group gets a node at 1 p.u., under the given bus number."""
    grid, circuit, count = physics.grid, physics.circuit, len(groups)
    members, first = np.concatenate([*groups.values()]), len(grid.voltage)
    owner = np.repeat(np.arange(count), [len(own) for own in groups.values()])
    voltage = np.exp(1j * np.angle([circuit.emf[own].sum() for own in groups.values()]))
    ratio, y = circuit.emf[members] / voltage[owner], -1j * circuit.susceptance[members]
    ends = np.c_[circuit.nodes[members], first + owner]
    blocks = np.array([[y, -y * ratio], [-y * ratio.conj(), y * abs(ratio) ** 2]]).transpose(2, 0, 1)
    admittance = sparse.block_diag([grid.admittance, sparse.csr_array((count, count))], format="csr")
    inside = set(ends[:, 0].tolist())
    return replace(
        grid,
        nodes=grid.nodes | {bus: first + at for at, bus in enumerate(groups)},
        admittance=sparse.csr_array(admittance + stamp(ends, blocks, first + count)),
        voltage=np.r_[grid.voltage, voltage],
        load=np.pad(grid.load, (0, count)),
        demand=np.pad(grid.demand, ((0, 0), (0, count))),
        base_kv=np.pad(grid.base_kv, (0, count)),
        hidden_mw=np.pad(np.broadcast_to(grid.hidden_mw, first), (0, count)),
        units=[unit for unit in grid.units if unit.node not in inside],
        injections=grid.injections + [Unit(u.node, scheduled=grid.outputs[u]) for u in grid.units if u.node in inside],
        branch_nodes=np.vstack([grid.branch_nodes, ends]),
        branch_buses=np.vstack([grid.branch_buses, np.full_like(ends, -1)]),
        branch_admittance=np.concatenate([grid.branch_admittance, blocks]),
    )
