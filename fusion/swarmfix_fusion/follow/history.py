"""The last minute of ranges, from which the tracker starts and the finder takes longer windows."""

import math
from collections import deque

import numpy as np
from msgspec.structs import replace

from swarmfix_core.base.arrays import median
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import LONGEST_WINDOW, Options
from swarmfix_fusion.geometry.graph import pair_ends
from swarmfix_fusion.integrity.leaps import Leaps
from swarmfix_fusion.integrity.quiet import Quiet
from swarmfix_fusion.integrity.radios import Failures
from swarmfix_fusion.track.ranges import Ranges

_MOST_RANGES = 400_000
_GROWTH = 1.3
_FEWEST_RANGES = 5
"""A window that was not given grows until a usual link has so many."""


class History:
    """Ranges between the nodes of a roster, in batches."""

    def __init__(self, options: Options) -> None:
        self.roster: tuple[str, ...] = ()
        self.failed = Failures()
        """Whose ranges are held back, the earlier ones too."""
        self.stamped = False
        """Whether the ranges come from stamps, so that no radio can have smoothed them."""
        self.began = math.inf
        """When the first of them was measured."""
        self.quiet, self.leaps = Quiet(options.slice_span), Leaps(0)
        self._options = options
        self._batches: deque[tuple[float, Ranges]] = deque()
        self._held = 0

    @property
    def longest(self) -> float:
        """The most seconds that are kept."""
        return LONGEST_WINDOW * self._options.slice_span

    def set_roster(self, roster: tuple[str, ...]) -> None:
        """Keep the ranges between the nodes that are still there."""
        index = {name: place for place, name in enumerate(roster)}
        places = np.array([index.get(name, -1) for name in self.roster], dtype=np.int64)
        self._batches = deque((time, batch.renumbered(places)) for time, batch in self._batches)
        self.roster, self._held = roster, sum(len(batch) for _, batch in self._batches)
        self.leaps = Leaps(len(roster))

    def add(self, time: float, ranges: Ranges) -> None:
        """Take the ranges that came at `time`, and forget the oldest."""
        batches = self._batches
        if len(ranges):
            batches.append((time, ranges))
            self.began = min(self.began, float(ranges.time.min()))
            self._held += len(ranges)
        while batches:
            age = time - batches[0][0]
            if age <= self.longest and (self._held <= _MOST_RANGES or age <= self._options.span):
                break
            self._held -= len(batches.popleft()[1])
        if self.leaps:
            self.leaps.review(time - 2 * self._options.slice_span, self.since)

    def since(self, time: float) -> Ranges:
        """The ranges that were measured from then on."""
        recent = []
        for came, batch in reversed(self._batches):
            if came < time:
                break
            recent.append(batch)
        ranges = Ranges.join(recent[::-1])
        return self.sound(ranges.select(ranges.time >= time))

    def trusted(self, time: float) -> Ranges:
        """The same without the links that have leapt, for finding a shape or a node's place."""
        ranges = self.since(time)
        return ranges.select(~self.leaps.wrong[ranges.pair]) if self.leaps else ranges

    def sound(self, ranges: Ranges) -> Ranges:
        """Those of radios that have not failed."""
        return ranges.select(self.failed.spares(ranges.a, ranges.b)) if self.failed else ranges

    def ranges_a_link(self, time: float, span: float) -> float:
        """How many a usual link has in the window of this length that ends at `time`."""
        counts = np.bincount(self.since(time - span).pair)
        return median(counts[counts > 0].astype(float)) if counts.any() else math.inf

    def is_patchy(self, time: float, span: float) -> bool:
        """Whether some link has a long gap in the window, where its polynomial is guesswork."""
        ranges = self.since(time - span)
        if not len(ranges):
            return False
        first = ranges.time.min()
        thirds = np.minimum(3 * (ranges.time - first) / (time - first + 1e-9), 2).astype(np.int64)
        return len(np.unique(3 * ranges.pair + thirds)) < 3 * len(np.unique(ranges.pair))

    def span_for(self, time: float) -> float:
        """The length of window that suits the rate of ranging."""
        span = self._options.span
        if self._options.window is None and self._batches:
            longest = min(
                self.longest, _GROWTH * (time - self._batches[0][1].time.min(initial=time))
            )
            while _GROWTH * span <= longest and self.ranges_a_link(time, span) < _FEWEST_RANGES:
                span *= _GROWTH
        return span

    def fits(self, time: float, span: float, most_links: int | None = None) -> LinkFits:
        """The window of this length that ends at `time`, fitted as an agent would.

        With `most_links`, only so many links are fitted, evenly chosen.
        """
        ranges = self.trusted(time - span)
        if most_links is not None:
            heard = np.bincount(ranges.pair) > 0
            chosen = np.cumsum(heard) % max(math.ceil(heard.sum() / most_links), 1) == 0
            ranges = ranges.select(chosen[ranges.pair])
        samples = RangeSamples(
            ranges.pair, ranges.time, ranges.metres, dilution=1 / ranges.precision
        )
        options = replace(self._options, window=span, sigma=None)
        return fit_links(samples, self.roster, *pair_ends(len(self.roster)), time, options)
