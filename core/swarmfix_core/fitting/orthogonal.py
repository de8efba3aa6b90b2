"""Weighted least squares of many polynomials at once, in each one's own orthonormal basis.

The basis comes from the three-term recurrence, so the fit is order-recursive: a further term
leaves the earlier coefficients as they are. Rows are series, padded with zero weights.
"""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, row_dot

_DEGENERATE = 1e-4
"""A basis polynomial shorter than this, before scaling, means too few distinct times."""


@dataclass(frozen=True)
class Polynomials:
    """Fits of E series of K samples with up to L terms. Times are scaled to [-1, 1]."""

    terms: Ints
    coefficients: Floats
    """(E, L), each with the variance of one weighted sample."""
    diagonal: Floats
    """(E, L) the recurrence: the tridiagonal matrix QᵀTQ."""
    off_diagonal: Floats
    norm: Floats
    """(E,) the length of the weight vector."""
    basis: Floats
    """(E, L, K) the unweighted basis polynomials at every time, padding included."""

    def at_samples(self) -> Floats:
        """(E, K) the fitted values."""
        return (self.coefficients[:, None, :] @ self.basis)[:, 0]

    def variance_at_samples(self) -> Floats:
        """(E, K) the variance of the fitted values, if the weights are one over sigma."""
        variance: Floats = np.einsum("elk,elk->ek", self.basis, self.basis)
        return variance

    def gauss_points(self, terms: Ints) -> tuple[Floats, Floats, Floats]:
        """Times, values and weights (E, most terms) of the fits cut to `terms` coefficients.

        The times are the eigenvalues of QᵀTQ. The values there are uncorrelated.
        """
        order = np.arange(terms.max())
        real = order < terms[:, None]
        jacobi = np.zeros((len(terms), len(order), len(order)))
        jacobi[:, order, order] = np.where(real, self.diagonal[:, order], 2.0 + order)
        jacobi[:, order[1:], order[:-1]] = (self.off_diagonal[:, order] * real)[:, 1:]
        times, vectors = np.linalg.eigh(jacobi)
        weights = np.where(real, vectors[:, 0] * self.norm[:, None], 1.0)
        values = ((self.coefficients[:, order] * real)[:, None, :] @ vectors)[:, 0] / weights
        return times * real, values * real, np.abs(weights) * real


def fit_polynomials(times: Floats, values: Floats, weights: Floats, terms: Ints) -> Polynomials:
    """Fit `terms` (E,) coefficients to each row of (E, K), or as many as its times allow."""
    rows, most = len(times), int(terms.max())
    mass = weights**2
    norm = np.sqrt(np.maximum(mass.sum(axis=1), 1e-300))
    basis = np.zeros((rows, most, times.shape[1]))
    coefficients, diagonal, off_diagonal = np.zeros((3, rows, most))
    # The mean comes off first, so that rounding in the basis cannot leak it into later terms.
    mean = row_dot(mass, values) / norm**2
    centred = values - mean[:, None]
    current, previous = np.broadcast_to((1 / norm)[:, None], times.shape), np.zeros_like(times)
    for order in range(most):
        basis[:, order] = current
        weighted, raised = mass * current, times * current
        coefficients[:, order] = row_dot(weighted, centred)
        diagonal[:, order] = row_dot(weighted, raised)
        if order + 1 < most:
            raised -= diagonal[:, order, None] * current + off_diagonal[:, order, None] * previous
            length = np.sqrt(row_dot(mass * raised, raised))
            alive = (length > _DEGENERATE) & (order + 1 < terms)
            off_diagonal[:, order + 1] = length * alive
            previous, current = current, raised * (alive / np.maximum(length, _DEGENERATE))[:, None]
    coefficients[:, 0] = mean * norm
    reached = 1 + np.count_nonzero(off_diagonal, axis=1)
    return Polynomials(reached, coefficients, diagonal, off_diagonal, norm, basis)
