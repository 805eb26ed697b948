"""PSS/E power-flow files, `.raw` and `.rawx`. Taps and switched shunts stay as the file has them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from .._errors import InputError, listing
from .._notes import Caution, Remark
from .case_tables import (
    BASE_KV,
    BR_STATUS,
    BS,
    BUS_I,
    BUS_TYPE,
    GEN_BUS,
    GEN_STATUS,
    GS,
    PD,
    PQ,
    PV,
    QD,
    VG,
    VM,
    CaseTables,
    UnitDetails,
    branch_row,
    bus_row,
    gen_row,
)
from .grid import CONVERTER, check_size
from .psse_dc import BusVoltage, Converter, line_commutated, voltage_sourced
from .psse_records import Record
from .psse_sections import Sections, raw_sections, rawx_sections
from .psse_transformers import magnetising_admittance, pair_impedance, star_impedances, turns_ratio

# The sections that would change the power flow but are not modelled, with their names in a warning.
_LEFT_OUT = {
    "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC",
    "facts": "FACTS",
    "gne": "GNE",
    "indmach": "induction machine",
}
_DEFAULT_BASE_MVA = 100
_NEGLIGIBLE_IMPEDANCE = 1e-9  # p.u.
_SWITCH_REACTANCE = 1e-5  # p.u.; stands in for switches and lines of negligible impedance
_CONVERTER_MVA = 1e-9  # a rating by which it takes no share of what the power flow adds beside a machine
_NO_REACTIVE_LIMIT = 9999  # Mvar
_AT_LIMIT_TOLERANCE = 0.06  # Mvar; files round to a tenth at worst
_AT_SETPOINT_TOLERANCE = 1e-4  # p.u.
_OPEN_WINDING_BY_STATUS: dict[float, int] = {2: 2, 3: 3, 4: 1}  # of a three-winding transformer

BusRow = list[float]  # a row of the bus table


def read_raw(path: Path) -> CaseTables:
    """Read a `.raw` or a `.rawx` file."""
    sections = rawx_sections(path) if path.suffix.lower() == ".rawx" else raw_sections(path)
    check_size(str(path), len(sections["bus"]))
    try:
        return _TableBuilder(sections).build(path.name)
    except (ZeroDivisionError, OverflowError):
        raise InputError(f"{path}: a base, ratio or voltage that must be positive is zero or out of range.") from None


class _TableBuilder:
    """MATPOWER's tables, as they are filled from the sections of a PSS/E file."""

    def __init__(self, sections: Sections) -> None:
        self._sections = sections
        self._case = sections["caseid"][0]
        self._base_mva = self._case.number("sbase", _DEFAULT_BASE_MVA)
        # By bus number.
        self._buses: dict[int, BusRow] = {}
        self._impedance_load: dict[float, complex] = defaultdict(complex)  # MVA at 1 p.u.
        self._current_load: dict[float, complex] = defaultdict(complex)  # MVA at 1 p.u.
        self._drawn_mw: dict[float, float] = defaultdict(float)  # by loads of constant power
        self._given_mw: dict[float, float] = defaultdict(float)  # by negative loads and distributed generation
        # An entry for each generator.
        self._generators: list[list[float]] = []
        self._unit_details: list[UnitDetails] = []
        # An entry for each branch.
        self._branches: list[list[float]] = []
        self._branch_shunts: list[tuple[complex, complex]] = []

        self._injections: dict[str, list[int]] = defaultdict(list)  # see `CaseTables`
        # The rank and the start of a warning -> what it goes on to list
        self._notes: dict[tuple[type[str], str], list[object]] = defaultdict(list)
        self._is_solved = len({bus.number("va", 0) for bus in sections["bus"]}) > 1

    def build(self, name: str) -> CaseTables:
        """Add every record that is in service, and return the tables."""
        for bus in self._sections["bus"]:
            self._add_bus(bus)
        for load in self._in_service("load"):
            self._add_load(load)
        self._add_shunts()
        for generator in self._sections["generator"]:
            # One that is out of service is listed too, unless its bus is unknown.
            if generator.number("stat", 1) or generator.number("ibus") in self._buses:
                self._add_generator(generator)
        self._add_dc_lines()
        for line in (*self._in_service("acline"), *self._in_service("sysswd")):
            self._add_line(line)
        for transformer in self._in_service("transformer"):
            self._add_transformer(transformer)
        for line in self._sections["acline"]:
            if not line.number("stat", 1):
                self._add_idle_line(line)
        for section, description in _LEFT_OUT.items():
            if self._sections[section]:
                self._note(Caution, "These PSS/E data are left out", description)
        return self._tables(name)

    def _tables(self, name: str) -> CaseTables:
        dependent_loads = [(self._impedance_load[number], self._current_load[number]) for number in self._buses]
        hidden_mw = [min(self._drawn_mw[number], self._given_mw[number]) for number in self._buses]
        return CaseTables(
            name=name,
            base_mva=self._base_mva,
            bus=np.array(list(self._buses.values()), float),
            gen=np.array(self._generators, float),
            branch=np.array(self._branches, float),
            hz=self._case.number("basfrq", 0) or None,
            unit_details=self._unit_details,
            branch_shunts=np.array(self._branch_shunts),
            dependent_loads=np.array(dependent_loads),
            hidden_mw=np.array(hidden_mw),
            injections=self._injections,
            stores_solution=self._is_solved,
            warnings=[rank(f"{note}: {listing(dict.fromkeys(items))}.") for (rank, note), items in self._notes.items()],
        )

    def _note(self, rank: type[str], start: str, item: object) -> None:
        """Add an item to the warning that has this start."""
        self._notes[rank, start].append(item)

    def _in_service(self, section: str) -> Iterator[Record]:
        return (record for record in self._sections[section] if record.number("stat", 1))

    def _bus(self, record: Record, field: str = "ibus") -> BusRow:
        """Return the row of the bus that a field of the record names."""
        number = abs(int(record.number(field)))  # a minus sign marks the metered end
        if number not in self._buses:
            raise InputError(f"{record.place}: bus {number} is not in the bus data.")
        return self._buses[number]

    # Buses, loads and shunts

    def _add_bus(self, record: Record) -> None:
        number = int(record.number("ibus"))
        if number in self._buses or number < 0:
            raise InputError(f"{record.place}: bus number {number} must be positive and occur once.")
        self._buses[number] = bus_row(
            number,
            shunt=record.pair("gl", "bl"),  # only before version 31
            vm=record.number("vm", 1),
            va=record.number("va", 0),
            base_kv=record.number("baskv", 0),
            bus_type=record.number("ide", PQ),
        )

    def _add_load(self, load: Record) -> None:
        bus = self._bus(load)
        number = bus[BUS_I]
        power = load.pair("pl", "ql")
        distributed_generation = load.pair("dgenp", "dgenq")
        if not load.number("dgenm", 0):  # it is switched off
            distributed_generation = 0j
        self._impedance_load[number] += load.pair("yp", "yq").conjugate()  # YQ is negative for an inductive load
        self._current_load[number] += load.pair("ip", "iq")
        self._drawn_mw[number] += max(power.real, 0)
        self._given_mw[number] += max(-power.real, 0) + abs(distributed_generation.real)
        net_power = power - distributed_generation
        bus[PD] += net_power.real
        bus[QD] += net_power.imag

    def _add_shunts(self) -> None:
        for shunt in self._in_service("fixshunt"):
            bus = self._bus(shunt)
            bus[GS] += shunt.number("gl", 0)
            bus[BS] += shunt.number("bl", 0)
        for shunt in self._in_service("swshunt"):
            bus = self._bus(shunt)
            bus[BS] += shunt.number("binit", 0)

    # Generators and DC lines

    def _add_generator(self, generator: Record) -> None:
        bus = self._bus(generator)
        setpoint = generator.number("vs", 1)
        status = generator.number("stat", 1)
        power = generator.pair("pg", "qg")
        if status:
            setpoint = self._setpoint_in_use(generator, bus, setpoint)
            if generator.number("zr", 0) or generator.number("rt", 0):
                self._note(Remark, "The resistances ZR and RT of generators are left out, at buses", int(bus[BUS_I]))
            if generator.number("xt", 0) and generator.number("gtap", 1) != 1:
                self._note(str, "The ratio GTAP of generators' transformers is taken as 1, at buses", int(bus[BUS_I]))
        if generator.number("wmod", 0):
            self._mark_next_generator_as("Wind and solar plants")
        mva = generator.number("mbase", self._base_mva)
        self._generators.append(gen_row(bus[BUS_I], power, setpoint, mva, status, _reactive_limits(generator)))
        name = generator.text("machid", "1").upper()
        self._unit_details.append(
            UnitDetails(name, source_reactance=generator.number("zx", 1), step_up=generator.number("xt", 0))
        )

    def _setpoint_in_use(self, generator: Record, bus: BusRow, setpoint: float) -> float:
        """Return the voltage setpoint of a running generator, and note where it is not treated as in PSS/E."""
        number = int(bus[BUS_I])
        if bus[BUS_TYPE] == PQ:
            note = "Generators on load buses (type 1) are kept in service with their stated output, at buses"
            self._note(str, note, number)
            return setpoint
        if generator.number("ireg", 0) not in (0, number):
            self._note(Remark, "Generators that regulate another bus keep the file's voltage, at buses", number)
            return bus[VM]
        if self._is_solved and _is_held_back(generator, shortfall=setpoint - bus[VM]):
            self._note(Remark, "Generators at a reactive limit keep the file's voltage, at buses", number)
            return bus[VM]
        return setpoint

    def _mark_next_generator_as(self, kind_of_injection: str) -> None:
        """Record that the generator about to be added has no inertia."""
        self._injections[kind_of_injection].append(len(self._generators))

    def _add_dc_lines(self) -> None:
        """Add each converter as a generator without inertia."""
        held_voltages = {row[GEN_BUS]: row[VG] for row in self._generators if row[GEN_STATUS]}
        for section, converters_of in (("twotermdc", line_commutated), ("vscdc", voltage_sourced)):
            for line in self._sections[section]:
                is_blocked = not line.number("mdc", 0)
                if is_blocked:
                    continue
                for converter in self._converters(line, converters_of):
                    self._add_converter(self._bus(line, converter.field), converter, held_voltages)

    def _converters(
        self, line: Record, converters_of: Callable[[Record, BusVoltage], list[Converter]]
    ) -> list[Converter]:
        def bus_voltage(field: str) -> float:
            return self._bus(line, field)[VM]

        try:
            return converters_of(line, bus_voltage)
        except InputError:
            raise
        except (ValueError, ZeroDivisionError):
            raise InputError(f"{line.place}: this DC line cannot carry its flow at its voltage.") from None

    def _add_converter(self, bus: BusRow, converter: Converter, held_voltages: dict[float, float]) -> None:
        """Add one converter. A machine or an earlier converter in `held_voltages` keeps control of its bus."""
        number = bus[BUS_I]
        if number not in held_voltages and bus[BUS_TYPE] in (PQ, PV):
            if converter.voltage:
                bus[BUS_TYPE] = PV
                held_voltages[number] = converter.voltage
            else:
                bus[BUS_TYPE] = PQ
        setpoint = held_voltages.get(number, converter.voltage or bus[VM])
        self._mark_next_generator_as("The converters of DC lines")
        self._generators.append(gen_row(number, converter.power, setpoint, _CONVERTER_MVA))
        self._unit_details.append(UnitDetails(CONVERTER, source_reactance=1, step_up=0))

    # Branches

    def _add_line(self, line: Record) -> None:
        """Add an AC line or a switch."""
        impedance = complex(line.number("rpu", 0), line.number("xpu"))
        from_shunt = line.pair("gi", "bi")
        to_shunt = line.pair("gj", "bj")
        from_bus = self._bus(line, "ibus")
        to_bus = self._bus(line, "jbus")
        charging = line.number("bpu", 0)
        mva = _rating(line, "rate1")
        self._add_branch(
            from_bus, to_bus, impedance, charging=charging, from_shunt=from_shunt, to_shunt=to_shunt, mva=mva
        )

    def _add_idle_line(self, line: Record) -> None:
        """List a line that is out of service, since the real one may be closed. One with bad data is left out."""
        with suppress(InputError):
            self._add_line(line)
            self._branches[-1][BR_STATUS] = 0

    def _add_transformer(self, transformer: Record) -> None:
        has_third_winding = bool(transformer.number("kbus", 0))
        bus_fields = ("ibus", "jbus", "kbus") if has_third_winding else ("ibus", "jbus")
        buses = [self._bus(transformer, field) for field in bus_fields]
        ratios = [turns_ratio(transformer, winding, bus[BASE_KV]) for winding, bus in enumerate(buses, 1)]
        magnetising = magnetising_admittance(transformer, buses[0][BASE_KV], self._base_mva)
        if has_third_winding:
            self._add_three_windings(transformer, buses, ratios, magnetising)
        else:
            self._add_two_windings(transformer, buses, ratios, magnetising)

    def _add_two_windings(
        self, transformer: Record, buses: list[BusRow], ratios: list[float], magnetising: complex
    ) -> None:
        """Add one branch. It has a tap on its from side alone, so the other ratio is moved there."""
        from_bus, to_bus = buses
        from_ratio, to_ratio = ratios
        impedance = pair_impedance(transformer, "1_2", self._base_mva) * to_ratio**2
        tap = from_ratio / to_ratio
        shift = transformer.number("ang1", 0)
        mva = _rating(transformer, "wdg1rate1")
        self._add_branch(from_bus, to_bus, impedance, tap=tap, shift=shift, from_shunt=magnetising, mva=mva)

    def _add_three_windings(
        self, transformer: Record, buses: list[BusRow], ratios: list[float], magnetising: complex
    ) -> None:
        """Add a bus for the star point, with a negative number, and a branch to it from each winding in service."""
        impedances = star_impedances(transformer, self._base_mva)
        star_number = -len(self._buses) - 1
        star = bus_row(star_number, PQ, vm=transformer.number("vmstar", 1), va=transformer.number("anstar", 0))
        self._buses[star_number] = star
        open_winding = _OPEN_WINDING_BY_STATUS.get(transformer.number("stat", 1))
        for winding, bus, ratio, impedance in zip((1, 2, 3), buses, ratios, impedances, strict=True):
            if winding == open_winding:
                continue
            shift = transformer.number(f"ang{winding}", 0)
            shunt = magnetising if winding == 1 else 0j
            self._add_branch(bus, star, impedance, tap=ratio, shift=shift, from_shunt=shunt)

    def _add_branch(
        self,
        from_bus: BusRow,
        to_bus: BusRow,
        impedance: complex,
        *,
        charging: float = 0,
        tap: float = 1,
        shift: float = 0,
        from_shunt: complex = 0,
        to_shunt: complex = 0,
        mva: float = 0,
    ) -> None:
        has_impedance = abs(impedance) > _NEGLIGIBLE_IMPEDANCE
        if not has_impedance:
            impedance = 1j * _SWITCH_REACTANCE
        self._branches.append(branch_row(from_bus[BUS_I], to_bus[BUS_I], impedance, charging, tap, shift, mva))
        self._branch_shunts.append((from_shunt, to_shunt))


def _rating(branch: Record, field: str) -> float:
    """Return a branch's MVA, or zero if it has none. Some programs write "Inf" for that."""
    try:
        return branch.number(field, 0)
    except InputError:
        return 0


def _reactive_limits(generator: Record) -> tuple[float, float]:
    return generator.number("qt", _NO_REACTIVE_LIMIT), generator.number("qb", -_NO_REACTIVE_LIMIT)


def _is_held_back(generator: Record, shortfall: float) -> bool:
    """Whether a reactive limit explains that a generator's voltage is `shortfall` p.u. below its setpoint."""
    mvar = generator.number("qg", 0)
    upper, lower = _reactive_limits(generator)
    if shortfall > _AT_SETPOINT_TOLERANCE:
        return mvar > upper - _AT_LIMIT_TOLERANCE
    if shortfall < -_AT_SETPOINT_TOLERANCE:
        return mvar < lower + _AT_LIMIT_TOLERANCE
    return False
