"""The machines' equations in continuous time, with the full AC network or its linearisation, for simulation."""

import math
from collections.abc import Callable

import numpy as np

from .._types import Array
from .circuit import Circuit, Solver
from .physics import Network, Physics
from .sensors import Phasors

# From the time and the state: the extra demand at each node (MW + j Mvar), and at each machine's shaft (MW).
Demand = Callable[[float, Array], tuple[Array, Array | float]]


class Dynamics:
    """The state is the model's, as deviations from rest."""

    def __init__(self, physics: Physics) -> None:
        self.physics, self.n = physics, physics.machines
        self._rest_power, self._voltage = physics.reduction.value[: self.n], physics.grid.voltage
        self._on_bus, self._setpoint = physics.sensors.on_bus, np.zeros(self.n)
        self._rotor_view = physics.measurement[~self._on_bus].argmax(axis=1)
        # Runge–Kutta stays accurate while the fastest swing turns by less than half a radian in a step, and stable
        # while no decay is much faster than the step.
        stiffness = abs(physics.reduction.by_angle[: self.n]).sum(axis=1) / physics.swing.inertia
        decay = 0.3 * abs(physics.swing.classical.diagonal()).max()
        if physics.swing.units:
            decay = max(decay, 0.2 * abs(physics.modes).max(), 20)
        self._longest_step = 0.45 / max(math.sqrt(2 * np.pi * stiffness.max()), decay, 9)
        self._connect(physics.circuit)

    @property
    def circuit(self) -> Circuit:
        return self.network.circuit

    def switch(self, circuit: Circuit, state: Array) -> None:
        turn, rest = self.network.turn(state), self.physics.grid.voltage
        self._connect(circuit)
        voltage = self._voltage * np.exp(1j * (turn - self.network.turn(state)))
        # After a short circuit or a blackout the last voltages are a poor guess.
        self._voltage = np.where(abs(voltage) > 1e-6, abs(rest) * np.exp(1j * np.angle(voltage)), rest)

    def advance(self, state: Array, start: float, stop: float, demand: Demand) -> Array:
        """Integrate over a stretch in which the demand has no jump."""
        steps = math.ceil((stop - start) / self._longest_step)
        h, margin = (stop - start) / steps, min(1e-7, (stop - start) / 4)

        def slope(time: float, x: Array) -> Array:
            return self._rates(x, *demand(min(max(time, start + margin), stop - margin), x))

        for step in range(steps):
            time = start + step * h
            k1 = slope(time, state)
            k2 = slope(time + h / 2, state + h / 2 * k1)
            k3 = slope(time + h / 2, state + h / 2 * k2)
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + slope(time + h, state + h * k3))
        return state

    def channels(self, state: Array, extra: Array) -> Array:
        """What perfect sensors read, with phasors' angles not yet wrapped."""
        values = self.physics.operating_point.copy()
        values[~self._on_bus] += state[self._rotor_view]
        if len(self._rotor_view) < len(values):
            values[self._on_bus] = self._bus_channels(state, extra)
        return values

    def swing_angles(self, state: Array) -> Array:
        return self.network.swing_angles(state) * self.circuit.running

    def voltages(self, state: Array, extra: Array) -> Array:
        """Each node's magnitude, as the last solution had it."""
        return abs(self._voltage)

    def _connect(self, circuit: Circuit) -> None:
        self._swing, self.network = self.physics.swing.only(circuit.running), Network(self.physics.swing, circuit)
        self._solver: Solver | None = None
        same = circuit.open_branches == self.physics.circuit.open_branches
        phasors = self.physics.reduction.phasors
        self._phasors = phasors if same else Phasors(self.physics.sensors, circuit.grid, circuit.open_branches)

    def _solve(self, state: Array, extra: Array) -> Array:
        extra = extra / self.circuit.grid.base_mva
        emf, self._voltage, self._solver = self.network.solve(state, extra, self._voltage, self._solver)
        return emf

    def _rates(self, state: Array, extra: Array, shaft: Array | float) -> Array:
        circuit, emf = self.circuit, self._solve(state, extra)
        power, voltage = circuit.grid.base_mva * circuit.power(emf, self._voltage), self._voltage[circuit.nodes]
        if self._swing.units:
            voltage = voltage * np.exp(-1j * self.network.swing_angles(state))
        return self._swing.rates(state, power - self._rest_power + shaft, voltage, self._setpoint)

    def _bus_channels(self, state: Array, extra: Array) -> Array:
        self._solve(state, extra)
        return self._phasors.values(self._voltage, self.network.turn(state))


class LinearDynamics(Dynamics):
    """The same equations linearised at rest, with the network linearised anew after each switching."""

    def _connect(self, circuit: Circuit) -> None:
        super()._connect(circuit)
        linear = rest = self.physics
        if circuit is not rest.circuit:
            linear = rest.switched(circuit, circuit.emf, circuit.solve(circuit.emf, 0, rest.grid.voltage)[0])
        nodes, self._emf_by_state = np.arange(len(circuit.live)), linear.swing.emf_by_state(circuit.emf)
        self._linear, self._shift = linear, linear.reduction.value - rest.reduction.value
        self._by_mw, self._by_mvar = (linear.reduction.by_load(nodes, reactive) for reactive in (False, True))

    def voltages(self, state: Array, extra: Array) -> Array:
        reduction, circuit = self._linear.reduction, self.circuit
        angle, magnitude = np.split(self._emf_by_state @ state, 2)
        current = -np.conj(extra / circuit.grid.base_mva / reduction.voltage) * circuit.live
        current[circuit.nodes] -= 1j * circuit.susceptance * reduction.emf * (magnitude + 1j * angle)
        return abs(reduction.voltage) * (1 + (reduction.solver(current) / reduction.voltage).real)

    def _caused(self, rows: slice, extra: Array) -> Array:
        effect = self._shift[rows] + self._by_mw[rows] @ extra.real
        return effect + self._by_mvar[rows] @ extra.imag if extra.imag.any() else effect

    def _rates(self, state: Array, extra: Array, shaft: Array | float) -> Array:
        inputs = self._caused(slice(self._linear.inputs), extra)
        inputs[: self.n] += shaft
        return self._linear.state_matrix @ state + self._linear.swing.forcing @ inputs

    def _bus_channels(self, state: Array, extra: Array) -> Array:
        rows = slice(self._linear.inputs, None)
        return self.physics.reduction.value[rows] + self._linear.by_state[rows] @ state + self._caused(rows, extra)
