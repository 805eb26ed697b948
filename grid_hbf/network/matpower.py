"""MATPOWER case files, `.m` and `.mat`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import MAX_FILE_MB, open_binary, read_text
from .._types import Array
from .arithmetic import CONSTANTS, UnsupportedError, assign, evaluate
from .grid import check_size
from .powerflow import CaseTables

_FIELDS = ("baseMVA", "bus", "gen", "branch")
_COLUMNS = (
    "PQ PV REF NONE",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
)
_STRING_OR_COMMENT = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*"|(?P<comment>[%#].*)|(?<=\.\.\.)(?P<rest>.*)""")
_MAX_STATEMENTS = 2000


def read_m(path: Path) -> CaseTables:
    text = read_text(path)
    struct = found[1] if (found := re.search(r"^[ \t]*function\s+(\w+)\s*=", text, re.M)) else "mpc"
    names: dict[str, Any] = CONSTANTS | {
        name: float(position) for group in _COLUMNS for position, name in enumerate(group.split(), 1)
    }
    has_dc_lines = False
    for count, (line, statement) in enumerate(_statements(path, text)):
        if statement == "return":
            break
        target, equals, source = (part.strip() for part in statement.partition("="))
        target = re.sub(rf"^{struct}\.", "mpc.", target)
        field = found[1] if (found := re.match(r"mpc\.(\w+)", target)) else None
        has_dc_lines |= field == "dcline" and bool(re.search(r"\d", source))
        if _is_inert(statement, source) or (field and field not in _FIELDS):
            continue
        try:
            if not equals or count > _MAX_STATEMENTS or re.match(r"(if|for|while|switch)\b", target):
                raise UnsupportedError
            if source.startswith("[") and source.endswith("]"):
                value = _matrix(path, line, source, names, field)
            else:
                value = evaluate(re.sub(rf"\b{struct}\.", "mpc.", source), names)
            assign(target, value, names)
        except UnsupportedError:
            if equals and target.isidentifier() and target != struct and count <= _MAX_STATEMENTS:
                names.pop(target, None)  # harmless, unless a later statement needs it
                continue
            raise InputError(
                f"{path}, line {line}: cannot apply '{statement.splitlines()[0][:60]}'. Only matrices and simple "
                "arithmetic are read, and no code is run. Load the case in MATPOWER and write it out with savecase."
            ) from None
    fields = {name: names.get(f"mpc.{name}", names.get(name)) for name in _FIELDS}
    return _tables(path, fields, has_dc_lines, text[:3000])


def read_mat(path: Path) -> CaseTables:
    from scipy.io import loadmat

    with open_binary(path, MAX_FILE_MB) as file:
        try:
            content = loadmat(file, simplify_cells=True)
        except Exception as error:  # SciPy raises many kinds for a damaged file
            raise InputError(f"{path}: not a readable MAT file ({error}). Save it with save(..., '-v7').") from None
    struct = next((value for value in content.values() if isinstance(value, dict) and "bus" in value), content)
    return _tables(path, {name: struct.get(name) for name in _FIELDS}, np.size(struct.get("dcline", [])) > 0, "")


def _tables(path: Path, fields: dict[str, Any], has_dc_lines: bool, title: str) -> CaseTables:
    if missing := [name for name, value in fields.items() if value is None]:
        raise InputError(f"{path}: not a complete MATPOWER case; it does not define mpc.{', mpc.'.join(missing)}.")
    try:
        base, bus, gen, branch = (np.atleast_2d(np.asarray(fields[name], float)) for name in _FIELDS)
        case = CaseTables(path.name, base.item(), bus, gen, branch, title=title)
    except (TypeError, ValueError):
        raise InputError(f"{path}: baseMVA must be one number, and bus, gen and branch matrices of numbers.") from None
    if (bus[:, :1] < 0).any():
        raise InputError(f"{path}: bus numbers cannot be negative.")
    if has_dc_lines:
        case.warnings.append("DC lines are left out, as in MATPOWER's default power flow.")
    return case


def _is_inert(statement: str, source: str) -> bool:
    keyword = re.match(r"function\b|(end|endfunction|define_constants|clear|clc)$", statement)
    return bool(keyword or re.fullmatch(r"idx_\w+(\(\))?", source))


def _statements(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement and its first line, without comments and with strings emptied."""
    parts: list[str] = []
    depth = first = hidden = 0
    for number, line in enumerate(text.split("\n"), 1):
        hidden += line.strip() == "%{"
        if hidden:
            hidden -= line.strip() == "%}"
            line = ""
        line = _STRING_OR_COMMENT.sub(lambda found: "" if found.lastgroup else "''", line)
        for piece in (
            re.split(r"([][(){};,])", line + "\n") if not depth or re.search(r"[][(){}]", line) else [line + "\n"]
        ):
            depth += (piece in ("[", "(", "{")) - (piece in ("]", ")", "}"))
            if depth < 0:
                raise InputError(f"{path}, line {number}: '{piece}' closes a bracket that was never opened.")
            if not parts:
                first = number
            parts.append(piece)
            if not depth and (piece in (";", ",") or (piece.endswith("\n") and not piece.endswith("...\n"))):
                if statement := "".join(parts).strip(";, \t\n"):
                    yield first, statement if statement.endswith("]") else statement.replace("...\n", " ")
                parts = []
    if depth:
        raise InputError(f"{path}, line {first}: the bracket opened here is never closed. Is the file cut short?")


def _matrix(path: Path, first_line: int, source: str, names: dict[str, Any], field: str | None) -> Array:
    rows: list[list[float]] = []
    lines = source[1:-1].split("\n")
    if field == "bus":
        check_size(str(path), sum(bool(line.strip()) for line in lines))
    carried = ""
    for number, line in enumerate(lines, first_line):
        if line.endswith("..."):
            carried += line[:-3] + " "
            continue
        line, carried = carried + line, ""
        # A sign with a space on both sides is an operator; one that touches a number starts an entry.
        line = re.sub(r" ?([*/^]) ?| ([-+]) ", r"\1\2", " ".join(line.split()))
        for entries in filter(None, (row.replace(",", " ").split() for row in line.split(";"))):
            rows.append([_entry(path, number, entry, names, field) for entry in entries])
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(entries)} columns, where the first row has {len(rows[0])}."
                )
    return np.array(rows)


def _entry(path: Path, line: int, text: str, names: dict[str, Any], field: str | None) -> float:
    try:
        return float(text)
    except ValueError:
        try:
            return float(np.asarray(evaluate(text.replace("−", "-"), names)).item())
        except (UnsupportedError, ValueError):
            if field is None:
                raise UnsupportedError from None
            raise InputError(f"{path}, line {line}: '{text[:40]}' in mpc.{field} is not a number.") from None
