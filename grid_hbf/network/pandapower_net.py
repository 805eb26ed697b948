"""pandapower nets as grids: their bus numbers, machines and loads."""

import inspect
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._notes import Caution
from .._types import Array
from .grid import Grid, IdleBranch, Unit, check_size, islands, stated_ratings
from .pandapower_flow import SERIES, Network, quietly, solved_copy, solved_network
from .pandapower_tables import LOAD_TABLES, check_net, table_warnings

MACHINE_COLUMNS = ("mva", "h", "d", "xd_prime", "droop", "t_gov")
# pandapower converted these from MATPOWER, and named each bus with its number less one.
_COUNTED_FROM_ZERO = ("case4gs", "case5", "case_ieee30", "case33bw", "case145", "case_illinois200", "case3120sp")
_VOLTAGE_GAP = 0.002  # p.u.; stored results that are further from the power flow get a warning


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
    """Solve a copy of the net with pandapower, and take the network that it solved.

    Whatever is neither a machine nor part of that network draws the power that closes its node's balance. So the grid
    rests at pandapower's voltages, even with elements that are not known here.
    """
    name = name or str(original.name or "the pandapower net")
    check_size(name, len(original.bus))
    check_net(original, name)
    net = solved_copy(original, name)
    supplied = solved_network(net)
    network = _with_machines(net, supplied, name)
    numbers, numbering = bus_numbers(net)

    units, idle = _units(net, name, network)
    check_size(name, len(network.voltage), len({unit.node for unit in units}))
    load = -network.voltage * np.conj(network.admittance @ network.voltage)
    for unit in units:
        load[unit.node] += unit.scheduled
    demand, hidden_mw = _demand(net, network)

    grid = Grid(
        name=name,
        base_mva=network.base_mva,
        hz=float(net.f_hz),
        nodes={numbers[index]: node for index, node in network.node_of.items()},
        admittance=network.admittance,
        voltage=network.voltage,
        load=load,
        demand=demand,
        base_kv=network.base_kv,
        units=units,
        branch_nodes=network.branch_nodes,
        branch_buses=network.branch_nodes,  # replaced below, once the grid can name each node's bus
        branch_admittance=network.branch_admittance,
        branch_mva=stated_ratings(network.branch_mva),
        numbering=numbering,
        idle_buses=frozenset(numbers[index] for index in idle if index in numbers),
        hidden_mw=hidden_mw,
        coordinates=_coordinates(net, numbers),
        warnings=[
            *_left_out(numbers, supplied, network),
            *_other_results(original, net, numbers),
            *table_warnings(net),
        ],
        idle_branches=_idle_lines(net, network),
    )
    return replace(grid, branch_buses=grid.buses[network.branch_nodes])


def _with_machines(net: Any, network: Network, name: str) -> Network:
    """Keep the islands that have a machine. The inner nodes of converters have none, nor has what only those feed."""
    machine_nodes = [network.node_of[row["bus"]] for _, _, row in machine_rows(net) if _is_running(row, network)]
    if not machine_nodes:
        raise InputError(f"{name}: the network needs an ext_grid or a gen in service.")
    island = islands(network.branch_nodes, len(network.voltage))
    return network.only(np.isin(island, island[machine_nodes]))


def _is_running(row: Any, network: Network) -> bool:
    return bool(row["in_service"]) and row["bus"] in network.node_of


def _units(net: Any, name: str, network: Network) -> tuple[list[Unit], set[int]]:
    """Return the running machines as units, and the indices of the buses that have one that is not running."""
    units = []
    idle = set()
    for element, index, row in machine_rows(net):
        if not _is_running(row, network):
            idle.add(row["bus"])
            continue
        result = net[f"res_{element}"].loc[index]
        output = complex(result.p_mw, result.q_mvar) / network.base_mva
        columns = _machine_columns(row, f"{name}: net.{element}, row {index}")
        mva = columns.pop("mva", np.nan)
        units.append(Unit(network.node_of[row["bus"]], mva, output, columns=columns))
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


def _demand(net: Any, network: Network) -> tuple[Array, Array]:
    """Return the loads as `Grid.demand` and `Grid.hidden_mw`."""
    size = len(network.voltage)
    demand_mva = np.zeros((size, 3), complex)
    gross_mw = np.zeros(size)
    for table in LOAD_TABLES:
        is_served = net[table].bus.isin(network.node_of).to_numpy()
        if not is_served.any():
            continue
        nodes = net[table].bus[is_served].map(network.node_of).to_numpy(int)
        drawn = net[f"res_{table}"][is_served]
        parts = _load_parts(_stated_shares(net, table)[is_served], drawn, abs(network.voltage[nodes]))
        np.add.at(demand_mva, nodes, parts)
        np.add.at(gross_mw, nodes, abs(parts.real.sum(axis=1)))
    hidden_mw = (gross_mw - abs(demand_mva.real.sum(axis=1))) / 2
    return demand_mva.T / network.base_mva, hidden_mw.clip(min=0)


def _stated_shares(net: Any, table: str) -> Any:
    """Return the columns that say how a table's loads depend on their voltage, as far as pandapower heeds them."""
    if table == "load" and net.user_pf_options.get("voltage_depend_loads", True):
        return net.load.filter(like="const_")
    return net[table][[]]


def _load_parts(shares: Any, drawn: Any, magnitude: Array) -> Array:
    """Return the MVA that each load draws as constant impedance, current and power, as an array of (loads, 3)."""
    voltage_factors = magnitude[:, None] ** [2, 1, 0]
    parts = np.zeros((len(drawn), 3), complex)
    for letter, result_column, phase in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
        percent_columns = [f"const_z_{letter}_percent", f"const_i_{letter}_percent"]
        stated_percent = shares.reindex(columns=percent_columns).fillna(0).to_numpy(float)
        percent = np.c_[stated_percent, 100 - stated_percent.sum(axis=1)]
        weights = percent * voltage_factors  # the percentages hold at 1 p.u., and these at the solved voltage
        total = np.nan_to_num(drawn[[result_column]].to_numpy(float))
        parts += phase * total * weights / weights.sum(axis=1)[:, None]
    return parts


def _idle_lines(net: Any, network: Network) -> tuple[IdleBranch, ...]:
    """Return the lines that are out of service between buses that are supplied."""
    node_of = network.node_of
    is_supplied = net.line.from_bus.isin(node_of) & net.line.to_bus.isin(node_of)
    idle = []
    for line in net.line[is_supplied & ~net.line.in_service.astype(bool)].itertuples():
        base_ohms = net.bus.vn_kv[line.from_bus] ** 2 / network.base_mva
        ohms = complex(line.r_ohm_per_km, line.x_ohm_per_km) * line.length_km / line.parallel
        siemens = 2j * np.pi * net.f_hz * 1e-9 * line.c_nf_per_km * line.length_km * line.parallel
        if ohms:
            block = base_ohms * (SERIES / ohms + np.eye(2) * siemens / 2)
            idle.append(IdleBranch((node_of[line.from_bus], node_of[line.to_bus]), block))
    return tuple(idle)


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


def _left_out(numbers: dict[int, int], supplied: Network, modelled: Network) -> Iterator[str]:
    """Word the warnings on the buses that are not in the model."""
    dead = [number for index, number in numbers.items() if index not in supplied.node_of]
    if dead:
        yield f"Buses out of service or unsupplied are left out: {listing(sorted(dead))}."
    without_machine = [numbers[index] for index in supplied.node_of if index not in modelled.node_of]
    if without_machine:
        yield Caution(f"Buses that only a converter feeds are left out: {listing(sorted(without_machine))}.")


def _other_results(original: Any, solved: Any, numbers: dict[int, int]) -> Iterator[str]:
    """Warn if the net came with other voltages, as it does after a run with options that it does not keep."""
    import pandas as pd

    stored = original.res_bus.get("vm_pu")
    if stored is None or not stored.index.is_unique:
        return
    gaps = abs(solved.res_bus.vm_pu - pd.to_numeric(stored, errors="coerce"))
    if (gaps > _VOLTAGE_GAP).any():
        yield (
            f"The power flow is up to {gaps.max():.3f} p.u. from the results that the net holds, at bus "
            f"{numbers[gaps.idxmax()]}. If those come from options such as enforce_q_lims, keep them in the net with "
            "pandapower.set_user_pf_options."
        )
