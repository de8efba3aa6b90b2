"""Protection levels: how far each node may be off if one fault has gone unnoticed.

Model. Either one link is wrong, or one node's bias is, by any amount. Each such fault moves the
nodes in a known way, and leaves some part of itself in the links' residuals. That part gives an
estimate of the fault and a bound on it, as in a GNSS receiver's integrity monitoring. A fault that
leaves nothing has no bound. The same goes for a bias that all links share, up to a usual size.

Besides, every link may have a lasting error, as those of real radios do. With many links to spare
the residuals show its size. With few they can be small by chance, and a real radio's is assumed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import (
    directions,
    mirror_moves,
    rigid_basis,
    rigidity,
    thinnest_axis,
)
from swarmfix_fusion.reasons import LEAST_WITNESSES
from swarmfix_fusion.solver.dense import inverse
from swarmfix_fusion.statistics.thresholds import RISK, SAFE, SURPRISE

_LASTING = np.concatenate([[0.0], np.geomspace(0.02, 0.3, 7)])
"""Metres of lasting error that a radio's links may have. Nil is as likely as all the others."""
_PRIOR = np.log(np.concatenate([[0.5], np.full(7, 0.5 / 7)]))
_COMMON_BIAS = 1.0
"""The most metres by which all links are taken to be long alike, unless they show more."""
STRETCH = 0.4
"""Metres by which a bias that grows with distance may lengthen the longest link. None shows."""
_MOST_STRETCH = 0.03
"""The standard deviation of that, as a share of the range, in a small swarm."""
_MOST_EXACT = 24
"""Nodes up to which the whole swarm gives way to a fault. Past that, only its own nodes do."""
_UNSEEN = 1e-9
FAR = 20.0
"""A shape's change, over its links' errors, through which no constant fault goes on fitting."""


class Exposure(NamedTuple):
    """What its worst fault may do to each node, beyond the node's covariance. Both are (N,)."""

    shift: Floats
    """Metres, by the fault's estimate. Infinite where nothing checks the node."""
    variance: Floats
    """Of that."""
    shown: Floats | float = 0.0
    """Metres by which the likeliest fault has moved the node, if that fault is significant."""

    def plus(self, shift: Floats | float = 0.0, variance: Floats | float = 0.0) -> "Exposure":
        """With a further error."""
        return self._replace(shift=self.shift + shift, variance=self.variance + variance)

    def protection(self, covariances: Floats) -> Floats:
        """(N,) metres, for positions with these covariances."""
        levels: Floats = self.shift + SAFE * np.sqrt(
            self.variance + np.einsum("nii->n", covariances)
        )
        return levels


def exposure(
    graph: Graph, positions: Floats, misses: Floats, variances: Floats, *, moved: bool = False
) -> Exposure:
    """For links that exceed their lengths in this shape by `misses` (E,), with these variances.

    `moved` says that the links have gone on fitting while the shape changed a good deal.
    """
    count, dim = positions.shape
    spare = len(graph) - count * dim + math.comb(dim + 1, 2)
    if spare <= 0 or graph.degrees.min() <= dim:
        return Exposure(np.full(count, np.inf), np.zeros(count))
    effects = _effects_on_all if count <= _MOST_EXACT else _effects_at_ends
    try:
        found = effects(graph, positions, misses, variances, spare)
    except np.linalg.LinAlgError:
        return Exposure(np.full(count, np.inf), np.zeros(count))
    # An error as large as the swarm bends it so far that the bound no longer holds.
    longest = np.linalg.norm(graph.across(positions), axis=1).max()
    found.shift[found.shift + SAFE * np.sqrt(found.variance) > 1.5 * longest] = np.inf
    if not moved:
        # The best alignment passes a share of one node's jump on to the others.
        jumps = flips(graph, positions)
        found = found._replace(shift=np.maximum(found.shift, jumps.clip(2 * jumps.max() / count)))
    return found.plus(np.linalg.norm(positions, axis=1) * STRETCH / longest)


def flips(graph: Graph, positions: Floats) -> Floats:
    """(N,) how far each node is off, if a wrong link has mirrored one that has one link to spare.

    Its other links fit on both sides of their plane. A fault of just the right size then leaves no
    residual, and about one wrong link in a hundred is near enough to that size.
    """
    dim, jumps = positions.shape[1], np.zeros(len(positions))
    for node in np.flatnonzero(graph.degrees == dim + 1).tolist():
        peers = positions[np.append(graph.a[graph.b == node], graph.b[graph.a == node])]
        for plane in (np.delete(peers, wrong, axis=0) for wrong in range(dim + 1)):
            height = abs((positions[node] - plane[0]) @ thinnest_axis(plane))
            jumps[node] = max(jumps[node], 2 * height)
    return jumps


def _effects_on_all(
    graph: Graph, positions: Floats, misses: Floats, variances: Floats, spare: int
) -> Exposure:
    """Where every node gives way to a fault."""
    weights = variances**-0.5
    slopes, gauge = rigidity(graph, positions) * weights[:, None], rigid_basis(positions)
    normal = slopes.T @ slopes
    scale = normal.trace() / len(normal)
    gains = inverse(normal + scale * (gauge @ gauge.T + _UNSEEN * np.eye(len(normal)))) @ slopes.T
    residuals = misses * weights - slopes @ (gains @ (misses * weights))

    # The faults of each link, then those of each node, and last the one that all share.
    ends = np.abs(graph.across(np.eye(graph.count)))
    others = np.column_stack([ends, np.ones(len(graph))]) * weights[:, None]
    moves = gains @ others
    kept = others - slopes @ moves
    seen = np.concatenate([(1 - row_dot(slopes, gains.T)) / variances, row_dot(kept.T, kept.T)])
    seen = np.maximum(seen, _UNSEEN / variances.max())
    sizes = np.abs(np.concatenate([residuals * weights, residuals @ others])) / seen
    cost = float(residuals @ residuals)
    if spare > LEAST_WITNESSES:  # then the likeliest fault says nothing of the other links
        cost -= max(float((sizes**2 * seen).max()) - SURPRISE, 0.0)
    widening = _widening(cost, spare, median(variances))
    errors = widening / np.sqrt(seen)
    # No bias exceeds its node's shortest range, however little of it shows.
    shortest = graph.square(np.linalg.norm(graph.across(positions), axis=1))
    shortest = np.where(shortest > 0, shortest, np.inf).min(axis=1)
    limits = np.concatenate([np.full(len(graph), np.inf), shortest, [_COMMON_BIAS]])
    limits[len(graph) :] = np.maximum(limits, _COMMON_BIAS)[len(graph) :]
    capped = SAFE * errors > limits
    sizes, errors = np.where(capped, 0.0, sizes), np.where(capped, limits / SAFE, errors)

    moves = np.hstack([gains * weights, moves]).reshape(*positions.shape, -1)
    moves = np.sqrt(np.einsum("ndf,ndf->nf", moves, moves))
    worst = (moves * (sizes + SAFE * errors)).argmax(axis=1)
    reach = moves[np.arange(graph.count), worst]
    lasting = (widening**2 - 1) * row_dot(gains, gains).reshape(positions.shape).sum(axis=1)
    # A node may also lie on the other side of its neighbours, if the others can make room for that.
    jumps, changes = _mirrored(graph, positions, weights)
    changes -= slopes @ (gains @ changes)
    costs = (row_dot(changes.T, changes.T) - 2 * residuals @ changes) / widening**2
    shifts = np.maximum(reach * sizes[worst], jumps * (costs < SAFE**2))
    likeliest = int((sizes**2 * seen).argmax())
    significant = sizes[likeliest] ** 2 * seen[likeliest] > SAFE**2
    shown = moves[:, likeliest] * sizes[likeliest] * significant
    return Exposure(shifts, (reach * errors[worst]) ** 2 + lasting, shown)


def _mirrored(graph: Graph, positions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """How far (N,) each node is from its mirror image, and what that adds to the links (E, N)."""
    moves, each = mirror_moves(graph, positions, weights)[0], np.arange(len(graph))
    apart, changes = graph.across(positions), np.zeros((len(graph), graph.count))
    lengths = np.linalg.norm(apart, axis=1)
    changes[each, graph.a] = np.linalg.norm(apart + moves[graph.a], axis=1) - lengths
    changes[each, graph.b] = np.linalg.norm(apart - moves[graph.b], axis=1) - lengths
    return np.linalg.norm(moves, axis=1), changes * weights[:, None]


def _effects_at_ends(
    graph: Graph, positions: Floats, misses: Floats, variances: Floats, spare: int
) -> Exposure:
    """For a large swarm, where each node is judged with its neighbours held still."""
    weights, dim = variances**-0.5, positions.shape[1]
    along, residuals = directions(graph, positions) * weights[:, None], misses * weights
    normal = graph.total(along[:, :, None] * along[:, None, :])
    covariances = np.linalg.inv(normal + _UNSEEN * weights.mean() ** 2 * np.eye(dim))
    widening = _widening(float(residuals @ residuals), spare, median(variances))
    pulls = graph.net(along * weights[:, None])
    moves = np.einsum("nij,nj->ni", covariances, pulls)
    seen = np.maximum(graph.total(weights**2) - row_dot(pulls, moves), _UNSEEN * weights.min() ** 2)
    reach = np.sqrt(row_dot(moves, moves))
    shifts = reach * np.abs(graph.total(residuals * weights)) / seen
    spreads = reach * widening / np.sqrt(seen)
    for end in (graph.a, graph.b):
        moves = np.einsum("eij,ej->ei", covariances[end], along)
        seen, reach = np.maximum(1 - row_dot(moves, along), _UNSEEN), row_dot(moves, moves) ** 0.5
        np.maximum.at(shifts, end, reach * np.abs(residuals) / seen)
        np.maximum.at(spreads, end, reach * widening / np.sqrt(seen))
    return Exposure(shifts, spreads**2)


def _widening(cost: float, spare: int, variance: float) -> float:
    """The factor on the links' errors that allows for lasting ones of a size that is in doubt.

    Each size gets its posterior probability from the residuals' `cost`. It must then be covered
    only so far that it adds no more than `RISK`.
    """
    factors = 1 + _LASTING**2 / variance
    factors[-1] = max(factors[-1], cost / spare)
    chances = special.softmax(_PRIOR - (cost / factors + spare * np.log(factors)) / 2)
    reaches = special.ndtri(RISK / 2 / np.maximum(chances, RISK)) / special.ndtri(RISK / 2)
    return max(float((reaches * np.sqrt(factors)).max()), 1.0)


def unusual(noise: Floats) -> Floats:
    """(E,) the variance by which each link's noise exceeds twice the usual one.

    A link scatters so when its path is blocked, and such errors do not average out.
    """
    excess: Floats = np.maximum(noise**2 - 4 * median(noise) ** 2, 0.0) if len(noise) else noise
    return excess


def stretch_covariances(positions: Floats) -> Floats:
    """(N, dim, dim) for a bias that grows with distance, as that of a radio with others does."""
    along = positions * min(STRETCH / 2 / (2 * np.abs(positions).max() + 1e-9), _MOST_STRETCH)
    return along[:, :, None] * along[:, None, :]
