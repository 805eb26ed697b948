"""The machines' equations in continuous time, with the full AC network or its linearisation, for simulation."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import eigs

from .._types import Array
from .circuit import Circuit, Solver
from .physics import Network, Physics
from .sensors import Phasors

# From the time and the state: the extra demand at each node (MW + j Mvar), and at each machine's shaft (MW).
Demand = Callable[[float, Array], tuple[Array, Array | float]]

# Runge–Kutta stays accurate while the fastest swing turns by less than half a radian in a step, and stable while no
# decay is much faster than the step. A decay therefore counts as a swing at a share of its rate.
_RADIANS_PER_STEP = 0.45
_DECAY_SHARE = 0.3  # of the fastest decay of a rotor or a one-lag governor
_MODE_SHARE = 0.2  # of the fastest mode, where there are detailed units
_LEAST_PACE = 9  # rad/s, which keeps a step within 50 ms
_LEAST_DETAILED_PACE = 20  # rad/s, where there are detailed units
_MOST_STATES_FOR_ALL_MODES = 1000  # with more, finding them all takes seconds
_MODE_TOLERANCE = 0.01  # relative, of the fastest mode where it is found alone
_EDGE_MARGIN = 1e-7  # s; the demand is read this far inside a stretch, since it may jump at either end
_DEAD_VOLTAGE = 1e-6  # p.u.; a smaller one has no angle


class Dynamics:
    """Integrates the machines' equations with the full AC network. The state is the model's, as deviations from rest.

    `extra` is always the extra demand at each node, in MW + j Mvar.
    """

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self._machines = physics.machines
        self._rest_power = physics.reduction.value[: physics.machines]
        self._setpoint = np.zeros(physics.machines)
        self._on_bus = physics.sensors.on_bus
        self._rotor_states = physics.measurement[~self._on_bus].argmax(axis=1)  # that the rotor channels show
        self._longest_step = _longest_step(physics)

        # These follow the circuit as it is switched.
        self.network = Network(physics.swing, physics.circuit)
        self._swing = physics.swing.only(physics.circuit.running)
        self._phasors = physics.reduction.phasors
        # The network's last solution is the start of the next.
        self._voltage = physics.grid.voltage
        self._solver: Solver | None = None

    @property
    def circuit(self) -> Circuit:
        return self.network.circuit

    def switch(self, circuit: Circuit, state: Array) -> None:
        """Go on with another circuit, from this state."""
        old_turn = self.network.turn(state)
        self._connect(circuit)
        voltage = self._voltage * np.exp(1j * (old_turn - self.network.turn(state)))
        # After a short circuit or a blackout the last voltages are a poor guess, so only their angles are kept.
        rest = self.physics.grid.voltage
        self._voltage = np.where(abs(voltage) > _DEAD_VOLTAGE, abs(rest) * np.exp(1j * np.angle(voltage)), rest)

    def advance(self, state: Array, start: float, stop: float, demand: Demand) -> Array:
        """Integrate over a stretch in which the demand has no jump, by the classical Runge–Kutta method."""
        steps = math.ceil((stop - start) / self._longest_step)
        h = (stop - start) / steps
        margin = min(_EDGE_MARGIN, (stop - start) / 4)

        def slope(time: float, x: Array) -> Array:
            time_inside = min(max(time, start + margin), stop - margin)
            extra, shaft = demand(time_inside, x)
            return self._rates(x, extra, shaft)

        for step in range(steps):
            time = start + step * h
            k1 = slope(time, state)
            k2 = slope(time + h / 2, state + h / 2 * k1)
            k3 = slope(time + h / 2, state + h / 2 * k2)
            k4 = slope(time + h, state + h * k3)
            state = state + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return state

    def channels(self, state: Array, extra: Array) -> Array:
        """Return what perfect sensors read, with phasors' angles not yet wrapped."""
        values = self.physics.operating_point.copy()
        values[~self._on_bus] += state[self._rotor_states]
        has_bus_channels = len(self._rotor_states) < len(values)
        if has_bus_channels:
            values[self._on_bus] = self._bus_channels(state, extra)
        return values

    def swing_angles(self, state: Array) -> Array:
        """Return each machine's swing from its island's centre of inertia, or zero if it has dropped out."""
        return self.network.swing_angles(state) * self.circuit.running

    def voltages(self, state: Array, extra: Array) -> Array:
        """Return each node's voltage, as the last solution had it. Only angles within an island can be compared."""
        return self._voltage

    def _connect(self, circuit: Circuit) -> None:
        """Renew all that depends on the circuit."""
        physics = self.physics
        self.network = Network(physics.swing, circuit)
        self._swing = physics.swing.only(circuit.running)
        self._solver = None
        has_same_taps = circuit.grid.branch_admittance is physics.grid.branch_admittance
        if has_same_taps and circuit.open_branches == physics.circuit.open_branches:
            self._phasors = physics.reduction.phasors
        else:
            self._phasors = Phasors(physics.sensors, circuit.grid, circuit.open_branches)

    def _solve(self, state: Array, extra: Array) -> Array:
        """Solve the network, keep its voltages and return the EMFs."""
        extra_pu = extra / self.circuit.grid.base_mva
        emf, self._voltage, self._solver = self.network.solve(state, extra_pu, self._voltage, self._solver)
        return emf

    def _rates(self, state: Array, extra: Array, shaft: Array | float) -> Array:
        """Return x'. `shaft` is the extra demand at each machine's shaft, in MW."""
        circuit = self.circuit
        emf = self._solve(state, extra)
        power = circuit.grid.base_mva * circuit.power(emf, self._voltage)
        voltage = self._voltage[circuit.nodes]
        if self._swing.units:  # which sense their voltage in their rotor's frame
            voltage = voltage * np.exp(-1j * self.network.swing_angles(state))
        return self._swing.rates(state, power - self._rest_power + shaft, voltage, self._setpoint)

    def _bus_channels(self, state: Array, extra: Array) -> Array:
        self._solve(state, extra)
        return self._phasors.values(self._voltage, self.network.turn(state))


def _longest_step(physics: Physics) -> float:
    """Return the longest step, in seconds, with which Runge–Kutta is accurate and stable."""
    swing = physics.swing
    stiffness = abs(physics.reduction.by_angle[: physics.machines]).sum(axis=1) / swing.inertia
    fastest_swing = math.sqrt(2 * np.pi * stiffness.max())
    decay = _DECAY_SHARE * abs(swing.classical.diagonal()).max()
    if swing.units:
        decay = max(decay, _MODE_SHARE * _fastest_mode(physics), _LEAST_DETAILED_PACE)
    return _RADIANS_PER_STEP / max(fastest_swing, decay, _LEAST_PACE)


def _fastest_mode(physics: Physics) -> float:
    """Return the largest eigenvalue's size, in 1/s. On a large grid it is found alone, and only to about 1 %."""
    size = physics.swing.size
    if size <= _MOST_STATES_FOR_ALL_MODES:
        return float(abs(physics.modes).max())
    (fastest,) = eigs(physics.state_matrix, k=1, v0=np.ones(size), tol=_MODE_TOLERANCE, return_eigenvectors=False)
    return float(abs(fastest))


class _LinearNetwork:
    """A circuit linearised with the EMFs at rest, and the effects (see `reduction`) of demand on it."""

    def __init__(self, rest: Physics, circuit: Circuit) -> None:
        self.physics = rest
        if circuit is not rest.circuit:
            voltage, _ = circuit.solve(circuit.emf, 0, rest.grid.voltage)
            self.physics = rest.switched(circuit, circuit.emf, voltage)
        self.emf_by_state = self.physics.swing.emf_by_state(circuit.emf)

        reduction = self.physics.reduction
        nodes = np.arange(len(circuit.live))
        self._by_switching = reduction.value - rest.reduction.value
        self._by_mw = reduction.by_load(nodes)
        self._by_mvar = reduction.by_load(nodes, reactive=True)

    def effect(self, rows: slice, extra: Array) -> Array:
        """Return these rows of the effect of the switching and of the extra demand."""
        effect = self._by_switching[rows] + self._by_mw[rows] @ extra.real
        if extra.imag.any():
            effect += self._by_mvar[rows] @ extra.imag
        return effect


class LinearDynamics(Dynamics):
    """The same equations linearised at rest, with the network linearised anew after each switching."""

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics)
        self._linear = _LinearNetwork(physics, physics.circuit)

    def voltages(self, state: Array, extra: Array) -> Array:
        """Return each node's voltage, with its magnitude and its angle to first order."""
        circuit = self.circuit
        reduction = self._linear.physics.reduction
        angle, magnitude = np.split(self._linear.emf_by_state @ state, 2)
        current = -np.conj(extra / circuit.grid.base_mva / reduction.voltage) * circuit.live
        current[circuit.nodes] -= 1j * circuit.susceptance * reduction.emf * (magnitude + 1j * angle)
        relative_change = reduction.solver(current) / reduction.voltage
        return reduction.voltage * (1 + relative_change.real) * np.exp(1j * relative_change.imag)

    def _connect(self, circuit: Circuit) -> None:
        super()._connect(circuit)
        self._linear = _LinearNetwork(self.physics, circuit)

    def _rates(self, state: Array, extra: Array, shaft: Array | float) -> Array:
        linear = self._linear.physics
        inputs = self._linear.effect(slice(linear.inputs), extra)
        inputs[: self._machines] += shaft
        return linear.state_matrix @ state + linear.swing.forcing @ inputs

    def _bus_channels(self, state: Array, extra: Array) -> Array:
        linear = self._linear.physics
        rows = slice(linear.inputs, None)
        return self.physics.reduction.value[rows] + linear.by_state[rows] @ state + self._linear.effect(rows, extra)
