"""PSS/E dynamics files (`.dyr`): each unit's records, and its datasheet of inertia, damping, reactance and droop."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .._errors import InputError, listing
from .._files import read_text
from .psse_raw import Record, split_fields

# Positions of H, D and x'd among a model's parameters. GENCLS takes its reactance from the power-flow file.
_ROUND, _SALIENT = {"h": 4, "d": 5, "xd_prime": 8}, {"h": 3, "d": 4, "xd_prime": 7}
_MACHINES = {
    "GENCLS": {"h": 0, "d": 1},
    "GENTRA": {"h": 1, "d": 2, "xd_prime": 5},
    **dict.fromkeys(("GENROU", "GENROE", "GENTPJ", "GENTPJ1", "GENTPJU1", "GENTPF"), _ROUND),
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT),
}


def _steam(p: Callable[[int], float]) -> tuple[float, float]:
    """IEEEG1: each turbine stage delivers its share of the power after the lags before it."""
    elapsed = delay = shares = 0.0
    for stage in (10, 13, 16, 19):
        elapsed += p(stage)
        shares += p(stage + 1) + p(stage + 2)
        delay += elapsed * (p(stage + 1) + p(stage + 2))
    return 1 / p(2), p(3) - p(4) + p(5) + delay / shares


# Droop, and the mean delay of the governor's step response, which a single lag then matches.
_GOVERNORS: dict[str, Callable[[Callable[[int], float]], tuple[float, float]]] = {
    "TGOV1": lambda p: (p(0), p(1) + p(5) - p(4)),
    "GAST": lambda p: (p(0), p(1) + p(2)),
    "HYGOV": lambda p: (p(0) / p(9), p(2) * p(1) / p(0) + p(4) + 1.5 * p(8)),
    "IEESGO": lambda p: (1 / p(6), p(0) - p(1) + p(2) + p(3) + p(7) * (p(4) + p(8) * p(5))),
    "GGOV1": lambda p: (
        p(2) * (p(0) != 0) / (1 if p(0) == 1 else p(13)),
        1 / (p(2) * p(7) * p(13)) + p(12) + p(15) - p(16),
    ),
    "IEEEG1": _steam,
    "WSIEG1": _steam,
}
# The fewest and the most parameters that each model has. Otherwise a missing value would shift all that follow.
_LENGTHS = {
    **{
        "GENCLS": (2, 2),
        "GENTRA": (9, 9),
        "GENROU": (14, 14),
        "GENROE": (14, 14),
        "GENSAL": (12, 12),
        "GENSAE": (12, 12),
    },
    **{"TGOV1": (7, 7), "GAST": (9, 9), "HYGOV": (12, 12), "IEESGO": (11, 11), "IEEEG1": (22, 22), "WSIEG1": (22, 40)},
    **dict.fromkeys(("GENTPJ", "GENTPJ1", "GENTPJU1", "GENTPF"), (14, 19)),
    "GGOV1": (35, 35),
}
_INJECTIONS = re.compile(r"REGC|WT\dG|W4G|PVGU|GEWTG|DERA|CSVGN|CSTAT|CSTCNT|CBEST|SVSMO")  # inverters and SVCs
_GGOV1_RATING = 29  # Trate, the turbine's own base
_SHORTEST_LAG = 0.05
_INFINITE_BUS_INERTIA = 1e4


@dataclass
class Equipment:
    """What the file says of one unit. `models` has each record by its model's name, with its values from field 3."""

    models: dict[str, Record] = field(default_factory=dict)

    @property
    def machine(self) -> str | None:
        return next((name for name in reversed(self.models) if name in _MACHINES), None)

    @property
    def is_injection(self) -> bool:
        return not self.machine and any(_INJECTIONS.match(name) for name in self.models)

    def values(self, model: str) -> list[float]:
        record = self.models[model]
        return [record.number(at, 0) for at in range(3, len(record.fields))]

    def datasheet(self, mva: float) -> tuple[dict[str, float], list[str]]:
        """The unit as a classical machine with one lag for a governor, and the models that this leaves out."""
        machine = self.machine or ""
        row = {name: self.models[machine].number(3 + at) for name, at in _MACHINES[machine].items()}
        row["h"], skipped = row["h"] or _INFINITE_BUS_INERTIA, []
        for name in [name for name in self.models if name != machine]:
            if name not in _GOVERNORS:
                skipped.append(name)
                continue
            values = self.values(name)
            try:
                droop, lag = _GOVERNORS[name](values.__getitem__)
            except ZeroDivisionError:
                droop = lag = 0
            if name == "GGOV1" and values[_GGOV1_RATING] > 0 < mva:
                droop *= mva / values[_GGOV1_RATING]
            if name == "TGOV1":
                row["d"] += values[6]
            if 0 < droop <= 1:
                row |= {"droop": droop, "t_gov": max(lag, _SHORTEST_LAG)}
            else:
                skipped.append(f"{name} with no effective droop")
        return row, skipped


def read_dyr(path: Path) -> tuple[dict[tuple[int, str], Equipment], list[str], list[str]]:
    """Return the equipment of each (bus, unit name), the models that belong to no unit, and notes."""
    units: dict[tuple[int, str], Equipment] = defaultdict(Equipment)
    strays, notes = [], []
    for record in _records(path):
        if record.text(1).upper() == "USRMDL":  # the form that older versions have for newer models
            first = 10 + max(int(record.number(6)), 0) if record.text(3).upper() in _LENGTHS else len(record.fields)
            record.fields = [record.text(0), record.text(3), record.text(2), *record.fields[first:]]
        model = record.text(1).upper()[:20]
        if model in _LENGTHS:
            (fewest, most), count = _LENGTHS[model], len(record.fields) - 3
            if count < fewest or any(field.strip("0.") for field in record.fields[3 + most :]):
                raise InputError(
                    f"{record.place}: {model} takes {fewest} values, but has {count}. Is one, or the slash, missing?"
                )
        elif model.startswith("USR") or not record.text(0).isdecimal():
            strays.append(record.text(3 if model.startswith("USR") else 1)[:20])
            continue
        bus = int(record.number(0))
        units[bus, record.text(2, "1").upper()].models[model] = record
        if model in _MACHINES and record.number(3 + _MACHINES[model]["h"]) == 0:
            notes.append(f"H = 0 at bus {bus} marks an infinite bus; it is given H = {_INFINITE_BUS_INERTIA:g} s.")
    if not any(unit.machine for unit in units.values()):
        raise InputError(f"{path}: no machine model found. The models read are {listing(_MACHINES)}.")
    strays += [name for unit in units.values() if not unit.machine for name in unit.models]
    return {key: unit for key, unit in units.items() if unit.machine or unit.is_injection}, strays, notes


def _records(path: Path) -> Iterator[Record]:
    """A record runs over any number of lines, up to a slash; the rest of that line is a comment."""
    fields: list[str] = []
    first = 1
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.lstrip().startswith(("//", "@!", "#", "!")):
            continue
        more, ended = split_fields(line)
        first = first if fields else number
        fields += more
        if ended and fields:
            yield Record(path, first, fields)
            fields = []
    if len(fields) > 1:
        raise InputError(f"{path}, line {first}: this record has no closing slash. Is the file cut short?")
