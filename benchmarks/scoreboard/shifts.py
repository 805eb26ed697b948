"""Shifts: five minutes of ordinary operation with three attacks late in them (see drawing/draw_shift.py).

Each attack is judged by the rules of the trials, on the events that were raised while it lasted. Any other load event
is an accusation. A tap or a capacitor may give one event of the kind `tap`, `reactive` or `unexplained`, and all
further events are noise. A shift holds if every attack is right, with no accusation and no noise.
"""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

import grid_hbf as hbf

from . import pmus
from .draws import Draw
from .story import Selection, Story, Verdict, load_events, other_events
from .trials import MOST_LEAD, judge_attack

GRIDS = ("ieee14", "ieee14-lively", "kundur", "kundur-lively")
BENIGN_KINDS = ("tap", "reactive", "unexplained")
BENIGN_SECONDS = 3  # within which a tap or a capacitor may give its event


def _raised_during(cause: dict, events: list[hbf.Event]) -> list[hbf.Event]:
    end = cause.get("stop") or cause["start"] + BENIGN_SECONDS
    return [event for event in events if cause["start"] - MOST_LEAD < event.alarm < end]


def judge(causes: list[dict], events: list[hbf.Event]) -> Verdict:
    faults = []
    counts: Counter = Counter()
    unclaimed = events
    for cause in causes:
        during = _raised_during(cause, unclaimed)
        if cause["kind"] == "load":
            own = load_events(during)
            finding = judge_attack([cause], own)
            counts["attacks"] += 1
            if finding.holds:
                counts["right"] += 1
            else:
                faults.append(f"{cause['shape']} at {cause['start']} s {finding}")
        else:
            own = [event for event in during if event.kind in BENIGN_KINDS][:1]
        unclaimed = [event for event in unclaimed if event not in own]

    wrong_attacks = len(faults)
    for name, strays in (("accusations", load_events(unclaimed)), ("noise", other_events(unclaimed))):
        counts[name] = len(strays)
        if strays:
            first_few = [(event.kind, round(event.start)) for event in strays[:6]]
            faults.append(f"{name}: {len(strays)}, {first_few}")
    return Verdict(faults=faults, penalty=wrong_attacks + len(unclaimed), counts=dict(counts))


@dataclass(frozen=True)
class Shift(Story):
    """One shift through one set of sensors. `seed` is that of the sensors' errors."""

    suite = "shifts"
    choices: ClassVar = {"sensors": ("every-bus", "third")}

    grid: str
    draw: int
    sensors: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        grids = selection.grids or (("ieee14",) if selection.form == "quick" else GRIDS)
        return [cls(grid, draw, "every-bus", selection.seed) for grid in grids for draw in selection.draws]

    @property
    def needed_draw(self) -> Draw:
        return Draw("shifts", self.grid, self.draw)

    def play(self, folder: Path) -> Verdict:
        table = pmus.record(self.needed_draw, "shift", self.sensors, self.seed)
        case, machines = pmus.copy_case(self.needed_draw, folder)
        events, warnings = pmus.monitor_table(table, case, machines, folder)
        causes = self.needed_draw.truth()["stories"]["shift"]
        return judge(causes, events).telling(causes, events, warnings)

    @staticmethod
    def figures(counts: Counter) -> str:
        return (
            f"{counts['right']} of {counts['attacks']} attacks right; "
            f"{counts['accusations']} accusations; {counts['noise']} noisy events"
        )
