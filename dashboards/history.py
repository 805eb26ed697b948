"""A bounded record of what the page shows: the last ten minutes, and a clip around each of the latest events."""

import math
import threading
from bisect import bisect_left
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .players import STATUSES, Moment
from .points import ANGLE, FREQUENCY, REFERENCE_ANGLE, REFERENCE_FREQUENCY, SCALAR_NAMES, PointMaker

WINDOW_SECONDS = 15.0  # the width of the plots
LOOKBACK_SLACK = 1  # seconds before the earliest point, within which a time still counts as held

_POINTS_A_SECOND = 20
_MAX_SECONDS = 600
_MAX_BYTES = 40e6  # so a large grid's history is shorter, but never shorter than two windows
_LEAD_SECONDS = 5.0  # of a window or a clip, before the moment that it is about
_MAX_CLIPS = 12
_TIME_TOLERANCE = 1e-9  # seconds of rounding in a point's time

_PLOTTED_MACHINES = 5
_PLOTTED_VOLTAGES = 3
_RESELECT_SECONDS = 1  # between choices of the live view's lines
_RESELECT_FACTOR = 1.4  # how much more other lines must move, to replace those on the live view
_RANKING_STRIDE = 3  # one point in so many is enough to tell which lines move most
_LEAST_SUSPICION = 0.02  # a load that is suspected less is not sent to the page
_DECIMALS = 5  # of the values that are sent


class _Selection(NamedTuple):
    """The machines and the PMUs that have lines of their own, as positions in a point."""

    machines: list[int]
    voltages: list[int]


class History:
    """Holds the points of a run in a ring buffer. The run's thread adds to it while requests read views of it."""

    def __init__(self, grid: dict[str, Any]) -> None:
        self._point_maker = PointMaker(grid)
        self._nominal_hz = grid["hz"]
        self._frames_per_point = max(round(grid["rate"] / _POINTS_A_SECOND), 1)
        self._frames_seen = 0

        affordable_seconds = _MAX_BYTES / self._point_maker.dtype.itemsize / _POINTS_A_SECOND
        seconds = np.clip(affordable_seconds, 2 * WINDOW_SECONDS, _MAX_SECONDS)
        capacity = round(seconds * grid["rate"] / self._frames_per_point)
        self._ring = np.zeros(capacity, self._point_maker.dtype)  # point number n is at n % capacity
        self._points_made = 0
        self._clips: dict[int, np.ndarray] = {}  # by the event's number, oldest first
        self._lock = threading.Lock()

        self._live_selection = _Selection([], [])
        self._live_selection_time = -np.inf

    @property
    def first_time(self) -> float:
        """The earliest time from which every point is held."""
        return self._time_of(self._first_number)

    @property
    def _first_number(self) -> int:
        return max(self._points_made - len(self._ring), 0)

    def _time_of(self, number: int) -> float:
        return float(self._ring["time"][number % len(self._ring)])

    def add(self, moment: Moment, has_truth: bool, tripped_buses: Collection[int]) -> bool:
        """Take in a frame, and return whether it made a point.

        `tripped_buses` are those at which a generator is said to have tripped.
        """
        self._frames_seen += 1
        self._point_maker.count_packets(moment)
        if self._frames_seen % self._frames_per_point != 0:
            return False
        point = self._point_maker.make(moment, has_truth, tripped_buses)
        with self._lock, np.errstate(over="ignore"):  # a wild measurement may not fit in 32 bits
            self._ring[self._points_made % len(self._ring)] = point
            self._points_made += 1
        return True

    def keep_clip(self, event_number: int, alarm: float, now: float) -> None:
        """Copy the window around an event's alarm out of the ring buffer, once the end of that window has passed."""
        end = alarm - _LEAD_SECONDS + WINDOW_SECONDS
        has_just_passed = 0 < now - end < WINDOW_SECONDS
        if not has_just_passed or event_number in self._clips:
            return
        with self._lock:
            self._clips[event_number] = self._points_between(end - WINDOW_SECONDS, end)
            if len(self._clips) > _MAX_CLIPS:
                oldest = next(iter(self._clips))
                del self._clips[oldest]

    def view(self, at: float | None, extra_machine: int | None, held_key: str, after: float) -> dict[str, Any]:
        """Return the window about the time `at`, or the latest one, for the page to draw.

        A view's key stands for its window and its lines. If that is the `held_key`, the page holds the earlier points
        already, and gets only those later than `after`. `extra_machine` is the bus of one that the visitor picked.
        """
        with self._lock:
            points, start = self._window(at)
        if not len(points):
            return _empty_view()

        if at is None:
            selection = self._select_live(points)
            focus = points[-1]
        else:
            selection = self._select(points, previous=_Selection([], []))
            focus = points[abs(points["time"] - at).argmin()]
        selection = self._with_machine(selection, extra_machine)

        key = f"{start}/{selection.machines}/{selection.voltages}"
        is_fresh = key != held_key
        new_points = points if is_fresh else points[points["time"] > after]
        return {
            "key": key,
            "fresh": is_fresh,
            "machines": [self._point_maker.machines[position] for position in selection.machines],
            "voltages": [self._point_maker.pmu_buses[position] for position in selection.voltages],
            "columns": self._columns(new_points, selection) if len(new_points) else {},
            "suspicion": _suspects(focus["suspicion"]),
            "status": STATUSES[int(focus["status"])],
        }

    def _window(self, at: float | None) -> tuple[np.ndarray, float | None]:
        """Return a window's points, and where it starts unless it follows the present."""
        latest = self._time_of(self._points_made - 1)
        if at is None:
            return self._points_between(latest - WINDOW_SECONDS + _TIME_TOLERANCE, np.inf), None
        if at < self.first_time - LOOKBACK_SLACK:
            return self._clip_at(at), round(at)
        centre = min(at, latest)
        start = float(np.floor(max(centre - _LEAD_SECONDS, self.first_time)))
        return self._points_between(start, start + WINDOW_SECONDS), start

    def _points_between(self, start: float, stop: float) -> np.ndarray:
        """Return a copy of the points from `start` up to, but without, `stop`."""
        held_numbers = range(self._first_number, self._points_made)
        first = bisect_left(held_numbers, start, key=self._time_of)
        last = bisect_left(held_numbers, stop, key=self._time_of)
        numbers = np.array(held_numbers[first:last], int)
        return self._ring[numbers % len(self._ring)]

    def _clip_at(self, time: float) -> np.ndarray:
        """Return the oldest clip that covers a time, or no points."""
        for clip in self._clips.values():
            if len(clip) and clip["time"][0] <= time <= clip["time"][-1]:
                return clip
        return self._ring[:0]

    def _select_live(self, points: np.ndarray) -> _Selection:
        """Return the lines of the live view, which change seldom and only for a clear reason."""
        now = points["time"][-1]
        if abs(now - self._live_selection_time) >= _RESELECT_SECONDS:
            self._live_selection = self._select(points, previous=self._live_selection)
            self._live_selection_time = now
        return self._live_selection

    def _select(self, points: np.ndarray, previous: _Selection) -> _Selection:
        """Return the machines that swing most about the centre of inertia, and the voltages that change most."""
        sample = points[::_RANKING_STRIDE]
        deviations = np.nan_to_num(sample["rotors"][:, FREQUENCY] - self._nominal_hz)
        centre = np.average(deviations, axis=1, weights=self._point_maker.inertia_in_service)
        swings = np.where(self._point_maker.in_service, deviations - centre[:, None], 0)
        voltage_changes = np.nan_to_num(sample["voltages"])
        return _Selection(
            machines=_moving_most(swings, _PLOTTED_MACHINES, previous.machines),
            voltages=_moving_most(voltage_changes, _PLOTTED_VOLTAGES, previous.voltages),
        )

    def _with_machine(self, selection: _Selection, bus: int | None) -> _Selection:
        if bus is None or bus not in self._point_maker.machines:
            return selection
        position = self._point_maker.machines.index(bus)
        if position in selection.machines:
            return selection
        return selection._replace(machines=[*selection.machines, position])

    def _columns(self, points: np.ndarray, selection: _Selection) -> dict[str, list[float | None]]:
        """Return the values of every line, by the names that assets/1-plots.js knows."""
        machines = self._point_maker.machines
        rotors = points["rotors"]
        columns = dict(zip(SCALAR_NAMES, points["scalars"].T, strict=True))
        columns |= _lines_and_envelope("angle", rotors[:, ANGLE], machines, selection.machines)
        columns |= _lines_and_envelope("frequency", rotors[:, FREQUENCY], machines, selection.machines)
        columns |= _lines_and_envelope("voltage", points["voltages"], self._point_maker.pmu_buses, selection.voltages)
        columns |= _lines("true_angle", rotors[:, REFERENCE_ANGLE], machines, selection.machines)
        columns |= _lines("true_frequency", rotors[:, REFERENCE_FREQUENCY], machines, selection.machines)

        lists = {name: _json_numbers(values) for name, values in columns.items()}
        lists["time"] = points["time"].tolist()
        return lists


def _empty_view() -> dict[str, Any]:
    return {"key": "", "fresh": True, "machines": [], "voltages": [], "columns": {}, "suspicion": [], "status": None}


def _moving_most(values: np.ndarray, count: int, previous: list[int]) -> list[int]:
    """Return the `count` columns with the largest RMS, unless the `previous` ones come close to those."""
    rms = np.sqrt((values**2).mean(axis=0))
    largest = sorted(np.argsort(-rms)[:count].tolist())
    if previous and rms[largest].sum() <= _RESELECT_FACTOR * rms[previous].sum():
        return previous
    return largest


def _lines(name: str, values: np.ndarray, buses: list[int], selected: list[int]) -> dict[str, np.ndarray]:
    """Return the selected columns of `values`, which has one for each bus, as NAME_BUS."""
    return {f"{name}_{buses[position]}": values[:, position] for position in selected}


def _lines_and_envelope(name: str, values: np.ndarray, buses: list[int], selected: list[int]) -> dict[str, np.ndarray]:
    """Return the selected lines and, if that leaves some out, the envelope of all as NAME_low and NAME_high."""
    columns = _lines(name, values, buses, selected)
    if len(selected) < len(buses):
        columns[f"{name}_low"] = np.fmin.reduce(values, axis=1)
        columns[f"{name}_high"] = np.fmax.reduce(values, axis=1)
    return columns


def _suspects(suspicion: np.ndarray) -> list[list[float]]:
    """Return a pair for each suspected load: its position among the loads, and its probability."""
    positions = np.flatnonzero(suspicion >= _LEAST_SUSPICION)
    return [[int(position), round(float(suspicion[position]), 2)] for position in positions]


def _json_numbers(values: np.ndarray) -> list[float | None]:
    """Round the values, with None for NaN and infinity, which JSON lacks."""
    rounded = values.astype(float).round(_DECIMALS).tolist()
    return [value if math.isfinite(value) else None for value in rounded]
