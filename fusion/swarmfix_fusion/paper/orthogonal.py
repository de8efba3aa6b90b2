"""Least squares over all rotations and reflections: min |G vec(H) - b| with HᵀH = I."""

import functools
import itertools

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.geometry.rigid import generators, nearest_orthogonal

_MOST_STEPS = 100
_SETTLED = 1e-9
"""A step of fewer radians than this ends a descent."""


@functools.cache
def _starts(dim: int) -> Floats:
    """The symmetries of a cube and of a turned copy: rotations and reflections, evenly spread."""
    cube = np.array(
        [
            np.array(order) * signs
            for order in itertools.permutations(np.eye(dim))
            for signs in itertools.product((1.0, -1.0), repeat=dim)
        ]
    )
    return np.concatenate(
        [cube, cube @ nearest_orthogonal(np.eye(dim) - generators(dim).sum(axis=0))]
    )


def _flat(matrices: Floats) -> Floats:
    return matrices.reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)


def _residuals(design: Floats, target: Floats, turns: Floats) -> Floats:
    residuals: Floats = np.einsum("...ij,...j->...i", design, _flat(turns)) - target
    return residuals


def tangent_design(design: Floats, turns: Floats) -> Floats:
    """(..., rows, planes): how the residuals change as `turns` turn by a radian in each plane."""
    tangent: Floats = design @ _flat(turns[..., None, :, :] @ generators(turns.shape[-1])).mT
    return tangent


def _newton_step(design: Floats, residuals: Floats, turns: Floats) -> Floats:
    """Angles (M, planes) downhill, by Newton's method with the curvatures made positive."""
    planes = generators(turns.shape[-1])
    tangent = tangent_design(design, turns)
    pull = turns.mT @ (residuals[:, None] @ design).reshape(turns.shape)
    bend = np.tensordot(pull, planes[:, None] @ planes, axes=((1, 2), (2, 3)))
    curvatures, axes = np.linalg.eigh(tangent.mT @ tangent + (bend + bend.mT) / 2)
    slopes = (residuals[:, None] @ tangent @ axes)[:, 0]
    # No step along an axis is longer than a radian.
    divisor = np.maximum(np.maximum(np.abs(curvatures), np.abs(slopes)), np.finfo(float).tiny)
    angles: Floats = -np.einsum("mij,mj->mi", axes, slopes / divisor)
    return angles


def _turn_by(angles: Floats, dim: int) -> Floats:
    """Rotations (M, dim, dim) by Rodrigues' formula."""
    spin = np.tensordot(angles, generators(dim), axes=1)
    size = np.linalg.norm(angles, axis=1)[:, None, None] / np.pi
    turn: Floats = np.eye(dim) + np.sinc(size) * spin + np.sinc(size / 2) ** 2 / 2 * (spin @ spin)
    return turn


def local_minima(design: Floats, target: Floats, dim: int) -> tuple[Floats, Floats]:
    """Descend from starts all over the orthogonal group, for G (M, rows, dim²) and b (M, rows).

    Returns the matrices reached (M, starts, dim, dim) and their summed squares (M, starts). The
    cost is quadratic in H, so it has few minima, and the deepest has a wide basin.
    """
    starts = _starts(dim)
    problem = np.repeat(np.arange(len(design)), len(starts))
    turns = np.tile(starts, (len(design), 1, 1))
    residuals = _residuals(design[problem], target[problem], turns)
    reach = np.ones(len(turns))
    active = np.arange(len(turns) if dim > 1 else 0)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        matrix, before = design[problem[active]], residuals[active]
        angles = reach[active, None] * _newton_step(matrix, before, turns[active])
        trial = turns[active] @ _turn_by(angles, dim)
        after = _residuals(matrix, target[problem[active]], trial)
        better = row_dot(after, after) <= row_dot(before, before)
        turns[active[better]], residuals[active[better]] = trial[better], after[better]
        reach[active] = np.where(better, np.minimum(2 * reach[active], 1.0), reach[active] / 4)
        active = active[np.abs(angles).max(axis=1) > _SETTLED]
    shape = (len(design), len(starts))
    return turns.reshape(*shape, dim, dim), row_dot(residuals, residuals).reshape(shape)
