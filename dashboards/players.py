"""What a console can play: a scenario, a recording or stream, or a saved run. Each yields the same moments."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import grid_hbf as hbf

STATUSES = ("learning", "watching", "stale")
_LONGEST_RUN = 86_400
_RECENT_SECONDS, _RECENT_VALUES = 300, 3_000_000  # of a source's packets, that can be downloaded
_SILENT_AFTER = 1.0  # seconds


class Moment(NamedTuple):
    """`angles` and `frequencies` are the truth if there is one, and otherwise the measurements."""

    estimate: hbf.Estimate
    packets: int
    angles: np.ndarray
    frequencies: np.ndarray
    voltages: np.ndarray
    true_mw: float = np.nan
    attacked: bool = False


class Player:
    grid: dict[str, Any]
    has_truth = False
    live = False
    outcome = "completed"
    ends_at = np.inf  # the console pauses here, although the player could go on
    lasts_until = -np.inf  # if that is known beforehand

    @property
    def warnings(self) -> list[str]:
        raise NotImplementedError

    @property
    def time_of_day(self) -> float | None:
        """The seconds since midnight at time zero, if the data have real time stamps."""
        return self.grid.get("time_of_day")

    def troubled_buses(self) -> dict[str, list[int]]:
        """Those whose PMUs are "late" or "silent"."""
        return {}

    def moments(self) -> Iterator[Moment]:
        raise NotImplementedError

    def events(self) -> list[hbf.Event]:
        raise NotImplementedError

    def close(self) -> None:
        """Let go of any connection."""


class ScenarioPlayer(Player):
    has_truth = True

    def __init__(self, scenario: hbf.Scenario) -> None:
        self.ends_at = scenario.duration
        self.simulation = hbf.Simulation(scenario.replace(duration=_LONGEST_RUN))
        model = self.simulation.model
        self._detector = scenario.monitor.build(model)
        self.grid, self._notes = model.describe(), model.warnings

    @property
    def warnings(self) -> list[str]:
        return [*self._notes, *self.simulation.warnings, *getattr(self._detector, "warnings", [])]

    def moments(self) -> Iterator[Moment]:
        readings = _Readings(self.grid)
        for sample in self.simulation:
            for announcement in sample.announced if isinstance(self._detector, hbf.Monitor) else ():
                self._detector.announce(*announcement)  # type: ignore[attr-defined]
            moment, mw = readings.moment(self._detector.step(sample.packets), sample.packets), sample.attack_mw.values()
            yield moment._replace(
                angles=sample.angles, frequencies=sample.frequencies, true_mw=sum(mw), attacked=any(mw)
            )
        self.outcome = self.simulation.outcome

    def events(self) -> list[hbf.Event]:
        return self._detector.events


class _Readings:
    """Picks each machine's measured angle and frequency from a packet. A PMU at its bus stands in for the angle."""

    def __init__(self, grid: dict[str, Any]) -> None:
        at = {name: position for position, name in enumerate(grid["channels"])}
        self._angles = [at.get(f"delta_{bus}", at.get(f"va_{bus}", -1)) for bus in grid["machines"]]
        self._frequencies = [at.get(f"freq_{bus}", -1) for bus in grid["machines"]]
        self._scale = np.array([1 if f"delta_{bus}" in at else np.radians(1) for bus in grid["machines"]])
        self._voltages = np.flatnonzero([name.startswith("vm_") for name in at])
        self._nothing = np.full(len(at), np.nan)

    def moment(self, estimate: hbf.Estimate, packets: np.ndarray) -> Moment:
        values = np.append(self._nothing if estimate.packet is None else packets[estimate.packet], np.nan)
        angles, frequencies = values[self._angles] * self._scale, values[self._frequencies]
        return Moment(estimate, len(packets), angles, frequencies, values[self._voltages])


class FeedPlayer(Player):
    def __init__(self, feed: hbf.Feed, settings: hbf.MonitorSettings) -> None:
        self._feed, self._detector = feed, settings.build(feed.model, feed.start_time)
        self.grid, self._notes, self.live = feed.model.describe(), feed.model.warnings, feed.live
        self._buses = np.array([int(name.split("_")[1]) for name in self.grid["channels"]])
        self._heard, self._time = np.full(len(self._buses), feed.start_time), feed.start_time
        rows = min(round(_RECENT_SECONDS * self.grid["rate"]), _RECENT_VALUES // len(self._buses))
        self.recent: deque[np.ndarray] = deque(maxlen=rows)  # each packet, after its time

    @property
    def warnings(self) -> list[str]:
        return [*self._notes, *self._feed.warnings, *getattr(self._detector, "warnings", [])]

    @property
    def time_of_day(self) -> float | None:
        return None if self._feed.time_of_day is None else self._feed.time_of_day - self._feed.start_time

    @property
    def epoch(self) -> float:
        """What turns the times into Unix time, if that is known."""
        return (self._feed.epoch or self._feed.start_time) - self._feed.start_time

    def troubled_buses(self) -> dict[str, list[int]]:
        late = {int(name.split("_")[1]) for name in self._feed.late_channels}
        silent = set(self._buses.tolist()) - set(self._buses[self._time - self._heard < _SILENT_AFTER].tolist())
        return {"late": sorted(late), "silent": sorted(silent - late)}

    def moments(self) -> Iterator[Moment]:
        readings = _Readings(self.grid)
        for _, packets, estimate in self._feed.watch(self._detector):
            self._time = self._heard[np.isfinite(packets).any(axis=0)] = estimate.time
            self.recent.extend(np.r_[estimate.time, packet] for packet in packets)
            yield readings.moment(estimate, packets)

    def events(self) -> list[hbf.Event]:
        return self._detector.events

    def close(self) -> None:
        self._feed.close()


class ReplayPlayer(Player):
    def __init__(self, result: hbf.Result) -> None:
        self._result, self._time = result, -np.inf
        self.grid, self.outcome, self.has_truth = result.grid, result.outcome, result.actual is not None
        self.lasts_until = float(result.estimates["time"].max())

    @property
    def warnings(self) -> list[str]:
        return self._result.warnings

    def moments(self) -> Iterator[Moment]:
        result, machines, loads = self._result, self.grid["machines"], self.grid["load_buses"]

        def block(table: Any, prefix: str, buses: list[int]) -> np.ndarray:
            return table[[f"{prefix}_{bus}" for bus in buses]].to_numpy()

        rotor = {"angles": "delta", "angles_std": "delta_std", "frequencies": "freq", "frequencies_std": "freq_std"}
        parts = {name: block(result.estimates, prefix, machines) for name, prefix in rotor.items()}
        by_bus = {"bus_probabilities": "probability", "attack_mw": "mw", "attack_mw_std": "mw_std"}
        parts |= {name: block(result.estimates, prefix, loads) for name, prefix in by_bus.items()}
        heads = result.estimates[["time", "attack_probability", "packets", "believed", "status"]].to_numpy()
        measured, readings = result.measurements.to_numpy(), _Readings(self.grid)
        if result.actual is not None:
            angles, frequencies = (block(result.actual, prefix, machines) for prefix in ("delta", "freq"))
            total, each = result.actual["attack_mw"].to_numpy(), result.actual.filter(regex="^mw_").to_numpy()
        first = 0
        for row, (self._time, probability, count, believed, status) in enumerate(heads):
            packets, first = measured[first : first + int(count), 1:], first + int(count)
            estimate = hbf.Estimate(
                time=self._time,
                attack_probability=probability,
                packet=int(believed) if 0 <= believed < len(packets) else None,
                status=STATUSES[int(status)],
                **{name: values[row] for name, values in parts.items()},
            )
            moment = readings.moment(estimate, packets)
            if self.has_truth:
                moment = Moment(
                    estimate, int(count), angles[row], frequencies[row], moment.voltages, total[row], each[row].any()
                )
            yield moment

    def events(self) -> list[hbf.Event]:
        return as_of(self._result.events, self._time)


def as_of(events: list[hbf.Event], time: float) -> list[hbf.Event]:
    """Those that had been reported by then, with what is known of them now."""
    passed = [event for event in events if event.alarm <= time + 1e-6]
    return [event if (event.stop or 0) <= time else replace(event, stop=None) for event in passed]
