"""Proposals of deep short circuits, and of the lines that may open as those are cleared."""

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.faults import FAULT
from ..design import Design
from ..hypotheses.changes import Fault
from ..hypotheses.history import Incident
from ..hypotheses.proposal import Proposal
from .abrupt import trip_alone
from .births import abrupt_trips
from .onsets import Onset
from .shortlist import shortlist_from
from .trips import clearing_trips, with_solved_network
from .window import Window


def deep_fault(window: Window) -> Proposal | None:
    """Propose a short circuit, if the measured voltages have dipped far and one explains that."""
    residuals = _refused_residuals(window)
    depths = {at: _measured_depth(window.design, residual) for at, residual in residuals.items()}
    deep = [at for at, depth in depths.items() if depth > priors.DEEP_DIP]
    return _fault_by_phasors(window, residuals, depths, deep[0]) if deep else None


def distant_fault(window: Window) -> Proposal | None:
    """Propose a short circuit that no sensor is near, in case the linear model cannot follow it.

    That is for a shallow dip that has been brief, or for speeds that have moved as a deep one would make them.
    """
    design = window.design
    if window.past[0].level >= priors.POOR_LEVEL:  # the model's own errors come and go as such a dip does
        return None
    residuals = _refused_residuals(window)
    depths = {at: _measured_depth(design, residual) for at, residual in residuals.items()}
    deepest = max(depths.values(), default=0)
    if deepest > priors.SHALLOW_DIP:
        dipped = [at for at, depth in depths.items() if depth > deepest / 2]
        has_passed = dipped[-1] < len(window.past) - 1
        is_brief = dipped[-1] - dipped[0] < design.frames(priors.BRIEFEST_ATTACK)
        return _fault_by_phasors(window, residuals, depths, dipped[0]) if has_passed and is_brief else None
    first = min(residuals, default=-1)
    is_early = design.size_class.screens_trips and len(window.past) - first <= len(priors.SMEAR)
    if first + 1 not in residuals or is_early or "freq" not in design.physics.sensors.kind:
        return None
    # The second frame is the first that it has surely filled.
    return _fault(window, first, first + 1, residuals[first + 1] - residuals[first], by_speeds=True)


def _fault_by_phasors(
    window: Window, residuals: dict[int, Array], depths: dict[int, float], dipped: int
) -> Proposal | None:
    """Propose one for the dip that the window's frame `dipped` is in. A PMU smears its onset over a few frames."""
    first = dipped
    while first - 1 in residuals and dipped - first < len(priors.SMEAR):
        first -= 1
    deepest = max(range(dipped, dipped + len(priors.SMEAR)), key=lambda at: depths.get(at, 0))
    return _fault(window, first, deepest, residuals[deepest], by_speeds=False)


def _fault(window: Window, first: int, fitted: int, residual: Array, by_speeds: bool) -> Proposal | None:
    """Propose one from the window's frame `first` on, if it explains the `residual` of the frame `fitted`."""
    follows_outage = window.past[first].gap > window.design.frames(priors.OUTAGE)
    if follows_outage:
        return None
    then = with_solved_network(window.past[fitted])
    solution = then.network.solution
    if solution is None:
        return None
    nodes = np.arange(len(solution.voltage))
    if len(nodes) > priors.NEAR_NODES:
        nodes = shortlist_from(window, first, "step").likely_nodes(priors.NEAR_NODES)
    places = then.topology.places(nodes, solution)
    dip = then.topology.fit_dip(places, solution, residual, by_speeds)
    if dip is None or not dip.share_left < priors.DIP_LEFT:
        return None
    if by_speeds and abs(dip.depths[dip.chi2.argmin()]) < priors.DEEPEST_LOAD_DIP:
        return None
    return Proposal(window.first + first, (Fault(places, by_speeds),))


def trips_like(window: Window, step: Onset) -> list[Proposal]:
    """Propose the trips that would give a deep dip by themselves, with no help from the model's error."""
    residuals = _refused_residuals(window)
    proposals = []
    for trip in abrupt_trips(window, step):
        assert trip.jump is not None
        at = _onset_if_shown(window.design, residuals, trip.jump[window.design.inputs :])
        if at is not None:
            proposals.append(trip._replace(onset=window.first + at))
    return proposals


def _onset_if_shown(design: Design, residuals: dict[int, Array], jump: Array) -> int | None:
    """Return the first frame of these residuals that shows about as much as this jump, if it also has that form."""
    error = priors.EFFECT_ERRORS[-1]
    expected = jump / design.noise
    for at, residual in residuals.items():
        shown = residual / design.noise
        is_present = np.isfinite(shown)
        size = np.linalg.norm(shown[is_present])
        if size > (1 - error) * np.linalg.norm(expected[is_present]):
            left = np.linalg.norm((shown - expected)[is_present])
            return at if left < error * size else None
    return None


def trips_at_clearing(window: Window) -> list[Proposal]:
    """Propose that a line has opened with a short circuit that was cleared in this window."""
    for fault in window.hypothesis.history.past:
        if isinstance(fault, Incident) and fault.kind == FAULT and fault.stop and fault.places:
            at = fault.stop + priors.CLEARING_FRAMES - window.first
            if 0 <= at < len(window.past):
                return _trips_at(window, at, fault.places)
    return []


def _trips_at(window: Window, first_filtered: int, places: dict[int, float]) -> list[Proposal]:
    shortlist = shortlist_from(window, first_filtered, "step")
    clearing = Onset(first_filtered - priors.CLEARING_FRAMES, fit=0.0, sigma=0.0, log_count=0.0)
    trips = clearing_trips(window.before(first_filtered), shortlist, places)
    return [trip_alone(window, clearing, trip, None) for trip in trips]


def _refused_residuals(window: Window) -> dict[int, Array]:
    """Return those of the credible packets that the hypothesis has refused, by their frame in the window."""
    residuals = {}
    for at, then in enumerate(window.past):
        frame = window.frames[then.frame]
        if then.gap and frame.is_credible and frame.values is not None and then.innovation.expected is not None:
            residuals[at] = frame.residual(then.innovation.expected)
    return residuals


def _measured_depth(design: Design, residual: Array) -> float:
    """Return the largest move of a bus voltage: in p.u. of its magnitude, or in radians."""
    kind = design.physics.sensors.kind
    moves = np.r_[residual[kind == "vm"], np.radians(residual[kind == "va"])]
    return float(abs(np.nan_to_num(moves)).max(initial=0))
