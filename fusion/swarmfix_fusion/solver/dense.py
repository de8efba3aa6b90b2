"""The normal equations of a small swarm, by Cholesky factorisation."""

import numpy as np
from scipy.linalg import blas, lapack

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.geometry.graph import Graph


def inverse(matrix: Floats) -> Floats:
    """Of a small positive definite matrix, with less overhead than numpy's."""
    _, result, failed = lapack.dposv(matrix, np.eye(len(matrix)))
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(result)


class DenseNormal:
    """Solves H z = g subject to Cᵀz = 0, for a block Laplacian H and gauge directions C.

    A = H + λCCᵀ is positive definite. With Y = A⁻¹C, the constrained inverse is
    A⁻¹ - Y (CᵀY)⁻¹ Yᵀ, whether or not C spans H's null space.
    """

    def __init__(self, graph: Graph, blocks: Floats, diagonal: Floats, gauge: Floats) -> None:
        count, width = diagonal.shape[:2]
        matrix = np.zeros((count, width, count, width))
        matrix[np.minimum(graph.a, graph.b), :, np.maximum(graph.a, graph.b), :] = -blocks
        matrix[np.arange(count), :, np.arange(count), :] = diagonal
        # The upper triangle of this array is the lower one of LAPACK's column-major view.
        lower = matrix.reshape(count * width, -1).T
        stiffness = lower.diagonal() @ gauge**2
        lower = blas.dsyrk(1.0, gauge * np.sqrt(stiffness), 1.0, lower, lower=1, overwrite_c=1)
        self._factor, failed = lapack.dpotrf(lower, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal matrix is not positive definite")
        self._shape = count, width
        self._held = self._unconstrained(gauge)
        self._release = inverse(gauge.T @ self._held) @ self._held.T

    def _unconstrained(self, columns: Floats) -> Floats:
        solution: Floats = lapack.dpotrs(self._factor, columns, lower=1)[0]
        return solution

    def solve(self, columns: Floats) -> Floats:
        """z for each column g of (N, P, k)."""
        flat = columns.reshape(len(self._held), -1)
        solution = self._unconstrained(flat) - self._held @ (self._release @ flat)
        return np.reshape(solution, columns.shape)

    def node_covariances(self) -> Floats:
        """(N, P, P) the diagonal blocks of the constrained inverse."""
        root = lapack.dtrtri(self._factor, lower=1)[0].T.reshape(*self._shape, -1)
        held, release = (part.reshape(*self._shape, -1) for part in (self._held, self._release.T))
        blocks: Floats = root @ root.transpose(0, 2, 1) - held @ release.transpose(0, 2, 1)
        return blocks

    def link_covariances(self, graph: Graph) -> Floats:
        """(E, P, P) the covariance of the difference across each link."""
        full = self.solve(np.eye(len(self._held)).reshape(*self._shape, -1))
        full = full.reshape(*self._shape, *self._shape)
        a, b = graph.a, graph.b
        return full[a, :, a] + full[b, :, b] - full[a, :, b] - full[b, :, a]
