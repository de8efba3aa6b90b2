"""A window of ranges and aids as one problem, which is solved from many starts at once.

Model. Each node's track is linear in its unknowns. A still node has a place. One with odometry has
a place, a pointer, a bend for its gyro's bias, and a little drift. Any other has a sum of cosines.
Every source has a lasting error, and that and the noise both have long tails.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, median, row_dot, run_starts
from swarmfix_fusion.aided.belief import Complexes, Layout, as_complex, as_pairs
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.rows import Kind, Rows
from swarmfix_fusion.track.observation import lengths_of

GYRO_BIAS, SCALE_ERROR = 0.01, 0.03
"""The usual sizes, in rad/s and as a share."""
LASTING = 0.07
"""Metres of a link's lasting error."""
LEAST_WALK = 0.3
"""Metres that a node must go before its heading can show."""

_MOST_ROWS, _FEWEST_EACH = 360, 8
_MOST_WAVES, _WALKERS_WAVES = 10, 2
_SPEED, _AGILITY, _GYRO_NOISE = 5.0, 2.0, 0.005
"""Generous sizes for a node's motion, in m/s and m²/s³, and its gyro's noise in rad/√s."""
_COMMON_BIAS = 0.3
"""Metres of the bias that all links share."""
_TAILS = 6.0
"""The degrees of freedom of the errors' t distributions."""


class Window:
    """It has P unknowns and M rows. Arrays of S solutions are (S, P)."""

    def __init__(
        self, known: Knowledge, rows: Rows, start: float, end: float, noise: float, span: float
    ) -> None:
        """`noise` is that of a usual range, and `span` the length of a slice."""
        self.known, self.start, self.end, self.noise = known, start, end, noise
        self._middle, self._seconds = (start + end) / 2, end - start
        strides, roster, dim = known.strides.between(start, end), len(known.roster), known.dim
        self._strides = strides
        covered = np.bincount(strides.node, strides.seconds, roster)
        self.walkers: Bools = covered > 0.9 * self._seconds - known.lateness
        self.walkers &= covered > 0
        self.walked = np.bincount(
            strides.node, np.abs(as_complex(strides.speed)) * strides.seconds, roster
        )
        self.rows = rows = _thinned(rows)
        sources = known.sources
        a, b, kind = sources.a[rows.source], sources.b[rows.source], sources.kind[rows.source]
        self.heard: Bools = np.bincount(np.append(a, b), minlength=roster) > 0
        self._waves = int(np.clip(round(self._seconds / span / 1.5), _WALKERS_WAVES, _MOST_WAVES))
        scales = self._scales(span, strides.density) * self.heard[:, None]
        self._columns = np.flatnonzero(scales)
        self.scales = np.append(scales.ravel()[self._columns], _COMMON_BIAS)

        is_range = kind == Kind.LINK
        tracks = self.track(a, rows.time, rates=kind == Kind.VELOCITY)
        linear = tracks[np.arange(len(rows)), rows.axis] * ~is_range[:, None]
        linear[:, -1] = is_range
        tracks = (tracks - self.track(b, rows.time)) * is_range[:, None, None]
        # That a pointer is about one long is a range too.
        steered = np.flatnonzero(self.walkers & self.heard & (self.walked > LEAST_WALK))
        pointers = np.zeros((len(steered), dim, len(self.scales)))
        pointers[:, :2] = self.pointers(self._middle)[steered]
        self._lengths = np.concatenate([tracks, pointers])
        self._linear = np.concatenate([linear, 0 * pointers[:, 0]])
        self._values = np.append(rows.value, np.ones(len(steered)))
        self._is_range = np.append(is_range, np.zeros(len(steered), dtype=bool))
        self._given = np.append(rows.sigma, np.full(len(steered), SCALE_ERROR))
        groups = np.append(rows.source * dim + rows.axis, -1 - steered)
        self._starts = np.flatnonzero(run_starts(groups))
        self._group = np.cumsum(run_starts(groups)) - 1
        lasting = np.where(is_range, LASTING, rows.sigma / 2)
        self._lasting = np.append(lasting, np.full(len(steered), 1e-3))[self._starts] ** 2

    def _scales(self, span: float, densities: Floats) -> Floats:
        """(R, each) the prior size of each unknown; nil for one that the node does not have."""
        known, seconds, waves = self.known, self._seconds, np.pi * np.arange(1, self._waves + 1)
        smooth = math.sqrt(2 * seconds**3) / waves**2
        free = np.append(_SPEED * seconds, smooth * math.sqrt(_AGILITY / span**3))
        rough = math.sqrt(2 * seconds * densities.max(initial=0.0)) / np.append(1.5, waves)
        drift = np.hypot(rough, np.outer(self.walked / seconds * _GYRO_NOISE, [0, *smooth]))
        drift[:, 1 + _WALKERS_WAVES :] = 0.0
        level = self.walkers[:, None, None] & (np.arange(known.dim) < 2)
        motion = np.where(level, drift[:, :, None], free[:, None]) * known.mobile[:, None]
        size = 10 + 10 * np.abs(self.rows.value[self.rows.source < known.sources.links]).max()
        places = np.full((len(motion), known.dim), size)
        steering = np.outer(self.walkers, [1.0, 1.0, GYRO_BIAS, GYRO_BIAS])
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
        own = np.zeros((len(nodes), dim, terms.shape[1] * dim + 4))
        own[:, :, :-4] = (terms[:, None, :, None] * np.eye(dim)[:, None]).reshape(
            len(nodes), dim, -1
        )
        for node in np.flatnonzero(self.walkers).tolist():
            knots, paths = self._reckoned(node)[:2]
            at = np.array([np.interp(times[nodes == node], knots, path) for path in paths]).T
            own[nodes == node, :2, -4:] = _times(at)
        whole = np.zeros((len(nodes), dim, len(self.walkers), own.shape[2]))
        whole[each, :, nodes] = own
        return self._of_unknowns(whole.reshape(len(nodes), dim, -1))

    def _of_unknowns(self, whole: Floats) -> Floats:
        return np.concatenate([whole[..., self._columns], 0 * whole[..., :1]], axis=-1)

    def _reckoned(self, node: int) -> tuple[Floats, Complexes, Floats]:
        """Times, a node's path and its bend (2, times), and its heading, all from the middle."""
        strides = self._strides.select(self._strides.node == node)
        knots = np.append(strides.start[0], strides.end)
        headings = np.append(0.0, np.cumsum(strides.turn_rate * strides.seconds))
        headings -= np.interp(self._middle, knots, headings)
        moves = as_complex(strides.speed) * np.exp(0.5j * (headings[1:] + headings[:-1]))
        moves = moves * [np.ones(len(moves)), (knots[1:] + knots[:-1]) / 2 - self._middle]
        # It goes straight on for a while at both ends.
        knots = np.concatenate([[knots[0] - self._seconds], knots, [knots[-1] + self._seconds]])
        seconds = np.concatenate([[self._seconds], strides.seconds, [self._seconds]])
        paths = np.cumsum(
            np.pad(np.pad(moves, ((0, 0), (1, 1)), "edge") * seconds, ((0, 0), (1, 0))), 1
        )
        paths -= np.array([np.interp(self._middle, knots, path) for path in paths])[:, None]
        return knots, paths, np.pad(headings, 1, "edge")

    def pointers(self, time: float) -> Floats:
        """(R, 2, P) how each node's pointer at this time follows the unknowns."""
        roster, width = len(self.walkers), (self._waves + 2) * self.known.dim + 4
        whole = np.zeros((roster, 2, roster, width))
        for node in np.flatnonzero(self.walkers).tolist():
            knots, _, headings = self._reckoned(node)
            turn = np.exp(1j * np.interp(time, knots, headings))
            whole[node, :, node, -4:] = _times(turn * np.array([[1, time - self._middle]]))[0]
        return self._of_unknowns(whole.reshape(roster, 2, -1))

    def state(self, layout: Layout, time: float, unknowns: Floats) -> Floats:
        """(n, P) how a filter's state at this time follows the unknowns, near these."""
        nodes, times = np.arange(layout.roster), np.full(layout.roster, time)
        state, middle = np.zeros((layout.size, len(self.scales))), self.pointers(self._middle)
        state[layout.positions] = self.track(nodes, times)
        state[layout.velocities] = self.track(nodes, times, rates=True)
        state[layout.pointers] = self.pointers(time)
        # The bend is the pointer, a quarter of a turn back, times the gyro's bias.
        back = as_pairs(-1j * as_complex(middle @ unknowns))
        state[layout.gyros] = np.einsum("nd,ndp->np", back, np.roll(middle, 2, axis=2))
        return state

    def descended(self, unknowns: Floats, rounds: int, *, robust: bool) -> tuple[Floats, Floats]:
        """The solutions after so many steps of Gauss-Newton, and their costs (S,)."""
        centres = np.where(self.scales > self.scales.max() / 1.01, unknowns, 0.0)
        for number in range(rounds):
            misses, slopes = self.linearised(unknowns)
            normal, gains, _ = self.weighed(misses, slopes, robust=robust)
            gradient = (misses[:, None] @ gains)[:, 0] - (unknowns - centres) / self.scales**2
            np.einsum("spp->sp", normal)[:] *= 1 + (1e-5 if robust else 0.1 * 0.4**number)
            steps = np.linalg.solve(normal, gradient[..., None])[..., 0]
            unknowns = unknowns + steps
            if row_dot(steps, gradient).max() < 0.1:
                break
        misses, slopes = self.linearised(unknowns)
        prior = (unknowns - centres) / self.scales
        return unknowns, self._weights(misses, robust=True)[2] + row_dot(prior, prior)

    def linearised(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """The misses (S, M) and their slopes (S, M, P)."""
        apart = self._lengths @ unknowns.T
        lengths = lengths_of(apart.mT)
        slopes = (apart.mT / lengths[..., None]) @ self._lengths + self._linear[:, None]
        return self._values - lengths.T - unknowns @ self._linear.T, slopes.transpose(1, 0, 2)

    def lasting(self, unknowns: Floats) -> float:
        """The variance by which a usual link's mean miss exceeds what its noise would give."""
        misses, links = self.linearised(unknowns)[0][0], self._is_range[self._starts]
        weights = (self._given * self.noise) ** -2.0
        masses, sums = np.add.reduceat([weights, weights * misses], self._starts, axis=1)[:, links]
        return max(4 * median((sums / masses) ** 2) - 2 * median(1 / masses), 0.0)

    def directions(self, unknowns: Floats) -> Floats:
        """(rows, dim) of the ranges in one solution."""
        apart = self._lengths[: len(self.rows)] @ unknowns
        return apart / lengths_of(apart)[:, None]

    def weighed(self, misses: Floats, slopes: Floats, *, robust: bool) -> tuple[Floats, ...]:
        """The normal matrices (S, P, P), the pull (S, M, P) of each miss, and the noise (S, M)."""
        weights, lasting, _, noise = self._weights(misses, robust=robust)
        gains = slopes * weights[..., None]
        if robust:
            masses = np.add.reduceat(weights, self._starts, axis=1) + 1 / lasting
            means = np.add.reduceat(gains, self._starts, axis=1) / masses[..., None]
            gains -= weights[..., None] * means[:, self._group]
        return slopes.mT @ gains + np.diag(self.scales**-2.0), gains, noise

    def _weights(self, misses: Floats, *, robust: bool) -> tuple[Floats, Floats, Floats, Floats]:
        """Those of the rows, the variances of the lasting errors, the costs, and the noise."""
        variances = (self._given * np.where(self._is_range, self.noise, 1.0)) ** 2
        if not robust:  # sharp rows would make the descent stiff
            variances = np.maximum(variances, self.noise**2)
        weights, lasting = (
            np.broadcast_to(1 / variances, misses.shape),
            self._lasting + 0 * misses[:, :1],
        )
        offsets, noise = 0 * lasting, misses
        for _ in range(3 * robust):
            masses, sums = np.add.reduceat([weights, weights * misses], self._starts, axis=2)
            offsets = sums / (masses + 1 / lasting)
            lasting = (_TAILS * self._lasting + offsets**2) / (_TAILS + 1)
            noise = misses - offsets[:, self._group]
            weights = (_TAILS + 1) / (_TAILS * variances + noise**2)
        costs = np.log1p(noise**2 / variances / _TAILS).sum(axis=1)
        costs += np.log1p(offsets**2 / self._lasting / _TAILS).sum(axis=1)
        return weights, lasting, (_TAILS + 1) * costs, (noise / variances**0.5)[:, self._is_range]


def _times(numbers: Complexes) -> Floats:
    """(len, 2, 2k) the real form of a product with each of k complex numbers."""
    return as_pairs(numbers[..., None] * [1, 1j]).reshape(len(numbers), 2 * numbers.shape[1], 2).mT


def _thinned(rows: Rows) -> Rows:
    """Evenly fewer where there are many, in order of source, axis and time."""
    rows = rows.select(np.lexsort((rows.time, rows.axis, rows.source)))
    first = run_starts(3 * rows.source + rows.axis)
    group = np.cumsum(first) - 1
    sizes, places = np.bincount(group)[group], np.arange(len(rows)) - np.flatnonzero(first)[group]
    share = np.minimum(max(_MOST_ROWS // first.sum(), _FEWEST_EACH) / sizes, 1.0)
    shifted = places + group * 0.618 % 1 / share
    return rows.select(np.floor((shifted + 1) * share) > np.floor(shifted * share))
