"""Things that happen to a grid without an attacker."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from .._errors import InputError, listing
from ..model import Model, physics_of
from ..model.circuit import Circuit
from ..network.grid import NO_BUS
from .base import Action, Number, Problem, Seconds, Whole, failure

_MIN_FAULT_REACTANCE = 1e-6  # p.u.; keeps the admittance of a bolted fault finite


class Disturbance(Action):
    """A disturbance is a change to the grid that no attacker causes."""

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        """Return the circuit while the disturbance is in force."""
        return circuit


class BranchDisturbance(Disturbance):
    """A disturbance of the `branch` between two buses. `circuit` picks among parallel ones, counting from 1."""

    branch: tuple[Whole, Whole]
    circuit: Annotated[Whole, Field(ge=1)] = 1

    def _problems(self, model: Model) -> Iterator[Problem]:
        try:
            count = len(self._parallel_branches(model))
        except InputError as error:
            yield "branch", str(error)
            return
        if self.circuit > count:
            yield "circuit", f"these buses are joined by {count} circuit(s), not {self.circuit}."

    def _position(self, model: Model) -> int:
        """Return the branch's position among the grid's."""
        return self._parallel_branches(model)[self.circuit - 1]

    def _parallel_branches(self, model: Model) -> list[int]:
        return physics_of(model).grid.branches(*self.branch)


class LineTrip(BranchDisturbance):
    """Opens a branch, and closes it again at `stop`. `circuit` picks among parallel ones, counting from 1."""

    kind = "line-trip"

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        return replace(circuit, open_branches=circuit.open_branches | {self._position(model)})


class Tap(BranchDisturbance):
    """Moves a transformer's ratio `by` this share, and back at `stop`.

    A higher ratio lowers the voltage at the bus that the case lists second, whatever the order in `branch`.
    """

    kind = "tap"
    by: Annotated[Number, Field(ge=-0.5, le=0.5)]

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        return replace(circuit, grid=circuit.grid.with_tap(self._position(model), self.by))

    def _parallel_branches(self, model: Model) -> list[int]:
        grid = physics_of(model).grid
        transformers = [branch for branch in super()._parallel_branches(model) if branch in grid.transformers]
        if transformers:
            return transformers
        ends = grid.branch_buses[grid.transformers].tolist()
        others = [f"{first}-{second}" for first, second in ends if NO_BUS not in (first, second)]
        remedy = f"Its transformers are {listing(others)}." if others else "It has none."
        raise InputError(f"branch {self.branch[0]}-{self.branch[1]} of {grid.name} is no transformer. {remedy}")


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
    """A three-phase short circuit to ground that is cleared at `stop`.

    Its `resistance` and `reactance` are in series, in p.u. on the system base.
    """

    kind = "fault"
    stop: Seconds
    reactance: Annotated[Number, Field(ge=0, le=1e4)] = 1e-4
    resistance: Annotated[Number, Field(ge=0, le=1e4)] = 0.0

    def _applied(self, circuit: Circuit, model: Model) -> Circuit:
        impedance = complex(self.resistance, max(self.reactance, _MIN_FAULT_REACTANCE))
        return circuit.with_shunt(circuit.grid.node(self.bus), 1 / impedance)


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
