"""From bus, generator and branch tables in MATPOWER's layout to a solved `Grid`.

The tables are solved as they stand, by MATPOWER's rules (no reactive limits). Converting them to pandapower
elements first would move taps and drop generators in many published cases.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._errors import InputError, listing
from .._types import Array
from .grid import Grid, Unit, check_size, islands, stamp

BUS_I, BUS_TYPE, PD, QD, GS, BS, _, VM, VA, BASE_KV = range(10)
GEN_BUS, PG, QG, _, _, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
F_BUS, T_BUS, BR_R, BR_X, BR_B, _, _, _, TAP, SHIFT, BR_STATUS = range(11)
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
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
    hz: float = 60.0
    unit_details: list[tuple[str, float, float]] | None = None  # PSS/E's ID, ZX and XT for each generator
    branch_shunts: Array | None = None  # (branches, 2) admittances at the two ends, per unit
    dependent_loads: Array | None = None  # (buses, 2) MVA at 1 p.u. of constant impedance and current, beside PD, QD
    hidden_mw: Array | None = None  # by bus, see `Grid`
    inverters: list[int] = field(default_factory=list)  # rows of `gen` that are no rotating machines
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
    injection, scheduled = np.zeros((3, size), complex), (gen[:, PG] + 1j * gen[:, QG]) / case.base_mva
    if case.dependent_loads is not None:
        injection[:2] = -case.dependent_loads[live].T / case.base_mva
    injection[2] = -load
    np.add.at(injection[2], at, scheduled)

    kind = _bus_kinds(case, bus, at, ends)
    magnitude, angle = np.where(bus[:, VM] > 0, bus[:, VM], 1.0), np.radians(bus[:, VA])
    held = kind[at] != PQ
    magnitude[at[held]] = gen[held, VG]
    voltage = _newton(admittance, injection, kind, magnitude, angle)
    if voltage is None:  # the file's own voltages may be a poor start
        voltage = _newton(admittance, injection, kind, np.where(kind == PQ, 1.0, magnitude), angle * (kind == REF))
    if voltage is None:
        raise InputError(_no_solution(case.name, bus, gen, branch))

    # In MATPOWER files a machine base equal to the system base, or to 100, is a placeholder.
    rated = (gen[:, MBASE] > 0) & (bool(case.unit_details) | ~np.isin(gen[:, MBASE], (case.base_mva, 100)))
    units = [
        Unit(int(node), float(mva), power, *(case.unit_details[row] if case.unit_details else ()))
        for node, row, mva, power in zip(at, gen_rows, np.where(rated, gen[:, MBASE], np.nan), scheduled, strict=True)
    ]
    demand = np.vstack([-injection[:2] * abs(voltage) ** [[2], [1]], load])
    grid = Grid(
        name=case.name,
        base_mva=case.base_mva,
        hz=case.hz,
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
    inverters = [unit for unit, row in zip(units, gen_rows, strict=True) if row in case.inverters]
    return _with_dispatchable_loads(grid, gen).with_injections(inverters, "Wind and solar plants")


def _with_dispatchable_loads(grid: Grid, gen: Array) -> Grid:
    """MATPOWER writes such a load as a generator with PMIN < PMAX = 0."""
    if gen.shape[1] <= PMIN:
        return grid
    loads = [unit for unit, row in zip(grid.units, gen, strict=True) if row[PMIN] < row[PMAX] == 0]
    changed = grid.with_injections(loads, "Dispatchable loads")
    demand = np.vstack([grid.demand[:2], grid.demand[2] + changed.load - grid.load])
    return replace(changed, demand=demand, injections=[])


def _no_solution(name: str, bus: Array, gen: Array, branch: Array) -> str:
    message = f"{name}: the power flow does not converge, so there is no operating point to model. "
    if idle := sorted(set(bus[bus[:, BUS_TYPE] == REF, BUS_I].astype(int)) - set(gen[:, GEN_BUS].astype(int))):
        message += f"Slack bus {listing(idle)} has no generator in service. "
    if (impedance := np.hypot(branch[:, BR_R], branch[:, BR_X]).min(initial=1)) < 1e-8:
        message += f"An impedance of {impedance:.1g} p.u. is too small to solve for. "
    totals = f"{bus[:, PD].sum():.6g} MW of load and {gen[:, PG].sum():.6g} MW of scheduled generation"
    return message + f"The case has {totals}; check these, the impedances and their units."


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


@np.errstate(all="ignore")
def _newton(
    admittance: sparse.csr_array, injection: Array, kind: Array, magnitude: Array, angle: Array
) -> Array | None:
    """`injection` is (3, nodes): the power at 1 p.u. that goes with the voltage's square, with it, and not at all."""
    size, diagonal = len(kind), sparse.diags_array
    free = np.flatnonzero(np.r_[kind != REF, kind == PQ])
    polar = np.r_[angle, magnitude]
    tolerance = np.clip(1e-14 * abs(admittance).max(), 1e-10, 1e-8)  # above rounding error, within MATPOWER's
    for _ in range(30):
        turn = np.exp(1j * polar[:size])
        voltage = polar[size:] * turn
        current = admittance @ voltage
        mismatch = voltage * current.conj() - np.polyval(injection, polar[size:])
        residual = np.r_[mismatch.real, mismatch.imag][free]
        if not np.isfinite(residual).all():
            break
        if np.abs(residual).max(initial=0) < tolerance:
            return voltage if abs(voltage).min() > 0.2 else None
        slopes = sparse.hstack(
            [
                diagonal(current.conj() * change - own) + diagonal(voltage) @ (admittance @ diagonal(change)).conj()
                for change, own in ((1j * voltage, 0), (turn, 2 * injection[0] * polar[size:] + injection[1]))
            ]
        )
        jacobian = sparse.vstack([slopes.real, slopes.imag], format="csr")[free][:, free]
        try:
            polar[free] -= splu(jacobian.tocsc()).solve(residual)
        except RuntimeError:
            break
    return None
