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
from .grid import Grid, Unit, check_size
from .powerflow import BASE_KV

MACHINE_COLUMNS = ("mva", "h", "d", "xd_prime", "droop", "t_gov")
# pandapower converted these from MATPOWER, and named each bus with its number less one.
_COUNTED_FROM_ZERO = ("case4gs", "case5", "case_ieee30", "case33bw", "case145", "case_illinois200", "case3120sp")
# Of a net's saved options, these describe the grid. The others choose a solver, or leave the AC power flow.
_PHYSICAL_OPTIONS = (
    *("trafo_model", "trafo3w_losses", "switch_rx_ratio", "neglect_open_switch_branches", "voltage_depend_loads"),
    *("enforce_q_lims", "enforce_p_lims", "delta_q", "distributed_slack", "consider_line_temperature", "tdpf"),
)
_FROZEN_ELEMENTS = ("dcline", "svc", "tcsc", "ssc", "vsc", "xward", "storage", "motor")


@contextmanager
def quietly() -> Iterator[None]:
    """pandapower logs advice about its optional packages; whatever matters here becomes a warning of ours."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def built_in_networks() -> dict[str, Any]:
    """The functions of `pandapower.networks` that need no argument, by lower-case name."""
    from pandapower import networks

    return {
        name.lower(): function
        for name, function in inspect.getmembers(networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and not name.startswith(("_", "get_"))
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()
        )
    }


def read_built_in(name: str) -> Grid:
    with quietly():
        return replace(from_net(built_in_networks()[name]()), name=name)


def is_net(case: Any) -> bool:
    return isinstance(case, dict) and hasattr(case, "bus")


def bus_numbers(net: Any) -> tuple[dict[int, int], str]:
    """Map each index of `net.bus` to the number that users see, and say which rule applied."""
    names = [str(name).strip().removesuffix(".0") for name in net.bus["name"]]
    if not all(name.isdecimal() for name in names) or len({int(name) for name in names}) < len(names):
        return {int(index): int(index) for index in net.bus.index}, "the index of net.bus"
    title = str(net.name)
    shift = title in _COUNTED_FROM_ZERO or (title.startswith("case") and title.endswith(("pegase", "rte")))
    numbers = {int(index): int(name) + shift for index, name in zip(net.bus.index, names, strict=True)}
    return numbers, "net.bus.name plus one, as in MATPOWER" if shift else "net.bus.name"


def from_net(original: Any, name: str | None = None) -> Grid:
    """Solve a copy of the net with pandapower, and take the network that it solved."""
    name = name or str(original.name or "the pandapower net")
    check_size(name, len(original.bus))
    net = _solved(copy.deepcopy(original), name)
    inner, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    voltage, base = np.asarray(inner["V"]), float(inner["baseMVA"])
    admittance, size = sparse.csr_array(inner["Ybus"]), len(voltage)
    numbers, numbering = bus_numbers(net)
    live = [index for index in net.bus.index if np.isfinite(net.res_bus.vm_pu[index]) and lookup[index] < size]

    units, idle = [], set()
    load = -voltage * np.conj(admittance @ voltage)
    for element, index, row in machine_rows(net):
        if not row["in_service"] or not np.isfinite(net.res_bus.vm_pu[row["bus"]]):
            idle.add(numbers[row["bus"]])
            continue
        node, result = int(lookup[row["bus"]]), net[f"res_{element}"].loc[index]
        output = complex(result.p_mw, result.q_mvar) / base
        load[node] += output
        columns = _machine_columns(row, f"{name}: net.{element}, row {index}")
        units.append(Unit(node, columns.pop("mva", np.nan), output, columns=columns))
    check_size(name, size, len({unit.node for unit in units}))

    demand = np.zeros((size, 3), complex)
    served = net.load[net.load.bus.isin(live)]
    np.add.at(demand, lookup[served.bus.to_numpy(int)], _load_parts(net, served) / base)
    ends = inner["branch"][:, :2].real.astype(int)
    rows = np.arange(len(ends))
    blocks = [sparse.csr_array(inner[side])[rows, ends[:, end]] for side in ("Yf", "Yt") for end in (0, 1)]
    grid = Grid(
        name=name,
        base_mva=base,
        hz=float(net.f_hz),
        nodes={numbers[index]: int(lookup[index]) for index in live},
        admittance=admittance,
        voltage=voltage,
        load=load,
        demand=demand.T,
        base_kv=inner["bus"][:, BASE_KV].real,
        units=units,
        branch_nodes=ends,
        branch_buses=ends,
        branch_admittance=np.stack(blocks, axis=1).reshape(-1, 2, 2),
        numbering=numbering,
        idle_buses=frozenset(idle),
        coordinates=_coordinates(net, numbers),
        warnings=_assumptions(net, [numbers[index] for index in net.bus.index.difference(live)]),
    )
    return replace(grid, branch_buses=grid.buses[ends])


def _load_parts(net: Any, loads: Any) -> Array:
    """(loads, 3): the MVA that each draws as constant impedance, current and power, at its solved voltage."""
    dependence = net.res_bus.vm_pu[loads.bus].to_numpy()[:, None] ** [2, 1, 0]
    parts = np.zeros((len(loads), 3), complex)
    for letter, column, unit in (("p", "p_mw", 1), ("q", "q_mvar", 1j)):
        names = [f"const_{kind}_{letter}_percent" for kind in "zi"]
        percent = loads.reindex(columns=names).fillna(0).to_numpy(float)
        weights = np.c_[percent, 100 - percent.sum(axis=1)] * dependence
        parts += unit * net.res_load[[column]].loc[loads.index].fillna(0).to_numpy() * weights / weights.sum(1)[:, None]
    return parts


def machine_rows(net: Any) -> Iterator[tuple[str, int, Any]]:
    """Every `ext_grid` and `gen`, and each `sgen` that was given an inertia."""
    for element in ("ext_grid", "gen", "sgen"):
        table = net[element]
        if element == "sgen":
            table = table[table["h"].notna()] if "h" in table else table[:0]
        for index, row in table.iterrows():
            yield element, index, row


def _solved(net: Any, name: str) -> Any:
    import pandapower

    try:
        net.user_pf_options = {key: value for key, value in net.user_pf_options.items() if key in _PHYSICAL_OPTIONS}
        with quietly():
            pandapower.runpp(net, numba=False, calculate_voltage_angles=True, max_iteration=30, tolerance_mva=1e-7)
    except pandapower.LoadflowNotConverged:
        raise InputError(
            f"{name}: the power flow does not converge, so there is no operating point to model. "
            "pandapower.diagnostic(net) helps to find the cause."
        ) from None
    except Exception as error:  # pandapower reports bad data with whatever exception it runs into
        raise InputError(f"{name}: pandapower cannot solve the power flow ({error!r:.200}).") from None
    if "V" not in net._ppc["internal"]:
        raise InputError(f"{name}: the network needs at least one bus besides its slack buses.")
    return net


def _machine_columns(row: Any, place: str) -> dict[str, float]:
    import pandas as pd

    given = {"mva": row.get("sn_mva")} | {
        column: row[column] for column in MACHINE_COLUMNS if pd.notna(row.get(column))
    }
    try:
        return {column: float(value) for column, value in given.items() if pd.notna(value)}
    except (TypeError, ValueError):
        raise InputError(f"{place}: the columns {listing(MACHINE_COLUMNS)} must hold numbers.") from None


def _coordinates(net: Any, numbers: dict[int, int]) -> dict[int, tuple[float, float]]:
    try:
        points: dict[int, Array] = {
            numbers[index]: np.array(json.loads(geo)["coordinates"], float) for index, geo in net.bus["geo"].items()
        }
        return {bus: (float(point[0]), float(point[1])) for bus, point in points.items()}
    except (TypeError, KeyError, ValueError, IndexError):
        return {}


def _assumptions(net: Any, dead: list[int]) -> list[str]:
    notes = [f"Buses out of service or unsupplied are left out: {listing(dead)}."] if dead else []
    frozen = [element for element in _FROZEN_ELEMENTS if element in net and net[element]["in_service"].any()]
    if net.sgen.in_service.any() and ("h" not in net.sgen or net.sgen["h"].isna().any()):
        frozen.insert(0, "sgen (give one an inertia column h to make it a machine)")
    if frozen:
        notes.append(f"Held at their power-flow values, with no dynamics: {listing(frozen)}.")
    return notes
