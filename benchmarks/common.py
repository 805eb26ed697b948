"""What the benchmarks share: timing, processes, and lines that set a figure beside its target."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import loky
import numpy as np

COMMAND = [sys.executable, "-m", "grid_hbf"]
ROOT = Path(__file__).resolve().parent.parent
ANDES = ROOT / ".venv-andes" / "bin" / "python"  # ANDES is GPL, so it has an environment of its own
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
MEGABYTE = 2**20


def report(what: str, figure: str, target: str = "", met: bool | None = None) -> None:
    """Print a figure and, if it has a target, whether it meets it."""
    line = f"{what}: {figure}"
    if met is not None:
        verdict = "meets" if met else "MISSES"
        line += f"  [{verdict} {target}]"
    print(line, flush=True)


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all of them if it names none."""
    wanted = sys.argv[1:]
    for part in parts:
        if not wanted or part.__name__ in wanted:
            part()


def times(
    call: Callable[..., object], arguments: Iterable[object], clock: Callable[[], float] = time.perf_counter
) -> np.ndarray:
    """Call a function with each argument in turn, and return the seconds that each call takes."""
    taken = []
    for argument in arguments:
        began = clock()
        call(argument)
        taken.append(clock() - began)
    return np.array(taken)


def timed_command(*words: object) -> float:
    """Return the seconds that `grid-hbf` takes with these arguments."""
    began = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, words)], check=True, capture_output=True)
    return time.perf_counter() - began


def in_parallel(function: Callable, *arguments: Iterable) -> list:
    """Map a function over its arguments, with one process for each core."""
    with loky.ProcessPoolExecutor(os.cpu_count(), env=ONE_THREAD) as pool:
        return list(pool.map(function, *arguments))


def in_fresh_process(function: Callable, *arguments: object):
    """Call a function in a new process. Earlier work would spoil its figures of memory."""
    with loky.ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """Return the most memory that this process alone has held.

    On Linux, `getrusage` would include the parent's memory at the fork.
    """
    status = Path("/proc/self/status")
    if status.exists():
        kilobytes = status.read_text().partition("VmHWM:")[2].split()[0]
        return int(kilobytes) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MEGABYTE
