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
from .._files import read_text, require_absent, write_text
from .._gallery import NAMED_CASES, gallery
from .._types import StrPath
from ..attacks import Action, draws, playback
from ..attacks.base import InputErrors, Problem
from ..attacks.ranges import ranges_in
from ..model import Model
from ..network.catalog import is_path
from .scenario import Script, parse_action
from .scenario_encoding import check_encoding

FORMAT = 1
S = TypeVar("S", bound=Script)
# From the name of a file that a scenario refers to, to its path.
Locator = Callable[[str], Path]

_ACTION_LISTS = {"attack": "attacks", "disturbance": "disturbances"}  # from the key in a file to the scenario's field
_MODEL_KEYS = ("case", "machines", "sensors", "noise", "hz", "dynamics")  # enough to know the buses and channels
_MAX_CHECKED_ACTIONS = 200  # of each list, in a scenario that is already known to be faulty
_PLAIN_PUNCTUATION = str.maketrans("“”„‘’−–", '"""\'\'--')
# What a line of invalid TOML may look like, and the advice for it. The first that fits is given.
_COMMON_MISTAKES = (
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point"),
    (r'".*\\', "Write paths with / or in single quotes"),
    (r"=\s*[A-Za-z]", "Text needs quotes"),
)


def load_scenario(scenario_class: type[S], source: StrPath, confined: bool) -> S:
    """Read and check a scenario. With `confined`, the files that it names are looked for only beside it."""
    path = _find_scenario(source)
    if path.suffix.lower() == ".py":
        raise InputError(f"{path} is a script, and a scenario never runs code. Run it yourself: python {path}")

    def locate(name: str) -> Path:
        named = Path(name.strip().replace("\\", "/").replace("\0", ""))
        if confined:
            bare_name = named.name.strip(".") or "?"  # neither ".." nor nothing, which would name a folder
            return path.parent / bare_name
        return path.parent / os.path.expanduser(named)  # noqa: PTH111 (Path's own raises for an unknown user)

    text = read_text(path)
    check_encoding(path)
    table = parse_toml(text, str(path))
    return from_table(scenario_class, table, locate, str(path))


def _find_scenario(source: StrPath) -> Path:
    """Return the file that a run folder, a path or a name in the gallery stands for."""
    path = Path(source).expanduser()
    if (path / "scenario.toml").is_file():
        return path / "scenario.toml"
    if path.is_file() or is_path(source):
        return path
    name = str(source)
    if name in NAMED_CASES:
        raise InputError(f"{name} is a case, not a scenario. Try 'grid-hbf dashboard {name}', or a TOML file.")
    examples = gallery()
    if name not in examples:
        raise InputError(
            f"No scenario file or gallery scenario is named '{name}'.{suggestion(name, examples)} "
            "'grid-hbf cases' lists the gallery."
        )
    return examples[name].path


def parse_toml(text: str, place: str) -> dict[str, Any]:
    """Parse TOML as people type it. `place` names the text in an error."""
    # Word processors curl quotes and dashes. Those spellings are only tried on a file that is otherwise invalid.
    plain_text = text.translate(_PLAIN_PUNCTUATION)
    for attempt in (text, plain_text):
        try:
            return tomllib.loads(attempt)
        except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
            problem = str(error)
    raise InputError(f"{place}: not valid TOML: {problem}.{_syntax_hint(problem, plain_text)}")


def _syntax_hint(problem: str, text: str) -> str:
    """Quote the line that the parser's message points to, with advice if its mistake is a common one."""
    line_number = re.search(r"at line (\d+)", problem)
    if not line_number:
        return ""
    line = text.split("\n")[int(line_number[1]) - 1].strip()
    if not line:
        return ""
    quotation = f" The line reads: {line[:80]}"
    for pattern, advice in _COMMON_MISTAKES:
        if re.search(pattern, line):
            return f" {advice}.{quotation}"
    return quotation


def from_table(scenario_class: type[S], table: dict[str, Any], locate: Locator, place: str) -> S:
    """Build and check a scenario, reporting every error at once."""
    version = table.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"{place}: format: this is format {version!r:.20}, and this release reads {FORMAT}. Upgrade grid-hbf."
        )
    fields = _scenario_fields(table, locate)
    try:
        scenario = scenario_class(**fields)
        scenario.check()
    except InputErrors as error:
        problems = [(_key_in_file(key), problem) for key, problem in error.problems]
        failed_before_check = error.title == scenario_class.__name__
        if failed_before_check:
            reported = {key for key, _ in problems}
            problems += [(key, problem) for key, problem in _grid_problems(fields) if key not in reported]
        raise InputErrors(place, problems) from None
    return scenario


def _scenario_fields(table: dict[str, Any], locate: Locator) -> dict[str, Any]:
    """Turn a file's table into a scenario's fields: locate the files that it names, and gather its actions."""
    fields = dict(table)
    fields.pop("format", None)
    if isinstance(fields.get("case"), str) and is_path(fields["case"]):
        fields["case"] = locate(fields["case"])
    if isinstance(fields.get("machines"), str):
        fields["machines"] = locate(fields["machines"])
    for key, field in _ACTION_LISTS.items():
        entries = _as_list(fields.pop(key, [])) + _as_list(fields.pop(field, []))  # either spelling will do
        fields[field] = [_with_file_located(entry, locate) for entry in entries]
    return fields


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _with_file_located(entry: Any, locate: Locator) -> Any:
    if isinstance(entry, dict) and "file" in entry:
        return entry | {"file": locate(str(entry["file"]))}
    return entry


def _key_in_file(key: str) -> str:
    """Spell a key as a file does: "attacks[1].bus" is "attack[1].bus" there."""
    return re.sub(r"^(attack|disturbance)s", r"\1", key)


def _grid_problems(fields: dict[str, Any]) -> list[Problem]:
    """Return what does not fit the grid, in those parts of a faulty scenario that can still be understood."""
    model_fields = {key: fields[key] for key in _MODEL_KEYS if key in fields}
    try:
        bare = Script(duration=1, **model_fields)
    except InputErrors:
        return []
    problems = list(bare._problems())
    if problems:
        return problems
    for key, field in _ACTION_LISTS.items():
        for position, entry in enumerate(fields[field][:_MAX_CHECKED_ACTIONS], 1):
            for name, problem in _entry_problems(entry, bare.model, is_disturbance=key == "disturbance"):
                problems.append((f"{key}[{position}].{name}", problem))
    return problems


def _entry_problems(entry: Any, model: Model, is_disturbance: bool) -> list[Problem]:
    """Return what does not fit the grid in one action's table."""
    try:
        return list(playback.problems(parse_action(entry, is_disturbance), model))
    except InputErrors:  # the entry has other faults; its bus can be checked all the same
        bus = entry.get("bus") if isinstance(entry, dict) else None
        if type(bus) is not int:
            return []
        stand_in = parse_action({"kind": "step", "bus": bus, "mw": 0}, is_disturbance=False)
        return list(playback.problems(stand_in, model))


def to_table(scenario: Script) -> dict[str, Any]:
    """Return every field as a file holds it, with paths as they are."""
    table: dict[str, Any] = {"format": FORMAT, "case": scenario.case}
    table |= scenario.model_dump(mode="json", exclude={"case", *_ACTION_LISTS.values()}, exclude_none=True)
    for key, field in _ACTION_LISTS.items():
        actions = getattr(scenario, field)
        if actions:
            table[key] = [action_table(action) for action in actions]
    return table


def action_table(action: Action) -> dict[str, Any]:
    """Return an action as a file holds it."""
    if not action.kind:
        raise InputError(
            f"{type(action).__name__} is code, which a scenario file cannot hold. Save the run's result instead."
        )
    lowest, _ = draws.extremes(action)
    return {"kind": action.kind} | lowest.model_dump(mode="json", exclude_none=True) | draws.ranges_as_written(action)


def save_scenario(scenario: Script, path: Path, copy_inputs: bool) -> None:
    """Write a new scenario file, and beside it the case if that is a net.

    With `copy_inputs`, the case and machine files are copied to a folder `inputs` beside it.
    """
    table = to_table(scenario)
    net_path = path.with_suffix(".case.json")
    has_net = not isinstance(scenario.case, str | Path)
    targets = [path, net_path] if has_net else [path]
    for target in targets:
        require_absent(target)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if has_net:
            _write_net(scenario.case, net_path)
            table["case"] = _name_from(path.parent, net_path)
        for key in ("case", "machines"):
            file = getattr(scenario, key)
            if isinstance(file, Path):
                if copy_inputs:
                    file = _copy_into(path.parent / "inputs", file)
                table[key] = _name_from(path.parent, file)
        write_text(path, dumps(table))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror} ({error.filename}).") from None


def _write_net(net: Any, path: Path) -> None:
    import pandapower

    write_text(path, pandapower.to_json(net))


def _copy_into(folder: Path, file: Path) -> Path:
    folder.mkdir(exist_ok=True)
    return shutil.copyfile(file, folder / file.name)


def _name_from(folder: Path, file: Path) -> str:
    """Return how a scenario in `folder` refers to a file: relatively if the file is inside it, so both can move."""
    if file.absolute().is_relative_to(folder.absolute()):
        file = file.absolute().relative_to(folder.absolute())
    return file.as_posix()


def dumps(table: dict[str, Any]) -> str:
    """Return TOML with each action as a [[table]] of its own, as people write them."""
    settings = {key: value for key, value in table.items() if key not in _ACTION_LISTS}
    parts = [tomli_w.dumps(settings)]
    for key in _ACTION_LISTS:
        for entry in table.get(key, []):
            parts.append(f"\n[[{key}]]\n")
            parts += [_action_line(name, value) for name, value in entry.items()]
    return "".join(parts)


def _action_line(key: str, value: Any) -> str:
    """Write one key of an action. Ranges stay on its line, where tomli_w would give them headings of their own."""
    if any(ranges_in(value)):
        return f"{key} = {_with_ranges_inline(value)}\n"
    return tomli_w.dumps({key: value})


def _with_ranges_inline(value: Any) -> str:
    """Write a number, a range, or a list of these."""
    if isinstance(value, dict):
        return f"{{ uniform = {value['uniform']} }}"
    if isinstance(value, list):
        entries = ", ".join(map(_with_ranges_inline, value))
        return f"[{entries}]"
    return repr(value)
