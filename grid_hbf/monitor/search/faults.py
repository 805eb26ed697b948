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
    if not deep:
        return None
    first = deep[0]
    while first - 1 in residuals and deep[0] - first < len(priors.SMEAR):
        first -= 1
    deepest = max((at for at in deep if at - deep[0] < len(priors.SMEAR)), key=depths.__getitem__)
    return _fault(window, first, deepest, residuals[deepest], by_speeds=False)


def unseen_fault(window: Window) -> Proposal | None:
    """Propose a short circuit, if the machines have sped up or slowed down as a deep one would make them."""
    residuals = _refused_residuals(window)
    first = min(residuals, default=0)
    if first + 1 not in residuals or first not in residuals:
        return None
    # The second frame is the first that it has surely filled.
    return _fault(window, first, first + 1, residuals[first + 1] - residuals[first], by_speeds=True)


def _fault(window: Window, first: int, fitted: int, residual: Array, by_speeds: bool) -> Proposal | None:
    """Propose one from the window's frame `first` on, if it explains the `residual` of the frame `fitted`."""
    follows_outage = window.past[first].gap > window.design.frames(priors.OUTAGE)
    if follows_outage or (by_speeds and "freq" not in window.design.physics.sensors.kind):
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
    if dip is None or not dip.chi2.min() < priors.DIP_LEFT * dip.chi2_without:
        return None
    if by_speeds and abs(dip.depths[dip.chi2.argmin()]) < priors.DEEP_UNSEEN_DIP:
        return None
    return Proposal(window.first + first, (Fault(places, by_speeds),))


def trips_like(window: Window, step: Onset) -> list[Proposal]:
    """Propose the trips that would give a deep dip by themselves, with no help from the model's error."""
    design = window.design
    proposals = []
    for proposal in abrupt_trips(window, step):
        assert proposal.jump is not None and proposal.fitted_jump is not None
        shown = proposal.fitted_jump[design.inputs :] / design.noise
        left = shown - proposal.jump[design.inputs :] / design.noise
        if left @ left < priors.EFFECT_ERRORS[-1] ** 2 * (shown @ shown):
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
