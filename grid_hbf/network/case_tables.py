"""An unsolved case as bus, generator and branch tables in MATPOWER's layout, and the checks that they must pass."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array
from .grid import check_size

# The columns, by MATPOWER's names. Those of the bus table:
BUS_I = 0  # its number; negative for the inner node of a transformer
BUS_TYPE = 1
PD = 2  # load, MW
QD = 3  # load, Mvar
GS = 4  # shunt, MW drawn at 1 p.u.
BS = 5  # shunt, Mvar given at 1 p.u.
VM = 7  # voltage magnitude, p.u.
VA = 8  # voltage angle, degrees
BASE_KV = 9
# Of the generator table:
GEN_BUS = 0
PG = 1  # MW
QG = 2  # Mvar
QMAX = 3  # Mvar
QMIN = 4  # Mvar
VG = 5  # voltage setpoint, p.u.
MBASE = 6  # rating, MVA
GEN_STATUS = 7  # positive if in service
PMAX = 8  # MW
PMIN = 9  # MW
# Of the branch table:
F_BUS = 0
T_BUS = 1
BR_R = 2  # resistance, p.u.
BR_X = 3  # reactance, p.u.
BR_B = 4  # total charging susceptance, p.u.
RATE_A = 5  # long-term rating, MVA; 0 means none
TAP = 8  # turns ratio on the from side; 0 means 1
SHIFT = 9  # phase shift, degrees
BR_STATUS = 10  # positive if in service

# The values of BUS_TYPE.
PQ = 1  # its active and reactive power are given
PV = 2  # a generator holds its voltage magnitude
REF = 3  # a slack bus, which also holds its angle and gives whatever power is lacking
ISOLATED = 4

NUMBER_LIMIT = 1e15  # a value of this size or more in a case file counts as infinite
_LEAST_IMPEDANCE = 1e-12  # p.u.; anything less counts as none
_REQUIRED_COLUMNS = {
    "bus": [BUS_I, BUS_TYPE, PD, QD, GS, BS, VM, VA],
    "gen": [GEN_BUS, PG, QG, VG, GEN_STATUS],
    "branch": [F_BUS, T_BUS, BR_R, BR_X, BR_B, TAP, SHIFT, BR_STATUS],
}


class UnitDetails(NamedTuple):
    """What PSS/E says of a generator beyond MATPOWER's columns. The fields are those of `Unit`."""

    name: str
    source_reactance: float
    step_up: float


@dataclass
class CaseTables:
    """A case as its file states it, before the power flow is solved."""

    name: str
    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    hz: float | None = None
    title: str = ""  # whatever the file says of itself
    unit_details: list[UnitDetails] | None = None  # for each row of `gen`
    branch_shunts: Array | None = None  # (branches, 2) admittances at the two ends, per unit
    dependent_loads: Array | None = None  # (buses, 2) MVA at 1 p.u. of constant impedance and current, beside PD, QD
    hidden_mw: Array | None = None  # by bus, see `Grid`
    injections: dict[str, list[int]] = field(default_factory=dict)  # rows of `gen` without inertia, by what they are
    stores_solution: bool = False  # its voltages are meant to be those of its own power flow
    warnings: list[str] = field(default_factory=list)


def bus_row(
    number: float, bus_type: float, *, vm: float, va: float, base_kv: float = 0, load: complex = 0, shunt: complex = 0
) -> list[float]:
    """Lay out a row of the bus table. `load` is PD + j QD, and `shunt` is GS + j BS."""
    area = 1
    return [number, bus_type, load.real, load.imag, shunt.real, shunt.imag, area, vm, va, base_kv]


def gen_row(
    bus: float,
    power: complex,
    setpoint: float,
    mva: float,
    status: float = 1,
    reactive_limits: tuple[float, float] = (np.inf, -np.inf),
) -> list[float]:
    """Lay out a row of the generator table. `power` is PG + j QG, and `reactive_limits` are QMAX and QMIN."""
    return [bus, power.real, power.imag, *reactive_limits, setpoint, mva, status]


def branch_row(
    from_bus: float, to_bus: float, impedance: complex, charging: float, tap: float, shift: float, mva: float
) -> list[float]:
    """Lay out a row of the branch table, for a branch in service that is rated at `mva`."""
    ratings = (mva, 0, 0)
    status = 1
    return [from_bus, to_bus, impedance.real, impedance.imag, charging, *ratings, tap, shift, status]


def validate(case: CaseTables) -> None:
    """Raise `InputError` for the first fault that would keep the tables from being solved."""
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"{case.name}: the MVA base must be a positive number, not {case.base_mva}.")
    _check_table(case, "bus", case.bus)
    _check_table(case, "gen", case.gen)
    _check_table(case, "branch", case.branch)
    check_size(case.name, len(case.bus))
    _check_bus_numbers(case)
    _check_bus_types(case)
    _check_buses_exist(case, "gen", case.gen[:, [GEN_BUS]])
    _check_buses_exist(case, "branch", case.branch[:, [F_BUS, T_BUS]])
    _check_impedances(case)


def _check_table(case: CaseTables, table_name: str, table: Array) -> None:
    """Refuse a table that is empty, or lacks a finite number in a required column."""
    if table.ndim != 2 or not len(table):
        raise InputError(f"{case.name}: the {table_name} table is empty.")
    required = _REQUIRED_COLUMNS[table_name]
    least_width = max(required) + 1
    if table.shape[1] < least_width:
        raise InputError(f"{case.name}: the {table_name} table has {table.shape[1]} columns; it needs {least_width}.")
    is_finite = np.abs(table[:, required]) < NUMBER_LIMIT
    if not is_finite.all():
        row, position = np.argwhere(~is_finite)[0]
        column = required[position]
        raise InputError(f"{case.name}: {table_name} row {row + 1}, column {column + 1} is not a finite number.")


def _check_bus_numbers(case: CaseTables) -> None:
    numbers, counts = np.unique(case.bus[:, BUS_I], return_counts=True)
    wrong = numbers[(counts > 1) | (numbers != np.round(numbers))]
    if len(wrong):
        raise InputError(f"{case.name}: bus number {wrong[0]:g} must be a whole number that occurs once.")


def _check_bus_types(case: CaseTables) -> None:
    is_known = np.isin(case.bus[:, BUS_TYPE], (PQ, PV, REF, ISOLATED))
    if not is_known.all():
        row = np.flatnonzero(~is_known)[0]
        raise InputError(f"{case.name}: bus row {row + 1} has type {case.bus[row, BUS_TYPE]:g}; it must be 1 to 4.")


def _check_buses_exist(case: CaseTables, table_name: str, references: Array) -> None:
    exists = np.isin(references, case.bus[:, BUS_I])
    if not exists.all():
        row, column = np.argwhere(~exists)[0]
        raise InputError(
            f"{case.name}: {table_name} row {row + 1} names bus {references[row, column]:g}, which the bus table lacks."
        )


def _check_impedances(case: CaseTables) -> None:
    has_no_impedance = np.abs(case.branch[:, [BR_R, BR_X]]).max(axis=1) < _LEAST_IMPEDANCE
    shorted_rows = np.flatnonzero(has_no_impedance & (case.branch[:, BR_STATUS] > 0))
    if len(shorted_rows):
        raise InputError(f"{case.name}: branch row {shorted_rows[0] + 1} has no impedance. Give it a small reactance.")
