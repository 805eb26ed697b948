"""A cause in the user's terms: the fields of its `Event`, but for its times and its number."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from .. import priors
from ..causes.faults import FAULT
from ..causes.loads import Widespread
from ..causes.reactive import Setpoint, TapChange
from ..causes.readout import UNEXPLAINED, Readout
from ..design import Design
from ..hypotheses.history import Incident
from ..hypotheses.tracks import Track
from ..results import ONE_SIDED, Z95

Facts = dict[str, Any]


def facts_of(cause: Track | Incident, design: Design) -> Facts:
    """Describe a cause. One of a kind that has no case here is described by the bus of its first unit effect."""
    if isinstance(cause, Incident):
        return _of_incident(cause, design)
    readout = cause.readout
    assert readout
    if cause.kind == UNEXPLAINED:
        return {"kind": UNEXPLAINED}
    if readout.kind == FAULT:
        return _of_fault(readout.fault_places, design)
    if readout.kind == "load":
        return _of_attack(cause, readout)
    if readout.kind == TapChange.kind:
        best = readout.best(readout.kind)
        percent = 100 * best.sizes[0] * cause.amplitude.size
        branch = design.effects.transformer_of(int(best.indices[0]))
        return {"kind": readout.kind, "branch": branch, "detail": f"by {percent:+.1f} %".replace("-", "−")}
    if readout.kind == "sensor":
        names = design.physics.sensors.names
        channels = tuple(names[channel] for channel in biased_channels(readout))
        return {"kind": "sensor", "channels": channels, "detail": "biased"}
    return _at_one_bus(cause, readout, design)


def biased_channels(readout: Readout) -> Array:
    """Return the channels of the best sensor fault."""
    best = readout.best("sensor")
    return np.sort(best.indices[best.spread.any(axis=1)] - readout.effects.bias[0])


def _of_incident(incident: Incident, design: Design) -> Facts:
    facts: Facts = {"kind": incident.kind}
    if incident.branch is not None:
        facts["branch"] = tuple(design.physics.grid.branch_buses[incident.branch].tolist())
    if incident.places:
        return _of_fault(incident.places, design)
    if incident.machine is not None:
        facts["bus"] = design.physics.bus_of_machine(incident.machine)
    return facts


def _of_fault(places: dict[int, float], design: Design) -> Facts:
    """A short circuit is named only if it is probably at its likeliest bus or one branch away."""
    circuit = design.intact.physics.circuit
    grid = circuit.grid
    node = max(places, key=places.__getitem__)
    bus = int(grid.buses[node])
    if places[node] >= priors.DOUBTFUL_PLACE:
        return {"kind": FAULT, "bus": bus}
    near = np.unique(grid.branch_nodes[circuit.branches_at(node)]).tolist()
    if sum(places.get(other, 0) for other in near) >= priors.DOUBTFUL_PLACE:
        return {"kind": FAULT, "bus": bus, "detail": "or one branch away"}
    return {"kind": UNEXPLAINED, "detail": "like a short circuit that it cannot place"}


def _at_one_bus(track: Track, readout: Readout, design: Design) -> Facts:
    best = readout.best(readout.kind)
    facts: Facts = {"kind": readout.kind, "bus": design.effects.bus_of(int(best.indices[0]))}
    if readout.kind == "forced-oscillation":
        facts["hz"] = _hz(track) if track.amplitude.omega2 else None
    elif isinstance(best.cause, Setpoint):
        facts["detail"] = "a voltage setpoint"
    return facts


def _hz(track: Track) -> float:
    return math.sqrt(track.amplitude.omega2) / (2 * math.pi)


class _Sizes(NamedTuple):
    """An attack's MW with their σ: at the nodes of its best explanation, and in total."""

    nodes: Array
    mw: Array
    sigmas: Array
    total: float
    total_sigma: float


def _of_attack(track: Track, readout: Readout) -> Facts:
    effects = readout.effects
    is_widespread = isinstance(readout.best("load").cause, Widespread)
    sizes = _sizes(track, readout)
    sizes = _of_botnet(sizes) if is_widespread else _without_trace(sizes)
    if track.amplitude.omega2:  # an amplitude has no sign
        sign = math.copysign(1, sizes.total)
        sizes = sizes._replace(mw=sign * sizes.mw, total=sign * sizes.total)

    buses = effects.physics.grid.buses[effects.nearest_load[sizes.nodes]].tolist()
    order = np.arange(len(buses)) if is_widespread else np.argsort(buses)
    return {
        "kind": "load",
        "buses": {buses[at]: float(sizes.mw[at]) for at in order},
        "intervals": {buses[at]: _interval(sizes.mw[at], sizes.sigmas[at]) for at in order},
        "candidates": _candidates(readout),
        "widespread": is_widespread,
        "mw": float(sizes.total),
        "interval": _interval(sizes.total, sizes.total_sigma),
        "hz": _attack_hz(track, effects.physics.rate),
        "detail": _attack_detail(track, readout, sizes.nodes),
    }


def _sizes(track: Track, readout: Readout) -> _Sizes:
    """An attack that is over is told by its peak, unless it oscillated."""
    attack = readout.attack
    assert attack
    size, peak, omega2, *_ = track.amplitude
    if track.stop is not None and not omega2:
        size = math.copysign(peak, size)
    best = readout.best("load")
    is_mw = best.indices < len(readout.effects.mw)
    error = track.reading.size_error
    return _Sizes(
        nodes=best.indices[is_mw],
        mw=size * best.sizes[is_mw],
        sigmas=abs(size) * np.hypot(best.sigmas, error * best.sizes)[is_mw],
        total=size * attack.mw,
        total_sigma=abs(size) * math.hypot(attack.sigma, error * attack.mw),
    )


def _of_botnet(sizes: _Sizes) -> _Sizes:
    """A botnet's members all go one way. They are listed largest first, and scaled to add up to the total."""
    mw = np.where(sizes.mw * sizes.total > 0, sizes.mw, 0)
    order = np.argsort(-abs(mw))[: np.count_nonzero(mw)]
    return sizes._replace(nodes=sizes.nodes[order], mw=mw[order] * sizes.total / mw.sum(), sigmas=sizes.sigmas[order])


def _without_trace(sizes: _Sizes) -> _Sizes:
    """If only one bus is more than a trace, name it alone, and count the trace as uncertainty."""
    is_main = abs(sizes.mw) >= priors.LEAST_SHARE * abs(sizes.mw).max()
    if is_main.sum() != 1:
        return sizes
    total_sigma = math.hypot(sizes.total_sigma, sizes.mw[~is_main].sum())
    sigmas = np.maximum(sizes.sigmas[is_main], total_sigma)
    return _Sizes(sizes.nodes[is_main], sizes.mw[is_main], sigmas, sizes.total, total_sigma)


def _interval(mean: float, sigma: float) -> tuple[float, float]:
    return float(mean - Z95 * sigma), float(mean + Z95 * sigma)


def _candidates(readout: Readout) -> dict[int, float]:
    """Return the likeliest victims' probabilities. A bus without load counts for the load that is most like it."""
    assert readout.attack
    effects = readout.effects
    buses = effects.physics.grid.buses
    chances = np.bincount(effects.nearest_load, readout.attack.victims, len(buses)).clip(0, 1)
    likeliest = np.argsort(-chances)[: priors.LISTED_VICTIMS]
    return {int(buses[node]): float(chances[node]) for node in likeliest if chances[node] >= priors.LEAST_LISTED}


def _attack_hz(track: Track, rate: float) -> float | None:
    if track.amplitude.omega2:
        return _hz(track)
    period = track.rhythm.period
    return rate / period if period else None


def _attack_detail(track: Track, readout: Readout, nodes: Array) -> str:
    effects = readout.effects
    physics = effects.physics
    for node in nodes:
        if effects.nearest_load[node] != node:
            return f"it fits bus {physics.grid.buses[node]} best, which has no load"
    if not track.amplitude.omega2:
        return ONE_SIDED if track.rhythm.period else ""
    unwatched_machines = np.delete(physics.circuit.nodes, physics.sensors.place[~physics.sensors.on_bus])
    if len(nodes) == 1 and nodes[0] in unwatched_machines:  # to the network, either is a swinging current there
        return "or a forced oscillation of its machine"
    return ""
