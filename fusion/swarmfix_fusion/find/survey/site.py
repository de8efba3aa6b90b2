"""What a survey is given: one range for each link, and the coordinates that aids state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from swarmfix_core.aids.readings import Aid, Level, Position, Still, Vector
from swarmfix_core.base.arrays import Bools, Floats, median, row_dot
from swarmfix_fusion.geometry.graph import Graph


@dataclass(frozen=True)
class Site:
    """N nodes and E links, in as many dimensions as `known` has columns."""

    graph: Graph
    ranges: Floats
    variances: Floats
    """(E,) of each range's noise. The errors that last come on top."""
    rises: Floats
    """(E,) the known part of each link that lies outside the site's dimensions."""
    known: Floats
    """(N, dim) the coordinates that aids give, and zero for the others."""
    precisions: Floats
    """(N, dim) their inverse variances, and zero for the others."""

    @property
    def dim(self) -> int:
        """How many coordinates a node has."""
        return int(self.known.shape[1])

    @cached_property
    def size(self) -> float:
        """The length of a usual link."""
        return median(self.ranges)

    @cached_property
    def given(self) -> Bools:
        """(N, dim) which coordinates the aids give."""
        return self.precisions > 0

    @property
    def placed(self) -> Bools:
        """(N,) the nodes whose x and y are given."""
        both: Bools = np.asarray(self.given[:, :2].all(axis=1))
        return both

    @property
    def levelled(self) -> bool:
        """Whether the site is solid, and most of its heights are given."""
        return self.dim == 3 and 2 * int(self.given[:, 2].sum()) > self.graph.count

    def lengths(self, positions: Floats) -> tuple[Floats, Floats]:
        """The links' lengths (..., E) and vectors (..., E, dim), for positions (..., N, dim)."""
        apart = positions[..., self.graph.a, :] - positions[..., self.graph.b, :]
        return np.sqrt(row_dot(apart, apart) + self.rises**2 + 1e-18), apart

    def among(self, members: Bools) -> Self:
        """Some of the nodes, with the links between them."""
        inner = members[self.graph.a] & members[self.graph.b]
        links = (column[inner] for column in (self.ranges, self.variances, self.rises))
        nodes = (column[members] for column in (self.known, self.precisions))
        return type(self)(self.graph.among(members), *links, *nodes)

    def without_last_axis(self) -> Self:
        """In one dimension fewer, with the slant of the known heights taken out.

        A node whose height is not given is taken to stand about as high as the others.
        """
        flat = replace(self, known=self.known[:, :-1], precisions=self.precisions[:, :-1])
        if not (given := self.given[:, -1]).any():
            return flat
        heights = np.where(given, self.known[:, -1], median(self.known[given, -1]))
        doubts = np.full(len(given), heights[given].var())
        doubts[given] = 1 / self.precisions[given, -1]
        rises, doubt = self.graph.across(heights), doubts[self.graph.a] + doubts[self.graph.b]
        added = (rises**2 * doubt + doubt**2 / 2) / np.maximum(self.ranges**2, rises**2 + doubt)
        return replace(flat, rises=rises, variances=self.variances + added)

    def braced(self, links: Bools | None = None) -> tuple[Graph, Floats]:
        """The graph of these links, or of all, and of the pairs of placed nodes; and its ranges."""
        level = np.sqrt(np.maximum(self.ranges**2 - self.rises**2, (self.ranges / 100) ** 2))
        table = self.graph.square(level if links is None else level * links)
        both = self.given[:, None] & self.given[None]
        between = np.linalg.norm((self.known[:, None] - self.known[None]) * both, axis=2)
        table = np.where((table == 0) & np.outer(self.placed, self.placed), between, table)
        a, b = np.nonzero(np.triu(table, 1))
        return Graph(self.graph.count, a, b), table[a, b]


def stated_coordinates(nodes: Sequence[str], aids: Iterable[Aid]) -> tuple[Floats, Floats]:
    """`known` and `precisions` (N, 3). A coordinate is the median of its most precise readings.

    Many readings count as one, since the errors of a receiver or a barometer last.
    """
    readings: dict[tuple[str, int], list[tuple[float, float]]] = {}
    for aid in aids:
        if isinstance(aid, Still | Position | Level):
            vector: Vector = (None, None, aid.z) if isinstance(aid, Level) else aid.position
            for axis, value in enumerate(vector):
                if value is not None:
                    readings.setdefault((aid.node, axis), []).append((value, aid.sigma))
    known, precisions = np.zeros((2, len(nodes), 3))
    for row, axis in np.ndindex(known.shape):
        if found := readings.get((nodes[row], axis)):
            values, sigmas = np.array(found).T
            best = sigmas <= 2 * sigmas.min()
            known[row, axis], precisions[row, axis] = median(values[best]), sigmas.min() ** -2
    return known, precisions
