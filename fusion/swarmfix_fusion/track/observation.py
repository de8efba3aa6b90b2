"""A batch of ranges as linear measurements of the nodes' positions at a few instants, the knots.

A position between knots is interpolated, so the filter sees how each node moved within the batch.
Where there are far more ranges than unknowns, they are reduced to one row for each unknown.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from swarmfix_core.base.arrays import Floats, row_dot, run_starts
from swarmfix_fusion.track.ranges import Ranges
from swarmfix_fusion.track.state import State

_SAME_INSTANT = 1e-6
_KNOTS = (36, 5), (60, 4), (np.inf, 3)
"""The most knots, up to each size of a vector of all the nodes."""
_FEWEST_REDUCED = 250


@dataclass(frozen=True)
class Rows:
    """Measurements with unit noise: `design` · knots' errors + slow errors = `innovations`."""

    design: Floats
    """(r, B·N·dim)"""
    innovations: Floats
    """(r, 1 + R) measured minus predicted, and the derivative of that by each bias."""
    remainder: Floats | None
    """(1 + R, 1 + R) where rows were reduced, the products of what no knot can explain."""

    def times(self, columns: Floats) -> Floats:
        """`design @ columns`. A reduced design is triangular, which halves the work."""
        if self.remainder is None:
            return self.design @ columns
        if columns.flags.f_contiguous:  # Either way, BLAS gets its own order without a transposal.
            product: Floats = blas.dtrmm(1.0, self.design, columns)
        else:
            product = blas.dtrmm(1.0, self.design, columns.T, side=1, trans_a=1).T
        return product


class Observation:
    """Ranges between a state's nodes, in order of their links, with biases taken off."""

    def __init__(
        self, state: State, ranges: Ranges, metres: Floats, roster: int, *, straight: bool = False
    ) -> None:
        """`straight` says that no node's path bends noticeably within the batch."""
        places = state.places(roster)
        self.ranges, self.metres = ranges, metres
        self.a, self.b = places[ranges.a], places[ranges.b]
        self.starts = np.flatnonzero(run_starts(ranges.pair))
        """Where each link's ranges begin."""
        self.link = np.cumsum(run_starts(ranges.pair)) - 1
        most = 2 if straight else next(n for size, n in _KNOTS if state.width <= size)
        self.knots, self._shares = _interpolation(ranges.time - state.time, most)
        self.slow = (
            state.moving + np.searchsorted(state.links, ranges.pair) if len(state.links) else None
        )
        """(P,) the row of the state that holds each range's slow error."""
        unknowns = len(self.knots) * state.width
        worthwhile = unknowns + min(unknowns, _FEWEST_REDUCED)
        self.reduced = self.slow is None and len(ranges) > max(worthwhile, _FEWEST_REDUCED)
        self._nodes, self._biases = state.nodes, state.mean.shape[1] - 1

    def separations(self, tracks: Floats) -> Floats:
        """(P, dim) from b to a at each range's time, given the positions (B, N, dim) at knots."""
        apart = tracks.take(self.a, axis=1) - tracks.take(self.b, axis=1)
        separations: Floats = np.einsum("pb,bpd->pd", self._shares, apart)
        return separations

    def rows(self, directions: Floats, misses: Floats, weights: Floats) -> Rows:
        """The ranges along these unit vectors (P, dim), which exceed predictions by `misses`."""
        slopes = self._shares[:, :, None] * (directions * weights[:, None])[:, None, :]
        if self.reduced:
            return self._reduced(slopes, misses * weights, weights)
        count, knots, dim = slopes.shape
        design, each = np.zeros((count, knots, len(self._nodes), dim)), np.arange(count)
        design[each, :, self.a], design[each, :, self.b] = slopes, -slopes
        innovations = np.zeros((count, 1 + self._biases))
        innovations[:, 0] = misses * weights
        if self._biases:
            innovations[each, 1 + self.ranges.a] = innovations[each, 1 + self.ranges.b] = -weights
        return Rows(design.reshape(count, -1), innovations, None)

    def _reduced(self, slopes: Floats, misses: Floats, weights: Floats) -> Rows:
        """The same information in fewer rows, by a Cholesky factor of the normal equations."""
        (count, knots, dim), nodes = slopes.shape, len(self._nodes)
        own, size = knots * dim, knots * dim * nodes
        at_a = np.column_stack([slopes.reshape(count, own), -weights, misses])
        place = np.arange(count) - self.starts[self.link]
        by_link = np.zeros((len(self.starts), place.max() + 1, own + 2))
        by_link[self.link, place] = at_a
        blocks = np.ascontiguousarray(by_link.mT) @ by_link
        a, b, signs = self.a[self.starts], self.b[self.starts], np.ones(own + 2)
        signs[:own] = -1.0
        table = np.zeros((nodes, nodes, own + 2, own + 2))
        table[a, b], table[b, a] = blocks * signs, blocks * signs[:, None]
        totals = table.sum(axis=1) * signs
        table[np.arange(nodes), np.arange(nodes)] = totals

        def by_knot(part: Floats) -> Floats:
            return part.reshape(nodes, knots, dim, -1).transpose(1, 0, 2, 3).reshape(size, -1)

        normal = table[:, :, :own, :own].reshape(nodes, nodes, knots, dim, knots, dim)
        normal = normal.transpose(2, 0, 3, 4, 1, 5).reshape(size, size)
        pulls, products = np.zeros((size, 1 + self._biases)), np.zeros((1 + self._biases,) * 2)
        pulls[:, :1], products[0, 0] = by_knot(totals[:, :own, -1]), misses @ misses
        if self._biases:
            columns = 1 + self._nodes
            pulls[:, columns] = by_knot(table[:, :, :own, own].transpose(0, 2, 1))
            products[columns[:, None], columns] = table[:, :, own, own]
            products[0, columns] = products[columns, 0] = totals[:, own, -1]
        diagonal = np.einsum("ii->i", normal)
        diagonal += 1e-11 * diagonal.max() + 1e-100  # rigid motions make it singular
        root, failed = lapack.dpotrf(normal.T, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal matrix is not positive definite")
        innovations = blas.dtrsm(1.0, root, pulls, trans_a=1)
        return Rows(root, innovations, products - innovations.T @ innovations)


def lengths_of(separations: Floats) -> Floats:
    """(P,) never quite nil, so that each gives a direction."""
    return np.sqrt(row_dot(separations, separations) + 1e-24)


def _interpolation(times: Floats, most: int) -> tuple[Floats, Floats]:
    """The knots (B,), and each one's share (P, B) in the position at each time."""
    if not len(times):
        return np.zeros(1), np.zeros((0, 1))
    first, last = times.min(), times.max()
    if last - first < _SAME_INSTANT:
        return np.array([last]), np.ones((len(times), 1))
    ordered = np.sort(times)
    knots = ordered[np.append(np.diff(ordered) > _SAME_INSTANT, True)]
    if len(knots) > most:  # Chebyshev's nodes
        knots = (first + last - (last - first) * np.cos(np.pi * (np.arange(most) + 0.5) / most)) / 2
    powers = np.vander((times - last) / (last - first), len(knots))
    return knots, powers @ np.linalg.inv(np.vander((knots - last) / (last - first), len(knots)))
