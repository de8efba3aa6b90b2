"""The tracker's state, how it moves, and what ranges say of it.

The errors are those of the first satellite's state, and of each other's against it, so that the
kilometre that all share never meets the centimetres between them. Then come

- each satellite's unmodelled acceleration along its path, which is mostly drag. It has a steady
  part, and one that comes round once an orbit as the air's density does;
- an unmodelled gravity gradient, as a share of the body's own. It stands for higher harmonics and
  unknown third bodies, which turn a whole formation as no independent forces would;
- each satellite's range bias;
- on synced clocks, which way each link is measured. Light that chases a satellite has further to go
  than light that meets it, by 25 mm in a kilometre of low orbit. Two-way ranging cancels that.

The size of the unmodelled forces is a `level`: their share of the tide across the formation.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, row_dot
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.orbital.gravity import Gravity
from swarmfix_fusion.orbital.noise import Weighed
from swarmfix_fusion.orbital.paths import Paths

_GRADIENTS = np.array(
    [
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        np.diag([1, 1, -2]) / math.sqrt(3),
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
    ]
)
"""A basis of the gradients that gravity can have in empty space."""
_OWN_FORCE, _DRAG_CHANGE = 0.3, 0.1
"""A satellite's own random force, and the change in its drag over a radian, for a level of 1."""
_MOST_GRADIENT = 2e-3
_HARMONICS = 1e-5
"""The share of gravity that J2 leaves out, which moves the formation as a whole."""


class Event(NamedTuple):
    """A burn, or a jump in range bias, by one of some satellites at some time in a span."""

    burn: bool
    nodes: tuple[int, ...]
    start: float
    end: float
    size: float
    """What the ranges showed of it, in m/s or m."""

    @property
    def variance(self) -> float:
        """On each axis. The ranges may have shown only a part of it."""
        return (3 * self.size) ** 2


@dataclass(frozen=True)
class Model:
    """For `count` satellites."""

    gravity: Gravity
    count: int
    one_way: bool

    @cached_property
    def links(self) -> int:
        """How many there can be."""
        return math.comb(self.count, 2)

    @cached_property
    def parts(self) -> tuple[slice, ...]:
        """Where the state has the orbits, drags, gradient, biases and links' directions."""
        sizes = (
            6 * self.count,
            3 * self.count,
            len(_GRADIENTS),
            self.count,
            self.links * self.one_way,
        )
        ends = np.cumsum([0, *sizes]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @cached_property
    def size(self) -> int:
        """Of the state."""
        return int(self.parts[-1].stop)

    @cached_property
    def differences(self) -> Floats:
        """(6N, 6N) from changes of the satellites' states to the state's errors."""
        matrix = np.eye(self.count)
        matrix[1:, 0] = -1
        return np.kron(matrix, np.eye(6)).astype(float)

    def gradients(self, levels: Floats) -> Floats:
        """The unmodelled gradient at these levels. A body that is known can hide only so much."""
        return np.minimum(levels, _MOST_GRADIENT) if self.gravity.name else levels

    def states(self, mean: Floats) -> Floats:
        """(N, 6) body-centred."""
        states = mean[self.parts[0]].reshape(-1, 6).copy()
        states[1:] += states[0]
        return states

    def each(self, blocks: Floats) -> Floats:
        """(6N, 6N) in the state's terms, for a matrix (N, 6, 6) on each satellite's own state."""
        matrix, nodes = np.zeros((self.count, 6, self.count, 6)), np.arange(self.count)
        matrix[nodes, :, nodes] = blocks
        matrix[1:, :, 0] = blocks[1:] - blocks[0]
        return matrix.reshape(6 * self.count, -1)

    def independent(self, blocks: Floats) -> Floats:
        """(6N, 6N) in the state's terms, for errors (N, 6, 6) that satellites do not share."""
        columns = self.differences.reshape(-1, self.count, 6).swapaxes(0, 1)
        spread: Floats = (columns @ blocks).swapaxes(0, 1).reshape(6 * self.count, -1)
        return spread @ self.differences.T


class Stride:
    """The motion of a mean from one time to another, and the ranges on the way."""

    def __init__(self, model: Model, mean: Floats, start: float, end: float, first: float) -> None:
        """`first` is the time of the earliest range, which may be before the start."""
        self._model, self._start, self._end = model, start, end
        orbits, drags, gradient = model.parts[:3]
        before = model.states(mean)
        self.paths = Paths.of(model.gravity, start, before, min(first, start), end)
        after, self.onward = self.paths.at(end)
        self._middle = middle = (before + after) / 2
        self.rate, step = model.gravity.rate(middle), end - start
        self._offsets = middle[:, :3] - middle[:, :3].mean(axis=0)

        # The accelerations (N, 3, forces) that the drags and the gradient stand for.
        self._forces = np.zeros((model.count, 3, gradient.stop - drags.start))
        nodes, headings = np.arange(model.count), middle[:, 3:]
        headings = headings / np.linalg.norm(headings, axis=1, keepdims=True)
        # The angle that the formation goes round the body in half of the stride.
        half = (
            math.hypot(*np.cross(middle[0, :3], middle[0, 3:]))
            / (middle[0, :3] @ middle[0, :3])
            * step
            / 2
        )
        for part, share in enumerate((1.0, math.cos(half), math.sin(half))):
            self._forces[nodes, :, part * model.count + nodes] = share * headings
        self._forces[..., 3 * model.count :] = self.rate**2 * (_GRADIENTS @ self._offsets.T).T
        self._forced = slice(drags.start, gradient.stop)
        pushes = np.concatenate([self._forces * step**2 / 2, self._forces * step], axis=1)
        self._pushed = self._forces @ mean[self._forced]

        self.transition = np.eye(model.size)
        self.transition[orbits, orbits] = model.each(self.onward)
        self.transition[orbits, self._forced] = model.differences @ pushes.reshape(orbits.stop, -1)
        kept = math.exp(-self.rate * abs(step))
        self.renewal = 1 - kept**2
        """The share of the gradient's variance that is new."""
        self.transition[gradient, gradient] *= kept
        cosine, sine = math.cos(2 * half), math.sin(2 * half)
        turn = np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])
        self.transition[drags, drags] = np.kron(turn, np.eye(model.count))
        self.mean = mean.copy()
        self.mean[drags] = self.transition[drags, drags] @ mean[drags]
        self.mean[orbits] = model.differences @ (after + pushes @ mean[self._forced]).ravel()
        self.mean[gradient] *= kept

    @cached_property
    def intensity(self) -> float:
        """Of each satellite's random acceleration for a level of 1, in m²/s³."""
        spread = float(row_dot(self._offsets, self._offsets).mean())
        return _OWN_FORCE**2 * self.rate**3 * spread

    @cached_property
    def jostle(self) -> Floats:
        """The covariance that those accelerations add."""
        model, walk = self._model, self.intensity * _walk(0.0, self._end - self._start)
        added, orbits = np.zeros((model.size, model.size)), model.parts[0]
        added[orbits, orbits] = model.independent(np.broadcast_to(walk, (model.count, 6, 6)))
        return added

    def noise(self, events: tuple[Event, ...]) -> tuple[Floats, Floats]:
        """The covariance that the stride adds for a level of 1, and that which it adds anyway."""
        model, step, gravity = self._model, self._end - self._start, self._model.gravity
        orbits, drags, _, biases, _ = model.parts
        scaled, fixed = self.jostle.copy(), np.zeros((model.size, model.size))
        np.fill_diagonal(scaled[drags, drags], _DRAG_CHANGE * self.intensity * self.rate**2 * step)
        tide = _HARMONICS * self.rate**2 + gravity.body.outer_tide * (gravity.epoch is None)
        fixed[:6, :6] = (tide * math.hypot(*self._middle[0, :3])) ** 2 / self.rate * _walk(0, step)
        for event in events:
            early, late = self._end - np.clip([event.start, event.end], self._start, self._end)
            intensities = np.zeros(model.count)
            intensities[list(event.nodes)] = event.variance / (event.end - event.start)
            if event.burn:
                walks = intensities[:, None, None] * _walk(late, early)
                fixed[orbits, orbits] += model.independent(walks)
            else:
                fixed[biases, biases] += np.diag(intensities * (early - late))
        return scaled, fixed

    def ranges(self, ranges: Weighed) -> tuple[Floats, Floats, Floats]:
        """Their excess (P,) over the mean's, its slopes (P, size) by the state at the end, and the
        links as vectors (P, 3).
        """
        model, a, b, rows = self._model, ranges.a, ranges.b, np.arange(len(ranges))
        orbits, _, _, biases, ways = model.parts
        at_a, at_b = (self.paths.positions(ranges.time, end) for end in (a, b))
        pushed = (self._pushed[b] - self._pushed[a]) * (ranges.time - self._start)[:, None] ** 2 / 2
        apart = at_b[:, 0] - at_a[:, 0] + pushed
        lengths = np.sqrt(row_dot(apart, apart)) + 1e-9
        along, back = apart / lengths[:, None], np.linalg.inv(self.onward)
        by_node = np.zeros((len(ranges), model.count, 6))
        for end, at, sign in ((a, at_a, -1), (b, at_b, 1)):
            by_node[rows, end] = sign * ((at[:, 1:] @ along[..., None]).mT @ back[end])[:, 0]
        by_node[:, 0] = by_node.sum(axis=1)
        slopes = np.zeros((len(ranges), model.size))
        slopes[:, orbits] = by_node.reshape(len(ranges), -1)
        forces = (along[:, None] @ (self._forces[b] - self._forces[a]))[:, 0]
        slopes[:, self._forced] = forces * (self._end - ranges.time)[:, None] ** 2 / 2
        slopes[rows, biases.start + a] = slopes[rows, biases.start + b] = 1.0
        if model.one_way:
            chase = apart @ self._middle[:, 3:].mean(axis=0) / LIGHT_SPEED
            slopes[rows, ways.start + pair_index(a, b)] = chase
        linear = slopes[:, biases.start :] @ self.mean[biases.start :]
        return ranges.metres - lengths - linear, slopes, apart


def extent(gravity: Gravity, offsets: Floats, centre: Floats) -> Floats:
    """(...) the RMS size of relative orbits (..., N, 6), with a speed counted as a distance."""
    scaled = offsets / np.repeat([1.0, gravity.rate(centre)], 3)
    sizes: Floats = np.sqrt(scaled.var(axis=-2).sum(axis=-1))
    return sizes


def _walk(least: float, most: float) -> Floats:
    """(6, 6) from white acceleration of unit intensity, between `most` and `least` seconds ago."""
    once, twice, thrice = ((most**power - least**power) / power for power in (1, 2, 3))
    blocks = np.array([[thrice, twice], [twice, once]])[:, None, :, None] * np.eye(3)[:, None]
    return np.reshape(blocks, (6, 6))


def link_spreads(model: Model, covariance: Floats, a: Ints, b: Ints) -> Floats:
    """(P, 3, 3) the covariance of each link as a vector."""
    orbits = model.parts[0]
    blocks = covariance[orbits, orbits].reshape(model.count, 6, model.count, 6)[:, :3, :, :3].copy()
    blocks[0], blocks[:, :, 0] = 0.0, 0.0
    spreads: Floats = blocks[a, :, a] + blocks[b, :, b] - blocks[a, :, b] - blocks[b, :, a]
    return spreads
