"""A first guess at the nodes' biases, from one shape whose links disagree.

A large bias can push its node into a wrong minimum, from which no later calibration brings it
back. So the positions and the biases are fitted together, from starts that no bias has bent yet.
"""

import math
from itertools import islice

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.find.shape.embedding import first_guesses
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.reasons import LEAST_WITNESSES

_MOST_NODES = 30
"""In a larger swarm, each node has too many links for its bias to bend the shape so far."""
_ITERATIONS = 20
_AS_WELL = 2.0
_EXPLAINED = 0.5
"""Biases are believed if they leave no more than this share of the links' disagreement."""


def first_biases(snapshot: Snapshot, dim: int, discord: float) -> Floats | None:
    """(N,) biases that explain most of the `discord`, in metres, if there are any."""
    scatter, biases = _best_fit(snapshot, dim, discord)
    return biases if scatter < _EXPLAINED * discord else None


def could_be_flat(snapshot: Snapshot, discord: float) -> bool:
    """Whether a flat swarm with biases fits about as well as the solid one with its `discord`."""
    return _best_fit(snapshot, 2, discord)[0] < _AS_WELL * discord


def _best_fit(snapshot: Snapshot, dim: int, discord: float) -> tuple[float, Floats | None]:
    """By how much the links disagree once there are biases, and those biases."""
    graph = snapshot.graph
    spare = len(graph) - graph.count * (dim + 1) + dim * (dim + 1) // 2
    if graph.count > _MOST_NODES or spare < LEAST_WITNESSES:
        return math.inf, None
    fits = (_fitted(snapshot, start, discord) for start in islice(first_guesses(snapshot, dim), 2))
    cost, biases = min(fits, key=lambda fit: fit[0])
    return math.sqrt(cost / spare), biases


def _fitted(snapshot: Snapshot, positions: Floats, discord: float) -> tuple[float, Floats]:
    """The summed squared misses and the biases, by damped Gauss-Newton with a prior on them."""
    graph, size = snapshot.graph, positions.size
    ends = graph.across(np.eye(graph.count))
    biases, stiffness = np.zeros(graph.count), (_EXPLAINED / 2) ** 2
    damping = np.diag(np.repeat([0.1, stiffness], [size, graph.count]))
    for _ in range(_ITERATIONS):
        apart = graph.across(positions)
        lengths = np.sqrt(row_dot(apart, apart)) + 1e-9 * discord
        misses = snapshot.ranges - lengths - np.abs(ends) @ biases
        slopes = ends[:, :, None] * (apart / lengths[:, None])[:, None, :]
        design = np.hstack([slopes.reshape(len(graph), size), np.abs(ends)])
        pull = misses @ design - np.concatenate([np.zeros(size), stiffness * biases])
        step = np.linalg.solve(design.T @ design + damping, pull)
        positions, biases = positions + step[:size].reshape(positions.shape), biases + step[size:]
    return float(misses @ misses), biases
