"""Finds a formation's orbits from an arc of ranges, where the rough ones are too rough or missing.

Near a reference orbit, every range is the length of a linear function of the satellites' relative
states. Levenberg-Marquardt descends from many random states at once. The result counts only if all
that fit are one motion, or its mirror images.
"""

import math
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.geometry.hill import mirror_images
from swarmfix_fusion.orbital.axes import hill_axes, images
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.paths import Paths
from swarmfix_fusion.orbital.rough import Rough
from swarmfix_fusion.statistics.thresholds import SURPRISE

UNSEEN = "the ranges do not show the orbits yet"
MISFIT = "the ranges fit no free orbits: a manoeuvre, or a wrong period, body or orbit"
AMBIGUOUS = "the ranges fit more than one motion; better rough orbits would settle it"

_STARTS, _ITERATIONS, _POINTS = 24, 60, 600
_TIDE_ERROR = 0.005
"""The share of the tide that the reference orbit may get wrong."""
_MOST_MISFIT = 3.0
SAME, _SHARP = 0.1, 0.03
"""Shares of the formation's size: within which two motions are one, and the most error of it."""
_ROBUST = 9.0


class Found(NamedTuple):
    """The likeliest motion, but for its mirror images. Shares are of the formation's size."""

    states: Floats
    root: Floats
    """(6N, 6N) of their covariance."""
    error: float
    """That as a share."""
    rival: float
    """The share by which the furthest other motion that fits lies from it."""

    def sure(self) -> "Found":
        """Raises NoFixError unless the ranges determine it."""
        if self.error > _SHARP:
            raise NoFixError(UNSEEN)
        if self.rival > SAME:
            raise NoFixError(AMBIGUOUS)
        return self


def search(gravity: Gravity, rough: Rough, time: float, ranges: Weighed, noise: float) -> Found:
    """The states at `time`, where `rough` holds. Raises NoFixError if none fit."""
    arc = _Arc(gravity, rough, time, ranges, noise)
    found, costs = arc.descended(arc.starts())
    for _ in range(3):  # A satellite that is alone in its mirror image is a local minimum.
        flipped, flipped_costs = arc.descended(arc.flips(found[costs.argmin()]))
        better = flipped_costs.min() < costs.min() - 1
        found, costs = np.concatenate([found, flipped]), np.append(costs, flipped_costs)
        if not better:
            break
    if costs.min() > _MOST_MISFIT * arc.points:
        raise NoFixError(MISFIT)
    states = arc.states(found)
    if rough.known.sum() > 1:
        misses = np.array([rough.image_misses(each).min() for each in states])
        costs = costs - 2 * rough.log_odds(misses)
    best = int(costs.argmin())
    root = arc.root(found[best])
    rivals = found[costs < costs[best] + SURPRISE]
    mirrored = found[best] * np.tile(mirror_images(3), 2)[:, None]
    apart = np.linalg.norm(rivals[:, None] - mirrored, axis=(2, 3)).min(axis=1)
    size = float(np.linalg.norm(found[best]))
    shares = float(np.linalg.norm(root)) / size, float(apart.max()) / size
    return Found(states[best], np.kron(np.eye(len(rough.states)), arc.first) @ root, *shares)


def mirrored_states(states: Floats, rough: Rough) -> Floats:
    """(4, N, 6) the formation's images, each placed where the rough orbits have it as a whole."""
    offsets = images(rough.centre, states - states.mean(axis=0))
    placed: Floats = offsets - offsets[:, rough.known].mean(axis=1, keepdims=True) + rough.centre
    return placed


class _Arc:
    """Its unknowns (N, 6) are in metres, and in the Hill axes of its middle."""

    def __init__(
        self, gravity: Gravity, rough: Rough, time: float, ranges: Weighed, noise: float
    ) -> None:
        self._rough, self._count = rough, len(rough.states)
        links = pair_index(ranges.a, ranges.b)
        order, sizes = np.argsort(links, kind="stable"), np.unique(links, return_counts=True)[1]
        each = int(np.clip(_POINTS // len(sizes), 10, 60))
        picks = np.rint(np.linspace(0, sizes - 1, each).T).astype(np.int64)
        rows = order[(np.cumsum(sizes) - sizes)[:, None] + picks]
        fresh = np.diff(picks, axis=1, prepend=-1) > 0
        self.points, self._metres = int(fresh.sum()), ranges.metres[rows]
        self._ends = np.eye(self._count)[ranges.b[rows[:, 0]]]
        self._ends -= np.eye(self._count)[ranges.a[rows[:, 0]]]
        self._pairs = (self._ends[:, :, None] * self._ends[:, None]).reshape(len(sizes), -1).T
        self._size = median(self._metres.ravel())

        times, middle = ranges.time[rows], (time + ranges.time[-1]) / 2
        paths = Paths.of(gravity, time, rough.centre[None], time, ranges.time[-1])
        knot = int(np.abs(paths.knots - middle).argmin())
        (centre,), (onward,) = paths.at(paths.knots[knot])
        rate = gravity.rate(centre)
        self.first = np.linalg.solve(onward, np.kron(np.diag([1, rate]), hill_axes(centre).T))
        """(6, 6) from the unknowns to the state at the first time."""
        slopes = paths.positions(times.ravel(), np.zeros(times.size, dtype=np.int64))[:, 1:]
        self._motion = (slopes.mT @ self.first).reshape(len(sizes), each * 3, 6)
        phase = np.abs(np.interp(times, paths.knots, np.arange(len(paths.knots)) - knot)) * 0.04
        error = _TIDE_ERROR + 2 * self._size / math.hypot(*centre[:3])
        allowance = error * self._size * phase**2 / (2 + phase)
        self._weights = fresh / np.hypot(noise * ranges.share[rows], allowance + 1e-4 * self._size)

    def starts(self) -> Floats:
        """Random ones; half of them about the rough orbits, if all have one."""
        random, rough = np.random.default_rng(0), self._rough
        starts = random.normal(size=(_STARTS * (1 + (self._count < 5)), self._count, 6))
        starts *= self._size / math.sqrt(6)
        if rough.known.all():
            given = np.linalg.solve(self.first, (rough.states - rough.centre).T).T
            starts[::2] = given + starts[::2] * np.linspace(0, 1, len(starts[::2]))[:, None, None]
        return starts

    def flips(self, unknowns: Floats) -> Floats:
        """With each satellite in turn across the orbit's plane from where it is."""
        flips = np.repeat(unknowns[None], self._count, axis=0)
        flips[np.arange(self._count), np.arange(self._count), 2::3] *= -1
        return flips

    def states(self, unknowns: Floats) -> Floats:
        """Body-centred, at the first time."""
        return self._rough.centre + unknowns @ self.first.T

    def descended(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The minima (S, N, 6) below these starts, and their costs (S,)."""
        damping, active = np.full(len(unknowns), 1e-3), np.arange(len(unknowns))
        costs, eye = self._costs(unknowns), np.eye(6 * self._count)
        for _ in range(_ITERATIONS):
            normal, gradient = self._normal(unknowns[active])
            scale = damping[active] * np.einsum("sii->s", normal) / len(eye)
            steps = np.linalg.solve(normal + scale[:, None, None] * eye, gradient[..., None])
            tried = unknowns[active] + steps.reshape(len(active), -1, 6)
            gains = costs[active] - self._costs(tried)
            unknowns[active[gains > 0]] = tried[gains > 0]
            costs[active] -= np.maximum(gains, 0.0)
            damping[active] = np.maximum(damping[active] * np.where(gains > 0, 0.2, 8.0), 1e-12)
            if not len(active := active[np.abs(gains) > 1e-2 + 1e-4 * costs[active]]):
                break
        return unknowns - unknowns.mean(axis=1, keepdims=True), costs

    def root(self, unknowns: Floats) -> Floats:
        """Of the covariance of the unknowns about their mean."""
        values, vectors = np.linalg.eigh(self._normal(unknowns[None])[0][0])
        root = (vectors / np.sqrt(np.maximum(values, self._size**-2))).reshape(self._count, 6, -1)
        centred: Floats = (root - root.mean(axis=0)).reshape(6 * self._count, -1)
        return centred

    def _links(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Each point's link (S, L, T, 3) and length."""
        apart = self._motion @ (self._ends @ unknowns).transpose(1, 2, 0)
        apart = apart.transpose(2, 0, 1).reshape(len(unknowns), *self._metres.shape, 3)
        return apart, np.sqrt(row_dot(apart, apart)) + 1e-9

    def _costs(self, unknowns: Floats) -> Floats:
        """A soft absolute value, so that an outlier counts for little."""
        squares = ((self._metres - self._links(unknowns)[1]) * self._weights) ** 2
        costs: Floats = (2 * _ROBUST * (np.sqrt(1 + squares / _ROBUST) - 1)).sum(axis=(1, 2))
        return costs

    def _normal(self, unknowns: Floats) -> tuple[Floats, Floats]:
        apart, lengths = self._links(unknowns)
        misses, count = self._metres - lengths, self._count
        weights = self._weights * (1 + (misses * self._weights) ** 2 / _ROBUST) ** -0.25
        along = (apart * (weights / lengths)[..., None]).transpose(1, 2, 0, 3)
        slopes = (along @ self._motion.reshape(*self._metres.shape, 3, 6)).transpose(2, 0, 1, 3)
        blocks = self._pairs @ (slopes.mT @ slopes).reshape(len(unknowns), -1, 36)
        normal = blocks.reshape(-1, count, count, 6, 6).swapaxes(2, 3)
        gradient = self._ends.T @ ((misses * weights)[:, :, None] @ slopes)[:, :, 0]
        return normal.reshape(len(unknowns), 6 * count, -1), gradient.reshape(len(unknowns), -1)
