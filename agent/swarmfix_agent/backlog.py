"""The measurements that have gone into no slice yet. Each is handed out once."""

from collections.abc import Callable

import numpy as np

from swarmfix_agent.clocks.fresh import fresh_samples
from swarmfix_agent.rows import MESSAGE, RANGE, Rows, joined, ready_samples, renumbered
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.links.samples import Messages, RangeSamples
from swarmfix_core.settings.options import Options

_NEIGHBOURS = 9
"""Each link's last groups of messages, which are kept for its skew."""
_LONGEST_BURST = 4
_NEIGHBOURS_LAST = 600.0
"""Seconds for which they are kept, so that even very slow ranging has neighbours."""
_MOST_ROWS = 200_000
_STRAGGLER = 0.5
"""Seconds for which a radio's group that is shorter than usual waits for the rest of it."""


class Backlog:
    """The fresh measurements of an agent's links, and enough used messages to give their skew."""

    def __init__(self, options: Options, lifetime: float, *, paired: bool) -> None:
        """Fresh measurements are kept for `lifetime` seconds.

        With `paired`, messages are added as whole exchanges, each a ping and then its pong.
        """
        self._options, self._lifetime, self._paired = options, lifetime, paired
        self._messages, self._ranges = np.zeros(0, MESSAGE), np.zeros(0, RANGE)
        self._due = np.inf
        """When the fresh messages are next worth looking at."""

    def add(self, messages: Rows, ranges: Rows) -> None:
        """Take new measurements."""
        if len(messages):
            self._messages, self._due = joined(self._messages, messages), -np.inf
        if len(ranges):
            self._ranges = joined(self._ranges, ranges)

    def renumber(self, moved: Ints) -> None:
        """Give each link its new number, and forget those whose number is -1."""
        self._messages = renumbered(self._messages, moved)
        self._ranges = renumbered(self._ranges, moved)

    def expire(self, clock: float) -> None:
        """Forget what is too old to be sliced, or to be a neighbour."""
        rows = self._messages
        age = np.abs(rows["time"] - clock)
        kept = rows["fresh"] & (age <= self._lifetime)
        neighbours = _among_last(
            rows["link"], _NEIGHBOURS * (2 if self._paired else _LONGEST_BURST)
        )
        kept |= neighbours & (age <= max(_NEIGHBOURS_LAST, self._lifetime))
        if self._paired:
            kept = np.repeat(kept[1::2], 2)
        self._messages = rows[kept][-_MOST_ROWS:]
        young = np.abs(self._ranges["time"] - clock) <= self._lifetime
        self._ranges = self._ranges[young][-_MOST_ROWS:]

    def waiting(self, clock: float) -> bool:
        """Whether `take` might give anything."""
        return clock >= self._due or len(self._ranges) > 0

    def take(
        self, clock: float, as_messages: Callable[[Rows], Messages], skews: Floats
    ) -> list[RangeSamples]:
        """The samples that are ready: those of stamps, and those of ready ranges, if any.

        `skews` are the links' present ones as their windows show them, or NaN.
        """
        parts = []
        if clock >= self._due:
            self._due = np.inf
            if len(chosen := self._needed(clock, skews)):
                messages = as_messages(self._messages[chosen])
                parts.append(self._take_messages(messages, chosen, skews, clock))
        if len(self._ranges):
            parts.append(self._take_ranges(clock))
        return [part for part in parts if len(part.link)]

    def _needed(self, clock: float, skews: Floats) -> Ints:
        """The messages to work on. New exchanges whose skew is known need no neighbours."""
        fresh = np.flatnonzero(self._messages["fresh"])
        if (
            self._paired
            and np.isfinite(skews[self._messages["link"][fresh]]).all()
            and (np.abs(self._messages["time"][fresh] - clock) < 2 * self._options.slice_span).all()
        ):
            return fresh
        self.expire(clock)
        return np.arange(len(self._messages))

    def _take_messages(
        self, messages: Messages, chosen: Ints, skews: Floats, clock: float
    ) -> RangeSamples:
        fresh = self._messages["fresh"][chosen]
        samples, sample_of = fresh_samples(
            messages, fresh, skews, self._options, paired=self._paired
        )
        waiting = np.flatnonzero(fresh & (sample_of >= 0))
        ready = np.zeros(len(samples.link), dtype=bool)
        ready[sample_of[waiting]] = True
        if not self._paired and (short := ready & _unfinished(samples)).any():
            ready &= ~short
            self._due = clock + _STRAGGLER + samples.time[short].min()
        self._messages["fresh"][chosen[waiting[ready[sample_of[waiting]]]]] = False
        return samples if ready.all() else samples.select(ready)

    def _take_ranges(self, clock: float) -> RangeSamples:
        """A radio that gives both stamps and a range has still measured only once."""
        ranges, self._ranges = self._ranges, self._ranges[:0]
        if len(self._messages):
            recent = self._messages["time"] >= ranges["time"].min() - self._options.span
            ranges = ranges[~np.isin(ranges["link"], self._messages["link"][recent])]
        return ready_samples(ranges, clock)


def _among_last(link: Ints, count: int) -> Bools:
    """Which rows are among the last `count` of their link's."""
    order = np.argsort(link, kind="stable")
    last = np.empty(len(link), dtype=bool)
    last[order] = np.cumsum(np.bincount(link))[link[order]] - np.arange(len(link)) <= count
    return last


def _unfinished(samples: RangeSamples) -> Bools:
    """Which samples are recent, and have fewer messages than is usual on their link."""
    if samples.messages is None:
        return np.zeros(len(samples.link), dtype=bool)
    link = samples.link
    usual = np.bincount(link, samples.messages)[link] / np.bincount(link)[link]
    unfinished: Bools = (samples.messages <= usual - 0.5) & (np.abs(samples.time) < _STRAGGLER)
    return unfinished
