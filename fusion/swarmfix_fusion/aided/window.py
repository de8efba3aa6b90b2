"""A window of ranges and aids as one problem, which is solved from many starts at once.

Model. Every source has a lasting error, and that and the noise both have long tails.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot, run_starts
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.rows import Kind, Rows
from swarmfix_fusion.aided.tracks import Tracks
from swarmfix_fusion.aided.wheels import excesses
from swarmfix_fusion.track.observation import lengths_of

LASTING = 0.07
"""Metres of a link's lasting error."""
LEAST_WALK = 0.3
"""Metres that a node must go before its heading can show."""

_MOST_ROWS, _FEWEST_EACH = 360, 8
SCALE_ERROR = 0.025
"""The usual share by which odometry is off."""
TAILS = 6.0
"""The degrees of freedom of the errors' t distributions."""


class Window(Tracks):
    """Tracks, and the M rows that they are fitted to. Arrays of S solutions are (S, P)."""

    def __init__(
        self,
        known: Knowledge,
        rows: Rows,
        times: tuple[float, float],
        noise: float,
        span: float,
        *,
        slipping: bool = False,
    ) -> None:
        """`noise` is that of a usual range, and `span` the length of a slice."""
        rows, sources, dim = _thinned(rows), known.sources, known.dim
        a, b, kind = sources.a[rows.source], sources.b[rows.source], sources.kind[rows.source]
        heard = np.bincount(np.append(a, b), minlength=len(known.roster)) > 0
        self.rows, self.noise, self.size = rows, noise, np.abs(rows.value[kind == Kind.LINK]).max()
        super().__init__(known, heard, times, span, self.size, slipping=slipping)

        is_range = kind == Kind.LINK
        tracks = self.track(a, rows.time, rates=kind == Kind.VELOCITY)
        linear = tracks[np.arange(len(rows)), rows.axis] * ~is_range[:, None]
        linear[:, -1] = is_range
        tracks = (tracks - self.track(b, rows.time)) * is_range[:, None, None]
        # That a pointer is about one long is a range too.
        steered = np.flatnonzero(self.walkers & self.heard & (self.walked > LEAST_WALK))
        pointers = np.zeros((len(steered), dim, len(self.scales)))
        pointers[:, :2] = self.pointers(self.middle)[steered]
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

    def with_slips(self) -> "Window | None":
        """The same with freedom for wheels that may have slipped; None if none may have."""
        times = self.start, self.end
        if not excesses(self.known.strides, *times).any():
            return None
        return Window(self.known, self.rows, times, self.noise, self.span, slipping=True)

    def surprise(self, cost: float) -> float:
        """A solution's cost, in a form that compares with one for another noise."""
        return cost + 2 * math.log(self.noise) * int(self._is_range.sum())

    def descended(self, unknowns: Floats, rounds: int, *, robust: bool) -> tuple[Floats, Floats]:
        """The solutions after so many steps of Gauss-Newton, and their costs (S,)."""
        centres = np.where(self.is_place, unknowns, 0.0)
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
            lasting = (TAILS * self._lasting + offsets**2) / (TAILS + 1)
            noise = misses - offsets[:, self._group]
            weights = (TAILS + 1) / (TAILS * variances + noise**2)
        costs = np.log1p(noise**2 / variances / TAILS).sum(axis=1)
        costs += np.log1p(offsets**2 / self._lasting / TAILS).sum(axis=1)
        return weights, lasting, (TAILS + 1) * costs, (noise / variances**0.5)[:, self._is_range]


def _thinned(rows: Rows) -> Rows:
    """Evenly fewer where there are many, in order of source, axis and time."""
    rows = rows.select(np.lexsort((rows.time, rows.axis, rows.source)))
    first = run_starts(3 * rows.source + rows.axis)
    group = np.cumsum(first) - 1
    sizes, places = np.bincount(group)[group], np.arange(len(rows)) - np.flatnonzero(first)[group]
    share = np.minimum(max(_MOST_ROWS // first.sum(), _FEWEST_EACH) / sizes, 1.0)
    shifted = places + group * 0.618 % 1 / share
    return rows.select(np.floor((shifted + 1) * share) > np.floor(shifted * share))
