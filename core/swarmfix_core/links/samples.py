"""What a link measures: stamped messages, and the range samples that they give.

Both hold many links at once in flat arrays, so that all of them are processed in one batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints


class _Rows:
    """A dataclass of arrays with one row each, some of which may be None."""

    def select(self, rows: Bools | Ints | slice) -> Self:
        """Some of the rows."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        chosen = {name: column[rows] for name, column in columns.items() if column is not None}
        return replace(self, **chosen)  # type: ignore[type-var]


@dataclass(frozen=True)
class Messages(_Rows):
    """Messages between the ends a and b of several links, in any order.

    Stamps are picoseconds, or the ticks of `Options.tick`. The caller subtracts an origin from
    each clock so that they fit 64 bits (the same origin on synced clocks).
    """

    link: Ints
    outbound: Bools
    """True for a message from a to b."""
    stamp_a: Ints
    stamp_b: Ints
    time: Floats | None = None
    """When each was sent, roughly, in seconds. Without it, a's stamps are the time axis."""
    sigma: Floats | None = None
    """Standard deviation of each message's delay in metres, where known."""
    row: Ints | None = None
    """The caller's number for each message, by which to find it again after sorting."""


@dataclass(frozen=True)
class RangeSamples(_Rows):
    """Ranges of several links, in any order. NaN marks a Doppler value that was not measured."""

    link: Ints
    time: Floats
    range: Floats
    sigma: Floats | None = None
    """Standard deviation in metres, where known."""
    dilution: Floats | None = None
    """A sample's noise over that of one measurement: 1/√2 for a two-way exchange."""
    messages: Ints | None = None
    """How many messages went into each sample."""
    clock_offset: Floats | None = None
    """b's stamps minus a's at the sample's time, in seconds."""
    clock_skew: Floats | None = None
    range_rate: Floats | None = None
    range_rate_sigma: Floats | None = None
    range_accel: Floats | None = None
    range_accel_sigma: Floats | None = None

    @classmethod
    def empty(cls) -> Self:
        """No samples."""
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """All the rows of `parts`, which have the same columns unless they are empty."""
        full = [part for part in parts if len(part.link)] or parts[:1]
        names = [name for name, column in vars(full[0]).items() if column is not None]
        return cls(**{name: np.concatenate([getattr(p, name) for p in full]) for name in names})
