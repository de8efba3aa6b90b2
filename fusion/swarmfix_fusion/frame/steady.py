"""Keeps the published axes steady from one fix to the next.

Each fix comes in axes of its own. It is turned and shifted so that, halfway between the two
updates, the nodes that both have in common are where the last update would put them. That makes
velocity the derivative of position, to second order, and nodes may come and go unnoticed.
"""

import math
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Frame
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.geometry.hill import frame_velocity, mirror_images, propagate
from swarmfix_fusion.geometry.rigid import centred, principal, rms

_SETTLING_WINDOWS, _RETURNING_WINDOWS = 1, 50
"""After nodes come or go, a `swarm` frame sheds its drift soon, and its offset imperceptibly."""


class FrameKeeper:
    """Numbers the frames, and carries each fix into the present one."""

    def __init__(self, options: Options, first_id: int) -> None:
        self._options = options
        self._last: tuple[float, Fix] | None = None
        self._last_hill: tuple[float, Fix] | None = None
        self._move: tuple[Floats, Floats, Floats] | None = None
        """The turn, shift and drift that placed the last fix."""
        self.frame = Frame(first_id, "swarm")

    def place(self, time: float, fix: Fix) -> Fix:
        """The fix in the axes of `frame`, whose id goes up if continuity is lost."""
        if fix.grounded or fix.kind == "site":
            return self._grounded(time, fix)
        guide = self._last_hill if fix.kind == "hill" else self._last
        continuous = False
        if guide is not None and self._last is not None:
            carry = self._in_hill_axes if fix.kind == "hill" else self._following
            fix, continuous = carry(guide[1], fix, time - guide[0])
            # A swarm that was flat may come back as its mirror image.
            last = self._last[1]
            continuous &= not last.grounded
            continuous &= (last.kind, last.flat_dimensions) == (fix.kind, fix.flat_dimensions)
        if not continuous:
            self._move = None
            fix = replace(fix, positions=centred(fix.positions), velocities=centred(fix.velocities))
            self.frame = Frame(self.frame.id + (self._last is not None), fix.kind)
        self._last = time, fix
        if fix.kind == "hill":
            self._last_hill = self._last
        return fix

    def _grounded(self, time: float, fix: Fix) -> Fix:
        """Its axes are its own, and last as long as its track."""
        last = self._last and self._last[1]
        same = last and (last.kind, last.track) == (fix.kind, fix.track)
        # The origin of satellites is their centroid, which jumps as one comes or goes.
        if not (last and same and (fix.motion != "orbit" or last.nodes == fix.nodes)):
            tied = fix.tied or fix.kind == "site"
            self.frame = Frame(self.frame.id + (last is not None), fix.kind, tied)
        self._last, self._move = (time, fix), None
        return fix

    def _following(self, last: Fix, fix: Fix, step: float) -> tuple[Fix, bool]:
        """The fix in the last one's axes, and whether the two join up beyond doubt."""
        tracked = fix.track is not None and fix.track == last.track
        if tracked and fix.axes is not None and fix.axes == last.axes and self._move is not None:
            turn, shift, drift = self._move
            eased = self._eased(shift, drift, step) if fix.kind == "swarm" else drift
            self._move = turn, shift + (drift + eased) * step / 2, eased
            return _moved(fix, *self._move), True
        old, new = _common_rows(last, fix)
        if not old:
            return fix, False
        before, after = _halfway(last, old, step / 2), _halfway(fix, new, -step / 2)
        turn = _steadiest_turn(centred(after), centred(before))
        drift = last.velocities[old].mean(axis=0)
        if fix.kind == "swarm":
            overall = last.velocities.mean(axis=0)
            drift += self._eased(last.positions.mean(axis=0), overall, step) - overall
        drift -= fix.velocities[new].mean(axis=0) @ turn
        shift = (before - after @ turn)[:, 0].mean(axis=0) + drift * step / 2
        self._move = turn, shift, drift
        if tracked:
            return _moved(fix, *self._move), True

        miss, bend = map(rms, centred(after @ turn - before).transpose(1, 0, 2))
        blur, size = _blur(last, old, step) + _blur(fix, new, step), rms(fix.positions)
        agreeing = miss < 6 * blur + min(bend + 0.01 * size, 0.5 * size)
        thickness = rms(principal(after[:, 0])[:, -1 - fix.flat_dimensions, None])
        spanning = len(new) == len(fix.nodes) == len(last.nodes) or thickness > 3 * blur
        recent = 0 <= step <= 2 * self._options.span + 3 * self._options.every
        return _moved(fix, *self._move), agreeing and spanning and recent

    def _eased(self, centroid: Floats, drift: Floats, step: float) -> Floats:
        """The centroid's velocity a step later, as it settles on a creep back to the origin."""
        creep = -centroid / (_RETURNING_WINDOWS * self._options.span)
        kept = math.exp(-abs(step) / (_SETTLING_WINDOWS * self._options.span))
        return creep + (drift - creep) * kept

    def _in_hill_axes(self, last: Fix, fix: Fix, step: float) -> tuple[Fix, bool]:
        """Hill axes are absolute but for their signs, and the origin is on an orbit of its own."""
        old, new = _common_rows(last, fix)
        if len(old) < 2 or self._options.period is None:
            return fix, False
        rate = 2 * math.pi / self._options.period
        inertial = last.velocities + frame_velocity(last.positions, rate)
        expected = propagate(np.stack([last.positions, inertial], axis=1)[old], step, rate)
        expected[:, 1] -= frame_velocity(expected[:, 0], rate)
        found = np.stack([fix.positions, fix.velocities], axis=1)[new]

        def miss(signs: Floats) -> float:
            return rms(centred(found * signs - expected) / [[1.0], [rate]])

        signs = min(mirror_images(found.shape[2]), key=miss)
        shift, drift = (expected - found * signs).mean(axis=0)
        apart = rms(centred(found * signs - expected)[:, 0])
        return _moved(fix, np.diag(signs), shift, drift), apart < 0.1 * rms(fix.positions)


def _common_rows(last: Fix, fix: Fix) -> tuple[list[int], list[int]]:
    """The rows in each of the nodes that both hold."""
    rows = {name: row for row, name in enumerate(last.nodes)}
    new = [row for row, name in enumerate(fix.nodes) if name in rows]
    return [rows[fix.nodes[row]] for row in new], new


def _halfway(fix: Fix, rows: list[int], seconds: float) -> Floats:
    """(rows, 2, dim) where these nodes are after so long, and how far they move in that time."""
    positions, velocities = fix.positions[rows], fix.velocities[rows]
    return np.stack([positions + velocities * seconds, velocities * abs(seconds)], axis=1)


def _blur(fix: Fix, rows: list[int], step: float) -> float:
    """The usual error of these nodes' positions, half a step away."""
    blocks = fix.position_cov[rows] + fix.velocity_cov[rows] * step**2 / 4
    return math.sqrt(np.einsum("nii->", blocks) / len(rows))


def _steadiest_turn(points: Floats, target: Floats) -> Floats:
    """Procrustes on the positions. Where they are nearly flat, the moves pick the mirror image."""
    left, _, right = np.linalg.svd(points[:, 0].T @ target[:, 0])
    turns = [left @ right, left @ right - 2 * np.outer(left[:, -1], right[-1])]
    best: Floats = min(turns, key=lambda turn: rms(points @ turn - target))
    return best


def _moved(fix: Fix, turn: Floats, shift: Floats, drift: Floats) -> Fix:
    return replace(
        fix,
        positions=fix.positions @ turn + shift,
        velocities=fix.velocities @ turn + drift,
        position_cov=turn.T @ fix.position_cov @ turn,
        velocity_cov=turn.T @ fix.velocity_cov @ turn,
        turn=turn,
    )
