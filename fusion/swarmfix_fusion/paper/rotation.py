"""Section V-B: the rotation H_y that takes the velocities from their axes into the positions'.

With X and Y from `mds`, one row a node, the model is linear in H:

    B_xy = X H Yᵀ + Y Hᵀ Xᵀ,   or   b = G vec(H)

G loses rank where the columns of X and Y share two or more dimensions. That is so below 2·dim
nodes, and in a swarm that is at rest, only expands or only turns. Noise lifts the singular values
that should be zero, so each is judged against the misfit of the best orthogonal H, which the same
noise causes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.paper import shapes
from swarmfix_fusion.paper.orthogonal import local_minima, tangent_design

_ROUNDING = 1e-7
"""The share of G's size that rounding reaches, once MDS has taken its square roots."""
_MARGIN = 1.5
"""A different H has to fit this many times worse than the best one, to count as ruled out."""
_DISTINCT = 0.5
"""How far apart two minima have to be, in the Frobenius norm, to count as two answers."""


class RotationError(InputError):
    """The data does not determine the rotation between positions and velocities."""


@dataclass(frozen=True)
class _Problem:
    """M problems, each reduced to |design vec(H) - target|² + floor with a square design."""

    design: Floats
    target: Floats
    floor: Floats
    shape: tuple[int, ...]
    """That of the answer, (..., dim, dim)."""
    positions: Floats
    """(M, N, dim)"""
    velocities: Floats

    def orthogonal_minima(self) -> tuple[Floats, Floats]:
        """Local minima (M, starts, dim, dim) and their misfits (M, starts), the best first."""
        turns, costs = local_minima(self.design, self.target, self.shape[-1])
        rows, order = np.arange(len(costs))[:, None], np.argsort(costs, axis=1)
        return turns[rows, order], np.sqrt(costs[rows, order] + self.floor[:, None])

    def noise(self, misfits: Floats) -> Floats:
        """(M,) the size of residual that the data cannot tell from the best one's."""
        rounding = _ROUNDING * np.linalg.norm(self.design, axis=(1, 2))
        level: Floats = np.maximum(_MARGIN * misfits[:, 0], rounding)
        return level

    def weakest(self, best: Floats) -> Floats:
        """(M,) the least |G vec(A)| over matrices A that take in as much noise as `best` does.

        MDS leaves an error in each axis of Y that is inverse to that axis' size, so the noise in
        X A Yᵀ grows with |(XᵀX)^½ A (YᵀY)^-½|.
        """
        left, right = _gram_root(self.positions), _gram_root(self.velocities)
        size = np.linalg.norm(left @ best @ np.linalg.pinv(right), axis=(1, 2))
        scales = np.einsum("mai,mjb->mabij", np.linalg.pinv(left), right).reshape(self.design.shape)
        weighted = np.linalg.svd(self.design @ scales, compute_uv=False)[:, -1] * size
        plain = np.linalg.svd(self.design, compute_uv=False)[:, -1] * np.sqrt(self.shape[-1])
        least: Floats = np.minimum(weighted, plain)
        return least

    def refuse(self, undetermined: Bools, cause: str) -> None:
        if undetermined.any():
            share = f" in {undetermined.sum()} of the cases" if len(undetermined) > 1 else ""
            raise RotationError(f"the velocities' rotation is not determined{share}: {cause}")


def _gram_root(points: Floats) -> Floats:
    _, sizes, axes = np.linalg.svd(points, full_matrices=False)
    root: Floats = axes.mT * sizes[:, None] @ axes
    return root


def _problem(positions: ArrayLike, velocities: ArrayLike, cross: ArrayLike) -> _Problem:
    where, motion = shapes.states(positions, velocities)
    wanted = shapes.symmetric("cross", cross)
    *batch, count, dim = where.shape
    if wanted.shape != (*batch, count, count):
        raise InputError(f"cross has shape {wanted.shape}; give B_xy, {(*batch, count, count)}")
    # The model lies in the span of X and Y, so G needs at most (2·dim)² rows, not N².
    where, motion = where.reshape(-1, count, dim), motion.reshape(-1, count, dim)
    span, both = np.linalg.qr(np.concatenate([where, motion], axis=-1))
    wanted = wanted.reshape(-1, count, count)
    half = np.einsum("mia,mjb->mijab", both[..., :dim], both[..., dim:])
    basis, design = np.linalg.qr((half + half.swapaxes(1, 2)).reshape(len(span), -1, dim * dim))
    target = ((span.mT @ wanted @ span).reshape(len(span), 1, -1) @ basis)[:, 0]
    reached = (basis @ target[..., None]).reshape(half.shape[:3])
    floor = ((wanted - span @ reached @ span.mT) ** 2).sum(axis=(1, 2))
    return _Problem(design, target, floor, (*batch, dim, dim), where, motion)


def least_squares_rotation(
    positions: ArrayLike, velocities: ArrayLike, cross: ArrayLike, *, check: bool = True
) -> Floats:
    """The unconstrained estimate of H (..., dim, dim): vec(H) = (GᵀG)⁻¹ Gᵀ b.

    `positions` and `velocities` (..., N, dim) come from `mds`, and `cross` is B_xy. In the
    positions' axes the velocities are `velocities @ H.T`. With noise, H is not quite orthogonal.

    Raises `RotationError` where G lacks rank to within the noise. With `check=False` it gives the
    solution of least norm instead, as a Monte Carlo study needs.
    """
    problem = _problem(positions, velocities, cross)
    _, count, dim = problem.positions.shape
    if check:
        turns, misfits = problem.orthogonal_minima()
        cause = (
            f"least squares needs {2 * dim} nodes in {dim}D, and there are {count}"
            if count < 2 * dim
            else "its equations lack rank to within the noise and misfit, as when a swarm "
            "is flat, is nearly at rest, only expands or only turns"
        )
        problem.refuse(problem.weakest(turns[:, 0]) <= problem.noise(misfits), cause)
    solution: Floats = np.linalg.pinv(problem.design, rtol=_ROUNDING) @ problem.target[..., None]
    return solution.reshape(problem.shape)


def orthogonal_rotation(
    positions: ArrayLike, velocities: ArrayLike, cross: ArrayLike, *, check: bool = True
) -> Floats:
    """The constrained estimate: the global minimum of |G vec(H) - b| subject to HᵀH = I.

    It takes the arguments of `least_squares_rotation`, and searches reflections too. The
    constraint often settles what G's rank leaves open, as with three nodes in 2D. Where it does
    not, because another H fits nearly as well, this raises `RotationError` unless `check=False`.
    """
    problem = _problem(positions, velocities, cross)
    turns, misfits = problem.orthogonal_minima()
    if check:
        noise = problem.noise(misfits)[:, None]
        distinct = np.linalg.norm(turns - turns[:, :1], axis=(2, 3)) > _DISTINCT
        stiffness = np.linalg.svd(tangent_design(problem.design, turns[:, 0]), compute_uv=False)
        problem.refuse(
            (distinct & (misfits <= noise)).any(axis=1) | (stiffness <= noise).any(axis=1),
            "another one fits as well to within the noise and misfit, as when a swarm "
            "is flat, is nearly at rest, only expands or only turns",
        )
    return turns[:, 0].reshape(problem.shape)
