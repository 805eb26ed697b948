"""Proposals of deep short circuits, and of the lines that may open as those are cleared."""

from typing import NamedTuple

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


class _Refusals(NamedTuple):
    """Successive credible packets that a hypothesis has refused. Frames are counted from the window's first."""

    first: int
    deepest: int
    residual: Array  # of the deepest


def deep_fault(window: Window) -> Proposal | None:
    """Propose a short circuit, if the measured voltages have dipped far and one explains that."""
    refusals = _deep_refusals(window)
    if refusals is None:
        return None
    then = with_solved_network(window.past[refusals.deepest])
    solution = then.network.solution
    if solution is None:
        return None
    nodes = np.arange(len(solution.voltage))
    if len(nodes) > priors.NEAR_NODES:
        nodes = shortlist_from(window, refusals.first, "step").likely_nodes(priors.NEAR_NODES)
    places = then.topology.places(nodes, solution)
    dip = then.topology.fit_dip(places, solution, refusals.residual)
    if dip is None or not dip.chi2.min() < priors.DIP_LEFT * dip.chi2_without:
        return None
    return Proposal(window.first + refusals.first, (Fault(places),))


def trips_like(window: Window, step: Onset) -> list[Proposal]:
    """Propose the trips that would give a deep dip by themselves, with no help from the model's error."""
    design = window.design
    proposals = []
    for proposal in abrupt_trips(window, step):
        assert proposal.jump is not None and proposal.fitted_jump is not None
        shown = proposal.fitted_jump[design.inputs :] / design.noise
        left = shown - proposal.jump[design.inputs :] / design.noise
        if left @ left < priors.DIP_LEFT * (shown @ shown):
            proposals.append(proposal)
    return proposals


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


def _deep_refusals(window: Window) -> _Refusals | None:
    """Return the refusals around the deepest dip of the window, if that is deep and they follow no outage."""
    design = window.design
    residuals = {}
    for at, then in enumerate(window.past):
        frame = window.frames[then.frame]
        if then.gap and frame.is_credible and then.innovation.expected is not None:
            residuals[at] = frame.residual(then.innovation.expected)
    depths = {at: _measured_depth(design, residual) for at, residual in residuals.items()}
    deep = [at for at, depth in depths.items() if depth > priors.DEEP_DIP]
    if not deep:
        return None
    first = deep[0]
    while first - 1 in residuals and deep[0] - first < len(priors.SMEAR):
        first -= 1
    if window.past[first].gap > design.frames(priors.OUTAGE):
        return None
    deepest = max((at for at in deep if at - deep[0] < len(priors.SMEAR)), key=depths.__getitem__)
    return _Refusals(first, deepest, residuals[deepest])


def _measured_depth(design: Design, residual: Array) -> float:
    """Return the largest move of a bus voltage: in p.u. of its magnitude, or in radians."""
    kind = design.physics.sensors.kind
    moves = np.r_[residual[kind == "vm"], np.radians(residual[kind == "va"])]
    return float(abs(np.nan_to_num(moves)).max(initial=0))
