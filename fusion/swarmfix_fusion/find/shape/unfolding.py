"""Minimises the stress from many starts at once, by majorisation (SMACOF) with momentum.

The starts have dimensions to spare, in which folds come undone. Those are then squeezed out.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import best_turn, centred, rms

_SQUEEZES = (0.0, 0.003, 0.02, 0.1, 1.0)
"""The share of the spare dimensions that each iteration takes off, stage by stage."""
_ITERATIONS = 30
_LARGE, _FILLED = 150, 0.2
_MOMENTUM = 0.85
_SAME_SHAPE = 0.03
"""The share of their radius within which two results are one."""


def unfolded(snapshot: Snapshot, starts: Floats, dim: int) -> list[Floats]:
    """The distinct shapes (N, dim) that `starts` (N, S, more) lead to, the best fitting first."""
    graph, ranges = snapshot.graph, snapshot.ranges[:, None]
    solve, points = _laplacian_solver(graph), centred(starts)
    for squeeze in _SQUEEZES:
        by_start = points.transpose(1, 0, 2)
        axes = np.linalg.eigh(by_start.mT @ by_start)[1][:, :, ::-1]
        points = ahead = np.ascontiguousarray((by_start @ axes).transpose(1, 0, 2))
        for _ in range(_ITERATIONS * (1 + graph.count // 30 if graph.count < _LARGE else 6)):
            apart = graph.across(ahead)
            lengths = np.sqrt(row_dot(apart, apart) + 1e-24)
            pulls = graph.net(apart * (ranges / lengths)[:, :, None])
            points, before = solve(pulls.reshape(graph.count, -1)).reshape(starts.shape), points
            points[:, :, dim:] *= 1 - squeeze
            ahead = points + _MOMENTUM * (points - before)
    shapes: list[Floats] = []
    for start in np.argsort(((lengths - ranges) ** 2).sum(axis=0)):
        shape = centred(points[:, start, :dim])
        misses = (rms(shape @ best_turn(shape, other) - other) for other in shapes)
        shapes += [shape] * all(miss > _SAME_SHAPE * rms(shape) for miss in misses)
    return shapes


def _laplacian_solver(graph: Graph) -> Callable[[Floats], Floats]:
    """Links that reach across a large swarm fill its factors in. A dense product is then faster."""
    laplacian = sparse.csc_matrix(sparse.diags_array(graph.degrees + 1e-6) - graph.adjacency())
    factors = splu(laplacian)
    if graph.count < _LARGE or factors.nnz < _FILLED * graph.count**2:
        return factors.solve
    return np.linalg.inv(laplacian.toarray()).__matmul__
