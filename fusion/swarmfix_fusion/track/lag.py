"""Tells whether the radios smooth their ranges, which makes the whole fix late.

Ranges that are all late fit a shape perfectly, so no test of geometry shows it. But the changes of
a link's white errors undo each other, with a correlation of -1/2, and those of smoothed errors do
not. Until that has been seen, the fix may be late.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Floats, Ints, run_starts
from swarmfix_fusion.statistics.thresholds import RISK

_WHITE = -0.28
"""The mean of 2ab / (a² + b²), where a and b are two changes in a row of a link's error. That
measures their correlation, and no manoeuvre or outlier can sway it."""
_SMOOTHER = 0.14
"""What smoothing adds to that at least. Less shows where few links are to spare."""
_SCATTER = 0.55
"""The variance of one pair's share in that mean."""
_MOST_PAIRS = 3000.0
"""So many pairs of changes settle it, and older ones fade."""
PRIOR = 0.2
"""The chance that radios smooth, before anything is known of them."""
_LONGEST, _USUAL = 1.0, 0.3
"""Seconds of lag that protection levels and that covariances allow for."""


class Lag(NamedTuple):
    """The chance that a fix is late, and how hard its nodes accelerate in m/s²."""

    chance: float
    acceleration: float

    def shifts(self, velocities: Floats) -> Floats | float:
        """(N,) metres by which each node may have moved on."""
        if self.chance < RISK:
            return 0.0
        speeds: Floats = np.linalg.norm(velocities, axis=1)
        return _LONGEST * (speeds + self.acceleration * _LONGEST)

    def covariances(self, velocities: Floats, own: Floats) -> Floats:
        """(2, N, dim, dim) what it adds to the positions', and to the velocities' `own`."""
        dim, along = velocities.shape[1], _USUAL * velocities * (self.chance > 1 - RISK)
        # Five sigmas have to cover a lag for as long as it is at all likely.
        least = min(2.5 * self.chance, 1.0) * (0.65 * _LONGEST * self.acceleration) ** 2
        lacking = np.maximum(least - np.einsum("nii->n", own), 0.0)[:, None, None]
        return np.stack([along[:, :, None] * along[:, None, :], lacking / dim * np.eye(dim)])


class LagTest:
    """Keeps each link's last two errors, by `pair_index`."""

    def __init__(self, pairs: int) -> None:
        self._last = np.full((2, pairs), np.nan)
        self._sum = self._count = 0.0

    def chance(self, spare: float) -> float:
        """That the ranges are smoothed, by a likelihood ratio. `spare` is a share of the links."""
        added = _SMOOTHER * min(max(3 * spare - 0.25, 0.0), 1.0)
        evidence = added * (self._sum - self._count * (_WHITE + added / 2)) / _SCATTER
        return float(special.expit(evidence + special.logit(PRIOR)))

    def learn(self, pairs: Ints, misses: Floats) -> None:
        """Take the errors of ranges that are in order of link and time, in units of their noise."""
        first = run_starts(pairs)
        before = np.where(first, self._last[1, pairs], np.roll(misses, 1))
        earlier = np.where(first, self._last[0, pairs], np.roll(before, 1))
        self._last[:, pairs] = before, misses
        changes = np.array([misses - before, before - earlier])
        one, other = changes[:, np.isfinite(earlier)]
        kept = math.exp(-len(one) / _MOST_PAIRS)
        self._sum = kept * self._sum + float((2 * one * other / (one**2 + other**2 + 1e-12)).sum())
        self._count = kept * self._count + len(one)
