"""Rigid motions of a set of points, in one, two or three dimensions."""

import math
from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import lapack

from swarmfix_core.base.arrays import Bools, Floats, median, row_dot
from swarmfix_fusion.geometry.graph import Graph

_LEAST_LASTING = 0.05
"""Metres of lasting error that a radio is taken to have, once it has shown any."""


@cache
def generators(dim: int) -> Floats:
    """(R, dim, dim): one antisymmetric matrix for each plane that things can turn in."""
    planes = list(combinations(range(dim), 2))
    matrices = np.zeros((len(planes), dim, dim))
    for matrix, (first, second) in zip(matrices, planes, strict=True):
        matrix[first, second], matrix[second, first] = 1.0, -1.0
    return matrices


def turning(points: Floats) -> Floats:
    """(..., dim, R): how points (..., dim) move under a unit turn in each plane."""
    dim = points.shape[-1]
    flat = generators(dim).transpose(1, 2, 0).reshape(dim, -1)
    return (points @ flat).reshape(*points.shape, flat.shape[1] // dim)


def rotation(angles: Floats, dim: int) -> Floats:
    """The matrix R with `points @ R ≈ points + turning(points) @ angles` (Cayley's form)."""
    half = np.tensordot(angles, generators(dim), 1) / 2
    return np.linalg.solve(np.eye(dim) - half, np.eye(dim) + half).astype(float)


def spin_of(positions: Floats, velocities: Floats) -> Floats:
    """(R,) the rigid spin that best explains the velocities of centred positions."""
    fields = turning(positions).reshape(positions.size, -1)
    spin: Floats = np.linalg.lstsq(fields, velocities.ravel(), rcond=1e-9)[0].astype(float)
    return spin


def without_spin(positions: Floats, velocities: Floats) -> Floats:
    """The velocities in axes that turn with the swarm."""
    return velocities - turning(positions) @ spin_of(positions, velocities)


def rigid_basis(positions: Floats) -> Floats:
    """(N·dim, k) an orthonormal basis of the shifts and the small turns."""
    count, dim = positions.shape
    shifts = np.eye(dim)[np.arange(count * dim) % dim] / count**0.5
    if dim == 1:
        return np.asarray(shifts)
    turns = turning(centred(positions)).reshape(count * dim, -1)
    inertia, axes = lapack.dsyev(turns.T @ turns)[:2]
    real = inertia > 1e-12 * inertia[-1]
    unit_turns: Floats = turns @ (axes[:, real] / np.sqrt(inertia[real]))
    return np.concatenate([shifts, unit_turns], axis=1)


def directions(graph: Graph, positions: Floats) -> Floats:
    """(E, dim) the unit vector along each link, from b to a; nil where its nodes coincide."""
    apart = graph.across(positions)
    units: Floats = apart / np.sqrt(row_dot(apart, apart) + 1e-24)[:, None]
    return units


def rigidity(graph: Graph, positions: Floats) -> Floats:
    """(E, N·dim) the rigidity matrix: how each link's length follows the positions."""
    along, each = directions(graph, positions), np.arange(len(graph))
    slopes = np.zeros((len(graph), *positions.shape))
    slopes[each, graph.a], slopes[each, graph.b] = along, -along
    return slopes.reshape(len(graph), positions.size)


def mirror_moves(
    graph: Graph,
    positions: Floats,
    weights: Floats,
    *,
    distinct: bool = False,
    levelled: Bools | None = None,
) -> tuple[Floats, Floats]:
    """(N, dim) the moves that mirror each node in its neighbours' best plane, and their costs (N,).

    Mirroring a node at height h changes its range r to a neighbour at height z by 2hz/r. A cost is
    the sum of those changes' squares, with the links' `weights`, if no neighbour gives way.

    The mirror image is a second minimum of the misfit only where h² is over 8 times the mean z².
    With `distinct`, a node that is nearer to the plane gets the cost that it would have there.
    A `levelled` node (N,) has to keep its last coordinate, so its plane is the best upright one.
    """
    apart = positions[None] - positions[:, None]
    sharpness = graph.square(weights**2) / (row_dot(apart, apart) + 1e-12)
    totals = sharpness.sum(axis=1) + 1e-100
    middles = np.einsum("nm,nmd->nd", sharpness, apart) / totals[:, None]
    spread = apart - middles[:, None]
    moments = (spread * sharpness[:, :, None]).mT @ spread
    if levelled is not None:
        moments[levelled, -1] = moments[levelled, :, -1] = 0.0
        moments[levelled, -1, -1] = moments.max() * len(moments[0]) + 1.0
    scatters, axes = np.linalg.eigh(moments)
    heights = row_dot(middles, axes[:, :, 0])
    squares = np.maximum(heights**2, distinct * 8 * scatters[:, 0] / totals)
    return 2 * heights[:, None] * axes[:, :, 0], 4 * squares * scatters[:, 0]


def centred(points: Floats) -> Floats:
    """Points (N, ...) about their mean."""
    about_mean: Floats = points - points.sum(axis=0) / len(points)
    return about_mean


def principal(points: Floats) -> Floats:
    """Centred points in their principal axes, the longest first."""
    points = centred(points)
    turned: Floats = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    return turned


def thinnest_axis(points: Floats) -> Floats:
    """(dim,) the normal of the plane that fits the points best."""
    points = centred(points)
    return np.asarray(np.linalg.eigh(points.T @ points)[1][:, 0])


def rms(vectors: Floats) -> float:
    """The root mean square length of (N, dim) vectors."""
    return float(np.sqrt(np.vdot(vectors, vectors) / len(vectors)))


def nearest_orthogonal(matrix: Floats) -> Floats:
    """U Vᵀ, where `matrix` (..., dim, dim) is U S Vᵀ."""
    left, _, right = np.linalg.svd(matrix)
    result: Floats = left @ right
    return result


def best_turn(points: Floats, target: Floats) -> Floats:
    """The rotation or reflection R that brings `points @ R` nearest to `target`."""
    return nearest_orthogonal(points.T @ target)


def thickness(points: Floats, covariances: Floats) -> float:
    """The RMS height of points over their best plane, in a usual point's standard deviations."""
    axis = thinnest_axis(points)
    return float(
        np.sqrt(np.mean((centred(points) @ axis) ** 2) / median(covariances @ axis @ axis))
    )


def least_thickness(blur: float, count: int) -> float:
    """The RMS thickness of a solid swarm of so many, if ranges just show heights of `blur`."""
    return blur * max(1.2, 3 / math.sqrt(math.sqrt(count)))


def may_be_puffed(positions: Floats, lasting: float) -> bool:
    """Whether errors that last, of so many metres, could have made a flat swarm this thick."""
    points, (count, dim) = centred(positions), positions.shape
    least = least_thickness(math.sqrt(max(lasting, _LEAST_LASTING) * rms(points)), count)
    return dim == 3 and rms(points @ thinnest_axis(points)) < least
