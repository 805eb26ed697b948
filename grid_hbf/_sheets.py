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
from ._files import MAX_FILE_MB, open_binary, read_text

Sheet = Callable[[], Iterator[Sequence[Any]]]
_UNPACKED_MB = 1000  # of a workbook, and of one group of rows in a Parquet file
_MOST_SAMPLES = 50_000_000  # values in a COMTRADE record, which is read whole


def sheets(path: Path) -> list[Sheet] | None:
    """None for a text file."""
    with open_binary(path) as file:
        head = file.read(4)
    if head == b"PAR1":
        return [partial(_parquet_rows, path)]
    if head == b"PK\x03\x04":
        return list(workbook_sheets(path).values())
    return [_comtrade(path)] if _comtrade_head(path) else None


def is_sheet(path: Path) -> bool:
    with open_binary(path) as file:
        return file.read(4) in (b"PAR1", b"PK\x03\x04") or bool(_comtrade_head(path))


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # each library raises many kinds for a damaged file
        raise InputError(f"{path}: not a readable {what} ({error!r:.80}).") from None


def workbook_sheets(path: Path) -> dict[str, Sheet]:
    """Formulas are never worked out: a cell is its saved value."""
    import openpyxl

    with open_binary(path, MAX_FILE_MB) as file, _reading(path, "Excel workbook"):
        content = io.BytesIO(file.read())
        members = zipfile.ZipFile(content).infolist()
        if not any(member.filename.startswith("xl/") and "workbook.xml" in member.filename for member in members):
            raise InputError(
                f"{path}: this is an archive, or a workbook that is not .xlsx. Unpack it, or save it anew."
            )
        if sum(member.file_size for member in members) > _UNPACKED_MB * 1e6:
            raise InputError(f"{path}: unpacked, it is larger than the limit of {_UNPACKED_MB} MB. Save it as CSV.")
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)

    def rows(sheet: Any) -> Iterator[Sequence[Any]]:
        sheet.reset_dimensions()  # the stated ones may be wrong
        cells = sheet.iter_rows(values_only=True)
        while True:
            with _reading(path, "Excel workbook"):
                if (row := next(cells, None)) is None:
                    return
            yield row

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _parquet_rows(path: Path) -> Iterator[Sequence[Any]]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{path}: Parquet needs pyarrow. Install it with: pip install 'grid-hbf[parquet]'") from None

    def heading(field: Any) -> str:
        unnamed = field.name.startswith("__index_level_") and not pyarrow.types.is_integer(field.type)
        unit = f" ({field.type.unit})" if pyarrow.types.is_duration(field.type) else ""
        return ("time" if unnamed else field.name) + unit

    with _reading(path, "Parquet file"):
        file = pyarrow.parquet.ParquetFile(path)
        if any(file.metadata.row_group(at).total_byte_size > _UNPACKED_MB * 1e6 for at in range(file.num_row_groups)):
            raise InputError(f"{path}: a row group is larger than the limit of {_UNPACKED_MB} MB. Use smaller ones.")
        fields = [field for field in file.schema_arrow if not pyarrow.types.is_nested(field.type)]
        batches = file.iter_batches(max(200_000 // max(len(fields), 1), 1), columns=[field.name for field in fields])
    yield [heading(field) for field in fields]
    while True:
        with _reading(path, "Parquet file"):
            if (batch := next(batches, None)) is None:
                return
            columns = [column.cast(pyarrow.string()).to_pylist() for column in batch.columns]
        yield from zip(*columns, strict=True)


def _beside(path: Path, suffix: str) -> Path | None:
    return next((p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()), None)


def _comtrade_head(path: Path) -> Path | None:
    """The file that has the record's configuration."""
    suffix = path.suffix.lower()
    return path if suffix in (".cfg", ".cff") else _beside(path, ".cfg") if suffix == ".dat" else None


def _comtrade(path: Path) -> Sheet:
    record = _comtrade_record(_comtrade_head(path) or path)
    channels, first = record.cfg.analog_channels, record.start_timestamp
    if (rate := record.cfg.sample_rates[0][0]) > 8 * (record.frequency or 60):
        raise InputError(f"{path}: these are waveforms, of {rate:g} samples a second. Export phasors instead.")
    names = [channel.name.strip() for channel in channels]
    names = [
        f"{name} {c.ph.strip()}" if names.count(name) > 1 else name for name, c in zip(names, channels, strict=True)
    ]
    ratios = [
        c.primary / c.secondary if c.pors.strip().upper() == "S" and c.secondary and c.uu.strip()[-1:] in "VA" else 1
        for c in channels
    ]

    def rows() -> Iterator[Sequence[Any]]:
        yield ["time", *names]
        yield ["", *(channel.uu for channel in channels)]
        for at, time in enumerate(record.time):
            with _reading(path, "COMTRADE record"):  # samples that the data file lacks have the time zero
                moment = first + datetime.timedelta(seconds=time) if time or not at else None
            yield [moment, *(values[at] * ratio for values, ratio in zip(record.analog, ratios, strict=True))]

    return rows


def _comtrade_record(path: Path) -> Any:
    import comtrade

    with open_binary(path, 5 * MAX_FILE_MB) as file:
        content = file.read()
    if path.suffix.lower() == ".cff":
        parts = re.split(rb"(?im)^--- *file type: *(\w+)[^\n]*\n", content, maxsplit=4)
        named = {kind.upper(): part for kind, part in zip(parts[1::2], parts[2::2], strict=True)}
        text, data = named.get(b"CFG", b"").decode("utf-8", "replace"), named.get(b"DAT", b"")
    elif (samples := _beside(path, ".dat")) is None:
        raise InputError(f"{path}: a COMTRADE record needs its .dat file beside it.")
    else:
        with open_binary(samples, 5 * MAX_FILE_MB) as file:
            text, data = read_text(path), file.read()
    with _reading(path, "COMTRADE record"):
        if not re.match(r".*\n *\d{1,6} *, *\d{1,6}A *, *\d{1,6}D", text, re.I):
            raise InputError(f"{path}, line 2: not a COMTRADE configuration, which counts its channels here.")
        (head := comtrade.Cfg(ignore_warnings=True)).read(text)
        if head.sample_rates[-1][1] * (head.analog_count + head.status_count + 1) > _MOST_SAMPLES:
            raise InputError(f"{path}: the record has more than the limit of {_MOST_SAMPLES:,} values.")
        record = comtrade.Comtrade(ignore_warnings=True, use_double_precision=True)
        record.read(
            text, data.decode("utf-8-sig", "replace").strip("\x1a \r\n") if head.ft.upper() == "ASCII" else data
        )
    return record
