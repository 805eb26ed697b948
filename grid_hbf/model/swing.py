"""The machines' equations, in radians, Hz and MW, as deviations from the operating point:

    δ' = 2π f        M f' = p_m − D f − p_e        t_gov p_m' = −p_m − gain · f

The state is every δ, every f, p_m of the classical machines that have a governor, each island's generation control if
there is any, then the states of the detailed units. The machines' *inputs* are every p_e, then for each machine whose
units sense their bus: its voltage's angle, its voltage's relative magnitude, and its voltage setpoint.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from .._types import Array
from ..network.machines import Machine
from .units import Units

_SPARSE_FROM = 200  # states
_NUDGE = 1e-7  # for central differences; far within any limit


@dataclass(frozen=True, eq=False)
class Swing:
    """Linearised, x' = dynamics · x + forcing · inputs, before the network ties the inputs to the state."""

    inertia: Array  # M, in MW per Hz/s
    classical: Array  # the state matrix of the rotors and the one-lag governors
    units: Units | None
    voltage: Array  # of each machine's bus at rest
    running: Array

    @classmethod
    def build(cls, machines: list[Machine], hz: float, voltage: Array, units: Units | None = None) -> "Swing":
        n, detailed = len(machines), units.machines.tolist() if units else []
        governed = [(i, m.mva / (m.droop * hz), m.t_gov) for i, m in enumerate(machines) if m.droop and m.t_gov]
        governed = [entry for entry in governed if entry[0] not in detailed]
        inertia, damping = np.array([(2 * m.h * m.mva, m.d * m.mva) for m in machines]).T / hz
        if units:
            damping[detailed] = units.damping / hz
        dynamics, angle, speed = np.zeros((2 * n + len(governed),) * 2), np.arange(n), n + np.arange(n)
        dynamics[angle, speed] = 2 * np.pi
        dynamics[speed, speed] = -damping / inertia
        for row, (i, gain, lag) in enumerate(governed, 2 * n):
            dynamics[n + i, row] = 1 / inertia[i]
            dynamics[row, [n + i, row]] = -gain / lag, -1 / lag
        return cls(inertia, dynamics, units, voltage, np.ones(n, bool))

    def controlled(self, machines: list[Machine], hz: float, island: Array, seconds: float) -> "Swing":
        """With generation control: x' = −β f / seconds, for an island's frequency f and its whole response β.

        The governed machines give x in proportion to their gain.
        """
        n, first, areas = len(machines), len(self.classical), 1.0 * (island == np.unique(island)[:, None])
        gains, damping = np.array([(m.mva / m.droop if m.droop else 0, m.d * m.mva) for m in machines]).T / hz
        dynamics, shares, weights = (
            np.pad(self.classical, (0, len(areas))),
            areas * (gains + 1e-9 * self.inertia),
            areas * self.inertia,
        )
        dynamics[first:, n : 2 * n] = -(areas @ (gains + damping) / weights.sum(axis=1) / seconds)[:, None] * weights
        dynamics[n : 2 * n, first:] = shares.T / shares.sum(axis=1) / self.inertia[:, None]
        return replace(self, classical=dynamics)

    @property
    def size(self) -> int:
        return len(self.classical) + (self.units.size if self.units else 0)

    def only(self, running: Array) -> "Swing":
        """A machine that has dropped out has lost its turbine too, and coasts."""
        if (running == self.running).all():
            return self
        n, classical = len(running), self.classical.copy()
        classical[2 * n :, n : 2 * n] *= running
        return replace(self, running=running, classical=classical)

    def emf(self, rest: Array, state: Array) -> Array:
        """The EMFs before their rotors' turn, given those at rest."""
        if self.units is None:
            return rest
        emf = rest.copy()
        emf[self.units.machines] += self.units.emf_by_state @ state[len(self.classical) :]
        return emf

    def rates(self, state: Array, power: Array, voltage: Array, setpoint: Array) -> Array:
        """x', from the change in p_e, each bus's voltage less its rotor's turn, and the change in its setpoint."""
        n, first = len(self.inertia), len(self.classical)
        rates = self._quick @ state[:first]
        if units := self.units:
            own = units.machines
            inner, turbine = units.rates(state[first:], state[n + own], voltage[own], setpoint[own])
            rates = np.concatenate([rates, inner * self.running[own][units.state_owner]])
            rates[n + own] += turbine / self.inertia[own]
        rates[n : 2 * n] = self.running * (rates[n : 2 * n] - power / self.inertia)
        return rates

    @property
    def dynamics(self) -> Array:
        return self._linearised[0]

    @cached_property
    def sensing(self) -> Array:
        """The machines whose units sense their bus, for a governor needs only the speed."""
        everyone = replace(self, running=np.ones_like(self.running)) if not self.running.all() else self
        return np.flatnonzero(abs(everyone._linearised[1]).sum(axis=(0, 1)))

    @cached_property
    def forcing(self) -> Array:
        n = len(self.inertia)
        by_power = np.zeros((self.size, n))
        by_power[n : 2 * n] = np.diag(-1.0 * self.running / self.inertia)
        return np.hstack([by_power, *self._linearised[1][:, :, self.sensing]])

    def emf_by_state(self, emf: Array) -> sparse.csr_array:
        """From the state to each EMF's angle, then each one's relative magnitude, about these unturned EMFs."""
        n = len(emf)
        relative = sparse.lil_array((n, self.size), dtype=complex)
        relative[np.arange(n), np.arange(n)] = 1j
        if units := self.units:
            relative[units.machines, len(self.classical) :] = units.emf_by_state / emf[units.machines, None]
        return sparse.csr_array(sparse.vstack([relative.tocsr().imag, relative.tocsr().real]))

    @cached_property
    def _quick(self) -> Array | sparse.csr_array:
        return sparse.csr_array(self.classical) if len(self.classical) > _SPARSE_FROM else self.classical

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """The state matrix, and (3, states, machines) for the voltage's angle, its magnitude and the setpoint.

        With the bus voltages held the machines are independent, so each difference nudges all of them at once.
        """
        n, first = len(self.inertia), len(self.classical)
        dynamics, by_voltage = np.pad(self.classical, (0, self.size - first)), np.zeros((3, self.size, n))
        dynamics[n : 2 * n] *= self.running[:, None]
        if (units := self.units) is None:
            return dynamics, by_voltage
        rows = np.r_[n + units.machines, first + np.arange(units.size)]
        owner = np.r_[units.machines, units.machines[units.state_owner]]

        def slope(nudged: Array | slice = slice(0), relative: complex = 0, setpoint: float = 0) -> Array:
            step = np.zeros(self.size)
            step[nudged] = 1
            up, down = (
                self.rates(h * step, np.zeros(n), self.voltage * np.exp(h * relative), np.full(n, h * setpoint))
                for h in (_NUDGE, -_NUDGE)
            )
            return (up - down)[rows] / (2 * _NUDGE)

        rank = np.array([np.count_nonzero(owner[:at] == machine) for at, machine in enumerate(owner)])
        for turn in range(rank.max() + 1):
            column = np.full(n, -1)
            column[owner[rank == turn]] = rows[rank == turn]
            moved = column[owner] >= 0
            dynamics[rows[moved], column[owner][moved]] = slope(rows[rank == turn])[moved]
        by_voltage[:, rows, owner] = slope(relative=1j), slope(relative=1), slope(setpoint=1)
        dynamics[:, :n] -= by_voltage[0]  # a unit feels its bus's angle less its rotor's
        return dynamics, by_voltage


def discretise(dynamics: Array, forcing: Array, period: float) -> tuple[Array, Array]:
    """The exact step over one period in which the input is held."""
    n, inputs = forcing.shape
    step = expm(period * np.block([[dynamics, forcing], [np.zeros((inputs, n + inputs))]]))
    step[abs(step) < 1e-25] = 0  # products of these underflow, which makes processors crawl
    return step[:n, :n].copy(), step[:n, n:].copy()
