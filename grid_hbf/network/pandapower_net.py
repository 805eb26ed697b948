"""pandapower networks. This is the only module that touches pandapower's private tables."""

import copy
import inspect
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InputError, listing
from .._types import Array
from .case_tables import BASE_KV
from .grid import Grid, IdleBranch, Unit, check_size

MACHINE_COLUMNS = ("mva", "h", "d", "xd_prime", "droop", "t_gov")
# pandapower converted these from MATPOWER, and named each bus with its number less one.
_COUNTED_FROM_ZERO = ("case4gs", "case5", "case_ieee30", "case33bw", "case145", "case_illinois200", "case3120sp")
# Of a net's saved options, these describe the grid. The others choose a solver, or leave the AC power flow.
_PHYSICAL_OPTIONS = (
    "trafo_model",
    "trafo3w_losses",
    "switch_rx_ratio",
    "neglect_open_switch_branches",
    "voltage_depend_loads",
    "enforce_q_lims",
    "enforce_p_lims",
    "delta_q",
    "distributed_slack",
    "consider_line_temperature",
    "tdpf",
)
# These keep their power-flow values: their dynamics are not modelled.
_STATIC_ELEMENTS = ("dcline", "svc", "tcsc", "ssc", "vsc", "xward", "storage", "motor")
_MAX_ITERATIONS = 30
_TOLERANCE_MVA = 1e-7


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower, which logs advice about its optional packages. What matters becomes a warning of ours."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def built_in_networks() -> dict[str, Any]:
    """Return the functions of `pandapower.networks` that need no argument, by lower-case name."""
    from pandapower import networks

    functions = inspect.getmembers(networks, inspect.isfunction)
    return {name.lower(): function for name, function in functions if _makes_network(name, function)}


def _makes_network(name: str, function: Any) -> bool:
    """Whether a function in `pandapower.networks` is one of its own, and makes a network without any argument."""
    if not function.__module__.startswith("pandapower.networks") or name.startswith(("_", "get_")):
        return False
    for parameter in inspect.signature(function).parameters.values():
        is_optional = parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
        if not is_optional:
            return False
    return True


def read_built_in(name: str) -> Grid:
    """Make and solve one of `built_in_networks`."""
    with quietly():
        make_net = built_in_networks()[name]
        return replace(from_net(make_net()), name=name)


def is_net(case: Any) -> bool:
    """Whether `case` is a pandapower net. This is told without importing pandapower."""
    return isinstance(case, dict) and hasattr(case, "bus")


def bus_numbers(net: Any) -> tuple[dict[int, int], str]:
    """Map each index of `net.bus` to the number that users see, and say which rule applied."""
    indices = [int(index) for index in net.bus.index]
    names = [str(name).strip().removesuffix(".0") for name in net.bus["name"]]
    if not _are_distinct_numbers(names):
        return {index: index for index in indices}, "the index of net.bus"
    numbers = {index: int(name) for index, name in zip(indices, names, strict=True)}
    if _is_counted_from_zero(str(net.name)):
        return {index: number + 1 for index, number in numbers.items()}, "net.bus.name plus one, as in MATPOWER"
    return numbers, "net.bus.name"


def _are_distinct_numbers(names: list[str]) -> bool:
    if not all(name.isdecimal() for name in names):
        return False
    return len({int(name) for name in names}) == len(names)


def _is_counted_from_zero(net_name: str) -> bool:
    is_pegase_or_rte = net_name.startswith("case") and net_name.endswith(("pegase", "rte"))
    return is_pegase_or_rte or net_name in _COUNTED_FROM_ZERO


def from_net(original: Any, name: str | None = None) -> Grid:
    """Solve a copy of the net with pandapower, and take the network that it solved."""
    name = name or str(original.name or "the pandapower net")
    check_size(name, len(original.bus))
    net = copy.deepcopy(original)
    _solve(net, name)

    solved = net._ppc["internal"]  # the network as pandapower solved it, in MATPOWER's layout
    node_of = net._pd2ppc_lookups["bus"]  # by the index of `net.bus`
    voltage = np.asarray(solved["V"])
    base_mva = float(solved["baseMVA"])
    admittance = sparse.csr_array(solved["Ybus"])
    size = len(voltage)
    numbers, numbering = bus_numbers(net)
    live = [index for index in net.bus.index if _is_supplied(net, index) and node_of[index] < size]
    dead_buses = [numbers[index] for index in net.bus.index.difference(live)]

    units, idle = _units(net, name, node_of, base_mva)
    check_size(name, size, len({unit.node for unit in units}))
    load = -voltage * np.conj(admittance @ voltage)
    for unit in units:
        load[unit.node] += unit.scheduled

    demand = np.zeros((size, 3), complex)
    served = net.load[net.load.bus.isin(live)]
    np.add.at(demand, node_of[served.bus.to_numpy(int)], _load_parts(net, served) / base_mva)

    branch_nodes = solved["branch"][:, :2].real.astype(int)
    grid = Grid(
        name=name,
        base_mva=base_mva,
        hz=float(net.f_hz),
        nodes={numbers[index]: int(node_of[index]) for index in live},
        admittance=admittance,
        voltage=voltage,
        load=load,
        demand=demand.T,
        base_kv=solved["bus"][:, BASE_KV].real,
        units=units,
        branch_nodes=branch_nodes,
        branch_buses=branch_nodes,  # replaced below, once the grid can name each node's bus
        branch_admittance=_branch_admittance(solved, branch_nodes),
        numbering=numbering,
        idle_buses=frozenset(numbers[index] for index in idle),
        coordinates=_coordinates(net, numbers),
        warnings=_assumptions(net, dead_buses),
        idle_branches=_idle_lines(net, node_of, live, base_mva),
    )
    return replace(grid, branch_buses=grid.buses[branch_nodes])


def _solve(net: Any, name: str) -> None:
    """Run pandapower's AC power flow on the net, which is changed by it."""
    import pandapower

    try:
        net.user_pf_options = {key: value for key, value in net.user_pf_options.items() if key in _PHYSICAL_OPTIONS}
        with quietly():
            pandapower.runpp(
                net,
                numba=False,
                calculate_voltage_angles=True,
                max_iteration=_MAX_ITERATIONS,
                tolerance_mva=_TOLERANCE_MVA,
            )
    except pandapower.LoadflowNotConverged:
        raise InputError(
            f"{name}: the power flow does not converge, so there is no operating point to model. "
            "pandapower.diagnostic(net) helps to find the cause."
        ) from None
    except Exception as error:  # pandapower reports bad data with whatever exception it runs into
        raise InputError(f"{name}: pandapower cannot solve the power flow ({error!r:.200}).") from None
    if "V" not in net._ppc["internal"]:
        raise InputError(f"{name}: the network needs at least one bus besides its slack buses.")


def _is_supplied(net: Any, bus_index: int) -> bool:
    return bool(np.isfinite(net.res_bus.vm_pu[bus_index]))


def _units(net: Any, name: str, node_of: Array, base_mva: float) -> tuple[list[Unit], set[int]]:
    """Return the running machines as units, and the indices of the buses that have one that is not running."""
    units = []
    idle = set()
    for element, index, row in machine_rows(net):
        if not row["in_service"] or not _is_supplied(net, row["bus"]):
            idle.add(row["bus"])
            continue
        node = int(node_of[row["bus"]])
        result = net[f"res_{element}"].loc[index]
        output = complex(result.p_mw, result.q_mvar) / base_mva
        columns = _machine_columns(row, f"{name}: net.{element}, row {index}")
        mva = columns.pop("mva", np.nan)
        units.append(Unit(node, mva, output, columns=columns))
    return units, idle


def machine_rows(net: Any) -> Iterator[tuple[str, int, Any]]:
    """Yield the table's name, the index and the row of every `ext_grid` and `gen`, and each `sgen` with an inertia."""
    tables = {"ext_grid": net.ext_grid, "gen": net.gen}
    if "h" in net.sgen:
        tables["sgen"] = net.sgen[net.sgen["h"].notna()]
    for element, table in tables.items():
        for index, row in table.iterrows():
            yield element, index, row


def _machine_columns(row: Any, place: str) -> dict[str, float]:
    """Return the machine data that a generator's row has. Its rating is `mva`, or else pandapower's `sn_mva`."""
    import pandas as pd

    given = {"mva": row.get("sn_mva")}
    for column in MACHINE_COLUMNS:
        if pd.notna(row.get(column)):
            given[column] = row[column]
    try:
        return {column: float(value) for column, value in given.items() if pd.notna(value)}
    except (TypeError, ValueError):
        raise InputError(f"{place}: the columns {listing(MACHINE_COLUMNS)} must hold numbers.") from None


def _load_parts(net: Any, loads: Any) -> Array:
    """Return the MVA that each load draws as constant impedance, current and power, as an array of (loads, 3)."""
    magnitude = net.res_bus.vm_pu[loads.bus].to_numpy()
    voltage_factors = magnitude[:, None] ** [2, 1, 0]
    parts = np.zeros((len(loads), 3), complex)
    for letter, result_column, phase in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
        percent_columns = [f"const_z_{letter}_percent", f"const_i_{letter}_percent"]
        stated_percent = loads.reindex(columns=percent_columns).fillna(0).to_numpy(float)
        percent = np.c_[stated_percent, 100 - stated_percent.sum(axis=1)]
        weights = percent * voltage_factors  # the percentages hold at 1 p.u., and these at the solved voltage
        drawn = net.res_load[[result_column]].loc[loads.index].fillna(0).to_numpy()
        parts += phase * drawn * weights / weights.sum(axis=1)[:, None]
    return parts


def _idle_lines(net: Any, node_of: Array, live: list[int], base_mva: float) -> tuple[IdleBranch, ...]:
    """Return the lines that are out of service between buses that are supplied."""
    lines = net.line[~net.line.in_service.astype(bool) & net.line.from_bus.isin(live) & net.line.to_bus.isin(live)]
    idle = []
    for line in lines.itertuples():
        base_ohms = net.bus.vn_kv[line.from_bus] ** 2 / base_mva
        ohms = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel
        siemens = 2j * np.pi * net.f_hz * 1e-9 * line.c_nf_per_km * line.length_km * line.parallel
        if ohms:
            block = base_ohms * (np.array([[1, -1], [-1, 1]]) / ohms + np.eye(2) * siemens / 2)
            idle.append(IdleBranch((int(node_of[line.from_bus]), int(node_of[line.to_bus])), block))
    return tuple(idle)


def _branch_admittance(solved: dict[str, Any], branch_nodes: Array) -> Array:
    """Pick each branch's 2×2 admittance from Yf and Yt, which give the currents at its from end and its to end."""
    branches = np.arange(len(branch_nodes))
    from_nodes, to_nodes = branch_nodes.T
    from_current = sparse.csr_array(solved["Yf"])
    to_current = sparse.csr_array(solved["Yt"])
    entries = [
        from_current[branches, from_nodes],
        from_current[branches, to_nodes],
        to_current[branches, from_nodes],
        to_current[branches, to_nodes],
    ]
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def _coordinates(net: Any, numbers: dict[int, int]) -> dict[int, tuple[float, float]]:
    """Return each bus's place on the map by its number, or nothing unless every bus has one."""
    coordinates = {}
    try:
        for index, geo in net.bus["geo"].items():
            point = np.array(json.loads(geo)["coordinates"], float)
            coordinates[numbers[index]] = (float(point[0]), float(point[1]))
    except (TypeError, KeyError, ValueError, IndexError):
        return {}
    return coordinates


def _assumptions(net: Any, dead_buses: list[int]) -> list[str]:
    """Word the warnings on what is left out, and on what has no dynamics."""
    notes = []
    if dead_buses:
        notes.append(f"Buses out of service or unsupplied are left out: {listing(dead_buses)}.")
    static = [element for element in _STATIC_ELEMENTS if element in net and net[element]["in_service"].any()]
    some_sgen_lacks_inertia = "h" not in net.sgen or net.sgen["h"].isna().any()
    if net.sgen.in_service.any() and some_sgen_lacks_inertia:
        static.insert(0, "sgen (give one an inertia column h to make it a machine)")
    if static:
        notes.append(f"Held at their power-flow values, with no dynamics: {listing(static)}.")
    return notes
