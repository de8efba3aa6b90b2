"""Lays range samples out as one row a link."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.links.samples import RangeSamples


class Coverage(NamedTuple):
    """What each row's fit has used. All are (E,), and as in `LinkFits`."""

    used: Ints
    rejected: Ints
    first: Floats
    last: Floats


@dataclass(frozen=True)
class SampleTable:
    """Where the samples of E links lie in (E, K) arrays, in time order and padded on the right."""

    links: Ints
    index: Ints
    """Each cell's sample. Padding repeats a row's last one."""
    valid: Bools
    seconds: Floats
    """Times since the instant of interest."""
    centre: Floats
    """(E, 1)"""
    half_span: Floats
    """(E, 1)"""

    @classmethod
    def of(cls, samples: RangeSamples, at: float, fewest: int) -> Self | None:
        """The links that have at least `fewest` samples; None if there is none."""
        counts = np.bincount(samples.link)
        links = np.flatnonzero(counts >= fewest)
        if not len(links):
            return None
        order = np.lexsort((samples.time, samples.link))
        starts, counts = (np.cumsum(counts) - counts)[links, None], counts[links, None]
        columns = np.arange(counts.max())
        index = order[starts + np.minimum(columns, counts - 1)]
        seconds = samples.time[index] - at
        first, last = seconds[:, :1], seconds[:, -1:]
        half_span = np.maximum((last - first) / 2, 1e-9)
        return cls(links, index, columns < counts, seconds, (first + last) / 2, half_span)

    @property
    def times(self) -> Floats:
        """Times scaled to [-1, 1] in each row."""
        return self.scaled(self.seconds)

    def scaled(self, seconds: Floats) -> Floats:
        """Any times of each row (E, ...) on that row's scale."""
        return (seconds - self.centre) / self.half_span

    def in_seconds(self, times: Floats) -> Floats:
        """The inverse of `scaled`."""
        return times * self.half_span + self.centre

    def column(self, values: Floats | Ints | None, default: float = 0.0) -> Floats:
        """One value a sample, laid out as (E, K)."""
        if values is None:
            return np.full(self.index.shape, default)
        return values[self.index].astype(float, copy=False)

    def coverage(self, samples: RangeSamples, kept: Bools) -> Coverage:
        """The messages in the `kept` cells and in the others, and the times that the kept span."""
        messages = self.column(samples.messages, 1.0) * self.valid
        used = (messages * kept).sum(axis=1)
        return Coverage(
            used=used.astype(np.int64),
            rejected=(messages.sum(axis=1) - used).astype(np.int64),
            first=np.where(kept, self.seconds, np.inf).min(axis=1),
            last=np.where(kept, self.seconds, -np.inf).max(axis=1),
        )
