"""PSS/E dynamics files (`.dyr`). A record is a bus, a model's name, a unit's name and the model's values."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listing
from .._files import read_text
from .equipment import INFINITE_BUS_INERTIA, MACHINES, Equipment, ModelRecord
from .psse_records import parse_number, split_fields

# The fewest and the most values of each model that is read. Unchecked, a missing one would shift all that follow.
_VALUE_COUNTS = {
    "GENCLS": (2, 2),
    "GENTRA": (9, 9),
    "GENROU": (14, 14),
    "GENROE": (14, 14),
    "GENSAL": (12, 12),
    "GENSAE": (12, 12),
    "GENTPJ": (14, 19),
    "GENTPJ1": (14, 19),
    "GENTPJU1": (14, 19),
    "GENTPF": (14, 19),
    "TGOV1": (7, 7),
    "GAST": (9, 9),
    "HYGOV": (12, 12),
    "IEESGO": (11, 11),
    "IEEEG1": (22, 22),
    "WSIEG1": (22, 40),
    "GGOV1": (35, 35),
}
_COMMENT_PREFIXES = ("//", "@!", "#", "!")
_LEADING_FIELDS = 3  # the bus, the model and the unit
_MAX_NAME_CHARACTERS = 20  # of a model, since it is repeated in messages
# The values of a user model begin with its name and six numbers (IC, IT, NI, NC, NS, NV). NI integers follow.
_USER_MODEL_HEADER = 7
_USER_MODEL_NI = 3


class DyrFile(NamedTuple):
    """What a `.dyr` file holds."""

    equipment: dict[tuple[int, str], Equipment]  # of machines, inverters and SVCs, by bus number and unit name
    skipped: list[str]  # the models that belong to no machine
    notes: list[str]


def read_dyr(path: Path) -> DyrFile:
    """Read a `.dyr` file, which must have at least one machine."""
    units: dict[tuple[int, str], Equipment] = defaultdict(Equipment)
    skipped = []
    for place, fields in _records(path):
        bus, model, unit_name, *values = fields
        model = _model_name(model)
        if model.startswith("USR") and values:
            model, values = _unwrap_user_model(place, values)
        _check_value_count(place, model, values)
        if model in _VALUE_COUNTS or bus.isdecimal():
            bus_number = int(parse_number(bus, place, "the bus"))
            unit = units[bus_number, unit_name.upper() or "1"]
            unit.models[model] = ModelRecord(place, values)
        else:
            skipped.append(model)
    if not any(unit.machine for unit in units.values()):
        raise InputError(f"{path}: no machine model found. The models read are {listing(MACHINES)}.")

    notes = []
    for (bus_number, _), unit in units.items():
        if not unit.machine:
            skipped.extend(unit.models)
        elif unit.is_infinite:
            notes.append(
                f"H = 0 at bus {bus_number} marks an infinite bus; it is given H = {INFINITE_BUS_INERTIA:g} s."
            )
    equipment = {key: unit for key, unit in units.items() if unit.machine or unit.is_injection}
    return DyrFile(equipment, skipped, notes)


def _model_name(text: str) -> str:
    return text.upper()[:_MAX_NAME_CHARACTERS]


def _unwrap_user_model(place: str, values: list[str]) -> tuple[str, list[str]]:
    """Return the name and the values of the model in a USRMDL record, which is how older versions hold newer models."""
    model = _model_name(values[0])
    if model not in _VALUE_COUNTS:
        return model, []
    integer_count = 0
    if len(values) > _USER_MODEL_NI:
        integer_count = int(parse_number(values[_USER_MODEL_NI], place, "NI"))
    return model, values[_USER_MODEL_HEADER + max(integer_count, 0) :]


def _check_value_count(place: str, model: str, values: list[str]) -> None:
    """Refuse a model with too few values or too many. Surplus zeros do no harm."""
    if model not in _VALUE_COUNTS:
        return
    fewest, most = _VALUE_COUNTS[model]
    has_surplus = any(text.strip("0.") for text in values[most:])
    if len(values) < fewest or has_surplus:
        raise InputError(
            f"{place}: {model} takes {fewest} values, but has {len(values)}. Is one, or the slash, missing?"
        )


def _records(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Yield the place and the fields of each record.

    A record runs over any number of lines, up to a slash; the rest of that line is a comment.
    """
    fields: list[str] = []
    first_line = 1
    for line, text in enumerate(read_text(path).split("\n"), 1):
        if text.lstrip().startswith(_COMMENT_PREFIXES):
            continue
        if not fields:
            first_line = line
        more_fields, has_ended = split_fields(text)
        fields += more_fields
        if has_ended and fields:
            padding = [""] * (_LEADING_FIELDS - len(fields))
            yield f"{path}, line {first_line}", fields + padding
            fields = []
    if len(fields) > 1:
        raise InputError(f"{path}, line {first_line}: this record has no closing slash. Is the file cut short?")
