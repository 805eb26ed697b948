"""From bus, generator and branch tables in MATPOWER's layout to a solved `Grid`.

The tables are solved as they stand, by MATPOWER's rules (no reactive limits). Converting them to pandapower
elements first would move taps and drop generators in many published cases.
"""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._errors import InputError, listing
from .._notes import Caution
from .._types import Array
from .case_tables import (
    BASE_KV,
    BR_B,
    BR_R,
    BR_STATUS,
    BR_X,
    BS,
    BUS_I,
    BUS_TYPE,
    F_BUS,
    GEN_BUS,
    GEN_STATUS,
    GS,
    ISOLATED,
    MBASE,
    PD,
    PG,
    PMAX,
    PMIN,
    PQ,
    PV,
    QD,
    QG,
    RATE_A,
    REF,
    SHIFT,
    T_BUS,
    TAP,
    VA,
    VG,
    VM,
    CaseTables,
    validate,
)
from .grid import NO_BUS, Grid, IdleBranch, Unit, check_size, islands, stamp, stated_ratings
from .newton import PowerFlow, Solution
from .solved_case import SolvedCase

# What the name or the title of a case from a 50 Hz system may contain.
_FIFTY_HZ = re.compile(
    r"pegase|\d+_?rte|polish|nordic|european|french|snem|australia|tasmania|great britain|\b50 ?hz|"
    r"case(2383|2736|2737|2746|3012|3120|3375)|case533mt",
    re.I,
)
_PLACEHOLDER_MVA = 100  # the rating that MATPOWER files give a generator whose own is unknown
_LEAST_SOLVABLE_IMPEDANCE = 1e-8  # p.u.; a smaller one is named as a likely cause when there is no solution


@dataclass(frozen=True)
class _Energised:
    """The part of a case that is in service and has a path to a generator. Row i of `bus` is node i."""

    bus: Array
    gen: Array
    branch: Array
    # Where those rows are in the case's own tables.
    bus_rows: Array
    gen_rows: Array
    branch_rows: Array
    gen_nodes: Array
    branch_nodes: Array  # (branches, 2)

    @property
    def size(self) -> int:
        return len(self.bus)


def solve(case: CaseTables) -> Grid:
    """Solve the power flow of a case. What had to be assumed or left out is added to its warnings."""
    validate(case)
    live = _energised_part(case)
    check_size(case.name, live.size, len(set(live.gen_nodes)))

    branch_admittance = _branch_admittance(case, live.branch_rows)
    flow = _power_flow(case, live, branch_admittance)
    voltage, dispatch = _operating_point(case, live, flow)
    solved = SolvedCase(flow, live.bus, live.gen, case.base_mva, voltage)
    if case.stores_solution:
        case.warnings += solved.gap_to_stored_solution()
    if case.unit_details:  # PSS/E would enforce them, and MATPOWER would not
        case.warnings += solved.exceeded_reactive_limits()

    units = _units(case, live, dispatch)
    demand = flow.demand * abs(voltage) ** [[2], [1], [0]]  # at the solved voltage, instead of at 1 p.u.
    hz, hz_note = _frequency(case)
    has_base_kv = live.bus.shape[1] > BASE_KV
    grid = Grid(
        name=case.name,
        base_mva=case.base_mva,
        hz=hz,
        hz_note=hz_note,
        nodes={number: node for number, node in _row_by_number(live.bus).items() if number >= 0},
        admittance=sparse.csr_array(flow.admittance),
        voltage=voltage,
        load=demand.sum(axis=0),
        demand=demand,
        base_kv=np.nan_to_num(live.bus[:, BASE_KV]) if has_base_kv else np.zeros(live.size),
        units=units,
        branch_nodes=live.branch_nodes,
        branch_buses=np.maximum(_end_buses(live.branch).astype(int), NO_BUS),
        branch_admittance=branch_admittance,
        branch_mva=stated_ratings(live.branch[:, RATE_A]),
        idle_buses=frozenset(int(number) for number in np.delete(case.gen[:, GEN_BUS], live.gen_rows)),
        hidden_mw=0.0 if case.hidden_mw is None else case.hidden_mw[live.bus_rows],
        warnings=case.warnings,
        idle_branches=_idle_branches(case, live),
    )
    grid = _with_dispatchable_loads(grid, live.gen)
    for reason, rows in case.injections.items():
        # Each step copies the units, so a unit is known by its node and its name.
        chosen = {(unit.node, unit.name) for unit, row in zip(units, live.gen_rows, strict=True) if row in rows}
        grid = grid.with_injections([unit for unit in grid.units if (unit.node, unit.name) in chosen], reason)
    return grid


def _energised_part(case: CaseTables) -> _Energised:
    """Keep the buses that have a path to a running generator, and the generators and branches in service on them."""
    gen_buses = _bus_rows(case.bus, case.gen[:, GEN_BUS])
    branch_buses = _bus_rows(case.bus, _end_buses(case.branch))
    is_connected = case.bus[:, BUS_TYPE] != ISOLATED
    is_running = (case.gen[:, GEN_STATUS] > 0) & is_connected[gen_buses]
    is_closed = (case.branch[:, BR_STATUS] > 0) & is_connected[branch_buses].all(axis=1)
    if not is_running.any():
        raise InputError(f"{case.name}: no generator is in service.")

    island = islands(branch_buses[is_closed], len(case.bus))
    is_energised = np.isin(island, island[gen_buses[is_running]])
    dead = [int(number) for number in case.bus[~is_energised, BUS_I] if number >= 0]
    if dead:
        case.warnings.append(f"Buses with no path to a generator are left out: {listing(dead)}.")

    bus_rows = np.flatnonzero(is_energised)
    gen_rows = np.flatnonzero(is_running)
    branch_rows = np.flatnonzero(is_closed & is_energised[branch_buses[:, 0]])
    bus = case.bus[bus_rows]
    gen = case.gen[gen_rows]
    branch = case.branch[branch_rows]
    gen_nodes = _bus_rows(bus, gen[:, GEN_BUS])
    branch_nodes = _bus_rows(bus, _end_buses(branch))
    return _Energised(bus, gen, branch, bus_rows, gen_rows, branch_rows, gen_nodes, branch_nodes)


def _end_buses(branch: Array) -> Array:
    """Return the numbers of each branch's from bus and to bus."""
    return branch[:, F_BUS : T_BUS + 1]


def _row_by_number(bus: Array) -> dict[int, int]:
    return {int(number): row for row, number in enumerate(bus[:, BUS_I])}


def _bus_rows(bus: Array, numbers: Array) -> Array:
    """Replace each bus number in an array of any shape by its row in the table `bus`."""
    row_by_number = _row_by_number(bus)
    rows = [row_by_number[int(number)] for number in numbers.ravel()]
    return np.array(rows, int).reshape(numbers.shape)


def _idle_branches(case: CaseTables, live: _Energised) -> tuple[IdleBranch, ...]:
    """Return the branches that are out of service, and could be closed as they are."""
    branch = case.branch
    joins_live_buses = np.isin(_end_buses(branch), live.bus[:, BUS_I]).all(axis=1)
    has_impedance = np.hypot(branch[:, BR_R], branch[:, BR_X]) > 0
    rows = np.flatnonzero((branch[:, BR_STATUS] <= 0) & joins_live_buses & has_impedance)
    ends = _bus_rows(live.bus, _end_buses(branch[rows])).tolist()
    blocks = _branch_admittance(case, rows)
    return tuple(IdleBranch((one, other), block) for (one, other), block in zip(ends, blocks, strict=True))


def _branch_admittance(case: CaseTables, rows: Array) -> Array:
    """Return these branches' 2×2 admittances: the π model, behind an ideal transformer on the from side."""
    branch = case.branch[rows]
    series = 1 / (branch[:, BR_R] + 1j * branch[:, BR_X])
    ratio = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    tap = ratio * np.exp(1j * np.radians(branch[:, SHIFT]))
    to_to = series + 0.5j * branch[:, BR_B]
    from_from = to_to / abs(tap) ** 2
    from_to = -series / tap.conj()
    to_from = -series / tap
    blocks = np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)
    if case.branch_shunts is not None:
        blocks[:, [0, 1], [0, 1]] += case.branch_shunts[rows]  # on the diagonal
    return blocks


def _power_flow(case: CaseTables, live: _Energised, branch_admittance: Array) -> PowerFlow:
    """Set up the power-flow equations, in per unit."""
    shunts = (live.bus[:, GS] + 1j * live.bus[:, BS]) / case.base_mva
    admittance = stamp(live.branch_nodes, branch_admittance, live.size) + sparse.diags_array(shunts)
    constant_power = (live.bus[:, PD] + 1j * live.bus[:, QD]) / case.base_mva
    if case.dependent_loads is None:
        voltage_dependent = np.zeros((2, live.size))
    else:
        voltage_dependent = case.dependent_loads[live.bus_rows].T / case.base_mva
    demand = np.vstack([voltage_dependent, constant_power])
    bus_type = _bus_types(case, live)
    return PowerFlow(admittance, demand, at=live.gen_nodes, slack=bus_type == REF, held=bus_type != PQ)


def _bus_types(case: CaseTables, live: _Energised) -> Array:
    """Return each node's type as it is solved: PQ unless a generator runs there, and with a slack in every island."""
    gen_nodes = live.gen_nodes
    bus_type = np.full(live.size, PQ)
    bus_type[gen_nodes] = live.bus[gen_nodes, BUS_TYPE]
    island = islands(live.branch_nodes, live.size)
    without_slack = set(island) - set(island[bus_type == REF])
    for label in without_slack:
        candidates = gen_nodes[island[gen_nodes] == label]
        holding_voltage = candidates[bus_type[candidates] == PV]
        slack = holding_voltage.min() if len(holding_voltage) else candidates.min()
        bus_type[slack] = REF
        case.warnings.append(f"Bus {live.bus[slack, BUS_I]:.0f} is taken as the slack: its island has none in service.")
    return bus_type


def _operating_point(case: CaseTables, live: _Energised, flow: PowerFlow) -> Solution:
    """Find the voltages, with the dispatch that gives them: the case's own, or else a balanced one."""
    gen = live.gen
    scheduled = (gen[:, PG] + 1j * gen[:, QG]) / case.base_mva
    magnitude = _starting_magnitudes(live, flow)
    voltage = flow.solve(scheduled, magnitude, np.radians(live.bus[:, VA]))
    if voltage is not None:
        return Solution(voltage, scheduled)

    load_mw = case.base_mva * flow.demand.real.sum()
    case.warnings.append(
        Caution(
            f"Its dispatch of {gen[:, PG].sum():.6g} MW for {load_mw:.6g} MW of load has no "
            "power flow, so the generators are redispatched in proportion."
        )
    )
    has_limits = gen.shape[1] > PMAX
    limits = gen[:, PMAX] / case.base_mva if has_limits else scheduled.real
    solution = flow.redispatched(scheduled, np.nan_to_num(limits, posinf=0), magnitude)
    if solution is None:
        raise InputError(_no_solution_message(case.name, live))
    return solution


def _starting_magnitudes(live: _Energised, flow: PowerFlow) -> Array:
    """Return the setpoint where a generator holds the voltage, and elsewhere the stored voltage or 1 p.u."""
    magnitude = np.where(live.bus[:, VM] > 0, live.bus[:, VM], 1.0)
    holds_voltage = flow.held[live.gen_nodes]
    magnitude[live.gen_nodes[holds_voltage]] = live.gen[holds_voltage, VG]
    return magnitude


def _no_solution_message(name: str, live: _Energised) -> str:
    """Say that the power flow has no solution, with the likely causes."""
    message = (
        f"{name}: the power flow does not converge, even with a balanced dispatch, so there is no operating point. "
    )
    slack_buses = live.bus[live.bus[:, BUS_TYPE] == REF, BUS_I].astype(int)
    idle_slacks = sorted(set(slack_buses) - set(live.gen[:, GEN_BUS].astype(int)))
    if idle_slacks:
        message += f"Slack bus {listing(idle_slacks)} has no generator in service. "
    least_impedance = np.hypot(live.branch[:, BR_R], live.branch[:, BR_X]).min(initial=1)
    if least_impedance < _LEAST_SOLVABLE_IMPEDANCE:
        message += f"An impedance of {least_impedance:.1g} p.u. is too small to solve for. "
    load_mw = live.bus[:, PD].sum()
    generation_mw = live.gen[:, PG].sum()
    message += (
        f"The case has {load_mw:.6g} MW of load and {generation_mw:.6g} MW of scheduled generation; "
        "check these, the impedances and their units, or solve its optimal power flow first."
    )
    return message


def _units(case: CaseTables, live: _Energised, dispatch: Array) -> list[Unit]:
    """Make a unit of each running generator."""
    stated_mva = live.gen[:, MBASE]
    is_rated = stated_mva > 0
    if not case.unit_details:
        # In MATPOWER files a machine base equal to the system base, or to 100, is a placeholder.
        is_rated &= ~np.isin(stated_mva, (case.base_mva, _PLACEHOLDER_MVA))
    ratings = np.where(is_rated, stated_mva, np.nan)
    units = []
    for node, row, mva, power in zip(live.gen_nodes, live.gen_rows, ratings, dispatch, strict=True):
        details = case.unit_details[row]._asdict() if case.unit_details else {}
        units.append(Unit(int(node), float(mva), power, **details))
    return units


def _frequency(case: CaseTables) -> tuple[float, str]:
    """Return the nominal frequency in Hz, and a note if it is only assumed."""
    if case.hz:
        return case.hz, ""
    mention = _FIFTY_HZ.search(case.name + case.title)
    hz = 50.0 if mention else 60.0
    reason = f" (it mentions '{mention[0]}')" if mention else ""
    return hz, f"The case states no frequency, so {hz:g} Hz is assumed{reason}. Set another with hz."


def _with_dispatchable_loads(grid: Grid, gen: Array) -> Grid:
    """Turn dispatchable loads into loads of constant power. MATPOWER writes one as a generator with PMIN < PMAX = 0."""
    if gen.shape[1] <= PMIN:
        return grid
    loads = [unit for unit, row in zip(grid.units, gen, strict=True) if row[PMIN] < row[PMAX] == 0]
    changed = grid.with_injections(loads, "Dispatchable loads")
    constant_power = grid.demand[2] + changed.load - grid.load
    demand = np.vstack([grid.demand[:2], constant_power])
    return replace(changed, demand=demand, injections=[])
