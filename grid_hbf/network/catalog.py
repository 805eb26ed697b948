"""From whatever names a case (a name, a path or a pandapower net) to its solved `Grid`."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from .._errors import InputError, listing, suggestion
from .._gallery import CASE_SUFFIXES, FOLDER, NAMED_CASES, gallery
from . import pandapower_files, pandapower_net
from .common_format import read_cdf
from .grid import USUAL_LOADS, Grid
from .matpower import read_m, read_mat
from .powerflow import CaseTables, solve
from .psse_raw import read_raw

_TABLE_READERS: dict[str, Callable[[Path], CaseTables]] = {
    **{".m": read_m, ".mat": read_mat, ".raw": read_raw, ".rawx": read_raw},
    **dict.fromkeys((".cdf", ".cf", ".txt"), read_cdf),
}
_NET_READERS = {".json": pandapower_files.read_json, ".xlsx": pandapower_files.read_excel}
_UNREAD = {
    ".sav": "a PSS/E saved case. Export it as a .raw file",
    ".dyr": "machine data. Give it with --machines, beside the .raw file",
    ".epc": "a PSLF case. Export it as a PSS/E .raw file",
    **dict.fromkeys((".pwb", ".aux"), "a PowerWorld case. Save it as a PSS/E .raw or a MATPOWER .m file"),
    **dict.fromkeys((".pfd", ".dgs"), "a PowerFactory project. Export it as a PSS/E .raw file"),
    **dict.fromkeys((".dss", ".glm"), "a three-phase feeder model. Make a pandapower net of its positive sequence"),
    **dict.fromkeys((".xml", ".rdf", ".uct"), "a CIM or UCTE model. Convert it with pandapower, and use to_json"),
    **dict.fromkeys((".xiidm", ".iidm"), "a PowSyBl network. Export it as a MATPOWER .mat file"),
    **dict.fromkeys((".p", ".pkl", ".pickle"), "a pickle, which can run code. Save the net with pandapower's to_json"),
    **dict.fromkeys((".xls", ".ods"), "a workbook in another format. Save it as .xlsx"),
    **dict.fromkeys((".zip", ".gz", ".7z"), "an archive. Unpack it"),
}
# By their letters and digits alone, and without "ieee", "case", "bus" and the like.
_ALIASES = {
    **dict.fromkeys(("wscc", "wscc9", "wecc9"), "case9"),
    **dict.fromkeys(("24", "rts", "rts24", "24rts", "rts79"), "case24_ieee_rts"),
    **dict.fromkeys(("33", "baranwu"), "ieee33"),
    **dict.fromkeys(("newengland", "newengland39", "39newengland", "ne39"), "case39"),
    **dict.fromkeys(("68", "netsnyps", "netsnyps68"), "ieee68"),
    **dict.fromkeys(("73", "73rts", "rts73", "rts96"), "rts96"),
    **dict.fromkeys(("kundur", "kundur11", "twoarea", "2area", "kundurtwoarea", "kundur2area"), "kundur"),
}
_FILLERS = re.compile(r"ieee|case|bus|system|feeder|test|'s|(?<=area)s|[^a-z\d]")
_PUBLISHED_LOADS = {"kundur": USUAL_LOADS, "ieee68": {"p": (1.0, 0.0, 0.0), "q": (1.0, 0.0, 0.0)}}


def is_path(case: Any) -> bool:
    """Whether `case` stands for a file rather than a name or a net."""
    return isinstance(case, str | PathLike) and bool(re.search(r"[./\\]", str(case)))


def load_grid(case: Any) -> Grid:
    if is_path(case):
        return _read(Path(case).expanduser())
    if isinstance(case, str | int | PathLike):
        return _named(str(case))
    if pandapower_net.is_net(case):
        return pandapower_net.from_net(case)
    raise InputError(f"A case is a name, a path or a pandapower net, not a {type(case).__name__}.")


def _read(path: Path) -> Grid:
    suffix = path.suffix.lower()
    if suffix in _UNREAD:
        raise InputError(f"{path}: this is {_UNREAD[suffix]}.")
    if suffix not in CASE_SUFFIXES:
        raise InputError(f"{path}: a case file must end in {listing(CASE_SUFFIXES)}.")
    return _NET_READERS[suffix](path) if suffix in _NET_READERS else solve(_TABLE_READERS[suffix](path))


def _named(name: str) -> Grid:
    word = name.strip().lower()
    plain = _FILLERS.sub("", word)
    known = "case_ieee30" if plain == "30" and "ieee" in word else _ALIASES.get(plain, f"case{plain}")
    if known in NAMED_CASES:
        grid = replace(_read(FOLDER / "networks" / f"{known}.m"), name=known, hz=60.0, hz_note="")
        return grid.with_load_shares(**_PUBLISHED_LOADS.get(known, {}))
    if word in gallery():
        raise InputError(f"{word} is a scenario, not a case. 'grid-hbf cases' lists both.")
    others = pandapower_net.built_in_networks()
    if found := next((other for other in (word, known) if other in others), None):
        return pandapower_net.read_built_in(found)
    spelt = [alias for alias in _ALIASES if not alias[0].isdigit()]
    hint = suggestion(word, [*NAMED_CASES, *spelt]) if len(word) < 12 else ""
    raise InputError(
        f"Unknown case '{name[:60]}'.{hint or suggestion(word, [*NAMED_CASES, *spelt, *others])} "
        f"'grid-hbf cases' lists the names; a case file ends in {listing(CASE_SUFFIXES)}."
    )
