"""Things that happen to a grid without an attacker."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from .._errors import InputError
from ..model import Model, physics_of
from ..model.circuit import Circuit
from .base import Action, Number, Problem, Seconds, Whole, failure

_MIN_FAULT_REACTANCE = 1e-6  # p.u.; keeps the admittance of a bolted fault finite


class Disturbance(Action):
    """A disturbance is a change to the grid that no attacker causes."""

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        """Return the circuit while the disturbance is in force."""
        return circuit


class LineTrip(Disturbance):
    """Opens a branch, and closes it again at `stop`. `circuit` picks among parallel ones, counting from 1."""

    kind = "line-trip"
    branch: tuple[Whole, Whole]
    circuit: Annotated[Whole, Field(ge=1)] = 1

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        branch = self._parallel_branches(model)[self.circuit - 1]
        return replace(circuit, open_branches=circuit.open_branches | {branch})

    def _problems(self, model: Model) -> Iterator[Problem]:
        try:
            count = len(self._parallel_branches(model))
        except InputError as error:
            yield "branch", str(error)
            return
        if self.circuit > count:
            yield "circuit", f"these buses are joined by {count} circuit(s), not {self.circuit}."

    def _parallel_branches(self, model: Model) -> list[int]:
        return physics_of(model).grid.branches(*self.branch)


class GeneratorTrip(Disturbance):
    """Disconnects the machine at `bus` for good, and stops its turbine."""

    kind = "generator-trip"
    bus: Whole

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        return circuit.without_machine(physics_of(model).machine_at(self.bus))

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from failure("bus", lambda: physics_of(model).machine_at(self.bus))
        if self.stop is not None:
            yield "stop", "a tripped generator cannot be connected again."


class BusDisturbance(Disturbance):
    """A disturbance at one `bus`, which must be in the grid."""

    bus: Whole

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from failure("bus", lambda: physics_of(model).grid.node(self.bus))


class Fault(BusDisturbance):
    """A three-phase short circuit to ground through `reactance` (p.u. on the system base), cleared at `stop`."""

    kind = "fault"
    stop: Seconds
    reactance: Annotated[Number, Field(ge=0, le=1e4)] = 1e-4

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        admittance = -1j / max(self.reactance, _MIN_FAULT_REACTANCE)
        return circuit.with_shunt(circuit.grid.node(self.bus), admittance)


class Shunt(BusDisturbance):
    """Switches in a capacitor that gives `mvar` at 1 p.u. A negative one is a reactor."""

    kind = "shunt"
    mvar: Number

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        admittance = 1j * self.mvar / circuit.grid.base_mva
        return circuit.with_shunt(circuit.grid.node(self.bus), admittance)


class LoadChange(BusDisturbance):
    """A benign step of `mw` in demand, which the monitor is told of."""

    kind = "load-change"
    mw: Number


class ForcedOscillation(Disturbance):
    """The turbine of the machine at `bus` gives mw · sin(2π hz t) more."""

    kind = "forced-oscillation"
    bus: Whole
    mw: Number
    hz: Annotated[Number, Field(gt=0, le=15)]

    def _turbine_mw(self, time: float) -> float:
        return self.mw * math.sin(2 * math.pi * self.hz * (time - self.start))

    def _problems(self, model: Model) -> Iterator[Problem]:
        yield from failure("bus", lambda: physics_of(model).machine_at(self.bus))
