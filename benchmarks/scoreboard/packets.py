"""The packets and the truth of a scenario on the project's own plant, simulated once and then read from the cache."""

import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import grid_hbf as hbf

from . import cache


class Simulated(NamedTuple):
    """All that a simulation gives, as arrays that NumPy stores without pickle."""

    outcome: str  # "completed", or how the grid collapsed
    time: np.ndarray  # (frames,)
    attack_mw: np.ndarray  # (frames,): the true total
    packet_counts: np.ndarray  # (frames,)
    packets: np.ndarray  # (packets, channels): those of all frames, one after another
    announced: np.ndarray  # (changes, 4): the frame in which a benign change is told, and its bus, MW and time

    def frames(self) -> Iterator[tuple[np.ndarray, list[tuple[int, float, float]]]]:
        """Yield what the monitor may know of each frame: its packets, and the changes that are announced."""
        for frame, packets in enumerate(np.split(self.packets, np.cumsum(self.packet_counts)[:-1])):
            changes = self.announced[self.announced[:, 0] == frame].tolist()
            yield packets, [(int(bus), mw, time) for _, bus, mw, time in changes]


def simulate(scenario: hbf.Scenario) -> Simulated:
    simulation = hbf.Simulation(scenario)
    samples = list(simulation)
    announced = [(frame, *change) for frame, sample in enumerate(samples) for change in sample.announced]
    return Simulated(
        outcome=simulation.outcome,
        time=np.array([sample.time for sample in samples]),
        attack_mw=np.array([sum(sample.attack_mw.values()) for sample in samples], float),
        packet_counts=np.array([len(sample.packets) for sample in samples]),
        packets=np.vstack([sample.packets for sample in samples]),
        announced=np.reshape(announced, (-1, 4)),
    )


def _read(path: Path) -> Simulated:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    outcome = str(arrays.pop("outcome"))
    return Simulated(outcome, **arrays)


def simulated(fields: dict) -> Simulated:
    """Return the simulation of the scenario with these fields. A missing or damaged file is simulated again."""
    path = cache.plant_folder() / f"{cache.key_of(fields)}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile):
        return _read(path)
    result = simulate(hbf.Scenario(**fields))
    with cache.written_whole(path) as draft:
        np.savez(draft, **result._asdict())
    return result
