"""One visitor's simulation, with a clock of its own that runs whether or not the browser keeps up."""

import itertools
import logging
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import grid_hbf as hbf

from .players import FeedPlayer, Moment, Player, ReplayPlayer, ScenarioPlayer
from .tape import Tape

_MOST_LAG = 1.5  # seconds behind the clock, beyond which the run slows down instead of rushing to catch up
_LISTED_EVENTS = 200
_serial = itertools.count(1)


@dataclass(frozen=True)
class Programme:
    """What to play. `open` is called on the console's thread, because building a large case takes a while."""

    title: str
    open: Callable[[], hbf.Scenario | hbf.Feed | hbf.Result]
    choice: str | None = None  # its entry in the menu
    detector: str | None = None  # replaces the scenario's own
    sensors: str | tuple[str, ...] | None = None  # likewise


class Run:
    """One playing of a programme, on its own thread."""

    def __init__(self, programme: Programme, speed: float, skip_to: float, after: "Run | None") -> None:
        self.programme, self.speed, self.number = programme, speed, next(_serial)
        self.player: Player | None = None
        self.phase, self.error, self.began = "Reading the case", "", time.monotonic()
        self.paused = self.finished = self.cancelled = False
        self.time, self.status, self.pace, self.detector = 0.0, "learning", 1.0, programme.detector or "monitor"
        self.events: list[hbf.Event] = []
        self.acknowledged: set[int] = set()
        self.lock = threading.Lock()  # held for each frame, so that changes fall between frames
        self.skip_to, self._after = skip_to, after
        self._thread = threading.Thread(target=self._main, daemon=True)
        self._thread.start()

    def _main(self) -> None:
        player = None
        try:
            if self._after:  # one build at a time, however fast the visitor clicks
                self._after._thread.join()
                self._after = None
            if not self.cancelled:
                self._play(player := self._build())
        except hbf.InputError as error:
            self.error = str(error)
        except Exception as error:
            logging.getLogger(__name__).exception("The simulation failed")
            self.error = f"The simulation failed unexpectedly ({type(error).__name__}). Choose a grid or press Reset."
        finally:
            self.finished, self.phase = True, ""
            if player:
                player.close()

    def _build(self) -> Player:
        opened, chosen = self.programme.open(), self.programme.detector
        player: Player
        if isinstance(opened, hbf.Scenario):
            scenario = opened.replace(monitor=opened.monitor.replace(detector=chosen)) if chosen else opened
            scenario = _seen_by(scenario, self.programme.sensors) if self.programme.sensors else scenario
            self.detector = scenario.monitor.detector
            self.phase = f"Designing the filter for {len(scenario.model.machines)} machines"
            player = ScenarioPlayer(scenario)
        elif isinstance(opened, hbf.Feed):
            self.phase = "Designing the filter"
            player = FeedPlayer(opened, hbf.MonitorSettings(detector=self.detector))
        else:
            player = ReplayPlayer(opened)
        self.phase = "Drawing the network"
        self.layout, self.tape = hbf.network_layout(player.grid), Tape(player.grid)
        self.player, self.phase = player, ""
        return player

    def _play(self, player: Player) -> None:
        moments, period, due = player.moments(), 1 / player.grid["rate"], time.monotonic()
        while not self.cancelled:
            now = time.monotonic()
            if (self.paused and self.time >= self.skip_to) or (
                now < due and not player.live and self.time >= self.skip_to
            ):
                self.events = player.events()[-_LISTED_EVENTS:] if self.paused else self.events
                time.sleep(0.02 if self.paused else min(max(due - now, 0.01), 0.05))
                due = now if self.paused else due
                continue
            lag = now - due > _MOST_LAG
            self.pace += 0.02 * ((not lag) - self.pace)
            due = (now if self.time < self.skip_to else max(due, now - _MOST_LAG - 0.01)) + period / self.speed
            with self.lock:
                if (moment := next(moments, None)) is None:
                    self.events = player.events()[-_LISTED_EVENTS:]
                    return
                self.time, self.status = moment.estimate.time, moment.estimate.status
            self._follow(player, moment)
            if self.time >= player.ends_at - 1e-9:
                self.paused, player.ends_at = self.time >= self.skip_to, float("inf")
            time.sleep(0)  # let the requests in, also while catching up

    def _follow(self, player: Player, moment: Moment) -> None:
        tripped = [event.bus or 0 for event in self.events if event.kind == "generator-trip"]
        if self.tape.add(moment, player.has_truth, tripped):
            self.events = player.events()[-_LISTED_EVENTS:]
            for event in self.events[-5:]:
                self.tape.keep_clip(event.number, event.alarm, self.time)


def _seen_by(scenario: hbf.Scenario, sensors: str | tuple[str, ...]) -> hbf.Scenario:
    return scenario.replace(
        sensors=sensors, noise={kind: sigma for kind, sigma in scenario.noise.items() if "_" not in kind}
    )


class Console:
    def __init__(self, programme: Programme) -> None:
        self.seen, self.uploads = time.monotonic(), tempfile.TemporaryDirectory(prefix="grid-hbf-")
        self.programme, self.run = programme, Run(programme, 1.0, 0.0, None)
        self._fallback = programme

    def load(self, programme: Programme) -> None:
        if self.run.player:
            self._fallback = self.programme
        self.programme = programme
        self._start(programme)

    def reset(self) -> None:
        """Start again without the visitor's actions, or go back to what last worked."""
        self.programme = self._fallback if self.run.error and not self.run.player else self.programme
        self._start(self.programme)

    def switch_detector(self, name: str) -> None:
        """The new detector sees the same run from its beginning, so that the download still replays it exactly."""
        run = self.run
        if name == run.detector or run.player is None:
            return
        if isinstance(run.player, ReplayPlayer):
            raise hbf.InputError("A saved run is shown as it was recorded; its detector cannot be changed.")
        if not isinstance(run.player, ScenarioPlayer):
            self._start(replace(run.programme, detector=name))
            return
        played = run.player.simulation.scenario
        played = played.replace(monitor=played.monitor.replace(detector=name))
        played.check()
        self._start(replace(run.programme, open=lambda: played, detector=name), skip_to=run.time)

    def switch_sensors(self, sensors: str | tuple[str, ...]) -> None:
        """The programme starts again, seen through these."""
        if sensors != self.simulation().scenario.sensors and isinstance(opened := self.programme.open(), hbf.Scenario):
            _seen_by(opened, sensors).check()
            self.load(replace(self.programme, sensors=sensors, detector=self.run.programme.detector))

    def seek(self, time: float) -> None:
        """A saved run is played up to any moment that its tape does not hold."""
        run = self.run
        if isinstance(run.player, ReplayPlayer):
            if time < run.tape.first - 1 and run.skip_to <= run.time:
                self._start(run.programme)
            self.run.skip_to = max(self.run.skip_to, min(time + 1, run.player.lasts_until))

    def amend(self, change: Callable[[hbf.Scenario, float], dict[str, Any]]) -> None:
        """`change` takes the scenario so far and the present time, and gives the new attacks or disturbances."""
        run, simulation = self.run, self.simulation()
        if run.finished:
            raise hbf.InputError("This run has ended. Press Reset to start again.")
        with run.lock:
            simulation.amend(**change(simulation.scenario, simulation.time))
        run.paused = False

    def simulation(self) -> hbf.Simulation:
        player = self.run.player
        if player is None:
            raise hbf.InputError("No grid is running yet.")
        if not isinstance(player, ScenarioPlayer):
            raise hbf.InputError("That needs a simulated grid. This is recorded or live data.")
        return player.simulation

    def close(self) -> None:
        self.run.cancelled = True
        self.uploads.cleanup()

    def _start(self, programme: Programme, skip_to: float = 0.0) -> None:
        self.run.cancelled = True
        self.run = Run(programme, self.run.speed, skip_to, self.run)
