"""Events: a story's causes in the user's terms, and a log that keeps their numbers and alarms as stories change."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ..results import MAX_EVENTS, ONE_SIDED, Z95, Event
from . import priors, rivals
from .causes import Setpoint, Widespread
from .design import Design
from .readout import Readout
from .story import Incident, Story
from .tracks import Track

_LONGEST_ODDS = 1e6
_CANDIDATES, _LEAST_CANDIDATE = 12, 0.005


def _load_facts(track: Track, readout: Readout) -> dict[str, Any]:
    effects, physics, best = readout.effects, readout.effects.physics, readout.best("load")
    buses, is_mw = physics.grid.buses, best.atoms < len(effects.mw)
    assert readout.attack
    size = track.size if track.stop is None or track.omega2 else math.copysign(track.peak, track.size)
    nodes, mw, sigmas = (
        best.atoms[is_mw],
        size * best.sizes[is_mw],
        abs(size) * np.hypot(best.sigmas, track.error * best.sizes)[is_mw],
    )
    total, spread = (
        size * readout.attack.mw,
        abs(size) * math.hypot(readout.attack.sigma, track.error * readout.attack.mw),
    )
    facts: dict[str, Any] = {}
    if widespread := isinstance(best.entry.cause, Widespread):
        mw = np.where(mw * total > 0, mw, 0)  # a botnet's members all go one way
        order = np.argsort(-abs(mw))[: np.count_nonzero(mw)]
        nodes, mw, sigmas = nodes[order], mw[order] * total / mw.sum(), sigmas[order]
    elif (main := abs(mw) >= priors.LEAST_SHARE * abs(mw).max()).sum() == 1:
        spread = math.hypot(spread, mw[~main].sum())
        nodes, mw, sigmas = nodes[main], mw[main], np.maximum(sigmas[main], spread)
    if track.omega2:
        facts["hz"], sign = math.sqrt(track.omega2) / (2 * math.pi), math.copysign(1, total)
        mw, total = sign * mw, sign * total
        unwatched = np.delete(physics.circuit.nodes, physics.sensors.place[~physics.sensors.on_bus])
        if len(nodes) == 1 and nodes[0] in unwatched:  # to the network, either is a swinging current at that bus
            facts["detail"] = "or a forced oscillation of its machine"
    elif track.period:
        facts |= {"hz": physics.rate / track.period, "detail": ONE_SIDED}
    if unloaded := [int(buses[node]) for node in nodes if effects.nearest_load[node] != node]:
        facts["detail"] = f"it fits bus {unloaded[0]} best, which has no load"
    named, chances = (
        buses[effects.nearest_load[nodes]].tolist(),
        np.bincount(effects.nearest_load, readout.attack.victims, len(buses)).clip(0, 1),
    )
    likely = [node for node in np.argsort(-chances)[:_CANDIDATES] if chances[node] >= _LEAST_CANDIDATE]
    order = np.arange(len(nodes)) if widespread else np.argsort(named)
    return facts | {
        "buses": {named[at]: float(mw[at]) for at in order},
        "intervals": {named[at]: (float(mw[at] - Z95 * sigmas[at]), float(mw[at] + Z95 * sigmas[at])) for at in order},
        "candidates": {int(buses[node]): float(chances[node]) for node in likely},
        "widespread": widespread,
        "mw": float(total),
        "interval": (float(total - Z95 * spread), float(total + Z95 * spread)),
    }


def _facts(entry: Track | Incident, design: Design) -> dict[str, Any]:
    physics = design.physics
    if isinstance(entry, Incident):
        branch = None if entry.branch is None else tuple(physics.grid.branch_buses[entry.branch].tolist())
        return {
            "kind": entry.kind,
            "branch": branch,
            "bus": None if entry.machine is None else physics.bus_of_machine(entry.machine),
        }
    assert entry.readout
    kind, effects = entry.readout.kind, design.effects
    if kind in ("load", "unexplained"):
        return {"kind": kind} | (_load_facts(entry, entry.readout) if kind == "load" else {})
    if kind == "sensor":
        channels = tuple(physics.sensors.names[at] for at in _bad_channels(entry.readout))
        return {"kind": kind, "channels": channels, "detail": "biased"}
    best = entry.readout.best(kind)
    facts = {"kind": kind, "bus": effects.bus_of(int(best.atoms[0]))}
    if kind == "forced-oscillation":
        facts["hz"] = math.sqrt(entry.omega2) / (2 * math.pi) if entry.omega2 else None
    elif isinstance(best.entry.cause, Setpoint):
        facts["detail"] = "a voltage setpoint"
    elif (
        entry.stop
        and entry.readout.short_circuit() is not None
        and entry.stop - entry.start < design.frames(priors.LONGEST_FAULT)
    ):
        facts["kind"] = "fault"
    return facts


def causes_of(story: Story) -> list[Track | Incident]:
    """Oldest first, with those that are one to the user joined."""
    causes: list[Track | Incident] = []
    for entry in sorted([*story.past, *(t for t in story.tracks if t.kind)], key=lambda entry: entry.start):
        if isinstance(entry, Track) and entry.kind == "sensor" and _is_of_idle_rotors(entry, story):
            continue
        for at in reversed(range(len(causes))):
            if joined := _joined(causes[at], entry, story.design):
                causes[at] = joined
                break
        else:
            causes.append(entry)
    return causes


def _bad_channels(readout: Readout) -> Array:
    best = readout.best("sensor")
    return np.sort(best.atoms[best.spread.any(axis=1)] - readout.effects.bias[0])


def _is_of_idle_rotors(fault: Track, story: Story) -> bool:
    assert fault.readout
    return bool(story.design.physics.sensors.idle(story.topology.circuit.running)[_bad_channels(fault.readout)].all())


def _joined(old: Track | Incident, new: Track | Incident, design: Design) -> Track | Incident | None:
    """What is unexplained and overlaps is one. So are attacks on one bus that overlap or follow closely."""
    pause = new.start - (old.stop or math.inf)
    if old.kind == new.kind == "unexplained" and pause <= design.rate:
        return old._replace(stop=old.stop and new.stop and max(old.stop, new.stop))
    if not (isinstance(old, Track) and isinstance(new, Track) and old.kind == new.kind == "load"):
        return None
    assert old.readout and old.readout.attack and new.readout and new.readout.attack
    first, second = old.readout.attack, new.readout.attack
    if first.victims.argmax() != second.victims.argmax() or first.victims.sum() > 1.5:
        return None
    is_trace = abs(new.peak * second.mw) < priors.LEAST_CHANGE * abs(old.peak * first.mw)
    is_same = second.victims.max() > 0.5 and bool(old.omega2) == bool(new.omega2)
    if not (pause < 0 if is_trace else is_same and pause < design.frames(priors.RESUMES_WITHIN)):
        return None
    if not is_trace and (old.stop or math.inf) < (new.stop or math.inf):
        return new._replace(start=old.start)
    size = old.size + new.size * second.mw / first.mw * (new.stop == old.stop and not new.omega2)
    return old._replace(size=size, peak=old.peak + abs(size) - abs(old.size))


def _place(entry: Track | Incident) -> tuple[object, ...]:
    return (entry.kind,) if isinstance(entry, Track) else (entry.kind, entry.branch, entry.machine)


class EventLog:
    """Times are seconds. `start_time` is that of frame 0."""

    def __init__(self, design: Design, start_time: float) -> None:
        self._design, self._clock = design, [(-math.inf, start_time)]
        self._shown: dict[int, tuple[Track | Incident, float]] = {}  # by number: the cause, and its alarm
        self._described: dict[int, tuple[Track | Incident, Event]] = {}
        self._fixed: dict[int, Event] = {}  # those that no story can change
        self._retracted: set[int] = set()  # those that later frames have not borne out
        self._rivals: dict[int, tuple[Track | Incident | None, float]] = {}  # in the next story, and the nats between
        self._count = 0

    def time(self, frame: int) -> float:
        return next(offset for first, offset in reversed(self._clock) if frame >= first) + frame / self._design.rate

    def skip(self, frame: int, seconds: float) -> None:
        self._clock = [*self._clock[-20:], (frame, self._clock[-1][1] + seconds)]

    @property
    def events(self) -> list[Event]:
        return sorted([*self._fixed.values(), *map(self._event, self._shown)], key=lambda event: event.number)

    def going_on(self, kind: str) -> list[Event]:
        return [event for event in self._fixed.values() if event.kind == kind and event.stop is None]

    def open(self, kind: str, start: float, alarm: float, **facts: Any) -> int:
        """An event that is not the stories' business."""
        self._count += 1
        self._fix(Event(kind=kind, start=start, alarm=alarm, number=self._count, **facts))
        return self._count

    def amend(self, number: int, **facts: Any) -> None:
        if number in self._fixed:
            self._fixed[number] = replace(self._fixed[number], **facts)

    def follow(self, story: Story, alarm: float, withdraw: bool = False) -> None:
        """Show this story's causes. Each takes the number and alarm of the one so far that began nearest to it.

        The last one to vanish stays on record, unless it is to be withdrawn.
        """
        if not (self._shown or story.tracks or story.past):
            return
        causes, before = causes_of(story), dict(self._shown)
        horizon = story.frame - self._design.frames(priors.LAGS[-1] + 2)
        for number in [n for n, (entry, _) in before.items() if entry.stop is not None and entry.stop < horizon]:
            self._fix(self._event(number))
            del before[number], self._shown[number]
        causes = [entry for entry in causes if entry.stop is None or entry.stop >= horizon]
        causes = [e._replace(stop=None) if isinstance(e, Track) and e.is_pausing(story.frame) else e for e in causes]
        gaps = [
            (abs(new.start - old.start), at, number)
            for at, new in enumerate(causes)
            for number, (old, _) in before.items()
        ]
        numbers: dict[int, int] = {}
        for gap, at, number in sorted(gaps):
            if at not in numbers and number in before and gap < max(self._design.rate, story.frame - causes[at].start):
                numbers[at] = number
                first_alarm = before.pop(number)[1]
                self._shown[number] = (
                    causes[at],
                    first_alarm if first_alarm > self.time(causes[at].start - 2) else alarm,
                )
        for number in before:
            if not (causes or withdraw) and number not in self._retracted:
                self._shown[number] = before[number][0]._replace(stop=story.frame + 1), before[number][1]
                self._retracted.add(number)
            elif number not in self._retracted:
                del self._shown[number]
                self._described.pop(number, None)
                self._rivals.pop(number, None)
        self._retracted &= before.keys()
        for entry in (entry for at, entry in enumerate(causes) if at not in numbers):
            self._count += 1
            self._shown[self._count] = entry, alarm

    def weigh(self, shown: Story, stories: list[Story]) -> None:
        """Note what the heaviest story that disagrees has in place of the latest cause, for as long as there is one."""
        if len(stories) == 1 or not self._shown:
            return
        number, (entry, _) = max(self._shown.items(), key=lambda item: item[1][0].start)
        near, known = self._design.frames(priors.WINDOW), self._rivals.get(number, (None, 0.0))[0]
        for other in sorted((story for story in stories if story is not shown), key=lambda story: -story.weight):
            instead = min(causes_of(other), key=lambda e: abs(e.start - entry.start), default=None)
            instead = instead if instead and abs(instead.start - entry.start) < near else None
            if instead is None and known is not None:
                return  # that rival has been dropped, and was nearer than this one
            if instead is None or _place(instead) != _place(entry):
                self._rivals[number] = instead, shown.weight - other.weight
                return

    def _rival(self, number: int, entry: Track | Incident) -> dict[str, Any]:
        options = [rivals.within(entry.readout)] if isinstance(entry, Track) and entry.readout else []
        if number in self._rivals:
            other, nats = self._rivals[number]
            options.append((rivals.in_words(other, self._design.effects), nats))
        if not options:
            return {}
        words, nats = min(options, key=lambda option: option[1])
        return {"rival": words, "rival_odds": float(f"{math.exp(min(nats, math.log(_LONGEST_ODDS))):.2g}")}

    def _event(self, number: int) -> Event:
        (entry, alarm), (known, event) = self._shown[number], self._described.get(number, (None, None))
        if event is None or known is not entry:
            stop = None if entry.stop is None else self.time(entry.stop - 1)
            facts = _facts(entry, self._design) | self._rival(number, entry)
            event = Event(start=self.time(entry.start - 1), alarm=alarm, stop=stop, number=number, **facts)
            self._described[number] = entry, event
        return event

    def _fix(self, event: Event) -> None:
        self._fixed[event.number] = event
        self._described.pop(event.number, None)
        self._rivals.pop(event.number, None)
        if len(self._fixed) > MAX_EVENTS:
            del self._fixed[next(iter(self._fixed))]
