"""Installations: field trials (see trials.py) whose installation has a flaw, as most real ones do.

Each flaw is tried on a quiet minute, a step and a line trip. A story holds if
  it is told rightly, by the rules of the trials, once `sensor` events on the flawed PMUs are set aside; and
  the flaw is named: a `sensor` event, or a warning that the case alone does not give, mentions one of its buses.
  That is not asked of the flaws marked *. No other PMU or line may be blamed, so that `none` is the control.

  other-phase   one PMU is wired to another phase, 120° away
  wrong-ratio   one PMU's magnitudes are 5 % high
  swapped       two distant PMUs are mapped to each other's bus
  reversed      one PMU's currents have the wrong sign
  clock-step    one PMU's clock jumps by 0.2 ms, as under GPS spoofing
  clock-drift   one PMU's clock runs away by 20 µs a second, from some moment on
  line-open *   the case file has a line open that is closed in the grid
  line-closed * the case file has a line closed that is open in the grid
  joins-late *  a third of the PMUs come on line after ten seconds
  comes-back *  a third of the PMUs are silent for fifteen seconds
  half-rate *   a third of the PMUs report every other frame
  under-way *   the recording starts a second into a sine; only that story is tried, and the alarm may take 4 s
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar, Self

import networkx as nx
import numpy as np

import grid_hbf as hbf

from . import pmus, trials
from .draws import Draw, section
from .pmus import Table
from .story import Selection, Story, Verdict
from .trials import Finding

MISWIRINGS = ("other-phase", "wrong-ratio", "swapped", "reversed", "clock-step", "clock-drift")  # these must be named
TOPOLOGY_FLAWS = ("line-open", "line-closed")
SILENCES = ("joins-late", "comes-back", "half-rate")
FLAWS = ("none", *MISWIRINGS, *TOPOLOGY_FLAWS, *SILENCES, "under-way")
STORIES = ("ambient", "step-up", "line-trip")
CLOCK_FAILS = 18  # s
DEGREES_PER_SECOND = 360 * 60
# The columns of a branch in a PSS/E case.
CIRCUIT = 2
REACTANCE = 4
STATUS = 13
# A channel, bus or line in a warning. A second number is a bus too, unless it is a decimal, an angle or a percentage.
PLACE = re.compile(
    r"\b(?:(?:va|vm|ia|im|pmu)_|(?:bus|buses|line|branch) )(\d+)(?:\D{1,5}(\d+)\b(?![.,]\d|°| ?%))?", re.IGNORECASE
)


def _graph(truth: dict) -> nx.MultiGraph:
    return nx.MultiGraph([(int(one), int(other)) for one, other, *_ in truth["branches"]])


def _ends(row: str) -> list[int]:
    return [abs(int(cell)) for cell in row.split(",")[:2]]


def _bus_of(channel: str) -> int:
    return int(channel.split("_")[1])


def spoil_case(case: Path, flaw: str, truth: dict, causes: list[dict], rng: np.random.Generator) -> list[int]:
    """Open one long line in the case file, or double it. Return that line's buses."""
    spared = [set(pair) for pair in nx.bridges(_graph(truth))]
    spared += [set(cause["branch"]) for cause in causes if "branch" in cause]
    rows = case.read_text(encoding="latin-1").splitlines()
    branches = section(rows, "branch")
    lines = [at for at in branches if set(_ends(rows[at])) not in spared]
    longest_first = sorted(lines, key=lambda at: -float(rows[at].split(",")[REACTANCE]))
    chosen = rng.choice(longest_first[: len(lines) // 2])
    cells = rows[chosen].split(",")
    if flaw == "line-open":
        cells[STATUS] = "0"
        rows[chosen] = ",".join(cells)
    else:
        cells[CIRCUIT] = "'9 '"
        rows.insert(branches.stop, ",".join(cells))
    case.write_text("\n".join(rows) + "\n", encoding="latin-1")
    return _ends(rows[chosen])


def _columns(table: Table, buses: list[int], kinds: tuple[str, ...] = ("va", "vm", "ia", "im")) -> np.ndarray:
    """Mark the columns of these kinds that the PMUs at these buses give."""
    return np.array([name.startswith(kinds) and _bus_of(name) in buses for name in table.header])


def _shuffled_pmus(table: Table, rng: np.random.Generator) -> list[int]:
    return rng.permutation(sorted({_bus_of(name) for name in table.header[1:]})).tolist()


def miswire(table: Table, flaw: str, truth: dict, rng: np.random.Generator) -> list[int]:
    """Put a flaw of one PMU, or a swap of two, into the table. Return their buses."""
    rows = table.rows
    time = rows[:, 0]
    buses = _shuffled_pmus(table, rng)
    bus = buses[0]
    if flaw == "swapped":
        hops = nx.shortest_path_length(_graph(truth), bus)
        farthest = max(buses, key=hops.get)
        one = _columns(table, [bus])
        other = _columns(table, [farthest])
        rows[:, one], rows[:, other] = rows[:, other], rows[:, one]
        return [bus, farthest]

    own_angles = _columns(table, [bus], ("va", "ia"))
    if flaw == "other-phase":
        rows[:, own_angles] -= 120
    elif flaw == "wrong-ratio":
        rows[:, _columns(table, [bus], ("vm",))] *= 1.05
    elif flaw == "reversed":
        rows[:, _columns(table, [bus], ("ia",))] += 180
    else:
        clock_error = 2e-4 * (time > CLOCK_FAILS) if flaw == "clock-step" else 2e-5 * (time - CLOCK_FAILS).clip(0)
        rows[:, own_angles] += DEGREES_PER_SECOND * clock_error[:, None]
    angles = _columns(table, buses, ("va", "ia"))
    rows[:, angles] = (rows[:, angles] + 180) % 360 - 180
    return [bus]


def silence(table: Table, flaw: str, rng: np.random.Generator) -> list[int]:
    """Take some frames of a third of the PMUs out of the table, which starts at 5 s. Return their buses."""
    time = table.rows[:, 0]
    buses = _shuffled_pmus(table, rng)
    silent = buses[: len(buses) // 3]
    if flaw == "joins-late":
        frames = time < 15
    elif flaw == "comes-back":
        frames = (time > 10) & (time < 25)
    else:
        frames = np.arange(len(time)) % 2 == 1
    table.rows[np.ix_(frames, _columns(table, silent))] = np.nan
    return silent


def _places_in(warning: str) -> set[int]:
    return {int(bus) for pair in PLACE.findall(warning) for bus in pair if bus}


def is_about(event: hbf.Event, buses: list[int]) -> bool:
    """Tell whether this is a `sensor` event on the PMUs at these buses, and on no other."""
    return event.kind == "sensor" and bool(event.channels) and all(_bus_of(name) in buses for name in event.channels)


def judge_blame(flaw: str, buses: list[int], events: list[hbf.Event], warnings: list[str]) -> Finding:
    """Judge what is said of the flaw at these buses. The warnings are those that the case alone does not give."""
    blamed = [places for places in map(_places_in, warnings) if places]
    innocent = [places for places in blamed if places.isdisjoint(buses)]
    if innocent:
        return Finding("blames", f"{innocent}, for {buses}")
    is_named = bool(blamed) or any(is_about(event, buses) for event in events)
    if flaw in MISWIRINGS and not is_named:
        return Finding("unnamed", f"the flaw is at {buses}")
    return Finding("named")


def _judge_under_way(sine: dict, events: list[hbf.Event], first_time: float, near: dict[int, set[int]]) -> Finding:
    """Judge a sine from the recording's start, with a ramp's three seconds and one more to learn in."""
    cause = sine | {"start": first_time, "shape": "ramp"}
    earlier = [replace(event, alarm=max(event.alarm - 1, first_time)) for event in events]
    return trials.judge([cause], earlier, near)


@dataclass(frozen=True)
class Installation(Story):
    """One story of a draw of trials, with one flaw. `seed` is that of the sensors' errors and of the flaw's place."""

    suite = "installations"
    choices: ClassVar = {"flaw": FLAWS, "story": trials.STORIES}

    grid: str
    draw: int
    flaw: str
    story: str
    seed: int

    @classmethod
    def select(cls, selection: Selection) -> list[Self]:
        is_quick = selection.form == "quick"
        grids = selection.grids or (("ieee14",) if is_quick else trials.SMALL_GRIDS)
        stories = ("step-up",) if is_quick else STORIES
        pairs = [(flaw, story) for flaw in FLAWS if flaw != "under-way" for story in stories]
        pairs.append(("under-way", "sine"))
        return [cls(grid, draw, *pair, selection.seed) for grid in grids for draw in selection.draws for pair in pairs]

    @property
    def groups(self) -> list[str]:
        return [self.flaw]

    @property
    def needed_draw(self) -> Draw:
        return Draw("trials", self.grid, self.draw)

    def play(self, folder: Path) -> Verdict:
        truth = self.needed_draw.truth()
        if self.story not in truth["stories"]:
            return Verdict(left_out=trials.NOT_DRAWN)
        causes = truth["stories"][self.story]
        case, machines = pmus.copy_case(self.needed_draw, folder)
        table, buses = self._install(case, truth)
        events, warnings = pmus.monitor_table(table, case, machines, folder)

        near = pmus.neighbourhoods(truth)
        about_the_grid = [event for event in events if not is_about(event, buses)]
        if self.flaw == "under-way":
            finding = _judge_under_way(causes[0], about_the_grid, table.rows[0, 0], near)
        else:
            finding = trials.judge(causes, about_the_grid, near)
        if finding.holds:
            usual = hbf.build_model(case, machines).warnings
            finding = judge_blame(self.flaw, buses, events, [text for text in warnings if text not in usual])
        return finding.verdict().telling([{"kind": self.flaw, "buses": buses}, *causes], events, warnings)

    def _install(self, case: Path, truth: dict) -> tuple[Table, list[int]]:
        """Put the flaw into the recording or the case file. Return the recording, and the buses of the flaw."""
        rng = np.random.default_rng([self.seed, *self.flaw.encode()])
        causes = truth["stories"][self.story]
        sensors = "substations" if self.flaw == "reversed" else "every-bus"
        table = pmus.record(self.needed_draw, self.story, sensors, self.seed)
        if self.flaw in MISWIRINGS:
            return table, miswire(table, self.flaw, truth, rng)
        if self.flaw in TOPOLOGY_FLAWS:
            return table, spoil_case(case, self.flaw, truth, causes, rng)
        if self.flaw in SILENCES:
            return table, silence(table, self.flaw, rng)
        if self.flaw == "under-way":
            return Table(table.header, table.rows[table.rows[:, 0] > causes[0]["start"] + 1]), []
        return table, []
