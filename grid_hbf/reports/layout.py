"""Where to draw each bus."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from .._types import Array

_SMALL = 150  # buses, up to which a grid is drawn as one region
_PIVOTS, _SWEEPS = 120, 150
_BETWEEN = 4.0  # the length of a branch between two regions, beside 1 within one


def network_layout(grid: dict[str, Any]) -> dict[str, list[Any]]:
    """For `Model.describe()` or `Result.grid`: the `positions` and the `regions` of its buses.

    Positions are the case's own coordinates, or else follow the distances in the network. A large grid's regions are
    the groups of buses that are most tightly knit, and are drawn a little apart.
    """
    given = [grid["coordinates"].get(str(bus)) for bus in grid["buses"]]
    usable = all(given) and np.isfinite(given).all() and len({tuple(point) for point in given}) > len(given) / 2
    positions, regions = _layout(tuple(grid["buses"]), tuple(map(tuple, grid["branches"])), not usable)
    return {"positions": given if usable else positions, "regions": regions}


@lru_cache(maxsize=16)
def _layout(buses: tuple[int, ...], branches: tuple[tuple[int, int], ...], place: bool) -> tuple[list[Any], list[int]]:
    import networkx as nx

    graph, regions, index = nx.empty_graph(len(buses)), np.zeros(len(buses), int), {b: at for at, b in enumerate(buses)}
    graph.add_edges_from((index[a], index[b]) for a, b in branches)
    graph.add_edges_from(nx.utils.pairwise(min(part) for part in nx.connected_components(graph)))  # keeps islands near
    if len(buses) > _SMALL:
        for number, members in enumerate(nx.community.louvain_communities(graph, resolution=0.4, seed=0)):
            regions[list(members)] = number
    if not place or len(buses) < 2:
        return [[0.0, 0.0]], regions.tolist()
    ends = np.array(graph.edges).T
    lengths = sparse.csr_array((np.where(np.equal(*regions[ends]), 1, _BETWEEN), tuple(ends)), shape=(len(buses),) * 2)
    points = _relaxed(sparse.csr_array(lengths + lengths.T))
    return (np.c_[points.real, points.imag] / abs(points).max()).round(4).tolist(), regions.tolist()


def _relaxed(lengths: sparse.csr_array) -> Array:
    """Stress majorisation over each bus's distances to its near neighbours and to some pivots (Ortmann et al.)."""
    size = lengths.shape[0]
    pivots = np.unique(np.linspace(0, size - 1, min(size, _PIVOTS) if size > 3 * _PIVOTS else size).astype(int))
    far = sparse.csgraph.dijkstra(lengths, indices=pivots).T
    squares = far**2 - (far**2).mean(axis=0) - (far**2).mean(axis=1, keepdims=True) + (far**2).mean()
    start = np.pad(np.linalg.svd(squares, full_matrices=False)[0], ((0, 0), (0, 2)))[:, :2] @ [1, 1j]
    points = start * far.max() / (2 * abs(start).max() + 1e-9) + np.random.default_rng(0).normal(0, 0.2, (size, 2)) @ [
        1,
        1j,
    ]
    linked = 1.0 * (lengths > 0)
    second = sparse.coo_array(lengths @ linked + linked @ lengths)
    steps = second.data / sparse.coo_array(linked @ linked).tocsr()[second.coords]
    near = sparse.coo_array(lengths)
    own = np.r_[near.coords[0], second.coords[0], np.repeat(np.arange(size), len(pivots))]
    other, wanted = np.r_[near.coords[1], second.coords[1], np.tile(pivots, size)], np.r_[near.data, steps, far.ravel()]
    stands_for = np.r_[np.full(near.nnz + second.nnz, float(len(pivots) < size)), np.full(far.size, size / len(pivots))]
    weights = (own != other) * stands_for / np.maximum(wanted, 1) ** 2
    total = np.bincount(own, weights, size)
    for sweep in range(_SWEEPS * (4 if size <= _SMALL else 1)):
        apart = points[own] - points[other]
        pulls = weights * (points[other] + wanted * apart / (abs(apart) + 1e-9))
        goal = (np.bincount(own, pulls.real, size) + 1j * np.bincount(own, pulls.imag, size)) / total
        points += (0.9 if sweep % 2 else 1.3) * (goal - points)
    return points
