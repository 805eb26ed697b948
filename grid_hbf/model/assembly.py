"""From a grid and its machine data to its `Physics`, with a note on everything that was assumed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InputError, listing
from ..network.grid import USUAL_LOADS, Grid
from ..network.machines import Fleet, Machine
from .circuit import Circuit, CollapseError
from .physics import Physics
from .reduction import AcReduction, DcReduction
from .sensors import Sensors
from .swing import Swing
from .units import Units

LoadShares = Mapping[str, Sequence[float]]
UNSTABLE = 1e-4  # 1/s; slower growth is rounding
_MOST_STATES = 2500  # of the detailed units, whose matrices are dense


def checked_shares(shares: Sequence[float]) -> tuple[float, ...]:
    try:
        values = tuple(float(share) for share in shares)
    except (TypeError, ValueError):
        values = ()
    if len(values) != 3 or not (abs(sum(values) - 1) < 0.011 and all(-5 <= value <= 5 for value in values)):
        raise InputError("should be three shares that add up to 1: of constant impedance, current and power")
    return tuple(value / sum(values) for value in values)


def with_loads(grid: Grid, loads: LoadShares | None, has_dyr: bool) -> tuple[Grid, list[str]]:
    """The user's shares, or else the case's own, or else the usual ones."""
    if loads is not None and (not isinstance(loads, Mapping) or set(loads) - {"p", "q"}):
        raise InputError("loads takes the keys p and q, as in {'p': [0.3, 0.4, 0.3], 'q': [1, 0, 0]}.")
    notes, given = [], {key: shares for key, shares in (loads or {}).items() if shares is not None}
    if grid.demand[:2].any():
        own = "depend on their voltage as the case states"
    elif has_dyr:
        grid, own = grid.with_load_shares(**USUAL_LOADS), "are taken as constant current for P and impedance for Q"
    else:
        own = "are taken as constant power"
    if len(given) < 2:
        notes.append(f"Loads {own}{f', but for {listing(given).upper()}' * bool(given)}. Set others with loads.")
    for key, shares in given.items():
        try:
            grid = grid.with_load_shares(**{key: checked_shares(shares)})
        except InputError as error:
            raise InputError(f"loads.{key}: {error}.") from None
    return grid, notes


class Recipe(NamedTuple):
    """`agc` is generation control's time constant, and `file` the name of the machine data."""

    hz: float
    rate: float
    detailed: bool
    dc: bool
    agc: float | None
    file: str


def assemble(fleet: Fleet, sensors: Sensors, recipe: Recipe) -> tuple[Physics, list[str]]:
    hz, rate, detailed, dc, agc, file = recipe

    def again(grid: Grid, sensors: Sensors, machines: list[Machine] | None) -> Physics:
        return assemble(replace(fleet, grid=grid, machines=machines or fleet.machines), sensors, recipe)[0]

    def physics(units: Units | None) -> Physics:
        grid, nodes = fleet.grid, np.array([fleet.grid.nodes[machine.bus] for machine in fleet.machines])
        susceptance = np.array([machine.mva / machine.xd_prime for machine in fleet.machines]) / grid.base_mva
        if units:
            susceptance[units.machines] = units.susceptance
        circuit, swing = (
            Circuit.build(grid, nodes, susceptance),
            Swing.build(fleet.machines, hz, grid.voltage[nodes], units),
        )
        swing = swing.controlled(fleet.machines, hz, circuit.island[nodes], agc) if agc else swing
        try:
            reduction = (DcReduction if dc else AcReduction)(circuit, sensors, swing.sensing, circuit.emf, grid.voltage)
        except CollapseError:
            raise InputError(f"{grid.name}: with these machine reactances the grid is at voltage collapse.") from None
        return Physics(swing, reduction, hz, rate, again)

    notes, units = [], Units(fleet, hz, regulated_only=False) if detailed and fleet.members else None
    if units and units.size > _MOST_STATES:
        notes.append(f"{file} has {units.size} states, above the limit of {_MOST_STATES}; its machines are classical.")
        units = None
    built = physics(units)
    if units and units.unregulated and built.modes.real.max() > UNSTABLE:
        other = physics(simpler := Units(fleet, hz, regulated_only=True))
        if other.modes.real.max() < built.modes.real.max() / 2:
            notes.append(f"{file}: units without an exciter are classical, since a constant field voltage is unstable.")
            built, units = other, simpler
    skipped = units.skipped if units else [m for members in fleet.members.values() for u in members for m in u.skipped]
    if counts := sorted(Counter([*skipped, *fleet.skipped]).items()):
        fallback = " A unit whose exciter may be among them is classical." * bool(units and units.skipped)
        notes.insert(0, f"{file}: skipped models: {listing((f'{m} ({n})' for m, n in counts), 40)}.{fallback}")
    if units and units.strained:
        notes.append(
            f"{file}: controls start beyond a limit, which is widened, at buses {listing(sorted(units.strained))}."
        )
    return built, notes
