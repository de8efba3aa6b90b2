"""A node's state in three dimensions, carried forward in time and turned into other axes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.update import NodeState

UNKNOWN_VARIANCE = 1e6
"""Stands for what was not measured, in messages that must have a number for it."""
TILT_VARIANCE = 0.1**2
"""Of roll and pitch, taken as zero where a heading is known: odometry is of a level vehicle."""

_ACCELERATION_SIGMA = 2.0
_TURN_RATE_SIGMA = 1.0
"""These two, in m/s² and rad/s, are what a vehicle may have done since its fix."""
_LARGEST = 1e12


@dataclass(frozen=True)
class Motion:
    """Vectors are (3,) and covariances (3, 3). If `flat`, all that concerns z is zero."""

    position: Floats
    velocity: Floats
    position_cov: Floats
    velocity_cov: Floats
    heading: float | None
    heading_variance: float
    flat: bool

    def after(self, seconds: float) -> "Motion":
        """Where its velocity takes it, with the uncertainty that this adds.

        An update does not say how the errors of position and velocity are correlated, so their
        sum gets the bound of covariance intersection, which holds for any correlation.
        """
        terms = self.position_cov, seconds**2 * self.velocity_cov
        sizes = [math.sqrt(np.trace(term)) for term in terms]
        bound = sum(sum(sizes) / size * t for size, t in zip(sizes, terms, strict=True) if size)
        change = (_ACCELERATION_SIGMA * seconds) ** 2 * np.diag([1.0, 1.0, not self.flat])
        return replace(
            self,
            position=self.position + seconds * self.velocity,
            position_cov=bound + (seconds / 2) ** 2 * change,
            velocity_cov=self.velocity_cov + change,
            heading_variance=self.heading_variance + (_TURN_RATE_SIGMA * seconds) ** 2,
        )

    def in_axes(self, axes: Floats) -> "Motion":
        """The same in other level axes, which are the rows of a (3, 3) rotation."""
        heading = self.heading
        if heading is not None:
            forward = axes @ (math.cos(heading), math.sin(heading), 0.0)
            heading = math.atan2(forward[1], forward[0])
        return replace(
            self,
            position=axes @ self.position,
            velocity=axes @ self.velocity,
            position_cov=axes @ self.position_cov @ axes.T,
            velocity_cov=axes @ self.velocity_cov @ axes.T,
            heading=heading,
        )

    def covariances(self, flat_variance: float = UNKNOWN_VARIANCE) -> tuple[Floats, Floats]:
        """(6, 6) each: of x, y, z, roll, pitch and yaw, and of their rates.

        `flat_variance` is given to z and its rate if they were not estimated.
        """
        pose, twist = np.eye(6) * UNKNOWN_VARIANCE, np.eye(6) * UNKNOWN_VARIANCE
        pose[:3, :3], twist[:3, :3] = self.position_cov, self.velocity_cov
        if self.flat:
            pose[2, 2] = twist[2, 2] = flat_variance
        if self.heading is not None:
            pose[3:, 3:] = np.diag([TILT_VARIANCE, TILT_VARIANCE, self.heading_variance])
        return pose, twist


def motion_of(state: NodeState) -> Motion | None:
    """None if the state has a number that no vehicle should be given, such as NaN."""
    dim = len(state.position)
    rows = [state.position, state.velocity, *state.position_cov, *state.velocity_cov]
    square = len(state.position_cov) == len(state.velocity_cov) == dim
    if dim not in (2, 3) or not square or any(len(row) != dim for row in rows):
        return None
    heading, sigma = state.heading, state.heading_sigma
    if not (np.abs([*np.ravel(rows), heading or 0.0, sigma or 0.0]) < _LARGEST).all():
        return None
    vectors, covariances = np.zeros((2, 3)), np.zeros((2, 3, 3))
    vectors[:, :dim] = state.position, state.velocity
    covariances[:, :dim, :dim] = state.position_cov, state.velocity_cov
    if (covariances.diagonal(axis1=1, axis2=2) < 0).any():
        return None
    return Motion(
        position=vectors[0],
        velocity=vectors[1],
        position_cov=covariances[0],
        velocity_cov=covariances[1],
        heading=None if sigma is None else heading,
        heading_variance=(sigma or 0.0) ** 2,
        flat=dim == 2,
    )


def turned(angle: float) -> Floats:
    """(3, 3): the axes that are turned by `angle` from x towards y, as rows."""
    cos, sin = math.cos(angle), math.sin(angle)
    return np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])


def north_east_down(y_bearing: float) -> Floats:
    """(3, 3): those axes as rows, at a site whose y points so far clockwise from north."""
    east, north, up = turned(y_bearing)
    return np.array([north, east, -up])
