"""What all suites share: the choice of stories, a story, and its verdict."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import ClassVar, Literal, Self

import grid_hbf as hbf

from .draws import Draw

SURE = 0.9  # the probability from which a bus counts as blamed
LIKELY = 0.1  # the probability from which a candidate counts as mentioned


@dataclass(frozen=True)
class Selection:
    """Which stories are wanted. What is left unset is chosen by each suite, to suit the form."""

    form: Literal["quick", "full", "readme"] = "full"
    seed: int = 0
    stories: int | None = None  # how many seeds, on the project's own plant
    draws: tuple[int, ...] = (1,)  # the seeds of ANDES's runs
    grids: tuple[str, ...] = ()  # of ANDES's runs

    def seeds(self, **count_by_form: int) -> range:
        count = self.stories or count_by_form.get(self.form, count_by_form["full"])
        return range(self.seed, self.seed + count)


@dataclass(kw_only=True)
class Verdict:
    """How the monitor did on one story. It is plain data, and is stored as JSON."""

    faults: list[str] = field(default_factory=list)  # the story holds if there is none
    penalty: int | None = None  # how badly it fails, if that is not the number of faults
    left_out: str = ""  # why the story could not be judged, through no fault of the monitor
    traceback: str = ""  # of a crash
    counts: dict[str, float] = field(default_factory=dict)  # what the suite's figures are summed from
    groups: list[str] = field(default_factory=list)  # the lines of the summary in which it counts
    causes: list[str] = field(default_factory=list)  # what happened
    events: list[str] = field(default_factory=list)  # what the monitor said
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0  # of processor time

    @property
    def holds(self) -> bool:
        return not self.faults and not self.left_out

    @property
    def badness(self) -> float:
        """A number by which to order two verdicts on the same story."""
        if self.traceback:
            return float("inf")
        return len(self.faults) if self.penalty is None else self.penalty

    def telling(self, causes: list[dict], events: list[hbf.Event], warnings: list[str]) -> Self:
        """Return this verdict with what happened and what the monitor said, in words."""
        return replace(self, causes=list(map(_in_words, causes)), events=list(map(str, events)), warnings=warnings)

    def __str__(self) -> str:
        if self.left_out:
            return f"left out, {self.left_out}"
        return "; ".join(self.faults) or "holds"


@dataclass(frozen=True)
class Story(ABC):
    """One story of a suite. Its fields say all that is needed to play it, and make up its name."""

    suite: ClassVar[str]
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}  # the values that some of its fields may take

    @classmethod
    @abstractmethod
    def select(cls, selection: Selection) -> list[Self]:
        """Return the wanted stories of this suite."""

    @abstractmethod
    def play(self, folder: Path) -> Verdict:
        """Run the monitor and judge it. The empty `folder` gets the files with which `grid-hbf` can repeat the run."""

    @staticmethod
    def figures(counts: Counter) -> str:
        """Put the summed counts of several verdicts into words."""
        return ""

    @property
    def name(self) -> str:
        return "/".join(map(str, (self.suite, *astuple(self))))

    @property
    def groups(self) -> list[str]:
        """The lines of the summary in which this story counts, besides its suite's."""
        return []

    @property
    def needed_draw(self) -> Draw | None:
        """The run of ANDES that must be there before the story can be played."""
        return None

    def what_is_missing(self) -> str:
        """Say which input is not to be had, or nothing if the story can be played."""
        if self.needed_draw and not self.needed_draw.exists():
            return f"{self.needed_draw} could not be had"
        return ""


def as_reported(events: list[hbf.Event]) -> list[hbf.Event]:
    """Return the events as the JSON output has them: rounded, and with no more than their kind reports."""
    return [hbf.Event.from_dict(event.to_dict()) for event in events]


def load_events(events: list[hbf.Event]) -> list[hbf.Event]:
    return [event for event in events if event.kind == "load"]


def other_events(events: list[hbf.Event]) -> list[hbf.Event]:
    return [event for event in events if event.kind != "load"]


def candidates_from(probability: float, events: list[hbf.Event]) -> set[int]:
    """Return the buses to which any of the events gives at least this probability."""
    return {bus for event in events for bus, chance in event.candidates.items() if chance >= probability}


def _in_words(cause: dict) -> str:
    """Describe a cause in one line, without the long table of a profile."""
    details = [f"{key} {value}" for key, value in cause.items() if key not in ("kind", "points")]
    return f"{cause['kind']}: " + ", ".join(details)
