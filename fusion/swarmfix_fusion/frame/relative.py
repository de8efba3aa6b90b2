"""The other nodes as one of them sees them, with the covariances of the differences.

Model. A node's error has a part that the fix's `joint` covariance describes, and a rest: whatever
else its own covariance allows for, such as a ghost or an error of scale. How the rests of two nodes
are correlated is unknown, so they are taken to add up in the worst way. Without a `joint`, all is
rest. That at most doubles the variance of independent errors.
"""

import math
from functools import cached_property
from itertools import starmap

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.wire.update import NodeState, Update
from swarmfix_core.wire.views import View
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.statistics.thresholds import SAFE


class Views:
    """Of one update. Nothing is worked out until one is asked for."""

    def __init__(self, update: Update, fix: Fix | None = None, turn: Floats | None = None) -> None:
        """`fix` is the update's in the axes that it was made in, and `turn` leads from those."""
        self._update, self._made, self._turn = update, fix, turn

    def seen_from(self, node: str) -> View | None:
        """None if the node is not located."""
        if node not in self._update.nodes:
            return None
        fix, own = self._fix, self._fix.nodes.index(node)
        heading, heading_sigma = self._headings[own]
        body, dim = bool(np.isfinite(heading)), self._update.dim
        vectors = np.stack([fix.positions, fix.velocities])
        vectors = vectors - vectors[:, own, None]
        # Seen from a node that has turned further than is thought, all else lies further back.
        swings = vectors @ _about_z(-np.pi / 2, dim) * (np.arange(dim) < 2) * body
        covariances = self._covariances(own, swings)
        states = [self._update.nodes[name] for name in fix.nodes]
        levels = np.array([state.protection for state in states], dtype=float)
        levels = levels + levels[own]
        if body:
            turn, headings = _about_z(-heading, dim), self._headings_from(own)
            levels += SAFE * heading_sigma * np.linalg.norm(swings[0], axis=1)
            # An arc falls short of its tangent, by half the square of its angle.
            inwards = swings @ _about_z(-np.pi / 2, dim)
            covariances += 3 / 4 * heading_sigma**4 * _outer(inwards, inwards)
        else:
            turn, headings = np.eye(dim) if self._turn is None else self._turn, _headings(states)
        covariances = turn.T @ covariances @ turn
        covariances[:, own], levels[own] = 0.0, 0.0
        columns = [*(vectors @ turn).tolist(), *((covariances + covariances.mT) / 2).tolist()]
        columns += [[state.age for state in states], *map(_known, (levels, *headings.T))]
        seen = starmap(NodeState, zip(*columns, strict=True))
        return View(body, dict(zip(fix.nodes, seen, strict=True)))

    @cached_property
    def _fix(self) -> Fix:
        if self._made is not None:
            return self._made
        update, states = self._update, list(self._update.nodes.values())
        return Fix(
            tuple(update.nodes),
            np.array([state.position for state in states]),
            np.array([state.velocity for state in states]),
            np.array([state.position_cov for state in states]),
            np.array([state.velocity_cov for state in states]),
            update.frame.kind,
            update.motion,
            headings=_headings(states),
        )

    @cached_property
    def _headings(self) -> Floats:
        known = self._fix.headings
        return np.full((len(self._fix.nodes), 2), np.nan) if known is None else known

    @cached_property
    def _joint(self) -> Floats | None:
        return np.nan_to_num(self._fix.joint()) if self._fix.joint else None

    def _among(self, rows: Ints, columns: Ints) -> Floats:
        """These entries of the joint covariance."""
        if self._joint is None:
            return np.zeros(np.broadcast_shapes(rows.shape, columns.shape))
        entries: Floats = self._joint[rows, columns]
        return entries

    @cached_property
    def _rests(self) -> tuple[Floats, Floats]:
        """Of the vectors' covariances (2, N, dim, dim), and the headings' (N,)."""
        rows, angles = self._rows
        stated = np.stack([self._fix.position_cov, self._fix.velocity_cov])
        values, axes = np.linalg.eigh(stated - self._among(rows[..., None], rows[..., None, :]))
        return (
            axes * np.maximum(values, 0.0)[..., None, :] @ axes.mT,
            np.fmax(self._headings[:, 1] ** 2 - self._among(angles, angles), 0.0),
        )

    @cached_property
    def _rows(self) -> tuple[Ints, Ints]:
        """Where the joint covariance has the vectors (2, N, dim), and the headings (N,)."""
        count, dim = self._fix.positions.shape
        return np.arange(2 * count * dim).reshape(2, count, dim), 2 * count * dim + np.arange(count)

    def _covariances(self, own: int, swings: Floats) -> Floats:
        """(2, N, dim, dim) of the differences. `swings` is their derivative by its heading."""
        (rows, angles), (rests, angle_rests) = self._rows, self._rests
        ours, angle = rows[:, own, None], angles[own, None]
        across = self._among(rows[..., None], ours[..., None, :])
        turned = _outer(swings, self._among(rows, angle) - self._among(ours, angle))
        return (
            self._among(rows[..., None], rows[..., None, :])
            + self._among(ours[..., None], ours[..., None, :])
            + (turned - across)
            + (turned - across).mT
            + self._among(angle, angle) * _outer(swings, swings)
            + _worst_sum(rests, rests[:, own, None], angle_rests[own] * _outer(swings, swings))
        )

    def _headings_from(self, own: int) -> Floats:
        """(N, 2) the headings less this node's, and the standard deviations of that."""
        angles, rests = self._rows[1], np.sqrt(self._rests[1])
        variances, across = self._among(angles, angles), self._among(angles, angles[own, None])
        variances = variances + variances[own] - 2 * across + (rests + rests[own]) ** 2
        variances[own] = 0.0
        apart = (self._headings[:, 0] - self._headings[own, 0] + np.pi) % (2 * np.pi) - np.pi
        return np.column_stack([apart, np.sqrt(np.maximum(variances, 0.0)) + 0 * apart])


def _worst_sum(*covariances: Floats) -> Floats:
    """The bound of least trace on the covariance of a sum, however its terms are correlated."""
    terms = np.stack(np.broadcast_arrays(*covariances))
    sigmas = np.sqrt(np.maximum(np.einsum("...ii->...", terms), 1e-200))[..., None, None]
    bound: Floats = sigmas.sum(axis=0) * (terms / sigmas).sum(axis=0)
    return bound


def _about_z(angle: float, dim: int) -> Floats:
    """Turns rows from x towards y."""
    turn = np.eye(dim)
    turn[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return turn


def _outer(one: Floats, other: Floats) -> Floats:
    return one[..., :, None] * other[..., None, :]


def _headings(states: list[NodeState]) -> Floats:
    return np.array([(state.heading, state.heading_sigma) for state in states], dtype=float)


def _known(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
