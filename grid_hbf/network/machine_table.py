"""Machine data as rows of named values: their defaults, their ranges, and the CSV files that hold them."""

import math
from collections import defaultdict
from pathlib import Path

from .._errors import InputError, listing, suggestion
from .._tables import Table
from .grid import Grid

Row = dict[str, float]  # one unit's data, by the names of `Machine`'s fields; what is not given is left out

DEFAULTS = {"h": 5.0, "d": 2.0, "xd_prime": 0.3, "droop": 0.05, "t_gov": 0.5}
_RANGES = {
    "mva": (1e-4, 1e7),
    "h": (1e-3, 1e6),
    "d": (0, 1e6),
    "xd_prime": (1e-5, 20),
    "droop": (1e-5, 1),
    "t_gov": (1e-3, 1e3),
}
_COLUMNS = ("bus", *_RANGES)
_MAX_ROWS = 20_000


def check_ranges(row: Row, place: str) -> None:
    """Refuse a value that no machine has. `place` begins the message."""
    for name, value in row.items():
        low, high = _RANGES[name]
        if not low <= value <= high:
            hint = " Write 5 % as 0.05, and leave it empty for no governor." if name == "droop" else ""
            raise InputError(f"{place}: {name} is {value:g}, but must be between {low:g} and {high:g}.{hint}")


def read_machine_table(path: Path, grid: Grid) -> tuple[dict[int, list[Row]], list[str]]:
    """Return the table's rows by the grid's node, and notes on what in it is not used."""
    table = Table(path, _is_header, f"the columns {','.join(_COLUMNS)}")
    notes = _check_columns(table)
    machine_nodes = {unit.node for unit in grid.units}
    rows: dict[int, list[Row]] = defaultdict(list)
    for line, cells in table.records(most=_MAX_ROWS):
        row = _numbers(table, line, cells)
        bus = row.pop("bus", math.nan)
        if not bus.is_integer():
            raise table.error(line, f"'{cells.get('bus', '')[:20]}' is not a bus number.")
        check_ranges(row, f"{path}, line {line}")
        node = grid.nodes.get(int(bus))
        if node in machine_nodes:
            rows[node].append(row)
        elif bus in grid.idle_buses:
            notes.append(f"{path.name}: bus {bus:.0f} has no machine in service, so its row is unused.")
        else:
            present = listing(sorted(grid.buses[list(machine_nodes)]))
            raise table.error(line, f"{grid.name} has no generator at bus {bus:.0f}. Its machines are at {present}.")
    if not rows:
        raise InputError(f"{path}: the table has no machines.")
    return rows, notes


def _is_header(keys: list[str]) -> bool:
    return "bus" in keys and any(key in _RANGES for key in keys)


def _check_columns(table: Table) -> list[str]:
    """Refuse a column that looks like a misspelling of an absent one. Return notes on the other columns."""
    unknown = [name for name in table.keys if name and name not in _COLUMNS]
    absent = set(_COLUMNS) - set(table.keys)
    for name in unknown:
        hint = suggestion(name, absent)
        if hint:
            raise table.error(table.header_line, f"unknown column '{name}'.{hint}")
    notes = []
    if unknown:
        notes.append(f"{table.path.name}: ignored columns: {listing(unknown)}.")
    if "droop" in absent:
        notes.append(f"{table.path.name} has no droop column, so its machines have no governors.")
    return notes


def _numbers(table: Table, line: int, cells: dict[str, str]) -> dict[str, float]:
    """Read the cells that are filled in. A droop may be written as a percentage."""
    values = {}
    droop = cells.get("droop", "")
    if droop.endswith("%"):
        values["droop"] = table.number(droop.removesuffix("%"), line, "droop") / 100
    for name in _COLUMNS:
        if name in cells and name not in values:
            values[name] = table.number(cells[name], line, name)
    return {name: value for name, value in values.items() if not math.isnan(value)}
