"""Fits the whole young track of two or three robots again, as one batch.

So few links leave the headings vague for long, and a filter keeps the errors of every linearisation
that it made meanwhile. Here the same model is solved by Gauss-Newton over all the recent ranges.
Each robot's path is reckoned backwards from its present state, with its odometry's noise as further
unknowns, each of which holds for a few seconds.
"""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.aided.belief import Belief, Complexes, as_complex, as_pairs, compact
from swarmfix_fusion.aided.rows import Kind, Rows, Strides
from swarmfix_fusion.aided.step import GYRO_WALK
from swarmfix_fusion.aided.track import Track
from swarmfix_fusion.aided.tracks import GYRO_BIAS
from swarmfix_fusion.aided.window import SCALE_ERROR, TAILS
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, chi_squared_limit
from swarmfix_fusion.track.dynamics import LIFETIME

MOST_ROBOTS = 3
"""With more, a filter is as good."""

_STAGES = 0.3, 0.6, 1.0
"""Shares of the window. Reckoning far back from a rough state would miss the right minimum."""
_ITERATIONS = 8
_LOOSE = 10.0, 1.0
"""Metres and radians within which a robot is held to the filter's, which only fixes the axes."""
_ROLLING, _SIDESLIP = 0.05, 0.4
"""Wheels that tell of under the first share of sideways motion roll. They then slip sideways by
only the second share of their noise."""
_OWN = 5
"""A robot's first unknowns: x, y, its heading, its odometry's scale and its gyro's bias."""


class _Path:
    """One robot's. Its unknowns are `_OWN`, and then its noises, which have unit variance."""

    def __init__(
        self, strides: Strides, end: float, pieces: int, turns: float, noise: float
    ) -> None:
        """`turns` is the variance that a second adds to the heading. `noise` scales the speeds'."""
        strides = strides.select(np.arange(len(strides))[::-1])
        self._knots = np.append(0.0, end - strides.start)
        self._seconds, self._speeds = np.diff(self._knots), as_complex(strides.speed)
        turned = strides.turn_rate * self._seconds
        self._turned, ages = np.cumsum(turned) - turned / 2, self._knots[1:] - self._seconds / 2
        since = ages[:, None] - LIFETIME * np.arange(pieces)
        ramps = np.clip(since, 0.0, LIFETIME)
        walks = GYRO_WALK * ramps * (since - ramps / 2)
        self._twists = np.hstack([math.sqrt(turns) * ramps, walks]) / math.sqrt(LIFETIME)
        slips = (
            ((since >= 0) & (since < LIFETIME))
            * noise
            * (strides.density[:, None] / LIFETIME) ** 0.5
        )
        rolls = np.abs(self._speeds.imag).sum() < _ROLLING * np.abs(self._speeds.real).sum()
        self._slips, self._ages = np.hstack([slips, 1j * slips * (_SIDESLIP if rolls else 1)]), ages

    def at(self, unknowns: Floats, ages: Floats) -> tuple[Complexes, Complexes]:
        """Its positions (M,) so many seconds ago, and their slopes (M, P)."""
        x, y, heading, scale, gyro = unknowns[:_OWN]
        twists, slips = np.split(unknowns[_OWN:], 2)
        angles = heading - self._turned + gyro * self._ages + self._twists @ twists
        ahead = np.exp(1j * angles) * self._seconds
        moves = ahead * (scale * self._speeds + self._slips @ slips)
        columns = [
            moves, 1j * moves, ahead * self._speeds, 1j * moves * self._ages,
            1j * moves[:, None] * self._twists, ahead[:, None] * self._slips,
        ]  # fmt: skip
        steps = np.column_stack(columns)
        stride = np.clip(np.searchsorted(self._knots, ages) - 1, 0, len(steps) - 1)
        left = (self._knots[stride + 1] - ages) / self._seconds[stride]
        back = np.cumsum(steps, axis=0)[stride] - left[:, None] * steps[stride]
        return complex(x, y) - back[:, 0], np.hstack(
            [np.tile([1, 1j], (len(ages), 1)), -back[:, 1:]]
        )


class _Batch:
    """The unknowns are each robot's, then the radios' biases, then the links' slow errors."""

    def __init__(self, track: Track, ranges: Rows, start: float) -> None:
        belief, sources = track.belief, track.known.sources
        self._belief, self._nodes, self._ranges = belief, np.flatnonzero(belief.located), ranges
        layout, pieces = belief.layout, math.ceil((belief.time - start) / LIFETIME)
        strides, agitation = (
            track.known.strides.between(start, belief.time),
            track.agility.agitation,
        )
        noises = track.noise.factors[sources.all_of(Kind.ODOMETRY)]
        self._paths = [
            _Path(
                strides.select(strides.node == n),
                belief.time,
                pieces,
                agitation.turns[n],
                noises[n],
            )
            for n in self._nodes
        ]
        self._links, link = np.unique(ranges.source, return_inverse=True)
        ends = np.array([sources.a, sources.b])[:, ranges.source]
        self._signs = np.array([(ends[0] == n) * 1.0 - (ends[1] == n) for n in self._nodes])
        self._ages = belief.time - ranges.time
        self._weights = 1 / (ranges.sigma * track.noise.factors[ranges.source])

        self._biases = compact(belief.root[layout.biases[self._nodes]])
        self._slow = math.sqrt(agitation.slow)
        hats = np.maximum(1 - np.abs(self._ages[:, None] / LIFETIME - np.arange(pieces + 1)), 0.0)
        slow = np.eye(len(self._links))[link][:, :, None] * self._slow * hats[:, None]
        self._linear = np.hstack(
            [np.abs(self._signs.T) @ self._biases, slow.reshape(len(ranges), -1)]
        )
        self._metres = ranges.value - belief.mean[layout.biases[ends]].sum(axis=0)

        pointers = as_complex(belief.mean[layout.pointers[self._nodes]])
        self._own: Ints = np.arange(len(self._nodes) * (_OWN + 4 * pieces)).reshape(
            len(self._nodes), -1
        )
        self._centre = np.zeros(self._own.size + self._linear.shape[1])
        self._centre[self._own[:, :2]] = belief.positions[self._nodes]
        self._centre[self._own[:, 2]], self._centre[self._own[:, 3]] = np.angle(pointers), 1.0
        self._prior = np.ones(len(self._centre))
        self._prior[self._own[:, :_OWN]] = (
            np.array([_LOOSE[0], *_LOOSE, SCALE_ERROR, GYRO_BIAS]) ** -2
        )

    def solved(self) -> Belief | None:
        """None if it does not settle, or does not fit."""
        unknowns, belief = self._centre.copy(), self._belief
        unknowns[self._own[:, 4]] = belief.mean[belief.layout.gyros[self._nodes]]
        for share in _STAGES:
            rows = np.flatnonzero(self._ages <= share * self._ages.max())
            for number in range(_ITERATIONS):
                misses, slopes = self._linearised(unknowns, rows)
                # The first step of a stage must reach ranges that the last one leaves far off.
                robust = (
                    np.sqrt((TAILS + 1) / (TAILS + misses**2)).clip(0.1, 1.0) if number else 1.0
                )
                slopes, misses = slopes * np.reshape(robust, (-1, 1)), misses * robust
                normal = slopes.T @ slopes + np.diag(self._prior)
                pull = misses @ slopes - self._prior * (unknowns - self._centre)
                step = np.linalg.solve(normal, pull)
                unknowns += step if number < _ITERATIONS / 2 else step / 2
                if settled := step @ pull < (0.05 if share == 1 else 2.0):
                    break
        if not settled or misses @ misses > chi_squared_limit(len(misses), FALSE_DOUBT):
            return None
        return self._as_belief(unknowns, np.linalg.inv(np.linalg.cholesky(normal)).T.astype(float))

    def _linearised(self, unknowns: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The misses of these ranges and their slopes, in units of their noise."""
        signs, weights, linear = self._signs[:, rows], self._weights[rows], self._linear[rows]
        places = [
            path.at(unknowns[own], self._ages[rows])
            for path, own in zip(self._paths, self._own, strict=True)
        ]
        apart = (signs * np.array([place for place, _ in places])).sum(axis=0)
        along = signs * apart.conj() / (np.abs(apart) + 1e-9)
        slopes = [
            (way[:, None] * slope).real for way, (_, slope) in zip(along, places, strict=True)
        ]
        misses = self._metres[rows] - np.abs(apart) - linear @ unknowns[self._own.size :]
        return misses * weights, np.hstack([*slopes, linear]) * weights[:, None]

    def _as_belief(self, unknowns: Floats, root: Floats) -> Belief:
        belief, layout, nodes, own = self._belief, self._belief.layout, self._nodes, self._own
        whole = np.column_stack([unknowns, root])
        state = np.zeros((layout.size, whole.shape[1]))
        state[:, 0] = belief.mean
        state[layout.positions[nodes]], state[layout.gyros[nodes]] = (
            whole[own[:, :2]],
            whole[own[:, 4]],
        )
        biases, slow = np.split(whole[own.size :], [self._biases.shape[1]])
        state[layout.biases[nodes]] += self._biases @ biases
        state[layout.slow[self._links]] = self._slow * slow[:: len(slow) // len(self._links)]
        scales, ahead = unknowns[own[:, 3], None], np.exp(1j * unknowns[own[:, 2], None])
        pointers = ahead * np.hstack([scales, root[own[:, 3]] + 1j * scales * root[own[:, 2]]])
        speeds = as_complex(belief.mean[layout.velocities[nodes]])
        speeds /= as_complex(belief.mean[layout.pointers[nodes]])
        state[layout.pointers[nodes]] = as_pairs(pointers).mT
        state[layout.velocities[nodes]] = as_pairs(pointers * speeds[:, None]).mT
        # The speeds themselves stay as uncertain as the filter had them.
        rough = np.zeros(belief.root.shape)
        rough[layout.velocities] = belief.shape_root[layout.velocities]
        root = compact(np.hstack([state[:, 1:], rough]))
        return replace(belief, mean=state[:, 0], root=root).steadied(grounded=True)


def refitted(track: Track, ranges: Rows, start: float) -> Track:
    """The track, from these ranges and its strides since `start`, if they fit without a fault.

    Its nodes must all have had odometry since then.
    """
    sources, located = track.known.sources, track.belief.located
    held = located[sources.a] & located[sources.b]
    ranges = ranges.select(held[ranges.source] & (ranges.time <= track.belief.time))
    belief = _Batch(track, ranges, start).solved() if len(ranges) else None
    return track if belief is None else replace(track, belief=belief)
