"""Hill axes (radial, along-track, cross-track), and a formation seen from its centroid."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from swarmfix_core.base.arrays import Floats, row_dot


class Satellites(Protocol):
    """Orbits about a central body."""

    def absolute(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Body-centred positions, velocities and accelerations (T, N, 3)."""

    def piece(self, time: float) -> tuple[float, float]:
        """See `Flight.piece`."""


def hill_axes(position: Floats, velocity: Floats) -> Floats:
    """The radial, along-track and cross-track unit vectors, as the rows of (..., 3, 3)."""
    radial = position / np.linalg.norm(position, axis=-1, keepdims=True)
    normal = np.cross(position, velocity)
    normal /= np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def hill_spin(position: Floats, velocity: Floats, acceleration: Floats) -> Floats:
    """The angular velocity of the Hill axes, in those axes (..., 3).

    Besides the orbit's own rate, a force out of its plane rolls the axes about the radial.
    """
    normal = np.cross(position, velocity)
    squared, momentum_squared = row_dot(position, position), row_dot(normal, normal)
    roll = np.sqrt(squared) * row_dot(acceleration, normal) / momentum_squared
    return np.stack([roll, np.zeros_like(roll), np.sqrt(momentum_squared) / squared], axis=-1)


@dataclass(frozen=True)
class Formation:
    """The `Flight` of satellites about their centroid."""

    satellites: Satellites

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        positions, velocities, _ = self.satellites.absolute(times)
        return _centred(positions), _centred(velocities)

    def piece(self, time: float) -> tuple[float, float]:
        return self.satellites.piece(time)

    def hill_states(self, times: Floats) -> tuple[Floats, Floats]:
        """Positions (T, N, 3) in the centroid's Hill axes, and their derivatives in those axes."""
        positions, velocities, accelerations = self.satellites.absolute(times)
        centre = positions.mean(axis=1), velocities.mean(axis=1)
        to_hill = hill_axes(*centre).transpose(0, 2, 1)
        spin = hill_spin(*centre, accelerations.mean(axis=1))
        offsets = _centred(positions) @ to_hill
        return offsets, _centred(velocities) @ to_hill - np.cross(spin[:, None], offsets)


def _centred(vectors: Floats) -> Floats:
    centred: Floats = vectors - vectors.mean(axis=1, keepdims=True)
    return centred
