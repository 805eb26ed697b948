"""The records of PSS/E's power-flow files by section and field name, from RAW text (versions 29 to 36) or RAWX."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .._files import read_text

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[,/]|[^\s,/'"]+""")
_OLDEST, _NEWEST = 29, 36


class Record:
    """A field that is left out takes its default."""

    def __init__(self, place: str, fields: dict[str, str]) -> None:
        self.place, self._fields = place, fields

    def text(self, name: str, default: str = "") -> str:
        return self._fields.get(name) or default

    def number(self, name: str, default: float | None = None) -> float:
        text = self.text(name)
        return default if not text and default is not None else number(text, self.place, name.upper())

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))


Sections = dict[str, list[Record]]


def number(text: str, place: str, name: str) -> float:
    try:
        value = float(text.lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e15:
        raise InputError(f"{place}: {name} should be a number, but is '{text[:30]}'.")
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


def _layouts(version: int) -> dict[str, list[str]]:
    """The sections in their order, each with the fields on the lines of a record. The names are those of RAWX."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if version >= first else before

    ratings = since(34, "_ " * 12, "_ _ _")
    bridge = "ip{0} nb{0} anmx{0} anmn{0} rc{0} xc{0} ebas{0} tr{0} tap{0}"
    converter = "ibus{0} type{0} mode{0} dcset{0} acset{0} aloss{0} bloss{0} minloss{0} _ _ _ _ _ vsreg{0}"
    shunts = {
        "swshunt": [f"ibus {since(35, '_')} _ {since(32, '_ stat')} _ _ _ {since(35, '_')} {since(30, '_')} _ binit"]
    }
    return {
        "bus": [f"ibus name baskv ide {since(31, '_ _ _', 'gl bl _ _')} vm va"],
        "load": [f"ibus loadid stat _ _ pl ql ip iq yp yq {since(34, '_ _ _ dgenp dgenq dgenm')}"],
        **({"fixshunt": ["ibus shntid stat gl bl"]} if version >= 31 else {}),
        **({"droop": [""]} if version >= 36 else {}),
        "generator": [
            f"ibus machid pg qg qt qb vs ireg {since(35, '_')} mbase zr zx rt xt gtap stat _ _ _ {since(35, '_')} "
            "o1 f1 o2 f2 o3 f3 o4 f4 wmod"
        ],
        **({"swdratset": [""]} if version >= 36 else {}),
        "acline": [f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {ratings} gi bi gj bj stat"],
        **({"sysswd": [f"ibus jbus ckt xpu {since(36, '_', ratings)} stat"]} if version >= 34 else {}),
        "transformer": [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *(f"windv{winding} nomv{winding} ang{winding}" for winding in "123"),
        ],
        "area": [""],
        "twotermdc": ["name mdc rdc setvl vschd vcmod rcomp", *map(bridge.format, "ri")],
        "vscdc": ["name mdc rdc", *map(converter.format, "12")],
        **(shunts if version < 31 else {}),
        **{name: [""] for name in ("impcor", "ntermdc", "msline", "zone", "iatrans", "owner", "facts")},
        **(shunts | {"gne": [""], "indmach": [""]} if version >= 31 else {}),
    }


def raw_sections(path: Path) -> Sections:
    lines = [(n, line) for n, line in enumerate(read_text(path).lstrip("\n").split("\n"), 1) if line[:2] != "@!"]
    first, text = lines[0] if lines else (1, "")
    names = "ic", "sbase", "rev", "xfrrat", "nxfrat", "basfrq"
    head = Record(f"{path}, line {first}", dict(zip(names, split_fields(text)[0], strict=False)))
    body = [(n, fields) for n, line in lines[3:] if (fields := split_fields(line)[0])]
    while body and body[0][1][0][:1].isalpha() and body[0][1][0] != "Q":  # system-wide settings
        body.pop(0)
    body = body[1:] if body and _ends_section(body[0][1]) else body
    version = _version(head, text, body[0][1] if body else [])
    sections, rest = defaultdict(list, caseid=[head]), iter(body)
    for name, layout in _layouts(version).items():
        for line, fields in rest:
            if fields[0].upper() == "Q":
                return sections
            if _ends_section(fields):
                break
            sections[name].append(_record(f"{path}, line {line}", fields, layout, rest))
        else:
            if "transformer" not in sections:
                raise InputError(f"{path}: the file ends in the middle of the {name} data.")
        sections.setdefault(name, [])
    return sections


def _ends_section(fields: list[str]) -> bool:
    return fields[0] == "0" and not re.search(r"\d", "".join(fields[1:]))


def _version(head: Record, text: str, first_bus: list[str]) -> int:
    """Old files state it in a comment, or not at all. Their buses' records tell them from newer ones."""
    comment = re.search(r"PSS\D{0,12}(\d\d)\b", text, re.I)
    version = int(head.number("rev", 0)) or (comment and int(comment[1])) or {11: 30, 9: 32, 13: 33}.get(len(first_bus))
    if not version or not _OLDEST <= version <= _NEWEST:
        raise InputError(
            f"{head.place}: PSS/E versions {_OLDEST} to {_NEWEST} are read; this file states {version or 'none'}."
        )
    return version


def _record(place: str, fields: list[str], layout: list[str], rest: Iterator[tuple[int, list[str]]]) -> Record:
    named = dict(zip(layout[0].split(), fields, strict=False))
    two_windings = "cw" in layout[0] and not Record(place, named).number("kbus", 0)
    for names in layout[1 : len(layout) - two_windings]:
        if (following := next(rest, None)) is None:
            raise InputError(f"{place}: the file ends in the middle of this record.")
        named |= zip(names.split(), following[1], strict=False)
    return Record(place, named)


def rawx_sections(path: Path) -> Sections:
    sections: Sections = defaultdict(list)
    try:
        for name, table in json.loads(read_text(path))["network"].items():
            names, rows = [field.lower() for field in table["fields"]], table["data"]
            for count, row in enumerate(rows if not rows or isinstance(rows[0], list) else [rows], 1):
                cells = ("" if cell is None else str(cell).strip() for cell in row)
                place = f"{path}, {name} row {count}"
                sections[name.lower()].append(Record(place, dict(zip(names, cells, strict=False))))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError):
        raise InputError(f"{path}: not a RAWX file, whose 'network' holds tables of 'fields' and 'data'.") from None
    sections["caseid"].append(Record(str(path), {}))
    return sections
