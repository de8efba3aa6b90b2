"""A formation's error as a turn, a spin and a change of shape.

Ranges show the shape at once, and the turn only as the tide acts on it. A filter that adds its
corrections along straight lines mistakes the arc of a turn for a change of shape, and so either
wastes its ranges or invents knowledge of the turn. Here turns are applied exactly, and the
covariance goes with the mean, as in an invariant Kalman filter.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.orbital.model import Model

_VELOCITY_WEIGHT = 0.05
"""Velocities settle only what positions leave open, such as the turn about a line of satellites."""
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(1, 2, 0)
"""[j, k, i] is component k of the cross product of the unit vectors i and j."""


class Chart:
    """About one mean. It acts on the other satellites' states against the first's."""

    def __init__(self, model: Model, mean: Floats) -> None:
        self._model, self._mean = model, mean
        self._rows = rows = slice(6, model.parts[0].stop)
        self._offsets = mean[rows].reshape(-1, 2, 3)
        self._rate = model.gravity.rate(mean[:6])
        self._motions = _motions(self._offsets)
        levers = self._motions - self._motions.sum(axis=0) / model.count
        self._motions = motions = self._motions.reshape(-1, 6)
        weights = np.array([1.0, (_VELOCITY_WEIGHT / self._rate) ** 2])[:, None, None]
        turns = _fitted((levers[..., :3] * weights).reshape(-1, 3), motions[:, :3])
        spins = _fitted(levers[..., 3:].reshape(-1, 3), motions[:, 3:])
        self._angles = np.vstack([turns, spins - spins @ motions[:, :3] @ turns])
        """(6, 6N - 6) from an error to its turn and spin."""
        self._shape = np.eye(len(motions)) - motions @ self._angles

    def shape_covariance(self, covariance: Floats) -> Floats:
        """(6N, 6N) that of the orbits, without the turn, the spin and the first satellite."""
        shape = np.zeros((self._rows.stop,) * 2)
        shape[6:, 6:] = self._shape @ covariance[self._rows, self._rows] @ self._shape.T
        return shape

    def bend(self, covariance: Floats) -> float:
        """The share of the tide that a linear model misses, for such errors of turn and spin."""
        angles = self._angles @ covariance[self._rows, self._rows] @ self._angles.T
        positions = self._motions.reshape(-1, 2, 3, 6)[:, 0, :, :3].reshape(-1, 3)
        levers = positions.T @ positions
        both = angles[:3, :3] + angles[3:, 3:] / self._rate**2
        return float((levers * both).sum() / (levers.trace() / 2 + 1e-30))

    def moved(self, move: Floats) -> tuple[Floats, Floats]:
        """The corrected mean, and the matrix that carries errors about this mean to that one."""
        rows, mean = self._rows, self._mean + move
        turn, spin = (self._angles @ move[rows]).reshape(2, 3)
        own = np.zeros((2, 3, 2, 3))
        own[0, :, 0] = own[1, :, 1] = rotation = Rotation.from_rotvec(turn).as_matrix()
        own[1, :, 0] = rotation @ (_CROSS @ spin).T
        each = own.reshape(6, 6)
        offsets = (
            self._offsets.reshape(-1, 6) + (self._shape @ move[rows]).reshape(-1, 6)
        ) @ each.T
        mean[rows] = offsets.ravel()
        carry, count = np.eye(len(mean)), len(offsets)
        shape = (each @ self._shape.reshape(count, 6, -1)).reshape(6 * count, -1)
        motions = _motions(offsets.reshape(-1, 2, 3)).reshape(-1, 2, 3) @ rotation
        carry[rows, rows] = shape + motions.reshape(-1, 6) @ self._angles
        return mean, carry


def _motions(offsets: Floats) -> Floats:
    """(N, 2, 3, 6) the change of positions and velocities (N, 2, 3) with a turn and with a spin."""
    motions = np.zeros((*offsets.shape, 6))
    motions[..., :3] = np.einsum("jki,nsj->nski", _CROSS, offsets)
    motions[:, 1, :, 3:] = motions[:, 0, :, :3]
    return motions


def _fitted(weighted: Floats, motions: Floats) -> Floats:
    """The weighted least-squares fit of three motions, where one may move nothing."""
    normal = weighted.T @ motions
    ridge = (1e-6 * normal.trace() + 1e-30) * np.eye(3)
    return np.linalg.solve(normal + ridge, weighted.T).astype(float)
