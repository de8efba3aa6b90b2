"""The errors of one layout, to first order: its covariances, and its protection levels.

The faults are those of `statistics/protection.py`: one link or one node's bias, a bias that all
links share, and one that grows with distance. Here the aids help to hold the nodes and to check
the links.
"""

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, row_dot
from swarmfix_fusion.find.survey.model import (
    PRIOR_LINKS,
    Layouts,
    detour,
    link_densities,
    link_misses,
    normal_equations,
    spare_links,
    weights_of,
)
from swarmfix_fusion.find.survey.site import Site
from swarmfix_fusion.geometry.rigid import rigid_basis, turning
from swarmfix_fusion.statistics.thresholds import RISK, SAFE, student_limit

_COMMON_BIAS = 1.0
"""The most metres by which all links are taken to be long alike, unless they show more."""
_UNCHECKED = 1e-3
"""The share of a fault that has to show in the residuals, against what the wide prior takes."""
_CARRIED = 0.25
"""A node that moves by this share of an unchecked fault has no bound. The others follow it only
through the alignment, and for them the fault is taken to be as long as a usual link."""


class Sensitivity:
    """How the first of some layouts follows its links."""

    def __init__(self, site: Site, layouts: Layouts) -> None:
        best = layouts[:1]
        misses = link_misses(site, best)
        weights = weights_of(site, best, misses)
        self._site, self._positions, self._misses = site, best.positions[0], misses[0]
        self._weights, self._clear = weights.links[0], best.clear[0] > 0.5
        self._inverse = np.linalg.inv(normal_equations(site, best, weights)[0][0])
        lengths, apart = site.lengths(self._positions)
        self._along = apart / lengths[:, None]
        self.spare = float(spare_links(site, best)[0])
        self.limit = max(student_limit(round(self.spare + PRIOR_LINKS), RISK), SAFE)
        """The standard deviations that an error stays within, given that they are estimates."""
        by_node = self._inverse[:-1].reshape(*self._positions.shape, -1)
        gains = self._inverse[-1] + sum(
            site.graph.across(by_node[:, axis]) * self._along[:, axis, None]
            for axis in range(site.dim)
        )
        self._gains = gains * self._weights[:, None]
        """(E, K) how the unknowns follow each range."""
        moves, each = self._gains[:, :-1].reshape(-1, *self._positions.shape), np.arange(len(gains))
        own = row_dot(moves[each, site.graph.a] - moves[each, site.graph.b], self._along)
        self.redundancy: Floats = np.clip(1 - own - self._gains[:, -1], 0.0, 1.0)
        """(E,) the share of each link's error that stays in its residual."""

    @property
    def bias_sigma(self) -> float:
        """The standard deviation of the common bias."""
        return float(np.sqrt(self._inverse[-1, -1]))

    def covariances(self, aligned: Bools | None) -> Floats:
        """(N, dim, dim) once these nodes are best aligned with the truth, or with none aligned."""
        joint = self._gauged(self._gauged(self._inverse[:-1, :-1], aligned).T, aligned)
        blocks: Floats = np.einsum("ninj->nij", joint.reshape(2 * self._positions.shape))
        return blocks

    def hidden(self, aligned: Bools | None) -> Floats:
        """(N, dim, dim) for blocked links that pass for clear, as common as those that do not.

        Each link is judged by its miss of the layout that the other links give.
        """
        redundancy = np.maximum(self.redundancy, _UNCHECKED)
        misses, variances = self._misses / redundancy, 1 / (self._weights * redundancy)
        share = float(np.mean(~self._clear))
        density, clear = link_densities(self._site, misses, variances, share)
        usual = detour(self._site, 0 * variances) ** 2
        squares = np.minimum(np.maximum(misses, 0.0) ** 2 + variances, usual)
        sigmas = np.sqrt(squares * (1 - clear / density) * self._clear)
        moves = self._gauged(self._gains[:, :-1].T * sigmas, aligned)
        moves = moves.reshape(*self._positions.shape, -1)
        return moves @ moves.mT

    def stretch(self, aligned: Bools | None) -> Floats:
        """(N, dim) the moves if a bias that grows with distance adds a metre to a usual link."""
        growth = self._site.ranges[:, None] / self._site.size
        return self._gauged(self._gains[:, :-1].T @ growth, aligned).reshape(self._positions.shape)

    def worst_faults(self, aligned: Bools | None) -> Floats:
        """(N,) how far an unnoticed fault may move each node; infinite if there is no bound."""
        graph, weights, shape = self._site.graph, self._weights, self._positions.shape
        # The faults of each node, and last the one that all share.
        shared = np.column_stack([np.abs(graph.across(np.eye(graph.count))), np.ones(len(graph))])
        moves = shared.T @ self._gains
        across = graph.across(moves[:, :-1].T.reshape(*shape, -1))
        kept = shared - np.einsum("edf,ed->ef", across, self._along) - moves[:, -1]
        seen = np.concatenate([self.redundancy * weights, weights @ (shared * kept)])
        whole = np.concatenate([weights, weights @ shared])
        pulls = np.concatenate([weights * self._misses, (weights * self._misses) @ kept])
        checked = seen > _UNCHECKED * whole
        seen = np.where(checked, seen, 1.0)
        sizes = np.where(checked, np.abs(pulls) / seen + self.limit / np.sqrt(seen), np.inf)
        # A blocked link's fault has been noticed, and no bias exceeds its node's shortest range.
        sizes[: len(graph)][~self._clear] = np.abs(self._misses[~self._clear])
        table = graph.square(self._site.ranges)
        shortest = np.append(np.where(table > 0, table, np.inf).min(axis=1), 0.0)
        sizes[len(graph) :] = np.minimum(sizes[len(graph) :], np.maximum(shortest, _COMMON_BIAS))
        effects = self._gauged(np.concatenate([self._gains, moves])[:, :-1].T, aligned)
        reach = np.linalg.norm(effects.reshape(*shape, -1), axis=1)
        bounded = np.isfinite(sizes)
        worst: Floats = (reach * np.where(bounded, sizes, self._site.size)).max(axis=1)
        worst[(reach[:, ~bounded] > _CARRIED).any(axis=1)] = np.inf
        return worst

    def frame_sigma(self) -> float:
        """Of the whole layout's worst rigid motion, as the RMS metres that it moves the nodes."""
        basis = rigid_basis(self._positions)
        variance = np.linalg.eigvalsh(basis.T @ self._inverse[:-1, :-1] @ basis)[-1]
        return float(np.sqrt(variance))

    def _gauged(self, moves: Floats, aligned: Bools | None) -> Floats:
        """Moves (N·dim, k) without the rigid motion that they give the aligned nodes."""
        if aligned is None:
            return moves
        count, dim = self._positions.shape
        rigid = np.tile(np.eye(dim), (count, 1))
        if dim > 1:
            turns = turning(self._positions - self._positions[aligned].mean(axis=0))
            rigid = np.hstack([rigid, turns.reshape(count * dim, -1)])
        rows = np.repeat(aligned, dim)
        return moves - rigid @ (np.linalg.pinv(rigid[rows], rcond=1e-9) @ moves[rows])
