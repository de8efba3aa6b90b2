"""The normal equations of a large swarm, in time and memory that grow with its links.

Conjugate gradients solve them. The preconditioner is each node's own block plus an exact solve
in the smooth deformations of the whole swarm, which neighbours alone pass on too slowly.
"""

from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import centred, rms

_SMOOTH_DEGREE = 3
_TOLERANCE = 1e-3
_PROBE_TOLERANCE = 3e-2
_MOST_ITERATIONS = 400
_PROBES = 32

Singles = NDArray[np.float32]


class IterativeNormal:
    """Solves H z = g subject to Cᵀz = 0, to a tolerance that Gauss-Newton then polishes.

    Unknowns are scaled so that each node's block is the identity. That is block-Jacobi
    preconditioning, and it lets the iterations run in single precision.
    """

    def __init__(
        self, graph: Graph, jacobian: Floats, diagonal: Floats, gauge: Floats, positions: Floats
    ) -> None:
        count, width = diagonal.shape[:2]
        self._graph, self._jacobian = graph, jacobian
        root = np.linalg.cholesky(diagonal)
        self._scale = np.linalg.inv(root).transpose(0, 2, 1).astype(float)
        at_a, at_b = jacobian @ self._scale[graph.a], jacobian @ self._scale[graph.b]
        coupling = -(at_a.transpose(0, 2, 1) @ at_b).astype(np.float32)
        rows, columns = np.concatenate([graph.a, graph.b]), np.concatenate([graph.b, graph.a])
        order = np.argsort(rows, kind="stable")
        blocks = np.concatenate([coupling, coupling.transpose(0, 2, 1)])[order]
        starts = np.concatenate([[0], np.cumsum(graph.degrees)])
        self._size = count * width
        self._coupling = sparse.bsr_array(
            (blocks, columns[order], starts), shape=(self._size, self._size)
        ).tocsr()
        self._gauge = np.linalg.qr(self._scaled(gauge.reshape(count, width, -1)))[0]
        fields = _smooth_fields(positions)
        smooth = root.transpose(0, 2, 1)[:, :, :, None] * fields[:, None, None, :]
        smooth = smooth.reshape(self._size, -1)
        smooth = self._project((smooth / np.linalg.norm(smooth, axis=0)).astype(np.float32))
        stiffness, shapes = np.linalg.eigh((smooth.T @ self._times(smooth)).astype(float))
        real = stiffness > 1e-5 * stiffness[-1]
        self._smooth = smooth @ (shapes[:, real] / np.sqrt(stiffness[real])).astype(np.float32)

    def _scaled(self, columns: Floats) -> Singles:
        flat = (self._scale.transpose(0, 2, 1) @ columns).reshape(self._size, -1)
        return np.asarray(flat, dtype=np.float32)

    def _project(self, columns: Singles) -> Singles:
        projected: Singles = columns - self._gauge @ (self._gauge.T @ columns)
        return projected

    def _times(self, columns: Singles) -> Singles:
        return self._project(columns + self._coupling @ columns)

    def _iterate(self, columns: Singles, tolerance: float) -> Singles:
        """Preconditioned conjugate gradients on every column at once."""
        size = np.abs(columns).max(axis=0) + np.float32(1e-30)
        residual = self._project(columns / size)
        solution, direction = np.zeros_like(residual), np.zeros_like(residual)
        tiny, before = np.float32(1e-30), np.ones_like(size)
        for iteration in range(_MOST_ITERATIONS):
            guess = residual + self._smooth @ (self._smooth.T @ residual)
            energy = np.einsum("ik,ik->k", residual, guess)
            if iteration == 0:
                enough = tolerance**2 * energy
            if (energy <= enough).all():
                break
            direction = guess + direction * (energy / (before + tiny))
            pushed = self._times(direction)
            curvature = np.einsum("ik,ik->k", direction, pushed)
            step = np.where((energy > enough) & (curvature > 0), energy / (curvature + tiny), 0)
            solution += step * direction
            residual -= step * pushed
            before = energy
        return np.asarray(solution * size)

    def solve(self, columns: Floats) -> Floats:
        """z for each column g of (N, P, k)."""
        scaled = self._iterate(self._scaled(columns), _TOLERANCE)
        return np.asarray(self._scale @ scaled.reshape(columns.shape))

    def node_covariances(self) -> Floats:
        """(N, P, P) an estimate of the diagonal blocks of the constrained inverse.

        A node's covariance is that with its neighbours held still, which is exact, plus that of
        where their errors drag it, which is sampled by solving for simulated noise.
        """
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (*self._jacobian.shape[:2], _PROBES))
        pulls = self._graph.net(self._jacobian.transpose(0, 2, 1) @ noise)
        errors = self._iterate(self._scaled(pulls), _PROBE_TOLERANCE)
        dragged = self._scale @ np.reshape(self._coupling @ errors, pulls.shape)
        own = self._scale @ self._scale.transpose(0, 2, 1)
        blocks: Floats = own + dragged @ dragged.transpose(0, 2, 1) / _PROBES
        return blocks


def _smooth_fields(positions: Floats) -> Floats:
    """(N, m) an orthonormal basis of the low polynomials of position."""
    points = centred(positions)
    points = np.column_stack([np.ones(len(points)), points / max(rms(points), 1e-9)])
    factors = combinations_with_replacement(range(points.shape[1]), _SMOOTH_DEGREE)
    monomials = np.column_stack([points[:, list(chosen)].prod(axis=1) for chosen in factors])
    return np.linalg.qr(monomials)[0].astype(float)
