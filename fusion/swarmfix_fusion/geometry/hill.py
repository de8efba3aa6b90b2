"""Hill-Clohessy-Wiltshire motion about a circular orbit of mean motion n.

Axes are radial, along-track and cross-track; in 2D, the first two.
"""

import numpy as np

from swarmfix_core.base.arrays import Floats


def frame_velocity(positions: Floats, mean_motion: float) -> Floats:
    """The velocity that the turning of the axes adds: inertial = Hill + this."""
    carried = np.zeros_like(positions)
    carried[..., 0], carried[..., 1] = -positions[..., 1], positions[..., 0]
    return mean_motion * carried


def transition(times: Floats, mean_motion: float, dim: int) -> tuple[Floats, Floats]:
    """(..., dim, 2·dim) matrices to the position and the velocity at each time.

    They act on [position, velocity] at time 0. Both velocities are inertial ones, given in the
    Hill axes of their own instant, since then a turn of the swarm turns both halves alike.
    """
    n = mean_motion
    angle = n * times
    cos, sin, zero = np.cos(angle), np.sin(angle), np.zeros_like(angle)
    position = [
        [2 - cos, sin, zero, sin / n, 2 * (1 - cos) / n, zero],
        [
            2 * sin - 3 * angle,
            2 * cos - 1,
            zero,
            2 * (cos - 1) / n,
            (4 * sin - 3 * angle) / n,
            zero,
        ],
        [zero, zero, cos, zero, zero, sin / n],
    ]
    velocity = [
        [n * (3 * angle - sin), n * (1 - cos), zero, 2 - cos, 3 * angle - 2 * sin, zero],
        [n * (cos - 1), -n * sin, zero, -sin, 2 * cos - 1, zero],
        [zero, zero, -n * sin, zero, zero, cos],
    ]
    kept = [*range(dim), *range(3, 3 + dim)]
    both = np.moveaxis(np.array([position, velocity])[:, :dim, kept], (1, 2), (-2, -1))
    return np.ascontiguousarray(both[0]), both[1]


def propagate(state: Floats, seconds: float, mean_motion: float) -> Floats:
    """A state (N, 2, dim) of positions and inertial velocities, some time later."""
    matrix = np.vstack(transition(np.array(seconds), mean_motion, state.shape[2]))
    return (state.reshape(len(state), -1) @ matrix.T).reshape(state.shape)


def mirror_images(dim: int) -> Floats:
    """The signs of the axes under which the equations, and so the ranges, stay the same."""
    return np.array([[1, 1, 1], [-1, -1, 1], [1, 1, -1], [-1, -1, -1]], dtype=float)[:, :dim]
