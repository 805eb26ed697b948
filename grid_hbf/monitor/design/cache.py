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
from . import sizes

Compute = Callable[[], tuple[Array, ...]]
Stored = Callable[[str, Compute], tuple[Array, ...]]  # gives the arrays of that name, and computes them if it must

_DIGEST_DIGITS = 32
_OWNER_ONLY = 0o700


def computed(_name: str, compute: Compute) -> tuple[Array, ...]:
    """Stand in for the cache, for a design that is quick or will not come again."""
    return compute()


class Cache:
    """The folder of one design, named by its `contents`. Where nothing can be written, nothing is kept.

    `GRID_HBF_CACHE` names another place for these folders.
    """

    def __init__(self, *contents: Array) -> None:
        digest = hashlib.sha256(_digest_of_code())
        for array in contents:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        root = Path(os.environ.get("GRID_HBF_CACHE") or user_cache_path("grid_hbf", appauthor=False))
        self._folder = root / f"design-{digest.hexdigest()[:_DIGEST_DIGITS]}"
        with suppress(OSError):
            self._folder.mkdir(mode=_OWNER_ONLY, parents=True, exist_ok=True)
            os.utime(self._folder)
            _make_room(root)

    def __call__(self, name: str, compute: Compute) -> tuple[Array, ...]:
        arrays = self._read(name)
        if arrays is None:
            arrays = compute()
            self._write(name, arrays)
        return arrays

    def _read(self, name: str) -> tuple[Array, ...] | None:
        path = self._folder / f"{name}.npz"
        # Damage shows as any of a dozen errors. The archive's checksums find what would otherwise read well.
        with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            label, *arrays = (archive[key] for key in archive.files)
            if str(label) == self._label(name, len(arrays)):
                return tuple(arrays)
        return None

    def _write(self, name: str, arrays: tuple[Array, ...]) -> None:
        """Write a draft and move it into place, so that no reader meets half a file."""
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as drafts:
            draft = Path(drafts, f"{name}.npz")
            np.savez(draft, self._label(name, len(arrays)), *arrays)
            draft.replace(self._folder / draft.name)

    def _label(self, name: str, count: int) -> str:
        return f"{self._folder.name}/{name}/{count}"


@cache
def _digest_of_code() -> bytes:
    """Hash the code that makes a design, since another release's is stale."""
    package = Path(__file__).parents[2]
    sources = sorted([*package.glob("monitor/**/*.py"), *package.glob("filtering/**/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


def _make_room(root: Path) -> None:
    """Drop the designs that have not been used for longest."""
    folders = root.glob("design-" + "[0-9a-f]" * _DIGEST_DIGITS)
    newest_first = sorted(folders, key=lambda folder: -folder.stat().st_mtime)
    total_bytes = 0
    for folder in newest_first[1:]:
        total_bytes += sum(path.stat().st_size for path in folder.glob("*.npz"))
        if total_bytes > sizes.MOST_CACHE_BYTES:
            shutil.rmtree(folder, ignore_errors=True)
