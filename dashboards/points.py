"""Turns a player's moments into the points of the plots, which are rows of a structured array."""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .players import STATUSES, Moment, bus_of

# The rows of a point's "rotors". The reference is the truth if there is one, and otherwise the measurement.
ANGLE = 0
FREQUENCY = 1
REFERENCE_ANGLE = 2
REFERENCE_FREQUENCY = 3
_ROTOR_ROWS = 4

_Z95 = 1.96  # standard deviations in half of a 95 % interval
_VOLTAGE_SMOOTHING = 0.1  # the weight of each point in the resting voltages, while the monitor is learning
# A machine that is said to have tripped is left out once it swings this many times as far as the others, plus a margin.
_ADRIFT_FACTOR = 3.0
_ADRIFT_MARGIN = 1  # degrees


class Scalars(NamedTuple):
    """The quantities of a point that are one number for the whole grid. The page knows them by these names."""

    probability: float
    attacked: bool
    true_mw: float
    mw: float
    mw_low: float
    mw_high: float
    received: float  # packets a second, as are the next two
    lost: float
    rejected: float


SCALAR_NAMES = tuple(Scalars.__annotations__)


class Point(NamedTuple):
    """What the plots show of one moment. Its fields follow those of `PointMaker.dtype`."""

    time: float
    scalars: Scalars
    rotors: np.ndarray  # (4, machines): changes of angle in degrees, and frequencies in Hz
    voltages: np.ndarray  # the change at each PMU, in %
    suspicion: np.ndarray  # the probability of an attack on each load
    status: int  # a position in STATUSES


class PointMaker:
    """Makes points from moments. It remembers where the grid rested, because the plots show changes from there."""

    def __init__(self, grid: dict[str, Any]) -> None:
        self.machines: list[int] = grid["machines"]
        self.pmu_buses = [bus_of(channel) for channel in grid["channels"] if channel.startswith("vm_")]
        self.in_service = np.ones(len(self.machines), bool)  # False for a machine that has left the plots
        self.dtype = np.dtype(
            [
                ("time", float),
                ("scalars", np.float32, (len(SCALAR_NAMES),)),
                ("rotors", np.float32, (_ROTOR_ROWS, len(self.machines))),
                ("voltages", np.float32, (len(self.pmu_buses),)),
                ("suspicion", np.float32, (len(grid["load_buses"]),)),
                ("status", np.float32),
            ]
        )
        self._inertia = np.array(grid["inertia"])
        self._frames_a_second = round(grid["rate"])
        # The packets that were received, lost and rejected in each frame of the last second.
        self._packet_counts: deque[tuple[int, int, int]] = deque(maxlen=self._frames_a_second)
        self._resting_angles: np.ndarray | None = None  # (2, machines): of the estimate, and of the reference
        self._resting_voltages = np.full(len(self.pmu_buses), np.nan)

    @property
    def inertia_in_service(self) -> np.ndarray:
        """Each machine's weight in the centre of inertia."""
        return np.where(self.in_service, self._inertia, 0)

    def count_packets(self, moment: Moment) -> None:
        """Count a frame's packets. Every frame is counted, also those that make no point."""
        received = moment.packet_count
        is_learning = moment.estimate.status == "learning"
        is_believed = moment.estimate.packet is not None or (is_learning and received > 0)
        is_lost = not is_believed and received != 1  # a lone packet that is not believed counts as rejected
        if is_learning:
            rejected = 0
        elif is_believed:
            rejected = received - 1
        else:
            rejected = received
        self._packet_counts.append((received, int(is_lost), rejected))

    def make(self, moment: Moment, has_truth: bool, tripped_buses: Collection[int]) -> Point:
        """Return a moment's point. `tripped_buses` are those at which a generator is said to have tripped."""
        estimate = moment.estimate
        return Point(
            time=estimate.time,
            scalars=self._scalars(moment),
            rotors=self._rotors(moment, has_truth, tripped_buses),
            voltages=self._voltage_changes(moment),
            suspicion=estimate.bus_probabilities,
            status=STATUSES.index(estimate.status),
        )

    def _scalars(self, moment: Moment) -> Scalars:
        estimate = moment.estimate
        mw = estimate.attack_mw.sum()
        mw_std = estimate.attack_total_std or np.linalg.norm(estimate.attack_mw_std)
        half_width = _Z95 * mw_std
        totals = np.sum(self._packet_counts, axis=0)
        received, lost, rejected = totals * self._frames_a_second / len(self._packet_counts)
        return Scalars(
            probability=estimate.attack_probability,
            attacked=moment.attacked,
            true_mw=moment.true_mw,
            mw=mw,
            mw_low=mw - half_width,
            mw_high=mw + half_width,
            received=received,
            lost=lost,
            rejected=rejected,
        )

    def _voltage_changes(self, moment: Moment) -> np.ndarray:
        """Return the changes in %. A PMU's resting voltage is its first value, refined while the monitor learns."""
        resting = np.where(np.isnan(self._resting_voltages), moment.voltages, self._resting_voltages)
        if moment.estimate.status == "learning":
            resting += _VOLTAGE_SMOOTHING * np.nan_to_num(moment.voltages - resting)
        self._resting_voltages = resting
        return 100 * (moment.voltages - resting)

    def _rotors(self, moment: Moment, has_truth: bool, tripped_buses: Collection[int]) -> np.ndarray:
        """Return the four rows of a point's rotors, with NaN for whatever is not to be drawn."""
        estimate = moment.estimate
        is_learning = estimate.status == "learning"
        angles = np.array([estimate.angles, moment.angles])
        if is_learning:  # which a live source's monitor does again after a long outage
            self._resting_angles = None
            self.in_service = np.ones_like(self.in_service)
        elif self._resting_angles is None:
            # The truth is drawn from the estimate's resting angles. Measurements have their own, with their offsets.
            resting_reference = estimate.angles if has_truth else moment.angles
            self._resting_angles = np.array([estimate.angles, resting_reference])
        if moment.tripped_machines:
            self._drop_machines(moment.tripped_machines)
        angle, reference_angle = self._angle_changes(angles, tripped_buses)

        rotors = np.array([angle, estimate.frequencies, reference_angle, moment.frequencies])
        if is_learning:
            rotors[[ANGLE, FREQUENCY]] = np.nan
        rotors[:, ~self.in_service] = np.nan
        return rotors

    def _angle_changes(self, angles: np.ndarray, tripped_buses: Collection[int]) -> np.ndarray:
        """Return the changes of the estimated and the reference angles about the centre of inertia, in degrees.

        The angles themselves are not drawn, because their changes are tiny beside their spread.
        """
        if self._resting_angles is None:
            return np.full_like(angles, np.nan)
        # An angle that is first measured late is taken to have changed as much as its estimate has.
        estimated_change = angles[0] - self._resting_angles[0]
        self._resting_angles = np.where(np.isnan(self._resting_angles), angles - estimated_change, self._resting_angles)

        estimated, reference = angles - self._resting_angles
        reference = estimated + (reference - estimated + np.pi) % (2 * np.pi) - np.pi  # within half a turn of it
        self._drop_adrift_machines(estimated, tripped_buses)
        centre = np.average(estimated, weights=self.inertia_in_service)
        return np.degrees(np.array([estimated, reference]) - centre)

    def _drop_machines(self, buses: Collection[int]) -> None:
        """Take machines out of the plots for good, unless that would leave none for the centre of inertia."""
        remaining = self.in_service & ~np.isin(self.machines, list(buses))
        if remaining.any():
            self.in_service = remaining

    def _drop_adrift_machines(self, angle_changes: np.ndarray, tripped_buses: Collection[int]) -> None:
        """Take a machine out of the plots for good if it is said to have tripped and has drifted from the others."""
        connected = self.in_service & ~np.isin(self.machines, list(tripped_buses))
        if connected.all() or not connected.any():
            return
        swing = np.degrees(abs(angle_changes - np.median(angle_changes[connected])))
        limit = _ADRIFT_FACTOR * swing[connected].max() + _ADRIFT_MARGIN
        self.in_service &= connected | (swing < limit)
