"""The IEEE Common Data Format, in which the IEEE test cases were published."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._files import read_text
from .grid import check_size
from .powerflow import PQ, PV, REF, CaseTables

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# The last column of each field. A bus's begin after its name.
_BUS = (18, 20, 23, 26, 33, 40, 49, 59, 67, 75, 83, 90, 98, 106, 114, 122, 127)
_BRANCH = (0, 4, 9, 12, 15, 17, 19, 29, 40, 50, 55, 61, 67, 72, 74, 82, 90)


def read_cdf(path: Path) -> CaseTables:
    lines = list(enumerate(read_text(path).expandtabs().split("\n"), 1))
    (title, buses), (_, branches) = (_section(path, lines, name) for name in ("BUS", "BRANCH"))
    check_size(str(path), len(buses))
    stated = _NUMBER.search(title[30:38])
    base, bus, gen, branch = float(stated[0]) if stated else 100.0, [], [], []
    for number, line in buses:
        (own,), values = _fields(path, number, line, (0, 5)), _fields(path, number, line, _BUS)
        _, _, code, vm, va, pd, qd, pg, qg, kv, setpoint, _, _, g, b, remote = values
        if (kind := {2: PV, 3: REF}.get(int(code), PQ)) == PQ:
            pd, qd = pd - pg, qd - qg
        else:
            gen.append([own, pg, qg, 0, 0, setpoint if setpoint > 0 and remote in (0, own) else vm, base, 1])
        bus.append([own, kind, pd, qd, g * base, b * base, 1, vm, va, kv])
    for number, line in branches:
        start, end, _, _, _, _, r, x, b, *_, tap, shift = _fields(path, number, line, _BRANCH)
        branch.append([start, end, r, x, b, 0, 0, 0, tap, shift, 1])
    notes = [] if stated else ["The title states no MVA base, so 100 is assumed."]
    tables = np.array(bus), np.array(gen), np.array(branch)
    return CaseTables(path.name, base, *tables, stores_solution=True, warnings=notes)


def _section(path: Path, lines: list[tuple[int, str]], name: str) -> tuple[str, list[tuple[int, str]]]:
    """The line before its heading, and its own lines."""
    first = next((n for n, line in lines if line.strip().upper().startswith(f"{name} DATA")), None)
    if first is None:
        raise InputError(f"{path}: not in the IEEE Common Data Format, which has a line '{name} DATA FOLLOWS'.")
    last = next((n for n, line in lines[first:] if line.strip().startswith("-9")), None)
    if last is None:
        raise InputError(f"{path}, line {first}: these data never end with -999. Is the file cut short?")
    before = next((line for _, line in reversed(lines[: first - 1]) if line.strip()), "")
    return before, [(n, line) for n, line in lines[first : last - 1] if line.strip()]


def _fields(path: Path, number: int, line: str, ends: tuple[int, ...]) -> list[float]:
    """The published files stray from the columns, so those only count where fields are blank or touch."""
    words = line[ends[0] : ends[-1] + (len(ends) > 2)]
    found = _NUMBER.findall(words)
    if len(found) != len(ends) - 1 or _NUMBER.sub("", words).strip():
        found = [line[first:last].strip() or "0" for first, last in pairwise(ends)]
    if wrong := [text for text in found if not (_NUMBER.fullmatch(text) and abs(float(text)) < 1e15)]:
        raise InputError(f"{path}, line {number}: '{wrong[0]}' is not a number. Are the columns in their places?")
    return [float(text) for text in found]
