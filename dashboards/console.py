"""One visitor's simulation, and what the controls can do to it."""

import tempfile
import threading
import time
from dataclasses import replace

import grid_hbf as hbf

from .actions import Change, stop_attacks
from .defence import Choice, with_defence_of
from .history import LOOKBACK_SLACK
from .players import LONGEST_RUN, ReplayPlayer, ScenarioPlayer, scenario_of
from .programmes import Programme, with_detector, with_sensors
from .run import Run
from .worst import Request, Search

_PLAYED_PAST_SEEK = 1  # seconds of a saved run that are played beyond the moment sought


class Console:
    """Holds a visitor's programme, its present run and the uploaded files."""

    def __init__(self, programme: Programme) -> None:
        self.last_seen = time.monotonic()
        self.uploads = tempfile.TemporaryDirectory(prefix="grid-hbf-")
        self.programme = programme  # what Reset plays
        self.run = Run(programme)
        self.search: Search | None = None  # the latest for a worst attack
        self.worst_attacks: dict[float, str] = {}  # the description of each that was launched, by its start
        self._last_working_programme = programme
        self._replayed: hbf.Scenario | None = None  # what the run was started with, if it plays an earlier one again
        self._changing = threading.RLock()  # a search launches its attack from a thread of its own

    @property
    def scenario(self) -> hbf.Scenario | None:
        """The scenario with the visitor's actions, also while it is about to be played again. Other data have none."""
        return scenario_of(self.run.player) or self._replayed

    def load(self, programme: Programme, scenario: hbf.Scenario | None = None) -> None:
        """Play another programme. A `scenario` stands in for the programme's own until Reset."""
        if self.run.player:
            self._last_working_programme = self.programme
        self.programme = programme
        self._start_afresh(replace(programme, open=lambda: scenario) if scenario else programme)

    def reset(self) -> None:
        """Start again without the visitor's actions, or go back to what last worked."""
        failed_to_build = self.run.error and not self.run.player
        if failed_to_build:
            self.programme = self._last_working_programme
        self._start_afresh(self.programme)

    def switch_detector(self, name: str) -> None:
        """Show the same run from its beginning to another detector, so that the download still replays it exactly."""
        run = self.run
        player = run.player
        if name == run.detector or player is None:
            return
        if isinstance(player, ReplayPlayer):
            raise hbf.InputError("A saved run is shown as it was recorded; its detector cannot be changed.")
        if isinstance(player, ScenarioPlayer):
            with self._changing:
                self._play_again(with_detector(player.simulation.scenario, name))
        else:
            self._start(replace(run.programme, detector=name))

    def switch_defence(self, choice: Choice) -> bool:
        """Play the run so far again with another response or protection. Return whether anything has changed."""
        with self._changing:
            played = self.scenario
            loaded = self.programme.open() if played else None
            if played is None or not isinstance(loaded, hbf.Scenario):
                return False
            chosen = choice(played, loaded)
            if chosen.response == played.response and chosen.protection == played.protection:
                return False
            self._play_again(chosen)
            return True

    def switch_sensors(self, sensors: str | tuple[str, ...]) -> None:
        """Start the programme again with other sensors, and with the present detector, response and protection."""
        played = self.simulation().scenario
        if sensors == played.sensors:
            return
        opened = self.programme.open()
        if isinstance(opened, hbf.Scenario):
            with_sensors(opened, sensors).check()
            programme = replace(self.programme, sensors=sensors, detector=self.run.programme.detector)
            self.load(programme, with_defence_of(opened, played))

    def seek(self, time: float) -> None:
        """Play a saved run up to any moment that its history does not hold. Other runs are left alone."""
        run = self.run
        playback = run.playback
        if playback is None or not isinstance(playback.player, ReplayPlayer):
            return
        is_forgotten = time < playback.history.first_time - LOOKBACK_SLACK
        if is_forgotten and not run.is_skipping:
            self._start(run.programme)
        needed_until = min(time + _PLAYED_PAST_SEEK, playback.player.last_time)
        self.run.skip_to = max(self.run.skip_to, needed_until)

    def amend(self, change: Change) -> float:
        """Change the running scenario between two frames, and go on if it was paused. Return the time of the change."""
        with self._changing, self.run.lock:
            simulation = self._unfinished_simulation()
            simulation.amend(**change(simulation.scenario, simulation.time))
            self.run.paused = False
            return simulation.time

    def launch_worst(self, request: Request) -> None:
        """Begin to work out a worst attack. It starts when it has been found, and the run goes on meanwhile."""
        with self._changing:
            model = self._unfinished_simulation().model
            if self.search and self.search.is_busy:
                raise hbf.InputError("A worst attack is still being worked out. Launch the next one after that.")
            self.search = Search(model, request, self._launch_found)

    def stop_attacks(self) -> None:
        """End the attacks, and call off one that is being worked out."""
        with self._changing:
            self._cancel_search()
            self.amend(stop_attacks)

    def take_refusal(self) -> str:
        """Return, once, why the latest search has launched nothing."""
        search = self.search
        if search is None or search.cancelled or not search.refusal:
            return ""
        search.cancelled = True
        return self.without_paths(search.refusal)

    def simulation(self) -> hbf.Simulation:
        """Return the running simulation, or raise InputError if there is none."""
        player = self.run.player
        if player is None:
            raise hbf.InputError("No grid is running yet.")
        if not isinstance(player, ScenarioPlayer):
            raise hbf.InputError("That needs a simulated grid. This is recorded or live data.")
        return player.simulation

    def without_paths(self, text: str) -> str:
        """Shorten the paths of uploads in a text: the visitor knows them by name, not by where the server has them."""
        shortened, *remainders = text.split(self.uploads.name)
        for remainder in remainders:  # such as "/folder/case.m, line 3: …"
            separator = "/" if remainder.startswith("/") else "\\"
            shortened += remainder.split(separator, 2)[-1]
        return shortened

    def close(self) -> None:
        """End the run and any search, and delete the uploads."""
        if self.search:
            self.search.close()
        self.run.cancelled = True
        self.uploads.cleanup()

    def _unfinished_simulation(self) -> hbf.Simulation:
        simulation = self.simulation()
        if self.run.finished:
            raise hbf.InputError("This run has ended. Press Reset to start again.")
        return simulation

    def _launch_found(self, search: Search) -> bool:
        """Start the attack that a search has found. Return False if it must wait for the run to reach the present."""
        with self._changing:
            run = self.run
            is_catching_up = run.player is None or run.is_skipping
            if search.cancelled or (is_catching_up and not run.finished):
                return False
            start = self.amend(search.change())
            self.worst_attacks[start] = search.describe()
            return True

    def _cancel_search(self) -> None:
        if self.search:
            self.search.cancelled = True

    def _play_again(self, scenario: hbf.Scenario) -> None:
        """Play a changed scenario up to the present time. It pauses where the present run has paused, or would."""
        run = self.run
        if run.player:
            scenario = scenario.replace(duration=min(run.player.pauses_at, LONGEST_RUN))
        scenario.check()
        self._replayed = scenario
        programme = replace(run.programme, open=lambda: scenario, detector=scenario.monitor.detector)
        self._start(programme, skip_to=run.present)
        self.run.paused = run.paused

    def _start_afresh(self, programme: Programme) -> None:
        with self._changing:
            self._cancel_search()
            self.worst_attacks = {}
            self._replayed = None
            self._start(programme)

    def _start(self, programme: Programme, skip_to: float = 0.0) -> None:
        self.run.cancelled = True
        self.run = Run(programme, self.run.speed, skip_to, previous=self.run)
