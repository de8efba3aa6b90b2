"""The cold start of a shape: tries one first guess after another, past the local minima."""

from itertools import islice

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.find.shape.embedding import first_guesses
from swarmfix_fusion.find.shape.faults import fits_noise, most_strained
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.rigid import thinnest_axis
from swarmfix_fusion.solver.refine import Solution, refine

_ITERATIONS = 20
_MOST_GUESSES = 4
_SAME_COST = 0.01
_MOST_FLIPS = 4
_MOST_FLIPPED_NODES = 200


def best_minima(snapshot: Snapshot, dim: int) -> list[Solution]:
    """The distinct minima that were found, best first.

    The search ends at one that fits the noise. If none does, the misfit is in the data.
    """
    found: list[Solution] = []
    for guess in islice(first_guesses(snapshot, dim), _MOST_GUESSES):
        solution = refine(snapshot, guess[:, None], _ITERATIONS)
        if fits_noise(solution):
            return [solution]
        if all(abs(other.cost / 0.97 * solution.cost - 1) > _SAME_COST for other in found):
            found = sorted([*found, solution], key=lambda minimum: minimum.cost)
    if not snapshot.graph.complete:
        found[0] = unflipped(snapshot, found[0])
    return found[: 1 if fits_noise(found[0]) else None]


def unflipped(snapshot: Snapshot, solution: Solution) -> Solution:
    """Mirror strained nodes across their neighbours, for as long as that helps."""
    for _ in range(_MOST_FLIPS * (snapshot.graph.count <= _MOST_FLIPPED_NODES)):
        starts = (flipped(snapshot, solution.state, node) for node in most_strained(solution)[:3])
        trials = (refine(snapshot, start, _ITERATIONS // 2) for start in starts)
        better = next((trial for trial in trials if trial.cost < solution.cost - 1), None)
        if better is None:
            break
        solution = refine(snapshot, better.state, _ITERATIONS)
    return solution


def flipped(snapshot: Snapshot, state: Floats, node: int) -> Floats:
    """The state with one node mirrored across its neighbours."""
    graph, mirrored = snapshot.graph, state.copy()
    neighbours = state[np.concatenate([graph.b[graph.a == node], graph.a[graph.b == node]]), 0]
    normal = thinnest_axis(neighbours)
    mirrored[node, 0] -= 2 * normal * ((state[node, 0] - neighbours.mean(axis=0)) @ normal)
    return mirrored
