"""The noise of the ranges, from their own scatter. No orbit enters, so a wrong one cannot hide.

A squared range is smooth even where satellites pass closely, so a high divided difference of a
link's successive points leaves only noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from swarmfix_core.base.arrays import Bools, Floats, Ints, median, run_starts
from swarmfix_fusion.track.ranges import Ranges

_POINTS = 7
_MEMORY = 3000
_UNKNOWN = 10.0
"""Metres that are assumed until the ranges show their noise."""
_LEAST = 1e-4
_OVERLAP = 3.0
"""Successive differences share their points, so that so many count as one."""
_CLIP = 3.5
_QUARTILE = float(special.ndtri(0.625))


@dataclass(frozen=True)
class Weighed:
    """P ranges in order of time. All arrays are (P,)."""

    a: Ints
    b: Ints
    time: Floats
    metres: Floats
    share: Floats
    """The range's standard deviation over the usual noise."""
    gap: Floats
    """Seconds since the link's last range; infinite for its first."""

    def __len__(self) -> int:
        return len(self.a)

    def select(self, rows: Bools | Ints | slice) -> "Weighed":
        """Some of the ranges."""
        return Weighed(*(column[rows] for column in vars(self).values()))

    def between(self, start: float, end: float) -> "Weighed":
        """Those after `start`, up to `end`."""
        return self.select(slice(*np.searchsorted(self.time, (start, end), side="right")))

    def plus(self, other: "Weighed") -> "Weighed":
        """Both together."""
        both = Weighed(*map(np.append, vars(self).values(), vars(other).values()))
        late = len(self) and len(other) and other.time[0] < self.time[-1]
        return both.select(np.argsort(both.time, kind="stable")) if late else both

    def renumbered(self, places: Ints) -> "Weighed":
        """With each node moved to `places`, or left out if that is -1."""
        a, b = places[self.a], places[self.b]
        return replace(self, a=np.minimum(a, b), b=np.maximum(a, b)).select((a >= 0) & (b >= 0))


NO_RANGES = Weighed(*np.zeros((2, 0), dtype=np.int64), *np.zeros((4, 0)))


class Noise:
    """For one roster."""

    def __init__(self, stated: float | None) -> None:
        self.sigma = stated or _UNKNOWN
        """Of one range on a usual link, in metres."""
        self.known = stated is not None
        self._stated, self._recent, self._samples = stated, Ranges.join([]), np.zeros(0)

    def weighed(self, ranges: Ranges) -> Weighed:
        """Learn from new ranges, and give them with their weights."""
        if not len(ranges):
            return NO_RANGES
        both = Ranges.join([self._recent, ranges])
        order = np.lexsort((both.time, both.pair))
        both, new = both.select(order), order >= len(self._recent)
        usual = median(both.noise[both.noise > 0]) if both.noise.any() else math.inf
        share = np.where(both.noise > 2 * usual, both.noise / usual, 1.0) / both.precision
        gap = np.where(run_starts(both.pair), np.inf, np.diff(both.time, prepend=0.0))
        self._learn(both, share, new)
        last = np.append(both.pair, np.full(_POINTS, -1))[_POINTS - 1 : -1] != both.pair
        self._recent = both.select(last)
        rows = np.flatnonzero(new)[np.argsort(both.time[new], kind="stable")]
        return Weighed(both.a, both.b, both.time, both.metres, share, gap).select(rows)

    def _learn(self, ranges: Ranges, share: Floats, new: Bools) -> None:
        ends = np.flatnonzero(new[_POINTS - 1 :])
        rows = ends[ranges.pair[ends] == ranges.pair[ends + _POINTS - 1], None] + np.arange(_POINTS)
        rows = rows[(np.diff(ranges.time[rows]) > 1e-6).all(axis=1)]
        if not len(rows):
            return
        times, metres = ranges.time[rows], ranges.metres[rows]
        factors = 1 / (times[:, :, None] - times[:, None] + np.eye(_POINTS)).prod(axis=2)
        spreads = np.linalg.norm(2 * factors * np.maximum(metres, _LEAST) * share[rows], axis=1)
        samples = np.abs((factors * metres**2).sum(axis=1)) / spreads
        self._samples = np.append(self._samples, samples)[-_MEMORY:]
        freedom = len(self._samples) / _OVERLAP
        if freedom < 2:
            return
        # One outlier spoils seven differences, so the first guess is from the lower quartile.
        sigma = float(np.sort(self._samples)[len(self._samples) // 4]) / _QUARTILE
        for _ in range(3):
            sigma = math.sqrt(np.mean(self._samples[self._samples <= _CLIP * sigma] ** 2))
        low, high = (sigma * math.sqrt(freedom / special.chdtri(freedom, p)) for p in (0.01, 0.95))
        believed = self._stated is not None and self._stated >= low
        self.sigma, self.known = max(self._stated or 0.0, 0.0 if believed else high, _LEAST), True
