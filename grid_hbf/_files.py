"""Opening users' files, whatever their encoding, and writing folders atomically."""

import codecs
import gc
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ._errors import InputError
from ._types import StrPath

MAX_FILE_MB = 100
BYTES_PER_MB = 1e6
WESTERN_FALLBACK = "windows"  # the name of the error handler that reads what is not UTF-8 as cp1252

# A binary format is known by its signature: the bytes with which its files begin.
ZIP_SIGNATURE = b"PK\x03\x04"  # also that of an .xlsx workbook
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_ARCHIVE_SIGNATURES = (ZIP_SIGNATURE, _XLS_SIGNATURE, _GZIP_SIGNATURE)
_UNSUPPORTED_FORMATS = {
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a MAT file",
    b"TDSm": "a TDMS file",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"FuP_pHyS": "a PSS/E channel file",
    b"openHistorian": "an openHistorian archive",
}
_HEAD_BYTES = 64  # how much of a file is looked at to tell its format and its encoding


def _decode_as_windows(error: Any) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 by the Windows code page. They only ever occur in names and comments."""
    undecoded = error.object[error.start : error.end]
    return undecoded.decode("cp1252", "replace"), error.end


codecs.register_error(WESTERN_FALLBACK, _decode_as_windows)


def open_binary(path: StrPath, most_mb: float | None = None) -> BinaryIO:
    """Open a file for reading. Raise `InputError` if it is missing, unreadable or larger than `most_mb`."""
    path = Path(path)
    try:
        if not path.is_file():
            problem = "this is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {problem}.")
        if most_mb and path.stat().st_size > most_mb * BYTES_PER_MB:
            raise InputError(f"{path}: the file is larger than the limit of {most_mb:g} MB.")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def is_foreign(head: bytes) -> bool:
    """Whether a file that begins like this is of a binary format that `open_text` can name."""
    return head.startswith((*_UNSUPPORTED_FORMATS, *_ARCHIVE_SIGNATURES))


def open_text(path: StrPath, most_mb: float | None = None) -> io.TextIOWrapper:
    """Open a text file in UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ending."""
    file = open_binary(path, most_mb)
    head = file.read(_HEAD_BYTES)
    file.seek(0)
    if is_foreign(head):
        file.close()
        raise _not_text_error(path, head)
    encoding = _guess_encoding(head)
    error_handler = WESTERN_FALLBACK if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(file, encoding, errors=error_handler)


def _not_text_error(path: StrPath, head: bytes) -> InputError:
    """Name the binary format of a file that begins with `head`, and say what to do with it."""
    for signature, kind in _UNSUPPORTED_FORMATS.items():
        if head.startswith(signature):
            return InputError(f"{path}: this is {kind}, which is not read. Export it as CSV or Parquet.")
    return InputError(f"{path}: this is a workbook or an archive. Save it as plain text, or a table as .xlsx.")


def _guess_encoding(head: bytes) -> str:
    """Tell the encoding of a text file from its first bytes."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # UTF-16 without a byte order mark shows in its zeros: the high byte of every ASCII character is one.
    has_many_zeros = head.count(0) > len(head) // 3
    if has_many_zeros:
        high_byte_is_second = head[1::2].count(0) > head[::2].count(0)
        return "utf-16-le" if high_byte_is_second else "utf-16-be"
    return "utf-8-sig"


def read_text(path: StrPath, most_mb: float = MAX_FILE_MB) -> str:
    """Read a whole text file, without the invisible characters that editors and old programs leave in it."""
    with open_text(path, most_mb) as file:
        text = file.read()
    text = text.replace("\xa0", " ")  # no-break spaces
    text = text.replace("\ufeff", "")  # byte order marks
    return text.rstrip("\x1a\0")  # the end-of-file mark of DOS, and padding


def read_json(path: StrPath) -> Any:
    """Read a JSON file. The collector of cycles is paused, since it would search millions of new rows over and over."""
    text = read_text(path)
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return json.loads(text)
    finally:
        if was_collecting:
            gc.enable()


def write_text(path: Path, text: str, durable: bool = False) -> None:
    """Replace a file in one step, so that a reader never sees half of it. `durable` guards against a power cut."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    draft.replace(path)


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file and open it for unbuffered writing. An existing file is never replaced."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb", buffering=0) as file:
            yield file
    except FileExistsError:
        raise InputError(f"{path} already exists. Choose another name, or remove it.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def require_absent(path: Path) -> None:
    """Raise `InputError` if a file of this name is there already."""
    if path.exists():
        raise InputError(f"{path} already exists. Choose another name, or remove it.")


def require_unused(folder: StrPath) -> Path:
    """Return the folder's path. Raise `InputError` if anything but an empty folder is there."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not empty. Choose another folder, or remove this one.")
    return folder


@contextmanager
def new_folder(folder: StrPath, atomic: bool = True) -> Iterator[Path]:
    """Yield a draft folder that becomes `folder` once it is complete. Earlier results are never replaced.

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
