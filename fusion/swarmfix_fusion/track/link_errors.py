"""Learns each link's errors: its white noise, and a slow part such as multipath.

Model. A link's slow error is a Gauss-Markov process.
It shows as a correlation between the link's residuals in one step and the next, which
white noise does not have. It is left out until that correlation is significant.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints, row_dot
from swarmfix_core.fitting.noise import estimate_noise
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import rigidity
from swarmfix_fusion.statistics.blocked import lasting_variances
from swarmfix_fusion.statistics.thresholds import SURPRISE
from swarmfix_fusion.track.dynamics import LIFETIME
from swarmfix_fusion.track.filter import Innovation
from swarmfix_fusion.track.lag import LagTest
from swarmfix_fusion.track.ranges import Ranges

_MEMORY, _SLOW_MEMORY = 20.0, 8.0
"""Slices over which the white and the slow errors are averaged."""
_FIRST_WORTH = 0.05
"""The degrees of freedom that an agent's own estimate of a link's noise counts for."""
_BEST = 0.5
"""The least noise that a new link is believed to have, as a share of the usual."""
_MEAN_MEMORY = 2.0
"""Slices over which a link's own miss is averaged, to tell whether its path is blocked."""
_SUPPOSED_WORTH = 0.3
"""The steps that a first guess at the slow errors counts for."""
_OUTLIER = 4.0
"""The variances that an outlier counts for, so that noise which has grown is soon believed."""
_TELLING = 0.8
"""The share of a range's variance that must be the radio's, for it to tell of the radio."""
_FAINTEST = 0.02
"""Slow errors below this share of the white variance are not worth their states."""
_WHITEST = 0.1
"""Nor is noise taken as less than this part of a slow error, however smooth a radio makes it."""
_FINEST = 1e-7
"""No noise is taken as less than this part of the range, which the arithmetic could not keep."""


class LinkErrors:
    """The noise of every link of a roster, by `pair_index`."""

    def __init__(self, pairs: int, noise: float, least_noise: float, slice_span: float) -> None:
        """`noise` stands for that of a link whose agent gives none."""
        self.noise = np.zeros(pairs)
        """Of one sample; 0 for a link that has not been heard."""
        self.slow = np.zeros(pairs)
        """The variance of the slow error; all nil while there is no sign of one."""
        self.discordant = False
        """Whether the links have disagreed from the start, so that slow errors are no misfit."""
        self.lag = LagTest(pairs)
        self._usual, self._least = noise, np.full(pairs, least_noise)
        self._slice_span = slice_span
        self._squares, self._freedom = np.zeros((2, pairs))
        self._last, self._last_variance = np.zeros((2, pairs))
        self._means, self._spare = np.zeros((2, pairs))
        self._products = self._steps = 0.0
        self._correlation, self._correlation_variance = 0.0, 0.0

    @property
    def usual(self) -> float:
        """The error of one range on a usual link, both parts together."""
        return math.sqrt(self._usual**2 + float(np.median(self.slow)))

    @property
    def sizes(self) -> Floats:
        """The same for each link."""
        return np.sqrt(self.noise**2 + self.slow)

    def meet(self, ranges: Ranges) -> None:
        """Take the agents' word for links that are new.

        A few samples can agree by chance, so none starts as far better than the usual link.
        """
        new = self.noise[ranges.pair] == 0
        if new.any():
            pairs, given = ranges.pair[new], ranges.noise[new]
            self.noise[pairs] = np.where(given > 0, given.clip(_BEST * self._usual), self._usual)
            finest = _FINEST * (1 + np.abs(ranges.metres[new]).clip(max=1e5))
            self._least[pairs] = np.maximum(self._least[pairs], finest)
            self.noise[pairs] = np.maximum(self.noise[pairs], self._least[pairs])
            self._squares[pairs] = _FIRST_WORTH * self.noise[pairs] ** 2
            self._freedom[pairs] = _FIRST_WORTH

    def begin_again(self) -> None:
        """Keep the estimates only as a start, since the same ranges are about to come again."""
        self._squares[:] = _FIRST_WORTH * self.noise**2
        self._freedom[:] = _FIRST_WORTH * (self.noise > 0)
        self._products = _SUPPOSED_WORTH * float(self.slow.sum())
        self._steps = _SUPPOSED_WORTH * np.count_nonzero(self.slow)
        self._last[:], self._last_variance[:] = 0.0, 0.0
        self.lag = LagTest(len(self.noise))
        self._correlation = self._correlation_variance = 0.0

    def variances(self, ranges: Ranges, interval: float | None) -> Floats:
        """(P,) of the ranges' noise.

        A filter with no states for the slow errors gives the `interval` between a link's ranges.
        They then count as white noise with the same power at low frequencies.
        """
        variances = (self.noise[ranges.pair] / ranges.precision) ** 2
        if interval is not None and self.slow.any():
            variances += self.slow[ranges.pair] * max(2 * LIFETIME / interval, 1.0)
        return variances

    def whole(self, ranges: Ranges) -> Floats:
        """(P,) the variance of each range's whole error."""
        return self.variances(ranges, None) + self.slow[ranges.pair]

    def learn(self, innovation: Innovation) -> None:
        """Take the residuals of a step."""
        prediction, weights = innovation.prediction, innovation.tuning.weights
        state, observation, ranges = (
            prediction.state,
            prediction.observation,
            prediction.observation.ranges,
        )
        seconds, white, used = (
            prediction.time - state.time,
            self.variances(ranges, None),
            weights > 0,
        )
        squares = (innovation.residuals / np.where(used, weights, 1.0)) ** 2
        if not len(state.links):
            squares -= self.slow[ranges.pair] * innovation.redundancy
        squares = np.where(used, squares, _OUTLIER * white) * ranges.precision**2
        telling = innovation.tuning.radio_shares > _TELLING
        redundancy = np.where(used, innovation.redundancy, 1.0)
        self._learn_noise(ranges.pair, squares * telling, redundancy * telling, seconds)

        used &= telling
        misses = observation.metres - innovation.lengths
        self.lag.learn(ranges.pair[used], (misses / self.noise[ranges.pair])[used])
        misses = misses * used / white
        masses, misses = np.add.reduceat([used / white, misses], observation.starts, axis=1)
        if (heard := masses > 0).any():
            rows, masses = observation.starts[heard], masses[heard]
            pairs, variances = ranges.pair[rows], 1 / masses
            weights = (variances + self.slow[pairs]) ** -0.5
            misses, spare = self._unexplained(innovation, rows, misses[heard] / masses, weights)
            self._learn_slow(pairs, misses, variances, spare, seconds)

    def _unexplained(
        self, innovation: Innovation, rows: Ints, misses: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The misses of the links of these ranges that no shape explains, and the shares that are.

        A filter with slow errors lags, and its lag must not pass for yet larger slow errors. So
        where the links have any to spare, the shape is fitted to them once more.
        """
        state, observation = innovation.prediction.state, innovation.prediction.observation
        needed = -state.spare_links(0)
        if not len(state.links) or len(rows) <= needed:
            links = min(int(np.count_nonzero(self.noise)), math.comb(len(state.nodes), 2))
            return misses, np.full(len(rows), max(1 - needed / links, 0.0))
        graph = Graph(len(state.nodes), observation.a[rows], observation.b[rows])
        slopes = rigidity(graph, innovation.predicted[0]) * weights[:, None]
        shapes = np.linalg.svd(slopes, full_matrices=False)[0][:, :needed]
        return misses - shapes @ (misses * weights @ shapes) / weights, 1 - row_dot(shapes, shapes)

    def _learn_noise(
        self, pairs: Ints, squares: Floats, redundancy: Floats, seconds: float
    ) -> None:
        """Take each range's squared residual, and the share of its noise that is in that."""
        count, kept = len(self.noise), math.exp(-self._share(seconds) / _MEMORY)
        self._freedom = kept * self._freedom + np.bincount(pairs, redundancy, count)
        # Taking a slow error off the squares can leave less than nothing.
        least = self._freedom * self.noise**2 * (0.25 if self.slow.any() else 0.0)
        self._squares = np.maximum(kept * self._squares + np.bincount(pairs, squares, count), least)
        if (heard := self._freedom > 1e-3).any():
            sums, freedom = self._squares[heard], self._freedom[heard]
            self._usual = math.sqrt(sums.sum() / freedom.sum())
            # With under two degrees of freedom a link's own scatter says next to nothing.
            lent = np.maximum(2 - freedom, 0.0)
            found = estimate_noise(sums + lent * self._usual**2, freedom + lent, None)
            self.noise[heard] = np.maximum(
                found, np.maximum(self._least, _WHITEST * self.slow**0.5)[heard]
            )

    def _learn_slow(
        self, pairs: Ints, misses: Floats, variances: Floats, spare: Floats, seconds: float
    ) -> None:
        """Take the mean by which each of these links missed the shape, and its white variance.

        `spare` is the share of each that the shape does not need.
        """
        share = self._share(seconds)
        kept = math.exp(-share / _SLOW_MEMORY)
        products, scatter = misses * self._last[pairs], variances * self._last_variance[pairs]
        follows = scatter > 0
        self._last[pairs], self._last_variance[pairs] = misses, variances
        normalised = products[follows] / np.sqrt(scatter[follows])
        self._correlation = kept * self._correlation + float(normalised.sum())
        self._correlation_variance *= kept**2
        self._correlation_variance += float(normalised @ normalised)
        self._products = kept * self._products + share * float(products @ (spare > 0))
        self._steps *= kept
        self._steps += share * float(follows @ spare) * math.exp(-seconds / LIFETIME)
        self._means[pairs] += share / _MEAN_MEMORY * (misses - self._means[pairs])
        self._spare[pairs] = spare

        significant = self._correlation > math.sqrt(SURPRISE * self._correlation_variance)
        common = self._products / max(self._steps, 1e-9)
        if (significant or self.slow.any()) and common > _FAINTEST * float(np.mean(variances)):
            known = self.noise > 0
            self.slow = np.full(len(known), common)
            self.slow[known] = lasting_variances(self._means[known], self._spare[known], common)
        else:
            self.slow[:] = 0.0

    def _share(self, seconds: float) -> float:
        return min(seconds / self._slice_span, 1.0)
