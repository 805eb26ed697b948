"""Tables in binary files, as rows of cells: Excel workbooks, Parquet files and COMTRADE records."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from ._errors import InputError
from ._files import BYTES_PER_MB, MAX_FILE_MB, ZIP_SIGNATURE, open_binary, read_text

Sheet = Callable[[], Iterator[Sequence[Any]]]  # each call reads the rows afresh, from the first

_PARQUET_SIGNATURE = b"PAR1"
_SIGNATURE_BYTES = 4
_UNPACKED_MB = 1000  # the limit for a workbook, and for one group of rows in a Parquet file
_PARQUET_BATCH_CELLS = 200_000  # how many are held in memory at a time

_MAX_COMTRADE_MB = 5 * MAX_FILE_MB
_MAX_COMTRADE_VALUES = 50_000_000  # a record is read whole
_MAX_PHASORS_PER_CYCLE = 8  # a record that is sampled faster holds waveforms
_DEFAULT_HZ = 60  # for a record that states no line frequency
_CFF_HEADING = re.compile(rb"(?im)^--- *file type: *(\w+)[^\n]*\n")
_CFF_SECTIONS = 4  # CFG, INF, HDR and DAT
_CHANNEL_COUNTS = re.compile(r".*\n *\d{1,6} *, *\d{1,6}A *, *\d{1,6}D", re.I)  # a second line such as "3,2A,1D"


def sheets(path: Path) -> list[Sheet] | None:
    """Return the tables in a binary file, or None for a text file."""
    signature = _signature(path)
    if signature == _PARQUET_SIGNATURE:
        return [partial(_parquet_rows, path)]
    if signature == ZIP_SIGNATURE:
        return list(workbook_sheets(path).values())
    configuration_path = _comtrade_configuration_path(path)
    if configuration_path:
        return [_comtrade_sheet(path, configuration_path)]
    return None


def is_sheet(path: Path) -> bool:
    """Whether the file is of a format that `sheets` reads."""
    if _signature(path) in (_PARQUET_SIGNATURE, ZIP_SIGNATURE):
        return True
    return _comtrade_configuration_path(path) is not None


def _signature(path: Path) -> bytes:
    with open_binary(path) as file:
        return file.read(_SIGNATURE_BYTES)


@contextmanager
def _reading(path: Path, format_name: str) -> Iterator[None]:
    """Silence the warnings of a library that reads a file, and turn its exceptions into `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # each library raises many kinds for a damaged file
        raise InputError(f"{path}: not a readable {format_name} ({error!r:.80}).") from None


# Excel


def workbook_sheets(path: Path) -> dict[str, Sheet]:
    """Return a workbook's sheets by title. Formulas are never worked out: a cell is its saved value."""
    import openpyxl

    with open_binary(path, MAX_FILE_MB) as file, _reading(path, "Excel workbook"):
        content = io.BytesIO(file.read())
        _check_workbook(path, zipfile.ZipFile(content).infolist())
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    return {sheet.title: partial(_worksheet_rows, path, sheet) for sheet in book.worksheets}


def _check_workbook(path: Path, members: list[zipfile.ZipInfo]) -> None:
    """Refuse a ZIP archive that is no .xlsx workbook, or is too large to unpack."""
    is_xlsx = any(member.filename.startswith("xl/") and "workbook.xml" in member.filename for member in members)
    if not is_xlsx:
        raise InputError(f"{path}: this is an archive, or a workbook that is not .xlsx. Unpack it, or save it anew.")
    if sum(member.file_size for member in members) > _UNPACKED_MB * BYTES_PER_MB:
        raise InputError(f"{path}: unpacked, it is larger than the limit of {_UNPACKED_MB} MB. Save it as CSV.")


def _worksheet_rows(path: Path, worksheet: Any) -> Iterator[Sequence[Any]]:
    worksheet.reset_dimensions()  # the stated ones may be wrong
    rows = worksheet.iter_rows(values_only=True)
    while True:
        with _reading(path, "Excel workbook"):
            row = next(rows, None)
        if row is None:
            return
        yield row


# Parquet


def _parquet_rows(path: Path) -> Iterator[Sequence[Any]]:
    """Yield the headings, then each row as text. Columns of lists or structures are left out."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow. Install it with: pip install 'grid-hbf[parquet]'") from None

    with _reading(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(path)
        _check_row_groups(path, file)
        fields = [field for field in file.schema_arrow if not pyarrow.types.is_nested(field.type)]
        rows_per_batch = _PARQUET_BATCH_CELLS // max(len(fields), 1)
        batches = file.iter_batches(max(rows_per_batch, 1), columns=[field.name for field in fields])
    yield [_parquet_heading(field) for field in fields]
    while True:
        with _reading(path, "Parquet file"):
            batch = next(batches, None)
            if batch is None:
                return
            columns = [column.cast(pyarrow.string()).to_pylist() for column in batch.columns]
        yield from zip(*columns, strict=True)


def _check_row_groups(path: Path, file: Any) -> None:
    for group in range(file.num_row_groups):
        if file.metadata.row_group(group).total_byte_size > _UNPACKED_MB * BYTES_PER_MB:
            raise InputError(f"{path}: a row group is larger than the limit of {_UNPACKED_MB} MB. Use smaller ones.")


def _parquet_heading(field: Any) -> str:
    """Return a column's name, with the unit of a duration. An unnamed pandas index of no integers is the time."""
    import pyarrow

    is_time_index = field.name.startswith("__index_level_") and not pyarrow.types.is_integer(field.type)
    name = "time" if is_time_index else field.name
    if pyarrow.types.is_duration(field.type):
        return f"{name} ({field.type.unit})"
    return name


# COMTRADE. A record is a configuration (.cfg) beside its samples (.dat), or both in one file (.cff).


def _file_beside(path: Path, suffix: str) -> Path | None:
    """Find the file of the same name with another suffix, in lower or in upper case."""
    for candidate in (path.with_suffix(suffix), path.with_suffix(suffix.upper())):
        if candidate.is_file():
            return candidate
    return None


def _comtrade_configuration_path(path: Path) -> Path | None:
    """Find the file that has the record's configuration. Return None if `path` is no part of a record."""
    suffix = path.suffix.lower()
    if suffix in (".cfg", ".cff"):
        return path
    if suffix == ".dat":
        return _file_beside(path, ".cfg")
    return None


def _comtrade_sheet(path: Path, configuration_path: Path) -> Sheet:
    """Return a record's analog channels as a table: their names, their units, then a row for each sample."""
    record = _read_comtrade(configuration_path)
    channels = record.cfg.analog_channels
    start = record.start_timestamp
    rate, _ = record.cfg.sample_rates[0]
    if rate > _MAX_PHASORS_PER_CYCLE * (record.frequency or _DEFAULT_HZ):
        raise InputError(f"{path}: these are waveforms, of {rate:g} samples a second. Export phasors instead.")
    headings = _channel_headings(channels)
    ratios = [_ratio_to_primary(channel) for channel in channels]

    def rows() -> Iterator[Sequence[Any]]:
        yield ["time", *headings]
        yield ["", *(channel.uu for channel in channels)]
        for sample, seconds in enumerate(record.time):
            is_missing = sample > 0 and not seconds  # samples that the data file lacks have the time zero
            with _reading(path, "COMTRADE record"):
                moment = None if is_missing else start + datetime.timedelta(seconds=seconds)
            values = [series[sample] * ratio for series, ratio in zip(record.analog, ratios, strict=True)]
            yield [moment, *values]

    return rows


def _channel_headings(channels: list[Any]) -> list[str]:
    """Return each channel's name, followed by its phase where several channels share the name."""
    names = [channel.name.strip() for channel in channels]
    headings = []
    for name, channel in zip(names, channels, strict=True):
        is_shared = names.count(name) > 1
        headings.append(f"{name} {channel.ph.strip()}" if is_shared else name)
    return headings


def _ratio_to_primary(channel: Any) -> float:
    """Return the factor that takes a voltage or a current to the primary side of its instrument transformer."""
    is_secondary = channel.pors.strip().upper() == "S"
    unit = channel.uu.strip()
    may_be_transformed = not unit or unit.endswith(("V", "A"))
    if is_secondary and channel.secondary and may_be_transformed:
        return channel.primary / channel.secondary
    return 1


def _read_comtrade(path: Path) -> Any:
    """Read the record whose configuration is in `path`, once that has shown it to be of a bearable size."""
    import comtrade

    text, data = _configuration_and_samples(path)
    with _reading(path, "COMTRADE record"):
        if not _CHANNEL_COUNTS.match(text):
            raise InputError(f"{path}, line 2: not a COMTRADE configuration, which counts its channels here.")
        configuration = comtrade.Cfg(ignore_warnings=True)
        configuration.read(text)
        _, sample_count = configuration.sample_rates[-1]
        values_per_sample = configuration.analog_count + configuration.status_count + 1  # and the time
        if sample_count * values_per_sample > _MAX_COMTRADE_VALUES:
            raise InputError(f"{path}: the record has more than the limit of {_MAX_COMTRADE_VALUES:,} values.")
        record = comtrade.Comtrade(ignore_warnings=True, use_double_precision=True)
        if configuration.ft.upper() == "ASCII":
            record.read(text, data.decode("utf-8-sig", "replace").strip("\x1a \r\n"))
        else:
            record.read(text, data)
    return record


def _configuration_and_samples(path: Path) -> tuple[str, bytes]:
    """Return the two parts of a record, from a .cff file or from a .cfg file and the .dat file beside it."""
    with open_binary(path, _MAX_COMTRADE_MB) as file:
        content = file.read()
    if path.suffix.lower() == ".cff":
        parts = _CFF_HEADING.split(content, maxsplit=_CFF_SECTIONS)  # a preamble, then kinds and bodies in turn
        sections = {kind.upper(): body for kind, body in zip(parts[1::2], parts[2::2], strict=True)}
        text = sections.get(b"CFG", b"").decode("utf-8", "replace")
        return text, sections.get(b"DAT", b"")
    samples_path = _file_beside(path, ".dat")
    if samples_path is None:
        raise InputError(f"{path}: a COMTRADE record needs its .dat file beside it.")
    with open_binary(samples_path, _MAX_COMTRADE_MB) as file:
        return read_text(path), file.read()
