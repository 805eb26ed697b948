"""How large a data set is, and whether there is room for it."""

import shutil
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError

_BYTES_PER_VALUE = 8
_MB = 1e6
_GB = 1e9
_USABLE_MEMORY = 0.8  # of what is free
_RUNS_UNDER_WAY = 4  # copies of a run, between its worker and the set
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
_REMEDY = "Ask for fewer runs, a shorter duration, a lower rate or fewer sensors."


class DatasetSize(NamedTuple):
    """The shape of a data set, which is known before any run."""

    runs: int
    frames: int
    channels: int
    buses: int

    def __str__(self) -> str:
        shape = f"{self.runs} run(s) of {self.frames} frames, with {self.channels} channels and {self.buses} load buses"
        return f"A data set of {shape}, takes {_in_words(self.runs * self._run_bytes)}"

    def check_memory(self) -> None:
        """Refuse a set that does not fit in memory."""
        room = _USABLE_MEMORY * _free_memory() - _RUNS_UNDER_WAY * self._run_bytes
        if self.runs * self._run_bytes > room:
            raise InputError(f"{self}, but the free memory leaves room for {_in_words(max(room, 0))}. {_REMEDY}")

    def check_disk(self, folder: Path) -> None:
        """Refuse a set that does not fit on the disk of this folder, which need not exist yet."""
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        free = shutil.disk_usage(existing).free
        if self.runs * self._run_bytes > free:
            raise InputError(f"{self}, but the disk of {folder} has {_in_words(free)} free. {_REMEDY}")

    @property
    def _run_bytes(self) -> int:
        return _BYTES_PER_VALUE * self.frames * (self.channels + self.buses)


def _free_memory() -> int:
    """Return the bytes that are free. A container may be allowed less than its machine has."""
    import psutil

    free = psutil.virtual_memory().available
    for file in _CONTAINER_LIMITS:
        limit = file.read_text().strip() if file.is_file() else ""
        if limit.isdecimal():
            free = min(free, int(limit))
    return free


def _in_words(size_in_bytes: float) -> str:
    if size_in_bytes >= _GB:
        return f"{size_in_bytes / _GB:,.1f} GB"
    return f"{size_in_bytes / _MB:.3g} MB"
