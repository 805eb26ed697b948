"""The trips that may explain a story's innovations: ranked by their linear effect, then solved exactly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model.circuit import Circuit, CollapseError
from . import priors
from .changes import Trip
from .innovations import rival_floor
from .remainder import Switching
from .shortlist import Shortlist
from .story import Story

_SOLVED, _TRIED = 8, 3  # trips whose network is solved, and trips that become stories
_NEAR = 200  # nodes, among whose branches and machines a trip is looked for
_WORTH_SOLVING, _BESIDE_A_LOAD = 0.75, 0.93  # the shares of one load's fit that a trip needs on a large grid


class Tripped(NamedTuple):
    """A trip's exact effect, columns of covariance for the error in it, and its fit in nats."""

    change: Trip
    effect: Array
    doubt: Array
    fit: float


def likely_trips(story: Story, found: Shortlist, abrupt: bool) -> list[Tripped]:
    """`story` is at the frame before the onset."""
    if (story := story.stirring()).solution is None:
        return []
    circuit, shaken = story.topology.circuit, found.shaken_machine()
    # An idle machine's trip has hardly any effect at once. It shows as that machine stops following the others.
    adrift = [Switching(machine=shaken)] if shaken is not None and _may_trip(circuit)[shaken] else []
    likely = [*_ranked(story, found), *map(Switching, sorted(circuit.open_branches)[:_SOLVED])] if abrupt else []
    solved = _solved(story, found, [*dict.fromkeys(likely + adrift)])
    best = _best(solved, found, rival_floor(found.one_load[2], _BESIDE_A_LOAD) if story.design.large else 0)
    return best + [trip for trip in solved[len(best) :] if trip.change.switching in adrift]


def clearing_trips(story: Story, found: Shortlist, node: int, clearing: Array) -> list[Tripped]:
    """The lines that may open with a short circuit at `node`, whose `clearing` has an effect of any size."""
    if (story := story.stirring()).solution is None:
        return []
    return _best(_solved(story, found, [*map(Switching, story.topology.circuit.branches_at(node))], clearing), found)


def _may_trip(circuit: Circuit) -> Array:
    """Not the last machine, nor a group of them."""
    return circuit.running & (circuit.running.sum() > 1) & (circuit.grid.buses[circuit.nodes] >= 0)


def _best(trips: list[Tripped], found: Shortlist, least: float = 0) -> list[Tripped]:
    floor = max([least, rival_floor(found.explained, 0.6), *(rival_floor(trip.fit, 0.9) for trip in trips[:1])])
    return [trip for trip in trips[:_TRIED] if trip.fit > floor]


def _ranked(story: Story, found: Shortlist) -> list[Switching]:
    """A trip acts like taking away the current that it carries."""
    assert story.solution
    circuit, effects, emf, voltage = story.topology.circuit, story.design.effects, *story.solution[1:3]
    grid, machines = circuit.grid, np.flatnonzero(_may_trip(circuit))
    branches = np.setdiff1d(np.flatnonzero(grid.branch_buses.min(axis=1) >= 0), [*circuit.open_branches])
    is_near = np.isin(np.arange(len(voltage)), found.likely_nodes(_NEAR))
    branches, machines = (
        branches[is_near[grid.branch_nodes[branches]].any(axis=1)],
        machines[is_near[circuit.nodes[machines]]],
    )
    nodes = np.vstack([grid.branch_nodes[branches], np.tile(circuit.nodes[machines, None], 2)])
    through = np.einsum("bij,bj->bi", grid.branch_admittance[branches], voltage[grid.branch_nodes[branches]])
    given = 1j * (circuit.susceptance * (emf - voltage[circuit.nodes]))[machines]
    demand = -grid.base_mva * voltage[nodes] * np.conj(np.vstack([through, np.c_[given, 0 * given]]))
    parts = (
        effects.atoms[:, at[nodes]] * part.astype(effects.atoms.dtype)
        for at, part in ((effects.mw, demand.real), (effects.mvar, demand.imag))
    )
    columns = sum(part.sum(axis=2) for part in parts)
    columns[machines, len(branches) + np.arange(len(machines))] = 0  # type: ignore[index]
    every = [*map(Switching, branches.tolist()), *(Switching(machine=machine) for machine in machines.tolist())]
    best = found.ranking(columns, _SOLVED)  # type: ignore[arg-type]
    if story.design.large:  # where solving a network is slow
        score, information = found.fit(columns[:, best])  # type: ignore[index]
        best = best[
            score**2 / information / 2 > rival_floor(max(found.explained / 2, found.one_load[2]), _WORTH_SOLVING)
        ]
    return [every[at] for at in best]


def _solved(
    story: Story, found: Shortlist, switchings: Sequence[Switching], beside: Array | None = None
) -> list[Tripped]:
    assert story.solution
    circuit, before, demand = story.topology.circuit, story.solution, story.demand(story.mean)[0]
    whites, trips = found.whites.ravel(), []
    for switching in switchings:
        try:
            if (topology := story.topology.switched(switching.applied(circuit))) is None:
                continue
            effect = topology.solve(story.mean, demand, before, topology.rest.solver).effect - before.effect
        except CollapseError:
            continue
        doubt = topology.doubt(switching, switching.flow(circuit, before.emf, before.voltage))
        seen = found.signature(np.c_[effect, doubt, 0 * effect if beside is None else beside])
        left, seen = whites - seen[:, 0], seen[:, 1:]
        scores = left @ seen
        fit = (
            whites @ whites - left @ left + scores @ np.linalg.solve(seen.T @ seen + np.eye(len(scores)), scores)
        ) / 2
        if beside is not None:
            share = priors.CLEARED_BY_TRIP / len(switchings)
        elif switching.branch is None:
            share = story.birth_now * priors.RATES["generator"] / len(circuit.nodes)
        else:
            share = story.birth_now * priors.RATES["line"] / len(circuit.grid.branch_nodes)
        trips.append(Tripped(Trip(switching, topology, share), effect, doubt, fit))
    return sorted(trips, key=lambda trip: -trip.fit)
