"""Machine data: from the user's file, columns on the net, published tables or defaults, in that order."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import InputError, listing, suggestion
from .._gallery import FOLDER
from .._tables import Table
from .._types import StrPath
from .equipment import Equipment
from .grid import Grid, Unit
from .psse_dyr import read_dyr

Row = dict[str, float]
DEFAULTS = {"h": 5.0, "d": 2.0, "xd_prime": 0.3, "droop": 0.05, "t_gov": 0.5}
_RANGES = {
    "mva": (1e-4, 1e7),
    "h": (1e-3, 1e6),
    "d": (0, 1e6),
    "xd_prime": (1e-5, 20),
    "droop": (1e-5, 1),
    "t_gov": (1e-3, 1e3),
}
# A published table applies to any case with its number of buses and branches and its machine buses.
_RTS_MACHINES = tuple(100 * area + bus for area in (1, 2, 3) for bus in (1, 2, 7, 13, 14, 15, 16, 18, 21, 22, 23))
_PUBLISHED = {
    (11, 12, (1, 2, 3, 4)): ("kundur", "Kundur 1994", "damping and governors"),
    (68, 83, tuple(range(1, 17))): ("ieee68", "the IEEE 68-bus benchmark", "damping and governors"),
    (73, 120, _RTS_MACHINES): ("rts96", "RTS-GMLC", "damping, governors and the 100 MW and 197 MW units"),
    (9, 9, (1, 2, 3)): ("case9", "Anderson and Fouad", "damping and governors"),
    (14, 20, (1, 2, 3, 6, 8)): ("case14", "OpenIPSL", "governors"),
    (39, 46, tuple(range(30, 40))): ("case39", "Pai 1989", "damping and governors"),
}


@dataclass(frozen=True)
class Machine:
    """A classical machine, on its own base of `mva`. `droop` and `t_gov` are None without a governor."""

    bus: int
    mva: float
    h: float
    d: float
    xd_prime: float
    droop: float | None
    t_gov: float | None
    source: str


@dataclass(frozen=True, eq=False)
class Member:
    """One of a machine's units as a `.dyr` file has it. `row` is its datasheet, whose reactance includes `step_up`."""

    equipment: Equipment
    row: Row
    skipped: list[str]  # the models that the datasheet leaves out
    output: complex  # per unit on the system base
    step_up: float


@dataclass
class Fleet:
    """A grid's machines by bus number. `members` has those that a `.dyr` file describes, by node."""

    grid: Grid  # without the generators that turned out to be no machines
    machines: list[Machine] = field(default_factory=list)
    members: dict[int, list[Member]] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)  # models in the file that belong to no machine
    notes: list[str] = field(default_factory=list)


def assign_machines(grid: Grid, path: StrPath | None) -> Fleet:
    """One machine for each node with a generator, and the assumptions made."""
    fleet = _read_dyr(Path(path), grid) if path and Path(path).suffix.lower() == ".dyr" else Fleet(grid)
    grid, machines, notes, units = fleet.grid, fleet.machines, fleet.notes, _by_node(fleet.grid)
    buses, output = grid.buses, abs(grid.generation) * grid.base_mva
    given = {node: [member.row for member in members] for node, members in fleet.members.items()}
    if path and Path(path).suffix.lower() != ".dyr":
        given, notes[:] = _read_csv(Path(path), grid, units)
    table, author, guessed = _PUBLISHED.get((len(buses), len(grid.branch_nodes), tuple(buses[list(units)])), ("",) * 3)
    published = _read_csv(FOLDER / "machines" / f"{table}.csv", grid, units)[0] if table else {}
    smallest = min(50.0, 0.25 * output[list(units)].sum()) or 1.0  # 50 MVA would dwarf a small feeder

    assumed: dict[str, list[int]] = defaultdict(list)
    for node, members in units.items():
        bus, needed = int(buses[node]), max(1.25 * output[node], smallest)
        if node in given:
            rows, source = given[node], Path(path or "").name
        elif any(unit.columns for unit in members):
            rows, source = [_rated(unit) | unit.columns for unit in members], "net columns"
        elif node in published:
            rows, source = published[node], author
        else:
            rating = sum(unit.mva for unit in members)
            rows, source = [{"mva": rating if rating >= 0.8 * needed else needed} | DEFAULTS], "default"
        for row in rows:
            _check(row, f"{source}, machine at bus {bus}")
            wanted = {"mva": needed / len(rows)} | DEFAULTS
            for name in ("mva", "h", "d", "xd_prime", *(["t_gov"] if "droop" in row else [])):
                if name not in row:
                    row[name] = wanted[name]
                    assumed[name].append(bus)
        machines.append(_combine(bus, rows, source))

    if defaulted := [machine.bus for machine in machines if machine.source == "default"]:
        notes.append(
            f"Default machine data is assumed at buses {listing(defaulted)}: H = 5 s, D = 2, x'd = 0.3, droop 5 %, "
            "lag 0.5 s, and a rating from the case or its output. Give your own with --machines."
        )
    if any(machine.source == author for machine in machines):
        notes.append(f"Inertia and reactance are from {author}; {guessed} are assumed.")
    for name, where in assumed.items():
        value = DEFAULTS.get(name, "1.25 times the output")
        notes.append(f"No {name} is given at buses {listing(sorted(set(where)))}; the default, {value}, is assumed.")
    return fleet


def _by_node(grid: Grid) -> dict[int, list[Unit]]:
    units: dict[int, list[Unit]] = {}
    for unit in sorted(grid.units, key=lambda unit: grid.buses[unit.node]):
        units.setdefault(unit.node, []).append(unit)
    return units


def _rated(unit: Unit) -> Row:
    return {"mva": unit.mva} if unit.mva > 0 else {}


def _check(row: Row, place: str) -> None:
    for name, value in row.items():
        low, high = _RANGES[name]
        if not low <= value <= high:
            hint = {"droop": " Write 5 % as 0.05, and leave it empty for no governor."}.get(name, "")
            raise InputError(f"{place}: {name} is {value:g}, but must be between {low:g} and {high:g}.{hint}")


def _combine(bus: int, rows: list[Row], source: str) -> Machine:
    """Units in parallel add their inertia, damping, admittance and governor gain."""
    if len(rows) == 1:
        row = rows[0]
        lag = row["t_gov"] if "droop" in row else None
        return Machine(bus, float(row["mva"]), row["h"], row["d"], row["xd_prime"], row.get("droop"), lag, source)
    mva = float(sum(row["mva"] for row in rows))
    h, d = (sum(row["mva"] * row[name] for row in rows) / mva for name in ("h", "d"))
    reactance = mva / sum(row["mva"] / row["xd_prime"] for row in rows)
    gains = [(row["mva"] / row["droop"], row["t_gov"]) for row in rows if "droop" in row]
    gain = sum(share for share, _ in gains)
    lag = sum(share * lag for share, lag in gains) / gain if gains else None
    return Machine(bus, mva, h, d, reactance, mva / gain if gains else None, lag, source)


def _read_dyr(path: Path, grid: Grid) -> Fleet:
    equipment, skipped, notes = read_dyr(path)
    running, buses = {unit.node for unit in (*grid.units, *grid.injections)}, {bus for bus, _ in equipment}
    if strays := sorted(bus for bus in buses if grid.nodes.get(bus) not in running):
        where = f"at buses {listing(strays)}, where {grid.name} has none in service."
        if len(strays) == len(buses):
            raise InputError(f"{path}: its machines are {where}")
        notes.append(f"{path.name} has machines {where}")
    on_node: dict[int, dict[str, Equipment]] = defaultdict(dict)
    for (bus, name), entry in equipment.items():
        on_node[grid.nodes.get(bus, -1)][name] = entry

    def is_injection(unit: Unit) -> bool:
        named = on_node.get(unit.node, {})
        if unit.source_reactance is None:  # not a PSS/E case: its units have no names to match
            return bool(named) and all(entry.is_injection for entry in named.values())
        return unit.name in named and named[unit.name].is_injection

    grid = grid.with_injections([unit for unit in grid.units if is_injection(unit)], "Inverters and SVCs")
    fleet, unmatched = Fleet(grid, skipped=skipped, notes=notes), []
    for node, units in _by_node(grid).items():
        named = {name: entry for name, entry in on_node[node].items() if entry.machine}
        if units[0].source_reactance is None:
            units = [Unit(node, sum(unit.mva for unit in units) / len(named), name=name) for name in named]
        elif named:
            others = listing(f"'{name}'" for name in named)
            unmatched += [f"{grid.buses[node]} '{u.name}' (it has {others})" for u in units if u.name not in named]
        if matched := [unit for unit in units if unit.name in named]:
            spare = (grid.generation[node] - sum(grid.outputs.get(unit, 0) for unit in matched)) / len(matched)
            fleet.members[node] = [_member(u, named[u.name], grid.outputs.get(u, 0) + spare) for u in matched]
    if unmatched:
        notes.append(f"{path.name} has no machine model under these units' IDs: {listing(unmatched)}.")
    return fleet


def _member(unit: Unit, equipment: Equipment, output: complex) -> Member:
    datasheet, skipped = equipment.datasheet(unit.mva)
    row = _rated(unit) | ({"xd_prime": unit.source_reactance} if unit.source_reactance else {}) | datasheet
    if unit.step_up:
        row["xd_prime"] = row.get("xd_prime", DEFAULTS["xd_prime"]) + unit.step_up
    return Member(equipment, row, skipped, output, unit.step_up)


def _read_csv(path: Path, grid: Grid, units: dict[int, list[Unit]]) -> tuple[dict[int, list[Row]], list[str]]:
    columns = ["bus", *_RANGES]
    table = Table(path, lambda keys: "bus" in keys and bool({*keys} & {*_RANGES}), f"the columns {','.join(columns)}")
    unknown = [name for name in table.keys if name and name not in columns]
    for name in unknown:
        if hint := suggestion(name, set(columns) - set(table.keys)):
            raise table.error(table.header_line, f"unknown column '{name}'.{hint}")
    notes = [f"{path.name}: ignored columns: {listing(unknown)}."] if unknown else []
    if "droop" not in table.keys:
        notes.append(f"{path.name} has no droop column, so its machines have no governors.")
    rows: dict[int, list[Row]] = defaultdict(list)
    for line, cells in table.records(most=20_000):
        if cells.get("droop", "").endswith("%"):
            row = {"droop": table.number(cells.pop("droop")[:-1], line, "droop") / 100}
        else:
            row = {}
        row |= {name: table.number(cells[name], line, name) for name in columns if name in cells}
        row = {name: value for name, value in row.items() if not math.isnan(value)}
        bus = row.pop("bus", math.nan)
        if not bus.is_integer():
            raise table.error(line, f"'{cells.get('bus', '')[:20]}' is not a bus number.")
        _check(row, f"{path}, line {line}")
        if grid.nodes.get(int(bus)) in units:
            rows[grid.nodes[int(bus)]].append(row)
        elif bus in grid.idle_buses:
            notes.append(f"{path.name}: bus {bus:.0f} has no machine in service, so its row is unused.")
        else:
            present = listing(grid.buses[list(units)])
            raise table.error(line, f"{grid.name} has no generator at bus {bus:.0f}. Its machines are at {present}.")
    if not rows:
        raise InputError(f"{path}: the table has no machines.")
    return rows, notes
