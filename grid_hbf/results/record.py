"""All that is known of a finished run."""

from dataclasses import dataclass
from typing import Any

from .._types import Array
from ..monitor import Event


@dataclass(frozen=True)
class Record:
    """`tables` has each one's columns and rows. `grid` is `Model.describe()`, and perhaps the `time_of_day` at zero."""

    tables: dict[str, tuple[list[str], Array]]
    events: list[Event]
    frames: int
    outcome: str
    warnings: list[str]
    metrics: dict[str, Any]
    grid: dict[str, Any]

    def columns(self, table: str, names: list[str]) -> Array:
        columns, rows = self.tables[table]
        position = {name: at for at, name in enumerate(columns)}
        return rows[:, [position[name] for name in names]]
