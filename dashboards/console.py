"""One visitor's simulation, and what the controls can do to it."""

import tempfile
import time
from dataclasses import replace

import grid_hbf as hbf

from .actions import Change
from .history import LOOKBACK_SLACK
from .players import ReplayPlayer, ScenarioPlayer
from .programmes import Programme, with_detector, with_sensors
from .run import Run

_PLAYED_PAST_SEEK = 1  # seconds of a saved run that are played beyond the moment sought


class Console:
    """Holds a visitor's programme, its present run and the uploaded files."""

    def __init__(self, programme: Programme) -> None:
        self.last_seen = time.monotonic()
        self.uploads = tempfile.TemporaryDirectory(prefix="grid-hbf-")
        self.programme = programme  # what Reset plays
        self.run = Run(programme)
        self._last_working_programme = programme

    def load(self, programme: Programme) -> None:
        """Play another programme."""
        if self.run.player:
            self._last_working_programme = self.programme
        self.programme = programme
        self._start(programme)

    def reset(self) -> None:
        """Start again without the visitor's actions, or go back to what last worked."""
        failed_to_build = self.run.error and not self.run.player
        if failed_to_build:
            self.programme = self._last_working_programme
        self._start(self.programme)

    def switch_detector(self, name: str) -> None:
        """Show the same run from its beginning to another detector, so that the download still replays it exactly."""
        run = self.run
        player = run.player
        if name == run.detector or player is None:
            return
        if isinstance(player, ReplayPlayer):
            raise hbf.InputError("A saved run is shown as it was recorded; its detector cannot be changed.")
        if isinstance(player, ScenarioPlayer):
            played = with_detector(player.simulation.scenario, name)
            played.check()
            self._start(replace(run.programme, open=lambda: played, detector=name), skip_to=run.time)
        else:
            self._start(replace(run.programme, detector=name))

    def switch_sensors(self, sensors: str | tuple[str, ...]) -> None:
        """Start the programme again with other sensors."""
        if sensors == self.simulation().scenario.sensors:
            return
        opened = self.programme.open()
        if isinstance(opened, hbf.Scenario):
            with_sensors(opened, sensors).check()
            self.load(replace(self.programme, sensors=sensors, detector=self.run.programme.detector))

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

    def amend(self, change: Change) -> None:
        """Change the running scenario between two frames, and go on if it was paused."""
        run = self.run
        simulation = self.simulation()
        if run.finished:
            raise hbf.InputError("This run has ended. Press Reset to start again.")
        with run.lock:
            simulation.amend(**change(simulation.scenario, simulation.time))
        run.paused = False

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
        """End the run, and delete the uploads."""
        self.run.cancelled = True
        self.uploads.cleanup()

    def _start(self, programme: Programme, skip_to: float = 0.0) -> None:
        self.run.cancelled = True
        self.run = Run(programme, self.run.speed, skip_to, previous=self.run)
