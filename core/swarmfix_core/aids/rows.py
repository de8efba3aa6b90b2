"""What one row of named values says of a node, be it from a file, a line or a configuration."""

import math
from collections.abc import Mapping

from swarmfix_core.aids.geodesy import Geodetic, check_geodetic, east_north_up
from swarmfix_core.aids.odometry import Odometry
from swarmfix_core.aids.readings import (
    ANCHOR_SIGMA,
    HEIGHT_SIGMA,
    ODOMETRY_SIGMA,
    POSITION_SIGMA,
    VELOCITY_SIGMA,
    Aid,
    Level,
    Position,
    Still,
    Vector,
    Velocity,
)
from swarmfix_core.base.errors import InputError

PLACE_COLUMNS = ("x", "y", "z", "latitude", "longitude", "altitude")
VELOCITY_COLUMNS = ("vx", "vy", "vz")
ODOMETRY_COLUMNS = ("forward_speed", "turn_rate", "left_speed", "up_speed")
VALUE_COLUMNS = (*PLACE_COLUMNS, *VELOCITY_COLUMNS, *ODOMETRY_COLUMNS)
"""With `sigma`, these are the names that a row can have."""

_UNKNOWN: Vector = (None, None, None)
_LARGEST = 1e9
_SMALLEST_SIGMA = 1e-9
_FURTHEST = 500e3
"""Metres from the origin, past which a place is surely a slip, such as swapped coordinates."""


def row_aids(
    node: str, time: float | None, values: Mapping[str, float], origin: Geodetic | None
) -> list[Aid | Odometry]:
    """One reading for each kind that the row has. Unknown values are left out of `values`.

    With no `time` it is a constant. Give `Odometry` to an `Odometer`. Raises InputError.
    """
    for name, value in values.items():
        if not abs(value) <= _LARGEST:
            raise InputError(f"{name} is {value:g}; give a number within ±{_LARGEST:g}")
    sigma = values.get("sigma")
    if sigma is not None and sigma < _SMALLEST_SIGMA:
        raise InputError("sigma must be above zero; leave it out if it is unknown")
    x, y, z = place = _place(values, origin)
    placed = x is not None or y is not None
    if time is None:
        for name in (*VELOCITY_COLUMNS, *ODOMETRY_COLUMNS):
            if name in values:
                raise InputError(f"{name} needs a time; for a node that never moves, give still")
        if placed:
            return [Still(node, place, sigma or ANCHOR_SIGMA)]
        return [] if z is None else [Level(node, z, sigma or HEIGHT_SIGMA)]
    aids: list[Aid | Odometry] = []
    if place != _UNKNOWN:
        usual = POSITION_SIGMA if placed else HEIGHT_SIGMA
        aids.append(Position(node, time, place, sigma or usual))
    if (velocity := (values.get("vx"), values.get("vy"), values.get("vz"))) != _UNKNOWN:
        aids.append(Velocity(node, time, velocity, sigma or VELOCITY_SIGMA))
    if speeds := {name: values[name] for name in ODOMETRY_COLUMNS if name in values}:
        if not speeds.keys() >= {"forward_speed", "turn_rate"}:
            raise InputError("odometry needs both forward_speed and turn_rate")
        aids.append(Odometry(node, time, **speeds, sigma=sigma or ODOMETRY_SIGMA))
    return aids


def _place(values: Mapping[str, float], origin: Geodetic | None) -> Vector:
    x, y, z, latitude, longitude, altitude = map(values.get, PLACE_COLUMNS)
    if (latitude, longitude, altitude) == _UNKNOWN:
        return x, y, z
    if origin is None:
        raise InputError(
            "latitude, longitude and altitude need the site's origin; give origin as LAT,LON,ALT"
        )
    if z is not None and altitude is not None:
        raise InputError("there is both a z and an altitude; give one of them")
    if latitude is None and longitude is None and altitude is not None:
        return x, y, altitude - origin[2]
    if latitude is None or longitude is None:
        raise InputError("give both latitude and longitude, or neither")
    if x is not None or y is not None:
        raise InputError("there are both x, y and latitude, longitude; give one pair")
    place = (latitude, longitude, origin[2] + (z or 0.0) if altitude is None else altitude)
    check_geodetic(place)
    east, north, up = east_north_up(place, origin)
    if (distance := math.hypot(east, north, up)) > _FURTHEST:
        if latitude == longitude == 0:  # what a receiver says while it has no fix
            return None, None, z
        raise InputError(
            f"latitude {latitude:g}, longitude {longitude:g} is {distance / 1e3:,.0f} km from the "
            "origin; check both for order and sign"
        )
    return east, north, z if altitude is None else up
