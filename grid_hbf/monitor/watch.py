"""The monitor at work once it knows the operating point: filter, watch for a trigger, inquire, carry on."""

import math

import numpy as np

from .._types import Array
from ..model import physics_of
from .aftermath import Aftermath, onset_spread
from .bank import Bank, birth_probability
from .baseline import Baseline
from .causes import Switching, Switchings
from .creep import SWEEP_SECONDS, Creep
from .design import Design
from .diagnosis import Context, Explanation
from .health import ChannelHealth, report
from .inquiry import Inquiry
from .kalman import Belief
from .ledger import Ledger
from .relocation import relocate
from .tracker import Tracker
from .window import Frame, Window

_MARGIN_SECONDS = 0.25  # of frames before the suspected onset that an inquiry also sees
_CHANNEL_THRESHOLD = 7.0  # σ, for one channel's mean over a sweep
_FADED = 30.0  # an alarm has faded if its evidence is this many times too weak for a birth
_SECOND_CAUSE_ODDS = 1e3  # at which the bank interrupts an inquiry


class Watch:
    def __init__(self, design: Design, baseline: Baseline, false_alarms: float, start_time: float) -> None:
        self._false_alarms, self.start_time = false_alarms, start_time
        self._birth = birth_probability(design, false_alarms)
        self.design, self.ledger = design, Ledger(design)
        self.tracker = Tracker(design, baseline, self._birth)
        self._health = ChannelHealth(baseline, self.tracker.gate, design.model.channels)
        self._creep, self._switchings = Creep(design, false_alarms), Switchings(design)
        self._aftermath = Aftermath(np.zeros(design.machines))
        self._inquiry: Inquiry | None = None
        self._sweep_frames, self._next_sweep = design.frames(SWEEP_SECONDS), 0
        self._blind: int | None = None

    def step(self, rows: Array, armed: bool = True, now: int | None = None) -> int | None:
        """Take one frame and return the believed row. `now` is the frame that alarms are dated by, if later."""
        tracker = self.tracker
        row, surprise = tracker.step(rows)
        self._now = self._time(tracker.frame if now is None else now)
        self.ledger.follow(tracker.slow, self._time(tracker.frame))
        if not armed:
            tracker.bank.reset()
            tracker.whites.clear()
        elif self._inquiry is not None:
            self._continue(self._inquiry, surprise)
        elif surprise is not None or tracker.bank.total > 1:
            self._open(surprise)
        if armed and self._inquiry is None and tracker.frame >= self._next_sweep:
            self._sweep()
        return row

    def newborn(self) -> tuple[float, Array]:
        """The chance of an attack that is not in the ledger yet, and each bus's share of it."""
        bank = self.tracker.bank
        if self._inquiry is not None or bank.total > 1:
            return 0.0, np.zeros(len(bank.odds))
        return bank.total / (1 + bank.total), bank.odds / np.float64(1 + bank.total)

    def _time(self, frame: int) -> float:
        return self.start_time + frame / self.design.rate

    def _set_noise(self, lead: Array | None = None) -> None:
        self.tracker.noise = self._aftermath.noise(self.design, self.ledger.varying, lead)

    def _open(self, onset: int | None) -> None:
        """Begin an inquiry. Unless the bank raised it in calm times, "nothing happened" is still on the table."""
        tracker, ledger = self.tracker, self.ledger
        sure = onset is None and tracker.noise is None and not self._aftermath.fits_badly
        onset = tracker.frame - tracker.bank.likeliest_age() if onset is None else onset
        frames = tracker.since(max(onset - self.design.frames(_MARGIN_SECONDS), min(tracker.earliest, tracker.frame)))
        self._aftermath = self._aftermath.faded(0, ledger)
        context = Context(
            strain=self._aftermath.strain + self._swings(),
            misfit=self._aftermath.misfit,
            favoured=ledger.favoured(self._now),
            endings={track.number: -ledger.effect(track) for track in ledger.active if track.agility is None},
            birth=None if sure else 3 * self._birth,
        )
        tracker.window = Window(self.design, frames, tracker.noise, tracker.level)
        self._inquiry = Inquiry(
            tracker.window, max(onset - frames[0].number, 0), self._switchings.under(ledger.mw), context
        )
        self._before = ledger, self._aftermath
        self._alarm: float | None = None
        self._opened = self._now
        self._look(self._inquiry, len(frames), final=False)

    def _swings(self) -> Array:
        """How hard the rotors have been swinging, in MW, if a known disturbance is the reason."""
        n = self.design.machines
        if not self._aftermath.strain.any():
            return np.zeros(n)
        angles = np.array([frame.before.mean[:n] for frame in self.tracker.since(0)[::4]])
        return (angles @ physics_of(self.design.model).reduction.by_angle[:n].T).std(axis=0)

    def _continue(self, inquiry: Inquiry, surprise: int | None) -> None:
        frames, bank = inquiry.window.frames, self.tracker.bank
        second = self.tracker.frame - bank.likeliest_age() if bank.total > _SECOND_CAUSE_ODDS else surprise
        if second is not None and second - frames[0].number > inquiry.trigger + self.design.frames(0.1):
            self._look(inquiry, second - frames[0].number, final=True)  # something else has begun
            self._open(second)
        elif inquiry.is_due:
            self._look(inquiry, len(frames), inquiry.is_final)

    def _look(self, inquiry: Inquiry, count: int, final: bool) -> None:
        """Book the present explanation in place of the last one, and filter the window again in its light."""
        tracker, frames = self.tracker, inquiry.window.frames
        self.ledger, self._aftermath = self._before
        if self._bench_frozen():
            self._inquiry = tracker.window = None
            self._set_noise()
            tracker.refilter(frames)
            return
        found = inquiry.look(count)
        onset = frames[found.onset]
        final |= found.certainty > 0.995 and count > inquiry.trigger + 1  # the old network would only mislead
        # Dwelling on the model's error would leave the monitor deaf to whatever comes next.
        final |= (
            found.kind == "nothing" and found.probability > 0.99 and count > inquiry.trigger + self.design.frames(0.1)
        )
        self.ledger, self._aftermath = self.ledger.copy(), self._aftermath.after(found, final)
        speak = final or inquiry.context.birth is None or self._alarm is not None or found.probability > 0.99
        if speak and found.kind != "nothing" and (final or found.kind != "unexplained"):
            self._alarm = self._now if self._alarm is None else self._alarm
            self._book(found, onset, self._alarm, final)
        if final and inquiry.context.birth is None and found.log_evidence < -math.log(_FADED * self._birth):
            self._drop_faded(onset)

        jump = np.hstack([onset_spread(self.design, found, final), *([] if onset.jump is None else [onset.jump])])
        start = inquiry.window.steps(found.onset)[-1].after if found.onset else onset.before
        if final:
            self._inquiry = tracker.window = None
            tracker.earliest = max(tracker.earliest, onset.number + 1)
            if found.kind != "nothing":
                self._creep.history.clear()
            if found.switching is not None:
                start = self._switch(found.switching, found.effect, start)
        self._set_noise(None if final or found.kind in ("nothing", "sensor") else found.effect)
        suspects = np.isin(np.arange(len(self.design.filter.noise)), found.members) if found.kind == "sensor" else None
        tracker.refilter(
            [onset._replace(jump=jump if jump.size else None), *frames[found.onset + 1 :]], start, suspects
        )
        for frame in tracker.since(onset.number + 1) if self.ledger.varying else ():
            self.ledger.follow(frame.before.mean[self.design.slow], self._time(frame.number - 1))
        self.ledger.follow(tracker.slow, self._time(tracker.frame))

    def _drop_faded(self, onset: Frame) -> None:
        """Later frames have not borne the alarm out. It stays on record, but as over."""
        ledger, self._aftermath = self._before
        for track in self.ledger.active:
            if track.number not in ledger.events:
                self.ledger.end(track.number, self._now, onset.before.mean[self.design.slow])
                self.ledger.tracks.remove(track)

    def _book(self, found: Explanation, onset: Frame, alarm: float, final: bool) -> None:
        ledger, model, start = self.ledger, self.design.model, self._time(onset.number - 1)
        slow = onset.before.mean[self.design.slow]
        if found.kind in ("step", "varying"):
            if final and found.kind == "varying" and not ledger.active:  # a ramp may have been building up
                seconds, earlier = self._creep.lead_in(found, self._opened - start)
                start, slow = start - seconds, slow if earlier is None else earlier + ledger.booked
            ledger.add_load(found, start, alarm, slow)
        elif found.kind == "ending":
            ledger.end(found.members[0], start, slow)
        elif found.kind == "sensor" and final:
            self._health.bench(found.members, ledger, start, alarm, "biased")
        elif found.kind == "sensor":
            report(ledger, [model.channels[channel] for channel in found.members], start, alarm, "biased")
        elif found.switching is None:
            if all(event.detail for event in ledger.going_on("unexplained")):
                ledger.open("unexplained", start, alarm)
        elif found.switching.machine is not None:
            bus = model.machines[found.switching.machine].bus
            ledger.open("unexplained", start, alarm, detail=f"it resembles the loss of the generator at bus {bus}")
        else:
            branch = tuple(physics_of(model).grid.branch_buses[found.switching.branch].tolist())
            if found.switching not in self._switchings.reclosings:
                ledger.open("line-trip", start, alarm, branch=branch)
            elif trips := [event for event in ledger.going_on("line-trip") if event.branch == branch]:
                ledger.amend(trips[0].number, stop=start)

    def _switch(self, switching: Switching, effect: Array, belief: Belief) -> Belief:
        """Carry on with the switched network. z takes up whatever the new linearisation shifts."""
        old, new = physics_of(self.design.model).reduction, self._switchings.settled(switching)
        shift = effect - (new.by_angle - old.by_angle) @ belief.mean[: self.design.machines]
        design = self.design = self.tracker.design = self.ledger.design = self.design.switched(new)
        self.tracker.bank, self._creep = Bank(design, self._birth), Creep(design, self._false_alarms)
        self._switchings = Switchings(design)
        self.ledger.book(shift)
        return belief._replace(mean=belief.mean + np.pad(shift, (design.slow.start, 0)))

    def _sweep(self) -> None:
        """The checks that can wait for a quarter of a second."""
        tracker, steady = self.tracker, self.design.filter
        whites, tracker.whites, self._next_sweep = tracker.whites, [], tracker.frame + self._sweep_frames
        self._watch_stream()
        if tracker.gap > self._sweep_frames:
            self._creep.wait()
            return
        if tracker.gate.benched is not None:
            self._health.recover(tracker.since(tracker.frame - self._sweep_frames), steady, self.ledger, self._now)
        if self._bench_frozen():
            tracker.refilter(
                tracker.since(max(min(tracker.earliest, tracker.frame), tracker.frame - 2 * self._sweep_frames))
            )
            return
        if len(erratic := self._health.erratic(self._sweep_frames)):
            self._health.bench(erratic.tolist(), self.ledger, self._now - SWEEP_SECONDS, self._now, "erratic")
        if self._aftermath.strain.any():
            self._calm_down()
        if len(whites) > 2:
            rows = np.array(whites)
            if abs(rows.sum(axis=0) @ steady.whitener * steady.noise).max() > _CHANNEL_THRESHOLD * math.sqrt(len(rows)):
                self._open(tracker.frame - self._sweep_frames)
                return
            if not self.ledger.varying or self._aftermath.error < 0.02:
                tracker.adapt_level(float(np.vdot(rows, rows)) / rows.size)
        self._watch_creep()

    def _bench_frozen(self) -> bool:
        channels, since = self._health.frozen(self.tracker.since(self.tracker.frame - 4 * self._sweep_frames))
        if len(channels):
            self._health.bench(channels.tolist(), self.ledger, self._time(since), self._now, "frozen")
        return bool(len(channels))

    def _watch_stream(self) -> None:
        """Packets that keep coming, none of them credible, are an event, unless they are fakes that came before too."""
        tracker = self.tracker
        replays, tracker.gate.replays = tracker.gate.replays, 0
        if self._blind is None and tracker.unheard > 0.75 * self.design.rate and tracker.crowded < 0.2:
            kind, detail = (
                ("sensor", "the packets repeat earlier ones")
                if replays > 1
                else ("unexplained", "no packet fits the grid")
            )
            self._blind = self.ledger.open(kind, self._time(tracker.frame - tracker.gap), self._now, detail=detail)
        elif self._blind is not None and not tracker.unheard:
            self.ledger.amend(self._blind, stop=self._now)
            self._blind = None

    def _calm_down(self) -> None:
        self.ledger.review(self._now, self.tracker.slow)
        self.ledger.end_lapsed(self._now, self.tracker.slow)
        self._aftermath = self._aftermath.faded(SWEEP_SECONDS, self.ledger)
        relocate(self.ledger, self.tracker, self._aftermath, self._creep, self._switchings, self._now)
        self._set_noise()
        for event in self.ledger.going_on("unexplained") if self._aftermath.error < 0.02 else ():
            if not event.detail:
                self.ledger.amend(event.number, stop=max(self._time(self.tracker.earliest), event.start))

    def _watch_creep(self) -> None:
        tracker, booked, aftermath = self.tracker, self.ledger.booked, self._aftermath
        if self.ledger.varying or (aftermath.error > 0.03 and aftermath.strain.any()):
            self._creep.history.clear()  # z is not just drifting
        elif crept := self._creep.check(tracker.slow - booked, aftermath.slow_error_mw, tracker.level):
            found, seconds, before = crept
            track = self.ledger.add_load(found, self._now - seconds, self._now, before + booked)
            track.agility = np.full(len(track.buses), 6 * abs(found.mw).max() / (seconds * self.design.rate))
            track.traced = self._now
            self.ledger.follow(tracker.slow, self._now)
            self._aftermath = aftermath.after(found, final=True)
            self._set_noise()
