"""A vehicle's height from its raw air pressure.

The autopilot's own altitude is never used. Its filter has taken in our fixes, so passing that back
would let an error confirm itself.
"""

from collections import deque
from statistics import median

SIGMA = 0.5
"""Metres, for the drift of the weather and the wash of the rotors."""

_PLAUSIBLE_HECTOPASCALS = (200.0, 1200.0)
_GROUND_READINGS = 20


class Barometer:
    """Until it is first armed, the vehicle is taken to stand at the site's height `ground`."""

    def __init__(self, ground: float) -> None:
        self._ground = ground
        self._on_ground: deque[float] = deque(maxlen=_GROUND_READINGS)
        self._has_flown = False

    def height(self, hectopascals: float, *, armed: bool) -> float | str:
        """The site's z at this pressure, or why it is not known."""
        low, high = _PLAUSIBLE_HECTOPASCALS
        if not low < hectopascals < high:
            return f"the barometer reads {hectopascals:.0f} hPa, which is not a pressure of air"
        altitude = _pressure_altitude(hectopascals)
        self._has_flown |= armed and bool(self._on_ground)
        if not (armed or self._has_flown):
            self._on_ground.append(altitude)
        if not self._on_ground:
            return "the pressure on the ground is unknown, as the vehicle was already armed; land"
        return self._ground + altitude - median(self._on_ground)


def _pressure_altitude(hectopascals: float) -> float:
    """Metres, in the troposphere of the International Standard Atmosphere."""
    return float(44_330.77 * (1 - (hectopascals / 1013.25) ** 0.190263))
