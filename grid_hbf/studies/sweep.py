"""The points of a sweep, and how any key of a scenario is changed by its name."""

import math
import re
import tomllib
from itertools import product
from typing import Any

from .._errors import InputError
from ..runs import Scenario

Point = dict[str, Any]  # a value for each key that is swept

_MAX_POINTS = 1000
# The tables whose keys are written TABLE.KEY.
_TABLES = ("channel", "monitor", "noise", "loads", "mismatch", "protection", "response")
# As in attack.mw, attack[2].mw or attacks.2.mw.
_ACTION_KEY = re.compile(
    r"(?P<group>attack|disturbance)s?(?:\[(?P<bracketed>\d+)\]|\.(?P<dotted>\d+))?\.(?P<field>\w+)"
)
_OTHER_SIZE = {"mw": "share", "share": "mw"}  # an action has its size in only one of these


def parse_values(text: str) -> list[Any]:
    """Read values with commas between them, as in TOML, except that words need no quotes."""
    try:
        return tomllib.loads(f"v = [{text}]")["v"]
    except tomllib.TOMLDecodeError:
        words = [word.strip() for word in text.split(",")]
    if len(words) == 1:
        return words
    values = []
    for word in words:
        values.extend(parse_values(word))
    return values


def sweep_points(sweep: dict[str, list[Any]]) -> list[Point]:
    """Return every combination of the values."""
    count = math.prod(len(values) for values in sweep.values())
    if not 1 <= count <= _MAX_POINTS:
        raise InputError(f"The sweep has {count} points; it must have between 1 and {_MAX_POINTS}.")
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def point_labels(point: Point) -> list[str]:
    """Return a text such as "attack.mw = 10" for each key."""
    return [f"{key} = {value}" for key, value in point.items()]


def varied(scenario: Scenario, point: Point) -> Scenario:
    """Return the scenario with a point's values."""
    for key, value in point.items():
        try:
            scenario = _with_value(scenario, key, value)
        except InputError as error:
            raise InputError(f"Sweep {key}={value}: {error}") from None
    return scenario


def _with_value(scenario: Scenario, key: str, value: Any) -> Scenario:
    match = _ACTION_KEY.fullmatch(key)
    if match:
        number = match["bracketed"] or match["dotted"]
        return _with_action_value(scenario, f"{match['group']}s", number, match["field"], value)

    table_name, dot, field = key.partition(".")
    if dot and table_name in _TABLES:
        table = dict(getattr(scenario, table_name) or {})
        table[field] = value
        return scenario.replace(**{table_name: table})

    if key not in Scenario.model_fields and any(_has_field(attack, key) for attack in scenario.attacks):
        raise InputError(f"that is a key of an attack. Write attack.{key}.")
    return scenario.replace(**{key: value})


def _with_action_value(scenario: Scenario, group: str, number: str | None, field: str, value: Any) -> Scenario:
    """Set a field of the action with that `number`, counting from 1, or else of every action that has the field."""
    actions = list(getattr(scenario, group))
    if number:
        positions = [int(number) - 1]
    else:
        positions = [position for position, action in enumerate(actions) if _has_field(action, field)]
    if not positions or not 0 <= positions[0] < len(actions):
        raise InputError(f"none of the scenario's {len(actions)} {group} matches. They are counted from 1.")

    for position in positions:
        changes = {field: value}
        if field in _OTHER_SIZE and hasattr(actions[position], "share"):
            changes[_OTHER_SIZE[field]] = None
        actions[position] = actions[position].replace(**changes)
    return scenario.replace(**{group: actions})


def _has_field(action: Any, field: str) -> bool:
    return field in type(action).model_fields
