"""The gauge: the rigid motions that ranges cannot see, and the projection that removes them.

The centroid stays at the origin, and errors are counted after the best turn. A swarm that
manoeuvres is also given no spin, since any spin would fit. A filter that left these directions
free would let its covariance grow for ever, and would come to believe its own rounding errors.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.rigid import turning


@dataclass(frozen=True)
class Gauge:
    """The projection T = I - motions · amountsᵀ. Both are (n, k)."""

    motions: Floats
    amounts: Floats

    @classmethod
    def of(cls, motion: Floats, size: int, *, spin_shows: bool) -> Self:
        """For nodes in the state `motion` (M, N, dim), which begins a state of `size` numbers."""
        vectors, count, dim = motion.shape
        turns = turning(motion - motion.mean(axis=1, keepdims=True)).reshape(
            vectors, count * dim, -1
        )
        planes, turned = turns.shape[2], 1 if spin_shows else vectors
        inertia = turns[0].T @ turns[0]
        # A line has no inertia about itself, and then that turn is left alone.
        inertia += (1e-12 * inertia.trace() + 1e-100) * np.eye(planes)
        angles = np.linalg.solve(inertia, turns[0].T).T
        shifts = np.tile(np.eye(dim), (count, 1))
        motions, amounts = np.zeros((2, size, vectors * dim + turned * planes))
        for level in range(vectors):
            rows = slice(level * count * dim, (level + 1) * count * dim)
            columns = slice(level * dim, (level + 1) * dim)
            motions[rows, columns], amounts[rows, columns] = shifts, shifts / count
            # Axes that turn, spin or spin up change every later derivative too (Leibniz's rule).
            for cause in range(min(level + 1, turned)):
                start = vectors * dim + cause * planes
                columns = slice(start, start + planes)
                motions[rows, columns] = math.comb(level, cause) * turns[level - cause]
                if cause == level:
                    amounts[rows, columns] = angles
        return cls(motions, amounts @ np.linalg.inv(motions.T @ amounts))

    def of_columns(self, columns: Floats) -> Floats:
        """T · columns"""
        return columns - self.motions @ (self.amounts.T @ columns)

    def of_covariance(self, covariance: Floats) -> Floats:
        """T · covariance · Tᵀ, which overwrites its argument."""
        pulled = covariance @ self.amounts
        pulled -= self.motions @ (self.amounts.T @ pulled) / 2
        left, right = np.hstack([self.motions, pulled]), np.hstack([pulled, self.motions])
        projected: Floats = blas.dgemm(-1.0, left, right.T, 1.0, covariance.T, overwrite_c=1).T
        return projected
