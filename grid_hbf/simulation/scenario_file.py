"""Scenarios as TOML files, which are data and never run code."""

import os
import re
import shutil
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from .._errors import InputError, suggestion
from .._files import read_text, write_text
from .._gallery import NAMED_CASES, gallery
from .._types import StrPath
from ..attacks import Action, playback
from ..attacks.base import InputErrors
from ..network.catalog import is_path
from .scenario import Script, parse_action

FORMAT = 1
S = TypeVar("S", bound=Script)
_LISTS = {"attack": "attacks", "disturbance": "disturbances"}
_MODEL_KEYS = ("case", "machines", "sensors", "noise", "hz", "dynamics")


def load_scenario(kind: type[S], source: StrPath, confined: bool) -> S:
    path = Path(source).expanduser()
    if (path / "scenario.toml").is_file():
        path /= "scenario.toml"
    elif not path.is_file() and not is_path(source):
        if str(source) in NAMED_CASES:
            raise InputError(f"{source} is a case, not a scenario. Try 'grid-hbf dashboard {source}', or a TOML file.")
        if str(source) not in gallery():
            raise InputError(
                f"No scenario file or gallery scenario is named '{source}'.{suggestion(str(source), gallery())} "
                "'grid-hbf cases' lists the gallery."
            )
        path = gallery()[str(source)].path
    if path.suffix.lower() == ".py":
        raise InputError(f"{path} is a script, and a scenario never runs code. Run it yourself: python {path}")

    def locate(name: str) -> Path:
        named = Path(name.strip().replace("\\", "/").replace("\0", ""))
        return path.parent / (named.name.strip(".") or "?" if confined else Path(os.path.expanduser(named)))  # noqa: PTH111

    return from_table(kind, parse_toml(read_text(path), str(path)), locate, str(path))


def parse_toml(text: str, place: str) -> dict[str, Any]:
    # Word processors curl quotes and dashes. Those spellings are only tried on a file that is otherwise invalid.
    typed = text.translate(str.maketrans("“”„‘’−–", '"""\'\'--'))
    for attempt in (text, typed):
        try:
            return tomllib.loads(attempt)
        except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
            problem = str(error)
    hint = ""
    if (found := re.search(r"at line (\d+)", problem)) and (line := typed.split("\n")[int(found[1]) - 1].strip()):
        hint = f" The line reads: {line[:80]}"
        for pattern, advice in (
            (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point"),
            (r'".*\\', "Write paths with / or in single quotes"),
            (r"=\s*[A-Za-z]", "Text needs quotes"),
        ):
            if re.search(pattern, line):
                hint = f" {advice}.{hint}"
                break
    raise InputError(f"{place}: not valid TOML: {problem}.{hint}")


def from_table(kind: type[S], table: dict[str, Any], locate: Callable[[str], Path], place: str) -> S:
    """Build and check a scenario, reporting every error at once."""
    fields = dict(table)
    version = fields.pop("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"{place}: format: this is format {version!r:.20}, and this release reads {FORMAT}. Upgrade grid-hbf."
        )
    for key in ("case", "machines"):
        if isinstance(fields.get(key), str) and (key == "machines" or is_path(fields[key])):
            fields[key] = locate(fields[key])
    for key, name in _LISTS.items():
        entries = [entry for word in (key, name) for entry in _as_list(fields.pop(word, []))]
        fields[name] = [
            entry | {"file": locate(str(entry["file"]))} if isinstance(entry, dict) and "file" in entry else entry
            for entry in entries
        ]
    try:
        scenario = kind(**fields)
        scenario.check()
    except InputErrors as error:
        problems = [(re.sub(r"^(attack|disturbance)s", r"\1", key), problem) for key, problem in error.problems]
        if error.title == kind.__name__:
            problems += [(key, problem) for key, problem in _grid_problems(fields) if key not in dict(problems)]
        raise InputErrors(place, problems) from None
    return scenario


def to_table(scenario: Script) -> dict[str, Any]:
    """Every field, with paths as they are."""
    table: dict[str, Any] = {"format": FORMAT, "case": scenario.case}
    table |= scenario.model_dump(mode="json", exclude={"case", *_LISTS.values()}, exclude_none=True)
    for key, name in _LISTS.items():
        actions: tuple[Action, ...] = getattr(scenario, name)
        if nameless := [type(action).__name__ for action in actions if not action.kind]:
            raise InputError(
                f"{nameless[0]} is code, which a scenario file cannot hold. Save the run's result instead."
            )
        if actions:
            table[key] = [
                {"kind": action.kind} | action.model_dump(mode="json", exclude_none=True) for action in actions
            ]
    return table


def save_scenario(scenario: Script, path: Path, copy_inputs: bool) -> None:
    table, net = to_table(scenario), path.with_suffix(".case.json")
    for target in [path, *[net] * (not isinstance(scenario.case, str | Path))]:
        if target.exists():
            raise InputError(f"{target} already exists. Choose another name, or remove it.")
    try:
        for key in ("case", "machines"):
            source = getattr(scenario, key)
            if isinstance(source, Path) and copy_inputs:
                (path.parent / "inputs").mkdir(exist_ok=True)
                source = shutil.copyfile(source, path.parent / "inputs" / source.name)
            elif isinstance(source, dict):
                import pandapower

                write_text(source := net, pandapower.to_json(scenario.case))
            if isinstance(source, Path):
                home = path.parent.absolute()
                table[key] = (
                    source.absolute().relative_to(home) if source.absolute().is_relative_to(home) else source
                ).as_posix()
        write_text(path, dumps(table))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror} ({error.filename}).") from None


def dumps(table: dict[str, Any]) -> str:
    """TOML with each action as a [[table]] of its own, as people write them."""
    text = tomli_w.dumps({key: value for key, value in table.items() if key not in _LISTS})
    return text + "".join(f"\n[[{key}]]\n{tomli_w.dumps(entry)}" for key in _LISTS for entry in table.get(key, []))


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _grid_problems(fields: dict[str, Any]) -> list[tuple[str, str]]:
    """What does not fit the grid, in those parts of a faulty scenario that can still be understood."""
    try:
        bare = Script(duration=1, **{key: fields[key] for key in _MODEL_KEYS if key in fields})
    except InputErrors:
        return []
    if problems := list(bare._problems()):
        return problems
    for key, name in _LISTS.items():
        for position, entry in enumerate(fields[name][:200], 1):
            try:
                found = list(playback.problems(parse_action(entry, key == "disturbance"), bare.model))
            except InputErrors:  # the entry has other faults; its bus can be checked all the same
                bus = entry.get("bus") if isinstance(entry, dict) else None
                stand_in = {"kind": "step", "bus": bus, "mw": 0}
                found = list(playback.problems(parse_action(stand_in, False), bare.model)) if type(bus) is int else []
            problems += [(f"{key}[{position}].{field}", problem) for field, problem in found]
    return problems
