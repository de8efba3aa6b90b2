"""A track's first state: straight from good rough orbits, or from a search of the ranges."""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.ledger import Ledger
from swarmfix_fusion.orbital.model import Model, Stride, extent
from swarmfix_fusion.orbital.rough import Rough
from swarmfix_fusion.orbital.track import (
    CAUTIOUS_LEVEL,
    LEVELS,
    LONGEST_STRIDE,
    USUAL_LEVEL,
    Track,
    Trials,
)
from swarmfix_fusion.statistics.thresholds import RISK

BIAS = 1.0
"""Metres: the standard deviation of a range bias that is being learnt."""
UNLIKELY = math.log(RISK / 10)
"""The log-odds below which a mirror image is ruled out."""

FEW = 3
"""So few satellites have other motions than mirror images that give nearly the same ranges."""

NEAR_RIVAL = 0.05
"""The share of the formation's extent within which such a motion only widens the errors."""

_NARROW = 0.25
"""The share of the formation's extent up to which rough orbits can start a filter."""
_DRAG, _SUNLIGHT = (1e-6, 1.2e-7), (2e-8, 2e-8)
"""The m/s² by which satellites' drag may differ in an atmosphere, and their other forces: the
steady part, and the one that comes round once an orbit."""


@dataclass(frozen=True)
class Origin:
    """Where a track began."""

    names: tuple[str, ...]
    time: float
    states: Floats
    root: Floats
    """(6N, 6N) of the covariance of those, but for the error that all share."""
    rough: Rough
    direct: bool
    """Whether the states are the rough orbits' own."""
    tied: bool
    rival: float = 0.0
    """The share of the formation's extent by which another motion that fits may lie from it."""

    @property
    def unguided(self) -> bool:
        """Whether it is of a pair with no sound rough orbits.

        Quite other motions give a pair the same ranges, and no search is sure to find them all.
        """
        return len(self.names) == 2 and (self.rough.refuted or not self.direct)

    def corrected(self, track: Track) -> Floats:
        """The states (N, 6) as the ranges have since shown them."""
        return self.states + (self.root @ track.ledger.start_error).reshape(-1, 6)


def direct_origin(
    gravity: Gravity, names: tuple[str, ...], time: float, rough: Rough
) -> Origin | None:
    """None unless each satellite has a rough orbit that is good for the formation's size."""
    scales = np.repeat([1.0, gravity.rate(rough.centre)], 3)
    sigma = math.sqrt((np.einsum("nii->ni", rough.covariances) / scales**2).mean(axis=1).max())
    if not rough.known.all() or sigma > _NARROW * extent(gravity, rough.states, rough.centre):
        return None
    root, nodes = np.zeros((len(names), 6, len(names), 6)), np.arange(len(names))
    root[nodes, :, nodes] = np.linalg.cholesky(rough.covariances)
    return Origin(
        names,
        time,
        rough.states,
        root.reshape(6 * len(names), -1),
        rough,
        True,
        True,
        float(len(names) <= FEW),
    )


def first_track(model: Model, origin: Origin, calibrating: bool) -> Track:
    """Before any range."""
    gravity, (orbits, drags, gradient, biases, ways) = model.gravity, model.parts
    mean, root = np.zeros(model.size), np.zeros((model.size, len(origin.root)))
    mean[orbits] = model.differences @ origin.states.ravel()
    root[orbits] = model.differences @ origin.root
    covariance = root @ root.T
    covariance[:6, :6] += origin.rough.shared
    low = _periapsis(gravity, origin.states[0]) < gravity.body.radius + gravity.body.atmosphere
    variances = np.zeros((len(LEVELS), model.size))
    sizes = np.array(_DRAG if low or gravity.name is None else _SUNLIGHT)
    variances[:, drags] = sizes[[0, 1, 1]].repeat(model.count) ** 2
    variances[:, gradient] = model.gradients(LEVELS)[:, None] ** 2
    variances[:, biases], variances[:, ways] = BIAS**2 * calibrating, 1.0
    covariances = covariance + variances[:, None] * np.eye(model.size)

    centre, level = origin.rough.centre, USUAL_LEVEL if gravity.name else CAUTIOUS_LEVEL
    sizes = extent(gravity, origin.root.T.reshape(-1, model.count, 6), centre)
    whole = extent(gravity, origin.states, centre) / math.sqrt(6 * model.count)
    return Track(
        model,
        origin.time,
        mean,
        covariances[level],
        level,
        Trials(np.zeros_like(variances), covariances, np.zeros(len(LEVELS))),
        Ledger.opened(model.count, root, np.clip(whole / (sizes + 1e-9), 1.0, 1e4)),
        heard=np.full(model.links, -np.inf),
        gaps=np.zeros(model.links),
        refused=np.zeros(model.links, dtype=np.int64),
        misses=np.zeros(model.links),
    )


def guided(first: Track, later: Track) -> Track:
    """The first track, to be linearised about the path that coasts to the later one."""
    model, mean, time = later.model, later.mean.copy(), later.time
    mean[model.parts[2].start :] = 0.0
    while time > first.time:
        earlier = max(time - LONGEST_STRIDE / model.gravity.rate(mean[:6]), first.time)
        mean, time = Stride(model, mean, time, earlier, earlier).mean, earlier
    return replace(first, mean=mean, offset=first.mean - mean)


def _periapsis(gravity: Gravity, state: Floats) -> float:
    momentum = np.cross(state[:3], state[3:])
    towards = np.cross(state[3:], momentum) / gravity.body.mu - state[:3] / math.hypot(*state[:3])
    return float(momentum @ momentum) / gravity.body.mu / (1 + math.hypot(*towards))
