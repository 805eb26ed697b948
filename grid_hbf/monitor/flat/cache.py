"""The slow parts of a design, kept in the user's cache under a hash of all that they were computed from.

The files are NumPy archives, read without pickle. Whatever is missing or damaged is computed again.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from ..._types import Array

Stored = Callable[[str, Callable[[], tuple[Array, ...]]], tuple[Array, ...]]
_MOST_BYTES = 2e9


def computed(_: str, compute: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
    """What stands in for the cache, for a design that is quick or will not come again."""
    return compute()


@cache
def _code() -> bytes:
    """Another release's design is stale."""
    package = Path(__file__).parents[2]
    sources = sorted([*package.glob("monitor/**/*.py"), *package.glob("filtering/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


class Cache:
    """`GRID_HBF_CACHE` names another folder. Where nothing can be written, nothing is kept."""

    def __init__(self, *contents: Array) -> None:
        digest = hashlib.sha256(_code())
        for array in contents:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        root = Path(os.environ.get("GRID_HBF_CACHE") or user_cache_path("grid_hbf", appauthor=False))
        self._folder = root / f"design-{digest.hexdigest()[:32]}"
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.utime(self._folder)
            _make_room(root)

    def __call__(self, name: str, compute: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
        path = self._folder / f"{name}.npz"
        # Damage shows as any of a dozen errors. The archive's checksums find what would otherwise read well.
        with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            label, *arrays = (archive[key] for key in archive.files)
            if str(label) == self._label(name, len(arrays)):
                return tuple(arrays)
        result = compute()
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as drafts:
            np.savez(draft := Path(drafts, path.name), self._label(name, len(result)), *result)
            draft.replace(path)
        return result

    def _label(self, name: str, count: int) -> str:
        return f"{self._folder.name}/{name}/{count}"


def _make_room(root: Path) -> None:
    """Drop the designs that have not been used for longest."""
    folders, total = sorted(root.glob("design-" + "[0-9a-f]" * 32), key=lambda folder: -folder.stat().st_mtime), 0
    for folder in folders[1:]:
        if (total := total + sum(path.stat().st_size for path in folder.glob("*.npz"))) > _MOST_BYTES:
            shutil.rmtree(folder, ignore_errors=True)
