"""Sums a node's rows of odometry into strides.

A row's speeds and turn rate hold over the step since the row before, so the node moves along an
arc. The rows' errors are taken as independent.
"""

import cmath
import math
from collections import deque
from statistics import median

import msgspec

from swarmfix_core.aids.readings import ODOMETRY_SIGMA, Stride

LONGEST_STRIDE = 0.22
"""Seconds, unless one row lasts longer. Two rows at 10 Hz fit, with their jitter."""

_SHORTEST_GAP = 0.5
_GAP_STEPS = 4
"""A step is a gap if it is longer than both those seconds and this many usual steps."""
_FIRST_USUAL_STEP = 0.5
_REMEMBERED_STEPS = 9


class Odometry(msgspec.Struct, frozen=True):
    """Speeds in the node's own axes, over the step that ends at `time`."""

    node: str
    time: float
    forward_speed: float
    turn_rate: float
    left_speed: float = 0.0
    up_speed: float | None = None
    sigma: float = ODOMETRY_SIGMA
    """Of each speed, in m/s."""


class Odometer:
    """Takes one node's rows in order of time.

    The first row, and the first after a gap, only start the clock: nothing tells how long their
    steps were. A row that is no later than the one before is ignored.
    """

    def __init__(self) -> None:
        self._time: float | None = None
        self._steps: deque[float] = deque(maxlen=_REMEMBERED_STEPS)
        self._open: Stride | None = None

    def add(self, row: Odometry) -> list[Stride]:
        """Take a row, and return the stride before it if the row cannot be part of that."""
        before, self._time = self._time, row.time
        if before is None:
            return []
        seconds = row.time - before
        if seconds <= 0:
            if seconds < -_SHORTEST_GAP:  # the clock was set back
                return self.flush()
            self._time = before
            return []
        usual = median(self._steps or [_FIRST_USUAL_STEP])
        self._steps.append(seconds)
        if seconds > max(_SHORTEST_GAP, _GAP_STEPS * usual):
            return self.flush()
        full = self._open is not None and self._open.seconds + seconds > LONGEST_STRIDE
        done, step = self.flush() if full else [], _arc(row, seconds)
        self._open = step if self._open is None else _joined(self._open, step)
        return done

    def flush(self) -> list[Stride]:
        """End the stride that is under way, if there is one. The next goes on from it."""
        done, self._open = self._open, None
        return [done] if done else []


def _arc(row: Odometry, seconds: float) -> Stride:
    half = row.turn_rate * seconds / 2
    chord = seconds * (math.sin(half) / half if half else 1.0)
    move = complex(row.forward_speed, row.left_speed) * cmath.rect(chord, half)
    climb = None if row.up_speed is None else row.up_speed * seconds
    return Stride(
        row.node, row.time, seconds, (move.real, move.imag, climb), 2 * half, row.sigma * seconds
    )


def _joined(first: Stride, second: Stride) -> Stride:
    move = complex(*first.move[:2]) + complex(*second.move[:2]) * cmath.rect(1, first.turn)
    climb = (
        None if first.move[2] is None or second.move[2] is None else first.move[2] + second.move[2]
    )
    return Stride(
        first.node,
        second.time,
        first.seconds + second.seconds,
        (move.real, move.imag, climb),
        first.turn + second.turn,
        math.hypot(first.sigma, second.sigma),
    )
