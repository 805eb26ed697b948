"""From bus, generator and branch tables in MATPOWER's layout to a solved `Grid`.

The tables are solved as they stand, by MATPOWER's rules (no reactive limits). Converting them to pandapower
elements first would move taps and drop generators in many published cases.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from .._errors import InputError, listing
from .._types import Array
from .grid import Grid, Unit, check_size, islands, stamp
from .newton import PowerFlow

BUS_I, BUS_TYPE, PD, QD, GS, BS, _, VM, VA, BASE_KV = range(10)
GEN_BUS, PG, QG, _, _, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, _, _, _, TAP, SHIFT, BR_STATUS = range(11)
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
_FIFTY_HZ = re.compile(
    r"pegase|\d+_?rte|polish|nordic|european|french|snem|australia|tasmania|great britain|\b50 ?hz|"
    r"case(2383|2736|2737|2746|3012|3120|3375)|case533mt",
    re.I,
)
_USED = {
    "bus": [BUS_I, BUS_TYPE, PD, QD, GS, BS, VM, VA],
    "gen": [GEN_BUS, PG, QG, VG, GEN_STATUS],
    "branch": [F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS],
}


@dataclass
class CaseTables:
    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    hz: float | None = None
    title: str = ""  # whatever the file says of itself
    unit_details: list[tuple[str, float, float]] | None = None  # PSS/E's ID, ZX and XT for each generator
    branch_shunts: Array | None = None  # (branches, 2) admittances at the two ends, per unit
    dependent_loads: Array | None = None  # (buses, 2) MVA at 1 p.u. of constant impedance and current, beside PD, QD
    hidden_mw: Array | None = None  # by bus, see `Grid`
    injections: dict[str, list[int]] = field(default_factory=dict)  # rows of `gen` without inertia, by what they are
    stores_solution: bool = False  # its voltages are meant to be those of its own power flow
    warnings: list[str] = field(default_factory=list)


def solve(case: CaseTables) -> Grid:
    _validate(case)
    live, gen_rows, branch_rows = _in_service(case)
    bus, gen, branch, size = case.bus[live], case.gen[gen_rows], case.branch[branch_rows], int(live.sum())
    index = {int(number): node for node, number in enumerate(bus[:, BUS_I])}
    at, ends = _nodes(index, gen[:, GEN_BUS]), _nodes(index, branch[:, :2])
    check_size(case.name, size, len(set(at)))

    blocks = _branch_admittance(branch)
    if case.branch_shunts is not None:
        blocks[:, [0, 1], [0, 1]] += case.branch_shunts[branch_rows]
    admittance = stamp(ends, blocks, size) + sparse.diags_array((bus[:, GS] + 1j * bus[:, BS]) / case.base_mva)
    load = (bus[:, PD] + 1j * bus[:, QD]) / case.base_mva
    dependent = np.zeros((2, size)) if case.dependent_loads is None else case.dependent_loads[live].T / case.base_mva
    kind, scheduled = _bus_kinds(case, bus, at, ends), (gen[:, PG] + 1j * gen[:, QG]) / case.base_mva
    magnitude, held = np.where(bus[:, VM] > 0, bus[:, VM], 1.0), kind[at] != PQ
    magnitude[at[held]] = gen[held, VG]
    flow = PowerFlow(admittance, np.vstack([dependent, load]), at, kind == REF, kind != PQ)
    voltage, scheduled = _voltages(case, flow, bus, gen, scheduled, magnitude)
    if voltage is None:
        raise InputError(_no_solution(case.name, bus, gen, branch))
    if case.stores_solution:
        case.warnings += _gap(bus, voltage)

    # In MATPOWER files a machine base equal to the system base, or to 100, is a placeholder.
    rated = (gen[:, MBASE] > 0) & (bool(case.unit_details) | ~np.isin(gen[:, MBASE], (case.base_mva, 100)))
    units = [
        Unit(int(node), float(mva), power, *(case.unit_details[row] if case.unit_details else ()))
        for node, row, mva, power in zip(at, gen_rows, np.where(rated, gen[:, MBASE], np.nan), scheduled, strict=True)
    ]
    demand, (hz, hz_note) = flow.demand * abs(voltage) ** [[2], [1], [0]], _frequency(case)
    grid = Grid(
        name=case.name,
        base_mva=case.base_mva,
        hz=hz,
        hz_note=hz_note,
        nodes={number: node for number, node in index.items() if number >= 0},
        admittance=sparse.csr_array(admittance),
        voltage=voltage,
        load=demand.sum(axis=0),
        demand=demand,
        base_kv=np.nan_to_num(bus[:, BASE_KV]) if bus.shape[1] > BASE_KV else np.zeros(size),
        units=units,
        branch_nodes=ends,
        branch_buses=np.maximum(branch[:, :2].astype(int), -1),
        branch_admittance=blocks,
        idle_buses=frozenset(int(number) for number in np.delete(case.gen[:, GEN_BUS], gen_rows)),
        hidden_mw=0.0 if case.hidden_mw is None else case.hidden_mw[live],
        warnings=case.warnings,
    )
    grid = _with_dispatchable_loads(grid, gen)
    for reason, rows in case.injections.items():
        chosen = {(unit.node, unit.name) for unit, row in zip(units, gen_rows, strict=True) if row in rows}
        grid = grid.with_injections([unit for unit in grid.units if (unit.node, unit.name) in chosen], reason)
    return grid


def _voltages(
    case: CaseTables, flow: PowerFlow, bus: Array, gen: Array, scheduled: Array, magnitude: Array
) -> tuple[Array | None, Array]:
    """With the dispatch that gives them: the case's own, or else a balanced one."""
    if (voltage := flow.solve(scheduled, magnitude, np.radians(bus[:, VA]))) is not None:
        return voltage, scheduled
    case.warnings.append(
        f"Its dispatch of {gen[:, PG].sum():.6g} MW for {case.base_mva * flow.demand.real.sum():.6g} MW of load has no "
        "power flow, so the generators are redispatched in proportion."
    )
    limits = gen[:, PMAX] / case.base_mva if gen.shape[1] > PMAX else scheduled.real
    return flow.redispatched(scheduled, np.nan_to_num(limits, posinf=0), magnitude)


def _frequency(case: CaseTables) -> tuple[float, str]:
    """With a note, if it is assumed."""
    if case.hz:
        return case.hz, ""
    fifty = _FIFTY_HZ.search(case.name + case.title)
    hz, reason = (50.0, f" (it mentions '{fifty[0]}')") if fifty else (60.0, "")
    return hz, f"The case states no frequency, so {hz:g} Hz is assumed{reason}. Set another with hz."


def _gap(bus: Array, voltage: Array) -> list[str]:
    """A warning if the solution is not the stored one. A file whose angles are all the same stores none."""
    turns, volts = voltage * np.exp(-1j * np.radians(bus[:, VA])), abs(abs(voltage) - bus[:, VM]) * (bus[:, BUS_I] >= 0)
    degrees = abs(np.angle(turns, deg=True)) * (bus[:, BUS_I] >= 0)
    if not np.ptp(bus[:, VA]) or (volts.max() < 0.002 and degrees.max() < 0.2):
        return []
    return [
        f"The power flow differs from the voltages stored in the file, by up to {volts.max():.3f} p.u. (bus "
        f"{bus[volts.argmax(), BUS_I]:.0f}) and {degrees.max():.2f}° (bus {bus[degrees.argmax(), BUS_I]:.0f})."
    ]


def _with_dispatchable_loads(grid: Grid, gen: Array) -> Grid:
    """MATPOWER writes such a load as a generator with PMIN < PMAX = 0."""
    if gen.shape[1] <= PMIN:
        return grid
    loads = [unit for unit, row in zip(grid.units, gen, strict=True) if row[PMIN] < row[PMAX] == 0]
    changed = grid.with_injections(loads, "Dispatchable loads")
    demand = np.vstack([grid.demand[:2], grid.demand[2] + changed.load - grid.load])
    return replace(changed, demand=demand, injections=[])


def _no_solution(name: str, bus: Array, gen: Array, branch: Array) -> str:
    message = (
        f"{name}: the power flow does not converge, even with a balanced dispatch, so there is no operating point. "
    )
    if idle := sorted(set(bus[bus[:, BUS_TYPE] == REF, BUS_I].astype(int)) - set(gen[:, GEN_BUS].astype(int))):
        message += f"Slack bus {listing(idle)} has no generator in service. "
    if (impedance := np.hypot(branch[:, BR_R], branch[:, BR_X]).min(initial=1)) < 1e-8:
        message += f"An impedance of {impedance:.1g} p.u. is too small to solve for. "
    totals = f"{bus[:, PD].sum():.6g} MW of load and {gen[:, PG].sum():.6g} MW of scheduled generation"
    return (
        message
        + f"The case has {totals}; check these, the impedances and their units, or solve its optimal power flow first."
    )


def _nodes(index: dict[int, int], numbers: Array) -> Array:
    return np.array([index[int(number)] for number in numbers.ravel()], int).reshape(numbers.shape)


def _validate(case: CaseTables) -> None:
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"{case.name}: the MVA base must be a positive number, not {case.base_mva}.")
    for name, used in _USED.items():
        table = getattr(case, name)
        if table.ndim != 2 or not len(table):
            raise InputError(f"{case.name}: the {name} table is empty.")
        if table.shape[1] <= used[-1]:
            raise InputError(f"{case.name}: the {name} table has {table.shape[1]} columns; it needs {used[-1] + 1}.")
        for row, column in np.argwhere(~(np.abs(table[:, used]) < 1e15))[:1]:
            raise InputError(f"{case.name}: {name} row {row + 1}, column {used[column] + 1} is not a finite number.")
    check_size(case.name, len(case.bus))
    numbers, counts = np.unique(case.bus[:, BUS_I], return_counts=True)
    for number in numbers[(counts > 1) | (numbers != np.round(numbers))][:1]:
        raise InputError(f"{case.name}: bus number {number:g} must be a whole number that occurs once.")
    for row in np.flatnonzero(~np.isin(case.bus[:, BUS_TYPE], (PQ, PV, REF, ISOLATED)))[:1]:
        raise InputError(f"{case.name}: bus row {row + 1} has type {case.bus[row, BUS_TYPE]:g}; it must be 1 to 4.")
    for name, references in (("gen", case.gen[:, :1]), ("branch", case.branch[:, :2])):
        for row, column in np.argwhere(~np.isin(references, numbers))[:1]:
            raise InputError(
                f"{case.name}: {name} row {row + 1} names bus {references[row, column]:g}, which the bus table lacks."
            )
    shorted = (np.abs(case.branch[:, [BR_R, BR_X]]).max(axis=1) < 1e-12) & (case.branch[:, BR_STATUS] > 0)
    for row in np.flatnonzero(shorted)[:1]:
        raise InputError(f"{case.name}: branch row {row + 1} has no impedance. Give it a small reactance.")


def _in_service(case: CaseTables) -> tuple[Array, Array, Array]:
    """Which buses are energised, and the rows of the generators and branches on them."""
    index = {int(number): row for row, number in enumerate(case.bus[:, BUS_I])}
    at, ends = _nodes(index, case.gen[:, GEN_BUS]), _nodes(index, case.branch[:, :2])
    connected = case.bus[:, BUS_TYPE] != ISOLATED
    running = (case.gen[:, GEN_STATUS] > 0) & connected[at]
    closed = (case.branch[:, BR_STATUS] > 0) & connected[ends].all(axis=1)
    if not running.any():
        raise InputError(f"{case.name}: no generator is in service.")
    island = islands(ends[closed], len(case.bus))
    live = np.isin(island, island[at[running]])
    if dead := [int(number) for number in case.bus[~live, BUS_I] if number >= 0]:
        case.warnings.append(f"Buses with no path to a generator are left out: {listing(dead)}.")
    return live, np.flatnonzero(running), np.flatnonzero(closed & live[ends[:, 0]])


def _bus_kinds(case: CaseTables, bus: Array, at: Array, ends: Array) -> Array:
    kind = np.full(len(bus), PQ)
    kind[at] = bus[at, BUS_TYPE]
    island = islands(ends, len(bus))
    for label in set(island) - set(island[kind == REF]):
        slack = min(at[island[at] == label], key=lambda node: (kind[node] != PV, node))
        kind[slack] = REF
        case.warnings.append(f"Bus {bus[slack, BUS_I]:.0f} is taken as the slack: its island has none in service.")
    return kind


def _branch_admittance(branch: Array) -> Array:
    """The π model, behind an ideal transformer on the from side."""
    series = 1 / (branch[:, BR_R] + 1j * branch[:, BR_X])
    tap = np.where(branch[:, TAP] == 0, 1, branch[:, TAP]) * np.exp(1j * np.radians(branch[:, SHIFT]))
    own = series + 0.5j * branch[:, BR_B]
    return np.stack([own / abs(tap) ** 2, -series / tap.conj(), -series / tap, own], axis=1).reshape(-1, 2, 2)
