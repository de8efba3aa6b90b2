"""The readings that aid the ranges, in metres, seconds and radians.

Site axes are right-handed, with z up. A node's own axes are x forward, y left and z up.
"""

from typing import TypeAlias

import msgspec

Vector: TypeAlias = tuple[float | None, float | None, float | None]
"""Along x, y and z, with None for what is unknown."""

ANCHOR_SIGMA = 0.02
POSITION_SIGMA = 2.0
HEIGHT_SIGMA = 0.1
VELOCITY_SIGMA = 0.1
ODOMETRY_SIGMA = 0.05
"""These five stand for a `sigma` that was not given. Each is of one axis."""


class Still(msgspec.Struct, frozen=True, array_like=True, tag="still"):
    """The node never moves. With x and y it is an anchor."""

    node: str
    position: Vector = (None, None, None)
    sigma: float = ANCHOR_SIGMA


class Level(msgspec.Struct, frozen=True, array_like=True, tag="level"):
    """The node may move, but keeps one height."""

    node: str
    z: float
    sigma: float = HEIGHT_SIGMA


class Position(msgspec.Struct, frozen=True, array_like=True, tag="position"):
    """Where the node was at one time, in site axes. A height has only z."""

    node: str
    time: float
    position: Vector
    sigma: float


class Velocity(msgspec.Struct, frozen=True, array_like=True, tag="velocity"):
    """The node's own velocity at one time, in site axes."""

    node: str
    time: float
    velocity: Vector
    sigma: float = VELOCITY_SIGMA


class Stride(msgspec.Struct, frozen=True, array_like=True, tag="stride"):
    """The node's odometry, summed over the `seconds` that end at `time`."""

    node: str
    time: float
    seconds: float
    move: tuple[float, float, float | None]
    """Metres, in the axes that the node had as the stride began. An unknown climb is None."""
    turn: float
    """From x towards y."""
    sigma: float
    """Metres of noise in `move`, on each axis."""


Constant: TypeAlias = Still | Level
Timed: TypeAlias = Position | Velocity | Stride
Aid: TypeAlias = Constant | Timed
