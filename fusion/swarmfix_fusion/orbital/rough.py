"""What the rough orbits say at one instant, and how far a formation agrees with that.

Model. Each satellite has an error of its own, and all share a larger one. The stated size of the
former is probably right, but may be hundreds of times too small.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from swarmfix_core.aids.orbits import Elements, States
from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.orbital.axes import images
from swarmfix_fusion.orbital.elements import element_states, satellite_record
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.paths import coasted
from swarmfix_fusion.statistics.thresholds import FALSE_ALARM, chi_squared_limit

SHARED = np.diag(np.repeat([1e3, 1.0], 3) ** 2)
"""The covariance of the place of the whole formation."""

_ELEMENT_SIGMA = 2e3
"""Metres on each axis at the epoch of mean elements. It grows by as much each day."""
_SCALES = 2.0 ** np.arange(10)
_CHANCES = np.log([0.9, *[0.1 / 9] * 9])
_ALIKE = 3.0
"""Errors that are larger than stated lie mostly along the track, so so many count as one."""


@dataclass(frozen=True)
class Rough:
    """Of N nodes. Those without an orbit have NaN states."""

    states: Floats
    covariances: Floats
    """(N, 6, 6) of each satellite against the others."""
    shared: Floats
    refuted: bool = False
    """Whether the ranges have shown them to be worse than they state."""

    @cached_property
    def known(self) -> Bools:
        """Which nodes have an orbit."""
        known: Bools = np.isfinite(self.states[:, 0])
        return known

    @property
    def centre(self) -> Floats:
        """(6,) the mean of their states."""
        centre: Floats = self.states[self.known].mean(axis=0)
        return centre

    def widened(self, factor: float) -> "Rough":
        """With each satellite's own error so many times larger."""
        return replace(self, covariances=self.covariances * factor**2, refuted=factor > 1)

    def misses(self, states: Floats) -> Floats:
        """(...) the chi-squared of formations (..., N, 6), wherever each is as a whole."""
        weights = np.linalg.inv(self.covariances[self.known])
        errors = (states - self.states)[..., self.known, :]
        errors = errors - errors[..., :1, :]
        pulls = np.einsum("nij,...nj->...ni", weights, errors)
        total = pulls.sum(axis=-2)
        shift = np.linalg.solve(weights.sum(axis=0), total[..., None])[..., 0]
        costs: Floats = (pulls * errors).sum(axis=(-1, -2)) - (total * shift).sum(axis=-1)
        return costs

    def is_contradicted(self, miss: float) -> bool:
        """Whether such a chi-squared is more than the stated errors explain."""
        return miss > chi_squared_limit(self._freedom, FALSE_ALARM)

    def log_odds(self, misses: Floats) -> Floats:
        """Of formations with these chi-squareds, against the likeliest."""
        terms = _CHANCES - self._freedom * np.log(_SCALES) - misses[:, None] / (2 * _SCALES**2)
        odds: Floats = special.logsumexp(terms, axis=1)
        odds -= odds.max()
        return odds / _ALIKE if self.is_contradicted(misses.min()) else odds

    def image_misses(self, states: Floats) -> Floats:
        """(4,) the chi-squared of a formation (N, 6), and of its mirror images."""
        centre = states.mean(axis=0)
        return self.misses(centre + images(centre, states - centre))

    @property
    def _freedom(self) -> int:
        return 6 * (int(self.known.sum()) - 1)


def rough_at(
    gravity: Gravity,
    orbits: Mapping[str, Elements | States],
    names: Sequence[str],
    time: float,
) -> Rough:
    """From each node's mean elements, or from the state that is nearest in time."""
    states, covariances = np.full((len(names), 6), np.nan), np.tile(np.eye(6), (len(names), 1, 1))
    shared, by_time = [], dict[float, list[Any]]()
    for node, orbit in enumerate(map(orbits.get, names)):
        if isinstance(orbit, States):
            after = bisect_left(orbit.rows, time, key=lambda row: row.time)
            near = orbit.rows[max(after - 1, 0) : after + 1]
            row = min(near, key=lambda row: abs(row.time - time))
            by_time.setdefault(row.time, []).append((node, *row[1:]))
        elif orbit is not None:
            states[node], covariances[node] = _from_elements(gravity, names[node], orbit, time)
            shared.append(covariances[node])
    for then, rows in by_time.items():
        nodes, given, *sigmas = map(np.array, zip(*rows, strict=True))
        states[nodes], onward = coasted(gravity, then, given, time)
        covariances[nodes] = onward * np.repeat(sigmas, 3, axis=0).T[:, None] ** 2 @ onward.mT
        shared.append(onward[0] @ SHARED @ onward[0].T)
    if not shared:
        raise NoFixError("none of the satellites that have a rough orbit is heard")
    return Rough(states, covariances, min(shared, key=np.trace))


def _from_elements(
    gravity: Gravity, name: str, elements: Elements, time: float
) -> tuple[Floats, Floats]:
    record = satellite_record(elements, gravity.epoch or 0.0)
    state = element_states(record, np.array([time - elements.time]))[0]
    if not np.isfinite(state).all():
        raise NoFixError(f"by its elements {name} has decayed at this time; give newer ones")
    sigma = _ELEMENT_SIGMA * math.hypot(1, (time - elements.time) / 86_400)
    return state, np.diag(np.repeat([sigma, sigma * gravity.rate(state)], 3) ** 2)
