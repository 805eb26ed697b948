"""What becomes of each table of a pandapower net: it is modelled, it is harmless, or a warning names it."""

import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InputError, listing
from .._notes import Caution, Remark
from .._types import Array

LOAD_TABLES = ("load", "asymmetric_load", "motor")
CIRCUIT_TABLES = ("line", "trafo")  # a row of these holds as many circuits as its column `parallel` says
_MODELLED = ("bus", "ext_grid", "gen", "switch", "shunt", "trafo3w", "impedance", *LOAD_TABLES, *CIRCUIT_TABLES)
_CONSTANT_POWER = ("sgen", "asymmetric_sgen", "storage", "ward", "xward")
# In the real grid these answer within a few frames. Here each keeps what the power flow gave it.
_FAST_CONTROLS = {
    "svc": "reactance",
    "tcsc": "reactance",
    "ssc": "power",
    "dcline": "power",
    "vsc": "power",
    "vsc_stacked": "power",
}
_DC_SIDE = ("bus_dc", "line_dc", "load_dc", "source_dc")  # the AC grid sees them only through the converters
# Results, curves that the power flow has applied, drawings, costs, and what else describes no equipment.
_HARMLESS = re.compile(
    r"_.*|res_.*|.*characteristic.*|q_capability_curve_table|.*geodata|.*_cost|measurement|group|output_writer"
)
_KNOWN = {*_MODELLED, *_CONSTANT_POWER, *_FAST_CONTROLS, *_DC_SIDE, "controller"}

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_NEEDED_NUMBERS = {
    "bus": ("vn_kv",),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "motor": ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "parallel"),
}
_MAX_CIRCUITS = 1000  # in one row


def _tables_in_service(net: Any) -> Iterator[tuple[str, Any]]:
    """Yield the name and the rows in service of every table that has some, but for the harmless ones."""
    import pandas as pd

    for name, table in net.items():
        if not isinstance(table, pd.DataFrame) or _HARMLESS.fullmatch(name):
            continue
        rows = table[table["in_service"].astype("object").ne(False)] if "in_service" in table else table
        if len(rows):
            yield name, rows


def circuit_counts(rows: Any) -> Array:
    """Return how many circuits each line or transformer has. A `parallel` that is no count only scales a single one."""
    parallel = rows["parallel"].to_numpy(float)
    is_count = np.isin(parallel, np.arange(1, _MAX_CIRCUITS + 1))
    return np.where(is_count, parallel, 1).astype(int)


def row_ratings(net: Any, table: str) -> Array:
    """Return the MVA that each row of "line" or "trafo" may carry on all its circuits. NaN means that it has no rating.

    A line's is its largest current at its nominal voltage.
    """
    import pandas as pd

    rows = net[table]
    numbers = rows.reindex(columns=["max_i_ka", "sn_mva", "df", "parallel"]).apply(pd.to_numeric, errors="coerce")
    if table == "line":
        circuit_mva = np.sqrt(3) * rows.from_bus.map(net.bus.vn_kv) * numbers.max_i_ka
    else:
        circuit_mva = numbers.sn_mva
    return (circuit_mva * numbers.df.fillna(1) * numbers.parallel).to_numpy(float)


def check_net(net: Any, name: str) -> None:
    """Refuse what pandapower may solve without a word, such as an element on a bus that the net lacks."""
    for key in ("f_hz", "sn_mva"):
        is_positive = isinstance(net[key], Real) and 0 < net[key] < np.inf
        if not is_positive:
            raise InputError(f"{name}: net.{key} must be a positive number, not {net[key]!r:.40}.")
    repeated = net.bus.index[net.bus.index.duplicated()]
    if len(repeated):
        raise InputError(f"{name}: net.bus has the index {repeated[0]} more than once.")
    for table, rows in _tables_in_service(net):
        if table not in _KNOWN:
            continue
        for column in rows.columns.intersection(_BUS_COLUMNS):
            strays = rows[column][~rows[column].isin(net.bus.index)]
            if len(strays):
                place = f"{name}: net.{table}, row {strays.index[0]}"
                raise InputError(f"{place}: {column} is {strays.iloc[0]!s:.40}, which is not in the index of net.bus.")


def empty_cell(net: Any) -> str | None:
    """Name the first cell that the power flow needs and that holds no number, if there is one."""
    import pandas as pd

    for table, columns in _NEEDED_NUMBERS.items():
        rows = net[table]
        for column in columns:
            if column not in rows:
                return f"net.{table} has no column {column}."
            numbers = pd.to_numeric(rows[column], errors="coerce").astype(float)
            faulty = rows[column][~np.isfinite(numbers)]
            if len(faulty):
                return f"net.{table}, row {faulty.index[0]}: {column} must be a number, not '{faulty.iloc[0]!s:.40}'."
    return None


def table_warnings(net: Any) -> list[str]:
    """Word a warning for every kind of element in service that is not modelled in full."""
    tables = dict(_tables_in_service(net))
    return [*_ignored(net, tables), *_held(tables), *_unknown(tables), *_parallel(tables)]


def _ignored(net: Any, tables: dict[str, Any]) -> Iterator[str]:
    if "controller" in tables:
        yield Caution(
            f"The net's controllers ({len(tables['controller'])} in service) and their profiles are ignored. "
            "Taps, setpoints and loads stay as its tables have them."
        )
    if len(net.get("profiles", ())):
        yield Caution("The time series in net.profiles are ignored. Loads and generators stay as its tables have them.")


def _held(tables: dict[str, Any]) -> Iterator[str]:
    controls = [f"{name} keeps its {kept}" for name, kept in _FAST_CONTROLS.items() if name in tables]
    if controls:
        yield Caution(f"Held at their power-flow values, without their controls: {listing(controls)}.")

    static = [name for name in _CONSTANT_POWER if name in tables]
    if "sgen" in tables and "h" in tables["sgen"] and tables["sgen"]["h"].notna().all():
        static.remove("sgen")
    if static:
        advice = " Give an sgen an inertia column h to make it a machine." if "sgen" in static else ""
        yield f"Held at their power-flow values, with no dynamics, and not counted as loads: {listing(static)}.{advice}"
    if "motor" in tables:
        yield "Each motor is a load like any other, without inertia or slip."
    if "asymmetric_load" in tables:
        yield Remark("Each asymmetric_load is a balanced load with the sum of its phases, as in pandapower's runpp.")


def _unknown(tables: dict[str, Any]) -> Iterator[str]:
    """Name the tables of other tools and of later versions. One that can be switched, or has a bus, is equipment."""
    unknown = [name for name in tables if name not in _KNOWN]
    equipment = [name for name in unknown if any(re.search("bus|in_service", str(key)) for key in tables[name])]
    others = [name for name in unknown if name not in equipment]
    if equipment:
        yield Caution(
            f"These tables of the net are not modelled: {listing(equipment)}. "
            "Any power that pandapower's power flow gives them is held constant."
        )
    if others:
        yield Remark(f"These tables of the net are not used: {listing(others)}.")


def _parallel(tables: dict[str, Any]) -> Iterator[str]:
    divided = []
    undivided = []
    for name in CIRCUIT_TABLES:
        if name in tables:
            rows = tables[name]
            counts = circuit_counts(rows)
            divided += [f"{name} {index}" for index in rows.index[counts > 1]]
            undivided += [f"{name} {index}" for index in rows.index[counts != rows["parallel"]]]
    if divided:
        yield f"A trip, a tap change or a current channel concerns one of the parallel circuits of {listing(divided)}."
    if undivided:
        yield Caution(
            f"Where parallel is no whole number up to {_MAX_CIRCUITS}, the row trips as one: {listing(undivided)}."
        )
