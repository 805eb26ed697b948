"""The ways in which the model may be wrong about an effect.

Real EMFs are not tied to their rotors as the model has it, inertias and turbines are not the datasheet's, loads
answer their voltage in their own ways, and no channel is quite what the branch data make it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..numerics import SMALL
from .effects import Effects

_PER_MACHINE = 3  # kinds of error: in its EMF's angle, in its EMF's magnitude, and at its shaft


class ErrorSizes(NamedTuple):
    """The error of one effect, were the model wrong by 100 %."""

    sigmas: Array  # of each of `EffectErrors.columns`
    all_loads: Array  # one more column, for the loads all answering their voltage wrongly in the same way


class EffectErrors:
    """The directions in which an effect may be wrong, and how far."""

    def __init__(self, effects: Effects) -> None:
        physics = effects.physics
        self._effects = effects
        self._machines = physics.machines
        self._sensors = physics.sensors
        self._dtype = effects.dtype
        self._voltage_rows = effects.inputs + np.flatnonzero(physics.sensors.kind == "vm")

    @cached_property
    def columns(self) -> Array:
        """The directions: errors of the machines, of the loads and EMFs if voltages are seen, and of the channels."""
        effects = self._effects
        blocks = [self._machine_columns]
        if len(self._voltage_rows):
            loads = np.r_[effects.mw[effects.load_nodes], effects.mvar[effects.load_nodes]]
            blocks += [effects.unit_effects[:, loads], self._emf_magnitudes]
        blocks.append(effects.unit_effects[:, effects.bias])
        return np.hstack(blocks)

    def sizes(self, effect: Array) -> ErrorSizes:
        """Return how far this effect may be wrong in each direction."""
        forces = abs(effect[: self._machines])
        shared = priors.SHARED_MACHINE_ERROR * forces.sum() * self._effects.inertia_share
        machine_sigmas = np.tile(forces + shared, _PER_MACHINE)
        channel_sigmas = self._channel_sigmas(effect)
        if not len(self._voltage_rows):
            return ErrorSizes(np.r_[machine_sigmas, channel_sigmas], 0 * effect)

        voltage_changes = abs(effect[self._voltage_rows])
        load_mw = priors.LOAD_ERROR * self._effects.load_mw * voltage_changes[self._nearest_voltage]
        first_load = len(machine_sigmas)
        all_loads = self.columns[:, first_load : first_load + len(load_mw)] @ load_mw.astype(self._dtype)
        emf_sigmas = np.full(self._machines, voltage_changes.mean())
        return ErrorSizes(np.r_[machine_sigmas, load_mw / 2, load_mw / 2, emf_sigmas, channel_sigmas], all_loads)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the effect of one MW of model error that may be anywhere."""
        effects = self._effects
        load_weights = np.sqrt(abs(effects.load_mw) / max(abs(effects.load_mw).sum(), SMALL)) / 2
        machines = self._machine_columns * np.tile(np.sqrt(effects.inertia_share), _PER_MACHINE)
        columns = np.hstack([machines, effects.of_load_mw * load_weights, effects.of_load_mvar * load_weights])
        voltage_per_mvar = self._voltage_per_mvar()
        if voltage_per_mvar.size:  # exciters answer the voltages, however large their machines are
            columns = np.hstack([columns, self._emf_magnitudes * np.median(voltage_per_mvar.mean(axis=0))])
        channels = priors.CHANNEL_ERROR * np.linalg.norm(columns[effects.inputs :], axis=1)
        return columns @ columns.T + np.diag(np.r_[np.zeros(effects.inputs), channels**2])

    @cached_property
    def excitation_weights(self) -> Array:
        """The factors that turn an effect into the MW that it moves: at the machines, and at loads by their voltage."""
        effects = self._effects
        is_voltage = self._sensors.kind == "vm"
        voltages = max(is_voltage.sum(), 1)
        weights = np.zeros(effects.size)
        weights[: self._machines] = 1
        weights[effects.inputs :] = is_voltage * priors.LOAD_ERROR * np.linalg.norm(effects.load_mw) / voltages**0.5
        return weights

    def _channel_sigmas(self, effect: Array) -> Array:
        """Return the error of each bus channel alone. An angle that all channels share is exact."""
        sensors = self._sensors
        noise = self._effects.noise
        shown = effect[self._effects.inputs :] * sensors.on_bus
        turning = sensors.per_radian * sensors.on_bus
        shown = shown - turning * (turning @ shown) / max(turning @ turning, 1)
        typical = noise * np.std(shown / noise) * sensors.on_bus
        return priors.CHANNEL_ERROR * np.hypot(shown, typical)

    @cached_property
    def _emf_magnitudes(self) -> Array:
        """The effect of a relative change in each machine's EMF."""
        effects = self._effects
        return effects.on_all_channels(effects.physics.reduction.by_magnitude).astype(self._dtype)

    @cached_property
    def _machine_columns(self) -> Array:
        """The errors of each machine, scaled to be worth about one MW there."""
        effects = self._effects
        physics = effects.physics
        stiffness = abs(physics.reduction.by_angle.diagonal()) + priors.LEAST_STIFFNESS * physics.swing.finite_inertia
        angles = effects.on_all_channels(physics.reduction.by_angle) / stiffness
        # A machine that is alone has no stiffness, but its EMF still moves the losses and the loads.
        magnitudes = self._emf_magnitudes / np.maximum(stiffness, abs(physics.reduction.by_magnitude.diagonal()))
        shafts = priors.SHAFT_ERROR * np.eye(effects.size, self._machines)
        return np.hstack([angles, magnitudes, shafts]).astype(self._dtype)

    @cached_property
    def _nearest_voltage(self) -> Array:
        """For each load, the voltage channel that it moves most."""
        return self._voltage_per_mvar().argmax(axis=0)

    def _voltage_per_mvar(self) -> Array:
        """Return how far one Mvar moves a voltage, as (voltage channel, load)."""
        effects = self._effects
        return abs(effects.unit_effects[np.ix_(self._voltage_rows, effects.mvar[effects.load_nodes])])
