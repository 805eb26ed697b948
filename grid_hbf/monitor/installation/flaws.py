"""The ways in which a PMU may be miswired, each weighed by how much of a fit's misfit it would take away.

With y the misfit and A its precision, taking δ out of y gains δᵀ A y − ½ δᵀ A δ nats.
"""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...model import Physics
from ...model.operating_point import Misfit
from .. import priors, wording
from .wiring import Wiring

_PHASE_STEP = 30  # degrees: between phases, their opposites, and the voltages from line to line
_HALF_TURN = 180
_NAMES_OF_ANGLES = {120: "as on another phase", 180: "as with reversed leads"}


class Flaw(NamedTuple):
    """A flaw that would gain so many nats, with its correction and a sentence for the user."""

    gain: float
    choices: int  # among how many of its kind it was chosen
    wiring: Wiring
    note: str


class Flaws:
    """Finds the likeliest flaw of each kind, in the `measured` channels of which a fit has `used` some."""

    def __init__(self, physics: Physics, measured: Array, used: Array, misfit: Misfit) -> None:
        self._sensors = physics.sensors
        self._buses = physics.grid.buses
        self._measured = measured
        self._used = used
        self._size = len(measured)
        rows = slice(np.count_nonzero(used))
        self._scores = np.zeros(self._size)
        self._scores[used] = (misfit.precision @ misfit.values)[rows]
        self._precision = np.zeros((self._size, self._size))
        self._precision[np.ix_(used, used)] = misfit.precision[rows, rows]

    def __iter__(self) -> Iterator[Flaw]:
        for flaw in (self._wrong_angle(), self._wrong_magnitude(), self._swap(), self._wrong_current()):
            if flaw:
                yield flaw

    def _wrong_angle(self) -> Flaw | None:
        """An angle that is off by a step between phases is turned back. Any other may come from another bus."""
        channels, errors, gains = self._alone("va")
        gains = gains * (abs(errors) > _PHASE_STEP / 2)
        if not gains.any():
            return None
        best = int(gains.argmax())
        channel = int(channels[best])
        error = (errors[best] + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN
        step = _PHASE_STEP * round(error / _PHASE_STEP)
        name = self._sensors.names[channel]
        if abs(error - step) > priors.PHASE_TOLERANCE:
            if not self._is_whole_story([channel], errors[[best]]):
                return None
            note = f"{name} is {wording.signed(error, 0)}° off, which no wiring explains. That PMU is set aside."
            return Flaw(gains[best], len(channels), self._set_aside(self._at(channel)), note)
        reason = _NAMES_OF_ANGLES.get(abs(step), "as across a transformer's windings")
        note = f"{name} is {wording.signed(step, 0)}° off, {reason}. It is corrected."
        return Flaw(gains[best], len(channels), Wiring.of(self._size, shifts={channel: -step}), note)

    def _wrong_magnitude(self) -> Flaw | None:
        channels, errors, gains = self._alone("vm")
        gains = gains * (abs(errors) > priors.LEAST_RATIO_ERROR)
        if not gains.any():
            return None
        best = int(gains.argmax())
        channel = int(channels[best])
        if not self._is_whole_story([channel], errors[[best]]):
            return None
        ratio = self._measured[channel] / (self._measured[channel] - errors[best])
        name = self._sensors.names[channel]
        if not ratio > priors.LEAST_RATIO:
            note = f"{name} reads next to nothing, although its bus is in service. That PMU is set aside."
            return Flaw(gains[best], len(channels), self._set_aside(self._at(channel)), note)
        note = f"{name} reads {ratio:.2f} times what the case and the other PMUs suggest, as with a wrong ratio."
        wiring = Wiring.of(self._size, rows={channel: {channel: 1 / ratio}})
        return Flaw(gains[best], len(channels), wiring, f"{note} It is corrected.")

    def _swap(self) -> Flaw | None:
        """Two PMUs may each have the other's bus. Their currents are then those of unknown branches."""
        pmus = self._pairs("va", "vm")
        if len(pmus) < 2:
            return None
        angles, magnitudes = self._measured[pmus.T]
        turns = (angles[:, None] - angles + _HALF_TURN) % (2 * _HALF_TURN) - _HALF_TURN
        errors = np.stack([turns, magnitudes[:, None] - magnitudes], axis=2)  # of the first of each two
        scores = self._scores[pmus]
        between = self._precision[pmus[:, None, :, None], pmus[None, :, None, :]]
        own = between[np.arange(len(pmus)), np.arange(len(pmus))]
        precision = own[:, None] + own - between - between.transpose(1, 0, 2, 3)
        gains = (errors * (scores[:, None] - scores)).sum(axis=2)
        gains -= np.einsum("ija,ijab,ijb->ij", errors, precision, errors) / 2
        one, other = sorted(np.unravel_index(gains.argmax(), gains.shape))

        channels = [*pmus[one].tolist(), *pmus[other].tolist()]
        sources = [*pmus[other].tolist(), *pmus[one].tolist()]
        if not self._is_whole_story(channels, np.r_[errors[one, other], -errors[one, other]]):
            return None
        currents = np.setdiff1d(np.r_[self._at(channels[0]), self._at(sources[0])], channels)
        rows = {channel: {source: 1.0} for channel, source in zip(channels, sources, strict=True)}
        wiring = self._set_aside(currents).after(Wiring.of(self._size, rows))
        buses = self._buses[self._sensors.place[[channels[0], sources[0]]]]
        remedy = "Their voltages are swapped back" + (", and their currents set aside." if len(currents) else ".")
        note = f"The PMUs of {wording.of_buses(buses.tolist())} seem to be swapped. {remedy}"
        return Flaw(gains[one, other], gains.size // 2, wiring, note)

    def _wrong_current(self) -> Flaw | None:
        """One current, or all of one PMU, may be reversed, on another phase, or have a wrong ratio."""
        currents = self._pairs("ip", "iq")
        places = self._sensors.place[currents[:, 0]]
        groups = [current[None] for current in currents]
        groups += [currents[places == place] for place in np.unique(places) if np.sum(places == place) > 1]
        fits = [self._factor_of(group) for group in groups]
        if not fits:
            return None
        best = max(range(len(groups)), key=lambda at: fits[at][0])
        gain, factor = fits[best]
        error = ((1 - factor) * (self._measured[groups[best]] @ [1, 1j])).view(float)
        if not self._is_whole_story(groups[best].ravel().tolist(), error):
            return None
        rows = {}
        for in_phase, across in groups[best].tolist():
            rows[in_phase] = {in_phase: factor.real, across: -factor.imag}
            rows[across] = {in_phase: factor.imag, across: factor.real}
        names = wording.listed(self._sensors.names[channel] for channel in groups[best][:, 1])
        note = f"{_fault_of_current(factor)}: {names}. That is corrected."
        return Flaw(gain, len(groups), Wiring.of(self._size, rows), note)

    def _factor_of(self, currents: Array) -> tuple[float, complex]:
        """Return the gain of the best factor on these currents that a mistake in the wiring could call for."""
        channels = currents.ravel()
        measured = self._measured[currents] @ [1, 1j]
        scores = self._scores[channels]
        precision = self._precision[np.ix_(channels, channels)]
        own = measured.view(float)
        best = (0.0, 1 + 0j)
        for degrees in range(0, 2 * _HALF_TURN, 2 * _PHASE_STEP):
            turn = cmath.rect(1, math.radians(degrees))
            turned = (turn * measured).view(float)
            ratio = turned @ (precision @ own - scores) / (turned @ precision @ turned + priors.LEAST_VARIANCE)
            if not priors.LEAST_RATIO < ratio < 1 / priors.LEAST_RATIO:
                continue
            ratio = ratio if abs(math.log(ratio)) > priors.LEAST_CURRENT_ERROR else 1.0
            error = own - ratio * turned
            best = max(best, (error @ scores - error @ precision @ error / 2, ratio * turn), key=lambda fit: fit[0])
        return best

    def _is_whole_story(self, channels: list[int], errors: Array) -> bool:
        """Tell whether these errors leave little misfit around them. If not, something else is wrong there."""
        sigmas = np.sqrt(self._precision.diagonal()[self._used])
        explained = (self._precision[:, channels] @ errors)[self._used] / sigmas
        left = self._scores[self._used] / sigmas - explained
        strength = abs(explained).max()
        is_near = abs(explained) >= priors.NEAR_FLAW * strength
        return bool(abs(left[is_near]).max() < priors.LEFT_BY_FLAW * strength)

    def _alone(self, kind: str) -> tuple[Array, Array, Array]:
        """Return the channels of a kind, the error that fits each best, and what that gains beyond fitting noise."""
        channels = np.flatnonzero(self._used & (self._sensors.kind == kind))
        information = self._precision[channels, channels]
        errors = self._scores[channels] / information
        return channels, errors, (errors**2 * information / 2 - priors.FREE_SIZE).clip(0)

    def _pairs(self, first_kind: str, second_kind: str) -> Array:
        """Return a row with the two channels of each phasor that has both in use."""
        sensors = self._sensors
        keys = zip(sensors.kind.tolist(), sensors.place.tolist(), sensors.branch.tolist(), strict=True)
        channels = {key: channel for channel, key in enumerate(keys) if self._used[channel]}
        pairs = [
            (channel, channels[second_kind, place, branch])
            for (kind, place, branch), channel in channels.items()
            if kind == first_kind and (second_kind, place, branch) in channels
        ]
        return np.array(pairs, int).reshape(-1, 2)

    def _at(self, channel: int) -> Array:
        """Return all channels of this one's PMU."""
        sensors = self._sensors
        return np.flatnonzero(sensors.on_bus & (sensors.place == sensors.place[channel]))

    def _set_aside(self, channels: Array) -> Wiring:
        return Wiring.of(self._size, shifts=dict.fromkeys(channels.tolist(), math.nan))


def _fault_of_current(factor: complex) -> str:
    """Say what is wrong with a current that needs this factor."""
    degrees = round(math.degrees(cmath.phase(factor)))
    faults = []
    if abs(degrees) == _HALF_TURN:
        faults.append("reversed")
    elif degrees:
        faults.append(f"{wording.signed(-degrees, 0)}° off, as on another phase")
    if not math.isclose(abs(factor), 1):
        faults.append(f"{1 / abs(factor):.2f} times its true size")
    return f"A current seems to be {wording.listed(faults)}"
