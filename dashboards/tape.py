"""A bounded record of what the page shows: the last ten minutes, and a clip around each of the latest events."""

import threading
from bisect import bisect_left
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from .players import STATUSES, Moment

WINDOW_SECONDS = 15.0
_POINTS_A_SECOND, _HISTORY_SECONDS, _HISTORY_BYTES = 20, 600, 40e6
_CLIP_BEFORE, _CLIPS = 5.0, 12
_FEW_MACHINES, _FEW_VOLTAGES = 5, 3
_HEAD = ("probability", "attacked", "true_mw", "mw", "mw_low", "mw_high", "received", "lost", "rejected")
_ADRIFT = (
    3.0  # times the other machines' swing, and a degree, beyond which one that is said to have tripped is left out
)


class Tape:
    def __init__(self, grid: dict[str, Any]) -> None:
        self._machines, self._hz, self._inertia = grid["machines"], grid["hz"], np.array(grid["inertia"])
        self._sensed = [int(name[3:]) for name in grid["channels"] if name.startswith("vm_")]
        self._stride = max(round(grid["rate"] / _POINTS_A_SECOND), 1)
        # The rotors are the estimated angles and frequencies, then the true or measured ones.
        shapes: dict[str, Any] = {"head": len(_HEAD), "rotors": (4, len(self._machines)), "voltages": len(self._sensed)}
        shapes |= {"suspicion": len(grid["load_buses"]), "status": 1}
        point = np.dtype(
            [("time", float), *((name, np.float32, np.atleast_1d(shape).tolist()) for name, shape in shapes.items())]
        )
        seconds = np.clip(_HISTORY_BYTES / point.itemsize / _POINTS_A_SECOND, 2 * WINDOW_SECONDS, _HISTORY_SECONDS)
        self._ring, self._count = np.zeros(round(seconds * grid["rate"] / self._stride), point), 0
        self._recent: deque[tuple[int, int, int]] = deque(maxlen=round(grid["rate"]))
        self._clips: dict[int, np.ndarray] = {}
        self._rest: np.ndarray | None = None
        self._usual, self._running = np.full(len(self._sensed), np.nan), np.ones(len(self._machines), bool)
        self._frames, self._lock = 0, threading.Lock()
        self._shown: dict[str, list[int]] = {}
        self._chosen_at = -np.inf

    @property
    def first(self) -> float:
        """The earliest time that it holds throughout."""
        return float(self._ring["time"][self._count % len(self._ring) if self._count > len(self._ring) else 0])

    def add(self, moment: Moment, has_truth: bool, tripped: Collection[int]) -> bool:
        """`tripped` are the buses at which a generator is said to have tripped. Returns whether it made a point."""
        estimate, self._frames = moment.estimate, self._frames + 1
        learning = estimate.status == "learning"
        believed = estimate.packet is not None or (learning and moment.packets > 0)
        lost = not believed and moment.packets != 1  # a lone packet that is not believed counts as rejected
        self._recent.append((moment.packets, lost, (moment.packets - believed) * (not learning)))
        if self._frames % self._stride:
            return False
        rotors = np.array([estimate.angles, estimate.frequencies, moment.angles, moment.frequencies])
        rotors[::2] = self._changes(rotors[::2], learning, has_truth, tripped)
        rotors[:2], rotors[:, ~self._running] = np.nan if learning else rotors[:2], np.nan
        self._usual = np.where(np.isnan(self._usual), moment.voltages, self._usual)
        self._usual += 0.1 * learning * np.nan_to_num(moment.voltages - self._usual)
        mw, reach = (
            estimate.attack_mw.sum(),
            1.96 * (estimate.attack_total_std or np.linalg.norm(estimate.attack_mw_std)),
        )
        rates = np.sum(self._recent, axis=0) * (self._recent.maxlen or 1) / len(self._recent)
        head = [estimate.attack_probability, moment.attacked, moment.true_mw, mw, mw - reach, mw + reach, *rates]
        parts = head, rotors, 100 * (moment.voltages - self._usual), estimate.bus_probabilities
        with self._lock, np.errstate(over="ignore"):
            self._ring[self._count % len(self._ring)] = estimate.time, *parts, STATUSES.index(estimate.status)
            self._count += 1
        return True

    def keep_clip(self, number: int, alarm: float, now: float) -> None:
        """Once its end has passed."""
        if 0 < now - (end := alarm - _CLIP_BEFORE + WINDOW_SECONDS) < WINDOW_SECONDS and number not in self._clips:
            with self._lock:
                self._clips[number] = self._between(end - WINDOW_SECONDS, end)
                if len(self._clips) > _CLIPS:
                    del self._clips[next(iter(self._clips))]

    def view(self, at: float | None, picked: int | None, key: str, after: float) -> dict[str, Any]:
        """The window about a moment, or the latest. If the page's `key` shows that it holds it, only the new points."""
        with self._lock:
            points, start = self._window(at)
        if not len(points):
            return {
                "key": "",
                "fresh": True,
                "machines": [],
                "voltages": [],
                "columns": {},
                "suspicion": [],
                "status": None,
            }
        shown = self._moving(points, steady=at is None)
        machines, voltages = shown["machines"], shown["voltages"]
        if picked in self._machines and (position := self._machines.index(picked)) not in machines:
            machines = [*machines, position]
        own_key, focus = (
            f"{start}/{machines}/{voltages}",
            points[-1 if at is None else abs(points["time"] - at).argmin()],
        )
        new = points if own_key != key else points[points["time"] > after]
        suspicion = focus["suspicion"]
        return {
            "key": own_key,
            "fresh": own_key != key,
            "machines": [self._machines[position] for position in machines],
            "voltages": [self._sensed[position] for position in voltages],
            "columns": self._columns(new, machines, voltages) if len(new) else {},
            "suspicion": [[int(at), round(float(suspicion[at]), 2)] for at in np.flatnonzero(suspicion >= 0.02)],
            "status": STATUSES[int(focus["status"][0])],
        }

    def _between(self, start: float, stop: float) -> np.ndarray:
        times, held = self._ring["time"], range(max(self._count - len(self._ring), 0), self._count)
        first, last = (bisect_left(held, time, key=lambda at: times[at % len(times)]) for time in (start, stop))
        return self._ring[np.array(held[first:last], int) % len(times)]

    def _window(self, at: float | None) -> tuple[np.ndarray, float | None]:
        """Its points, and where it starts unless it follows the present."""
        latest = float(self._ring["time"][(self._count - 1) % len(self._ring)])
        if at is None:
            return self._between(latest - WINDOW_SECONDS + 1e-9, np.inf), None
        if at < self.first - 1:
            clips = (clip for clip in self._clips.values() if len(clip) and clip["time"][0] <= at <= clip["time"][-1])
            return next(clips, self._ring[:0]), round(at)
        start = float(np.floor(max(min(at, latest) - _CLIP_BEFORE, self.first)))
        return self._between(start, start + WINDOW_SECONDS), start

    def _changes(self, angles: np.ndarray, learning: bool, has_truth: bool, tripped: Collection[int]) -> np.ndarray:
        """Angles about the centre of inertia, in degrees, as changes: beside their spread those are tiny."""
        if self._rest is None:
            if learning:
                return np.full_like(angles, np.nan)
            self._rest = angles[[0, 0 if has_truth else 1]]
        self._rest = np.where(np.isnan(self._rest), angles - (angles - self._rest)[0], self._rest)
        change = angles - self._rest
        change[1] = change[0] + (change[1] - change[0] + np.pi) % (2 * np.pi) - np.pi
        if (others := self._running & ~np.isin(self._machines, list(tripped))).any() and not others.all():
            swing = np.degrees(abs(change[0] - np.median(change[0, others])))
            self._running &= others | (swing < _ADRIFT * swing[others].max() + 1)
        return np.degrees(change - np.average(change[0], weights=self._inertia * self._running))

    def _moving(self, points: np.ndarray, steady: bool) -> dict[str, list[int]]:
        """The machines and voltages that move most. On the live view they change only for a clear reason."""
        if steady and abs(points["time"][-1] - self._chosen_at) < 1:
            return self._shown
        frequencies, shown = np.nan_to_num(points["rotors"][::3, 1] - self._hz), {}
        swings = frequencies - np.average(frequencies, 1, self._inertia * self._running)[:, None]
        for name, values, few in (
            ("machines", swings * self._running, _FEW_MACHINES),
            ("voltages", np.nan_to_num(points["voltages"][::3]), _FEW_VOLTAGES),
        ):
            reach, before = np.sqrt((values**2).mean(axis=0)), self._shown.get(name)
            most = sorted(np.argsort(-reach)[:few].tolist())
            shown[name] = before if steady and before and reach[most].sum() <= 1.4 * reach[before].sum() else most
        if steady:
            self._shown, self._chosen_at = shown, points["time"][-1]
        return shown

    def _columns(self, points: np.ndarray, machines: list[int], voltages: list[int]) -> dict[str, list[float | None]]:
        columns, rotors = dict(zip(_HEAD, points["head"].T, strict=True)), points["rotors"]
        groups = [(name, rotors[:, row], self._machines, machines) for row, name in enumerate(("angle", "frequency"))]
        for name, values, buses, shown in [*groups, ("voltage", points["voltages"], self._sensed, voltages)]:
            columns |= {f"{name}_{buses[position]}": values[:, position] for position in shown}
            if len(shown) < len(buses):
                columns |= {
                    f"{name}_low": np.fmin.reduce(values, axis=1),
                    f"{name}_high": np.fmax.reduce(values, axis=1),
                }
        for row, name in enumerate(("true_angle", "true_frequency"), 2):
            columns |= {f"{name}_{self._machines[position]}": rotors[:, row, position] for position in machines}
        plain = {
            name: [value if abs(value) < np.inf else None for value in values.astype(float).round(5).tolist()]
            for name, values in columns.items()
        }
        return plain | {"time": points["time"].tolist()}
