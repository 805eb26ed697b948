"""The fields and records of PSS/E's files."""

import math
import re

from .._errors import InputError
from .case_tables import NUMBER_LIMIT

_TOKEN = re.compile(r"""'(?:[^']|'')*'|"[^"]*"|[,/]|[^\s,/'"]+""")  # a string, a comma, a slash or a word


class Record:
    """One record of a power-flow file, with its fields by name. A field that is left out takes its default."""

    def __init__(self, place: str, fields: dict[str, str]) -> None:
        self.place = place  # the file and the line, for an error
        self._fields = fields

    def text(self, name: str, default: str = "") -> str:
        return self._fields.get(name) or default

    def number(self, name: str, default: float | None = None) -> float:
        """Return a field's number. A field without a default is required."""
        text = self.text(name)
        if not text and default is not None:
            return default
        return parse_number(text, self.place, name.upper())

    def pair(self, real: str, imaginary: str) -> complex:
        """Return two fields as one complex number. Each is zero by default."""
        return complex(self.number(real, 0), self.number(imaginary, 0))


def parse_number(text: str, place: str, name: str) -> float:
    """Read a finite number, whose exponent may be written with Fortran's D. `place` and `name` go into an error."""
    try:
        value = float(text.lower().replace("d", "e"))
    except ValueError:
        value = math.nan
    is_finite = abs(value) < NUMBER_LIMIT
    if not is_finite:
        raise InputError(f"{place}: {name} should be a number, but is '{text[:30]}'.")
    return value


def split_fields(line: str) -> tuple[list[str], bool]:
    """Return the fields of a line, which commas or blanks separate, and whether a slash ended them."""
    fields: list[str] = []
    after_comma = False
    for token in _TOKEN.findall(line):
        if token == "/":
            return fields, True
        if token != ",":
            fields.append(token.strip("'\"").strip())
        elif after_comma:
            fields.append("")
        after_comma = token == ","
    return fields, False
