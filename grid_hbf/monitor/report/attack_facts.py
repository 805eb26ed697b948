"""An attack in the user's terms. Its event is as sure as the whole mixture, and no surer.

Each hypothesis has its own account of the attack, or none. The size, its interval and the candidates are the moments
over those accounts, and a waveform is named only if they agree on it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...network.grid import Grid
from .. import priors, wording
from ..causes.attack import Attack
from ..causes.loads import Widespread
from ..causes.readout import Readout
from ..hypotheses.tracks import Track
from ..hypotheses.waveform import FREE
from ..numerics import SMALL
from ..results import ONE_SIDED, Z95


class Accounts(NamedTuple):
    """The tracks that the hypotheses have for one event at a frame, each with its hypothesis's weight."""

    frame: int
    tracks: list[tuple[Track, float]]


class _Total(NamedTuple):
    mw: float
    sigma: float


class _Sizes(NamedTuple):
    """An attack's MW with their σ: at the nodes of its best explanation, and in total."""

    nodes: Array
    mw: Array
    sigmas: Array
    total: float
    total_sigma: float


def attack_facts(track: Track, accounts: Accounts) -> dict[str, Any]:
    """Describe the attack that this track is."""
    readout = _readout_of(track)
    effects = readout.effects
    attacks = [(other, weight) for other, weight in accounts.tracks if other.readout and other.readout.attack]
    attacks = attacks or [(track, 1.0)]
    weights = np.array([weight * _readout_of(other).kinds["load"] for other, weight in attacks])
    weights /= weights.sum()

    frequencies = [_hz(other, accounts.frame) for other, _ in attacks]
    is_periodic = weights @ [hz is not None for hz in frequencies] > 0.5
    hz = _hz(track, accounts.frame) if is_periodic else None
    totals = [_total(other, accounts.frame, as_amplitude=bool(hz)) for other, _ in attacks]
    is_widespread = isinstance(readout.best("load").cause, Widespread)
    sizes = _sizes(track, _total(track, accounts.frame, as_amplitude=bool(hz)), _mixed(totals, weights))
    sizes = _of_botnet(sizes) if is_widespread else _without_trace(sizes)

    buses = effects.physics.grid.buses[effects.nearest_load[sizes.nodes]].tolist()
    order = np.arange(len(buses)) if is_widespread else np.argsort(buses)
    victims = np.sum([weight * _attack_of(other).victims for other, weight in attacks], axis=0)
    like_switching = "" if is_widespread else _like_switching(sizes, effects.physics.grid)
    detail = like_switching or _detail(track, sizes.nodes, hz)
    return {
        "kind": "load",
        "buses": {buses[at]: float(sizes.mw[at]) for at in order},
        "intervals": {buses[at]: _interval(sizes.mw[at], sizes.sigmas[at]) for at in order},
        "candidates": _candidates(readout, victims),
        "widespread": is_widespread,
        "mw": float(sizes.total),
        "interval": _interval(sizes.total, sizes.total_sigma),
        "hz": hz,
        "detail": detail,
        "gradual": not hz and bool(weights @ [other.began_as_step for other, _ in attacks] < 0.5),
    }


def _readout_of(track: Track) -> Readout:
    assert track.readout
    return track.readout


def _attack_of(track: Track) -> Attack:
    attack = _readout_of(track).attack
    assert attack
    return attack


def _hz(track: Track, frame: int) -> float | None:
    """Return its frequency, if it is periodic. Until a sine has passed its first crest, it may be any rise."""
    rate = _readout_of(track).effects.physics.rate
    hz = track.amplitude.hz
    if hz:
        seconds = ((track.stop or frame) - track.start) / rate
        return hz if hz * seconds > priors.FEWEST_PERIODS else None
    period = track.rhythm.period
    return rate / period if period else None


def _total(track: Track, frame: int, as_amplitude: bool) -> _Total:
    """An attack that is over is told by its peak, unless it oscillated. An amplitude has no sign."""
    attack = _attack_of(track)
    amplitude = track.amplitude
    size = amplitude.size
    if amplitude.omega2 and not _hz(track, frame) and track.stop is None:
        size = amplitude.level
    elif track.stop is not None and not amplitude.omega2:
        size = math.copysign(amplitude.peak, size)
    mw = size * attack.mw
    size_error = max(track.reading.size_error, priors.RAMP_ERROR) if track.shape == FREE else track.reading.size_error
    sigma = abs(size) * math.hypot(attack.sigma, size_error * attack.mw)
    return _Total(abs(mw) if as_amplitude and amplitude.is_two_sided else mw, sigma)


def _mixed(totals: list[_Total], weights: Array) -> _Total:
    mw, sigmas = np.array(totals).T
    mean = weights @ mw
    return _Total(float(mean), math.sqrt(weights @ (sigmas**2 + (mw - mean) ** 2)))


def _sizes(track: Track, own: _Total, mixed: _Total) -> _Sizes:
    """Share the mixture's total among the buses of a track's best explanation, whose `own` total is a little other."""
    readout = _readout_of(track)
    attack = _attack_of(track)
    best = readout.best("load")
    is_mw = best.indices < len(readout.effects.mw)
    size = own.mw / (attack.mw or SMALL)
    mw = size * best.sizes[is_mw]
    sigmas = abs(size) * np.hypot(best.sigmas, track.reading.size_error * best.sizes)[is_mw]
    shares = abs(mw) / (abs(mw).sum() + SMALL)
    further_sigma = math.sqrt(max(mixed.sigma**2 - own.sigma**2, 0))
    return _Sizes(
        nodes=best.indices[is_mw],
        mw=mw + shares * (mixed.mw - own.mw),
        sigmas=np.hypot(sigmas, shares * further_sigma),
        total=mixed.mw,
        total_sigma=mixed.sigma,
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


def _candidates(readout: Readout, victims: Array) -> dict[int, float]:
    """Return the likeliest victims' probabilities. A bus without load counts for the load that is most like it."""
    effects = readout.effects
    buses = effects.physics.grid.buses
    chances = np.bincount(effects.nearest_load, victims, len(buses)).clip(0, 1)
    likeliest = np.argsort(-chances)[: priors.LISTED_VICTIMS]
    return {int(buses[node]): float(chances[node]) for node in likeliest if chances[node] >= priors.LEAST_LISTED}


def _like_switching(sizes: _Sizes, grid: Grid) -> str:
    """A line that carries nothing can open unseen. Whatever it would carry later looks like load shifted along it."""
    mw_by_node = dict(zip(sizes.nodes.tolist(), sizes.mw.tolist(), strict=True))
    for branch in np.flatnonzero(np.isin(grid.branch_nodes, sizes.nodes).all(axis=1)):
        one_end, other_end = (mw_by_node[node] for node in grid.branch_nodes[branch])
        if abs(one_end + other_end) < priors.UNDONE * abs(one_end):
            line = wording.of_branch(grid.branch_buses[branch])
            return f"load shifted along line {line} may only mean that this line has been open unseen"
    return ""


def _detail(track: Track, nodes: Array, hz: float | None) -> str:
    effects = _readout_of(track).effects
    physics = effects.physics
    if hz and not track.amplitude.is_two_sided:
        return ONE_SIDED
    is_centre_known = track.remark != wording.ON_FOR_A_WHILE
    if hz and is_centre_known and abs(track.amplitude.centre) > priors.LEAST_CHANGE * track.amplitude.size:
        steady_mw = track.amplitude.centre * _attack_of(track).mw
        return f"about a steady {wording.of_mw(steady_mw, is_amplitude=False)} MW"
    for node in nodes:
        if effects.nearest_load[node] != node:
            return f"it fits bus {physics.grid.buses[node]} best, which has no load"
    unwatched_machines = np.delete(physics.circuit.nodes, physics.sensors.place[~physics.sensors.on_bus])
    if hz and len(nodes) == 1 and nodes[0] in unwatched_machines:  # to the network, either is a swinging current there
        return "or a forced oscillation of its machine"
    return ""
