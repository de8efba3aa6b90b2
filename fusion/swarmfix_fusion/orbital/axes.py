"""Hill axes (radial, along-track, cross-track), and the mirror images that ranges leave open."""

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import Centroid
from swarmfix_fusion.geometry.hill import mirror_images


def hill_axes(centre: Floats) -> Floats:
    """Their unit vectors, as the rows of (..., 3, 3), for states (..., 6)."""
    radial = centre[..., :3] / np.linalg.norm(centre[..., :3], axis=-1, keepdims=True)
    along = centre[..., 3:] - radial * (radial * centre[..., 3:]).sum(axis=-1, keepdims=True)
    along /= np.linalg.norm(along, axis=-1, keepdims=True)
    ahead, behind = [1, 2, 0], [2, 0, 1]
    normal = radial[..., ahead] * along[..., behind] - radial[..., behind] * along[..., ahead]
    return np.stack([radial, along, normal], axis=-2)


def to_hill(centre: Floats, acceleration: Floats) -> Floats:
    """(..., 6, 6) from a state relative to `centre` to its place and rate of change in Hill axes.

    Besides the orbit's own turn, a force out of its plane rolls the axes about the radial.
    """
    axes = hill_axes(centre)
    speed = (axes[..., 1, :] * centre[..., 3:]).sum(axis=-1, keepdims=True)
    turn = speed / np.linalg.norm(centre[..., :3], axis=-1, keepdims=True)
    roll = (axes[..., 2, :] @ acceleration)[..., None] / speed
    radial, along, normal = np.moveaxis(axes, -2, 0)
    matrix = np.zeros((*centre.shape[:-1], 6, 6))
    matrix[..., :3, :3] = matrix[..., 3:, 3:] = axes
    matrix[..., 3:, :3] = np.stack([turn * along, roll * normal - turn * radial, -roll * along], -2)
    return matrix


def from_hill(centroid: Centroid) -> Floats:
    """(6, 6) from a state in an update's Hill axes to one in the orbit file's."""
    centre = np.array([*centroid.position, *centroid.velocity])
    return np.linalg.inv(to_hill(centre, np.array(centroid.acceleration))).astype(float)


def images(centre: Floats, offsets: Floats) -> Floats:
    """(4, N, 6) the formation as it is, and then the three others that give the same ranges."""
    axes = hill_axes(centre)
    mirrors = axes.T @ (mirror_images(3)[:, :, None] * axes)
    return (offsets.reshape(-1, 3) @ mirrors).reshape(4, -1, 6)
