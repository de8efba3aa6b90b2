"""Ranges and aids as tables of single numbers, each with the source that it came from.

A source is whatever can fail as a whole: a link, or one kind of aid of one node.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.geometry.graph import pair_ends
from swarmfix_fusion.track.ranges import Ranges


class Kind(IntEnum):
    """Of a source. The last measures nothing: it stands for a fault of a node's radio."""

    LINK = 0
    ANCHOR = 1
    POSITION = 2
    HEIGHT = 3
    VELOCITY = 4
    ODOMETRY = 5
    BIAS = 6


class Sources:
    """Numbers them: first the links by `pair_index`, and then each other kind for all the nodes."""

    def __init__(self, roster: int) -> None:
        self.links, self._roster = math.comb(roster, 2), roster
        nodes = np.tile(np.arange(roster), len(Kind) - 1)
        self.a, self.b = (np.append(ends, nodes) for ends in pair_ends(roster))
        """A link's ends, or twice an aid's node."""
        self.kind = np.repeat(np.arange(len(Kind)), [self.links] + [roster] * (len(Kind) - 1))

    def __len__(self) -> int:
        return len(self.kind)

    def of(self, kind: Kind | Ints, node: Ints) -> Ints:
        """The sources of these nodes, of any kind but a link."""
        return self.links + (kind - 1) * self._roster + node

    def all_of(self, kind: Kind) -> Ints:
        """That of each node."""
        return self.of(kind, np.arange(self._roster))


@dataclass(frozen=True)
class _Table:
    """Columns of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def select(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def plus(self, *others: Self) -> Self:
        """With further rows."""
        columns = ([getattr(part, each.name) for part in (self, *others)] for each in fields(self))
        return type(self)(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Rows(_Table):
    """Ranges, and single coordinates of positions and velocities."""

    source: Ints
    time: Floats
    axis: Ints
    value: Floats
    sigma: Floats
    """As it was given. For a range it counts in units of the link's noise."""

    @classmethod
    def of(cls, rows: Sequence[tuple[int, float, int, float, float]]) -> Self:
        """From tuples of the five columns."""
        source, time, axis, value, sigma = np.array(rows, dtype=float).reshape(-1, 5).T
        return cls(source.astype(np.int64), time, axis.astype(np.int64), value, sigma)

    @classmethod
    def of_ranges(cls, ranges: Ranges, biases: Floats) -> Self:
        """With the nodes' `biases` (R,) taken off."""
        metres = ranges.metres - biases[ranges.a] - biases[ranges.b]
        return cls(ranges.pair, ranges.time, 0 * ranges.pair, metres, 1 / ranges.precision)


@dataclass(frozen=True)
class Strides(_Table):
    """Odometry, as steady motion along arcs, so that a stride can be cut anywhere."""

    node: Ints
    start: Floats
    end: Floats
    speed: Floats
    """(P, 3) in the axes that the node has halfway. An unknown climb is NaN."""
    turn_rate: Floats
    density: Floats
    """The variance in m² that each second adds to each axis."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> Self:
        """From the eight numbers of each."""
        table = np.array(rows, dtype=float).reshape(-1, 8)
        node, start, end = table.T[:3]
        return cls(node.astype(np.int64), start, end, table[:, 3:6], table[:, 6], table[:, 7])

    @property
    def seconds(self) -> Floats:
        """How long each lasts."""
        return self.end - self.start

    def lengths(self, roster: int) -> Floats:
        """(R,) the metres that each node has gone on the level."""
        metres = np.hypot(*self.speed[:, :2].T) * self.seconds
        return np.bincount(self.node, metres, roster).astype(float)

    def between(self, start: float, end: float) -> Self:
        """What falls in that time, in order of node and time."""
        cut = replace(self, start=np.maximum(self.start, start), end=np.minimum(self.end, end))
        rows = np.flatnonzero(cut.seconds > 1e-3 * self.seconds)
        return cut.select(rows[np.lexsort((cut.end[rows], cut.node[rows]))])

    def halfway(self, rates: Floats) -> Floats:
        """For sorted strides: each node's sum of rate times seconds, up to each one's middle."""
        parts = rates * self.seconds
        before = np.cumsum(parts) - parts
        sums: Floats = before - before[np.searchsorted(self.node, self.node)] + parts / 2
        return sums
