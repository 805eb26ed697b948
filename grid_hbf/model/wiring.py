"""From a unit's records in a `.dyr` file to its windings and controls in a block diagram."""

import cmath
import inspect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from ..network.machines import Member
from .controls import Control, Terminals
from .diagram import Diagram, Signal
from .exciters import EXCITERS
from .governors import GOVERNORS
from .stabilisers import STABILISERS
from .windings import RoundRotor, windings

_KNOWN_CONTROLS = {*EXCITERS, *STABILISERS, *GOVERNORS}
_LEADING_PARAMETERS = 2  # a control takes the diagram and the terminals before its record's values


class UnitInputs(NamedTuple):
    """The variables through which a unit senses its rotor, its terminals and its voltage setpoint."""

    speed: Signal
    power: Signal
    voltage: Signal
    v_d: Signal
    v_q: Signal
    i_d: Signal
    i_q: Signal
    reference: Signal


class WiredUnit(NamedTuple):
    """A unit's data, and its signals in the diagram."""

    mva: float
    reactance: float  # up to the bus, on the unit's base
    step_up: float
    inertia: float  # MW·s
    angle: float  # of the q axis at rest
    emf: complex  # at rest, as d + jq
    inputs: UnitInputs
    e_d: Signal
    e_q: Signal
    torque: Signal


class Wiring:
    """Adds units to one diagram. With `regulated_only`, those without an exciter are classical."""

    def __init__(self, base_mva: float, regulated_only: bool) -> None:
        self.diagram = Diagram()
        self.skipped: list[str] = []  # the models that could not be used
        self.unregulated = 0  # how many units have windings but no exciter
        self._base_mva = base_mva
        self._regulated_only = regulated_only

    def add(self, member: Member, voltage: complex) -> WiredUnit:
        """Add a unit that rests at this voltage of its bus. It is classical if its exciter cannot be used."""
        current = (member.output * self._base_mva / member.row["mva"] / voltage).conjugate()
        unused = {name for name in member.equipment.models if name != member.equipment.machine}
        has_exciter = not unused.isdisjoint(EXCITERS)
        # A model that we lack may be the exciter, and a classical machine is nearer to a regulated one than a
        # machine with a constant field voltage.
        may_hold_field = unused <= _KNOWN_CONTROLS and not self._regulated_only
        rotor = self._windings(member) if has_exciter or may_hold_field else None

        size_before = self.diagram.size
        unit = self._wired(member, voltage, current, rotor, unused)
        if unit is None:
            self.diagram.undo(size_before)
            unit = self._wired(member, voltage, current, None, unused)
        assert unit is not None  # a classical unit needs no exciter

        if rotor and not has_exciter:
            self.unregulated += 1
        # The datasheet's entry begins with the model's name, and may go on to say why a governor was of no use.
        with_reasons = {entry.partition(" ")[0]: entry for entry in member.skipped}
        self.skipped += [with_reasons.get(name, name) for name in sorted(unused)]
        return unit

    def _windings(self, member: Member) -> RoundRotor | None:
        """Return a unit's windings, or None if it is classical or its values are impossible."""
        model = member.equipment.machine or ""
        try:
            return windings(model, member.equipment.values(model))
        except ValueError:
            self.skipped.append(f"the windings of {model} with impossible values")
            return None

    def _wired(
        self, member: Member, voltage: complex, current: complex, rotor: RoundRotor | None, unused: set[str]
    ) -> WiredUnit | None:
        """Add a unit with these windings, or return None if its exciter cannot be used.

        The models that are used are taken out of `unused`.
        """
        row = member.row
        reactance = rotor.x2 + member.step_up if rotor else row["xd_prime"]
        emf = voltage + 1j * reactance * current
        terminal = voltage + 1j * member.step_up * current
        angle = rotor.axis(emf, current) if rotor else cmath.phase(emf)

        to_rotor_frame = 1j * cmath.exp(-1j * angle)
        emf = to_rotor_frame * emf
        inputs = self._add_inputs(emf, to_rotor_frame * terminal, to_rotor_frame * current)
        terminals = Terminals(
            mva=row["mva"], field_current=Signal(0), torque=Signal(inputs.power.rest), **inputs._asdict()
        )

        if "droop" in row:
            torque = self._add_control(GOVERNORS, member, terminals, unused)
            if torque is not None:
                terminals.torque = torque

        e_d = Signal(emf.real)
        e_q = Signal(emf.imag)
        if rotor:
            e_d, e_q, field_current, field_state = rotor.wire(self.diagram, emf, inputs.i_d, inputs.i_q)
            terminals.field_current = field_current
            field_voltage = self._add_excitation(member, terminals, unused)
            if field_voltage is None:
                return None
            self.diagram.integrate(field_state, (field_voltage - field_current) / rotor.td1)

        return WiredUnit(
            mva=row["mva"],
            reactance=reactance,
            step_up=member.step_up,
            inertia=row["h"] * row["mva"],
            angle=angle,
            emf=emf,
            inputs=inputs,
            e_d=e_d,
            e_q=e_q,
            torque=terminals.torque,
        )

    def _add_inputs(self, emf: complex, terminal: complex, current: complex) -> UnitInputs:
        """Add a unit's inputs, given its phasors at rest in the rotor's frame."""
        variable = self.diagram.variable
        return UnitInputs(
            speed=variable(0),
            power=variable((emf * current.conjugate()).real),
            voltage=variable(abs(terminal)),
            v_d=variable(terminal.real),
            v_q=variable(terminal.imag),
            i_d=variable(current.real),
            i_q=variable(current.imag),
            reference=variable(0),
        )

    def _add_excitation(self, member: Member, terminals: Terminals, unused: set[str]) -> Signal | None:
        """Add the stabiliser and the exciter, and return the field voltage, which is constant without an exciter.

        Returns None if there is an exciter that cannot be used.
        """
        if unused.isdisjoint(EXCITERS):
            return Signal(terminals.field_current.rest)
        stabiliser = self._add_control(STABILISERS, member, terminals, unused)
        if stabiliser is not None:
            terminals.reference += stabiliser
        return self._add_control(EXCITERS, member, terminals, unused)

    def _add_control(
        self, table: Mapping[str, Control], member: Member, terminals: Terminals, unused: set[str]
    ) -> Signal | None:
        """Add the unit's first model in `table` that can be used, take it out of `unused`, and return its output."""
        for name in sorted(unused & set(table)):
            control = table[name]
            size_before = self.diagram.size
            try:
                arguments = _arguments_for(control, member.equipment.values(name))
                if arguments is None:
                    continue
                with np.errstate(all="raise"):
                    output = control(self.diagram, terminals, *arguments)
            except (ArithmeticError, KeyError, InputError):  # a gain of zero, an unknown code, text for a number
                self.diagram.undo(size_before)
                continue
            unused.remove(name)
            return output
        return None


def _arguments_for(control: Control, values: list[float]) -> list[float] | None:
    """Return the values of a record that a control takes, or None if there are too few, or further ones not zero."""
    kinds = [parameter.kind for parameter in inspect.signature(control).parameters.values()]
    needed = kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD) - _LEADING_PARAMETERS
    if len(values) < needed:
        return None
    if inspect.Parameter.VAR_POSITIONAL in kinds:
        return values
    if any(values[needed:]):
        return None
    return values[:needed]
