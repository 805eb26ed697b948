"""PSS/E dynamics files (`.dyr`)."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError, listing
from .._files import read_text
from .equipment import INFINITE_BUS_INERTIA, MACHINES, Equipment
from .psse_records import number, split_fields

# How many values each model has. Otherwise a missing one would shift all that follow.
_LENGTHS = {"GENCLS": 2, "GENTRA": 9, "GENROU": 14, "GENROE": 14, "GENSAL": 12, "GENSAE": 12}
_LENGTHS |= {"TGOV1": 7, "GAST": 9, "HYGOV": 12, "IEESGO": 11, "IEEEG1": 22, "GGOV1": 35}
_OPEN_ENDED = {"WSIEG1": (22, 40), **dict.fromkeys(("GENTPJ", "GENTPJ1", "GENTPJU1", "GENTPF"), (14, 19))}
_COUNTS = _OPEN_ENDED | {model: (length, length) for model, length in _LENGTHS.items()}


def read_dyr(path: Path) -> tuple[dict[tuple[int, str], Equipment], list[str], list[str]]:
    """Return the equipment of each (bus, unit name), the models that belong to no unit, and notes."""
    units: dict[tuple[int, str], Equipment] = defaultdict(Equipment)
    strays = []
    for place, (bus, model, name, *values) in _records(path):
        if (model := model.upper()[:20]).startswith("USR") and values:  # older versions' form for newer models
            model = values[0].upper()[:20]
            values = values[7 + max(int(number([*values, *"000"][3], place, "NI")), 0) :] if model in _COUNTS else []
        fewest, most = _COUNTS.get(model, (0, len(values)))
        if len(values) < fewest or any(text.strip("0.") for text in values[most:]):
            raise InputError(
                f"{place}: {model} takes {fewest} values, but has {len(values)}. Is one, or the slash, missing?"
            )
        if model in _COUNTS or bus.isdecimal():
            units[int(number(bus, place, "the bus")), name.upper() or "1"].models[model] = place, values
        else:
            strays.append(model)
    if not any(unit.machine for unit in units.values()):
        raise InputError(f"{path}: no machine model found. The models read are {listing(MACHINES)}.")
    strays += [name for unit in units.values() if not unit.machine for name in unit.models]
    infinite = [bus for (bus, _), unit in units.items() if unit.is_infinite]
    notes = [
        f"H = 0 at bus {bus} marks an infinite bus; it is given H = {INFINITE_BUS_INERTIA:g} s." for bus in infinite
    ]
    return {key: unit for key, unit in units.items() if unit.machine or unit.is_injection}, strays, notes


def _records(path: Path) -> Iterator[tuple[str, list[str]]]:
    """A record runs over any number of lines, up to a slash; the rest of that line is a comment."""
    fields: list[str] = []
    first = 1
    for count, line in enumerate(read_text(path).split("\n"), 1):
        if line.lstrip().startswith(("//", "@!", "#", "!")):
            continue
        more, ended = split_fields(line)
        first = first if fields else count
        fields += more
        if ended and fields:
            yield f"{path}, line {first}", fields + [""] * (3 - len(fields))
            fields = []
    if len(fields) > 1:
        raise InputError(f"{path}, line {first}: this record has no closing slash. Is the file cut short?")
