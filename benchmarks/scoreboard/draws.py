"""Runs of ANDES: they are taken from the reference data or the cache, and otherwise drawn."""

import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache as remembered
from pathlib import Path
from typing import Literal

from common import ANDES, ONE_THREAD, ROOT

from . import cache

TOOLS = Path(__file__).with_name("drawing")
REFERENCE_SEED = 1  # with which the reference data were drawn
LIVELY = "-lively"  # the ending of a grid's name that asks for a shift with more drift, and gusts
# The cases that come with ANDES. They are GPL, so they and the runs on them stay out of the repository.
CASE_FILES = {
    "ieee14": ("ieee14.raw", "ieee14.dyr"),
    "kundur": ("kundur.raw", "kundur_full.dyr"),
    "wecc": ("wecc.raw", "wecc_full.dyr"),
    "npcc": ("npcc.raw", "npcc_full.dyr"),
}


class DrawError(Exception):
    """A run could not be drawn. The message says why."""


@remembered
def _tools_key() -> str:
    return cache.key_of_files(TOOLS.glob("*.py"))


@dataclass(frozen=True, order=True)
class Draw:
    """One grid's trials, or one shift, as ANDES simulates them with one seed."""

    kind: Literal["trials", "shifts"]
    grid: str
    seed: int

    def __str__(self) -> str:
        return f"draw {self.seed} of the {self.kind} on {self.grid}"

    @property
    def folder(self) -> Path:
        given = cache.reference() / self.kind / self.grid
        if self.seed == REFERENCE_SEED and (given / "truth.json").exists():
            return given
        return cache.home() / "andes" / _tools_key() / f"{self.kind}-{self.grid}-{self.seed}"

    def exists(self) -> bool:
        return (self.folder / "truth.json").exists()

    def truth(self) -> dict:
        return json.loads((self.folder / "truth.json").read_text())


def _run(command: list[object]) -> None:
    try:
        done = subprocess.run(list(map(str, command)), env=os.environ | ONE_THREAD, capture_output=True, text=True)
    except OSError as error:
        raise DrawError(str(error)) from None
    if done.returncode:
        last_lines = done.stderr.strip().splitlines()[-2:]
        raise DrawError(" ".join(last_lines))


def _install_andes() -> None:
    if not (ROOT / ".venv-andes" / ".ready").exists():
        print("Installing ANDES into .venv-andes, to draw what is missing.", flush=True)
        _run(["make", "-C", ROOT, ".venv-andes/.ready", f"PYTHON={sys.executable}"])


def with_open_reactive_limits(case: str) -> str:
    """Return a PSS/E case whose generators have no reactive limits."""
    rows = case.splitlines()
    for at in section(rows, "generator"):
        cells = rows[at].split(",")
        cells[4:6] = ["  9999.000", " -9999.000"]
        rows[at] = ",".join(cells)
    return "\n".join(rows) + "\n"


def section(rows: list[str], title: str) -> range:
    """Return the positions of the rows of one section of a PSS/E case."""
    first = 1 + next(at for at, row in enumerate(rows) if f"begin {title}" in row.lower())
    end = next(at for at in range(first, len(rows)) if re.match(r"\s*0\s*/", rows[at]))
    return range(first, end)


def _copy_case(draw: Draw, folder: Path) -> list[Path]:
    """Copy a case from ANDES's package, under the names that are part of the draw's seed."""
    grid = draw.grid.removesuffix(LIVELY) if draw.kind == "shifts" else draw.grid
    if grid not in CASE_FILES:
        raise DrawError(f"ANDES has no such grid. It has {', '.join(CASE_FILES)}.")
    source = next(ROOT.glob(".venv-andes/lib/*/site-packages/andes/cases")) / grid
    names = CASE_FILES[grid] if draw.kind == "trials" else ("case.raw", "case.dyr")
    raw, dyr = (folder / name for name in names)
    for original, copy in zip(CASE_FILES[grid], (raw, dyr), strict=True):
        shutil.copyfile(source / original, copy)
    if grid == "ieee14":  # ANDES ignores the limits, and on this grid they would bind
        raw.write_text(with_open_reactive_limits(raw.read_text(encoding="latin-1")), encoding="latin-1")
    return [raw, dyr]


def _say(sentence: str) -> None:
    """Print a line in one piece, so that those of two threads do not run into each other."""
    print(f"{sentence}\n", end="", flush=True)


def _draw(draw: Draw) -> None:
    _say(f"ANDES is making {draw}. That takes minutes, once.")
    tool = TOOLS / ("draw_trials.py" if draw.kind == "trials" else "draw_shift.py")
    options = ["--seed", draw.seed, "--code", cache.home() / "andes" / "pycode"]
    if draw.grid.endswith(LIVELY):
        options.append("--lively")
    try:
        with cache.written_whole(draw.folder) as draft:
            _run([ANDES, tool, draft, *_copy_case(draw, draft.parent), *options])
    except DrawError as error:
        _say(f"ANDES could not make {draw}: {error}")


def draw_missing(draws: Iterable[Draw], workers: int) -> None:
    """Draw the runs that are not there yet, and say so of any that cannot be drawn."""
    missing = sorted({draw for draw in draws if not draw.exists()})
    if not missing:
        return
    try:
        _install_andes()
    except DrawError as error:
        print(f"ANDES could not be installed: {error}", flush=True)
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(_draw, missing))
