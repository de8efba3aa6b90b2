"""An extended Kalman filter of a formation. A track never changes, so an old one can be resumed.

Beside the filter that is published run trial filters, one for each level of unmodelled force. They
share its linearisation, and their likelihoods choose its level.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, median, row_dot
from swarmfix_fusion.geometry.graph import pair_index
from swarmfix_fusion.orbital.chart import Chart
from swarmfix_fusion.orbital.kalman import compressed, covariance_excess, kalman_update
from swarmfix_fusion.orbital.ledger import Ledger
from swarmfix_fusion.orbital.model import Event, Model, Stride, extent, link_spreads
from swarmfix_fusion.orbital.noise import NO_RANGES, Weighed
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, SURPRISE

LEVELS = np.array([1e-5, 5e-5, 2.5e-4, 1.5e-3, 1.5e-3, 1.5e-3, 1e-2, 6e-2])
WANDERS = np.array([0, 0, 0, 0, 0.015, 0.2, 0, 0.1])
"""At some levels the ranges' errors also wander, as multipath and warmth make them. This is
by how much from one range to the next, as a share of the noise's variance."""
USUAL_LEVEL, CAUTIOUS_LEVEL = 1, 3
"""Indices of the level that is expected, and of the highest that is feared without evidence."""
LONGEST_STRIDE = 0.15
"""Radians of orbit."""

_MEMORY, _SHORT_MEMORY = 12.0, 0.5
"""Radians over which the levels' likelihoods fade, and over which the misfit does."""
_EVIDENCE = -math.log(FALSE_DOUBT)
_HOPELESS = 50.0
"""The log-likelihood by which a trial filter may lag before it starts again from the main one."""
_CURVATURE_LASTS = 0.03
"""Radians for which the error of a range's linearisation stays much the same."""


class Trials(NamedTuple):
    """One filter for each level."""

    offsets: Floats
    """(K, size) their means less the main filter's."""
    covariances: Floats
    scores: Floats
    """(K,) fading log-likelihoods."""


NO_TRIALS = Trials(*np.zeros((3, 0)))


class Prediction(NamedTuple):
    """What a smoother needs of the stride that led to a track."""

    transition: Floats
    covariance: Floats
    move: Floats | None = None
    """The correction by the stride's ranges, if it had any."""
    carry: Floats | None = None
    """As `Chart.moved` gave it for that."""


@dataclass(frozen=True)
class Track:
    """What is known at one time."""

    model: Model
    time: float
    mean: Floats
    covariance: Floats
    level: int
    trials: Trials
    ledger: Ledger
    heard: Floats
    """(links,) when each last gave a range that was used."""
    gaps: Floats
    """(links,) the seconds between its ranges."""
    refused: Ints
    """(links,) how many of its ranges have been outliers since then."""
    misses: Floats
    """(links,) metres by which the last of those was too long."""
    outliers: Weighed = NO_RANGES
    """Those of the last stride."""
    cost: float = 0.0
    """The fading sum of the squared innovations, with outliers clipped."""
    freedom: float = 0.0
    likelihood: float = 0.0
    """The logarithm of that of all its ranges."""
    angle: float = 0.0
    """Radians of orbit since it began."""
    feared: int = CAUTIOUS_LEVEL
    """The highest level that may be the true one."""
    caution: float = 1.0
    """How many times larger its variances would be at that level."""
    offset: Floats | None = None
    """While ranges are taken again about a path that later ones have shown, `mean` stays on that
    path, and this is the estimate less the mean. The slopes are then right, and nothing bends."""
    pending: Floats | None = None
    """A covariance that the next stride is to add."""
    prediction: Prediction | None = None

    @property
    def misfit(self) -> float:
        """How many times larger the recent innovations' variance is than expected."""
        return (self.cost + SURPRISE) / (self.freedom + SURPRISE)

    @property
    def vagueness(self) -> float:
        """Its usual error, as a share of the formation's extent."""
        return self.share(np.sqrt(self.covariance.diagonal()))

    def share(self, errors: Floats) -> float:
        """The RMS of these errors in the state, as a share of the formation's extent."""
        states, gravity = self.model.states(self.mean), self.model.gravity
        offsets = np.vstack([np.zeros(6), errors[6 : states.size].reshape(-1, 6)])
        return float(extent(gravity, offsets, states[0]) / extent(gravity, states, states[0]))

    @property
    def likeliest_level(self) -> int:
        """Its own, unless the evidence is for another. It comes down a level at a time."""
        gains = self.trials.scores - self.trials.scores[self.level]
        if gains[self.level :].max() > _EVIDENCE:
            return self.level + int(gains[self.level :].argmax())
        lower = np.flatnonzero(gains[: self.level] > _EVIDENCE / 3)
        return int(lower[gains[lower].argmax()]) if len(lower) else self.level

    def _wander(self, noise: float) -> float:
        """The m²/s by which each satellite seems to walk, for a share of 1."""
        return noise**2 / median(self.gaps[self.gaps > 0]) if self.gaps.any() else 0.0

    def at_level(self, level: int) -> "Track":
        """If that is higher it has been too sure, so it takes on that trial's doubt."""
        if level <= self.level:
            return replace(self, level=level)
        offset = self.trials.offsets[level]
        doubt = covariance_excess(self.trials.covariances[level], self.covariance) + np.outer(
            offset, offset
        )
        return replace(self.doubting(doubt), level=level)

    def doubting(self, covariance: Floats) -> "Track":
        """With a further error."""
        pending = covariance if self.pending is None else covariance + self.pending
        return replace(self, pending=pending)

    def carried(self, mean: Floats, matrix: Floats) -> "Track":
        """With another mean, about which its errors are this matrix times what they were."""
        covariance = matrix @ self.covariance @ matrix.T
        return replace(self, mean=mean, covariance=covariance, ledger=self.ledger.moved(matrix))

    def advanced(
        self, time: float, ranges: Weighed, noise: float, events: tuple[Event, ...], *, hold: bool
    ) -> "Track":
        """One stride on, with the ranges that came meanwhile, whose usual error is `noise`.

        With `hold`, a track that has an `offset` keeps it.
        """
        stride = Stride(self.model, self.mean, self.time, time, ranges.time.min(initial=time))
        events = tuple(each for each in events if each.start < time and each.end > self.time)
        track = self._predicted(stride, time, noise, events)
        if not len(ranges):
            return track
        excess, slopes, apart = stride.ranges(ranges)
        ages = np.maximum(time - ranges.time, 0.0)
        variances = (noise * ranges.share) ** 2 + track.curvature(ranges, apart, stride.rate)
        # What befell a satellite later in the stride is an error that its link's ranges share.
        alike = np.bincount(links := pair_index(ranges.a, ranges.b))[links]
        variances += alike * self.drift(stride, ages, noise)
        for event in events:
            touched = np.isin(ranges.a, event.nodes) | np.isin(ranges.b, event.nodes)
            reach = np.maximum(min(event.end, time) - ranges.time, 0.0)
            variances += alike * touched * event.variance * (reach**2 if event.burn else reach > 0)
        return track._corrected(ranges, excess, slopes, variances**-0.5, hold)

    def drift(self, stride: Stride, seconds: Floats, noise: float) -> Floats:
        """The variance that a link's length gains in so many seconds, by chance."""
        forced = LEVELS[self.level] ** 2 * stride.intensity * seconds**3 / 3
        variances: Floats = 2 * (forced + WANDERS[self.level] * self._wander(noise) * seconds)
        return variances

    def _predicted(
        self, stride: Stride, time: float, noise: float, events: tuple[Event, ...]
    ) -> "Track":
        model, transition, (scaled, fixed) = self.model, stride.transition, stride.noise(events)
        if self.pending is not None:
            fixed += transition @ self.pending @ transition.T
        if self.offset is None:
            fixed += Chart(model, self.mean).bend(self.covariance) ** 2 * stride.jostle
        added, orbits = fixed + LEVELS[:, None, None] ** 2 * scaled, model.parts[0]
        gradient = np.arange(model.size)[model.parts[2]]
        added[:, gradient, gradient] += stride.renewal * model.gradients(LEVELS)[:, None] ** 2
        shift = np.diag([1.0, 1, 1, 0, 0, 0]) * self._wander(noise) * (time - self.time)
        shifts = model.independent(np.broadcast_to(shift, (model.count, 6, 6)))
        added[:, orbits, orbits] += WANDERS[:, None, None] * shifts
        covariance = transition @ self.covariance @ transition.T + added[self.level]
        trials = transition @ self.trials.covariances @ transition.T + added
        angle, ledger = stride.rate * (time - self.time), self.ledger.moved(transition)
        for event in events:
            if event.burn and event.end <= time:
                ledger = self._with_burn(ledger, event, stride)
        fading = math.exp(-angle / _SHORT_MEMORY)
        scores = self.trials.scores * math.exp(-angle / _MEMORY)
        return replace(
            self,
            time=time,
            mean=stride.mean,
            covariance=covariance,
            trials=Trials(self.trials.offsets @ transition.T, trials, scores),
            ledger=ledger,
            outliers=NO_RANGES,
            angle=self.angle + angle,
            cost=self.cost * fading,
            freedom=self.freedom * fading,
            offset=None if self.offset is None else transition @ self.offset,
            pending=None,
            prediction=Prediction(transition, covariance),
        )

    def _with_burn(self, ledger: Ledger, event: Event, stride: Stride) -> Ledger:
        model, column = self.model, 6 * event.nodes[0] + 3
        effects = np.zeros((model.size, 3))
        effects[model.parts[0]] = model.differences[:, column : column + 3]
        return ledger.with_burn(effects, radius(model.states(self.mean)) * stride.rate)

    def curvature(self, ranges: Weighed, apart: Floats, rate: float) -> Floats:
        """(P,) the variance of what a range's slope leaves out. Many ranges share that error."""
        if self.offset is not None:
            return np.zeros(len(ranges))
        spreads = link_spreads(
            self.model,
            Chart(self.model, self.mean).shape_covariance(self.covariance),
            ranges.a,
            ranges.b,
        )
        squares = row_dot(apart, apart) + 1e-12
        across = spreads - apart[:, :, None] * (apart[:, None] @ spreads) / squares[:, None, None]
        repeats = np.maximum(_CURVATURE_LASTS / rate / np.maximum(ranges.gap, 1e-3), 1.0)
        variances: Floats = repeats * np.einsum("pij,pji->p", across, across) / (2 * squares)
        return variances

    def _corrected(
        self, ranges: Weighed, excess: Floats, slopes: Floats, weights: Floats, hold: bool
    ) -> "Track":
        """Outliers are found by their studentised residuals, the worst first."""
        excess = excess if self.offset is None else excess - slopes @ self.offset
        kept, links = np.ones(len(ranges), dtype=bool), pair_index(ranges.a, ranges.b)
        while True:
            rows, innovations = slopes[kept] * weights[kept, None], (excess * weights)[kept]
            few_rows, few = compressed(rows, innovations)
            move, covariance, cost, volume = kalman_update(self.covariance, few_rows, few)
            residuals = innovations - rows @ move
            tests = residuals**2 / np.maximum(1 - row_dot(rows @ covariance, rows), 1e-9)
            limit = max(SURPRISE * min(self.misfit, 2.0), 0.8 * tests.max(initial=0.0))
            if not (tests > limit).any():
                break
            kept[np.flatnonzero(kept)[tests > limit]] = False
        cost += innovations @ innovations - few @ few + SURPRISE * (~kept).sum()
        track = replace(
            self,
            covariance=covariance,
            trials=self._tried(few_rows, few, move, covariance),
            ledger=self.ledger.measured(rows, links[kept], weights[kept], residuals, covariance),
            offset=move if self.offset is None else self.offset + move,
            cost=self.cost + float(residuals @ innovations),
            freedom=self.freedom + int(kept.sum()),
            likelihood=self.likelihood - float(cost + volume) / 2 + float(np.log(weights).sum()),
        )
        track = track._cautious()._noted(ranges, links, kept, excess - slopes @ move)
        return track if hold and self.offset is not None else track._released()

    def _cautious(self) -> "Track":
        offsets, covariances, scores = self.trials
        open_levels = (scores > -_EVIDENCE / 2)[: CAUTIOUS_LEVEL + 1]
        level = max([self.level, *np.flatnonzero(open_levels).tolist()])
        rows = np.arange(6, 6 * self.model.count).reshape(-1, 6)[:, :3].ravel()
        wider = (covariances[level].diagonal() + offsets[level] ** 2)[rows].sum()
        caution = max(float(wider / self.covariance.diagonal()[rows].sum()), 1.0)
        return replace(self, caution=caution, feared=level)

    def _released(self) -> "Track":
        """With the offset taken into the mean."""
        assert self.offset is not None
        assert self.prediction is not None
        mean, carry = Chart(self.model, self.mean).moved(self.offset)
        offsets, covariances, scores = self.trials
        return replace(
            self.carried(mean, carry),
            trials=Trials(offsets @ carry.T, carry @ covariances @ carry.T, scores),
            offset=None,
            prediction=self.prediction._replace(move=self.offset, carry=carry),
        )

    def _tried(self, rows: Floats, innovations: Floats, move: Floats, main: Floats) -> Trials:
        offsets, covariances, scores = self.trials
        moves, covariances, costs, volumes = kalman_update(
            covariances, rows, innovations - offsets @ rows.T
        )
        offsets, scores = offsets + moves - move, scores - (costs + volumes) / 2
        scores -= scores.max()
        lost = (scores < -_HOPELESS) & (np.arange(len(LEVELS)) < self.level)
        offsets[lost], covariances[lost] = 0.0, main
        return Trials(offsets, covariances, np.maximum(scores, -_HOPELESS + 10 * lost))

    def _noted(self, ranges: Weighed, links: Ints, kept: Bools, misses: Floats) -> "Track":
        heard, refused, last = self.heard.copy(), self.refused.copy(), self.misses.copy()
        gaps = self.gaps
        np.maximum.at(heard, links[kept], ranges.time[kept])
        refused[links[kept]] = 0
        np.add.at(refused, links[ranges.time > heard[links]], 1)
        last[links[~kept]] = misses[~kept]
        longest = np.zeros(len(gaps))
        np.maximum.at(longest, links, np.nan_to_num(ranges.gap, posinf=0.0))
        # One long silence is not yet the link's pace.
        paced = np.where(gaps > 0, np.clip(longest, 0.9 * gaps, 1.5 * gaps), longest)
        gaps = np.where(longest > 0, paced, gaps)
        outliers = ranges.select(~kept)
        return replace(
            self, heard=heard, gaps=gaps, refused=refused, misses=last, outliers=outliers
        )


def radius(states: Floats) -> float:
    """The RMS distance of satellites (N, 6) from their centroid."""
    return math.sqrt(states[:, :3].var(axis=0).sum())
