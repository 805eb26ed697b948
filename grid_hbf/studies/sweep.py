"""Changing any scenario key by its name."""

import re
import tomllib
from itertools import product
from typing import Any

from .._errors import InputError
from ..runs import Scenario

_MAX_POINTS = 1000


def parse_values(text: str) -> list[Any]:
    """Values with commas between them, as in TOML, except that words need no quotes."""
    try:
        return tomllib.loads(f"v = [{text}]")["v"]
    except tomllib.TOMLDecodeError:
        words = [word.strip() for word in text.split(",")]
        return words if len(words) == 1 else [value for word in words for value in parse_values(word)]


def sweep_points(sweep: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """Every combination of the values."""
    count = 1
    for values in sweep.values():
        count *= len(values)
    if not 1 <= count <= _MAX_POINTS:
        raise InputError(f"The sweep has {count} points; it must have between 1 and {_MAX_POINTS}.")
    return [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]


def varied(scenario: Scenario, point: dict[str, Any]) -> Scenario:
    for key, value in point.items():
        try:
            scenario = _with(scenario, key, value)
        except InputError as error:
            raise InputError(f"Sweep {key}={value}: {error}") from None
    return scenario


def _with(scenario: Scenario, key: str, value: Any) -> Scenario:
    """`attack[2].mw` is one attack's key, counting from 1; `attack.mw` that of every attack that has it."""
    if listed := re.fullmatch(r"(attack|disturbance)s?(?:\[(\d+)\]|\.(\d+))?\.(\w+)", key):
        name, field, number = f"{listed[1]}s", listed[4], listed[2] or listed[3]
        actions = list(getattr(scenario, name))
        chosen = [int(number) - 1] if number else [at for at, a in enumerate(actions) if field in type(a).model_fields]
        if not chosen or not 0 <= chosen[0] < len(actions):
            raise InputError(f"none of the scenario's {len(actions)} {name} matches. They are counted from 1.")
        for at in chosen:
            rival = {"mw": "share", "share": "mw"}.get(field) if hasattr(actions[at], "share") else None
            actions[at] = actions[at].replace(**{field: value}, **({rival: None} if rival else {}))
        return scenario.replace(**{name: actions})
    group, dot, field = key.partition(".")
    if dot and group in ("channel", "monitor", "noise", "loads", "mismatch", "protection"):
        return scenario.replace(**{group: dict(getattr(scenario, group) or {}) | {field: value}})
    if key not in Scenario.model_fields and any(key in type(attack).model_fields for attack in scenario.attacks):
        raise InputError(f"that is a key of an attack. Write attack.{key}.")
    return scenario.replace(**{key: value})
