"""Carries one fusion node's axes onto another's, given the nodes that both have located.

The two updates are of slightly different instants, so each is moved on to the instant halfway,
which is exact to second order. The turn is then that of orthogonal Procrustes, with each node
weighted by its variance.

A `swarm` frame turns with the swarm. It is carried onto an `inertial` one by borrowing that one's
spin, which a node that has just started needs some seconds to measure for itself.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import Landmark
from swarmfix_core.wire.update import NodeState, Update, trace
from swarmfix_fusion.geometry.hill import frame_velocity, mirror_images, propagate
from swarmfix_fusion.geometry.rigid import centred, rms, rotation, spin_of, turning

_SIGMAS, _SHARE, _TIED_SHARE = 6.0, 0.01, 0.001
"""Two shapes agree within so many standard deviations, plus such a share of the swarm's radius."""
_RETURNING_WINDOWS = 50


class Shape(NamedTuple):
    """Located nodes at one instant on this node's time axis."""

    time: float
    names: list[str]
    motion: Floats
    """(2, N, dim) positions and velocities."""
    sigmas: Floats
    """(2, N) the root of each covariance's trace."""

    @classmethod
    def of(cls, time: float, marks: list[Landmark]) -> "Shape":
        """Of one landmark or more."""
        motion = [[mark.position for mark in marks], [mark.velocity for mark in marks]]
        sigmas = [[mark.sigma for mark in marks], [mark.velocity_sigma for mark in marks]]
        return cls(time, [mark.name for mark in marks], np.array(motion), np.array(sigmas))

    @property
    def tolerance(self) -> float:
        """Metres by which its nodes may be moved, in RMS, and still be where they were."""
        return _SIGMAS * rms(self.sigmas[0, :, None]) + _SHARE * rms(centred(self.motion[0]))


def landmarks(nodes: dict[str, NodeState]) -> list[Landmark]:
    """What another fusion node needs of these nodes."""

    def sigma(covariance: list[list[float]]) -> float:
        return math.sqrt(max(trace(covariance), 0.0))

    return [
        Landmark(name, at.position, at.velocity, sigma(at.position_cov), sigma(at.velocity_cov))
        for name, at in nodes.items()
    ]


class Move(NamedTuple):
    """Takes positions to `positions @ turn + shift`, and adds `drift` to the turned velocities."""

    turn: Floats
    shift: Floats
    drift: Floats
    spin: Floats | None = None
    """Radians a second in each plane, where the spin is borrowed."""
    blur: float = 0.0
    """The standard deviation that this adds to a velocity."""

    def positions(self, shape: Shape) -> Floats:
        """(N, dim) where it puts these nodes."""
        moved: Floats = shape.motion[0] @ self.turn + self.shift
        return moved

    def velocities(self, motion: Floats) -> Floats:
        """(N, dim) for nodes with these positions and velocities (2, N, dim)."""
        turned = motion @ self.turn
        spun = 0.0 if self.spin is None else turning(turned[0]) @ self.spin
        moved: Floats = turned[1] + self.drift + spun
        return moved

    def later(self, seconds: float, update: Update, options: Options) -> "Move":
        """The same move so much later, as the origin of such an update's frame moves."""
        frame, (turn, shift, drift, spin, _) = update.frame, self
        if frame.tied:
            return self
        if spin is not None:
            turn = turn @ rotation(spin * seconds, len(shift))
        if frame.kind == "inertial" or spin is not None:
            return self._replace(turn=turn, shift=shift + drift * seconds)
        if frame.kind == "hill" and options.period:
            rate = 2 * math.pi / options.period
            state = np.stack([shift, drift + frame_velocity(shift, rate)])[None]
            shift, drift = propagate(state, seconds, rate)[0]
            return Move(turn, shift, drift - frame_velocity(shift, rate))
        # Both origins are making for the centroid, so their difference dies away.
        creep = -shift / max(_RETURNING_WINDOWS * options.span, abs(seconds))
        eased = creep + (drift - creep) * math.exp(-abs(seconds) / options.span)
        return Move(turn, shift + (drift + eased) * seconds / 2, eased)

    def states(self, nodes: dict[str, NodeState]) -> dict[str, NodeState]:
        """These nodes, moved."""
        if not nodes:
            return nodes
        turn, states = self.turn, nodes.values()
        motion = np.array([(at.position, at.velocity) for at in states]).transpose(1, 0, 2)
        vectors = np.stack([motion[0] @ turn + self.shift, self.velocities(motion)], axis=1)
        blocks = turn.T @ np.array([(at.position_cov, at.velocity_cov) for at in states]) @ turn
        blocks[:, 1] += self.blur**2 / len(turn) * np.eye(len(turn))
        parts = zip(
            nodes.items(), vectors.tolist(), ((blocks + blocks.mT) / 2).tolist(), strict=True
        )
        return {
            name: replace(
                at,
                position=position,
                velocity=velocity,
                position_cov=position_cov,
                velocity_cov=velocity_cov,
                heading=self._heading(at.heading),
            )
            for (name, at), (position, velocity), (position_cov, velocity_cov) in parts
        }

    def _heading(self, heading: float | None) -> float | None:
        if heading is None:
            return None
        x, y = np.array([math.cos(heading), math.sin(heading)]) @ self.turn[:2, :2]
        return math.atan2(y, x)


def adopt(own: Shape, theirs: Shape, update: Update, *, borrowing: bool = False) -> Move | None:
    """The move, at the time of `own`, into the axes of `theirs`. `update` tells the kind of ours.

    None if the shapes disagree, or if their common nodes leave the others' mirror image open.
    """
    rows = {name: row for row, name in enumerate(own.names)}
    new = [row for row, name in enumerate(theirs.names) if name in rows]
    if not new or own.motion.shape[2] != theirs.motion.shape[2]:
        return None
    old, half = [rows[theirs.names[row]] for row in new], (theirs.time - own.time) / 2
    ours, target = own.motion[:, old], theirs.motion[:, new]
    ours[0] += half * ours[1]
    target[0] -= half * target[1]
    variances = own.sigmas[:, old] ** 2 + theirs.sigmas[:, new] ** 2
    variances = variances[0] + half**2 * variances[1] + 1e-12
    weights = 1 / variances / (1 / variances).sum()
    middle, goal = weights @ ours, weights @ target

    def moved(turn: Floats) -> Move:
        shift, drift = (goal - middle @ turn) * (not update.frame.tied)
        # Aids hold an inertial frame still, unless it is that of a drifting swarm.
        drift *= update.frame.kind != "inertial" or update.motion == "linear"
        if not borrowing:
            return Move(turn, shift, drift)
        spin = spin_of((ours[0] - middle[0]) @ turn, target[1] - ours[1] @ turn - drift)
        drift -= turning(middle[0] @ turn) @ spin
        return Move(turn, shift, drift, spin, rms(theirs.sigmas[1, :, None]))

    def miss(move: Move) -> float:
        return math.sqrt(
            weights @ ((ours[0] @ move.turn + move.shift - target[0]) ** 2).sum(axis=1)
        )

    def miss_in_a_second(move: Move) -> float:
        return miss(move) + rms(move.velocities(ours) - target[1])

    cross = (ours[0] - middle[0]).T * weights @ (target[0] - goal[0])
    best, *others = sorted(map(moved, _turns(cross, update)), key=miss_in_a_second)
    slack = (_TIED_SHARE if update.frame.tied else _SHARE) * rms(centred(own.motion[0]))
    limit = _SIGMAS * math.sqrt(weights @ variances) + slack
    rivals = (other for other in others if miss(other) < limit)
    unsettled = len(old) < len(own.names) and any(
        rms(rival.positions(own) - best.positions(own)) > 2 * limit for rival in rivals
    )
    if unsettled or not miss(best) < limit:
        return None
    turn = best.turn if best.spin is None else best.turn @ rotation(-half * best.spin, update.dim)
    return best._replace(turn=turn, shift=best.shift - half * best.drift)


def _turns(cross: Floats, update: Update) -> list[Floats]:
    """Those that such a frame allows, and that could be the best."""
    if update.frame.tied:
        return [np.eye(update.dim)]
    if update.frame.kind == "hill":
        return [np.diag(signs) for signs in mirror_images(update.dim)]
    left, _, right = np.linalg.svd(cross)
    turns = [left @ right, left @ right - 2 * np.outer(left[:, -1], right[-1])]
    if all(state.heading is None for state in update.nodes.values()):
        return turns
    # Odometry tells left from right and up from down, so only a turn about z is open.
    angle = math.atan2(cross[0, 1] - cross[1, 0], cross[0, 0] + cross[1, 1])
    turn = np.eye(update.dim)
    turn[:2, :2] = [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    return [turn]
