"""Where to draw each bus. Within this module a point is a complex number, x + jy."""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array

if TYPE_CHECKING:
    import networkx as nx

_SMALL_GRID = 150  # buses, up to which a grid is drawn as one region
_REGION_RESOLUTION = 0.4  # of the Louvain method; below 1 it favours fewer and larger regions
_LENGTH_BETWEEN_REGIONS = 4.0  # of a branch between two regions, beside 1 within one
_PIVOTS = 120  # buses, whose distances from all others stand in for those between all pairs
_ALL_PIVOTS_UP_TO = 3 * _PIVOTS  # buses; so few can all be pivots
_SWEEPS = 150
_SMALL_GRID_SWEEPS = 4 * _SWEEPS
_STEP_FACTORS = (1.3, 0.9)  # sweeps overshoot and undershoot in turn
_JITTER = 0.2  # σ in branch lengths, which parts buses that would start on one point
# The least distance between buses, as a share of that which they would have if they filled the drawing in even rows.
_SPACING = 0.8
_LARGE_GRID_SPACING = 0.55  # which keeps the gaps between regions
_EVENLY_SPACED_UP_TO = 400  # buses
_PARTED_UP_TO = 3000  # buses; those of a larger grid are too small to tell apart without zooming
_PARTING_SWEEPS = 300
_PARTING_REACH = 1.05  # of the least distance; buses are pushed a little further, so that the pushing ends
_TINY = 1e-9  # keeps a divisor from zero


class _Springs(NamedTuple):
    """The terms of the stress, Σ weight · (distance from `bus` to `other` − length)². Each array has one per term."""

    bus: Array
    other: Array
    length: Array
    weight: Array


def network_layout(grid: dict[str, Any]) -> dict[str, list[Any]]:
    """Return the `positions` and the `regions` of the buses, for `Model.describe()` or `Result.grid`.

    Positions are the case's own coordinates, or else follow the distances in the network. A large grid's regions are
    the groups of buses that are most tightly knit, and are drawn a little apart. Buses that would cover each other
    are moved apart.
    """
    coordinates = [grid["coordinates"].get(str(bus)) for bus in grid["buses"]]
    has_coordinates = _are_usable(coordinates)
    branches = tuple(tuple(branch) for branch in grid["branches"])
    positions, regions = _layout(tuple(grid["buses"]), branches, needs_positions=not has_coordinates)
    return {"positions": _parted(coordinates if has_coordinates else positions), "regions": regions}


def _parted(positions: list[Any]) -> list[Any]:
    """Push the buses that are too close away from each other, within the box that holds them all.

    Distances count as in a square, because a drawing stretches that box to its own shape.
    """
    from scipy.spatial import KDTree

    count = len(positions)
    if not 1 < count <= _PARTED_UP_TO:
        return positions
    corner = np.min(positions, axis=0)
    sides = np.ptp(positions, axis=0)
    sides = np.where(sides > 0, sides, sides.max())  # buses on one line may leave it
    in_square = (positions - corner) / sides
    spacing = _SPACING if count <= _EVENLY_SPACED_UP_TO else _LARGE_GRID_SPACING
    least_distance = spacing / np.sqrt(count)
    if not KDTree(in_square).query_pairs(least_distance):
        return positions

    in_square += np.random.default_rng(0).normal(0, least_distance / 100, in_square.shape)  # parts those on one point
    for _ in range(_PARTING_SWEEPS):
        in_square = in_square.clip(0, 1)
        first, second = KDTree(in_square).query_pairs(least_distance, output_type="ndarray").T
        if not len(first):
            break
        apart = in_square[first] - in_square[second]
        distances = np.linalg.norm(apart, axis=1, keepdims=True)
        pushes = (_PARTING_REACH * least_distance - distances) / 2 * apart / (distances + _TINY)
        np.add.at(in_square, first, pushes)
        np.add.at(in_square, second, -pushes)
    return (corner + sides * in_square).tolist()


def _are_usable(coordinates: list[Any]) -> bool:
    """Return whether every bus has finite coordinates, and more than half of them differ."""
    if not all(coordinates) or not np.isfinite(coordinates).all():
        return False
    distinct = {tuple(point) for point in coordinates}
    return len(distinct) > len(coordinates) / 2


@lru_cache(maxsize=16)
def _layout(
    buses: tuple[int, ...], branches: tuple[tuple[int, int], ...], needs_positions: bool
) -> tuple[list[Any], list[int]]:
    """Return each bus's position, within the unit circle, and its region."""
    graph = _connected_graph(buses, branches)
    regions = _regions(graph)
    if not needs_positions or len(buses) < 2:
        return [[0.0, 0.0]], regions.tolist()
    points = _least_stress(_branch_lengths(graph, regions))
    positions = np.column_stack([points.real, points.imag]) / abs(points).max()
    return positions.round(4).tolist(), regions.tolist()


def _connected_graph(buses: tuple[int, ...], branches: tuple[tuple[int, int], ...]) -> "nx.Graph":
    """Return the network with its buses numbered from zero, and its islands chained so that they are drawn near."""
    import networkx as nx

    index_of = {bus: index for index, bus in enumerate(buses)}
    graph = nx.empty_graph(len(buses))
    graph.add_edges_from((index_of[from_bus], index_of[to_bus]) for from_bus, to_bus in branches)
    first_of_each_island = (min(island) for island in nx.connected_components(graph))
    graph.add_edges_from(nx.utils.pairwise(first_of_each_island))
    return graph


def _regions(graph: "nx.Graph") -> Array:
    """Return the number of each bus's region."""
    import networkx as nx

    regions = np.zeros(len(graph), int)
    if len(graph) > _SMALL_GRID:
        communities = nx.community.louvain_communities(graph, resolution=_REGION_RESOLUTION, seed=0)
        for number, members in enumerate(communities):
            regions[list(members)] = number
    return regions


def _branch_lengths(graph: "nx.Graph", regions: Array) -> sparse.csr_array:
    """Return how long each branch should be drawn, as a symmetric matrix of shape (buses, buses)."""
    from_buses, to_buses = np.array(graph.edges).T
    lengths = np.where(regions[from_buses] == regions[to_buses], 1, _LENGTH_BETWEEN_REGIONS)
    one_way = sparse.csr_array((lengths, (from_buses, to_buses)), shape=(len(graph), len(graph)))
    return sparse.csr_array(one_way + one_way.T)


def _least_stress(lengths: sparse.csr_array) -> Array:
    """Place the buses by stress majorisation, over each one's distances to its near neighbours and to some pivots.

    This is the sparse stress model of Ortmann et al.
    """
    size = lengths.shape[0]
    pivot_count = _PIVOTS if size > _ALL_PIVOTS_UP_TO else size
    pivots = np.unique(np.linspace(0, size - 1, pivot_count).astype(int))
    distances = sparse.csgraph.dijkstra(lengths, indices=pivots).T  # (buses, pivots)
    points = _starting_points(distances)
    springs = _springs(lengths, pivots, distances)
    total_weight = np.bincount(springs.bus, springs.weight, size)

    sweeps = _SMALL_GRID_SWEEPS if size <= _SMALL_GRID else _SWEEPS
    for sweep in range(sweeps):
        # Each spring would put its bus at its own length from the other end. The goal is their weighted mean.
        apart = points[springs.bus] - points[springs.other]
        wanted = points[springs.other] + springs.length * apart / (abs(apart) + _TINY)
        pulls = springs.weight * wanted
        total_pull = np.bincount(springs.bus, pulls.real, size) + 1j * np.bincount(springs.bus, pulls.imag, size)
        goal = total_pull / total_weight
        points += _STEP_FACTORS[sweep % 2] * (goal - points)
    return points


def _starting_points(distances: Array) -> Array:
    """Return a first layout, by classical multidimensional scaling of the distances to the pivots."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, _, _ = np.linalg.svd(centred, full_matrices=False)
    two_axes = np.pad(axes, ((0, 0), (0, 2)))[:, :2]  # with zeros, if there are fewer
    points = two_axes @ [1, 1j]
    scaled = points * distances.max() / (2 * abs(points).max() + _TINY)
    jitter = np.random.default_rng(0).normal(0, _JITTER, (len(points), 2)) @ [1, 1j]
    return scaled + jitter


def _springs(lengths: sparse.csr_array, pivots: Array, distances: Array) -> _Springs:
    """Tie each bus to the buses one and two branches away, and to every pivot."""
    size = lengths.shape[0]
    one_away = sparse.coo_array(lengths)
    adjacency = 1.0 * (lengths > 0)
    two_away = sparse.coo_array(lengths @ adjacency + adjacency @ lengths)  # summed over all paths of two branches
    path_counts = sparse.coo_array(adjacency @ adjacency).tocsr()[two_away.coords]

    bus = np.concatenate([one_away.coords[0], two_away.coords[0], np.repeat(np.arange(size), len(pivots))])
    other = np.concatenate([one_away.coords[1], two_away.coords[1], np.tile(pivots, size)])
    length = np.concatenate([one_away.data, two_away.data / path_counts, distances.ravel()])

    # A pivot stands for its share of all buses. If every bus is one, the neighbours are among them already.
    neighbour_stands_for = 1.0 if len(pivots) < size else 0.0
    pivot_stands_for = size / len(pivots)
    stands_for = np.concatenate(
        [np.full(one_away.nnz + two_away.nnz, neighbour_stands_for), np.full(distances.size, pivot_stands_for)]
    )
    weight = np.where(bus == other, 0.0, stands_for) / np.maximum(length, 1) ** 2
    return _Springs(bus, other, length, weight)
