"""Appendix D: Cramér-Rao bounds on positions and velocities, and their joint bound.

Ranges show neither where a swarm is nor how it is turned, so each Fisher matrix is singular, and
each bound is on the error that is left after an alignment. Every pair counts once: the paper counts
it twice, which puts its bounds √2 too low.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats, Ints, row_dot
from swarmfix_core.base.checks import finite
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.geometry.rigid import generators
from swarmfix_fusion.paper import shapes
from swarmfix_fusion.paper.kinematics import range_matrices
from swarmfix_fusion.paper.scaling import centred

_UNSEEN = 1e-13
"""A direction with less than this share of the largest information is not observed."""


class Bound(NamedTuple):
    """The least error that an unbiased estimate of N vectors can have."""

    covariance: Floats
    """(N·dim, N·dim), node by node. What the data does not determine has an infinite variance."""

    @property
    def root(self) -> float:
        """The paper's RCRB: the root of the variances, summed over nodes and axes."""
        return float(np.sqrt(np.trace(self.covariance)))


def position_bound(
    positions: ArrayLike, range_variance: ArrayLike, *, links: ArrayLike | None = None
) -> Bound:
    """Appendix D-A: the bound on positions (N, dim) from the ranges at one instant.

        F_x = Jᵀ Σ_r⁻¹ J,   ∂r/∂x_i = -∂r/∂x_j = (x_i - x_j) / r,   bound = F_x⁺

    `range_variance` (m²) is one number, one a link (E,), or a full covariance (E, E). `links`
    (E, 2) holds pairs of node indices, and is all pairs in the order of `pair_matrix` by default.
    """
    where = _one_swarm(shapes.points("positions", positions))
    ends = _links(links, len(where))
    gaps = where[ends[:, 0]] - where[ends[:, 1]]
    return _bound_of_pairs(where, ends, _directions(gaps), range_variance, "range_variance")


def velocity_bound(
    positions: ArrayLike,
    velocities: ArrayLike,
    covariance: ArrayLike,
    *,
    links: ArrayLike | None = None,
) -> Bound:
    """Appendix D-B: the bound on velocities that come from |Δy|² = r r̈ + ṙ² alone.

        F_y = Jᵀ Σ_ηy⁻¹ J,   ∂|Δy|²/∂y_i = 2 (y_i - y_j),   Σ_ηy = g Σ_θ gᵀ,   g = [r̈, 2ṙ, r]

    `covariance` is Σ_θ of [r, ṙ, r̈, ...]: (L, L) for every link, or (E, L, L). As in the paper, the
    velocities are aligned by themselves. `joint_bound` also uses what the range rates tell.
    """
    where, motion = map(_one_swarm, shapes.states(positions, velocities))
    ends = _links(links, len(where))
    spread = finite("covariance", covariance)
    terms = spread.shape[-1] if spread.ndim else 0
    if terms < 3 or spread.shape not in ((terms, terms), (len(ends), terms, terms)):
        raise InputError(
            f"covariance has shape {spread.shape}; give (L, L) or ({len(ends)}, L, L), with L ≥ 3"
        )
    ranges, rates, accels = (matrix[*ends.T] for matrix in range_matrices(where, motion))
    slope = np.stack([accels, 2 * rates, ranges], axis=1)
    variance = (slope[:, None] @ spread[..., :3, :3] @ slope[..., None])[:, 0, 0]
    drifts = motion[ends[:, 0]] - motion[ends[:, 1]]
    return _bound_of_pairs(motion, ends, 2 * drifts, variance, "covariance")


def joint_bound(
    positions: ArrayLike,
    velocities: ArrayLike,
    times: ArrayLike,
    sigma: ArrayLike,
    *,
    links: ArrayLike | None = None,
    at: float = 0.0,
) -> tuple[Bound, Bound]:
    """The bounds on positions and on velocities at time `at`, from all the raw range samples.

        F = Σ g gᵀ / σ²,   g = ∂|Δx + t Δy| / ∂(x, y) = ±[u, t u],   u the direction at time t

    They are on the errors that are left after one alignment, of the positions at `at`.
    `positions` and `velocities` (N, dim) hold at time 0. `times` is (K,) for every link, or (E, K),
    and `sigma` (m) broadcasts to (E, K). `links` (E, 2) may repeat a pair, so samples of any number
    and timing can be given as one link each, with times (E, 1).
    """
    where, motion = map(_one_swarm, shapes.states(positions, velocities))
    count, dim = where.shape
    ends = _links(links, count)
    elapsed, noise = _samples(times, sigma, len(ends))
    elapsed, where = elapsed - finite("at", at), where + at * motion
    gaps, drifts = (part[ends[:, 0], None] - part[ends[:, 1], None] for part in (where, motion))
    slopes = _directions(gaps + elapsed[..., None] * drifts) / noise[..., None]
    # Velocities are held as distances over the samples' spread in time, to balance the matrix.
    unit = float(np.sqrt(np.mean(elapsed**2))) or 1.0
    slopes = np.concatenate([slopes, slopes * elapsed[..., None] / unit], axis=-1)
    fisher = _laplacian(slopes.mT @ slopes, ends, count)
    # From node by node, to all positions and then all velocities.
    order = np.arange(count * 2 * dim).reshape(count, 2, dim).swapaxes(0, 1).ravel()
    aligned = scipy.linalg.block_diag(_rigid_motions(where), _rigid_motions(motion)[:dim])
    covariance = _inverse(fisher[np.ix_(order, order)], aligned)
    size = count * dim
    return Bound(covariance[:size, :size]), Bound(covariance[size:, size:] / unit**2)


def _one_swarm(points: Floats) -> Floats:
    if points.ndim != 2:
        raise InputError(f"a bound takes one swarm, (N, dim), but the shape is {points.shape}")
    return points


def _links(links: ArrayLike | None, count: int) -> Ints:
    pairs = np.column_stack(np.triu_indices(count, 1)) if links is None else links
    ends = finite("links", pairs)
    if ends.ndim != 2 or ends.shape[1] != 2 or not len(ends):
        raise InputError(f"links has shape {ends.shape}; give (E, 2), with at least one link")
    if not np.isin(ends, np.arange(count)).all() or (ends[:, 0] == ends[:, 1]).any():
        raise InputError(f"each link must join two different nodes, numbered 0 to {count - 1}")
    return ends.astype(np.int64)


def _samples(times: ArrayLike, sigma: ArrayLike, links: int) -> tuple[Floats, Floats]:
    """Times and standard deviations, both (E, K)."""
    elapsed, noise = np.atleast_1d(finite("times", times)), finite("sigma", sigma)
    if not elapsed.size or (noise <= 0).any():
        raise InputError("give at least one sample time, and a positive sigma")
    shape = (links, elapsed.shape[-1])
    try:
        return np.broadcast_to(elapsed, shape), np.broadcast_to(noise, shape)
    except ValueError:
        raise InputError(
            f"times is {elapsed.shape} and sigma is {noise.shape}; both must broadcast to "
            f"(links, samples) = {shape}"
        ) from None


def _directions(gaps: Floats) -> Floats:
    """Unit vectors; zero where two nodes coincide."""
    lengths = np.sqrt(row_dot(gaps, gaps))[..., None]
    return gaps / np.where(lengths > 0, lengths, np.inf)


def _laplacian(blocks: Floats, ends: Ints, count: int) -> Floats:
    """The Fisher matrix of the nodes, from that of each link's difference (E, width, width)."""
    width = blocks.shape[-1]
    fisher = np.zeros((count, count, width, width))
    for one, other in (ends.T, ends.T[::-1]):
        np.add.at(fisher, (one, one), blocks)
        np.add.at(fisher, (one, other), -blocks)
    return fisher.swapaxes(1, 2).reshape(count * width, count * width)


def _bound_of_pairs(
    points: Floats, ends: Ints, slopes: Floats, variance: ArrayLike, name: str
) -> Bound:
    """The bound on `points` from one measurement a link, of gradient ±`slopes` (E, dim)."""
    spread, size = finite(name, variance), len(ends)
    if spread.shape not in ((), (size,), (size, size)):
        raise InputError(f"{name} has shape {spread.shape}; give a number, ({size},) or a matrix")
    if (spread if spread.ndim < 2 else np.linalg.eigvalsh(spread)).min() <= 0:
        raise InputError(f"{name} must be positive definite")
    if spread.ndim < 2:
        blocks = slopes[:, :, None] * slopes[:, None] / np.reshape(spread, (-1, 1, 1))
        fisher = _laplacian(blocks, ends, len(points))
    else:
        signs = np.eye(len(points))[ends[:, 0]] - np.eye(len(points))[ends[:, 1]]
        jacobian = (signs[:, :, None] * slopes[:, None]).reshape(size, -1)
        fisher = jacobian.T @ np.linalg.solve(spread, jacobian)
    return Bound(_inverse(fisher, _rigid_motions(points)))


def _rigid_motions(points: Floats) -> Floats:
    """(dim + planes, N·dim): the shifts and then the turns that an alignment takes out."""
    count, dim = points.shape
    turns = (centred(points) @ generators(dim)).reshape(-1, count * dim)
    return np.concatenate(
        [np.tile(np.eye(dim), count), turns / (np.abs(turns).max(initial=0) or 1)]
    )


def _inverse(fisher: Floats, removed: Floats) -> Floats:
    """The covariance of errors that are orthogonal to the rows of `removed`."""
    free = scipy.linalg.null_space(removed)
    values, vectors = np.linalg.eigh(free.T @ fisher @ free)
    vectors = free @ vectors
    seen = values > _UNSEEN * values.max(initial=0.0)
    covariance: Floats = (vectors[:, seen] / values[seen]) @ vectors[:, seen].T
    unknown = np.flatnonzero(np.linalg.norm(vectors[:, ~seen], axis=1) > 1e-6)
    covariance[unknown, unknown] = np.inf
    return covariance
