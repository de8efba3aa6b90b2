"""Finds the swarm's shape at one instant: from the last shape if that works, else from scratch."""

from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_core.links.fits import LinkFits
from swarmfix_fusion.find.shape.consensus import Consensus, find_consensus
from swarmfix_fusion.find.shape.embedding import thickened, trilaterated
from swarmfix_fusion.find.shape.flatness import flattened
from swarmfix_fusion.find.shape.search import best_minima
from swarmfix_fusion.find.shape.snapshot import Snapshot
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import centred
from swarmfix_fusion.solver.refine import refine

_RETHINK = 20
"""Updates after which a shape that does not fit cleanly is sought from scratch again."""


@dataclass(frozen=True)
class Shape:
    """Positions at `snapshot.time`, in as many dimensions as the ranges show."""

    snapshot: Snapshot
    """Of the trusted links only."""
    consensus: Consensus
    misses: Floats
    """Measured minus fitted range of every link, trusted or not."""
    depth: Floats
    """(N,) how far each node may lie in the dimensions that were given up, or else in the
    thinnest one if that is in doubt. Nil for a solid swarm."""

    @property
    def positions(self) -> Floats:
        """(N, rank) about their centroid."""
        return centred(self.consensus.positions)

    def rates(self, products: Floats) -> Floats:
        """(N, rank) the vectors y, free of shift and spin, that best give Δx·Δy = `products`."""
        linearised = self.consensus.solution.linearised
        separations = self.consensus.solution.separations
        scale = row_dot(linearised.jacobian, separations) / np.maximum(
            row_dot(separations, separations), self.snapshot.sigmas[:, None] ** 2
        )
        return linearised.explain((products[:, None] * scale)[:, :, None])[0][:, :, 0]


@dataclass(frozen=True)
class _Memory:
    nodes: dict[str, int]
    time: float
    positions: Floats
    velocities: Floats
    discord: float
    wrong_links: int


class ShapeFinder:
    """Remembers the last shape, as a start for the next."""

    def __init__(self, dim: int) -> None:
        self._dim = dim
        self._memory: _Memory | None = None
        self._since_scratch = 0

    def find(self, fits: LinkFits, time: float) -> Shape:
        """The shape near the middle of the window that ends at, or surrounds, `time`."""
        graph = Graph(len(fits.nodes), fits.node_a, fits.node_b)
        dim = min(self._dim, graph.count - 1)
        depth = np.zeros(graph.count)
        flat: list[tuple[Snapshot, Consensus]] = []
        before = dim if self._memory is None else self._memory.positions.shape[1]
        # A swarm may be flat only in passing, so the ends of the window get their turn.
        for instant in instants(fits):
            snapshot = Snapshot.of(fits, graph, instant)
            consensus = self._search(snapshot, dim, self._recalled(snapshot, fits.nodes, time, dim))
            consensus, beyond = flattened(snapshot, consensus, before)
            if consensus.positions.shape[1] == dim:
                return _shape(snapshot, consensus, beyond)
            flat.append((snapshot, consensus))
            depth = np.maximum(depth, beyond)
        return _shape(*max(flat, key=lambda entry: entry[1].positions.shape[1]), depth)

    def remember(
        self, nodes: tuple[str, ...], time: float, shape: Shape, velocities: Floats
    ) -> None:
        """Keep a shape, with its velocities, that was found for `time`."""
        self._memory = _Memory(
            {name: index for index, name in enumerate(nodes)},
            time + shape.snapshot.time,
            shape.positions,
            velocities,
            shape.consensus.discord,
            int((~shape.consensus.trusted).sum()),
        )

    def _recalled(
        self, snapshot: Snapshot, nodes: tuple[str, ...], time: float, dim: int
    ) -> Floats | None:
        memory = self._memory
        if memory is None or snapshot.graph.complete:  # MDS is as quick, and cannot be stale
            return None
        rows = np.array([memory.nodes.get(name, -1) for name in nodes])
        moved = memory.positions + memory.velocities * (time + snapshot.time - memory.time)
        positions = np.zeros((len(nodes), dim))
        positions[:, : moved.shape[1]] = moved[rows, :dim]
        if moved.shape[1] < dim:
            positions = thickened(positions, snapshot)
        return positions if rows.min() >= 0 else trilaterated(snapshot, positions, rows >= 0)

    def _search(self, snapshot: Snapshot, dim: int, recalled: Floats | None) -> Consensus:
        found = []
        if recalled is not None:
            found.append(find_consensus(snapshot, refine(snapshot, recalled[:, None])))
            if self._as_before(found[0]):
                return found[0]
        self._since_scratch = 0
        found += [find_consensus(snapshot, minimum) for minimum in best_minima(snapshot, dim)[:2]]

        def robust_cost(consensus: Consensus) -> float:
            return float(
                np.log1p((snapshot.errors(consensus.positions) / snapshot.sigmas) ** 2).sum()
            )

        return found[0] if len(found) == 1 else min(found, key=robust_cost)

    def _as_before(self, consensus: Consensus) -> bool:
        """Whether a misfit is no worse than the one that a full search could not remove."""
        self._since_scratch += 1
        memory, wrong_links = self._memory, (~consensus.trusted).sum()
        if not consensus.discord and not wrong_links:
            return True
        if memory is None or self._since_scratch >= _RETHINK:
            return False
        return bool(consensus.discord <= 2 * memory.discord and wrong_links <= memory.wrong_links)


def instants(fits: LinkFits) -> tuple[float, float, float]:
    """The middle and the ends of the stretch of time that the links have in common."""
    first, last = float(fits.first.max()), float(fits.last.min())
    middle = (median(fits.first) + median(fits.last)) / 2
    if first < last:
        return min(max(middle, first), last), last, first
    return (first + last) / 2, median(fits.last), median(fits.first)


def _shape(snapshot: Snapshot, consensus: Consensus, depth: Floats) -> Shape:
    trusted = snapshot if consensus.trusted.all() else snapshot.select(consensus.trusted)
    return Shape(trusted, consensus, snapshot.errors(consensus.positions), depth)
