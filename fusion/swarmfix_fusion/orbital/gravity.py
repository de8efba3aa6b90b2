"""The forces that are modelled: a body's point mass and J2, and the pull of third bodies."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from swarmfix_core.aids.orbits import BodyName, RoughOrbits
from swarmfix_core.base.arrays import Floats, row_dot
from swarmfix_fusion.orbital import sky

_SKY_STEP = 600.0
"""Seconds for which third bodies move in straight lines. The Moon strays by 120 m."""
_FAR = 1e9
"""The radius of an orbit that is known only by its period: so large that no formation bends."""


class Body(NamedTuple):
    """In metres and seconds."""

    mu: float
    radius: float
    j2: float
    outer_tide: float
    """The usual gravity gradient of the third bodies, in 1/s²."""
    atmosphere: float
    """The height below which drag matters."""


BODIES: dict[BodyName, Body] = {
    "earth": Body(sky.MU["earth"], 6_378_137.0, 1.08262668e-3, 3e-13, 1000e3),
    "moon": Body(sky.MU["moon"], 1_738_000.0, 2.0321e-4, 1.4e-11, 0.0),
    "mars": Body(sky.MU["mars"], 3_396_200.0, 1.9566e-3, 2e-14, 400e3),
}


@dataclass(frozen=True)
class Gravity:
    """In body-centred axes that do not turn."""

    body: Body
    pole: tuple[float, float, float] = (0.0, 0.0, 1.0)
    name: BodyName | None = None
    """None for a stand-in that has only the right period."""
    epoch: float | None = None
    """The Unix time of time 0. Without it there are no third bodies."""
    from_icrf: tuple[float, ...] = ()

    @classmethod
    def of(cls, name: BodyName, orbits: RoughOrbits, time: float) -> "Gravity":
        """In the axes of these orbits, as they lie at about this time."""
        if orbits.epoch is None:
            return cls(BODIES[name], name=name)
        turn = sky.from_icrf(orbits.frame, name, orbits.epoch + time)
        pole = turn @ sky.pole(name, orbits.epoch + time)
        x, y, z = (0.0, 0.0, 1.0) if orbits.frame == "equator" else pole.tolist()
        return cls(BODIES[name], (x, y, z), name, orbits.epoch, tuple(turn.ravel().tolist()))

    @classmethod
    def of_period(cls, period: float) -> tuple["Gravity", Floats]:
        """A point mass, and a state (6,) on a circular orbit of this period about it."""
        rate = math.tau / period
        body = Body(rate**2 * _FAR**3, 1.0, 0.0, 0.0, 0.0)
        return cls(body), np.array([_FAR, 0, 0, 0, rate * _FAR, 0])

    def rate(self, states: Floats) -> float:
        """The mean motion of a circular orbit at the height of the lowest of states (..., 6)."""
        squared = float(row_dot(states[..., :3], states[..., :3]).min())
        return math.sqrt(self.body.mu / max(squared, self.body.radius**2) ** 1.5)

    def period(self, state: Floats) -> float:
        """Of the osculating orbit; infinite if that is not closed."""
        inverse_axis = 2 / math.hypot(*state[:3]) - float(state[3:] @ state[3:]) / self.body.mu
        return math.tau / math.sqrt(self.body.mu * inverse_axis**3) if inverse_axis > 0 else np.inf

    def acceleration(self, time: float, positions: Floats) -> Floats:
        """At positions (..., 3)."""
        body, pole = self.body, np.array(self.pole)
        inverse = 1 / row_dot(positions, positions)[..., None]
        height = (positions @ pole)[..., None]
        flattening = 1.5 * body.j2 * body.radius**2 * inverse
        inward = positions * (1 + flattening * (1 - 5 * height**2 * inverse))
        pull: Floats = (inward + 2 * flattening * height * pole) * (-body.mu * inverse**1.5)
        if self.epoch is not None:
            cell, part = divmod((self.epoch + time) / _SKY_STEP, 1)
            (masses, early), (_, late) = _others(self, cell), _others(self, cell + 1)
            places = early + part * (late - early)
            towards = places - positions[..., None, :]
            pull += masses @ (_field(towards) - _field(places))
        return pull


def _field(towards: Floats) -> Floats:
    return towards * row_dot(towards, towards)[..., None] ** -1.5


@lru_cache(maxsize=1024)
def _others(gravity: Gravity, cell: float) -> tuple[Floats, Floats]:
    assert gravity.name is not None
    masses, places = sky.third_bodies(gravity.name, cell * _SKY_STEP)
    return masses, places @ np.reshape(gravity.from_icrf, (3, 3)).T
