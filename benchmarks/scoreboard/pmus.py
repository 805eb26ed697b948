"""Imperfect PMUs on a run of ANDES, and the monitor on the file that they give.

Every set of sensors has coloured noise, transformer errors, dropouts, spikes and a grid off nominal frequency:
  every-bus    voltages at every bus; 60 frames/s, P class
  third        voltages at a third of the buses; 30 frames/s, smoothed as in M class
  substations  the same third, with the current in each of their branches as well
"""

import shutil
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import grid_hbf as hbf

from .draws import Draw
from .story import as_reported

FIRST_TIME = 5  # s; by then the drift has left the initial equilibrium
M_CLASS_WEIGHTS = (0.05, 0.25, 0.4, 0.25, 0.05)
NOISE = [3e-4, 1j * np.radians(0.015)]  # σ of the relative magnitude and of the angle
NOISE_MEMORY = 0.5  # the correlation from one frame to the next
CURRENT_NOISE = 3  # times a voltage's
CURRENT_FLOOR = 0.1  # p.u.; the noise of a small current is as if it were this much larger
SPIKE_CHANCE = 2e-5
SPIKE_SIZE = 30  # times the noise
TRANSFORMER_ERROR = [0.003, 1j * np.radians(0.15)]  # σ of the ratio and of the angle
FREQUENCY_OFFSET = 0.03  # Hz at most
DROPOUT_CHANCE = 0.002  # for each PMU and frame


class Table(NamedTuple):
    """A recording, as its CSV file has it. The first column is the time."""

    header: list[str]
    rows: np.ndarray


class Signal(NamedTuple):
    """One phasor that a PMU reports."""

    quantity: str  # "v" or "i"
    bus: int
    place: str  # as in a channel's name: the bus, and for a current its far end and perhaps its circuit
    values: np.ndarray  # complex, in p.u., for each frame


class Answer(NamedTuple):
    """What the monitor says of a recording."""

    events: list[hbf.Event]
    warnings: list[str]


def neighbourhoods(truth: dict) -> dict[int, set[int]]:
    """Return for each bus the buses that are at most one branch away."""
    near = {bus: {bus} for bus in truth["buses"]}
    for one, other, *_ in truth["branches"]:
        near[int(one)].add(int(other))
        near[int(other)].add(int(one))
    return near


def _a_third_of_the_buses(truth: dict) -> list[int]:
    """Cover the grid greedily by PMUs and their neighbours, and go on up to a third of the buses."""
    near = neighbourhoods(truth)
    chosen: list[int] = []
    covered: set[int] = set()
    while len(chosen) < max(3, round(len(near) / 3)):
        free = [bus for bus in near if bus not in chosen]
        best = max(free, key=lambda bus: (len(near[bus] - covered), len(near[bus])))
        chosen.append(best)
        covered |= near[best]
    return sorted(chosen)


def _true_voltages(draw: Draw, story: str) -> np.ndarray:
    """Return the complex voltages, (frames, buses). They are stored as second differences of 0.0001° and 1e-6 p.u."""
    with np.load(draw.folder / "phasors.npz", allow_pickle=False) as stored:
        values = np.vstack([stored[part].T.cumsum(0).cumsum(0) for part in ("lead-in", story)])
    angles, magnitudes = np.hsplit(values, 2)
    return 1e-6 * magnitudes * np.exp(1j * np.radians(1e-4 * angles))


def _currents(truth: dict, causes: list[dict], time: np.ndarray, voltages: dict[int, np.ndarray]) -> list[Signal]:
    """Return the current that enters each branch at each of its ends."""
    circuits: Counter = Counter()
    signals = []
    for line, (from_bus, to_bus, r, x, charging, tap, shift) in enumerate(truth["branches"]):
        from_bus = int(from_bus)
        to_bus = int(to_bus)
        ends = frozenset((from_bus, to_bus))
        circuits[ends] += 1
        suffix = f"_{circuits[ends]}" if circuits[ends] > 1 else ""
        opens_at = min((cause["start"] for cause in causes if cause.get("line") == line), default=np.inf)
        closed = np.clip(0.5 + (opens_at - time) * 60, 0, 1)  # the PMU's filter spreads the opening over a cycle

        ratio = tap * np.exp(1j * shift)
        near = voltages[from_bus] / ratio
        far = voltages[to_bus]
        through = (near - far) / (r + 1j * x)
        at_from_bus = closed * (through + 0.5j * charging * near) / np.conj(ratio)
        at_to_bus = closed * (0.5j * charging * far - through)
        signals.append(Signal("i", from_bus, f"{from_bus}_{to_bus}{suffix}", at_from_bus))
        signals.append(Signal("i", to_bus, f"{to_bus}_{from_bus}{suffix}", at_to_bus))
    return signals


def _smoothed(phasors: np.ndarray) -> np.ndarray:
    reach = len(M_CLASS_WEIGHTS) // 2
    padded = np.pad(phasors, ((reach, reach), (0, 0)), "edge")
    return sum(weight * padded[at : at + len(phasors)] for at, weight in enumerate(M_CLASS_WEIGHTS))


def _with_errors(
    phasors: np.ndarray, time: np.ndarray, is_current: np.ndarray, is_ideal: bool, rng: np.random.Generator
) -> np.ndarray:
    noise = rng.standard_normal((*phasors.shape, 2)) @ NOISE
    if not is_ideal:
        for frame in range(1, len(time)):
            noise[frame] = NOISE_MEMORY * noise[frame - 1] + np.sqrt(1 - NOISE_MEMORY**2) * noise[frame]
        noise *= np.where(rng.random(noise.shape) < SPIKE_CHANCE, SPIKE_SIZE, 1)
        phasors = phasors * np.exp(rng.standard_normal((phasors.shape[1], 2)) @ TRANSFORMER_ERROR)
        turns = rng.uniform(-FREQUENCY_OFFSET, FREQUENCY_OFFSET) * time + rng.random()
        phasors = phasors * np.exp(2j * np.pi * turns)[:, None]
    return phasors + noise * np.where(is_current, CURRENT_NOISE, 1) * (phasors + CURRENT_FLOOR * is_current)


def record(draw: Draw, story: str, sensors: str, seed: int, is_ideal: bool = False) -> Table:
    """Return one story as the PMUs report it. Ideal ones have white noise, and none of the other faults."""
    rng = np.random.default_rng([seed, *story.encode()])
    truth = draw.truth()
    true_voltages = _true_voltages(draw, story)
    time = np.arange(len(true_voltages)) / truth["rate"]
    voltages = dict(zip(truth["buses"], true_voltages.T, strict=True))

    buses = truth["buses"] if sensors == "every-bus" else _a_third_of_the_buses(truth)
    signals = [Signal("v", bus, str(bus), voltages[bus]) for bus in buses]
    if sensors == "substations":
        currents = _currents(truth, truth["stories"][story], time, voltages)
        signals += [current for current in currents if current.bus in buses]
    phasors = np.column_stack([signal.values for signal in signals])
    if sensors != "every-bus":
        phasors = phasors if is_ideal else _smoothed(phasors)
        phasors = phasors[::2]
        time = time[::2]
    phasors = phasors[time >= FIRST_TIME]
    time = time[time >= FIRST_TIME]

    is_current = np.array([signal.quantity == "i" for signal in signals])
    phasors = _with_errors(phasors, time, is_current, is_ideal, rng)
    if not is_ideal:
        is_pmu_silent = rng.random((len(time), len(buses))) < DROPOUT_CHANCE
        pmu_of_signal = [buses.index(signal.bus) for signal in signals]
        phasors[is_pmu_silent[:, pmu_of_signal]] = np.nan
    channels = [f"{signal.quantity}{part}_{signal.place}" for part in "am" for signal in signals]
    return Table(["time", *channels], np.column_stack([time, np.degrees(np.angle(phasors)), abs(phasors)]))


def copy_case(draw: Draw, folder: Path) -> tuple[Path, Path]:
    """Copy a draw's case and dynamic data to a story's folder, and return where they are."""
    raw = shutil.copyfile(draw.folder / "case.raw", folder / "case.raw")
    dyr = shutil.copyfile(draw.folder / "case.dyr", folder / "case.dyr")
    return raw, dyr


def monitor_table(table: Table, case: Path, machines: Path, folder: Path) -> Answer:
    """Write a recording into the folder, and read it as `grid-hbf monitor` does."""
    path = folder / "recording.csv"
    np.savetxt(path, table.rows, "%.6f", ",", header=",".join(table.header), comments="")
    result = hbf.monitor_source(case, path, machines=machines)
    return Answer(as_reported(result.events), result.warnings)
