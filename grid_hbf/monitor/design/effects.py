"""Effects: what anything that happens to a grid does at once to the machines and to the channels.

An effect is a vector. Its first `inputs` rows push the machines, and the other rows shift the channels, one row for
each. So a load step, a line's trip and a sensor's bias are all effects, and the filter treats them alike.
"""

from functools import cached_property

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from ...model import Physics
from .. import priors
from ..numerics import SMALL
from . import sizes


class Effects:
    """The unit effects of a model, from which every cause is put together.

    `unit_effects` has a column for one unit of each elementary thing. These arrays are indices of its columns:

    - `mw` and `mvar`, by node: one MW or Mvar of demand.
    - `shaft`, by machine: one MW at its shaft.
    - `setpoint`, by machine: a relative change of its voltage setpoint, or of its EMF if it has no exciter.
    - `tap`, by transformer (`Grid.transformers`): a relative change of its ratio.
    - `bias`, by channel: a shift of that channel alone.

    `usual_sigma` has the prior σ of the size of each column, and `attack_sigma` that of an attack at each node.
    """

    def __init__(self, physics: Physics, noise: Array) -> None:
        self.physics = physics
        self.noise = noise
        self.inputs = physics.inputs
        self.size = physics.inputs + len(noise)

        self.dtype = np.dtype(np.float32 if self.size > sizes.MOST_DOUBLE_ROWS else float)
        nodes = len(physics.grid.voltage)
        ends = np.cumsum([nodes, nodes, physics.machines, physics.machines, len(physics.grid.transformers), len(noise)])
        self.mw, self.mvar, self.shaft, self.setpoint, self.tap, self.bias = np.split(np.arange(ends[-1]), ends[:-1])

        inertia = physics.swing.inertia * physics.circuit.running
        self.inertia_share = inertia / inertia.sum()
        self.load_nodes = physics.load_nodes
        self.load_mw = physics.grid.demand_mw[self.load_nodes]
        self.load_share = self.load_mw.clip(0) / max(self.load_mw.clip(0).sum(), SMALL)
        finite_inertia = physics.swing.finite_inertia * physics.circuit.running
        least_typical = priors.LEAST_TYPICAL_LOAD * finite_inertia.sum() / len(self.load_mw)
        self.typical_mw = max(abs(self.load_mw).mean(), least_typical)

        self.attack_sigma = priors.OWN_SHARE * abs(physics.grid.demand_mw) + priors.MEAN_SHARE * self.typical_mw
        machine_sigma = np.repeat([priors.SHAFT_SHARE * self.typical_mw, priors.SETPOINT], physics.machines)
        tap_sigma = np.full(len(self.tap), priors.TAP_STEP)
        bias_sigma = priors.SENSOR_BIAS * noise
        self.usual_sigma = np.r_[self.attack_sigma, self.attack_sigma, machine_sigma, tap_sigma, bias_sigma]

    @cached_property
    def unit_effects(self) -> Array:
        """The columns of all unit effects. They are made when needed, since a trip that is only tried needs none."""
        return np.asfortranarray(flushed(np.hstack(self._blocks(), dtype=self.dtype)))

    def _blocks(self) -> list[Array]:
        """Return the columns for MW, Mvar, shafts, setpoints, taps and biases."""
        reduction = self.physics.reduction
        nodes = np.arange(len(self.physics.grid.voltage))
        identity = np.eye(self.size)
        mw = self.on_all_channels(reduction.by_load(nodes, False))
        mvar = self.on_all_channels(reduction.by_load(nodes, True))
        shafts = identity[:, : self.physics.machines]
        setpoints = self.on_all_channels(reduction.by_magnitude)
        # The last inputs are the voltages that the exciters sense.
        setpoints[:, reduction.sensing] = identity[:, self.inputs - len(reduction.sensing) : self.inputs]
        biases = identity[:, self.inputs :]
        return [mw, mvar, shafts, setpoints, self._taps(mw, mvar), biases]

    def _taps(self, mw: Array, mvar: Array) -> Array:
        """A tap changes the currents into its transformer. To the rest of the grid that is demand at its two ends."""
        physics = self.physics
        grid = physics.grid
        branches = grid.transformers
        nodes = grid.branch_nodes[branches]
        voltage = physics.reduction.voltage
        is_closed = ~np.isin(branches, list(physics.circuit.open_branches)) & physics.is_ac
        by_ratio = grid.branch_admittance[branches] * [[-2, -1], [-1, 0]]  # the slopes of `Grid.with_tap`
        currents = np.einsum("bij,bj->bi", by_ratio, voltage[nodes]) * is_closed[:, None]
        demand = grid.base_mva * voltage[nodes] * currents.conj()
        columns = (mw[:, nodes] * demand.real + mvar[:, nodes] * demand.imag).sum(axis=2)
        own_currents = physics.reduction.phasors.slopes_by_branch(voltage, branches, currents)
        columns[self.inputs + np.flatnonzero(physics.sensors.on_bus)] += own_currents
        return columns

    def on_all_channels(self, effects: Array) -> Array:
        """Give the model's effects, which have rows for the bus channels only, rows of zeros for the others."""
        return np.concatenate([effects[: self.inputs], self.physics.on_channels(effects)])

    @property
    def of_load_mw(self) -> Array:
        """The effect of one MW at each load."""
        return self.unit_effects[:, self.mw[self.load_nodes]]

    @property
    def of_load_mvar(self) -> Array:
        """The effect of one Mvar at each load."""
        return self.unit_effects[:, self.mvar[self.load_nodes]]

    def of_demand(self, demand: Array) -> Array:
        """Return the effect of MW + j Mvar at each node."""
        nodes = np.flatnonzero(demand)
        active = self.unit_effects[:, self.mw[nodes]] @ demand[nodes].real
        reactive = self.unit_effects[:, self.mvar[nodes]] @ demand[nodes].imag
        return active + reactive

    def bus_of(self, index: int) -> int:
        """Return the bus at which a unit effect acts."""
        physics = self.physics
        if index < self.shaft[0]:
            return int(physics.grid.buses[index % len(self.mw)])
        if index <= self.setpoint[-1]:
            return physics.bus_of_machine((index - self.shaft[0]) % physics.machines)
        if index < self.bias[0]:
            return max(self.transformer_of(index))
        channel = index - self.bias[0]
        place = physics.sensors.place[channel]
        return int(physics.grid.buses[place]) if physics.sensors.on_bus[channel] else physics.bus_of_machine(place)

    def transformer_of(self, index: int) -> tuple[int, ...]:
        """Return the two buses of a tap's unit effect."""
        grid = self.physics.grid
        return tuple(grid.branch_buses[grid.transformers[index - self.tap[0]]].tolist())

    @cached_property
    def probes(self) -> Array:
        """Effects of a likely size that together notice any cause. The first are the loads' MW."""
        load_sigma = self.attack_sigma[self.load_nodes]
        probes = [self.of_load_mw * load_sigma]
        if self.physics.sensors.on_bus.any():
            probes.append(self.of_load_mvar * load_sigma)
        probes.append(self.of_load_mw @ self.load_mw[:, None] * priors.PROBE_BOTNET)
        probes.append(self.unit_effects[:, self.shaft] * self.typical_mw)
        probes.append(self.unit_effects[:, self.setpoint] * priors.PROBE_SETPOINT)
        probes.append(self.unit_effects[:, self.bias] * self.noise * priors.PROBE_BIAS)
        return flushed(np.hstack(probes, dtype=self.dtype))

    @cached_property
    def nearest_load(self) -> Array:
        """For each node, the node with a load whose effect is most like its own."""
        machines = self.physics.machines
        row_scales = np.r_[np.ones(machines), np.full(self.inputs - machines, np.inf), self.noise]
        scaled = self.unit_effects[:, self.mw] / row_scales[:, None].astype(self.dtype)
        loads = scaled[:, self.load_nodes]
        closeness = scaled.T @ loads - (loads**2).sum(axis=0) / 2  # −½ distance², but for a constant in each row
        nearest = self.load_nodes[closeness.argmax(axis=1)]
        nearest[self.load_nodes] = self.load_nodes
        return nearest
