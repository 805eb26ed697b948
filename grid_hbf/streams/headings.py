"""The headings of a recording: which row holds them, and what they say of each column.

The patterns are for a heading's `key`, which is in lower case and has underscores for spaces.
"""

import re
from pathlib import Path

from .._errors import InputError
from .._tables import Table
from .source import Signal

TIME = re.compile(
    r"t|(utc_|local_|epoch_|unix_)?(date_?)?time(_?stamps?)?(_(s|sec|seconds|ms|us|ns|utc))?|seconds|utc|epoch|soc|"
    r"ticks|(uhr)?zeit(stempel)?|tempo|temps|tiempo|h?ora|orario|heure|horodatage|tijd|tid|czas|время|时间|時間|時刻|시간"
)

# The columns of a file that has a row for each PMU or tag. The first names that PMU or tag.
PMU = re.compile(
    r"(pmu|term|terminal|station|device|signal|point|bus|tag|channel|measurement)_?(id|name|tag)?|"
    r"id|idcode|name|variable"
)
VALUE = re.compile(r"val(ue|ore?|eur)?|wert|reading")
QUALITY = re.compile(r"quality|status|state")
UNIT = re.compile(r"units?|uom|engunits")

_LETTER = re.compile(r"[^\W\d]")
_VALUE_WITH_LETTERS = re.compile(r"\d:\d\d|^nan$|\de.?\d")  # a clock time, NaN, or a number with an exponent
_ENDS_IN_BRACKETS = re.compile(r"(?P<name>.*?)\s*[(\[](?P<inside>[^()\[\]]*)[)\]]")
_UNIT_NAME = re.compile(
    r"deg(rees?)?|°|rad(ians?)?|m?hz|k?v|volts?|p\.?u\.?|rad/s|k?a|amps?|mw|mvar|s|m?sec(onds?)?|[mnuµμ]s", re.I
)
_MAX_HEADING_LENGTH = 500  # characters that are searched for brackets


def open_table(path: Path) -> Table:
    """Open a recording.

    The header is the first row of names that has a time among them, or else the first that has three names.
    """
    expected = "a time column and channels such as delta_1 and freq_1"
    try:
        return Table(path, _has_time_and_name, expected)
    except InputError:
        return Table(path, _has_three_names, expected)


def _has_time_and_name(keys: list[str]) -> bool:
    return _count_names(keys) >= 2 and any(map(TIME.fullmatch, keys))


def _has_three_names(keys: list[str]) -> bool:
    return _count_names(keys) >= 3


def _count_names(keys: list[str]) -> int:
    """Count the cells that are names. A row that is mostly values counts as having none."""
    filled = [key for key in keys if key]
    names = [key for key in filled if _LETTER.search(key) and not _VALUE_WITH_LETTERS.search(key)]
    return len(names) if len(names) >= len(filled) / 2 else 0


def find_column(keys: list[str], pattern: re.Pattern[str]) -> int | None:
    """Return the first column whose whole key matches, if there is one."""
    return next((column for column, key in enumerate(keys) if pattern.fullmatch(key)), None)


def describe_column(heading: str, subheadings: list[str]) -> Signal:
    """Make a column's signal from its heading and its cells in any further header rows.

    The unit is in brackets after the name, or in a header row of its own. Of several, the last counts.
    """
    name = heading
    remarks = [text.strip() for text in subheadings]
    bracketed = _ENDS_IN_BRACKETS.fullmatch(heading.strip()[:_MAX_HEADING_LENGTH])
    if bracketed:
        inside = bracketed["inside"].strip()
        remarks.insert(0, inside)
        if _UNIT_NAME.fullmatch(inside):
            name = bracketed["name"]
    units = [remark for remark in remarks if _UNIT_NAME.fullmatch(remark)]
    unit = units[-1] if units else ""
    about = " ".join(remark for remark in remarks if remark != unit)
    return Signal(name.strip(" \t'\ufeff"), unit, about)
