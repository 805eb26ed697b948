"""PSS/E power-flow files, `.raw` and `.rawx`. Taps and switched shunts stay as the file has them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import InputError, listing
from .._types import Array
from .grid import check_size
from .powerflow import BASE_KV, BS, BUS_I, BUS_TYPE, GEN_BUS, GEN_STATUS, GS, PD, PQ, PV, QD, VG, VM, CaseTables
from .psse_dc import line_commutated, voltage_sourced
from .psse_records import Record, Sections, raw_sections, rawx_sections

_LEFT_OUT = {
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "facts": "FACTS",
    "gne": "GNE",
    "indmach": "induction machine",
}
_SMALLEST_REACTANCE = 1e-5  # stands in for switches and zero-impedance lines
_CONVERTER_MVA = 1e-9  # a rating by which it takes no share of what the power flow adds beside a machine
Bus = list[float]


def read_raw(path: Path) -> CaseTables:
    sections = rawx_sections(path) if path.suffix.lower() == ".rawx" else raw_sections(path)
    check_size(str(path), len(sections["bus"]))
    try:
        return _Case(sections).tables(path.name)
    except (ZeroDivisionError, OverflowError):
        raise InputError(f"{path}: a base, ratio or voltage that must be positive is zero or out of range.") from None


class _Case:
    def __init__(self, sections: Sections) -> None:
        self._sections, self._base = sections, sections["caseid"][0].number("sbase", 100)
        self._buses: dict[int, Bus] = {}
        self._generators: list[list[float]] = []
        self._details: list[tuple[str, float, float]] = []
        self._injections: dict[str, list[int]] = defaultdict(list)
        self._branches: list[list[float]] = []
        self._shunts: list[tuple[complex, complex]] = []
        self._signed: dict[float, Array] = defaultdict(lambda: np.zeros(2))  # the MW that loads draw, and give
        self._dependent: dict[float, Array] = defaultdict(lambda: np.zeros(2, complex))
        self._notes: dict[str, list[object]] = defaultdict(list)

    def tables(self, name: str) -> CaseTables:
        self._add_buses()
        for r in self._in_service("load"):
            self._add_load(r)
        for r in self._in_service("fixshunt"):
            self._bus(r)[GS] += r.number("gl", 0)
            self._bus(r)[BS] += r.number("bl", 0)
        for r in self._in_service("swshunt"):
            self._bus(r)[BS] += r.number("binit", 0)
        for r in self._sections["generator"]:
            if r.number("stat", 1) or r.number("ibus") in self._buses:
                self._add_generator(r)
        self._add_dc_lines()
        for r in (*self._in_service("acline"), *self._in_service("sysswd")):
            impedance, ends = complex(r.number("rpu", 0), r.number("xpu")), (r.pair("gi", "bi"), r.pair("gj", "bj"))
            self._add_branch(self._bus(r), self._bus(r, "jbus"), impedance, r.number("bpu", 0), ends=ends)
        for r in self._in_service("transformer"):
            self._add_transformer(r)
        if left_out := [words for section, words in _LEFT_OUT.items() if self._sections[section]]:
            self._notes["These PSS/E data are left out"] += left_out
        return CaseTables(
            name,
            self._base,
            np.array(list(self._buses.values()), float),
            np.array(self._generators, float),
            np.array(self._branches, float),
            hz=self._sections["caseid"][0].number("basfrq", 0) or None,
            unit_details=self._details,
            branch_shunts=np.array(self._shunts),
            dependent_loads=np.array([self._dependent[number] for number in self._buses]),
            hidden_mw=np.array([min(self._signed[number]) for number in self._buses]),
            injections=self._injections,
            stores_solution=True,
            warnings=[f"{note}: {listing(items)}." for note, items in self._notes.items()],
        )

    def _in_service(self, section: str) -> Iterator[Record]:
        return (r for r in self._sections[section] if r.number("stat", 1))

    def _bus(self, record: Record, field: str = "ibus") -> Bus:
        number = abs(int(record.number(field)))  # a minus sign marks the metered end
        if number not in self._buses:
            raise InputError(f"{record.place}: bus {number} is not in the bus data.")
        return self._buses[number]

    def _add_buses(self) -> None:
        for r in self._sections["bus"]:
            if (number := int(r.number("ibus"))) in self._buses or number < 0:
                raise InputError(f"{r.place}: bus number {number} must be positive and occur once.")
            shunt, state = r.pair("gl", "bl"), [r.number("vm", 1), r.number("va", 0), r.number("baskv", 0)]
            self._buses[number] = [number, r.number("ide", PQ), 0, 0, shunt.real, shunt.imag, 1, *state]

    def _add_load(self, r: Record) -> None:
        bus, power, behind = self._bus(r), r.pair("pl", "ql"), r.pair("dgenp", "dgenq") * bool(r.number("dgenm", 0))
        self._dependent[bus[BUS_I]] += r.pair("yp", "yq").conjugate(), r.pair("ip", "iq")
        self._signed[bus[BUS_I]] += max(power.real, 0), max(-power.real, 0) + abs(behind.real)
        bus[PD] += (power - behind).real
        bus[QD] += (power - behind).imag

    def _add_generator(self, r: Record) -> None:
        bus, setpoint, status, power = self._bus(r), r.number("vs", 1), r.number("stat", 1), r.pair("pg", "qg")
        number, limited = int(bus[BUS_I]), min(abs(power.imag - r.number(limit, 9999)) for limit in ("qt", "qb")) < 1e-3
        if status and bus[BUS_TYPE] == PQ:
            note = "Generators on load buses (type 1) are kept in service with their stated output, at buses"
            self._notes[note].append(number)
        elif status and r.number("ireg", 0) not in (0, number):
            setpoint = bus[VM]
            self._notes["Generators that regulate another bus keep the file's voltage, at buses"].append(number)
        elif status and limited and abs(setpoint - bus[VM]) > 1e-4:
            note = "Reactive limits are not enforced, as in MATPOWER, so voltages differ from the file's at buses"
            self._notes[note].append(f"{number} ({setpoint - bus[VM]:+.3f} p.u.)")
        if r.number("wmod", 0):
            self._injections["Wind and solar plants"].append(len(self._generators))
        self._generators.append([number, power.real, power.imag, 0, 0, setpoint, r.number("mbase", self._base), status])
        self._details.append((r.text("machid", "1").upper(), r.number("zx", 1), r.number("xt", 0)))

    def _add_dc_lines(self) -> None:
        """Each converter is a generator without inertia. A machine on its bus keeps control of the voltage."""
        held = {row[GEN_BUS]: row[VG] for row in self._generators if row[GEN_STATUS]}
        for section, converters_of in (("twotermdc", line_commutated), ("vscdc", voltage_sourced)):
            for r in (r for r in self._sections[section] if r.number("mdc", 0)):
                try:
                    converters = converters_of(r, lambda field, r=r: self._bus(r, field)[VM])  # type: ignore[misc]
                except InputError:
                    raise
                except (ValueError, ZeroDivisionError):
                    raise InputError(f"{r.place}: this DC line cannot carry its flow at its voltage.") from None
                for field, power, voltage in converters:
                    bus = self._bus(r, field)
                    if bus[BUS_I] not in held and bus[BUS_TYPE] in (PQ, PV):
                        bus[BUS_TYPE] = PV if voltage else PQ
                        held |= {bus[BUS_I]: voltage} if voltage else {}
                    self._injections["The converters of DC lines"].append(len(self._generators))
                    setpoint = held.get(bus[BUS_I], voltage or bus[VM])
                    self._generators.append([bus[BUS_I], power.real, power.imag, 0, 0, setpoint, _CONVERTER_MVA, 1])
                    self._details.append(("DC", 1, 0))

    def _add_branch(
        self,
        start: Bus,
        end: Bus,
        impedance: complex,
        charging: float = 0,
        tap: float = 1,
        shift: float = 0,
        ends: tuple[complex, complex] = (0, 0),
    ) -> None:
        z = impedance if abs(impedance) > 1e-9 else 1j * _SMALLEST_REACTANCE
        self._branches.append([start[BUS_I], end[BUS_I], z.real, z.imag, charging, 0, 0, 0, tap, shift, 1])
        self._shunts.append(ends)

    def _add_transformer(self, r: Record) -> None:
        buses = [self._bus(r, field) for field in ("ibus", "jbus", "kbus")[: 2 + bool(r.number("kbus", 0))]]
        ratios = [_ratio(r, winding, bus[BASE_KV]) for winding, bus in enumerate(buses, 1)]
        magnetising = self._magnetising(r, buses[0][BASE_KV])
        if len(buses) == 2:
            impedance, tap = self._impedance(r, "1_2") * ratios[1] ** 2, ratios[0] / ratios[1]
            self._add_branch(buses[0], buses[1], impedance, 0, tap, r.number("ang1", 0), (magnetising, 0))
            return
        pairs, number = [self._impedance(r, pair) for pair in ("1_2", "2_3", "3_1")], -len(self._buses) - 1
        star = self._buses[number] = [number, PQ, 0, 0, 0, 0, 1, r.number("vmstar", 1), r.number("anstar", 0), 0]
        for i, switched_off in enumerate((4, 2, 3)):
            if r.number("stat", 1) != switched_off:
                impedance, shift = (pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2, r.number(f"ang{i + 1}", 0)
                self._add_branch(buses[i], star, impedance, 0, ratios[i], shift, (magnetising * (i == 0), 0))

    def _impedance(self, r: Record, pair: str) -> complex:
        """On the system base. It is stated on that base, on the winding's, or as load loss (W) and magnitude."""
        resistance, reactance = r.number(f"r{pair}", 0), r.number(f"x{pair}")
        code, base = r.number("cz", 1), r.number(f"sbase{pair}", self._base)
        if code == 3:
            resistance /= 1e6 * base
            reactance = math.sqrt(max(reactance**2 - resistance**2, 0))
        return complex(resistance, reactance) * (1 if code == 1 else self._base / base)

    def _magnetising(self, r: Record, kv: float) -> complex:
        stated = r.pair("mag1", "mag2")
        if r.number("cm", 1) == 1:
            return stated
        conductance, magnitude = stated.real / 1e6, stated.imag * r.number("sbase1_2", self._base)
        rebase = (kv / nominal) ** 2 if (nominal := r.number("nomv1", 0)) else 1
        return complex(conductance, -math.sqrt(max(magnitude**2 - conductance**2, 0))) * rebase / self._base


def _ratio(r: Record, winding: int, kv: float) -> float:
    """A winding's turns ratio on its bus's voltage base. It is stated in p.u., kV or p.u. of the winding."""
    code, nominal = r.number("cw", 1), r.number(f"nomv{winding}", 0)
    if code == 2:
        return r.number(f"windv{winding}", kv) / kv
    return r.number(f"windv{winding}", 1) * (nominal / kv if code == 3 and nominal else 1)
