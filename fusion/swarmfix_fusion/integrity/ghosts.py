"""Second shapes that a tracked swarm may have taken: its ghosts.

While the nodes that it is ranging lie in one plane, a node's ranges are the same on either side of
it, and a group can fold about a hinge in the same way. That does no harm while the other shape is
out of reach. Once it has come within the swarm's own uncertainty, it is kept as a second
hypothesis. It follows the same ranges until it merges with the estimate, or a link rules it out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, row_dot
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import best_turn, centred, mirror_moves, rigidity, thickness
from swarmfix_fusion.statistics.thresholds import RISK
from swarmfix_fusion.track.observation import lengths_of
from swarmfix_fusion.track.state import State

_LEAST_LOG_ODDS = math.log(RISK)
_TEMPERING = 2.0
"""Log-likelihoods are divided by this, since manoeuvres have heavier tails than a Gaussian."""
_MERGED = 3.0
"""Standard deviations within which a ghost is only the estimate's ordinary error."""
_LEAST_SHARE = 1 / 20
"""Of a ghost's squared distance that goes into the covariance, so that five sigmas reach it."""
_SOLID = 8.0
"""The thickness, in standard deviations, at which a swarm with all its links has no ghost."""
_MOST_GHOSTS = 4
_FOLDS = 3
"""The softest deformations along which a fold is sought, in a swarm of up to `_MOST_FOLDED`."""
_MOST_FOLDED = 30
_ITERATIONS = 8
_INERTIA = 0.01
"""The weight that holds a ghost's nodes in directions that no link does, over their precision."""


@dataclass(frozen=True)
class _Ghost:
    offsets: Floats
    """(N, dim) from the estimate."""
    log_odds: float
    born: float


@dataclass(frozen=True)
class _Links:
    """The links that are there now, at the lengths that the estimate gives them."""

    graph: Graph
    weights: Floats
    positions: Floats
    predicted: Floats
    """(N, dim) the offsets to where the nodes were expected."""
    before: Floats
    """(N, dim, dim) how uncertain each position was without the latest ranges."""

    def linearised(self, offsets: Floats) -> tuple[Floats, Floats]:
        """The whitened misses (E,) of the shape with these offsets, and their slopes (E, N·dim)."""
        graph, moved = self.graph, self.positions + offsets
        misses = lengths_of(graph.across(self.positions)) - lengths_of(graph.across(moved))
        return misses * self.weights, rigidity(graph, moved) * self.weights[:, None]

    def inertia(self) -> Floats:
        """(N·dim, N·dim)"""
        count, dim = self.positions.shape
        matrix = np.zeros((count, dim, count, dim))
        np.einsum("ninj->nij", matrix)[:] = _INERTIA * np.linalg.inv(self.before)
        return matrix.reshape(count * dim, -1)

    def log_odds(self, offsets: Floats) -> float:
        """That the swarm has moved there and not to the estimate, by its furthest node."""
        theirs, ours = (
            _distances(each - self.predicted, self.before).max() for each in (offsets, 0.0)
        )
        return min(float(ours - theirs) / (2 * _TEMPERING), 0.0)


class Ghosts:
    """The ghosts of one swarm."""

    def __init__(self, slice_span: float) -> None:
        self._ghosts: list[_Ghost] = []
        self._slice_span = slice_span
        self._nodes: Ints = np.zeros(0, dtype=np.int64)
        self._positions = np.zeros((0, 0))

    def __bool__(self) -> bool:
        return bool(self._ghosts)

    def check(
        self, state: State, graph: Graph, variances: Floats, predicted: Floats, before: Floats
    ) -> None:
        """Look at the links that are there now, and the variance (E,) of each one's range."""
        known, self._ghosts = self._carried(state), []
        self._nodes, self._positions = state.nodes, state.motion[0]
        if not len(graph):
            self._ghosts = known
            return
        if graph.complete and thickness(state.motion[0], before) > _SOLID:
            return
        links = _Links(
            graph,
            variances**-0.5,
            state.motion[0],
            _aligned(state.motion[0], predicted - state.motion[0]),
            before,
        )
        # The latest ranges have moved the estimate, and may or may not move a ghost alike.
        known += [replace(ghost, offsets=ghost.offsets + links.predicted) for ghost in known]
        starts = [*_mirrors(links), *_folds(links)]
        new = (_Ghost(offsets, links.log_odds(offsets), state.time) for offsets in starts)
        candidates = sorted([*known, *new], key=lambda ghost: -ghost.log_odds)
        for candidate in candidates[: 3 * _MOST_GHOSTS]:
            if candidate.log_odds < _LEAST_LOG_ODDS or len(self._ghosts) == _MOST_GHOSTS:
                break
            ghost = _followed(candidate, links)
            if candidate.born == state.time:  # it may have settled much further off than it began
                ghost = replace(
                    ghost,
                    log_odds=ghost.log_odds - candidate.log_odds + links.log_odds(ghost.offsets),
                )
            others = [np.zeros_like(ghost.offsets), *(other.offsets for other in self._ghosts)]
            distinct = all(
                _distances(ghost.offsets - other, state.blocks[0]).max() > _MERGED**2
                for other in others
            )
            self._ghosts += [ghost] * bool(distinct and ghost.log_odds > _LEAST_LOG_ODDS)

    def covariances(self, state: State) -> Floats:
        """(2, N, dim, dim) what the ghosts add to the positions' and velocities' covariances."""
        added = np.zeros((2, len(state.nodes), state.dim, state.dim))
        for ghost in self._carried(state):
            share = max(1 / (1 + math.exp(-ghost.log_odds)), _LEAST_SHARE)
            spread = share * ghost.offsets[:, :, None] * ghost.offsets[:, None, :]
            added += [spread, spread / (state.time - ghost.born + self._slice_span) ** 2]
        return added

    def forget(self, node: int) -> None:
        """Drop the ghosts in which this node, which has been placed anew, moves most."""
        self._ghosts = [
            ghost
            for ghost in self._ghosts
            if self._nodes[row_dot(ghost.offsets, ghost.offsets).argmax()] != node
        ]

    def _carried(self, state: State) -> list[_Ghost]:
        """The ghosts for the nodes, and in the axes, of this state."""
        if not self._ghosts:
            return []
        _, old, new = np.intersect1d(self._nodes, state.nodes, return_indices=True)
        turn, carried = best_turn(centred(self._positions[old]), centred(state.motion[0, new])), []
        for ghost in self._ghosts:
            offsets = np.zeros_like(state.motion[0])
            offsets[new] = _aligned(state.motion[0, new], ghost.offsets[old] @ turn)
            carried.append(replace(ghost, offsets=offsets))
        return carried


def _mirrors(links: _Links) -> Iterator[Floats]:
    """Offsets that mirror one node in its neighbours' best plane, where that could fit."""
    graph = links.graph
    moves, rigid_costs = mirror_moves(graph, links.positions, links.weights)
    # The neighbours would give way, and may leave only a small part of a rigid cost.
    costs = (
        _distances(moves - links.predicted, links.before)
        - _distances(links.predicted, links.before).max()
        + rigid_costs / 16
    )
    for node in np.flatnonzero(
        (costs < -2 * _TEMPERING * _LEAST_LOG_ODDS) & (graph.degrees >= len(moves[0]))
    ):
        yield moves * (np.arange(len(moves)) == node)[:, None]


def _folds(links: _Links) -> Iterator[Floats]:
    """Offsets along the softest deformations, to where the ranges come back to their lengths."""
    (count, dim), graph = links.positions.shape, links.graph
    if count > _MOST_FOLDED:
        return
    slopes = links.linearised(0 * links.positions)[1]
    stiffness, modes = np.linalg.eigh(slopes.T @ slopes)
    real = stiffness > 1e-9 * stiffness[-1]
    shapes = slopes @ modes[:, real] / np.sqrt(stiffness[real])
    for rank in range(min(_FOLDS, int(real.sum()))):
        mode, size = modes[:, real][:, rank].reshape(count, dim), math.sqrt(stiffness[real][rank])
        apart, moved = graph.across(links.positions), graph.across(mode)
        lengths = lengths_of(apart)
        bend = (row_dot(moved, moved) - (row_dot(moved, apart) / lengths) ** 2) / (2 * lengths)
        # Along the mode the misses are s·size + s²·bend, and the other modes absorb the rest.
        if abs(curvature := shapes[:, rank] @ (bend * links.weights)) > 1e-12 * size:
            yield -mode * size / curvature


def _followed(ghost: _Ghost, links: _Links) -> _Ghost:
    """The ghost moved to where it best fits the links, and less likely by what it misses."""
    offsets, inertia = ghost.offsets, links.inertia()
    for _ in range(_ITERATIONS):
        misses, slopes = links.linearised(offsets)
        pull = misses @ slopes
        step = np.linalg.solve(slopes.T @ slopes + inertia, pull)
        if step @ pull < 0.05:
            break
        offsets = offsets + step.reshape(offsets.shape)
    log_odds = ghost.log_odds - float(misses @ misses) / (2 * _TEMPERING)
    return _Ghost(_aligned(links.positions, offsets), log_odds, ghost.born)


def _aligned(positions: Floats, offsets: Floats) -> Floats:
    """The offsets that are left once the two shapes are best aligned."""
    ours, theirs = centred(positions), centred(positions + offsets)
    return theirs @ best_turn(theirs, ours) - ours


def _distances(offsets: Floats, covariances: Floats) -> Floats:
    """(N,) squared Mahalanobis distances."""
    return row_dot(
        offsets, np.linalg.solve(covariances, offsets[:, :, None])[:, :, 0].astype(float)
    )
