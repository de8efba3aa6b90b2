"""What the aided filter believes at one instant, as a mean and a root of its covariance.

The state is each node's position and velocity, its pointer, its gyro's bias and its radio's bias,
and then each link's slow error. A pointer is the cosine and sine of the heading, times the
odometry's scale. Odometry is linear in it, so a heading that is not known needs no special case.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_fusion.geometry.graph import pair_ends
from swarmfix_fusion.geometry.rigid import turning

Complexes: TypeAlias = NDArray[np.complex128]

_LOOSE_GAUGE = 0.2, 10.0
"""The radians and metres, and the same a second, of doubt that are left to axes that are free."""


class Layout:
    """Where a state has each of its numbers."""

    def __init__(self, roster: int, dim: int) -> None:
        self.roster, self.dim = roster, dim
        self.nodes: Ints = np.arange(roster * (2 * dim + 4)).reshape(roster, -1)
        self.slow: Ints = self.nodes.size + np.arange(math.comb(roster, 2))
        self.size = self.nodes.size + len(self.slow)
        self.positions, self.velocities = self.nodes[:, :dim], self.nodes[:, dim : 2 * dim]
        self.pointers, self.gyros = self.nodes[:, 2 * dim : -2], self.nodes[:, -2]
        self.biases = self.nodes[:, -1]

    def rows_of(self, members: Bools) -> Bools:
        """(n,) the numbers of these nodes, and of the links between them."""
        a, b = pair_ends(self.roster)
        return np.append(np.repeat(members, self.nodes.shape[1]), members[a] & members[b])

    def turns(self, mean: Floats, members: Bools) -> Floats:
        """(n, k) how a state follows a turn of these nodes about the origin, in each plane."""
        moves = turning(mean[self.positions])
        fields = np.zeros((self.size, moves.shape[2]))
        fields[self.positions], fields[self.velocities] = moves, turning(mean[self.velocities])
        fields[self.pointers, :1] = turning(mean[self.pointers])
        fields[self.nodes[~members]] = 0.0
        return fields

    def rigid(self, mean: Floats, members: Bools) -> tuple[Floats, Floats]:
        """The turns and then the shifts (n, k), and the map (k, n) that fits them to positions."""
        shifts = np.zeros((self.size, self.dim))
        shifts[self.positions[members]] = np.eye(self.dim)
        about = mean - shifts @ mean[self.positions[members]].mean(axis=0)
        fields, rows = np.hstack([self.turns(about, members), shifts]), self.positions.ravel()
        fit = np.zeros(fields.shape[::-1])
        fit[:, rows] = np.linalg.pinv(fields[rows], rcond=1e-4)
        return fields, fit

    def of_velocities(self, fit: Floats) -> Floats:
        """The same map for the velocities, which gives their spin and their drift."""
        moved = np.zeros(fit.shape)
        moved[:, self.velocities] = fit[:, self.positions]
        return moved


@dataclass(frozen=True)
class Belief:
    """A Gaussian over a state of n numbers."""

    layout: Layout
    time: float
    located: Bools
    """(R,) the nodes that it holds. The others' numbers mean nothing."""
    mean: Floats
    root: Floats
    """(n, k) whose product with its transpose is the covariance."""
    slopes: Floats
    """(n, 2, F, dim) how far an old fault of each source, and a recent one, has moved the mean."""

    @property
    def positions(self) -> Floats:
        """(R, dim)"""
        return self.mean[self.layout.positions]

    @cached_property
    def rigid(self) -> tuple[Floats, Floats]:
        """As `Layout.rigid`."""
        return self.layout.rigid(self.mean, self.located)

    @cached_property
    def turn_sigma(self) -> float:
        """Radians by which the whole swarm may be turned."""
        return float(np.linalg.norm(self.rigid[1][: -self.layout.dim] @ self.root))

    def aligned(self, errors: Floats) -> Floats:
        """What is left of errors (n, ...) of the state, once the positions are best aligned."""
        fields, fit = self.rigid
        return errors - np.tensordot(fields, np.tensordot(fit, errors, 1), 1)

    def passed_on(self, leaps: Floats) -> Floats:
        """(R,) the most that this alignment moves each node, if another is off by its `leaps`."""
        fields, fit = self.rigid
        rows = self.layout.positions
        gains = np.linalg.norm(fields[rows][:, None] @ fit.T[rows].mT, 2, axis=(2, 3))
        moves: Floats = (gains * leaps * ~np.eye(len(rows), dtype=bool)).max(axis=1)
        return moves

    @cached_property
    def shape_root(self) -> Floats:
        """What it leaves of the root."""
        return self.aligned(self.root)

    @cached_property
    def shape_sigmas(self) -> Floats:
        """(R,) the uncertainty of each position after it."""
        sigmas: Floats = np.linalg.norm(self.shape_root[self.layout.positions], axis=(1, 2))
        return sigmas

    @property
    def site_sigmas(self) -> Floats:
        """(R,) the same with nothing aligned."""
        sigmas: Floats = np.linalg.norm(self.root[self.layout.positions], axis=(1, 2))
        return sigmas

    def heading_errors(self, errors: Floats) -> Floats:
        """(R, k) in radians, from errors (n, k) of the state."""
        numbers = as_complex(self.mean[self.layout.pointers])
        across = as_pairs(1j * numbers / (np.abs(numbers) ** 2 + 1e-12))
        angles: Floats = np.einsum("nd,ndk->nk", across, errors[self.layout.pointers])
        return angles

    def heading_sigmas(self, *, tied: bool) -> Floats:
        """(R,) infinite for a node with no odometry. Untied, they are against the swarm."""
        errors = self.heading_errors(self.root if tied else self.shape_root)
        aimed = np.linalg.norm(self.mean[self.layout.pointers], axis=1) > 0.5
        return np.where(aimed, np.linalg.norm(errors, axis=1), np.inf)

    def steadied(self, *, grounded: bool) -> Self:
        """With a bounded doubt of the swarm's turn and shift; unless `grounded`, their rates too.

        Where nothing measures those, they may be chosen freely, and must not grow for ever.
        """
        (fields, fit), layout = self.rigid, self.layout
        limits = np.repeat(_LOOSE_GAUGE, [len(fit) - layout.dim, layout.dim])
        if not grounded:
            fields = np.hstack([fields, layout.of_velocities(fields.T).T])
            fit, limits = np.vstack([fit, layout.of_velocities(fit)]), np.tile(limits, 2)
        axes, sigmas, causes = np.linalg.svd(fit @ self.root / limits[:, None], full_matrices=False)
        excess = fields * limits @ axes * np.maximum(sigmas - 1, 0.0) @ causes
        return replace(self, root=self.root - excess)

    def carried(self, turn: Floats, shift: Floats) -> Self:
        """In other axes, where each position is `position @ turn + shift`."""
        layout, carry = self.layout, np.eye(self.layout.size)
        for rows in (layout.positions, layout.velocities, layout.pointers):
            carry[rows[:, :, None], rows[:, None]] = turn[: rows.shape[1], : rows.shape[1]].T
        mean, slopes = carry @ self.mean, np.tensordot(carry, self.slopes, 1)
        mean[layout.positions] += shift
        return replace(self, mean=mean, root=carry @ self.root, slopes=slopes)

    def widened(self, columns: Floats) -> Self:
        """With further independent errors (n, k)."""
        return replace(self, root=np.hstack([self.root, columns]))


def compact(root: Floats) -> Floats:
    """A root of the same covariance with no more columns than it needs."""
    rows = np.flatnonzero(np.abs(root).max(axis=1, initial=0.0) > 0)
    square = np.zeros((len(root), min(len(rows), root.shape[1])))
    square[rows] = np.transpose(np.linalg.qr(root[rows].T, mode="r"))
    return square


def as_complex(vectors: Floats) -> Complexes:
    """The level parts of vectors (..., 2 or 3), so that a product turns them."""
    return vectors[..., 0] + 1j * vectors[..., 1]


def as_pairs(numbers: Complexes) -> Floats:
    """The reverse."""
    return np.stack([numbers.real, numbers.imag], axis=-1)
