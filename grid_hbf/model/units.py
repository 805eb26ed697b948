"""The units that a `.dyr` file describes, with their windings and controls in one diagram.

The units of one bus turn as one rotor. Each has its own EMF behind its own reactance, and the machine's EMF is their
mean, weighted by admittance.
"""

import cmath
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import InputError
from .._types import Array
from ..network.machines import Fleet, Member
from .controls import EXCITERS, GOVERNORS, STABILISERS, Control, Terminals
from .diagram import Diagram, Program, Signal
from .windings import RoundRotor, windings

_INPUTS = 8  # the first fields of `Terminals` after mva, and the reference


class _Unit(NamedTuple):
    machine: int
    mva: float
    reactance: float  # up to the bus, on the unit's base
    step_up: float
    inertia: float
    angle: float  # of the q axis at rest
    emf: complex  # at rest, as d + jq
    inputs: list[Signal]
    e_d: Signal
    e_q: Signal
    torque: Signal


@dataclass
class _Wiring:
    """Builds the diagram. `skipped` collects the models that it could not use."""

    diagram: Diagram
    regulated_only: bool
    skipped: list[str]
    unregulated: int = 0

    def unit(self, machine: int, member: Member, voltage: complex, base_mva: float) -> _Unit:
        d, row = self.diagram, member.row
        current = (member.output * base_mva / row["mva"] / voltage).conjugate()
        controls = {name for name in member.equipment.models if name != member.equipment.machine}
        size, unknown = d.size, controls - {*EXCITERS, *STABILISERS, *GOVERNORS}
        # A model that we lack may be the exciter, and a classical machine is nearer to a regulated one than a
        # machine with a constant field voltage.
        regulated = bool(controls & set(EXCITERS))
        rotor = self._windings(member) if regulated or not (unknown or self.regulated_only) else None
        found = self._wired(machine, member, voltage, current, rotor, controls)
        if found is None:
            d.undo(size)
            found = self._wired(machine, member, voltage, current, None, controls)
        assert found is not None
        self.unregulated += bool(rotor) and not regulated
        idle = {name.partition(" ")[0]: name for name in member.skipped}  # says why a governor was of no use
        self.skipped += [idle.get(name, name) for name in sorted(controls)]
        return found

    def _windings(self, member: Member) -> RoundRotor | None:
        model = member.equipment.machine or ""
        try:
            return windings(model, member.equipment.values(model))
        except ValueError:
            self.skipped.append(f"the windings of {model} with impossible values")
            return None

    def _wired(
        self, machine: int, member: Member, voltage: complex, current: complex, rotor: RoundRotor | None, left: set[str]
    ) -> _Unit | None:
        """None if the exciter cannot be used. The models that are used are taken out of `left`."""
        d, row = self.diagram, member.row
        reactance = rotor.x2 + member.step_up if rotor else row["xd_prime"]
        emf = voltage + 1j * reactance * current
        angle = rotor.axis(emf, current) if rotor else cmath.phase(emf)
        emf, current, terminal = (
            1j * cmath.exp(-1j * angle) * value for value in (emf, current, voltage + 1j * member.step_up * current)
        )
        sensed = 0, (emf * current.conjugate()).real, abs(terminal), terminal.real, terminal.imag
        *inputs, reference = [d.variable(rest) for rest in (*sensed, current.real, current.imag, 0)]
        u = Terminals(row["mva"], *inputs, Signal(0), Signal(sensed[1]), reference)  # type: ignore[call-arg,arg-type]
        if "droop" in row and (torque := self._control(GOVERNORS, member, u, left)):
            u.torque = torque
        e_d, e_q = Signal(emf.real), Signal(emf.imag)
        if rotor:
            e_d, e_q, u.field_current, field = rotor.wire(d, emf, u.i_d, u.i_q)
            excitation: Signal | None = Signal(u.field_current.rest)
            if left & set(EXCITERS):
                u.reference += self._control(STABILISERS, member, u, left) or 0
                excitation = self._control(EXCITERS, member, u, left)
            if excitation is None:
                return None
            d.integrate(field, (excitation - u.field_current) / rotor.td1)
        inputs.append(reference)
        inertia = row["h"] * row["mva"]
        return _Unit(machine, row["mva"], reactance, member.step_up, inertia, angle, emf, inputs, e_d, e_q, u.torque)

    def _control(self, table: Mapping[str, Control], member: Member, u: Terminals, left: set[str]) -> Signal | None:
        for name in sorted(left & set(table)):
            size, signature = self.diagram.size, inspect.signature(table[name])
            try:
                values = member.equipment.values(name)
                count = sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in signature.parameters.values()) - 2
                open_ended = any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values())
                if len(values) < count or (any(values[count:]) and not open_ended):
                    continue
                with np.errstate(all="raise"):
                    output = table[name](self.diagram, u, *(values if open_ended else values[:count]))
            except (ArithmeticError, KeyError, InputError):  # a gain of zero, an unknown code, text for a number
                self.diagram.undo(size)
                continue
            left.remove(name)
            return output
        return None


class Units:
    """Arrays by machine cover `machines`, the positions of those with units here. Powers are in MW."""

    def __init__(self, fleet: Fleet, hz: float, regulated_only: bool) -> None:
        grid, self._hz, self.skipped = fleet.grid, hz, list[str]()
        wiring = _Wiring(Diagram(), regulated_only, self.skipped)
        nodes = {at: grid.nodes[m.bus] for at, m in enumerate(fleet.machines) if grid.nodes[m.bus] in fleet.members}
        units, self.strained = list[_Unit](), set[int]()
        for at, node in enumerate(nodes.values()):
            for member in fleet.members[node]:
                before = wiring.diagram.strained
                units.append(wiring.unit(at, member, complex(grid.voltage[node]), grid.base_mva))
                self.strained |= {int(grid.buses[node])} if wiring.diagram.strained > before else set()
        self.machines, self.unregulated = np.array(list(nodes), int), wiring.unregulated
        self._owner, self._mva, self._reactance, self._step_up, inertia, angle, self._emf = (
            np.array(column) for column in list(zip(*units, strict=True))[:7]
        )
        inputs = [unit.inputs[at] for at in range(_INPUTS) for unit in units]
        self._program = Program(wiring.diagram, inputs, [unit.torque for unit in units])
        self.size, self._resting = len(self._program.states), np.array([signal.rest for signal in inputs])
        parts = [self._program.matrix([getattr(unit, axis) for unit in units]) for axis in ("e_d", "e_q")]
        self._by_state = sparse.csr_array((parts[0] + 1j * parts[1])[:, self._program.states])

        gather = self._owner == np.arange(len(nodes))[:, None]
        self._frame = -1j * np.exp(1j * angle)  # from d + jq to the network's frame, at rest
        self.susceptance = gather @ (self._mva / self._reactance) / grid.base_mva
        mean = gather * self._mva / self._reactance / grid.base_mva / self.susceptance[:, None] * self._frame
        self.emf, self.emf_by_state = mean @ self._emf, sparse.csr_array(sparse.csr_array(mean) @ self._by_state)
        self.rest_angles = np.angle(gather @ (inertia * np.exp(1j * angle)))
        self.damping = np.array([sum(_own_damping(member) for member in fleet.members[n]) for n in nodes.values()])
        starts = np.array([min(unit.inputs[0].terms) for unit in units])
        self.state_owner = self._owner[starts.searchsorted(self._program.states) - 1]

    def rates(self, states: Array, frequency: Array, voltage: Array, reference: Array) -> tuple[Array, Array]:
        """The states' rates, and each machine's change in turbine power. `voltage` is less its rotor's turn."""
        bus, emf = voltage[self._owner] / self._frame, self._emf + self._by_state @ states
        current = (emf - bus) / (1j * self._reactance)
        terminal = bus + 1j * self._step_up * current
        sensed = frequency[self._owner] / self._hz, (emf * current.conj()).real, abs(terminal), terminal.real
        inputs = np.concatenate([*sensed, terminal.imag, current.real, current.imag, reference[self._owner]])
        values = self._program(states, inputs - self._resting)
        return values[: self.size], np.bincount(self._owner, self._mva * values[self.size :])


def _own_damping(member: Member) -> float:
    """D · mva without the turbine's part, which its governor supplies."""
    models = member.equipment.models
    return member.row["mva"] * (member.row["d"] - (member.equipment.values("TGOV1")[6] if "TGOV1" in models else 0))
