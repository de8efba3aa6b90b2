"""The nodes' tracks through a window, each as a linear function of some unknowns.

Model. A still node has a place. One with odometry has a place, a pointer, a bend for its gyro's
bias, and a little drift. If it is taken to slip, it may not have gone the way that an abrupt change
of its wheels' speed has added. Any other node has a place, a velocity and a sum of cosines.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.aided.belief import Complexes, Layout, as_complex, as_pairs
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.wheels import excesses

GYRO_BIAS = 0.007
"""The usual size, in rad/s."""

_MOST_WAVES, _WALKERS_WAVES = 10, 2
_SPEED, _AGILITY, _GYRO_NOISE = 5.0, 2.0, 0.005
"""Generous sizes for a node's motion, in m/s and m²/s³, and its gyro's noise in rad/√s."""
_STEERING = 6
"""A node's last unknowns, which are two each for a slip, its pointer and its bend."""
_COMMON_BIAS = 0.3
"""Metres of the bias that all links share."""


class Tracks:
    """There are P unknowns, of which the last is a bias that all links share."""

    def __init__(
        self,
        known: Knowledge,
        heard: Bools,
        times: tuple[float, float],
        span: float,
        size: float,
        *,
        slipping: bool,
    ) -> None:
        """Of the nodes that were `heard`. `span` is a slice's length, and `size` the swarm's."""
        self.known, self.heard, (self.start, self.end) = known, heard, times
        self.middle, self._seconds, self.span = sum(times) / 2, self.end - self.start, span
        strides = self._strides = known.strides.between(*times)
        covered = np.bincount(strides.node, strides.seconds, len(heard))
        self.walkers: Bools = covered > max(0.9 * self._seconds - known.lateness, 0.0)
        self.walked = strides.lengths(len(heard))
        self._excesses = excesses(known.strides, *times) if slipping else np.zeros(len(strides))
        self._waves = int(np.clip(round(self._seconds / span / 1.5), _WALKERS_WAVES, _MOST_WAVES))
        scales = self._scales(span, 10 + 10 * size) * heard[:, None]
        self._columns, width = np.flatnonzero(scales), scales.shape[1]
        self.scales = np.append(scales.ravel()[self._columns], _COMMON_BIAS)
        """(P,) their prior sizes. That of a place counts from wherever it is first put."""
        own = np.append(self._columns % width, width)
        self.is_place, self.is_pointer = own < known.dim, np.isin(own, (width - 4, width - 3))

    def _scales(self, span: float, size: float) -> Floats:
        """(R, each) the prior size of each unknown; nil for one that the node does not have."""
        known, seconds, waves = self.known, self._seconds, np.pi * np.arange(1, self._waves + 1)
        smooth = math.sqrt(2 * seconds**3) / waves**2
        free = np.append(_SPEED * seconds, smooth * math.sqrt(_AGILITY / span**3))
        rough = math.sqrt(2 * seconds * self._strides.density.max(initial=0.0)) / np.append(
            1.5, waves
        )
        drift = np.hypot(rough, np.outer(self.walked / seconds * _GYRO_NOISE, [0, *smooth]))
        drift[:, 1 + _WALKERS_WAVES :] = 0.0
        level = self.walkers[:, None, None] & (np.arange(known.dim) < 2)
        motion = np.where(level, drift[:, :, None], free[:, None]) * known.mobile[:, None]
        places = np.full((len(motion), known.dim), size)
        steering = np.outer(self.walkers, np.repeat([1.0, 1.0, GYRO_BIAS], 2))
        steering[~np.isin(np.arange(len(motion)), self._strides.node[self._excesses != 0]), :2] = 0
        return np.hstack([places, motion.reshape(len(motion), -1), steering])

    def track(self, nodes: Ints, times: Floats, rates: Bools | bool = False) -> Floats:
        """(len, dim, P) how these nodes' positions, or velocities, follow the unknowns."""
        if np.any(rates):
            tick = 0.02 * self._seconds / self._waves
            change = (self.track(nodes, times + tick) - self.track(nodes, times - tick)) / (
                2 * tick
            )
            return np.where(np.reshape(rates, (-1, 1, 1)), change, self.track(nodes, times))
        dim, each = self.known.dim, np.arange(len(nodes))
        phase, waves = (times[:, None] - self.start) / self._seconds, np.arange(1, self._waves + 1)
        terms = np.hstack([phase**0, phase - 0.5, np.cos(np.pi * waves * phase)])
        own = np.zeros((len(nodes), dim, terms.shape[1] * dim + _STEERING))
        own[:, :, :-_STEERING] = (terms[:, None, :, None] * np.eye(dim)[:, None]).reshape(
            len(nodes), dim, -1
        )
        for node in np.flatnonzero(self.walkers).tolist():
            knots, paths = self._reckoned(node)[:2]
            at = np.array([np.interp(times[nodes == node], knots, path) for path in paths]).T
            own[nodes == node, :2, -_STEERING:] = _times(at)
        whole = np.zeros((len(nodes), dim, len(self.walkers), own.shape[2]))
        whole[each, :, nodes] = own
        return self._of_unknowns(whole.reshape(len(nodes), dim, -1))

    def _of_unknowns(self, whole: Floats) -> Floats:
        return np.concatenate([whole[..., self._columns], 0 * whole[..., :1]], axis=-1)

    def _reckoned(self, node: int) -> tuple[Floats, Complexes, Floats]:
        """Times, a node's slip, path and bend (3, times), and its heading, all from the middle."""
        strides = self._strides.select(own := self._strides.node == node)
        knots = np.append(strides.start[0], strides.end)
        headings = np.append(0.0, np.cumsum(strides.turn_rate * strides.seconds))
        headings -= np.interp(self.middle, knots, headings)
        speeds, times = as_complex(strides.speed), (knots[1:] + knots[:-1]) / 2 - self.middle
        moves = np.exp(0.5j * (headings[1:] + headings[:-1])) * [
            self._excesses[own], speeds, speeds * times
        ]  # fmt: skip
        # It goes straight on for a while at both ends.
        knots = np.concatenate([[knots[0] - self._seconds], knots, [knots[-1] + self._seconds]])
        seconds = np.concatenate([[self._seconds], strides.seconds, [self._seconds]])
        paths = np.cumsum(
            np.pad(np.pad(moves, ((0, 0), (1, 1)), "edge") * seconds, ((0, 0), (1, 0))), 1
        )
        paths -= np.array([np.interp(self.middle, knots, path) for path in paths])[:, None]
        return knots, paths, np.pad(headings, 1, "edge")

    def pointers(self, time: float) -> Floats:
        """(R, 2, P) how each node's pointer at this time follows the unknowns."""
        roster, width = len(self.walkers), (self._waves + 2) * self.known.dim + _STEERING
        whole = np.zeros((roster, 2, roster, width))
        for node in np.flatnonzero(self.walkers).tolist():
            knots, _, headings = self._reckoned(node)
            turn = np.exp(1j * np.interp(time, knots, headings))
            whole[node, :, node, -4:] = _times(turn * np.array([[1, time - self.middle]]))[0]
        return self._of_unknowns(whole.reshape(roster, 2, -1))

    def state(self, layout: Layout, time: float, unknowns: Floats) -> Floats:
        """(n, P) how a filter's state at this time follows the unknowns, near these."""
        nodes, times = np.arange(layout.roster), np.full(layout.roster, time)
        state, middle = np.zeros((layout.size, len(self.scales))), self.pointers(self.middle)
        state[layout.positions] = self.track(nodes, times)
        state[layout.velocities] = self.track(nodes, times, rates=True)
        state[layout.pointers] = self.pointers(time)
        # The bend is the pointer, a quarter of a turn back, times the gyro's bias.
        back = as_pairs(-1j * as_complex(middle @ unknowns))
        state[layout.gyros] = np.einsum("nd,ndp->np", back, np.roll(middle, 2, axis=2))
        return state


def _times(numbers: Complexes) -> Floats:
    """(len, 2, 2k) the real form of a product with each of k complex numbers."""
    return as_pairs(numbers[..., None] * [1, 1j]).reshape(len(numbers), 2 * numbers.shape[1], 2).mT
