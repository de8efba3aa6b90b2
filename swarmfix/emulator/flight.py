"""True motion, and the kind that needs no gravity: drifting, swaying, turning and burning."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from swarmfix_core.base.arrays import Floats

TURN_TIME = 30.0
"""Seconds that drifting nodes take to reverse."""


class Flight(Protocol):
    """The motion of N nodes, at any time before or after scenario time 0."""

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        """Positions and velocities (T, N, 3) in axes that do not turn."""

    def piece(self, time: float) -> tuple[float, float]:
        """A span around `time` in which a cubic gives each position to well under a millimetre."""


class Impulse(NamedTuple):
    """A sudden change in the velocity of the node with this index."""

    time: float
    node: int
    delta_v: Floats


def grid_piece(time: float, step: float, breaks: Sequence[float] = ()) -> tuple[float, float]:
    """The cell that holds `time`, in an even grid that is also cut at the sorted `breaks`."""
    cell = math.floor(time / step)
    cell += (time >= (cell + 1) * step) - (time < cell * step)  # The quotient was rounded.
    start, end = cell * step, (cell + 1) * step
    following = bisect_right(breaks, time)
    if following > 0:
        start = max(start, breaks[following - 1])
    if following < len(breaks):
        end = min(end, breaks[following])
    return start, end


@dataclass(frozen=True)
class Sway:
    """Smooth manoeuvres: a sum of W sine waves on each axis. All three arrays are (W, N, 3)."""

    amplitudes: Floats
    rates: Floats
    phases: Floats


@dataclass(frozen=True)
class FreeFlight:
    """Straight lines from `positions` at `velocities` (N, 3), plus sway and burns.

    With `turn_after`, the nodes go back and forth along their lines, so that they stay together.
    """

    positions: Floats
    velocities: Floats
    impulses: Sequence[Impulse] = ()
    sway: Sway | None = None
    turn_after: float | None = None

    def states(self, times: Floats) -> tuple[Floats, Floats]:
        progress, pace = self._progress(times)
        positions = self.positions + self.velocities * progress[:, None, None]
        velocities = self.velocities * pace[:, None, None]
        if self.sway is not None:
            angles = self.sway.rates * times[:, None, None, None] + self.sway.phases
            positions += (self.sway.amplitudes * np.sin(angles)).sum(axis=1)
            velocities += (self.sway.amplitudes * self.sway.rates * np.cos(angles)).sum(axis=1)
        for time, node, delta_v in self.impulses:
            positions[:, node] += np.maximum(times - time, 0.0)[:, None] * delta_v
            velocities[:, node] += (times >= time)[:, None] * delta_v
        return positions, velocities

    def piece(self, time: float) -> tuple[float, float]:
        step = 8.0
        if self.turn_after is not None:
            _, pace = self._progress(np.array(grid_piece(time, step)))
            step = step if abs(pace.sum()) == 2 else 0.25
        if self.sway is not None:
            step = min(step, 2.0 ** math.floor(math.log2(0.15 / self.sway.rates.max())))
        return grid_piece(time, step, sorted(impulse.time for impulse in self.impulses))

    def _progress(self, times: Floats) -> tuple[Floats, Floats]:
        """How far along their lines the nodes are, in seconds of travel, and its derivative."""
        if self.turn_after is None:
            return times, np.ones_like(times)
        leg = 2 * self.turn_after + TURN_TIME
        legs, within = np.divmod(times + self.turn_after, leg)
        sign = 1 - 2 * (legs % 2)
        straight = np.minimum(within, 2 * self.turn_after)
        turned = np.pi * (within - straight) / TURN_TIME
        progress = straight - self.turn_after + TURN_TIME / np.pi * np.sin(turned)
        return sign * progress, sign * np.cos(turned)
