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
        outputs = _outputs(grid)
        if not outputs:
            return None
        nodes = np.array([node for node, _ in outputs])
        power = grid.base_mva * np.array([output for _, output in outputs])
        spread = priors.FLOW_ERROR * abs(power)[:, None, None] * np.diag([priors.UNIT_MW_ERROR, priors.UNIT_MVAR_ERROR])
        log_prior = np.full(len(nodes), math.log(priors.RATES["generator"] / len(nodes)))
        mean = np.column_stack([power.real, power.imag])
        return Candidates(demand_indices(clues.effects, nodes), spread, log_prior, mean)


def _outputs(grid: Grid) -> list[tuple[int, complex]]:
    """Return the node and the per-unit output of each unit that may trip without its whole machine."""
    units_at = Counter(unit.node for unit in grid.units)
    among_several = [(unit.node, grid.outputs[unit]) for unit in grid.units if units_at[unit.node] > 1]
    inverters = [(unit.node, unit.scheduled) for unit in grid.injections]
    return among_several + inverters
