"""From the command line, the menu or an upload to something to play."""

import base64
import binascii
import re
import shutil
import tempfile
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import grid_hbf as hbf

from .actions import with_channel_as_attacks
from .console import Programme

MAX_UPLOAD_MB, _MAX_FILES, _KEPT_UPLOADS = 20, 6, 3
_OPEN_ENDED, _TRIED_FRAMES = 86_400, 120
_LARGE_CASES = {"case1354pegase": "PEGASE, 1354 buses, 260 machines"}
_CASE_FILES = (".m", ".mat", ".raw", ".rawx", ".cdf", ".cf", ".txt", ".json", ".xlsx")
UPLOADS = (*_CASE_FILES, ".toml", ".csv", ".dyr", ".parquet", ".cfg", ".dat", ".cff", ".pcap", ".pcapng")


def menu() -> dict[str, str]:
    """Everything that the page may ask for by name, with its label."""
    scenarios = {name: f"Scenario: {name}" for name, example in hbf.gallery().items() if not example.is_script}
    return {name: f"{name} ({about})" for name, about in (hbf.named_cases() | _LARGE_CASES).items()} | scenarios


def from_menu(name: str) -> Programme:
    if name not in menu():
        raise hbf.InputError("Choose a grid or a scenario from the list.")
    if example := hbf.gallery().get(name):
        return Programme(example.description, lambda: with_channel_as_attacks(hbf.Scenario.load(example.path)), name)
    return Programme(name, lambda: _quiet(name), name)


def from_command(target: str | None, source: str | None, **options: Any) -> Programme:
    """Checks the input at once, so that a mistake ends the command instead of appearing on the page."""
    if source:
        if not target:
            raise hbf.InputError("--source needs a case: grid-hbf dashboard CASE --source SOURCE.")
        hbf.Feed(target, source, **options).close()
        return Programme(
            f"{source.rpartition('/')[2]} on {Path(target).name}", lambda: hbf.Feed(target, source, **options)
        )
    if target is None:
        demo = from_menu("paper-attack")
        return Programme(demo.title, lambda: demo.open().replace(duration=_OPEN_ENDED), demo.choice)  # type: ignore[union-attr]
    if Path(target).is_dir():
        result = hbf.Result.load(target)
        return Programme(f"Saved run {Path(target).resolve().name}", lambda: result)
    given = {name: options[name] for name in ("machines", "hz", "dynamics", "loads", "agc") if options.get(name)}
    if target in menu() and not given:
        return from_menu(target)
    is_scenario = target.lower().endswith((".toml", ".py")) or target in hbf.gallery()
    scenario = hbf.Scenario.load(target).replace(**given) if is_scenario else _quiet(target, **given)
    scenario.check()
    return Programme(scenario.description or Path(target).name, lambda: scenario)


def from_upload(names: list[str], contents: list[str], home: Path, current: hbf.Scenario | None) -> Programme:
    """Raises InputError with the file's name if it cannot be played, so that what is running can go on."""
    if len(names) > _MAX_FILES:
        raise hbf.InputError(f"Upload at most {_MAX_FILES} files at a time.")
    in_use = {path.parent for path in (current.case, current.machines) if isinstance(path, Path)} if current else set()
    for old in sorted(set(home.iterdir()) - in_use, key=lambda path: path.stat().st_mtime)[:-_KEPT_UPLOADS]:
        shutil.rmtree(old)
    folder = Path(tempfile.mkdtemp(dir=home))
    files = [_store(name, content, folder) for name, content in zip(names, contents, strict=True)]
    programme = _uploaded(files, current)
    try:
        if isinstance(opened := programme.open(), hbf.Scenario):
            opened.check()
            opened.monitor.build(opened.model)
        elif isinstance(opened, hbf.Feed):
            with closing(opened):
                list(islice(opened, _TRIED_FRAMES))
    except hbf.InputError as error:
        is_named = any(file.name in str(error) for file in files)
        raise hbf.InputError(str(error) if is_named else f"{', '.join(file.name for file in files)}: {error}") from None
    return programme


def _uploaded(files: list[Path], current: hbf.Scenario | None) -> Programme:
    """A scenario or a case with the files that belong to it, or machine data or a recording for the present case."""
    roles = {_role(file): file for file in sorted(files, key=lambda file: file.suffix.lower() == ".cfg")}
    if scenario := roles.get("scenario"):
        return Programme(scenario.name, lambda: hbf.Scenario.load(scenario, confined=True))
    case = roles.get("case") or (current.case if current else None)
    machines = roles.get("machines") or (None if "case" in roles or not current else current.machines)
    if case is None:
        raise hbf.InputError(f"{files[0].name}: upload the case together with this file.")
    if recording := roles.get("recording"):
        return Programme(
            recording.name, lambda: hbf.Feed(case, recording, machines=machines, channel_map=roles.get("map"))
        )
    if "map" in roles:
        raise hbf.InputError(f"{roles['map'].name}: upload a map together with its recording.")
    return Programme(", ".join(file.name for file in files), lambda: _quiet(case, machines=machines))


def _quiet(case: Any, **fields: Any) -> hbf.Scenario:
    return hbf.Scenario(case, duration=_OPEN_ENDED, ambient=0.01, **fields)


def _store(name: str, content: str, folder: Path) -> Path:
    path = folder / (re.sub(r"[^\w .()+-]", "_", re.split(r"[/\\]", name)[-1]).lstrip(".")[-80:] or "file")
    if path.suffix.lower() not in UPLOADS:
        raise hbf.InputError(f"{path.name}: the files that can be uploaded end in {', '.join(UPLOADS)}.")
    try:
        data = base64.b64decode(content.partition(",")[2], validate=True)
    except binascii.Error:
        raise hbf.InputError(f"{path.name} did not arrive whole. Try again.") from None
    if len(data) > MAX_UPLOAD_MB * 1e6:
        raise hbf.InputError(f"{path.name} is larger than {MAX_UPLOAD_MB} MB. Open it from the command line instead.")
    path.write_bytes(data)
    return path


def _role(path: Path) -> str:
    suffix, content = path.suffix.lower(), path.read_bytes()
    words = set(re.findall(rb"[a-z_]+", content[:4000].replace(b"\0", b"").lower()))
    if suffix == ".xlsx":  # pandapower's has a sheet for each of its tables
        return "case" if b"xl/worksheets/sheet4.xml" in content else "recording"
    if suffix in _CASE_FILES and not (suffix == ".txt" and b"follows" not in words):
        return "case"
    if suffix == ".dyr" or (suffix in (".csv", ".txt") and b"bus" in words and words & {b"h", b"mva"}):
        return "machines"
    return (
        "scenario"
        if suffix == ".toml"
        else "map"
        if suffix == ".csv" and {b"name", b"channel"} <= words
        else "recording"
    )
