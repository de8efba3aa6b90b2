"""The readings that aid the ranges, in metres, seconds and radians.

Site axes are right-handed, with z up. A node's own axes are x forward, y left and z up.
"""

from typing import Annotated, TypeAlias

import msgspec

# These limits are checked as a message or a recording is decoded.
_Number: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e13, le=1e13)]
_Size: TypeAlias = Annotated[float, msgspec.Meta(ge=1e-24, le=1e13)]

Vector: TypeAlias = tuple[_Number | None, _Number | None, _Number | None]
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
    sigma: _Size = ANCHOR_SIGMA


class Level(msgspec.Struct, frozen=True, array_like=True, tag="level"):
    """The node may move, but keeps one height."""

    node: str
    z: _Number
    sigma: _Size = HEIGHT_SIGMA


class Position(msgspec.Struct, frozen=True, array_like=True, tag="position"):
    """Where the node was at one time, in site axes. A height has only z."""

    node: str
    time: _Number
    position: Vector
    sigma: _Size


class Velocity(msgspec.Struct, frozen=True, array_like=True, tag="velocity"):
    """The node's own velocity at one time, in site axes."""

    node: str
    time: _Number
    velocity: Vector
    sigma: _Size = VELOCITY_SIGMA


class Stride(msgspec.Struct, frozen=True, array_like=True, tag="stride"):
    """The node's odometry, summed over the `seconds` that end at `time`."""

    node: str
    time: _Number
    seconds: _Size
    move: tuple[_Number, _Number, _Number | None]
    """Metres, in the axes that the node had as the stride began. An unknown climb is None."""
    turn: _Number
    """From x towards y."""
    sigma: _Size
    """Metres of noise in `move`, on each axis."""


Constant: TypeAlias = Still | Level
Timed: TypeAlias = Position | Velocity | Stride
Aid: TypeAlias = Constant | Timed


def kind_of(aid: Aid) -> str:
    """What a person would call it."""
    if isinstance(aid, Still):
        return "still" if aid.position[:2] == (None, None) else "anchor"
    if isinstance(aid, Position):
        return "height" if aid.position[:2] == (None, None) else "position"
    return {Level: "level", Velocity: "velocity", Stride: "odometry"}[type(aid)]
