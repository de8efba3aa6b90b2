"""The nodes and the links between them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from swarmfix_core.base.arrays import Bools, Floats, Ints, row_median

_Matrix: TypeAlias = "Floats | sparse.csc_array[np.float64]"
_MOST_DENSE = 15_000
"""Entries up to which a dense product beats the overhead of a sparse one."""


class Graph:
    """`count` nodes, and links from `a` to `b`, each pair at most once."""

    def __init__(self, count: int, a: Ints, b: Ints) -> None:
        self.count, self.a, self.b = count, a, b

    def __len__(self) -> int:
        return len(self.a)

    @property
    def complete(self) -> bool:
        """Whether every pair is linked."""
        return 2 * len(self) == self.count * (self.count - 1)

    @cached_property
    def degrees(self) -> Ints:
        """(N,) the number of links at each node."""
        return np.bincount(np.concatenate([self.a, self.b]), minlength=self.count)

    @cached_property
    def _incidence(self) -> _Matrix:
        return self._by_link(-1.0)

    @cached_property
    def _touching(self) -> _Matrix:
        return self._by_link(1.0)

    def _by_link(self, at_b: float) -> _Matrix:
        """(N, E) with 1 at each link's end a, and `at_b` at its end b."""
        if self.count * len(self) <= _MOST_DENSE:
            matrix, links = np.zeros((self.count, len(self))), np.arange(len(self))
            matrix[self.a, links], matrix[self.b, links] = 1.0, at_b
            return matrix
        ends, entries = np.empty(2 * len(self), dtype=np.int32), np.ones(2 * len(self))
        ends[::2], ends[1::2], entries[1::2] = self.a, self.b, at_b
        starts = np.arange(0, len(ends) + 1, 2, dtype=np.int32)
        return sparse.csc_array((entries, ends, starts), shape=(self.count, len(self)))

    def square(self, of_links: Floats) -> Floats:
        """(N, N) symmetric and dense, with each link's value."""
        matrix = np.zeros((self.count, self.count))
        matrix[self.a, self.b] = matrix[self.b, self.a] = of_links
        return matrix

    def adjacency(self, weights: Floats | None = None) -> "sparse.csr_array[np.float64]":
        """(N, N) symmetric, with each link's weight."""
        entries = np.ones(2 * len(self)) if weights is None else np.tile(weights, 2)
        ends = np.concatenate([self.a, self.b]), np.concatenate([self.b, self.a])
        return sparse.csr_array((entries, ends), shape=(self.count, self.count))

    def across(self, of_nodes: Floats) -> Floats:
        """(E, ...) each link's value at a minus its value at b."""
        return of_nodes.take(self.a, axis=0) - of_nodes.take(self.b, axis=0)

    def net(self, of_links: Floats) -> Floats:
        """(N, ...) the transpose of `across`."""
        flat = np.asarray(self._incidence @ of_links.reshape(len(self), -1))
        return np.reshape(flat, (self.count, *of_links.shape[1:]))

    def total(self, of_links: Floats) -> Floats:
        """(N, ...) the sum over each node's links."""
        flat = np.asarray(self._touching @ of_links.reshape(len(self), -1))
        return np.reshape(flat, (self.count, *of_links.shape[1:]))

    def median(self, of_links: Floats) -> Floats:
        """(N,) the median over each node's links."""
        order = np.argsort(np.concatenate([self.a, self.b]), kind="stable")
        valid = np.arange(max(self.degrees.max(), 1)) < self.degrees[:, None]
        table = np.zeros(valid.shape)
        table[valid] = np.tile(of_links, 2)[order]
        return row_median(table, valid)

    def worst_at_both_ends(self, of_links: Floats) -> Bools:
        """(E,) the links whose value no link at either of their ends exceeds."""
        worst = np.full(self.count, -np.inf)
        np.maximum.at(worst, self.a, of_links)
        np.maximum.at(worst, self.b, of_links)
        unbeaten: Bools = of_links >= np.maximum(worst[self.a], worst[self.b])
        return unbeaten

    def select(self, links: Bools) -> Self:
        """The same nodes with some of the links."""
        return type(self)(self.count, self.a[links], self.b[links])

    def among(self, members: Bools) -> Self:
        """Some of the nodes, numbered anew, with the links between them."""
        inner, index = members[self.a] & members[self.b], np.cumsum(members) - 1
        return type(self)(int(members.sum()), index[self.a[inner]], index[self.b[inner]])


def components(graph: Graph) -> list[Bools]:
    """The connected parts, largest first."""
    labels = csgraph.connected_components(graph.adjacency(), directed=False)[1]
    return [labels == label for label in np.argsort(-np.bincount(labels), kind="stable")]


def peers_by_name(names: Sequence[str], a: Ints, b: Ints) -> dict[str, list[str]]:
    """The links from `a` to `b`, each once, as a node's list of peers."""
    peers: dict[str, list[str]] = {}
    for one, other in zip(a.tolist(), b.tolist(), strict=True):
        peers.setdefault(names[one], []).append(names[other])
    return peers


def pair_index(a: Ints, b: Ints) -> Ints:
    """A number for the link between two places in the roster, where a < b."""
    return b * (b - 1) // 2 + a


def pair_ends(count: int) -> tuple[Ints, Ints]:
    """The ends a and b of every link among so many nodes, in the order of `pair_index`."""
    b, a = np.tril_indices(count, -1)
    return a, b
