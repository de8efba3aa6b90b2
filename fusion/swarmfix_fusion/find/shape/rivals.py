"""Looks for a second shape that fits as well, where the links are too few to rule one out.

In a sparse graph the neighbours of a mirrored node give way, and several nodes can fold together.
No formula covers that, so other minima are sought, and nodes on which they differ are in doubt.
"""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.find.shape.embedding import first_guesses
from swarmfix_fusion.find.shape.mirrors import MOST_SEARCHED, RIVAL, held_in_turn, mirror_costs
from swarmfix_fusion.find.shape.search import flipped
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.rigid import best_turn
from swarmfix_fusion.solver.refine import Solution, refine

_APART = 5.0
"""Standard deviations by which a node must move to be somewhere else."""
_SAFE = 400.0
_MOST_FLIPS = 12
_GUESSES = 7
_TRUSTED_FOR = 20
"""Updates for which a swarm that has passed the whole search gets only the flips."""


class RivalSearch:
    """Remembers which swarm it last searched in full."""

    def __init__(self) -> None:
        self._cleared: tuple[str, ...] = ()
        self._age = 0

    def doubtful(self, nodes: tuple[str, ...], snapshot: Snapshot, solution: Solution) -> Bools:
        """(N,) the nodes that another fitting shape puts elsewhere."""
        graph, positions = snapshot.graph, solution.state[:, 0]
        if graph.complete or graph.count > MOST_SEARCHED:
            return np.zeros(graph.count, dtype=bool)
        variances = np.einsum("nii->n", solution.linearised.node_covariances())
        yielding = snapshot.widened(np.sqrt(variances[graph.a] + variances[graph.b]))
        if held_in_turn(yielding, positions).all():
            return np.zeros(graph.count, dtype=bool)
        costs = mirror_costs(yielding, positions)
        weak = [node for node in np.argsort(costs)[:_MOST_FLIPS] if costs[node] < _SAFE]
        flips = (flipped(snapshot, solution.state, node) for node in weak)
        moved = _moved_by_rivals(snapshot, solution, variances, flips)
        self._age += 1
        if not moved.any() and (nodes != self._cleared or self._age > _TRUSTED_FOR):
            guesses = islice(first_guesses(snapshot, positions.shape[1]), _GUESSES)
            moved = _moved_by_rivals(snapshot, solution, variances, (g[:, None] for g in guesses))
            self._cleared, self._age = () if moved.any() else nodes, 0
        return moved


def _moved_by_rivals(
    snapshot: Snapshot, solution: Solution, variances: Floats, starts: Iterable[Floats]
) -> Bools:
    moved = np.zeros(snapshot.graph.count, dtype=bool)
    for start in starts:
        rival = refine(snapshot, start, iterations=15)
        if rival.cost < solution.cost + RIVAL:
            moved |= _differing(
                solution.state[:, 0], rival.state[:, 0], _APART * np.sqrt(variances)
            )
    return moved


def _differing(positions: Floats, other: Floats, limits: Floats) -> Bools:
    """The nodes outside the largest part on which two shapes agree, peeled off worst first."""
    agreed = np.ones(len(positions), dtype=bool)
    while True:
        ours, theirs = (
            positions - positions[agreed].mean(axis=0),
            other - other[agreed].mean(axis=0),
        )
        apart = np.linalg.norm(theirs @ best_turn(theirs[agreed], ours[agreed]) - ours, axis=1)
        if (apart <= limits)[agreed].all():
            return np.asarray(apart > limits)
        agreed[np.where(agreed, apart / limits, 0).argmax()] = False
