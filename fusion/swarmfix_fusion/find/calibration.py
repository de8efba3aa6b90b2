"""Estimates each node's constant range bias where every window is solved alone.

Model. A link reads long by the biases of its two nodes. One shape can absorb most of that by
moving its nodes, so shapes are collected whenever the swarm has changed, and the biases are
fitted to all of them, with their positions eliminated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.find.shape.finder import Shape
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.solver.refine import refine
from swarmfix_fusion.statistics import imitations
from swarmfix_fusion.statistics.biases import ASKED_FOR, NOVELTY, demands, likeliest_biases

MOST_NODES = 300
_MOST_SHAPES = 40
_RELINEARISE = 0.02


@dataclass
class _View:
    """One shape, and its normal equations for the biases once the positions are eliminated."""

    nodes: Ints
    measured: Snapshot
    positions: Floats
    about: Floats
    information: Floats
    pull: Floats
    cost: float
    freedom: int


class Calibrator:
    """Learns the biases that remain beyond the configured ones."""

    def __init__(self, known: Mapping[str, float]) -> None:
        self._known = dict(known)
        self._index: dict[str, int] = {}
        self._extra = np.zeros(0)
        self._applied = np.zeros(0)
        self._covariance = np.zeros((0, 0))
        self._views: list[_View] = []
        self._discord = 0.0
        self.learning = True

    @property
    def learnt(self) -> bool:
        """Whether the shapes so far have shown any bias."""
        return bool(self._extra.any())

    def biases(self) -> dict[str, float]:
        """The present estimate, which the shapes observed from now on must have had removed."""
        self._applied = self._extra.copy()
        learnt = {name: float(self._extra[index]) for name, index in self._index.items()}
        return self._known | {name: self._known.get(name, 0.0) + b for name, b in learnt.items()}

    def observe(self, names: tuple[str, ...], shape: Shape) -> None:
        """Learn from a shape, if it is unlike those before."""
        if len(names) > MOST_NODES or not self.learning:
            return
        self._discord = shape.consensus.discord
        nodes = np.array([self._index.setdefault(name, len(self._index)) for name in names])
        grown = (0, len(self._index) - len(self._extra))
        self._extra, self._applied = np.pad(self._extra, grown), np.pad(self._applied, grown)
        snapshot, applied = shape.snapshot.widened(shape.consensus.discords), self._applied[nodes]
        added = applied[snapshot.graph.a] + applied[snapshot.graph.b]
        measured = replace(snapshot, ranges=snapshot.ranges + added)
        if any(_alike(view, nodes, measured) for view in self._views):
            return
        self._views.append(_linearised(nodes, measured, shape.positions, self._extra[nodes]))
        if len(self._views) > _MOST_SHAPES:  # thin out, keeping old and new alike
            del self._views[1::2]
        for _ in range(4):
            self._extra, self._covariance = self._estimate()
            stale = [i for i, view in enumerate(self._views) if self._is_stale(view)]
            if not stale:
                break
            for i in stale:
                view = self._views[i]
                self._views[i] = _linearised(
                    view.nodes, view.measured, view.positions, self._extra[view.nodes]
                )

    def position_variances(self, names: tuple[str, ...], shape: Shape) -> Floats:
        """(N,) the squared error that the biases' own uncertainty leaves in each position."""
        nodes = np.array([self._index.get(name, -1) for name in names])
        if nodes.min() < 0 or nodes.max() >= len(self._covariance):
            return np.zeros(len(names))
        snapshot = shape.snapshot.widened(shape.consensus.discords)
        ends = np.abs(snapshot.graph.across(np.eye(len(names)))) / snapshot.sigmas[:, None]
        moves = shape.consensus.solution.linearised.explain(ends[:, None])[0]
        variances: Floats = (moves @ self._covariance[np.ix_(nodes, nodes)] * moves).sum(
            axis=(1, 2)
        )
        return variances

    def _is_stale(self, view: _View) -> bool:
        moved = np.abs(self._extra[view.nodes] - view.about).max()
        return bool(moved > _RELINEARISE * view.measured.ranges.min() + 1e-3)

    def _estimate(self) -> tuple[Floats, Floats]:
        count = len(self._index)
        information, pull = np.zeros((count, count)), np.zeros(count)
        for view in self._views:
            information[np.ix_(view.nodes, view.nodes)] += view.information
            pull[view.nodes] += view.pull
        cost, freedom = sum(v.cost for v in self._views), sum(v.freedom for v in self._views)
        if freedom < 2:
            return np.zeros(count), np.zeros((count, count))
        # Errors that belong to a link persist from shape to shape, so n shapes count as √n.
        noise = _noise(information, pull, cost, freedom) * len(self._views) ** 0.5
        asked = demands(ASKED_FOR, freedom / len(self._views) ** 0.5, count)
        return likeliest_biases(
            information / noise, pull / noise, asked, self._discord, self._links(), alike=True
        )[:2]

    def _links(self) -> imitations.LinkEvidence | None:
        if len(self._index) > imitations.MOST_NODES:
            return None
        links = imitations.LinkEvidence.none(len(self._index))
        for view in self._views:
            graph, ranges = view.measured.graph, view.measured.ranges
            misses = ranges - np.linalg.norm(graph.across(view.positions), axis=1)
            variances = np.full(len(graph), view.measured.sigmas.min() ** 2)
            links = links.with_shape(view.nodes, graph, view.positions, misses, variances)
        return links


def _alike(view: _View, nodes: Ints, measured: Snapshot) -> bool:
    if not np.isin(nodes, view.nodes).all():
        return False
    order = np.argsort(view.nodes)
    rows = order[np.searchsorted(view.nodes[order], nodes)]
    before = view.measured.graph.square(view.measured.ranges)
    before = before[rows[measured.graph.a], rows[measured.graph.b]]
    change = (measured.ranges - before) * (before > 0)
    return bool(np.linalg.norm(change) < NOVELTY * np.linalg.norm(measured.ranges))


def _linearised(nodes: Ints, measured: Snapshot, positions: Floats, bias: Floats) -> _View:
    graph = measured.graph
    sigma = float(np.sqrt(np.mean(measured.sigmas**2)))
    ends = np.abs(graph.across(np.eye(graph.count)))
    even = replace(
        measured, ranges=measured.ranges - ends @ bias, sigmas=np.full(len(graph), sigma)
    )
    solution = refine(even, positions[:, None])
    effects = solution.linearised.explain(ends[:, None, :] / sigma)[1][:, 0]
    residuals = solution.residuals[:, 0] + effects @ bias
    return _View(
        nodes, measured, solution.state[:, 0], bias, effects.T @ effects, effects.T @ residuals,
        float(residuals @ residuals), len(graph) - solution.linearised.unknowns,
    )  # fmt: skip


def _noise(information: Floats, pull: Floats, cost: float, freedom: int) -> float:
    """The variance, at least 1, of the whitened residuals that no biases explain."""
    biases, _, rank, _ = np.linalg.lstsq(information, pull, rcond=1e-9)
    spare = freedom - int(rank)
    return max(float(cost - pull @ biases) / spare if spare > 2 else cost / freedom, 1.0)
