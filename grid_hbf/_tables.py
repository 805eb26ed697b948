"""Tables as people and spreadsheets save them, read row by row."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, cast

from ._errors import InputError
from ._files import open_text
from ._sheets import Sheet, sheets
from ._types import StrPath

MISSING = {"", "nan", "-nan", "na", "n/a", "bad", ".", "-", "--", "—", "–", "?", "null", "none", "missing", "\\n"}
_MAX_LINE = 1_000_000
_TITLE_ROWS = 60
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_UNIT = re.compile(r"[^\d]{0,8}")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?")


def key(cell: str) -> str:
    """A column name without case, padding or a unit in brackets: " XD Prime (pu)" gives "xd_prime"."""
    name = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKC", cell)).strip(" \t\"'#\ufeff\u200b").lower()
    return re.sub(r"[\s_-]+", "_", name)


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@", "#")) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(guarded, row) for row in rows)
    return text.getvalue()


def _as_text(row: Iterable[object]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


class Table:
    """A CSV file or a sheet, whose delimiter, decimal mark and header row are found from its content."""

    def __init__(self, path: StrPath, is_header: Callable[[list[str]], bool], expected: str) -> None:
        """`is_header` is given the `key` of each cell in a row; `expected` describes that row in an error."""
        self.path = Path(path)
        self.fraction_read = 0.0
        self.ends_with_newline = True
        self.texts: dict[str, tuple[int, int, str]] = {}  # by column: how many cells were no numbers, and the first
        self._sheet: Sheet | None = None
        self.header_line, self._delimiter, self.header = self._find_header(is_header, expected)
        self.keys = [key(cell) for cell in self.header]
        self._decimal = self._find_decimal_mark()

    @property
    def is_text(self) -> bool:
        return self._sheet is None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row under the header, skipping blanks and comments."""
        for line, cells in self._cells():
            first = cells[0].strip() if cells else ""
            is_error = len(cells) > 1 and first[:1] == "#" and re.fullmatch(r"#+|#[A-ZÀ-Ü/0¡¿. ]+[!?]?", first)
            comment = first.startswith(("#", "```")) and not (is_error and re.search(r"\d", "".join(cells[1:])))
            if (first or "".join(cells).strip()) and not comment and cells != self.header:
                yield line, cells

    def _cells(self) -> Iterator[tuple[int, list[str]]]:
        if self._sheet:
            yield from islice(enumerate(map(_as_text, self._sheet()), 1), self.header_line, None)
            return
        reader = self._reader(islice(self._lines(), self.header_line, None), self._delimiter)
        try:
            for cells in reader:
                yield self.header_line + reader.line_num, cells
        except csv.Error as error:
            raise self.error(self.header_line + reader.line_num, f"not valid CSV ({error}).") from None

    def records(self, most: int) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row of a small table by column key."""
        twice = sorted({name for name in self.keys if name and self.keys.count(name) > 1})
        if twice:
            raise self.error(self.header_line, f"the column '{twice[0]}' occurs twice.")
        for count, (line, cells) in enumerate(self.rows()):
            if count == most:
                raise self.error(line, f"the table has more than {most} rows.")
            self.check_width(line, cells)
            if count == 0 and all(_UNIT.fullmatch(cell.strip(" ()[]")) for cell in cells):
                continue  # a row of units
            yield line, dict(zip(self.keys, (cell.strip() for cell in cells), strict=False))

    def check_width(self, line: int, cells: list[str]) -> None:
        if len(cells) > len(self.header) and "".join(cells[len(self.header) :]).strip():
            raise self.error(
                line, f"{len(cells)} cells under {len(self.header)} headings. Is a decimal comma splitting numbers?"
            )

    def number(self, cell: str, line: int, column: str) -> float:
        """The cell's value, or NaN where it is marked as missing."""
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").strip(" \t\"'=\x1a\u200b")
        if text.lower() in MISSING or text.startswith(("#", "1.#", "-1.#")):
            return math.nan
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text)
        grouping = "," if self._decimal == "." else "."
        whole, mark, fraction = text.partition(self._decimal)
        if grouping in whole and _GROUPED.fullmatch(whole):
            text = whole.replace(grouping, "") + mark + fraction
        try:
            return float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise self.error(line, f"'{cell.strip()[:40]}' under '{column}' is not a number.") from None

    def numbers(self, cells: list[str], line: int, columns: list[int]) -> list[float]:
        """The values in some columns of a row, quickly where the row is clean. Any text is NaN, and is counted."""
        if self._decimal == ".":
            try:
                return [float(cells[column]) for column in columns]
            except ValueError:
                pass
        return [self._lenient(cells[column], line, self.header[column]) for column in columns]

    def _lenient(self, cell: str, line: int, column: str) -> float:
        try:
            return self.number(cell, line, column)
        except InputError:
            count, *first = self.texts.get(column, (0, line, cell.strip()[:30]))
            self.texts[column] = count + 1, *first  # type: ignore[assignment]
            return math.nan

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            size = max(self.path.stat().st_size, 1)
            while line := file.readline(_MAX_LINE):
                if len(line) == _MAX_LINE:
                    raise InputError(f"{self.path}: a line is longer than {_MAX_LINE} characters; is this a CSV file?")
                self.fraction_read = cast(BinaryIO, file.buffer).tell() / size
                self.ends_with_newline = line.endswith("\n")
                yield line.replace("\0", "").replace("\x1a", "")

    @staticmethod
    def _reader(lines: Iterator[str], delimiter: str) -> Any:
        if delimiter == " ":
            lines = (line.strip() for line in lines)
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)

    def _find_header(self, is_header: Callable[[list[str]], bool], expected: str) -> tuple[int, str, list[str]]:
        for sheet in (tables := sheets(self.path)) or ():
            for number, row in enumerate(map(_as_text, islice(sheet(), _TITLE_ROWS)), 1):
                if is_header([key(cell) for cell in row]):
                    self._sheet = sheet
                    return number, "\t", row
        lines = ["binary"] if tables else list(islice(self._lines(), _TITLE_ROWS))
        for delimiters in (",;\t|", " "):
            for number, line in enumerate(lines, 1):
                for delimiter in sorted(delimiters, key=line.count, reverse=True):
                    try:
                        cells: list[str] = next(self._reader(iter([line]), delimiter), [])
                    except csv.Error:
                        continue
                    if is_header([key(cell) for cell in cells]):
                        return number, delimiter, cells
        found = "the file is empty" if not "".join(lines).strip() else "no header row found"
        raise InputError(f"{self.path}: {found}. Expected {expected}.")

    def _find_decimal_mark(self) -> str:
        """1,234 alone could be either. The file's other numbers decide; failing that, its only mark is decimal."""
        votes, seen = {".": 0, ",": 0}, set()
        for _, cells in islice(self.rows(), 100):
            for cell in (cell.strip() for cell in cells[:50]):
                marks = re.findall("[.,]", cell) if len(cell) < 40 and _NUMBER.fullmatch(cell) else []
                seen.update(marks)
                if marks and marks.count(marks[-1]) == 1 and not _GROUPED.fullmatch(cell):
                    votes[marks[-1]] += 1
        if votes["."] == votes[","]:
            return (
                "," if self._delimiter != "," and "," in seen and (self._delimiter == ";" or "." not in seen) else "."
            )
        return max(votes, key=votes.__getitem__)
