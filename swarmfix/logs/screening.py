"""A log's ranges as its agents would have screened them, and the faults that they would report."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.fitting.screen import Screen
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.wire.messages import LinkFault

_LOOK_EVERY = 0.1
"""Seconds between two looks at the faults."""
_BATCH = 100_000


@dataclass(frozen=True)
class FaultHistory:
    """The links that were at fault from each of some rising times on."""

    times: list[float]
    faults: list[dict[int, LinkFault]]

    def at(self, time: float) -> dict[int, LinkFault]:
        """Those at fault at this time, by the link's number."""
        return self.faults[place - 1] if (place := bisect_right(self.times, time)) else {}


NO_FAULTS = FaultHistory([], [])


def screened(samples: RangeSamples) -> tuple[RangeSamples, FaultHistory]:
    """The measurements among samples that are in order of time."""
    history, latest = FaultHistory([], []), np.zeros(samples.link.max() + 1)
    latest[samples.link] = samples.range
    if (samples.range == latest[samples.link]).all():  # a table of distances, with times added
        return samples.select(samples.range != 0), history
    screen, ranges, look = Screen[int](), np.empty(len(samples.link)), -np.inf
    for start in range(0, len(ranges), _BATCH):
        rows, kept = slice(start, start + _BATCH), []
        columns = (column[rows].tolist() for column in (samples.link, samples.time, samples.range))
        for link, time, metres in zip(*columns, strict=True):
            if time > look:
                look, faults = time + _LOOK_EVERY, screen.faults(time)
                if faults != history.at(time):
                    history.times.append(time)
                    history.faults.append(faults)
            kept.append(screen.take(link, time, metres))
        ranges[rows] = np.array(kept, dtype=float)
    return replace(samples, range=ranges).select(~np.isnan(ranges)), history
