"""`worst_attack`, which checks what is asked, and turns the worst course into attacks."""

import math
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from .._errors import InputError
from .._types import Array
from ..attacks import LoadProfile
from ..attacks.base import InputErrors, Number, Seconds, Value, Whole
from ..model import Model, physics_of
from ..model.response import LinearResponse
from ..model.truncation import UNSTABLE, growth
from .bounded import bounded_course
from .disguise import drift_like_course
from .trials import Trials

MAX_SECONDS = 300.0  # from start to stop
_MAX_PRODUCTS = 3e12  # multiplications in following the grid's response; these take a few minutes
_MAX_BUSES = 2000  # a scenario holds no more attacks; of more load buses, the largest are taken
_KNOTS = 60  # straight pieces in a profile that is smooth
_FRAME_TOLERANCE = 1e-6  # of a frame, so that rounding does not cost the attack its first one


class _Request(Value):
    """The arguments of `worst_attack`, which are validated as a scenario's keys are."""

    mw: Annotated[Number, Field(gt=0)]
    start: Seconds
    stop: Seconds
    buses: Annotated[tuple[Whole, ...], Field(min_length=1, max_length=_MAX_BUSES)] | None


def worst_attack(
    model: Model,
    mw: float,
    *,
    start: float,
    stop: float,
    buses: Iterable[int] | None = None,
    unseen: bool = False,
) -> list[LoadProfile]:
    """Return the attacks that together draw at most ± `mw`, and move some machine's frequency furthest.

    They act between `start` and `stop` on `buses`, by default on any load bus, and are exact for the linear model.
    With `unseen`, they are the worst that we can find which a monitor with its usual settings is unlikely to notice.
    That takes as long as monitoring the attack some thirty times.
    """
    if not isinstance(model, Model):
        raise InputError(f"worst_attack takes a model, such as scenario.model, not a {type(model).__name__}.")
    try:
        request = _Request(mw=mw, start=start, stop=stop, buses=[buses] if np.isscalar(buses) else buses)
    except InputErrors as error:
        raise InputErrors("worst_attack", error.problems) from None
    physics = physics_of(model)
    nodes = _candidate_nodes(model, request.buses)
    frames = _frames(model, request, len(nodes))
    response = LinearResponse(model, nodes)
    victims = physics.grid.buses[nodes].tolist()
    bounded = bounded_course(response, request.mw, frames)
    if not unseen:
        return _stairs(bounded, victims, request, model.rate)

    trials = Trials(model, response, request.start, request.mw)
    disguised = trials.unnoticed(drift_like_course(response, physics.grid.demand_mw[nodes], request.mw, frames))
    # Where `mw` is small, the bounded attack itself may go unnoticed.
    disguised_hz = response.largest_deviation_hz(disguised)
    bounded = trials.unnoticed(bounded, to_beat_hz=disguised_hz)
    if response.largest_deviation_hz(bounded) > disguised_hz:
        return _stairs(bounded, victims, request, model.rate)
    return _slopes(disguised, victims, request)


def _candidate_nodes(model: Model, buses: tuple[int, ...] | None) -> Array:
    physics = physics_of(model)
    if buses is not None:
        return np.unique(physics.nodes(buses))
    largest = np.argsort(-abs(model.load_mw), kind="stable")[:_MAX_BUSES]
    return physics.load_nodes[np.sort(largest)]


def _frames(model: Model, request: _Request, buses: int) -> int:
    """Return how many whole frames the attack lasts. Refuse what has no answer, or would take too long."""
    seconds = request.stop - request.start
    frames = math.floor(seconds * model.rate + _FRAME_TOLERANCE)
    if frames < 1 or seconds > MAX_SECONDS:
        raise InputError(
            f"worst_attack: stop must be between one frame and {MAX_SECONDS:g} s after start, not {seconds:g} s."
        )
    physics = physics_of(model)
    states = physics.swing.size
    affordable_frames = _MAX_PRODUCTS / (physics.machines * states * (states + buses))
    if frames > affordable_frames:
        raise InputError(
            f"worst_attack: with {physics.machines} machines, at most {affordable_frames / model.rate:.2g} s can be "
            "worked out. Choose an earlier stop, a lower rate or classical machines."
        )
    if growth(physics) > UNSTABLE:
        raise InputError(f"worst_attack: {model.name} is unstable without any attack. Check the machine data.")
    return frames


def _stairs(course: Array, buses: list[int], request: _Request, rate: float) -> list[LoadProfile]:
    """Return a profile for each bus that takes part, with a point wherever its MW change."""
    # The last frame ends at `stop`, and the first is stretched back to `start`.
    seconds = request.stop - request.start - np.arange(len(course), 0, -1) / rate
    seconds[0] = 0
    attacks = []
    for bus, mw in zip(buses, course.T, strict=True):
        changes = np.flatnonzero(np.diff(mw, prepend=0))
        if len(changes):
            points = np.column_stack([seconds[changes], mw[changes]]).tolist()
            attacks.append(LoadProfile(bus=bus, points=points, hold=True, start=request.start, stop=request.stop))
    return attacks


def _slopes(course: Array, buses: list[int], request: _Request) -> list[LoadProfile]:
    """Return a profile of straight pieces for each bus that takes part. It is zero at both ends."""
    duration = request.stop - request.start
    frame_seconds = np.linspace(0, duration, len(course) + 2)
    seconds = np.linspace(0, duration, _KNOTS + 1)
    attacks = []
    for bus, mw in zip(buses, course.T, strict=True):
        if mw.any():
            points = np.column_stack([seconds, np.interp(seconds, frame_seconds, np.pad(mw, 1))]).tolist()
            attacks.append(LoadProfile(bus=bus, points=points, start=request.start, stop=request.stop))
    return attacks
