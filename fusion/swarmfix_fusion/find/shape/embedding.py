"""First guesses at the positions, from the ranges alone."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csgraph

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_dot
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.find.shape.unfolding import unfolded
from swarmfix_fusion.geometry.rigid import centred

_LANDMARKS = 120
_SPARE_DIMENSIONS = 2
_RANDOM_STARTS = 3, 20
"""For a swarm that is large or has all its links, and for any other."""
_MOST_LINK_STARTS = 16_000
"""Starts times links. The more links there are, the more a start costs and the fewer are needed."""


def first_guesses(snapshot: Snapshot, dim: int) -> Iterator[Floats]:
    """Positions (N, dim) to start from, the cheapest and likeliest first."""
    yield scaled_paths(snapshot, dim)
    graph, roomy = snapshot.graph, dim + _SPARE_DIMENSIONS
    small = graph.count <= _LANDMARKS
    count = _RANDOM_STARTS[small and not graph.complete] * (small or not graph.complete)
    count = min(count, max(_MOST_LINK_STARTS // len(graph), _RANDOM_STARTS[0]))
    starts = np.random.default_rng(0).normal(size=(graph.count, 1 + count, roomy))
    starts *= snapshot.ranges.mean() / 4
    starts[:, 0] = scaled_paths(snapshot, roomy)
    if not small and count:  # Each start is costly there, and the first is nearly always enough.
        yield from unfolded(snapshot, starts[:, :1], dim)
        starts = starts[:, 1:]
    yield from unfolded(snapshot, starts, dim)


def scaled_paths(snapshot: Snapshot, dim: int) -> Floats:
    """Classical MDS, with the shortest path for each missing range.

    A large swarm is placed against a subset of its nodes (landmark MDS).
    """
    graph = snapshot.graph
    landmarks = np.arange(0, graph.count, -(-graph.count // _LANDMARKS))
    if graph.complete:
        distances = graph.square(snapshot.ranges)[landmarks]
    else:
        distances = path_lengths(snapshot, landmarks)
    products = -0.5 * distances**2
    products -= products[:, landmarks].mean(axis=1, keepdims=True)
    products -= products.mean(axis=0)
    kept = min(dim, len(landmarks) - 1)
    values, vectors = _largest_eigenpairs(products[:, landmarks], kept)
    real = values > 1e-12 * max(values[-1], 0.0)
    positions = np.zeros((graph.count, dim))
    positions[:, : real.sum()] = (products.T @ (vectors[:, real] / np.sqrt(values[real])))[:, ::-1]
    return positions if real.sum() == dim else thickened(positions, snapshot)


def without_worst_links(snapshot: Snapshot, dim: int) -> Iterator[tuple[int, Floats]]:
    """Links that may keep a complete graph from fitting, each with the positions of the rest.

    Without either end of a wrong link, the other nodes need no more than `dim` dimensions. That
    holds however far it has bent the shape of all. Among few, a third node can do so by chance.
    """
    graph, nodes = snapshot.graph, np.arange(snapshot.graph.count)
    if not graph.complete or graph.count < dim + 3:
        return
    others = np.array([np.delete(nodes, node) for node in nodes])
    products = -0.5 * graph.square(snapshot.ranges)[others[:, :, None], others[:, None]] ** 2
    products -= products.mean(axis=1, keepdims=True)
    products -= products.mean(axis=2, keepdims=True)
    values, vectors = np.linalg.eigh(products)
    suspects = np.argsort(row_dot(values[:, :-dim], values[:, :-dim]))
    for ends in combinations(suspects[: 2 + (graph.count == dim + 3)].tolist(), 2):
        node, wrong = ends[0], np.isin(graph.a, ends) & np.isin(graph.b, ends)
        positions = np.zeros((graph.count, dim))
        positions[others[node]] = vectors[node, :, -dim:] * np.sqrt(np.abs(values[node, -dim:]))
        if (placed := trilaterated(snapshot.select(~wrong), positions, nodes != node)) is not None:
            yield int(wrong.argmax()), placed


def path_lengths(snapshot: Snapshot, sources: Ints | None = None) -> Floats:
    """(sources, N) the shortest ways along the links, from these nodes or from all."""
    lengths: Floats = csgraph.dijkstra(
        snapshot.graph.adjacency(snapshot.ranges + 1e-9), indices=sources
    )
    return lengths


def _largest_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """In rising order. LAPACK is called directly, since scipy's checks take as long as it does."""
    size = len(matrix)
    values, vectors = lapack.dsyevr(matrix, range="I", il=size - count + 1, iu=size)[:2]
    return values[:count], vectors


def rates_of_all_pairs(snapshot: Snapshot, positions: Floats) -> Floats:
    """Velocities with no spin, in closed form, for positions in their principal axes.

    The paper's B_xy = XYᵀ + YXᵀ gives Y outside the span of X at once, and within it all but
    the antisymmetric part, which is the spin.
    """
    cross = -centred(centred(snapshot.graph.square(snapshot.stretch)).T) @ positions
    inertia = np.einsum("ni,ni->i", positions, positions)
    within = positions.T @ cross
    strain = within / np.outer(inertia, inertia)
    outside = (cross - positions @ (within / inertia[:, None])) / inertia
    velocities: Floats = outside + positions @ (strain * inertia / np.add.outer(inertia, inertia))
    return velocities


def thickened(positions: Floats, snapshot: Snapshot) -> Floats:
    """Nudged off any plane that they lie in, where least squares would feel no pull out of it."""
    nudge = np.sqrt(np.mean(snapshot.sigmas * (snapshot.ranges + snapshot.sigmas))) / 3
    return positions + np.random.default_rng(0).normal(0.0, nudge, positions.shape)


def trilaterated(snapshot: Snapshot, positions: Floats, placed: Bools) -> Floats | None:
    """Place the other nodes from their placed neighbours; None if some have too few."""
    positions, placed, dim = positions.copy(), placed.copy(), positions.shape[1]
    adjacency = snapshot.graph.adjacency(snapshot.ranges + 1e-9)
    while not placed.all():
        support = np.where(placed, 0, snapshot.graph.total(_crossing(snapshot, placed)))
        if support.max() <= dim:
            return None
        for node in np.flatnonzero(support >= max(dim + 1, support.max() / 2)):
            row = slice(adjacency.indptr[node], adjacency.indptr[node + 1])
            known = placed[adjacency.indices[row]]
            anchors, ranges = positions[adjacency.indices[row][known]], adjacency.data[row][known]
            middle = anchors.mean(axis=0)
            excess = row_dot(anchors - middle, anchors - middle) - ranges**2
            positions[node] = (
                middle + np.linalg.lstsq(2 * (anchors - middle), excess - excess.mean())[0]
            )
            placed[node] = True
    return positions


def _crossing(snapshot: Snapshot, placed: Bools) -> Floats:
    crossing: Floats = (placed[snapshot.graph.a] != placed[snapshot.graph.b]).astype(float)
    return crossing
