"""Where the Sun, Moon and planets are, and how the axes of orbit files lie. Times are Unix UTC.

The series are ERFA's, which need no download. The poles of the Moon and Mars are the leading terms
of the IAU's 2009 report on rotational elements.
"""

import math

import erfa
import numpy as np

from swarmfix_core.aids.orbits import BodyName, OrbitFrame
from swarmfix_core.base.arrays import Floats

MU = {"sun": 1.32712440018e20, "earth": 3.986004418e14, "moon": 4.9028001e12, "mars": 4.282837e13}
"""GM, in m³/s²."""

_UNIX_JULIAN_DATE = 2440587.5
_TT_LEAD = 69.184
"""Seconds ahead of UTC since 2017. A minute more or less moves no third body enough to matter."""
_MARS = 4


def _date(unix: float) -> tuple[float, float]:
    return _UNIX_JULIAN_DATE, (unix + _TT_LEAD) / erfa.DAYSEC


def third_bodies(body: BodyName, unix: float) -> tuple[Floats, Floats]:
    """The GM (B,) of those that matter, and their places (B, 3) from this body, in the ICRF."""
    date = _date(unix)
    if body == "mars":
        places = {"sun": -erfa.ufunc.plan94(*date, _MARS)[0]["p"]}
    else:
        sun, moon = -erfa.ufunc.epv00(*date)[0]["p"], erfa.moon98(*date)["p"]
        near = {"moon": moon} if body == "earth" else {"earth": -moon}
        places = {"sun": sun - moon * (body == "moon"), **near}
    return np.array([MU[name] for name in places]), erfa.DAU * np.array(list(places.values()))


def pole(body: BodyName, unix: float) -> Floats:
    """The body's north pole, in the ICRF."""
    date = _date(unix)
    days = sum(date) - erfa.DJ00
    if body == "earth":
        return np.array(erfa.pnm80(*date)[2])
    if body == "mars":
        ascension = 317.68143 - 0.1061 * days / erfa.DJC
        declination = 52.88650 - 0.0609 * days / erfa.DJC
    else:
        node = math.radians(125.045 - 0.0529921 * days)
        ascension = 269.9949 - 3.8787 * math.sin(node) - 0.1204 * math.sin(2 * node)
        declination = 66.5392 + 1.5419 * math.cos(node) + 0.0239 * math.cos(2 * node)
    return np.array(erfa.s2c(math.radians(ascension), math.radians(declination)))


def from_icrf(frame: OrbitFrame, body: BodyName, unix: float) -> Floats:
    """The matrix that takes a vector in the ICRF into this frame.

    EME2000 is 0.02 seconds of arc from the ICRF, which no force can tell.
    """
    date = _date(unix)
    if frame == "MOD":
        return np.array(erfa.pmat76(*date))
    if frame in ("TOD", "TEME"):
        return np.array(erfa.rz(erfa.eqeq94(*date) * (frame == "TEME"), erfa.pnm80(*date)))
    if frame in ("equator", "MCI") and body != "earth":
        north = pole(body, unix)
        node = np.array([-north[1], north[0], 0.0]) / math.hypot(*north[:2])
        return np.array([node, np.cross(north, node), north])
    return np.eye(3)
