"""What a console can play: a scenario, a recording or stream, or a saved run. Each yields the same moments."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import grid_hbf as hbf

from .aftermath import Aftermath
from .live import RelearningDetector

STATUSES = ("learning", "watching", "stale")  # saved runs and the history hold a status as its position here
LONGEST_RUN = 86_400  # seconds; the duration of a scenario that goes on for as long as anyone watches

_RECENT_SECONDS = 300  # of a source's packets, that can be downloaded
_RECENT_VALUES = 3_000_000  # the most numbers that are kept for that download
_SILENT_AFTER = 1.0  # seconds without a value from a bus
_ALARM_TOLERANCE = 1e-6  # seconds of rounding in an alarm's time
_NO_CHANNEL = -1  # the position of the NaN that is appended to each packet


class Moment(NamedTuple):
    """One frame, as the page needs it.

    `angles` and `frequencies` are the truth if there is one, and otherwise the measurements.
    """

    estimate: hbf.Estimate
    packet_count: int
    angles: np.ndarray  # rad, for each machine
    frequencies: np.ndarray  # Hz, for each machine
    voltages: np.ndarray  # p.u., for each channel that measures a magnitude
    true_mw: float = np.nan
    attacked: bool = False
    has_data: bool = True  # False for a frame that is lost, or whose packets hold no value
    tripped_machines: Sequence[int] = ()  # the buses of those that relays have tripped


class Player:
    """A source of moments and events. `grid` is what `Model.describe` returns."""

    def __init__(self, grid: dict[str, Any], *, has_truth: bool = False, live: bool = False) -> None:
        self.grid = grid
        self.has_truth = has_truth
        self.live = live
        self.outcome = "completed"
        self.aftermath = Aftermath()  # stays empty without a truth
        self.pauses_at = np.inf  # the run pauses at this time, although the player could go on
        self.opens_at = 0.0  # the run skips to this time at once
        self.last_time = -np.inf  # that of the last frame, if it is known beforehand

    @property
    def warnings(self) -> list[str]:
        """The assumptions and warnings so far."""
        raise NotImplementedError

    @property
    def time_of_day(self) -> float | None:
        """The seconds since midnight at time zero, if the data have real time stamps."""
        return self.grid.get("time_of_day")

    @property
    def epoch(self) -> float:
        """The seconds that turn the times into Unix time, or zero if that is not known."""
        return self.grid.get("epoch", 0.0)

    def troubled_buses(self) -> dict[str, list[int]]:
        """Return the buses whose PMUs are "late" or "silent", under those keys."""
        return {}

    def moments(self) -> Iterator[Moment]:
        """Yield each frame in turn."""
        raise NotImplementedError

    def events(self) -> list[hbf.Event]:
        """Return the events reported up to the latest moment."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of any connection."""


class ScenarioPlayer(Player):
    """Simulates a scenario and runs its detector. It can go on past the scenario's end."""

    def __init__(self, scenario: hbf.Scenario) -> None:
        self.simulation = hbf.Simulation(scenario.replace(duration=LONGEST_RUN))
        model = self.simulation.model
        self._detector = scenario.monitor.build(model)
        self._model_warnings = model.warnings
        super().__init__(model.describe(), has_truth=True)
        self.pauses_at = scenario.duration

    @property
    def warnings(self) -> list[str]:
        return [*self.simulation.warnings, *self._model_warnings, *getattr(self._detector, "warnings", [])]

    def moments(self) -> Iterator[Moment]:
        reader = _PacketReader(self.grid)
        for sample, estimate in self.simulation.watch(self._detector):
            self._note_aftermath(sample.lost_mw)
            attack_mw = sample.attack_mw.values()
            yield reader.measured_moment(estimate, sample.packets)._replace(
                angles=sample.angles,
                frequencies=sample.frequencies,
                true_mw=sum(attack_mw),
                attacked=any(attack_mw),
                tripped_machines=self.aftermath.tripped_machines(sample.time),
            )
        self.outcome = self.simulation.outcome
        if self.outcome != "completed":  # no frame shows a blackout, or the trips that caused it
            lost_mw = self.simulation.harm["lost_mw"]  # which is not known after other failures
            self._note_aftermath(self.aftermath.lost_mw(self.simulation.time) if lost_mw is None else lost_mw)

    def _note_aftermath(self, lost_mw: float) -> None:
        self.aftermath.trips = self.simulation.trips
        self.aftermath.responses = self.simulation.responses
        self.aftermath.note_lost(self.simulation.time, lost_mw)

    def events(self) -> list[hbf.Event]:
        return self._detector.events


class FeedPlayer(Player):
    """Runs a detector on a recording or a live stream."""

    def __init__(self, feed: hbf.Feed, settings: hbf.MonitorSettings) -> None:
        self._feed = feed
        self._detector: Any
        if feed.live:
            self._detector = RelearningDetector(settings, feed.model, feed.start_time)
        else:
            self._detector = settings.build(feed.model, feed.start_time)
        self._model_warnings = feed.model.warnings
        super().__init__(feed.model.describe(), live=feed.live)

        self._time = feed.start_time
        self._channel_buses = np.array([bus_of(channel) for channel in self.grid["channels"]])
        self._last_heard = np.full(len(self._channel_buses), feed.start_time)  # for each channel
        rows = min(round(_RECENT_SECONDS * self.grid["rate"]), _RECENT_VALUES // len(self._channel_buses))
        self.recent_packets: deque[np.ndarray] = deque(maxlen=rows)  # each is its time, and then its values

    @property
    def warnings(self) -> list[str]:
        return [*self._model_warnings, *self._feed.warnings, *getattr(self._detector, "warnings", [])]

    @property
    def time_of_day(self) -> float | None:
        if self._feed.time_of_day is None:
            return None
        return self._feed.time_of_day - self._feed.start_time

    @property
    def epoch(self) -> float:
        if not self._feed.epoch:
            return 0.0
        return self._feed.epoch - self._feed.start_time

    def troubled_buses(self) -> dict[str, list[int]]:
        late = {bus_of(channel) for channel in self._feed.late_channels}
        is_heard = self._time - self._last_heard < _SILENT_AFTER
        heard = set(self._channel_buses[is_heard].tolist())
        silent = set(self._channel_buses.tolist()) - heard - late
        return {"late": sorted(late), "silent": sorted(silent)}

    def moments(self) -> Iterator[Moment]:
        reader = _PacketReader(self.grid)
        for _, packets, estimate in self._feed.watch(self._detector):
            self._time = estimate.time
            has_value = np.isfinite(packets).any(axis=0)
            self._last_heard[has_value] = estimate.time
            for packet in packets:
                self.recent_packets.append(np.r_[estimate.time, packet])
            yield reader.measured_moment(estimate, packets)

    def events(self) -> list[hbf.Event]:
        return self._detector.events

    def close(self) -> None:
        self._feed.close()


class ReplayPlayer(Player):
    """Plays a saved run as it was recorded, without running a detector."""

    def __init__(self, result: hbf.Result) -> None:
        super().__init__(result.grid, has_truth=result.actual is not None)
        self.outcome = result.outcome
        self.last_time = float(result.estimates["time"].max())
        if "epoch" in result.grid:  # an unattended monitor's folder, of which the latest matters most
            self.opens_at = self.last_time
        self.aftermath.trips = result.trips
        self.aftermath.responses = result.responses
        self._result = result
        self._time = -np.inf

    @property
    def warnings(self) -> list[str]:
        return self._result.warnings

    def moments(self) -> Iterator[Moment]:
        truth = self._result.actual
        if truth is None:
            yield from self._measured_moments()
            return
        angles = _bus_columns(truth, "delta", self.grid["machines"])
        frequencies = _bus_columns(truth, "freq", self.grid["machines"])
        total_mw = truth["attack_mw"].to_numpy()
        mw_by_bus = truth.filter(regex="^mw_").to_numpy()
        lost_mw = _lost_mw(truth)
        for row, moment in enumerate(self._measured_moments()):
            self.aftermath.note_lost(self._time, lost_mw[row])
            yield moment._replace(
                angles=angles[row],
                frequencies=frequencies[row],
                true_mw=total_mw[row],
                attacked=mw_by_bus[row].any(),
                tripped_machines=self.aftermath.tripped_machines(self._time),
            )
        if self.outcome == "blackout" and "lost_mw" in self._result.metrics:  # no frame shows it
            self.aftermath.note_lost(self._time, self._result.metrics["lost_mw"])

    def _measured_moments(self) -> Iterator[Moment]:
        """Rebuild each frame's estimate from the saved table, and pair it with that frame's packets."""
        scalars = self._result.estimates[["time", "attack_probability", "packets", "believed", "status"]].to_numpy()
        arrays = self._estimate_arrays()
        all_packets = self._result.measurements.to_numpy()[:, 1:]  # the first column is the time
        reader = _PacketReader(self.grid)

        first_packet = 0
        for row, (time, probability, packet_count, believed, status) in enumerate(scalars):
            self._time = time
            packets = all_packets[first_packet : first_packet + int(packet_count)]
            first_packet += int(packet_count)
            estimate = hbf.Estimate(
                time=time,
                attack_probability=probability,
                packet=int(believed) if 0 <= believed < len(packets) else None,
                status=STATUSES[int(status)],
                **{field: values[row] for field, values in arrays.items()},
            )
            moment = reader.measured_moment(estimate, packets)
            if self.has_truth:  # a simulation's own count holds even if its table of measurements is cut short
                moment = moment._replace(packet_count=int(packet_count))
            yield moment

    def _estimate_arrays(self) -> dict[str, np.ndarray]:
        """Return the array fields of `Estimate`, each with a row for every frame."""
        table = self._result.estimates
        machines = self.grid["machines"]
        loads = self.grid["load_buses"]
        return {
            "angles": _bus_columns(table, "delta", machines),
            "angles_std": _bus_columns(table, "delta_std", machines),
            "frequencies": _bus_columns(table, "freq", machines),
            "frequencies_std": _bus_columns(table, "freq_std", machines),
            "bus_probabilities": _bus_columns(table, "probability", loads),
            "attack_mw": _bus_columns(table, "mw", loads),
            "attack_mw_std": _bus_columns(table, "mw_std", loads),
        }

    def events(self) -> list[hbf.Event]:
        return events_as_of(self._result.events, self._time)


class _PacketReader:
    """Picks each machine's measured angle and frequency from a packet. A PMU at its bus stands in for the angle."""

    def __init__(self, grid: dict[str, Any]) -> None:
        positions = {channel: position for position, channel in enumerate(grid["channels"])}
        self._angle_positions = []
        to_radians = []
        for bus in grid["machines"]:
            if f"delta_{bus}" in positions:
                self._angle_positions.append(positions[f"delta_{bus}"])
                to_radians.append(1.0)
            else:
                self._angle_positions.append(positions.get(f"va_{bus}", _NO_CHANNEL))
                to_radians.append(np.radians(1))  # a PMU's angle is in degrees
        self._to_radians = np.array(to_radians)
        self._frequency_positions = [positions.get(f"freq_{bus}", _NO_CHANNEL) for bus in grid["machines"]]
        self._voltage_positions = np.flatnonzero([channel.startswith("vm_") for channel in positions])
        self._empty_packet = np.full(len(positions), np.nan)

    def measured_moment(self, estimate: hbf.Estimate, packets: np.ndarray) -> Moment:
        """Return the frame with the values of the packet that was believed, and NaN for whatever that lacks."""
        packet = self._empty_packet if estimate.packet is None else packets[estimate.packet]
        values = np.append(packet, np.nan)
        return Moment(
            estimate,
            packet_count=len(packets),
            angles=values[self._angle_positions] * self._to_radians,
            frequencies=values[self._frequency_positions],
            voltages=values[self._voltage_positions],
            has_data=bool(np.isfinite(packets).any()),
        )


def _bus_columns(table: Any, prefix: str, buses: list[int]) -> np.ndarray:
    return table[[f"{prefix}_{bus}" for bus in buses]].to_numpy()


def _lost_mw(actual: Any) -> np.ndarray:
    """Return the load that is lost at each frame. Older run folders have only the load that was shed, or neither."""
    for column in ("lost_mw", "shed_mw"):
        if column in actual:
            return actual[column].to_numpy()
    return np.zeros(len(actual))


def bus_of(channel: str) -> int:
    """Return the bus in a channel's name, such as 4 for va_4."""
    return int(channel.split("_")[1])


def scenario_of(player: Player | None) -> hbf.Scenario | None:
    """Return the scenario that a player is simulating, with the visitor's actions, or None for other data."""
    return player.simulation.scenario if isinstance(player, ScenarioPlayer) else None


def events_as_of(events: list[hbf.Event], time: float) -> list[hbf.Event]:
    """Return the events that had been reported by then, with all that is known of them but a later end."""
    reported = []
    for event in events:
        if event.alarm <= time + _ALARM_TOLERANCE:
            ended_later = event.stop is not None and event.stop > time
            reported.append(replace(event, stop=None) if ended_later else event)
    return reported
