"""An exchange log's range samples as live agents would have made them, and when each was known.

The messages go through an agent's own backlog, one update at a time. So the grouping of messages,
the clocks' skew and the date of a sample can only depend on what was sent by then.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from swarmfix_agent.backlog import Backlog
from swarmfix_agent.clocks.twoway import plausible_flight
from swarmfix_agent.rows import MESSAGE, RANGE, Rows
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options

_MOST_LINKS = 1000
_MOST_NEW = 100_000
"""A backlog's size is bounded. It is given at most these links, and these messages at once."""
_WINDOWS_KEPT = 3
"""How long a message waits for its answer, and a link's first exchange for its second."""
_JUST_AFTER = 1e-6
"""Seconds that put a time clearly after an update's, even at Unix size."""


@dataclass(frozen=True)
class Arrivals(RangeSamples):
    """Samples in the order of `time`, which here is when each became known."""

    measured: Floats = field(kw_only=True)
    """The time that each range holds for."""

    def select(self, rows: Bools | Ints | slice) -> Self:
        """Some of the rows, ready to be fitted: their `time` is when they were measured."""
        chosen = super().select(rows)
        return replace(chosen, time=chosen.measured)


def live_samples(messages: Messages, updates: Floats, options: Options) -> RangeSamples:
    """The samples of messages that are in order of time, for updates at these rising times.

    No sample counts as known at an update if it depends on a message that was sent later.
    Messages after the last update are left out.
    """
    _, first, link = np.unique(messages.link, return_index=True, return_inverse=True)
    # By first appearance, so that a link that joins later moves no other to another backlog.
    backlog = np.argsort(np.argsort(first))[link] // _MOST_LINKS
    parts = [
        part
        for number in np.unique(backlog)
        for part in _replayed(messages.select(backlog == number), updates, options)
    ]
    if not parts:
        return RangeSamples.empty()
    arrivals = Arrivals.join(parts)
    order = np.argsort(arrivals.time, kind="stable")
    return replace(arrivals.select(order), time=arrivals.time[order])


def _replayed(messages: Messages, updates: Floats, options: Options) -> Iterator[Arrivals]:
    """What one backlog hands out at each update."""
    sent = messages.time
    assert sent is not None
    rows = np.zeros(len(sent), MESSAGE)
    rows["link"], rows["time"], rows["fresh"] = messages.link, sent, True
    # A backlog never reads the stamps, so a row's number can stand in for them.
    rows["own"] = np.arange(len(sent))
    backlog = Backlog(options, _WINDOWS_KEPT * options.span + options.every, paired=False)
    unknown_skews = np.full(messages.link.max() + 1, np.nan)
    clocks = np.union1d(updates, sent[_MOST_NEW::_MOST_NEW])
    start, before = 0, -np.inf
    for clock, end in zip(clocks, np.searchsorted(sent, clocks, side="right"), strict=True):

        def as_messages(held: Rows, clock: float = clock) -> Messages:
            return replace(messages.select(held["own"].astype(np.int64)), time=held["time"] - clock)

        backlog.add(rows[start:end], np.zeros(0, RANGE))
        for samples in backlog.take(clock, as_messages, unknown_skews):
            yield _arrivals(samples, clock, max(before, clock - options.every), options)
        start, before = end, clock


def _arrivals(samples: RangeSamples, clock: float, before: float, options: Options) -> Arrivals:
    """Samples whose times count from `clock`, and that could not yet be made at `before`."""
    measured = clock + samples.time
    # A sample is dated at the middle of its one flight, or between its two.
    flights = 0.5 if options.clocks == "synced" else 1.0
    heard = measured + flights * np.abs(plausible_flight(samples.range / options.speed, options))
    known = np.maximum(heard, before + _JUST_AFTER)
    return Arrivals(**vars(samples) | {"time": known}, measured=measured)
