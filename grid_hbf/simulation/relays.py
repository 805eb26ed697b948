"""The relays, which shed load, trip machines and open overloaded branches."""

from collections.abc import Iterator
from functools import cached_property
from itertools import zip_longest

import numpy as np

from .._errors import listing
from .._notes import Caution
from .._types import Array
from ..attacks import Disturbance, GeneratorTrip, LineTrip
from ..attacks.base import TICK, Problem
from ..attacks.playback import ActiveDisturbances
from ..model import Model, physics_of
from ..network.grid import NO_BUS, Grid
from .plant import Plant
from .settings import Protection

_LOWEST_SHEDDING = 0.85  # of the nominal frequency; the plant ends a run before it falls any lower
_AT_ONCE = 0.5  # s; the monitor needs about this long to confirm one trip


class _Timers:
    """A row of relays. Each trips once, when its limit has been passed for the delay without a break."""

    def __init__(self, count: int) -> None:
        self._passed_since = np.full(count, np.nan)  # NaN while a relay is within its limit
        self._is_spent = np.zeros(count, bool)

    def tripped(self, is_beyond_limit: Array, time: float, delay: float) -> Array:
        """Take in which relays are beyond their limit at this time, and return whether each trips now."""
        self._passed_since = np.where(is_beyond_limit, np.fmin(self._passed_since, time), np.nan)
        trips = (time - self._passed_since > delay - TICK) & ~self._is_spent
        self._is_spent |= trips
        return trips


class _RatedBranches:
    """The branches that can be overloaded: those that have a rating, and a numbered bus at each end."""

    def __init__(self, grid: Grid) -> None:
        rated = [branch for branch in grid.branch_mva if NO_BUS not in grid.branch_buses[branch]]
        self.positions = np.array(rated, int)
        self._mva = np.array([grid.branch_mva[branch] for branch in rated])

    def loading(self, grid: Grid, voltage: Array) -> Array:
        """Return the share of its rating that each would carry at these voltages."""
        return grid.flows_mva(self.positions, voltage) / self._mva


class Relays:
    """The relays of a plant. They look at each of its frames, and act at once."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._machine_timers = _Timers(plant.physics.machines)
        self._stage_timers: dict[int, _Timers] = {}  # every load has a relay for each stage of shedding

    @cached_property
    def _branches(self) -> _RatedBranches:
        return _RatedBranches(self._plant.physics.grid)

    @cached_property
    def _branch_timers(self) -> _Timers:
        return _Timers(len(self._branches.positions))

    def shares_to_shed(self, protection: Protection, time: float) -> Array:
        """Return the share of each node's load that is shed now, because its island's frequency has stayed low."""
        plant = self._plant
        hz = plant.physics.hz + plant.frequencies
        has_load = plant.physics.grid.demand_mw > 0
        shares = np.zeros(len(hz))
        for stage, (threshold_hz, share, *optional) in enumerate(protection.shedding):
            armed_at = optional[0] if optional else 0.0
            if stage not in self._stage_timers:
                self._stage_timers[stage] = _Timers(len(hz))
            is_low = has_load & (hz < threshold_hz) & (time > armed_at + TICK)
            shares += share * self._stage_timers[stage].tripped(is_low, time, protection.delay)
        return shares

    def trips(self, protection: Protection, time: float) -> list[Disturbance]:
        """Return the branches and the machines that trip now."""
        trips: list[Disturbance] = []
        if protection.overload:
            trips += self._line_trips(protection.overload, protection.overload_delay, time)
        if protection.generators:
            trips += self._generator_trips(protection.generators, protection.delay, time)
        return trips

    def _line_trips(self, overload: float, delay: float, time: float) -> list[LineTrip]:
        circuit = self._plant.circuit
        grid = circuit.grid
        positions = self._branches.positions
        is_closed = ~np.isin(positions, list(circuit.open_branches))
        is_live = circuit.live[grid.branch_nodes[positions, 0]]
        is_overloaded = is_closed & is_live & (self._branches.loading(grid, self._plant.voltages) > overload)

        trips = []
        for branch in positions[self._branch_timers.tripped(is_overloaded, time, delay)]:
            ends = grid.branch_buses[branch].tolist()
            number_among_parallel = grid.branches(*ends).index(branch) + 1
            trips.append(LineTrip(branch=ends, circuit=number_among_parallel, start=time))
        return trips

    def _generator_trips(self, band: tuple[float, ...], delay: float, time: float) -> list[GeneratorTrip]:
        physics = self._plant.physics
        lowest_hz, highest_hz = band
        hz = physics.hz + self._plant.rotor_frequencies
        is_outside = self._plant.circuit.running & ((hz < lowest_hz) | (hz > highest_hz))
        machines = np.flatnonzero(self._machine_timers.tripped(is_outside, time, delay))
        return [GeneratorTrip(bus=physics.bus_of_machine(machine), start=time) for machine in machines.tolist()]


def cascade_warnings(trips: list[Disturbance], model: Model) -> list[str]:
    """Return a warning if trips came at once or split the grid, which is more than the monitor can follow."""
    circuit = physics_of(model).circuit
    islands = circuit.island.max()
    for trip, following in zip_longest(trips, trips[1:]):
        circuit = ActiveDisturbances([trip], model).applied(circuit)
        if following and following.start < trip.start + _AT_ONCE:
            cause = "opened several breakers at once"
        elif circuit.island.max() > islands:
            cause = "split the grid"
        else:
            continue
        consequence = "The monitor follows one trip at a time on a whole grid, so its later events may be wrong."
        return [Caution(f"At {trip.start:.2f} s, relays {cause}. {consequence}")]
    return []


def protection_problems(protection: Protection, model: Model) -> Iterator[Problem]:
    """Yield the settings that do not fit the grid's nominal frequency, and why."""
    for hz, *_ in protection.shedding:
        if not _LOWEST_SHEDDING * model.hz < hz < model.hz:
            yield "protection.shedding", f"a stage's frequency must be a little under {model.hz:g} Hz, not {hz:g}."
    if protection.generators:
        lowest_hz, highest_hz = protection.generators
        if not lowest_hz < model.hz < highest_hz:
            problem = f"{model.hz:g} Hz must lie between these frequencies, which are {lowest_hz:g} and {highest_hz:g}."
            yield "protection.generators", problem


def protection_warnings(protection: Protection, model: Model) -> Iterator[str]:
    """Yield a warning if no branch can be overloaded, or if some are before anything has happened."""
    if not protection.overload:
        return
    grid = physics_of(model).grid
    branches = _RatedBranches(grid)
    if not len(branches.positions):
        yield f"protection.overload: {grid.name} gives no branch a rating, so none can open on overload."
        return
    loading = branches.loading(grid, grid.voltage)
    is_overloaded = loading > protection.overload
    ends = grid.branch_buses[branches.positions[is_overloaded]]
    shares = loading[is_overloaded]
    names = [f"{first}-{second} ({share:.0%})" for (first, second), share in zip(ends, shares, strict=True)]
    if names:
        yield f"protection.overload: these branches are beyond it at rest, and will open: {listing(names)}."
