"""The trips that may explain the innovations: ranked by their linear effect, then solved exactly."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model.circuit import Circuit
from .. import priors
from ..hypotheses.changes import Trip
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.topology import Switching, Topology
from ..numerics import attempt
from .onsets import needed_beside
from .shortlist import Shortlist


class SolvedTrip(NamedTuple):
    """A trip whose network has been solved."""

    change: Trip
    effect: Array
    uncertainty: Array  # columns of covariance for the error in that
    fit: float


def likely_trips(before: Hypothesis, shortlist: Shortlist, is_abrupt: bool) -> list[SolvedTrip]:
    """Return the trips and reclosings that are worth trying. `before` is at the frame before the onset."""
    before = with_solved_network(before)
    if not before.network.is_solved:
        return []
    circuit = before.topology.circuit
    # An idle machine's trip has hardly any effect at once. It shows as that machine stops following the others.
    shaken = shortlist.shaken_machine()
    adrift = [Switching(machine=shaken)] if shaken is not None and _may_trip(circuit)[shaken] else []
    abrupt = []
    if is_abrupt:
        reclosings = [Switching(branch) for branch in sorted(circuit.open_branches)[: priors.SOLVED_TRIPS]]
        abrupt = _ranked(before, shortlist) + reclosings
    chances = {switching: _chance_of(before, switching) for switching in abrupt + adrift}
    solved = _solved(before, shortlist, chances)

    least_fit = 0.0
    if before.design.size_class.screens_trips:
        least_fit = needed_beside(shortlist.one_load.fit, priors.TRIP_BESIDE_LOAD)
    best = _best(solved, shortlist, least_fit)
    return best + [trip for trip in solved[len(best) :] if trip.change.switching in adrift]


def clearing_trips(
    before: Hypothesis, shortlist: Shortlist, places: dict[int, float], clearing: Array | None = None
) -> list[SolvedTrip]:
    """Return the lines that may open as a short circuit is cleared, with a multiple of that effect if it is given.

    `places` has the probability of each node's being the short circuit's.
    """
    before = with_solved_network(before)
    if not before.network.is_solved:
        return []
    chances: dict[Switching, float] = defaultdict(float)
    for node in sorted(places, key=places.__getitem__)[-priors.TRIED_TRIPS :]:
        branches = before.topology.circuit.branches_at(node) if places[node] > priors.LEAST_LISTED else []
        for branch in branches:
            chances[Switching(branch)] += places[node] * priors.CLEARED_BY_TRIP / len(branches)
    likeliest = _solved(before, shortlist, chances, clearing)[: priors.TRIED_TRIPS]
    return [trip for trip in likeliest if trip.fit > priors.PROPOSE_CHANGE]


def with_solved_network(hypothesis: Hypothesis) -> Hypothesis:
    """Return a copy whose network is solved, unless it has no solution or is the paper's."""
    twin = hypothesis.copy()
    twin.disturb(twin.frame)
    return twin


def _may_trip(circuit: Circuit) -> Array:
    """Tell for each machine whether it can drop out: not the last one, nor a group of them."""
    is_single = circuit.grid.buses[circuit.nodes] >= 0
    return circuit.running & (circuit.running.sum() > 1) & is_single


def _chance_of(before: Hypothesis, switching: Switching) -> float:
    """Return the prior probability of this very trip in one frame."""
    circuit = before.topology.circuit
    if switching.branch is None:
        return before.birth * priors.RATES["generator"] / len(circuit.nodes)
    return before.birth * priors.RATES["line"] / len(circuit.grid.branch_nodes)


def _best(trips: list[SolvedTrip], shortlist: Shortlist, least_fit: float = 0) -> list[SolvedTrip]:
    """Keep the first of these sorted trips, if they fit nearly as well as the best one and as any effect does."""
    if not trips:
        return []
    beside_any_effect = needed_beside(shortlist.fit, priors.TRIP_BESIDE_EFFECT)
    beside_best_trip = needed_beside(trips[0].fit, priors.TRIP_BESIDE_TRIP)
    needed = max(least_fit, beside_any_effect, beside_best_trip)
    return [trip for trip in trips[: priors.TRIED_TRIPS] if trip.fit > needed]


def _ranked(before: Hypothesis, shortlist: Shortlist) -> list[Switching]:
    """Return the trips near the shortlist's nodes whose linear effects fit best."""
    circuit = before.topology.circuit
    grid = circuit.grid
    is_near = np.isin(np.arange(len(grid.voltage)), shortlist.likely_nodes(priors.NEAR_NODES))
    branches = np.setdiff1d(np.flatnonzero(grid.branch_buses.min(axis=1) >= 0), [*circuit.open_branches])
    branches = branches[is_near[grid.branch_nodes[branches]].any(axis=1)]
    machines = np.flatnonzero(_may_trip(circuit) & is_near[circuit.nodes])
    switchings = [Switching(branch) for branch in branches.tolist()]
    switchings += [Switching(machine=machine) for machine in machines.tolist()]

    effects = _linear_effects(before, branches, machines)
    best = shortlist.ranking(effects, priors.SOLVED_TRIPS)
    if before.design.size_class.screens_trips:
        scores, information = shortlist.correlate(effects[:, best])
        needed = needed_beside(max(shortlist.fit / 2, shortlist.one_load.fit), priors.TRIP_WORTH_SOLVING)
        best = best[scores**2 / information / 2 > needed]
    return [switchings[at] for at in best]


def _linear_effects(before: Hypothesis, branches: Array, machines: Array) -> Array:
    """Return a column for each branch and then each machine. A trip acts like taking away the current that it has."""
    solution = before.network.solution
    assert solution
    circuit = before.topology.circuit
    grid = circuit.grid
    effects = before.design.effects
    voltage = solution.voltage

    # Each has two ends. A machine's second end is its own node again, without a current.
    nodes = np.vstack([grid.branch_nodes[branches], np.tile(circuit.nodes[machines, None], 2)])
    into_branches = np.einsum("bij,bj->bi", grid.branch_admittance[branches], voltage[grid.branch_nodes[branches]])
    into_machines = 1j * (circuit.susceptance * (solution.emf - voltage[circuit.nodes]))[machines]
    currents = np.vstack([into_branches, np.c_[into_machines, 0 * into_machines]])
    demand = -grid.base_mva * voltage[nodes] * np.conj(currents)

    unit_effects = effects.unit_effects
    of_mw = unit_effects[:, effects.mw[nodes]] * demand.real.astype(unit_effects.dtype)
    of_mvar = unit_effects[:, effects.mvar[nodes]] * demand.imag.astype(unit_effects.dtype)
    columns = of_mw.sum(axis=2) + of_mvar.sum(axis=2)
    columns[machines, len(branches) + np.arange(len(machines))] = 0  # a tripped machine does not feel its own loss
    physics = effects.physics
    own_currents = physics.reduction.phasors.slopes_by_branch(voltage, branches, -into_branches)
    columns[effects.inputs + np.flatnonzero(physics.sensors.on_bus), : len(branches)] += own_currents
    return columns


def _solved(
    before: Hypothesis, shortlist: Shortlist, chances: dict[Switching, float], beside: Array | None = None
) -> list[SolvedTrip]:
    """Solve these switchings, and sort them by their fit together with a multiple of the effect `beside`."""
    solution = before.network.solution
    assert solution
    trips = []
    for switching, chance in chances.items():
        outcome = attempt(_outcome, before, switching)
        if outcome is None:
            continue
        topology, effect = outcome
        flow = switching.flow(before.topology.circuit, solution.emf, solution.voltage)
        uncertainty = topology.uncertainty(switching, flow)
        free = np.c_[uncertainty, 0 * effect if beside is None else beside]
        trips.append(SolvedTrip(Trip(switching, topology, chance), effect, uncertainty, _fit(shortlist, effect, free)))
    return sorted(trips, key=lambda trip: -trip.fit)


def _outcome(before: Hypothesis, switching: Switching) -> tuple[Topology, Array] | None:
    """Return the topology after a switching, and its exact effect."""
    old = before.network.solution
    assert old
    topology = before.topology.switched(switching.applied(before.topology.circuit))
    if topology is None:
        return None
    new = topology.solve(old.state, before.demand().by_node, old, topology.rest.solver)
    return topology, new.effect - old.effect


def _fit(shortlist: Shortlist, effect: Array, free: Array) -> float:
    """Return the fit of a known effect plus the `free` columns, whose sizes are N(0, 1)."""
    innovations = shortlist.innovations.ravel()
    signatures = shortlist.signature(np.c_[effect, free])
    left = innovations - signatures[:, 0]
    of_free = signatures[:, 1:]
    scores = left @ of_free
    explained_by_free = scores @ np.linalg.solve(of_free.T @ of_free + np.eye(len(scores)), scores)
    return (innovations @ innovations - left @ left + explained_by_free) / 2
