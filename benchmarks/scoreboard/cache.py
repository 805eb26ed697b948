"""Where the scoreboard keeps its files, and the key that ties simulated data to the code that simulated them."""

import hashlib
import importlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path

from common import ROOT

# The parts of grid_hbf that cannot change a packet. Any other part is taken to, so that a new one is never forgotten.
NOT_THE_PLANT = ("filtering", "monitor", "detectors", "planning", "results", "reports", "runs", "streams", "studies")
NOT_THE_PLANT += ("cli", "_api.py")
LIBRARIES = ("numpy", "scipy", "pandapower")
ONLY_IN_WARNINGS = ("LEARNING_SECONDS",)  # constants of the monitor that the plant imports, and does not simulate with
PLANTS_KEPT = 3  # so that going back and forth between branches simulates nothing


def home() -> Path:
    """Return the folder of the cache and the verdicts. Several checkouts may share one."""
    return Path(os.environ.get("GRID_HBF_SCOREBOARD") or ROOT / ".scoreboard").absolute()


def reference() -> Path:
    """Return the folder of the reference data that are not part of the project. It need not exist."""
    return Path(os.environ.get("GRID_HBF_REFERENCE") or ROOT.parent / "shared" / "reference").absolute()


def key_of(data: object) -> str:
    """Return a short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def key_of_files(paths: Iterable[Path]) -> str:
    return key_of([hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(paths)])


def plant_files(root: Path) -> list[Path]:
    """Return the source and the case data of a checkout on which simulated packets may depend."""
    package = root / "grid_hbf"
    sources = [path for path in package.rglob("*.py") if path.relative_to(package).parts[0] not in NOT_THE_PLANT]
    return [*sources, *root.glob("cases/networks/*.*"), *root.glob("cases/machines/*.*")]


def plant_constants() -> dict[str, float]:
    """Return the numbers that the simulation's modules hold. Some are the monitor's, such as the drift's memory."""
    constants = {}
    for path in sorted(ROOT.glob("grid_hbf/simulation/[a-z]*.py")):
        module = importlib.import_module(f"grid_hbf.simulation.{path.stem}")
        for name, value in vars(module).items():
            if name.isupper() and isinstance(value, int | float) and name not in ONLY_IN_WARNINGS:
                constants[f"{path.stem}.{name}"] = value
    return constants


@cache
def plant_key() -> str:
    """Return a key that changes with whatever simulates the packets or stores them, and not with the monitor."""
    files = [*plant_files(ROOT), Path(__file__).with_name("packets.py")]
    return key_of([key_of_files(files), plant_constants(), [version(library) for library in LIBRARIES]])


def plant_folder() -> Path:
    """Return the folder for what today's plant has simulated."""
    return home() / "plant" / plant_key()


def drop_old_plants() -> None:
    """Delete the packets of all but the versions of the plant that were used last."""
    current = plant_folder()
    current.mkdir(parents=True, exist_ok=True)
    current.touch()
    newest_first = sorted(current.parent.iterdir(), key=lambda folder: folder.stat().st_mtime, reverse=True)
    for folder in newest_first[PLANTS_KEPT:]:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Give a draft to write, which becomes `path` once it is complete. An interrupted run leaves no half file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        yield draft
        draft.replace(path)
