"""How nodes move, and their links' slow errors change, between measurements.

Model. On each axis, a node's last carried derivative is a random walk, driven by white noise
whose spectral density is the node's agility. With two vectors (position and velocity) that is
white acceleration, and with three it is white jerk. An agility of nil is constant velocity.
"""

import math
from functools import cache

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints

LIFETIME = 4.0
"""Seconds in which a link's slow error forgets its value."""


def time_matrices(vectors: int, seconds: float, knots: Floats) -> tuple[Floats, Floats]:
    """How one axis of one node gives the state `seconds` later, and the positions at `knots`.

    Returns the map from the present state (M + B, M), and the covariance (M + B, M + B) that an
    agility of one adds. Knots may lie in the past, where the noise runs backwards.
    """
    times = np.concatenate([np.full(vectors, seconds), knots])
    orders = np.concatenate([np.arange(vectors), np.zeros(len(knots), dtype=np.int64)])
    carry = _taylor(times[:, None], np.arange(vectors) - orders[:, None])
    # The covariance is an integral of polynomials, which Gauss-Legendre quadrature gives exactly.
    nodes, weights = _quadrature(vectors)
    one, other = times[:, None], times[None, :]
    shared = np.where(one * other > 0, np.where(np.abs(one) < np.abs(other), one, other), 0.0)
    responses = _taylor(
        one[..., None] - shared[..., None] * nodes, (vectors - 1 - orders)[:, None, None]
    )
    return carry, np.abs(shared) * ((responses * responses.transpose(1, 0, 2)) @ weights)


def wander(vectors: int, seconds: float) -> float:
    """The variance that an agility of one adds to a position in so long."""
    return seconds ** (2 * vectors - 1) / (math.factorial(vectors - 1) ** 2 * (2 * vectors - 1))


def bend(motion: Floats, agility: Floats, seconds: float) -> Floats:
    """(N,) the variance on one axis of each node's next stretch of path about its best line."""
    if len(motion) == 2:
        return agility * seconds**3 / 420
    accelerations: Floats = np.mean(motion[2] ** 2, axis=1) + agility * seconds / 3
    return accelerations * seconds**4 / 720


def _taylor(times: Floats, powers: Ints) -> Floats:
    """tᵏ/k!, and nil where k is negative."""
    whole = np.maximum(powers, 0)
    terms: Floats = times**whole * ((powers >= 0) / np.array([1.0, 1.0, 2.0, 6.0])[whole])
    return terms


@cache
def _quadrature(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
