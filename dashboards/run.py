"""One playing of a programme, with a clock of its own that runs whether or not the browser keeps up."""

import itertools
import logging
import math
import secrets
import threading
import time
from collections.abc import Collection
from typing import Any, NamedTuple

import grid_hbf as hbf

from .history import History
from .players import FeedPlayer, Moment, Player, ReplayPlayer, ScenarioPlayer
from .programmes import Programme, with_detector, with_sensors

_MAX_LAG = 1.5  # seconds behind the clock, beyond which the run slows down instead of rushing to catch up
_LAG_MARGIN = 0.01  # seconds of lag kept beyond that, so that a run which stays too slow still counts as late
_ON_TIME_SMOOTHING = 0.02  # the weight of each frame in the running share of frames that were on time
_LAGGING_BELOW = 0.7  # the share of frames on time, below which the page says that the run lags
_PAUSED_SLEEP = 0.02  # seconds
_SHORTEST_SLEEP = 0.01  # seconds to wait for a frame that is not yet due
_LONGEST_SLEEP = 0.05  # seconds, so that a cancelled run soon ends
_TIME_TOLERANCE = 1e-9  # seconds of rounding in a frame's time
_LISTED_EVENTS = 200
_EVENTS_AWAITING_CLIPS = 5  # only so many of the latest events are offered to the history for a clip

# They start anywhere, so that a page which outlives its server does not take the next server's run for its own.
_run_numbers = itertools.count(1 + secrets.randbelow(10**12))


class Playback(NamedTuple):
    """What a run has once its programme is open and its filter is designed."""

    player: Player
    network_layout: dict[str, Any]
    history: History


class Run:
    """Plays a programme on its own thread, which starts at once.

    It plays as fast as it can up to the time `skip_to`, and from there at `speed` times real time. It begins to build
    only when the `previous` run has ended.
    """

    def __init__(
        self, programme: Programme, speed: float = 1.0, skip_to: float = 0.0, previous: "Run | None" = None
    ) -> None:
        self.programme = programme
        self.number = next(_run_numbers)
        self.began = time.monotonic()
        self.lock = threading.Lock()  # held for each frame, so that changes fall between frames

        # What the visitor asks for.
        self.speed = speed
        self.skip_to = skip_to
        self.paused = False
        self.cancelled = False
        self.acknowledged: set[int] = set()  # numbers of events

        # What the thread reports.
        self.phase = "Reading the case"  # the present step of the build
        self.absence = ""  # why a live source is not there yet
        self.is_open = False  # whether the programme has been read
        self.playback: Playback | None = None
        self.detector = programme.detector or "monitor"
        self.time = 0.0
        self.status = "learning"
        self.events: list[hbf.Event] = []  # the latest, and any older ones that are going on
        self.event_count = 0  # of all so far
        self.frames_with_data = 0
        self.data_at = self.began  # when the last of those was played, on the monotonic clock
        self.active_at = self.began  # when the thread last showed that it is alive, likewise
        self.error = ""
        self.finished = False

        self._next_frame_due = self.began  # on the monotonic clock
        self._share_on_time = 1.0
        self._old_event_count = 0  # of the events before the latest, which the detector forgets in the end
        self._last_old_event = 0  # the number of the last of those
        self._acknowledging = threading.Lock()  # the viewers of a live source share their acknowledgements
        self._previous = previous
        self._thread = threading.Thread(target=self._main, daemon=True)
        self._thread.start()

    @property
    def player(self) -> Player | None:
        """The player, once it is built."""
        return self.playback.player if self.playback else None

    @property
    def is_skipping(self) -> bool:
        """Whether the run has yet to reach `skip_to`."""
        return self.time < self.skip_to

    @property
    def present(self) -> float:
        """The time that the run has reached, or is skipping to."""
        return max(self.time, self.skip_to)

    @property
    def is_lagging(self) -> bool:
        """Whether the run cannot keep up with the chosen speed."""
        return self._share_on_time < _LAGGING_BELOW and not self.paused

    def acknowledge(self, numbers: Collection[int]) -> None:
        """Mark the listed events that have these numbers as seen, and forget those that are no longer listed."""
        with self._acknowledging:
            seen = self.acknowledged.union(numbers)
            self.acknowledged = {event.number for event in self.events if event.number in seen}

    def _main(self) -> None:
        try:
            if self._previous:  # one build at a time, however fast the visitor clicks
                self._previous._thread.join()
                self._previous = None
            if not self.cancelled:
                playback = self._build()
                self.data_at = time.monotonic()
                self.playback = playback
                self.phase = ""
                self._play(playback)
        except hbf.InputError as error:
            self.error = str(error)
        except Exception as error:
            is_live = self.programme.is_live
            failure = "The monitor failed" if is_live else "The simulation failed"
            remedy = "Start the dashboard again" if is_live else "Choose a grid or press Reset"
            logging.getLogger(__name__).exception(failure)
            self.error = f"{failure} unexpectedly ({type(error).__name__}). {remedy}."
        finally:
            self.finished = True
            self.phase = ""
            if self.player:
                self.player.close()

    def _build(self) -> Playback:
        player = self._build_player()
        self.skip_to = max(self.skip_to, player.opens_at)
        self.phase = "Drawing the network"
        return Playback(player, hbf.network_layout(player.grid), History(player.grid))

    def _wait_for_source(self, absence: str) -> bool:
        """Note why the live source is away, and return whether to wait on."""
        self.absence = absence
        self.active_at = time.monotonic()
        return not self.cancelled

    def _build_player(self) -> Player:
        opened = self.programme.open(wait=self._wait_for_source) if self.programme.is_live else self.programme.open()
        self.is_open = True
        self.absence = ""
        if isinstance(opened, hbf.Scenario):
            scenario = opened
            if self.programme.detector:
                scenario = with_detector(scenario, self.programme.detector)
            if self.programme.sensors:
                scenario = with_sensors(scenario, self.programme.sensors)
            self.detector = scenario.monitor.detector
            self.phase = f"Designing the filter for {len(scenario.model.machines)} machines"
            return ScenarioPlayer(scenario)
        if isinstance(opened, hbf.Feed):
            self.phase = "Designing the filter"
            return FeedPlayer(opened, hbf.MonitorSettings(detector=self.detector))
        return ReplayPlayer(opened)

    def _play(self, playback: Playback) -> None:
        """Play each frame when it is due, until the data end or the run is cancelled."""
        player = playback.player
        moments = player.moments()
        frame_period = 1 / player.grid["rate"]
        self._next_frame_due = time.monotonic()

        while not self.cancelled:
            now = time.monotonic()
            if self._must_wait(player, now):
                self._wait(player, now)
                continue
            self._schedule_next_frame(now, frame_period)
            with self.lock:
                moment = next(moments, None)
                if moment is None:
                    self._refresh_events(player)
                    return
                self.time = moment.estimate.time
                self.status = moment.estimate.status
            self._note_activity(moment)
            self._record(playback, moment)
            self._pause_once_at_end(player)
            time.sleep(0)  # let the requests in, also while catching up

    def _must_wait(self, player: Player, now: float) -> bool:
        """Skipping waits for nothing, and a live source sets its own pace."""
        if self.is_skipping:
            return False
        is_early = now < self._next_frame_due and not player.live
        return self.paused or is_early

    def _wait(self, player: Player, now: float) -> None:
        if self.paused:
            self._refresh_events(player)
            time.sleep(_PAUSED_SLEEP)
            self._next_frame_due = now
        else:
            remaining = self._next_frame_due - now
            time.sleep(min(max(remaining, _SHORTEST_SLEEP), _LONGEST_SLEEP))

    def _schedule_next_frame(self, now: float, frame_period: float) -> None:
        """Note whether the present frame is on time, and set when the next one is due."""
        is_late = now - self._next_frame_due > _MAX_LAG
        on_time = 0.0 if is_late else 1.0
        self._share_on_time += _ON_TIME_SMOOTHING * (on_time - self._share_on_time)

        earliest_allowed = now - _MAX_LAG - _LAG_MARGIN
        this_frame_due = now if self.is_skipping else max(self._next_frame_due, earliest_allowed)
        self._next_frame_due = this_frame_due + frame_period / self.speed

    def _note_activity(self, moment: Moment) -> None:
        self.active_at = time.monotonic()
        if moment.has_data:
            self.data_at = self.active_at
            self.frames_with_data += 1

    def _record(self, playback: Playback, moment: Moment) -> None:
        """Add a moment to the history. The events are refreshed only as often as the history gains a point."""
        tripped_buses = [event.bus or 0 for event in self.events if event.kind == "generator-trip"]
        made_point = playback.history.add(moment, playback.player.has_truth, tripped_buses)
        if made_point:
            self._refresh_events(playback.player)
            for event in self.events[-_EVENTS_AWAITING_CLIPS:]:
                playback.history.keep_clip(event.number, event.alarm, self.time)

    def _refresh_events(self, player: Player) -> None:
        events = player.events()
        latest = events[-_LISTED_EVENTS:]
        old = events[:-_LISTED_EVENTS]
        if old and old[-1].number > self._last_old_event:
            self._old_event_count += sum(event.number > self._last_old_event for event in old)
            self._last_old_event = old[-1].number
        self.event_count = self._old_event_count + sum(event.number > self._last_old_event for event in latest)
        self.events = [event for event in old if event.stop is None] + latest

    def _pause_once_at_end(self, player: Player) -> None:
        """Pause where the scenario ends, unless the run is skipping past that time."""
        if self.time >= player.pauses_at - _TIME_TOLERANCE:
            self.paused = not self.is_skipping
            player.pauses_at = math.inf
