"""The IEEE Common Data Format, in which the IEEE test cases were published."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._files import read_text
from .._notes import Caution
from .._types import Array
from .case_tables import NUMBER_LIMIT, PQ, PV, REF, CaseTables, branch_row, bus_row, gen_row
from .grid import check_size

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_TYPE_AND_VOLTAGE = re.compile(r"[^.]*\s[0-3]\s+[01](?P<point>\.)\d{3}")
_BASE_BEFORE_YEAR = re.compile(r"(?<=\s)\d+\.\d*(?=\s+\d{4}\s)")  # in a title, even one that strays from its columns
_BUS_TYPES = {2: PV, 3: REF}  # by the format's code; any other is PQ
_DEFAULT_BASE_MVA = 100.0

# The columns that each field takes up in its line.
_Layout = dict[str, slice]
_BASE_MVA = slice(30, 38)  # in the title
_BUS_NUMBER: _Layout = {"number": slice(0, 5)}
_BUS: _Layout = {  # what follows the bus's name
    "area": slice(18, 20),
    "zone": slice(20, 23),
    "type": slice(23, 26),
    "vm": slice(26, 33),
    "va": slice(33, 40),
    "load_mw": slice(40, 49),
    "load_mvar": slice(49, 59),
    "generation_mw": slice(59, 67),
    "generation_mvar": slice(67, 75),
    "base_kv": slice(75, 83),
    "setpoint": slice(83, 90),
    "upper_limit": slice(90, 98),
    "lower_limit": slice(98, 106),
    "conductance": slice(106, 114),
    "susceptance": slice(114, 122),
    "regulated_bus": slice(122, 127),
}
_VOLTAGE_POINT = 28  # the column of the decimal point in a bus's voltage
_BRANCH: _Layout = {
    "from_bus": slice(0, 4),
    "to_bus": slice(4, 9),
    "area": slice(9, 12),
    "zone": slice(12, 15),
    "circuit": slice(15, 17),
    "type": slice(17, 19),
    "resistance": slice(19, 29),
    "reactance": slice(29, 40),
    "charging": slice(40, 50),
    "rating_1": slice(50, 55),
    "rating_2": slice(55, 61),
    "rating_3": slice(61, 67),
    "control_bus": slice(67, 72),
    "side": slice(72, 74),
    "tap": slice(74, 82),
    "shift": slice(82, 90),
}


class _Line(NamedTuple):
    """A line of the file, with its number from 1."""

    number: int
    text: str


def read_cdf(path: Path) -> CaseTables:
    """Read the buses and branches of a file in the Common Data Format."""
    texts = read_text(path).expandtabs().split("\n")
    lines = [_Line(number, text) for number, text in enumerate(texts, 1)]
    title, bus_lines = _section(path, lines, "BUS")
    _, branch_lines = _section(path, lines, "BRANCH")
    check_size(str(path), len(bus_lines))

    stated_base = _BASE_BEFORE_YEAR.search(title) or _NUMBER.search(title[_BASE_MVA])
    base_mva = float(stated_base[0]) if stated_base else _DEFAULT_BASE_MVA
    warnings: list[str] = []
    if not stated_base:
        warnings.append(Caution(f"The title states no MVA base, so {_DEFAULT_BASE_MVA:g} is assumed."))
    bus, gen = _bus_and_gen_tables(path, bus_lines, base_mva)
    branch = np.array([_branch(path, line) for line in branch_lines])
    return CaseTables(path.name, base_mva, bus, gen, branch, stores_solution=True, warnings=warnings)


def _bus_and_gen_tables(path: Path, lines: list[_Line], base_mva: float) -> tuple[Array, Array]:
    """Read the bus data. A bus that holds its voltage has a generator; elsewhere, generation lessens the load."""
    buses = []
    generators = []
    for line in lines:
        number = _fields(path, line, _BUS_NUMBER, overhang=0)["number"]
        fields = _fields(path, _realigned(line), _BUS)
        bus_type = _BUS_TYPES.get(int(fields["type"]), PQ)
        load = complex(fields["load_mw"], fields["load_mvar"])
        generation = complex(fields["generation_mw"], fields["generation_mvar"])
        if bus_type == PQ:
            load -= generation
        else:
            has_own_setpoint = fields["setpoint"] > 0 and fields["regulated_bus"] in (0, number)
            setpoint = fields["setpoint"] if has_own_setpoint else fields["vm"]
            generators.append(gen_row(number, generation, setpoint, base_mva))
        shunt = complex(fields["conductance"] * base_mva, fields["susceptance"] * base_mva)
        buses.append(
            bus_row(
                number, bus_type, vm=fields["vm"], va=fields["va"], base_kv=fields["base_kv"], load=load, shunt=shunt
            )
        )
    return np.array(buses), np.array(generators)


def _realigned(line: _Line) -> _Line:
    """Put a bus's fields back in their columns, if its name is too long or has characters of several bytes."""
    found = _TYPE_AND_VOLTAGE.match(line.text, _BUS["area"].start)
    if not found:
        return line
    shift = found.start("point") - _VOLTAGE_POINT
    if abs(shift) <= 1 and line.text.isascii():  # the published files stray so far
        return line
    moved = line.text[shift:] if shift > 0 else " " * -shift + line.text
    return _Line(line.number, moved)


def _branch(path: Path, line: _Line) -> list[float]:
    fields = _fields(path, line, _BRANCH)
    impedance = complex(fields["resistance"], fields["reactance"])
    ends = (fields["from_bus"], fields["to_bus"])
    return branch_row(*ends, impedance, fields["charging"], fields["tap"], fields["shift"], fields["rating_1"])


def _section(path: Path, lines: list[_Line], name: str) -> tuple[str, list[_Line]]:
    """Find a section such as "BUS". Return the text of the line before its heading, and its own lines."""
    filled = [line for line in lines if line.text.strip()]
    headings = (at for at, line in enumerate(filled) if line.text.strip().upper().startswith(f"{name} DATA"))
    start = next(headings, None)
    if start is None:
        raise InputError(f"{path}: not in the IEEE Common Data Format, which has a line '{name} DATA FOLLOWS'.")
    before = filled[start - 1].text if start else ""
    section: list[_Line] = []
    for line in filled[start + 1 :]:
        if line.text.strip().startswith("-9"):
            return before, section
        section.append(line)
    raise InputError(f"{path}, line {filled[start].number}: these data never end with -999. Is the file cut short?")


def _fields(path: Path, line: _Line, layout: _Layout, overhang: int = 1) -> dict[str, float]:
    """Read the numbers of a line by name. The last may reach `overhang` columns beyond its own.

    The published files stray from the columns, so those only count where fields are blank or touch.
    """
    spans = list(layout.values())
    stretch = line.text[spans[0].start : spans[-1].stop + overhang]
    texts = _NUMBER.findall(stretch)
    has_other_text = bool(_NUMBER.sub("", stretch).strip())
    if len(texts) != len(layout) or has_other_text:
        texts = [line.text[span].strip() or "0" for span in spans]
    for text in texts:
        is_number = _NUMBER.fullmatch(text) and abs(float(text)) < NUMBER_LIMIT
        if not is_number:
            raise InputError(f"{path}, line {line.number}: '{text}' is not a number. Are the columns in their places?")
    return {name: float(text) for name, text in zip(layout, texts, strict=True)}
