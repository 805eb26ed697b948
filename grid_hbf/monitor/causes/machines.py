"""What happens at a machine: a forced oscillation, or the loss of a unit's output."""

import math
from collections import Counter

import numpy as np

from ...network.grid import Grid
from .. import priors
from .cause import Candidates, Cause, Clues, demand_indices, one_of


class Shaft(Cause):
    """A turbine whose power swings."""

    kind = "forced-oscillation"
    shapes = ("swing",)

    def candidates(self, clues: Clues) -> Candidates:
        return one_of(clues, clues.effects.shaft, priors.RATES["shaft"])


class UnitTrip(Cause):
    """One of a bus's several units drops out, or an inverter does. The machine there stays."""

    kind = "generator-trip"
    shapes = ("step",)

    def candidates(self, clues: Clues) -> Candidates | None:
        grid = clues.effects.physics.grid
        outputs = self._outputs(grid)
        if not outputs:
            return None
        nodes = np.array([node for node, _ in outputs])
        power = grid.base_mva * np.array([output for _, output in outputs])
        spread = priors.FLOW_ERROR * abs(power)[:, None, None] * np.diag([priors.UNIT_MW_ERROR, priors.UNIT_MVAR_ERROR])
        log_prior = np.full(len(nodes), math.log(priors.RATES["generator"] / len(nodes)))
        mean = np.column_stack([power.real, power.imag])
        return Candidates(demand_indices(clues.effects, nodes), spread, log_prior, mean)

    def _outputs(self, grid: Grid) -> list[tuple[int, complex]]:
        """Return the node and the per-unit output of each unit that may trip."""
        units_at = Counter(unit.node for unit in grid.units)
        among_several = [(unit.node, grid.outputs[unit]) for unit in grid.units if units_at[unit.node] > 1]
        inverters = [(unit.node, unit.scheduled) for unit in grid.injections]
        return among_several + inverters


class RoughTrip(UnitTrip):
    """A whole machine's trip, as a poor model sees it: the lost output, and whatever that machine seems to do.

    With a good model such a trip is a change of the network instead (`hypotheses.changes.Trip`).
    """

    least_grade = priors.POOR_GRADE

    def candidates(self, clues: Clues) -> Candidates | None:
        lost = super().candidates(clues)
        if lost is None or lost.mean is None:
            return None
        effects = clues.effects
        machine_nodes = effects.physics.circuit.nodes
        machines = np.array([np.flatnonzero(machine_nodes == node)[0] for node in lost.indices[:, 0]])
        indices = np.c_[lost.indices, effects.shaft[machines], effects.setpoint[machines]]
        spread = np.pad(lost.spread, ((0, 0), (0, 2), (0, 2)))
        spread[:, -2, -2] = lost.mean[:, 0]
        spread[:, -1, -1] = priors.TRIPPED_SETPOINT
        return Candidates(indices, spread, lost.log_prior, np.pad(lost.mean, ((0, 0), (0, 2))))

    def _outputs(self, grid: Grid) -> list[tuple[int, complex]]:
        units_at = Counter(unit.node for unit in grid.units)
        return [(unit.node, grid.outputs[unit]) for unit in grid.units if units_at[unit.node] == 1]
