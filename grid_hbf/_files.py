"""Opening users' files, whatever their encoding, and writing folders atomically."""

import codecs
import io
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ._errors import InputError
from ._types import StrPath

MAX_FILE_MB = 100
_UNREAD = {
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MAT file",
    b"TDSm": "a TDMS file",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"FuP_pHyS": "a PSS/E channel file",
    b"openHistorian": "an openHistorian archive",
}


def _as_windows(error: Any) -> tuple[str, int]:
    """Bytes that are not UTF-8 come from a Windows code page. They only ever occur in names and comments."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows", _as_windows)


def open_binary(path: StrPath, most_mb: float | None = None) -> BinaryIO:
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'this is not a file' if path.exists() else 'no such file'}.")
        if most_mb and path.stat().st_size > most_mb * 1e6:
            raise InputError(f"{path}: the file is larger than the limit of {most_mb:g} MB.")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def is_foreign(head: bytes) -> bool:
    """Whether a file that begins like this is of a binary format that `open_text` can name."""
    return head.startswith((*_UNREAD, b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b"))


def open_text(path: StrPath, most_mb: float | None = None) -> io.TextIOWrapper:
    """Open a text file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    raw = open_binary(path, most_mb)
    head = raw.read(64)
    raw.seek(0)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) // 3 and not is_foreign(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raw.close()
        raise InputError(f"{path}: this is a workbook or an archive. Save it as plain text, or a table as .xlsx.")
    elif kind := next((words for mark, words in _UNREAD.items() if head.startswith(mark)), None):
        raw.close()
        raise InputError(f"{path}: this is {kind}, which is not read. Export it as CSV or Parquet.")
    else:
        encoding = "utf-8-sig"
    return io.TextIOWrapper(raw, encoding, errors="windows" if encoding == "utf-8-sig" else "replace")


def read_text(path: StrPath, most_mb: float = MAX_FILE_MB) -> str:
    with open_text(path, most_mb) as file:
        return file.read().replace("\xa0", " ").replace("\ufeff", "").rstrip("\x1a\0")


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step, so that a reader never sees half of it."""
    draft = path.with_name(f".{path.name}.part")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file, unbuffered. Never replaces one."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb", buffering=0) as file:
            yield file
    except FileExistsError:
        raise InputError(f"{path} already exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def require_unused(folder: StrPath) -> Path:
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not empty. Choose another folder, or remove this one.")
    return folder


@contextmanager
def new_folder(folder: StrPath, atomic: bool = True) -> Iterator[Path]:
    """Yield a draft folder that becomes `folder` once it is complete. Never replaces earlier results.

    Without `atomic` it is the folder itself, for a writer that keeps it readable as it goes.
    """
    target = require_unused(folder).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        if not atomic:
            target.mkdir(parents=True, exist_ok=True)
            yield target
            return
        draft.mkdir(parents=True)
        yield draft
        if require_unused(folder).exists():  # the empty folder may be someone's working directory: keep it
            for file in draft.iterdir():
                file.rename(target / file.name)
        else:
            draft.rename(target)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
