"""Keeps the published axes steady from one fix to the next.

Each fix comes in axes of its own. It is turned and shifted so that, halfway between the two
updates, the nodes that both have in common are where the last update would put them. That makes
velocity the derivative of position, to second order, and nodes may come and go unnoticed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmfix_core.arrays import Floats
from swarmfix_core.options import Options
from swarmfix_core.update import Frame
from swarmfix_fusion.fix import Fix
from swarmfix_fusion.hill import frame_velocity, mirror_images, propagate
from swarmfix_fusion.rigid import centred, principal, rms

_SETTLING_WINDOWS = 20
"""How slowly a `swarm` frame sheds the drift that it has after nodes have come or gone."""


@dataclass(frozen=True)
class _Placed:
    time: float
    fix: Fix

    def common_with(self, fix: Fix) -> tuple[list[int], list[int]]:
        """The rows, here and in `fix`, of the nodes that both hold."""
        rows = {name: row for row, name in enumerate(self.fix.nodes)}
        there = [row for row, name in enumerate(fix.nodes) if name in rows]
        return [rows[fix.nodes[row]] for row in there], there


class FrameKeeper:
    """Numbers the frames, and carries each fix into the present one."""

    def __init__(self, options: Options, first_id: int) -> None:
        self._options = options
        self._last: _Placed | None = None
        self._last_hill: _Placed | None = None
        self.frame = Frame(first_id, "swarm")

    def place(self, time: float, fix: Fix) -> Fix:
        """The fix in the axes of `frame`, whose id goes up if continuity is lost."""
        if fix.kind == "hill":
            placed, continuous = self._in_hill_axes(time, fix)
        else:
            placed, continuous = self._following(time, fix)
        last = self._last
        # A swarm that was flat may come back as its mirror image.
        alike = last and (last.fix.kind, last.fix.flat_dimensions) == (
            fix.kind,
            fix.flat_dimensions,
        )
        if continuous and alike:
            fix = placed
        else:
            fix = replace(
                placed, positions=centred(placed.positions), velocities=centred(placed.velocities)
            )
            self.frame = Frame(self.frame.id + (last is not None), fix.kind)
        self._last = _Placed(time, fix)
        if fix.kind == "hill":
            self._last_hill = self._last
        return fix

    def _following(self, time: float, fix: Fix) -> tuple[Fix, bool]:
        if self._last is None:
            return fix, False
        last, step = self._last.fix, time - self._last.time
        old, new = self._last.common_with(fix)
        if not old:
            return fix, False
        before, velocity = (
            last.positions[old] + last.velocities[old] * step / 2,
            last.velocities[old],
        )
        after = fix.positions[new] - fix.velocities[new] * step / 2
        turn = _steadiest_turn(
            centred(after),
            centred(before),
            centred(fix.velocities[new]) * step,
            centred(velocity) * step,
        )
        drift = velocity.mean(axis=0)
        if fix.kind == "swarm":
            drift *= math.exp(-abs(step) / (_SETTLING_WINDOWS * self._options.window))
        drift -= fix.velocities[new].mean(axis=0) @ turn
        shift = before.mean(axis=0) - after.mean(axis=0) @ turn + drift * step / 2
        placed = _moved(fix, turn, shift, drift)

        blur = _blur(last, old, step) + _blur(fix, new, step)
        slack = (
            6 * blur
            + abs(step) * rms(placed.velocities[new] - velocity) / 2
            + 0.01 * rms(fix.positions)
        )
        miss = rms(centred(after) @ turn - centred(before))
        whole = len(new) == len(fix.nodes) == len(last.nodes)
        spanning = whole or rms(principal(after)[:, -1 - fix.flat_dimensions, None]) > 3 * blur
        recent = 0 <= step <= 2 * self._options.window + 3 * self._options.every
        return placed, recent and spanning and miss < min(
            slack, 0.5 * rms(fix.positions) + 6 * blur
        )

    def _in_hill_axes(self, time: float, fix: Fix) -> tuple[Fix, bool]:
        """Hill axes are absolute but for their signs, and the origin is on an orbit of its own."""
        if self._last_hill is None or self._options.period is None:
            return fix, False
        rate, last = 2 * math.pi / self._options.period, self._last_hill.fix
        old, new = self._last_hill.common_with(fix)
        if len(old) < 2:
            return fix, False
        state = np.stack(
            [last.positions, last.velocities + frame_velocity(last.positions, rate)], axis=1
        )
        positions, velocities = propagate(state[old], time - self._last_hill.time, rate).transpose(
            1, 0, 2
        )
        velocities = velocities - frame_velocity(positions, rate)

        def miss(signs: Floats) -> float:
            apart = rms(centred(fix.positions[new] * signs - positions))
            return apart + rms(centred(fix.velocities[new] * signs - velocities)) / rate

        signs = min(mirror_images(positions.shape[1]), key=miss)
        shift = (positions - fix.positions[new] * signs).mean(axis=0)
        drift = (velocities - fix.velocities[new] * signs).mean(axis=0)
        apart = rms(centred(fix.positions[new] * signs - positions))
        return _moved(fix, np.diag(signs), shift, drift), apart < 0.1 * rms(fix.positions)


def _blur(fix: Fix, rows: list[int], step: float) -> float:
    """The usual error of these nodes' positions, half a step away."""
    blocks = fix.position_cov[rows] + fix.velocity_cov[rows] * step**2 / 4
    return math.sqrt(np.einsum("nii->", blocks) / len(rows))


def _steadiest_turn(points: Floats, target: Floats, moves: Floats, target_moves: Floats) -> Floats:
    """Procrustes on the points. Where they are nearly flat, their moves pick the mirror image."""
    left, _, right = np.linalg.svd(points.T @ target)
    turns = [left @ right, left @ right - 2 * np.outer(left[:, -1], right[-1])]
    best: Floats = min(
        turns,
        key=lambda turn: (
            rms(points @ turn - target) ** 2 + rms(moves @ turn - target_moves) ** 2 / 4
        ),
    )
    return best


def _moved(fix: Fix, turn: Floats, shift: Floats, drift: Floats) -> Fix:
    return replace(
        fix,
        positions=fix.positions @ turn + shift,
        velocities=fix.velocities @ turn + drift,
        position_cov=turn.T @ fix.position_cov @ turn,
        velocity_cov=turn.T @ fix.velocity_cov @ turn,
    )
