"""The event log. It keeps each event's number and alarm time, while the hypothesis behind the event changes."""

from dataclasses import dataclass, replace
from typing import Any

from .. import priors, wording
from ..causes.reactive import TapChange
from ..design import Design
from ..hypotheses.history import Incident
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.tracks import Track
from ..mixture.tracker import Posterior
from ..results import MAX_EVENTS, Event
from .attack_facts import Accounts
from .clock import Clock
from .facts import facts_of
from .joining import causes_of, counterpart
from .rivals import Disagreement, disagreement, rival_facts


@dataclass
class _Open:
    """An event that a hypothesis may still change."""

    cause: Track | Incident
    alarm: float
    is_retracted: bool = False  # later frames have not borne it out
    disagreement: Disagreement | None = None
    # Describing a cause is slow, so its event is kept until the cause changes.
    described: Track | Incident | None = None
    event: Event | None = None


class EventLog:
    """The events so far. Times are seconds, and `start_time` is that of frame 0."""

    def __init__(self, design: Design, start_time: float) -> None:
        self.clock = Clock(design.rate, start_time)
        self._design = design
        self._open: dict[int, _Open] = {}  # by number
        self._fixed: dict[int, Event] = {}  # those that no hypothesis can change
        self._count = 0
        self._posterior: Posterior | None = None  # the latest
        self._followed: Hypothesis | None = None  # the last whose causes were made the open events
        self._listed: list[Event] | None = None  # all events, until one of them changes

    @property
    def events(self) -> list[Event]:
        if self._listed is None:
            every = self._fixed | {number: self._event(number) for number in self._open}
            self._listed = [every[number] for number in sorted(every)]
        return self._listed.copy()

    def since(self, number: int) -> list[Event]:
        """Return the events after the one with this number."""
        return [event for event in self.events if event.number > number] if self._count > number else []

    # Events that are not the hypotheses' business

    def add(self, kind: str, start: float, alarm: float, **facts: Any) -> int:
        """Add an event, and return its number."""
        self._count += 1
        self._fix(Event(kind=kind, start=start, alarm=alarm, number=self._count, **facts))
        return self._count

    def amend(self, number: int, **facts: Any) -> None:
        if number in self._fixed:
            self._fix(replace(self._fixed[number], **facts))

    def going_on(self, kind: str) -> list[Event]:
        return [event for event in self._fixed.values() if event.kind == kind and event.stop is None]

    # The hypotheses' events

    def follow(self, hypothesis: Hypothesis, now: float, withdraw: bool = False) -> None:
        """Make this hypothesis's causes the open events.

        An event whose cause has vanished is withdrawn. But if it leaves no other, and `withdraw` is not set, the
        alarm stays on record as over. A tap change does not: it is over at once, so its record would look true.
        """
        if self._followed and _tells_the_same(hypothesis, self._followed) and not withdraw:
            return
        self._followed = hypothesis
        self._listed = None
        horizon = self._design.horizon(hypothesis.frame)
        self._fix_those_ended_before(horizon)
        causes = _current_causes(hypothesis, horizon)
        numbers = self._matched(causes, hypothesis.frame)
        for at, number in numbers.items():
            self._revise(self._open[number], causes[at], now)

        vanished = [number for number, entry in self._open.items() if number not in numbers.values()]
        for number in vanished:
            entry = self._open[number]
            if entry.is_retracted and not withdraw:
                continue
            if causes or withdraw or entry.cause.kind == TapChange.kind:
                del self._open[number]
            else:
                entry.cause = entry.cause._replace(stop=hypothesis.frame + 1, remark=wording.NOT_BORNE_OUT)
                entry.is_retracted = True

        for at, cause in enumerate(causes):
            if at not in numbers:
                self._count += 1
                self._open[self._count] = _Open(cause, alarm=now)

    def weigh(self, posterior: Posterior) -> None:
        """Note what the other hypotheses say: of the sizes, and in place of the latest cause while there is one."""
        self._posterior = posterior
        if len(posterior.hypotheses) == 1 or not self._open:
            return
        latest = max(self._open.values(), key=lambda entry: entry.cause.start)
        found = disagreement(latest.cause, posterior.reported, posterior.hypotheses)
        if found is None:
            return
        had_nearer_rival = latest.disagreement is not None and latest.disagreement.instead is not None
        if found.instead is not None or not had_nearer_rival:
            latest.disagreement = found

    def _matched(self, causes: list[Track | Incident], frame: int) -> dict[int, int]:
        """Give each cause the number of the open event that began nearest to it, if one is near enough.

        Among those that began about together, one of its own kind comes first.
        """
        same_event = priors.SAME_EVENT * self._design.rate
        pairs = []
        for at, cause in enumerate(causes):
            for number, entry in self._open.items():
                distance = abs(cause.start - entry.cause.start)
                pairs.append((max(distance, same_event), cause.kind != entry.cause.kind, distance, at, number))
        numbers: dict[int, int] = {}
        for _, _, distance, at, number in sorted(pairs):
            age = frame - causes[at].start
            is_near = distance < max(same_event, age)
            if is_near and at not in numbers and number not in numbers.values():
                numbers[at] = number
        return numbers

    def _revise(self, entry: _Open, cause: Track | Incident, now: float) -> None:
        """An event keeps its alarm, unless that came before its new cause began."""
        entry.cause = cause
        entry.is_retracted = False
        if not entry.alarm > self.clock.time(cause.start - priors.EARLIEST_ALARM):
            entry.alarm = now

    def _event(self, number: int) -> Event:
        entry = self._open[number]
        cause = entry.cause
        if entry.event is None or entry.described is not cause:
            start = self.clock.time(cause.start - 1)  # it happened between the frame before and its own
            stop = None if cause.stop is None else self.clock.time(cause.stop - 1)
            facts = facts_of(cause, self._design, self._accounts(entry))
            facts["detail"] = "; ".join(filter(None, [facts.get("detail"), cause.remark]))
            facts |= rival_facts(cause, entry.disagreement, self._design.effects)
            entry.event = Event(start=start, alarm=entry.alarm, stop=stop, number=number, **facts)
            entry.described = cause
        return entry.event

    def _accounts(self, entry: _Open) -> Accounts:
        """Return what each hypothesis has for an event that is going on. One that is over is the leader's alone."""
        cause = entry.cause
        posterior = self._posterior
        assert posterior
        frame = posterior.reported.frame
        if not isinstance(cause, Track) or cause.stop is not None:
            return Accounts(frame, [])
        tracks = []
        for hypothesis, weight in zip(posterior.hypotheses, posterior.weights.tolist(), strict=True):
            if weight < priors.NEGLIGIBLE_WEIGHT:
                continue
            own = cause if hypothesis is posterior.reported else counterpart(cause, hypothesis)
            if isinstance(own, Track):
                tracks.append((own, weight))
        return Accounts(frame, tracks)

    def _fix_those_ended_before(self, frame: int) -> None:
        for number, entry in list(self._open.items()):
            if entry.cause.stop is not None and entry.cause.stop < frame:
                self._fix(self._event(number))
                del self._open[number]

    def _fix(self, event: Event) -> None:
        self._fixed[event.number] = event
        self._listed = None
        if len(self._fixed) > MAX_EVENTS:
            oldest = next(iter(self._fixed))
            del self._fixed[oldest]


def _tells_the_same(hypothesis: Hypothesis, earlier: Hypothesis) -> bool:
    """Tell whether it has the very same causes, as between episodes, and it is too soon for any to have grown old."""
    is_recent = hypothesis.frame - earlier.frame < hypothesis.design.frames(priors.PAST_INTERVAL)
    return is_recent and hypothesis.tracks is earlier.tracks and hypothesis.history.past is earlier.history.past


def _current_causes(hypothesis: Hypothesis, horizon: int) -> list[Track | Incident]:
    """Return its causes that had not ended before `horizon`. A switching attack goes on through its pauses."""
    causes: list[Track | Incident] = []
    for cause in causes_of(hypothesis):
        if cause.stop is not None and cause.stop < horizon:
            continue
        is_pausing = isinstance(cause, Track) and cause.is_pausing(hypothesis.frame)
        causes.append(cause._replace(stop=None) if is_pausing else cause)
    return causes
