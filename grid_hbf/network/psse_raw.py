"""PSS/E power-flow files (`.raw`), versions 32 to 35. Taps and switched shunts stay as the file has them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import InputError, listing
from .._files import read_text
from .._types import Array
from .grid import check_size
from .powerflow import BASE_KV, BS, BUS_TYPE, GS, PD, PQ, QD, VM, CaseTables

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|[,/]|[^\s,/'"]+""")
_AFTER_TRANSFORMERS = (
    *("area", "two-terminal DC", "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line"),
    *("zone", "inter-area transfer", "owner", "FACTS", "switched shunt", "GNE", "induction machine"),
)
_LEFT_OUT = (
    "two-terminal DC",
    "VSC DC",
    "impedance correction",
    "multi-terminal DC",
    "FACTS",
    "GNE",
    "induction machine",
)
_SMALLEST_REACTANCE = 1e-5  # stands in for switches and zero-impedance lines


class Record:
    """The fields of one PSS/E record. A field that is left out takes its default."""

    def __init__(self, path: Path, line: int, fields: list[str]) -> None:
        self.place, self.fields = f"{path}, line {line}", fields

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def number(self, position: int, default: float | None = None) -> float:
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            value = float(text.lower().replace("d", "e"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise InputError(f"{self.place}: field {position + 1} should be a number, but is '{text[:30]}'.")
        return value


def split_fields(line: str) -> tuple[list[str], bool]:
    """The fields of a line, which commas or blanks separate, and whether a slash ended them."""
    fields: list[str] = []
    after_comma = False
    for token in _TOKEN.findall(line):
        if token == "/":
            return fields, True
        if token != ",":
            fields.append(token.strip("'\"").strip())
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields, False


def read_raw(path: Path) -> CaseTables:
    try:
        return _RawFile(path).tables()
    except (ZeroDivisionError, OverflowError):
        raise InputError(f"{path}: a base, ratio or voltage that must be positive is zero or out of range.") from None


class _RawFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        lines = [(n, line) for n, line in enumerate(read_text(path).lstrip("\n").split("\n"), 1) if line[:2] != "@!"]
        head = Record(path, lines[0][0], split_fields(lines[0][1])[0]) if lines else Record(path, 1, [])
        self.version = int(head.number(2, 0))
        if not 32 <= self.version <= 35:
            raise InputError(
                f"{head.place}: PSS/E versions 32 to 35 are read; this file states {self.version or 'none'}."
            )
        self.base, self.hz = head.number(1, 100), head.number(5, 60) or 60.0
        body = [Record(path, n, split_fields(line)[0]) for n, line in lines[3:]]
        body = [record for record in body if record.fields]
        while body and body[0].text(0)[:1].isalpha() and body[0].text(0) != "Q":  # system-wide settings
            body.pop(0)
        self.records = iter(body[1:] if body and body[0].text(0) == "0" else body)
        self.finished = False
        self.bus: dict[int, list[float]] = {}
        self.branches: list[list[float]] = []
        self.shunts: list[tuple[complex, complex]] = []
        self.signed: dict[int, Array] = defaultdict(lambda: np.zeros(2))  # the MW that loads draw, and give
        self.dependent: dict[int, Array] = defaultdict(lambda: np.zeros(2, complex))
        self.notes: dict[str, list[object]] = {}

    def tables(self) -> CaseTables:
        for r in self._section("bus"):
            if int(r.number(0)) in self.bus or r.number(0) < 0:
                raise InputError(f"{r.place}: bus number {r.text(0)} must be positive and occur once.")
            self._add_bus(int(r.number(0)), r.number(3, PQ), r.number(7, 1), r.number(8, 0), r.number(2, 0))
        check_size(str(self.path), len(self.bus))
        for r in self._section("load"):
            self._add_load(r)
        for r in self._section("fixed shunt"):
            if r.number(2, 1):
                self._bus(r)[GS] += r.number(3, 0)
                self._bus(r)[BS] += r.number(4, 0)
        generators = list(self._section("generator"))
        gen = [self._generator(r) for r in generators]
        for r in self._section("branch"):
            at = 9 if self.version < 34 else 19
            ends = complex(r.number(at, 0), r.number(at + 1, 0)), complex(r.number(at + 2, 0), r.number(at + 3, 0))
            impedance = complex(r.number(3, 0), r.number(4))
            self._add_branch(self._bus(r), self._bus(r, 1), impedance, r.number(at + 4, 1), r.number(5, 0), ends=ends)
        for r in self._section("switching device") if self.version >= 34 else ():
            self._add_branch(self._bus(r), self._bus(r, 1), 1j * r.number(3, 0), r.number(16, 1))
        for r in self._section("transformer"):
            self._add_transformer(r)
        for name in _AFTER_TRANSFORMERS:
            for r in self._section(name, required=False):
                status, susceptance = (3, 9) if self.version < 35 else (4, 11)
                if name == "switched shunt" and r.number(status, 1):
                    self._bus(r)[BS] += r.number(susceptance, 0)
                elif name in _LEFT_OUT and name not in self.notes.setdefault("These PSS/E data are left out", []):
                    self.notes["These PSS/E data are left out"].append(name)
        shift = self.version >= 35
        return CaseTables(
            self.path.name,
            self.base,
            np.array(list(self.bus.values()), float),
            np.array(gen, float),
            np.array(self.branches, float),
            hz=self.hz,
            unit_details=[
                (r.text(1, "1").upper(), r.number(10 + shift, 1), r.number(12 + shift, 0)) for r in generators
            ],
            branch_shunts=np.array(self.shunts),
            dependent_loads=np.array([self.dependent[number] for number in self.bus]),
            hidden_mw=np.array([min(self.signed[number]) for number in self.bus]),
            inverters=[row for row, r in enumerate(generators) if r.number(26 + 2 * shift, 0)],  # WMOD
            warnings=[f"{note}: {listing(items)}." for note, items in self.notes.items()],
        )

    def _section(self, name: str, required: bool = True) -> Iterator[Record]:
        while not self.finished:
            record = self._next(name) if required else next(self.records, None)
            self.finished = record is None or record.text(0).upper() == "Q"
            if record is None or self.finished or (record.text(0) == "0" and not any(record.fields[1:])):
                return
            yield record

    def _next(self, name: str) -> Record:
        record = next(self.records, None)
        if record is None:
            raise InputError(f"{self.path}: the file ends in the middle of the {name} data.")
        return record

    def _bus(self, record: Record, position: int = 0) -> list[float]:
        number = abs(int(record.number(position)))  # a minus sign marks the metered end
        if number not in self.bus:
            raise InputError(f"{record.place}: bus {number} is not in the bus data.")
        return self.bus[number]

    def _add_bus(self, number: int, kind: float, vm: float, va: float, kv: float) -> list[float]:
        self.bus[number] = [number, kind, 0, 0, 0, 0, 1, vm, va, kv]
        return self.bus[number]

    def _add_load(self, r: Record) -> None:
        if not r.number(2, 1):
            return
        bus = self._bus(r)
        power, current, shunt = (complex(r.number(at, 0), r.number(at + 1, 0)) for at in (5, 7, 9))
        self.dependent[int(bus[0])] += shunt.conjugate(), current
        behind = complex(r.number(14, 0), r.number(15, 0)) if self.version >= 34 and r.number(16, 0) else 0
        self.signed[int(bus[0])] += max(power.real, 0), max(-power.real, 0) + abs(behind.real)
        power -= behind  # distributed generation
        bus[PD] += power.real
        bus[QD] += power.imag

    def _generator(self, r: Record) -> list[float]:
        bus, shift = self._bus(r), int(self.version >= 35)
        setpoint, status = r.number(6, 1), r.number(14 + shift, 1)
        remote = r.number(7, 0) not in (0, bus[0])
        limited = min(abs(r.number(3, 0) - r.number(at, 9999)) for at in (4, 5)) < 1e-3
        if status and bus[BUS_TYPE] == PQ:
            note = "Generators on load buses (type 1) are kept in service with their stated output, at buses"
            self.notes.setdefault(note, []).append(int(bus[0]))
        if status and bus[BUS_TYPE] != PQ and remote:
            setpoint = bus[VM]
            note = "Generators that regulate another bus keep the file's voltage, at buses"
            self.notes.setdefault(note, []).append(int(bus[0]))
        if status and bus[BUS_TYPE] != PQ and limited and abs(setpoint - bus[VM]) > 1e-4:
            note = "Reactive limits are not enforced, as in MATPOWER, so voltages differ from the file's at buses"
            self.notes.setdefault(note, []).append(f"{bus[0]:.0f} ({setpoint - bus[VM]:+.3f} p.u.)")
        return [bus[0], r.number(2, 0), r.number(3, 0), 0, 0, setpoint, r.number(8 + shift, self.base), status]

    def _add_branch(
        self,
        start: list[float],
        end: list[float],
        impedance: complex,
        status: float,
        charging: float = 0,
        tap: float = 1,
        shift: float = 0,
        ends: tuple[complex, complex] = (0, 0),
    ) -> None:
        z = impedance if abs(impedance) > 1e-9 else 1j * _SMALLEST_REACTANCE
        self.branches.append([start[0], end[0], z.real, z.imag, charging, 0, 0, 0, tap, shift, status])
        self.shunts.append(ends)

    def _add_transformer(self, r: Record) -> None:
        count = 3 if r.number(2, 0) else 2
        buses = [self._bus(r, position) for position in range(count)]
        measured = self._next("transformer")
        windings = [self._next("transformer") for _ in buses]
        ratios = [self._ratio(r.number(4, 1), winding, bus) for winding, bus in zip(windings, buses, strict=True)]
        status, magnetising = r.number(11, 1), self._magnetising(r, measured, windings[0], buses[0])
        pairs = [self._impedance(r.number(5, 1), measured, 3 * pair) for pair in range(3 if count == 3 else 1)]
        if count == 2:
            impedance, tap, shift = pairs[0] * ratios[1] ** 2, ratios[0] / ratios[1], windings[0].number(2, 0)
            self._add_branch(buses[0], buses[1], impedance, status, 0, tap, shift, (magnetising, 0))
            return
        star = self._add_bus(-len(self.bus) - 1, PQ, measured.number(9, 1), measured.number(10, 0), 0)
        for i, switched_off in enumerate((4, 2, 3)):
            impedance = (pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2
            closed, shift = status not in (0, switched_off), windings[i].number(2, 0)
            self._add_branch(buses[i], star, impedance, closed, 0, ratios[i], shift, (magnetising * (i == 0), 0))

    @staticmethod
    def _ratio(code: float, winding: Record, bus: list[float]) -> float:
        """The winding's turns ratio on its bus's voltage base. It is stated in p.u., kV or p.u. of the winding."""
        if code == 2:
            return winding.number(0, bus[BASE_KV]) / bus[BASE_KV]
        nominal = winding.number(1, 0)
        return winding.number(0, 1) * (nominal / bus[BASE_KV] if code == 3 and nominal else 1)

    def _impedance(self, code: float, r: Record, at: int) -> complex:
        """On the system base. It is stated on that base, on the winding's, or as load loss (W) and magnitude."""
        resistance, reactance, base = r.number(at, 0), r.number(at + 1), r.number(at + 2, self.base)
        if code == 3:
            resistance /= 1e6 * base
            reactance = math.sqrt(max(reactance**2 - resistance**2, 0))
        return complex(resistance, reactance) * (1 if code == 1 else self.base / base)

    def _magnetising(self, r: Record, measured: Record, winding: Record, bus: list[float]) -> complex:
        first, second = r.number(7, 0), r.number(8, 0)
        if r.number(6, 1) == 1:
            return complex(first, second)
        conductance, magnitude = first / 1e6 / self.base, second * measured.number(2, self.base) / self.base
        rebase = (bus[BASE_KV] / nominal) ** 2 if (nominal := winding.number(1, 0)) else 1
        return complex(conductance, -math.sqrt(max(magnitude**2 - conductance**2, 0))) * rebase
