"""A whole log as range samples in time order, and the windows that slide along it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from swarmfix.logs.axis import time_axis
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_agent.clocks.twoway import range_samples
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options

_BATCH = 100_000
_MOST_NEGATIVE = 100.0
_EDGE = 1e-4
"""A window's ends give by this fraction, since a sample is dated half a flight after it left."""
_OVERHANG = 0.05
"""The fraction of a window that may lie beyond either end of the log."""
_SAME_TIME = 1e-9
_LONGEST_SILENCE = 60
"""Empty windows in a row that are reported before skipping to the next sample."""


@dataclass(frozen=True)
class Timeline:
    """Samples whose times count from `origin`, and the links that they belong to."""

    nodes: tuple[str, ...]
    node_a: Ints
    node_b: Ints
    origin: float
    samples: RangeSamples
    clock_leads: Floats
    """(links,) seconds by which b's clock origin exceeds a's."""
    options: Options

    def instants(self, at: float | None = None, every: float | None = None) -> list[float]:
        """The multiples of `every` whose windows lie within the log; at least its middle."""
        times, window = self.samples.time, self.options.span
        first, last = self.origin + times[0], self.origin + times[-1]
        if at is not None:
            if not first - window / 2 <= at <= last + window / 2:
                raise InputError(f"at is {at}, but the log runs from {first:.3f} to {last:.3f} s")
            return [at]
        return self._multiples(every or self.options.every, window * (0.5 - _OVERHANG)) or [
            round((first + last) / 2, 3)
        ]

    def ticks(self, every: float) -> list[float]:
        """The multiples of `every` from the log's first sample to its last."""
        return self._multiples(every, -_SAME_TIME)

    def _multiples(self, every: float, margin: float) -> list[float]:
        """Those that are at least `margin` inside the log, skipping most of a long silence."""
        times, window = self.origin + self.samples.time, self.options.span
        gaps = np.flatnonzero(np.diff(times) > window + _LONGEST_SILENCE * every)
        starts = [times[0] + margin, *(times[gaps + 1] + margin)]
        ends = [*(times[gaps] + window / 2 + _LONGEST_SILENCE * every), times[-1] - margin]
        return [
            round(step * every, 9)
            for start, end in zip(starts, ends, strict=True)
            for step in range(math.ceil(start / every), math.floor(end / every) + 1)
        ]

    def between(self, start: float, end: float) -> "Timeline":
        """The part of the log between these times, or all of it if that has no sample."""
        rows = slice(*np.searchsorted(self.samples.time, (start - self.origin, end - self.origin)))
        return replace(self, samples=self.samples.select(rows)) if rows.stop > rows.start else self

    def window(self, instant: float) -> RangeSamples:
        """The samples of the window that is centred on an instant."""
        centre, reach = instant - self.origin, self.options.span * (0.5 + _EDGE)
        start, end = np.searchsorted(self.samples.time, (centre - reach, centre + reach))
        return self.samples.select(slice(start, end))

    def fit(self, instant: float) -> LinkFits:
        """Fit the window that is centred on an instant."""
        samples, at = self.window(instant), instant - self.origin
        return fit_links(samples, self.nodes, self.node_a, self.node_b, at, self.options)


def timeline(log: RangeLog | ExchangeLog, options: Options) -> Timeline:
    """Take the clocks out of a log, if it has any, and put its samples in order."""
    options.check_bias(log.nodes, "the log")
    ends = (log.node_a, log.node_b) if isinstance(log, RangeLog) else (log.sender, log.receiver)
    pairs, link = np.unique(
        np.minimum(*ends) * len(log.nodes) + np.maximum(*ends), return_inverse=True
    )
    node_a, node_b = np.divmod(pairs, len(log.nodes))
    origin, time = time_axis(log, options)
    leads = np.zeros(len(pairs))
    if isinstance(log, RangeLog):
        samples = RangeSamples(
            link, time, log.range, log.sigma,
            range_rate=log.range_rate, range_rate_sigma=log.range_rate_sigma,
            range_accel=log.range_accel, range_accel_sigma=log.range_accel_sigma,
        )  # fmt: skip
    else:
        origins = np.array([stamp / PICOSECONDS for stamp in log.clock_origins])
        leads = origins[node_b] - origins[node_a]
        samples = RangeSamples.join(
            [range_samples(batch, options) for batch in _batches(log, link, time)]
        )
        if not len(samples.link):
            raise InputError(
                "no link has enough messages in both directions to take the clocks out; "
                "if the nodes share one clock, set clocks to synced"
            )
        if options.clocks == "synced" and np.mean(samples.range < -_MOST_NEGATIVE) > 0.1:
            raise InputError(
                "many messages arrive before they were sent, so the clocks are not synced; "
                "set clocks to free, which needs messages in both directions"
            )
    samples = samples.select(np.argsort(samples.time, kind="stable"))
    return Timeline(log.nodes, node_a, node_b, origin / PICOSECONDS, samples, leads, options)


def _batches(log: ExchangeLog, link: Ints, time: Floats) -> Iterator[Messages]:
    """Whole links, a few at a time, which bounds the memory that taking the clocks out needs."""
    order = np.argsort(link.astype(np.min_scalar_type(link.max())), kind="stable")
    ends = np.cumsum(np.bincount(link))
    cuts = ends[np.flatnonzero(np.diff(ends // _BATCH, prepend=0))]
    for rows in np.split(order, cuts):
        rows = rows[~np.isnan(time[rows])]
        outbound, tx, rx = log.sender[rows] < log.receiver[rows], log.tx[rows], log.rx[rows]
        messages = Messages(
            link[rows], outbound, np.where(outbound, tx, rx), np.where(outbound, rx, tx), time[rows]
        )
        yield messages if log.sigma is None else replace(messages, sigma=log.sigma[rows])
