"""Values at the nodes from their differences across links, as for clocks' offsets and rates.

Least squares gives L x = p, where L is the graph's Laplacian and p sums each node's differences.
That leaves a constant free in each connected group, and the solution of least norm is taken.
"""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.sparse import coo_array

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.graph import Graph

_MOST_DENSE = 100
"""Nodes up to which a factorisation is quicker than conjugate gradients."""
_RIDGE = 1e-9
"""Makes L definite. It is a millionth of the least eigenvalue that a chain of 100 nodes has."""
_TOLERANCE = 1e-8
"""Conjugate gradients stop when the residual is this share of the differences."""


def from_differences(graph: Graph, differences: Floats) -> Floats:
    """(N,) the values whose b minus a best fits `differences` (E,).

    Their mean is nil in each connected group, so a node with no link gets 0.
    """
    count = graph.count
    if not len(graph):
        return np.zeros(count)
    sums = np.bincount(graph.b, differences, count) - np.bincount(graph.a, differences, count)
    pull = np.asarray(sums, dtype=float)
    if count <= _MOST_DENSE:
        return _by_cholesky(graph, pull)
    return _by_conjugate_gradients(graph, pull, _TOLERANCE**2 * float(differences @ differences))


def _by_cholesky(graph: Graph, pull: Floats) -> Floats:
    count = graph.count
    linked = np.bincount(graph.a * count + graph.b, minlength=count**2).reshape(count, count)
    laplacian = -1.0 * (linked + linked.T)
    laplacian.flat[:: count + 1] += graph.degrees + _RIDGE
    values: Floats = dposv(laplacian, pull)[1]
    return values


def _by_conjugate_gradients(graph: Graph, pull: Floats, enough: float) -> Floats:
    ends = np.concatenate([graph.a, graph.b]), np.concatenate([graph.b, graph.a])
    # Unsorted, this costs next to nothing to build, and a dense graph needs few products.
    linked = coo_array((np.ones(2 * len(graph)), ends), shape=(graph.count, graph.count))
    values, residual, direction = np.zeros(graph.count), pull, pull
    energy = residual @ residual
    for _ in range(2 * graph.count):
        if energy <= enough:
            break
        pushed = graph.degrees * direction - linked @ direction
        step = energy / (direction @ pushed)
        values, residual = values + step * direction, residual - step * pushed
        energy, before = residual @ residual, energy
        direction = residual + direction * (energy / before)
    return values
