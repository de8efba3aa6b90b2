"""Link fits: all that fusion learns from the agents.

A link's polynomial of L coefficients is held as its values at L instants, the Gauss nodes of
its weighted sample times. In that basis the coefficients' errors are uncorrelated, so one
weight each is their whole uncertainty, and moving a fit to another clock only moves its times.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints

MOST_TERMS = 10
"""The most coefficients that a link's polynomial can have."""

POINT_FIELDS = ("times", "values", "weights")
LINK_FIELDS = (
    "node_a", "node_b", "count", "rejected", "first", "last", "noise", "clock_offset", "clock_skew"
)  # fmt: skip


@dataclass(frozen=True)
class LinkFits:
    """The fits of E links, padded to L points each. Times count from the instant of interest."""

    nodes: tuple[str, ...]
    node_a: Ints
    """(E,) index into `nodes` of the end that fitted the link."""
    node_b: Ints
    """(E,) the other end. Where `clock_skew` is known, ranges are at its clock's rate."""
    times: Floats
    """(E, L) seconds; a link's real points come first, in rising order."""
    values: Floats
    """(E, L) the squared range in m², or the range in m where `squared` is false."""
    weights: Floats
    """(E, L) one over the standard deviation of each value; 0 marks padding."""
    count: Ints
    """(E,) measurements that were fitted."""
    rejected: Ints
    """(E,) measurements that were left out as outliers."""
    first: Floats
    """(E,) time of the earliest fitted sample."""
    last: Floats
    noise: Floats
    """(E,) standard deviation of one measurement, in metres."""
    clock_offset: Floats
    """(E,) b's clock minus a's at time 0, in seconds; NaN where unknown."""
    clock_skew: Floats
    """(E,) the rate of b's clock over a's, minus one; NaN where unknown."""
    squared: bool = True
    """False for slices and for the paper's method, which fit the range itself."""
    mixing: Floats | None = None
    """(E, L, L) where Doppler correlates the values: mixing @ (weights * errors) is white."""

    def __len__(self) -> int:
        return len(self.node_a)

    @property
    def terms(self) -> Ints:
        """(E,) the number of coefficients of each link."""
        terms: Ints = np.count_nonzero(self.weights, axis=1)
        return terms

    @classmethod
    def empty(cls, nodes: Sequence[str] = (), squared: bool = True) -> Self:
        """No links between these nodes."""
        whole, real, points = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, 1))
        return cls(
            tuple(nodes), whole, whole, points, points, points, whole, whole,
            real, real, real, real, real, squared,
        )  # fmt: skip

    @classmethod
    def join(cls, nodes: Sequence[str], parts: Sequence[Self]) -> Self:
        """All the links of `parts`, whose node indices already refer to `nodes`."""
        parts = [part for part in parts if len(part)]
        if not parts:
            return cls.empty(nodes)
        ends = np.cumsum([len(part) for part in parts])
        shape = (int(ends[-1]), max(part.times.shape[1] for part in parts))
        columns: dict[str, Any] = {name: np.zeros(shape) for name in POINT_FIELDS}
        mixed = any(part.mixing is not None for part in parts)
        mixing = np.tile(np.eye(shape[1]), (shape[0], 1, 1)) if mixed else None
        for part, end in zip(parts, ends, strict=True):
            rows, width = slice(end - len(part), end), part.times.shape[1]
            for name in POINT_FIELDS:
                columns[name][rows, :width] = getattr(part, name)
            if mixing is not None and part.mixing is not None:
                mixing[rows, :width, :width] = part.mixing
        for name in LINK_FIELDS:
            columns[name] = np.concatenate([getattr(part, name) for part in parts])
        return cls(tuple(nodes), squared=parts[0].squared, mixing=mixing, **columns)

    def select(self, rows: Bools | Ints) -> Self:
        """Some of the links, between the same nodes."""
        columns = {name: getattr(self, name)[rows] for name in POINT_FIELDS + LINK_FIELDS}
        return replace(self, mixing=None if self.mixing is None else self.mixing[rows], **columns)

    def among(self, members: Bools) -> Self:
        """Only the nodes marked in `members`, and the links between them."""
        if members.all():
            return self
        inner = self.select(members[self.node_a] & members[self.node_b])
        index = np.cumsum(members) - 1
        nodes = tuple(name for name, kept in zip(self.nodes, members, strict=True) if kept)
        return replace(inner, nodes=nodes, node_a=index[inner.node_a], node_b=index[inner.node_b])

    def shifted(self, seconds: Floats | float) -> Self:
        """The same fits with `seconds` (one number, or one a link) added to all their times."""
        return replace(
            self,
            times=self.times + np.reshape(seconds, (-1, 1)),
            first=self.first + seconds,
            last=self.last + seconds,
            clock_offset=self.clock_offset - self.clock_skew * seconds,
        )
