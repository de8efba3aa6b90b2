"""A whole log as range samples in time order, and the windows that slide along it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from swarmfix.logs.arrivals import Arrivals, live_samples
from swarmfix.logs.axis import time_axis
from swarmfix.logs.screening import NO_FAULTS, FaultHistory, screened
from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_agent.clocks.twoway import range_samples
from swarmfix_core.aids.readings import Aid
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import LinkFault

_BATCH = 100_000
_MOST_NEGATIVE = 100.0
_EDGE = 1e-4
"""A window's ends give by this fraction, since a sample is dated half a flight after it left."""
_OVERHANG = 0.05
"""The fraction of a window that may lie beyond either end of the log."""
_SAME_TIME = 1e-9
_LONGEST_SILENCE = 60
"""Empty windows in a row that are reported before skipping to the next sample."""
_LONGEST_WAIT = 1.0
"""Seconds within which an agent stops waiting for the rest of an exchange."""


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
    times: Floats
    """Of all the samples, those too that screening has left out."""
    past_faults: FaultHistory = NO_FAULTS
    aids: Sequence[Aid] = ()
    """Their times are on the log's axis: they do not count from `origin`."""

    def screened(self) -> "Timeline":
        """Without the ready ranges that are no measurements. Those from stamps always are."""
        if self.samples.messages is not None:
            return self
        samples, faults = screened(self.samples)
        return replace(self, samples=samples, past_faults=faults)

    def faults(self, instant: float) -> list[tuple[str, str, LinkFault]]:
        """The links that agents would report to be at fault at an instant."""
        return [
            (self.nodes[self.node_a[link]], self.nodes[self.node_b[link]], fault)
            for link, fault in self.past_faults.at(instant - self.origin).items()
        ]

    def instants(self, at: float | None = None, every: float | None = None) -> list[float]:
        """The multiples of `every` whose windows lie within the log; at least its middle."""
        times, window = self.times, self.options.span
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
        return _multiples(self.origin + self.times, self.options.span, every, margin)

    def between(self, start: float, end: float) -> "Timeline":
        """The part of the log between these times, or all of it if that has no sample."""
        ends = start - self.origin, end - self.origin
        times = self.times[slice(*np.searchsorted(self.times, ends))]
        samples = self.samples.select(slice(*np.searchsorted(self.samples.time, ends)))
        return replace(self, samples=samples, times=times) if len(times) else self

    def window(self, instant: float) -> RangeSamples:
        """The samples of the window that is centred on an instant."""
        centre, reach = instant - self.origin, self.options.span * (0.5 + _EDGE)
        start, end = np.searchsorted(self.samples.time, (centre - reach, centre + reach))
        return self.samples.select(slice(start, end))

    def fit(self, instant: float) -> LinkFits:
        """Fit the window that is centred on an instant."""
        samples, at = self.window(instant), instant - self.origin
        return fit_links(samples, self.nodes, self.node_a, self.node_b, at, self.options)


def timeline(
    log: RangeLog | ExchangeLog, options: Options, *, live: bool = False, at: float | None = None
) -> Timeline:
    """Take the clocks out of a log, if it has any, and put its samples in order.

    With `live`, the clocks come out as agents take them out for updates on the multiples of
    `every`, and at `at`. The samples of an exchange log are then `Arrivals`.
    """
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
        if live:
            samples = _as_live(log, link, time, origin / PICOSECONDS, at, options)
        else:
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
    if not isinstance(samples, Arrivals):
        samples = samples.select(np.argsort(samples.time, kind="stable"))
    start = origin / PICOSECONDS
    return Timeline(log.nodes, node_a, node_b, start, samples, leads, options, samples.time)


def _multiples(times: Floats, window: float, every: float, margin: float) -> list[float]:
    """Those that are at least `margin` inside rising `times`, skipping most of a long silence."""
    gaps = np.flatnonzero(np.diff(times) > window + _LONGEST_SILENCE * every)
    starts = [times[0] + margin, *(times[gaps + 1] + margin)]
    ends = [*(times[gaps] + window / 2 + _LONGEST_SILENCE * every), times[-1] - margin]
    return [
        round(step * every, 9)
        for start, end in zip(starts, ends, strict=True)
        for step in range(math.ceil(start / every), math.floor(end / every) + 1)
    ]


def _as_live(
    log: ExchangeLog, link: Ints, time: Floats, origin: float, at: float | None, options: Options
) -> RangeSamples:
    """The samples that agents would have had for each update."""
    rows = np.argsort(time, kind="stable")[: np.count_nonzero(~np.isnan(time))]
    # The agents outlive the log, so that they hand out its last exchanges too.
    times = origin + np.append(time[rows], time[rows[-1]] + _LONGEST_WAIT + options.every)
    updates = _multiples(times, options.span, options.every, -_SAME_TIME)
    updates += [] if at is None else [at]
    return live_samples(_messages(log, link, time, rows), np.unique(updates) - origin, options)


def _batches(log: ExchangeLog, link: Ints, time: Floats) -> Iterator[Messages]:
    """Whole links, a few at a time, which bounds the memory that taking the clocks out needs."""
    order = np.argsort(link.astype(np.min_scalar_type(link.max())), kind="stable")
    ends = np.cumsum(np.bincount(link))
    cuts = ends[np.flatnonzero(np.diff(ends // _BATCH, prepend=0))]
    for rows in np.split(order, cuts):
        yield _messages(log, link, time, rows[~np.isnan(time[rows])])


def _messages(log: ExchangeLog, link: Ints, time: Floats, rows: Ints) -> Messages:
    outbound, tx, rx = log.sender[rows] < log.receiver[rows], log.tx[rows], log.rx[rows]
    stamps = np.where(outbound, tx, rx), np.where(outbound, rx, tx)
    sigma = None if log.sigma is None else log.sigma[rows]
    return Messages(link[rows], outbound, *stamps, time[rows], sigma)
