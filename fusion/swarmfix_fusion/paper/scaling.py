"""Sections V-A and VI-B, and Appendix C: multidimensional scaling and Procrustes alignment."""

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.geometry.rigid import nearest_orthogonal
from swarmfix_fusion.paper import shapes
from swarmfix_fusion.paper.kinematics import double_centre


def mds(gram: ArrayLike, dim: int) -> Floats:
    """Section V-A: the points (..., N, dim) whose Gram matrix is nearest to `gram` (..., N, N).

        B = U Λ Uᵀ,   points = U Λ^½,   keeping the `dim` largest eigenvalues

    B_xx gives the relative positions and B_yy the relative velocities, each in axes of its own.
    An axis whose eigenvalue noise has made negative gets zeros.
    """
    matrix = shapes.symmetric("gram", gram)
    most = min(3, matrix.shape[-1])
    if not isinstance(dim, int | np.integer) or not 1 <= dim <= most:
        raise InputError(f"dim is {dim!r}; give 1 to {most} for {matrix.shape[-1]} nodes")
    values, vectors = np.linalg.eigh(matrix)
    largest = slice(-1, -dim - 1, -1)
    points: Floats = vectors[..., largest] * np.sqrt(np.maximum(values[..., None, largest], 0.0))
    return points


def classical_mds(ranges: ArrayLike, dim: int) -> Floats:
    """Section VI-B: positions (..., N, dim) from each instant's ranges (..., N, N) alone.

    It is `mds` of -½ P (D∘D) P. Every instant comes out in different axes.
    """
    return mds(-double_centre(shapes.symmetric("ranges", ranges) ** 2) / 2, dim)


def centred(points: Floats) -> Floats:
    """Points (..., N, dim) about their mean."""
    result: Floats = points - points.mean(axis=-2, keepdims=True)
    return result


def procrustes(points: ArrayLike, target: ArrayLike) -> Floats:
    """Appendix C: the rotation or reflection H (..., dim, dim) that lays `points` on `target`.

        H = argmin |target - points Hᵀ|  subject to  HᵀH = I

    Both are (..., N, dim), and are taken about their means. Apply it as `points @ H.T`.
    """
    moving, fixed = shapes.points("points", points), shapes.points("target", target)
    if fixed.shape != moving.shape[-fixed.ndim :]:
        shapes.same_shape({"points": moving, "target": fixed})
    return nearest_orthogonal(centred(fixed).mT @ centred(moving))


def aligned_errors(
    positions: ArrayLike,
    velocities: ArrayLike,
    true_positions: ArrayLike,
    true_velocities: ArrayLike,
) -> tuple[Floats, Floats]:
    """The errors (..., N, dim) of positions and velocities after one alignment, of the positions.

    They are in the truth's axes. The paper aligns the velocities by themselves, which hides the
    error of their rotation.
    """
    where, motion = shapes.states(positions, velocities)
    true_where, true_motion = shapes.states(true_positions, true_velocities)
    turn = procrustes(where, true_where).mT
    return (
        centred(where) @ turn - centred(true_where),
        centred(motion) @ turn - centred(true_motion),
    )
