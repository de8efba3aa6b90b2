"""Tells the nodes' biases from other lasting errors that imitate them.

A node at the swarm's edge sees all its peers on one side, so a delay that changes with the bearing
looks much like a bias there. So do a few links with errors of their own. To take such a bias off
leaves the fix worse than it was.

Model. Each link has a constant error. Every explanation is a prior covariance for those, and they
are compared by their marginal likelihoods.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.geometry.graph import Graph, pair_ends, pair_index
from swarmfix_fusion.geometry.rigid import directions, rigidity
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, chi_squared_limit

MOST_NODES = 16
"""In a larger swarm, a node has too many links for anything else to pass for its bias."""

_LINK_SIZES = np.concatenate([[0.0], np.geomspace(0.01, 10.0, 10)])
"""Metres of error that each link may have on its own."""
_BIAS_SIZES = np.geomspace(0.01, 10.0, 19)
_PATTERN_SIZES = np.geomspace(0.005, 0.12, 10)
"""The RMS metres by which an antenna's delay may change with the bearing."""
_STEPS_ALIKE = 8.0
"""Shapes in a row that share an error which changes slowly."""


@dataclass(frozen=True)
class LinkEvidence:
    """The normal equations of all E links' constant errors, with the shapes eliminated."""

    information: Floats
    pull: Floats
    bearings: Floats
    """(E, dim) each link's latest direction."""
    ends: Floats
    """(E, R) 1 where a link has a node of the roster."""
    cost: float = 0.0
    freedom: float = 0.0

    @classmethod
    def none(cls, roster: int) -> Self:
        """Before any shape has been seen."""
        ends = np.eye(roster)[np.array(pair_ends(roster))].sum(axis=0)
        count = len(ends)
        return cls(np.zeros((count, count)), np.zeros(count), np.zeros((count, 0)), ends)

    def with_shape(
        self, nodes: Ints, graph: Graph, positions: Floats, misses: Floats, variances: Floats
    ) -> Self:
        """With a shape of these `nodes` of the roster, whose links exceed it by `misses`."""
        count, dim = positions.shape
        needed = count * dim - math.comb(dim + 1, 2)
        if len(graph) <= needed:
            return self
        links = pair_index(*np.sort([nodes[graph.a], nodes[graph.b]], axis=0))
        weights = variances**-0.5
        shapes = np.linalg.svd(rigidity(graph, positions) * weights[:, None], full_matrices=False)
        moved = shapes[0][:, :needed] * weights[:, None]
        normal = np.diag(weights**2) - moved @ moved.T
        information, pull = self.information.copy(), self.pull.copy()
        information[np.ix_(links, links)] += normal
        pull[links] += normal @ misses
        bearings = (
            self.bearings.copy() if self.bearings.shape[1] == dim else np.zeros((len(pull), dim))
        )
        bearings[links] = directions(graph, positions)
        cost, freedom = self.cost + misses @ normal @ misses, self.freedom + len(graph) - needed
        return replace(
            self, information=information, pull=pull, bearings=bearings, cost=cost, freedom=freedom
        )

    def faded(self, kept: float) -> Self:
        """With only this share of its weight."""
        names = "information", "pull", "cost", "freedom"
        return replace(self, **{name: kept * getattr(self, name) for name in names})

    def shows_own_biases(self) -> bool:
        """Whether a bias for each node explains the links clearly better than antennas do."""
        shared, dim = self.ends @ self.ends.T, self.bearings.shape[1]
        # A pattern with one lobe only moves its node. The next has two.
        patterns = shared * (dim * (self.bearings @ self.bearings.T) ** 2 - 1) / max(dim - 1, 1)
        return self._prefers((shared, _BIAS_SIZES), (patterns, _PATTERN_SIZES), common=1.0)

    def shows_common_bias(self) -> bool:
        """Whether one that all links share explains them clearly better than their own errors."""
        alike = np.ones_like(self.information)
        return self._prefers((alike, _BIAS_SIZES), (alike, np.zeros(1)), common=0.0)

    def _prefers(
        self, one: tuple[Floats, Floats], other: tuple[Floats, Floats], common: float
    ) -> bool:
        """The likelihood-ratio test of two kernels (E, E), each at the likeliest of its sizes.

        Both allow for a `common` variance that all links share.
        """
        if not self.freedom:
            return False
        values, axes = np.linalg.eigh(self.information)
        seen = values > 1e-6 * values[-1]
        values, axes = values[seen], axes[:, seen]
        errors = self.pull @ axes / values
        spare = self.freedom - len(values)
        changing = max((self.cost - errors**2 @ values) / spare - 1, 0.0) if spare > 1 else 0.0
        noise = (1 + _STEPS_ALIKE * changing) / values
        shared = np.outer(axes.sum(axis=0), axes.sum(axis=0)) * common
        roots = np.linalg.cholesky(
            shared + np.eye(len(noise)) * (noise + _LINK_SIZES[:, None, None] ** 2)
        )
        whiten = np.linalg.inv(roots)
        base = 2 * np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        costs = []
        for kernel, sizes in (one, other):
            gains, modes = np.linalg.eigh(whiten @ (axes.T @ kernel @ axes) @ whiten.mT)
            squares = np.einsum("ki,kij->kj", whiten @ errors, modes) ** 2
            spreads = 1 + sizes[:, None, None] ** 2 * np.maximum(gains, 0.0)
            costs.append((base + (squares / spreads + np.log(spreads)).sum(axis=2)).min())
        return bool(costs[1] - costs[0] > chi_squared_limit(1, FALSE_DOUBT))
