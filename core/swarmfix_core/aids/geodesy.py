"""From WGS-84 latitude, longitude and altitude to east, north and up about a site's origin.

The formulas are those of IOGP Guidance Note 7-2, for geographic to topocentric coordinates.
"""

import math
from typing import TypeAlias

from swarmfix_core.base.errors import InputError

Geodetic: TypeAlias = tuple[float, float, float]
"""Latitude and longitude in degrees, and altitude in metres."""

_EQUATORIAL_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_LIMITS = (
    ("latitude", -90, 90, "degrees"),
    ("longitude", -180, 360, "degrees"),
    ("altitude", -20_000, 100_000, "m"),
)


def check_geodetic(place: Geodetic, whose: str = "") -> None:
    """Raise InputError unless this is a place on or near the Earth's surface."""
    for value, (name, low, high, unit) in zip(place, _LIMITS, strict=True):
        if not low <= value <= high:
            raise InputError(f"{whose}{name} is {value:g}; give {low} to {high} {unit}")


def east_north_up(place: Geodetic, origin: Geodetic) -> tuple[float, float, float]:
    """Metres from `origin` to `place`, in axes that are level at the origin."""
    x, y, z = (a - b for a, b in zip(_geocentric(place), _geocentric(origin), strict=True))
    latitude, longitude = math.radians(origin[0]), math.radians(origin[1])
    outward = x * math.cos(longitude) + y * math.sin(longitude)
    return (
        y * math.cos(longitude) - x * math.sin(longitude),
        z * math.cos(latitude) - outward * math.sin(latitude),
        z * math.sin(latitude) + outward * math.cos(latitude),
    )


def _geocentric(place: Geodetic) -> tuple[float, float, float]:
    latitude, longitude, altitude = math.radians(place[0]), math.radians(place[1]), place[2]
    normal = _EQUATORIAL_RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
    outward = (normal + altitude) * math.cos(latitude)
    polar = (normal * (1 - _ECCENTRICITY_SQUARED) + altitude) * math.sin(latitude)
    return outward * math.cos(longitude), outward * math.sin(longitude), polar
