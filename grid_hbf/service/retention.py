"""Deletes the hours that have grown old. Only this computer's clock counts, and never a source's."""

import stat
import time
from pathlib import Path

from .._times import DAY, HOUR
from ..results.hours import HOURS_FOLDER, hour_files

_FILES_KEPT_AT_LEAST = 2
_SHORTEST_FILE_SECONDS = 5.0


def file_seconds(keep_days: float | None) -> float:
    """Return how long one file lasts: an hour, or less if so little is kept that hours would be too coarse."""
    if keep_days is None:
        return HOUR
    return min(HOUR, max(keep_days * DAY / _FILES_KEPT_AT_LEAST, _SHORTEST_FILE_SECONDS))


def delete_old_hours(folder: Path, mark: str, keep_days: float) -> None:
    """Delete the folder's own hourly files that were last written more than `keep_days` ago. Follow no link."""
    if (folder / HOURS_FOLDER).is_symlink():
        raise OSError(f"{folder / HOURS_FOLDER} is a symbolic link")
    oldest_kept = time.time() - keep_days * DAY
    for path in hour_files(folder, mark):
        status = path.lstat()
        if not stat.S_ISREG(status.st_mode):
            continue
        if status.st_mtime < oldest_kept:
            path.unlink()
