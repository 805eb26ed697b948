"""The records of PSS/E's power-flow files by section, from RAW text (versions 29 to 36) or RAWX.

Sections and fields have the names that RAWX gives them.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from .._files import read_json, read_text
from .grid import check_size
from .psse_records import Record, split_fields

Sections = dict[str, list[Record]]  # a section that the file lacks is empty
_Layout = list[str]  # for each line of a record, the names of its fields; "_" is a field that is not read

_OLDEST_VERSION = 29
_NEWEST_VERSION = 36
_VERSION_IN_COMMENT = re.compile(r"PSS\D{0,12}(\d\d)\b", re.I)
_VERSION_BY_BUS_FIELDS = {11: 30, 9: 32, 13: 33}  # by how many fields a bus's record has
_CASE_FIELDS = ("ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq")  # of the first line
_HEADER_LINES = 3  # the first line, and two of titles
_BUS_NUMBER = re.compile(r"\s*[1-9]")
_END_OF_DATA = "Q"
_NOT_READ: _Layout = [""]  # each line of such a section counts as a record without fields


class _Line(NamedTuple):
    """A line of the file, with its number from 1."""

    number: int
    fields: list[str]


def _layouts(version: int) -> dict[str, _Layout]:
    """Return the sections of a version in their order, each with the layout of its records."""

    def since(first_version: int, names: str, before: str = "") -> str:
        return names if version >= first_version else before

    ratings = since(34, "rate1" + " _" * 11, before="rate1 _ _")
    bridge = "ip{0} nb{0} anmx{0} anmn{0} rc{0} xc{0} ebas{0} tr{0} tap{0}"
    converter = "ibus{0} type{0} mode{0} dcset{0} acset{0} aloss{0} bloss{0} minloss{0} _ _ _ _ _ vsreg{0}"
    switched_shunt = f"ibus {since(35, '_')} _ {since(32, '_ stat')} _ _ _ {since(35, '_')} {since(30, '_')} _ binit"

    layouts = {}
    layouts["bus"] = [f"ibus name baskv ide {since(31, '_ _ _', before='gl bl _ _')} vm va"]
    layouts["load"] = [f"ibus loadid stat _ _ pl ql ip iq yp yq {since(34, '_ _ _ dgenp dgenq dgenm')}"]
    if version >= 31:
        layouts["fixshunt"] = ["ibus shntid stat gl bl"]
    if version >= 36:
        layouts["droop"] = _NOT_READ
    layouts["generator"] = [
        f"ibus machid pg qg qt qb vs ireg {since(35, '_')} mbase zr zx rt xt gtap stat _ _ _ {since(35, '_')} "
        "o1 f1 o2 f2 o3 f3 o4 f4 wmod"
    ]
    if version >= 36:
        layouts["swdratset"] = _NOT_READ
    layouts["acline"] = [f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {ratings} gi bi gj bj stat"]
    if version >= 34:
        layouts["sysswd"] = [f"ibus jbus ckt xpu {since(36, '_', before=ratings)} stat"]
    layouts["transformer"] = [
        "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        "windv1 nomv1 ang1 wdg1rate1",
        "windv2 nomv2 ang2",
        "windv3 nomv3 ang3",
    ]
    layouts["area"] = _NOT_READ
    layouts["twotermdc"] = ["name mdc rdc setvl vschd vcmod rcomp", bridge.format("r"), bridge.format("i")]
    layouts["vscdc"] = ["name mdc rdc", converter.format(1), converter.format(2)]
    if version < 31:
        layouts["swshunt"] = [switched_shunt]
    for name in ("impcor", "ntermdc", "msline", "zone", "iatrans", "owner", "facts"):
        layouts[name] = _NOT_READ
    if version >= 31:
        layouts["swshunt"] = [switched_shunt]
        layouts["gne"] = _NOT_READ
        layouts["indmach"] = _NOT_READ
    return layouts


def raw_sections(path: Path) -> Sections:
    """Read a RAW file. It may end anywhere after its first transformer, or after their section."""
    texts = read_text(path).lstrip("\n").split("\n")
    numbered = [(number, text) for number, text in enumerate(texts, 1) if not text.startswith("@!")]
    first_number, first_text = numbered[0] if numbered else (1, "")
    case_fields, _ = split_fields(first_text)
    case = Record(f"{path}, line {first_number}", dict(zip(_CASE_FIELDS, case_fields, strict=False)))
    check_size(str(path), _count_buses(numbered[_HEADER_LINES:]))
    body = _data_lines(numbered[_HEADER_LINES:])
    version = _version(case, first_text, first_bus=body[0].fields if body else [])

    sections: Sections = defaultdict(list, caseid=[case])
    remaining = iter(body)
    for name, layout in _layouts(version).items():
        for line in remaining:
            if line.fields[0].upper() == _END_OF_DATA:
                return sections
            if _ends_section(line):
                break
            record = _record(f"{path}, line {line.number}", line, layout, remaining)
            sections[name].append(record)
        else:  # the lines ran out
            if "transformer" not in sections:
                raise InputError(f"{path}: the file ends in the middle of the {name} data.")
        sections.setdefault(name, [])
    return sections


def _count_buses(numbered: list[tuple[int, str]]) -> int:
    """Count the first run of lines that begin with a bus number. This is much quicker than reading them."""
    count = 0
    for _, text in numbered:
        if _BUS_NUMBER.match(text):
            count += 1
        elif count and text.strip():
            break
    return count


def _data_lines(numbered: list[tuple[int, str]]) -> list[_Line]:
    """Split the lines under the header into fields. Leave out blanks, and the system-wide settings before the buses."""
    lines = []
    for number, text in numbered:
        fields, _ = split_fields(text)
        if fields:
            lines.append(_Line(number, fields))
    while lines and _is_setting(lines[0]):
        lines.pop(0)
    if lines and _ends_section(lines[0]):
        lines.pop(0)
    return lines


def _is_setting(line: _Line) -> bool:
    first = line.fields[0]
    return first[:1].isalpha() and first != _END_OF_DATA


def _ends_section(line: _Line) -> bool:
    """Whether the line is a zero with no other number after it."""
    return line.fields[0] == "0" and not re.search(r"\d", "".join(line.fields[1:]))


def _version(case: Record, first_line: str, first_bus: list[str]) -> int:
    """Find the file's version. Old files state it in a comment, or not at all; then a bus's record tells it."""
    version = int(case.number("rev", 0))
    comment = _VERSION_IN_COMMENT.search(first_line)
    if not version and comment:
        version = int(comment[1])
    if not version:
        version = _VERSION_BY_BUS_FIELDS.get(len(first_bus), 0)
    if not _OLDEST_VERSION <= version <= _NEWEST_VERSION:
        raise InputError(
            f"{case.place}: PSS/E versions {_OLDEST_VERSION} to {_NEWEST_VERSION} are read; "
            f"this file states {version or 'none'}."
        )
    return version


def _record(place: str, first: _Line, layout: _Layout, remaining: Iterator[_Line]) -> Record:
    """Read the record that begins with the line `first`, taking any further lines from `remaining`."""
    fields = dict(zip(layout[0].split(), first.fields, strict=False))
    further_lines = layout[1:]
    is_transformer = "cw" in layout[0]
    if is_transformer and not Record(place, fields).number("kbus", 0):
        further_lines = further_lines[:-1]  # it has no third winding
    for names in further_lines:
        line = next(remaining, None)
        if line is None:
            raise InputError(f"{place}: the file ends in the middle of this record.")
        if line.fields == ["0"]:
            raise InputError(f"{place}: this record runs into the end of a section, in line {line.number}.")
        fields.update(zip(names.split(), line.fields, strict=False))
    return Record(place, fields)


def rawx_sections(path: Path) -> Sections:
    """Read a RAWX file, which is JSON."""
    sections: Sections = defaultdict(list)
    try:
        network = read_json(path)["network"]
        for name, table in network.items():
            if name.lower() == "bus":
                check_size(str(path), len(table["data"]))
        for name, table in network.items():
            sections[name.lower()] += _rawx_records(path, name, table)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise InputError(f"{path}: not a RAWX file, whose 'network' holds tables of 'fields' and 'data'.") from None
    sections["caseid"].append(Record(str(path), {}))  # all defaults; it comes first only if the file has none
    return sections


def _rawx_records(path: Path, section: str, table: Any) -> Iterator[Record]:
    names = [field.lower() for field in table["fields"]]
    rows = table["data"]
    if rows and not isinstance(rows[0], list):  # a single row may stand alone
        rows = [rows]
    for count, row in enumerate(rows, 1):
        cells = ("" if cell is None else str(cell).strip() for cell in row)
        yield Record(f"{path}, {section} row {count}", dict(zip(names, cells, strict=False)))
