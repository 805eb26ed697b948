"""All that is known of a finished run."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._types import Array
from ..attacks import Action
from ..monitor import Event

# A run's tables by name, each as its column names and its rows.
Tables = dict[str, tuple[list[str], Array]]


class Loss(NamedTuple):
    """Load that was lost at one moment: shed by relays, or else cut off from every machine."""

    time: float
    mw: float
    was_shed: bool


@dataclass(frozen=True)
class Record:
    """A record holds a finished run as plain data. `grid` is `Model.describe()`, and perhaps `time_of_day` at zero."""

    tables: Tables
    events: list[Event]
    frames: int
    outcome: str
    warnings: list[str]
    metrics: dict[str, Any]
    grid: dict[str, Any]
    trips: list[Action] = field(default_factory=list)  # by relays
    responses: list[dict[str, Any]] = field(default_factory=list)  # as `Simulation.responses` has them
    losses: list[Loss] = field(default_factory=list)

    def columns(self, table: str, names: list[str]) -> Array:
        """Return the named columns of a table, as an array of shape (rows, names)."""
        columns, rows = self.tables[table]
        position_of = {name: position for position, name in enumerate(columns)}
        return rows[:, [position_of[name] for name in names]]
