"""The effects from which every cause is put together, and how the model may be wrong about them.

Here an effect has the machines' inputs and then every channel, so that a sensor's bias is an effect too.
"""

from functools import cached_property

import numpy as np

from ..._types import Array
from ...filtering.products import flushed
from ...model import Physics
from . import priors


class Effects:
    """`atoms` has a column for a unit of each elementary thing. `mw`, `mvar` and the others are its column numbers.

    By node: `mw` and `mvar` of demand. By machine: MW at its `shaft`, and a relative change of its `setpoint`, which
    for a machine without an exciter is its EMF's. By channel: a `bias`.
    """

    def __init__(self, physics: Physics, noise: Array) -> None:
        self.physics, self.noise, self.inputs, reduction = physics, noise, physics.inputs, physics.reduction
        n, nodes, self.size = physics.machines, np.arange(len(physics.grid.voltage)), physics.inputs + len(noise)
        unit, sensing = np.eye(self.size), len(reduction.sensing)
        setpoints = self.widened(reduction.by_magnitude)
        setpoints[:, reduction.sensing] = unit[:, self.inputs - sensing : self.inputs]
        parts = [self.widened(reduction.by_load(nodes, reactive)) for reactive in (False, True)]
        parts += [unit[:, :n], setpoints, unit[:, self.inputs :]]
        self.atoms = np.asfortranarray(flushed(np.hstack(parts, dtype=np.float32 if self.size > 300 else float)))
        starts = np.cumsum([0, *(part.shape[1] for part in parts)])
        self.mw, self.mvar, self.shaft, self.setpoint, self.bias = map(np.arange, starts[:-1], starts[1:])

        self._swollen = self.widened(reduction.by_magnitude).astype(self.atoms.dtype)
        self._voltage_rows = self.inputs + np.flatnonzero(physics.sensors.kind == "vm")
        self.load_nodes, inertia = physics.load_nodes, physics.swing.inertia * physics.circuit.running
        self.load_mw, self.inertia_share = physics.grid.demand_mw[self.load_nodes], inertia / inertia.sum()
        self.typical_mw = max(abs(self.load_mw).mean(), 1e-3 * inertia.sum() / len(self.load_mw))
        self.sizes = priors.OWN_SHARE * abs(physics.grid.demand_mw) + priors.MEAN_SHARE * self.typical_mw
        self.load_share = self.load_mw.clip(0) / max(self.load_mw.clip(0).sum(), 1e-9)
        machines = np.repeat([self.typical_mw / 2, priors.SETPOINT], n)
        self.usual = np.r_[self.sizes, self.sizes, machines, priors.SENSOR_BIAS * noise]  # the σ of each atom's size

    def widened(self, effects: Array) -> Array:
        """The model's effects, with rows for the rotor channels too."""
        return np.concatenate([effects[: self.inputs], self.physics.on_channels(effects)])

    def bus_of(self, atom: int) -> int:
        """For an atom of MW, or of a machine."""
        if atom < self.shaft[0]:
            return int(self.physics.grid.buses[atom])
        return self.physics.bus_of_machine((atom - self.shaft[0]) % self.physics.machines)

    def of_demand(self, demand: Array) -> Array:
        """The effect of MW + j Mvar at each node."""
        nodes = np.flatnonzero(demand)
        return self.atoms[:, self.mw[nodes]] @ demand[nodes].real + self.atoms[:, self.mvar[nodes]] @ demand[nodes].imag

    @cached_property
    def error_columns(self) -> Array:
        """The ways in which the model may be wrong about an effect. `errors` gives their sizes.

        Real EMFs are not tied to their rotors as the model has it, inertias and turbines are not the datasheet's, and
        loads answer their voltage in their own ways.
        """
        loads = self.atoms[:, np.r_[self.mw[self.load_nodes], self.mvar[self.load_nodes]]]
        by_voltage = [loads, self._swollen] * bool(len(self._voltage_rows))
        return np.hstack([self._machine_errors, *by_voltage, self.atoms[:, self.bias]])

    def errors(self, effect: Array) -> tuple[Array, Array]:
        """Were the model wrong by 100 %: the σ of each of `error_columns`, and one column for all loads together."""
        n, volts = self.physics.machines, abs(effect[self._voltage_rows])
        strain = np.tile(abs(effect[:n]) + 0.3 * abs(effect[:n]).sum() * self.inertia_share, 3)
        if not len(volts):
            return np.r_[strain, self._channel_errors(effect)], 0 * effect
        moved = priors.LOAD_ERROR * self.load_mw * volts[self._nearest_voltage]
        together = self.error_columns[:, 3 * n : 3 * n + len(moved)] @ moved.astype(self.atoms.dtype)
        return np.r_[strain, moved / 2, moved / 2, np.full(n, volts.mean()), self._channel_errors(effect)], together

    def _channel_errors(self, effect: Array) -> Array:
        """An angle that all channels share is exact."""
        sensors, shown = self.physics.sensors, effect[self.inputs :] * self.physics.sensors.on_bus
        turning = sensors.per_radian * sensors.on_bus
        shown = shown - turning * (turning @ shown) / max(turning @ turning, 1)
        return priors.CHANNEL_ERROR * np.hypot(shown, self.noise * np.std(shown / self.noise) * sensors.on_bus)

    @cached_property
    def probes(self) -> Array:
        """Effects of a likely size that together notice any cause. The first are the loads' MW."""
        atoms, loads, kinds = self.atoms, self.load_nodes, (self.mw, self.mvar)[: 1 + self.physics.sensors.on_bus.any()]
        probes = [atoms[:, at[loads]] * self.sizes[loads] for at in kinds]
        probes += [atoms[:, self.mw[loads]] @ self.load_mw[:, None] * 0.02, atoms[:, self.shaft] * self.typical_mw]
        probes += [atoms[:, self.setpoint] * 0.02, atoms[:, self.bias] * self.noise * 10]
        return flushed(np.hstack(probes, dtype=atoms.dtype))

    @cached_property
    def roughness_covariance(self) -> Array:
        """That of one MW of model error that may be anywhere."""
        share = np.sqrt(abs(self.load_mw) / max(abs(self.load_mw).sum(), 1e-9)) / 2
        machines = self._machine_errors * np.tile(np.sqrt(self.inertia_share), 3)
        columns = np.hstack([machines, *(self.atoms[:, at[self.load_nodes]] * share for at in (self.mw, self.mvar))])
        volts = abs(self.atoms[np.ix_(self._voltage_rows, self.mvar[self.load_nodes])])
        if volts.size:  # exciters answer the voltages, however large their machines are
            columns = np.hstack([columns, self._swollen * np.median(volts.mean(axis=0))])
        channels = priors.CHANNEL_ERROR * np.linalg.norm(columns[self.inputs :], axis=1)
        return columns @ columns.T + np.diag(np.r_[np.zeros(self.inputs), channels**2])

    @cached_property
    def strain_weights(self) -> Array:
        """An effect times these is the MW that it moves: at the machines, and at loads by their voltage."""
        weights, is_voltage = np.zeros(self.size), self.physics.sensors.kind == "vm"
        weights[: self.physics.machines] = 1
        weights[self.inputs :] = (
            is_voltage * priors.LOAD_ERROR * np.linalg.norm(self.load_mw) / max(is_voltage.sum(), 1) ** 0.5
        )
        return weights

    @cached_property
    def nearest_load(self) -> Array:
        """For each node, the node with a load whose effect is most like its own."""
        units = np.r_[np.ones(self.physics.machines), np.full(self.inputs - self.physics.machines, np.inf), self.noise]
        effects = self.atoms[:, self.mw] / units[:, None].astype(self.atoms.dtype)
        loads = effects[:, self.load_nodes]
        nearest = self.load_nodes[(effects.T @ loads - (loads**2).sum(axis=0) / 2).argmax(axis=1)]
        nearest[self.load_nodes] = self.load_nodes
        return nearest

    @cached_property
    def _machine_errors(self) -> Array:
        """Three columns for each machine, each worth about one MW there: its EMF's angle and size, and its shaft."""
        reduction, n = self.physics.reduction, self.physics.machines
        stiffness = abs(reduction.by_angle.diagonal()) + 0.01 * self.physics.swing.inertia
        turned, swollen = self.widened(reduction.by_angle) / stiffness, self._swollen / stiffness
        return np.hstack([turned, swollen, 0.4 * np.eye(self.size, n)]).astype(self.atoms.dtype)

    @cached_property
    def _nearest_voltage(self) -> Array:
        """For each load, the voltage channel that it moves most."""
        return abs(self.atoms[np.ix_(self._voltage_rows, self.mvar[self.load_nodes])]).argmax(axis=0)
