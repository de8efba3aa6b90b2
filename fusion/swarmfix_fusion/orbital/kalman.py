"""The linear algebra of a Kalman filter whose measurements have been whitened."""

import numpy as np
from scipy.linalg import eigh, lapack

from swarmfix_core.base.arrays import Floats, row_dot


def covariance_excess(covariance: Floats, other: Floats) -> Floats:
    """The least that `other` needs in order to be as wide as `covariance` in every direction."""
    scales = np.sqrt(np.maximum(covariance.diagonal(), other.diagonal())) + 1e-30
    both = (covariance + other) / scales / scales[:, None] + 1e-12 * np.eye(len(scales))
    values, vectors = eigh((covariance - other) / scales / scales[:, None], both)
    root = scales[:, None] * (both @ vectors) * np.sqrt(np.maximum(values, 0.0))
    excess: Floats = root @ root.T
    return excess


def compressed(rows: Floats, innovations: Floats) -> tuple[Floats, Floats]:
    """No more rows than the state has numbers, which say the same of it."""
    if len(rows) <= rows.shape[1]:
        return rows, innovations
    triangle = np.asarray(np.linalg.qr(np.column_stack([rows, innovations]), mode="r"))[:-1]
    return triangle[:, :-1], triangle[:, -1]


def kalman_update(
    covariance: Floats, rows: Floats, innovations: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """For one filter or many: the mean's move, the covariance, the squared innovations and the
    logarithm of their covariance's determinant.
    """
    across = rows @ covariance
    root = np.linalg.cholesky(across @ rows.T + np.eye(len(rows)))
    whitener = _inverted(np.asarray(root, dtype=float))
    gains, white = whitener @ across, (whitener @ innovations[..., None])[..., 0]
    after = covariance - gains.mT @ gains
    volume = 2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    move = (white[..., None, :] @ gains)[..., 0, :]
    return move, (after + after.mT) / 2, row_dot(white, white), volume


def _inverted(lower: Floats) -> Floats:
    if not lower.size:
        return lower
    stack = lower.reshape(-1, *lower.shape[-2:])
    return np.reshape([lapack.dtrtri(each, lower=True)[0] for each in stack], lower.shape)
