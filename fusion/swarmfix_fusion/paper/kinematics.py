"""Section IV: how ranges depend on positions and velocities, and the kinematic matrices."""

import math

import numpy as np
from numpy.typing import ArrayLike

from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_core.base.checks import finite
from swarmfix_core.base.errors import InputError
from swarmfix_fusion.paper import shapes


def pair_matrix(values: ArrayLike) -> Floats:
    """The symmetric (..., N, N) matrix of one value a pair (..., N(N-1)/2), zero on its diagonal.

    Pairs come in the paper's order, 12, 13, ... 1N, 23, ..., that of `np.triu_indices(N, 1)`.
    """
    pairs = np.atleast_1d(finite("values", values))
    count = (1 + math.isqrt(1 + 8 * pairs.shape[-1])) // 2
    first, second = np.triu_indices(count, 1)
    if len(first) != pairs.shape[-1]:
        raise InputError(
            f"{pairs.shape[-1]} values are not one for each pair: "
            f"{count} nodes have {len(first)} pairs, and {count + 1} have {len(first) + count}"
        )
    matrix = np.zeros((*pairs.shape[:-1], count, count))
    matrix[..., first, second] = matrix[..., second, first] = pairs
    return matrix


def coefficient_matrices(coefficients: Floats) -> tuple[Floats, Floats, Floats]:
    """R, Ṙ and R̈ (..., N, N) from each pair's [r, ṙ, r̈] (..., N(N-1)/2, 3)."""
    ranges, rates, accels = pair_matrix(np.moveaxis(coefficients, -1, 0))
    return ranges, rates, accels


def range_matrices(positions: ArrayLike, velocities: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Theorem 1: ranges, range rates and range accelerations (..., N, N) at constant velocity.

        r = |Δx|,   ṙ = Δx·Δy / r,   r̈ = (|Δy|² - ṙ²) / r

    Where two nodes coincide the derivatives do not exist, and are given as zero.
    """
    where, motion = shapes.states(positions, velocities)
    gaps = where[..., :, None, :] - where[..., None, :, :]
    drifts = motion[..., :, None, :] - motion[..., None, :, :]
    ranges = np.sqrt(row_dot(gaps, gaps))
    divisor = np.where(ranges > 0, ranges, np.inf)
    rates = row_dot(gaps, drifts) / divisor
    return ranges, rates, (row_dot(drifts, drifts) - rates**2) / divisor


def double_centre(matrix: Floats) -> Floats:
    """P M P, with the centring matrix P = I - 11ᵀ/N."""
    matrix = matrix - matrix.mean(axis=-1, keepdims=True)
    centred: Floats = matrix - matrix.mean(axis=-2, keepdims=True)
    return centred


def kinematic_matrices(
    ranges: ArrayLike, range_rates: ArrayLike, range_accels: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    """Section IV-B: the three relative kinematic matrices, from and as (..., N, N) matrices.

    With X and Y the centred positions and velocities, one row a node:

        B_xx = -½ P (R∘R) P       = X Xᵀ
        B_xy = -P (R∘Ṙ) P         = X Yᵀ + Y Xᵀ
        B_yy = -½ P (R∘R̈ + Ṙ∘Ṙ) P = Y Yᵀ

    They are the Taylor coefficients of the Gram matrix, B(t) = B_xx + t B_xy + t² B_yy.
    """
    given = {"ranges": ranges, "range_rates": range_rates, "range_accels": range_accels}
    matrices = {name: shapes.symmetric(name, values) for name, values in given.items()}
    shapes.same_shape(matrices)
    distance, rate, accel = matrices.values()
    return (
        -double_centre(distance**2) / 2,
        -double_centre(distance * rate),
        -double_centre(distance * accel + rate**2) / 2,
    )
