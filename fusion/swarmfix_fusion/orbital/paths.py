"""Coasting satellites, and how their paths depend on where they start.

All the satellites, each with six slightly displaced copies, go through one fourth-order Runge-Kutta
integration. The copies give the transition matrices, under every force that is modelled.
"""

import math
from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.orbital.gravity import Gravity

_STEP = 0.04
"""Radians of orbit in a step. A cubic between two steps is then good to 1e-8 of a link."""
_NUDGE = 1e-7
_MOST_STEPS = 50_000


@dataclass(frozen=True)
class Paths:
    """Of N satellites, over a span of time."""

    knots: Floats
    """(K,) rising times."""
    values: Floats
    """(K, N, 7, 6) each state, and then its derivatives by the six numbers of the first state."""

    @classmethod
    def of(cls, gravity: Gravity, time: float, states: Floats, *reach: float) -> "Paths":
        """From states (N, 6) at `time`, far enough both ways to hold all the times in `reach`."""
        radius = math.hypot(*states[0, :3])
        nudges = _NUDGE * radius * np.repeat([1.0, gravity.rate(states)], 3)
        start = states[:, None] + np.vstack([np.zeros(6), np.diag(nudges)])
        earlier = _integrated(gravity, time, start, min(*reach, time))[::-1]
        later = _integrated(gravity, time, start, max(*reach, time + 1e-3 * (not earlier)))
        knots, values = map(np.array, zip(*earlier, (time, start), *later, strict=True))
        values[:, :, 1:] = (values[:, :, 1:] - values[:, :, :1]) / nudges[:, None]
        return cls(knots, values)

    def positions(self, times: Floats, nodes: Ints) -> Floats:
        """(P, 7, 3) of one satellite at each time: its position, and the derivatives of that."""
        first, last, part, step = self._around(times, nodes)
        start, end, chord = first[..., 3:], last[..., 3:], (last - first)[..., :3] / step
        bend = (3 * chord - 2 * start - end) + part * (start + end - 2 * chord)
        return first[..., :3] + step * part * (start + part * bend)

    def at(self, time: float) -> tuple[Floats, Floats]:
        """States (N, 6) and transition matrices (N, 6, 6), at a time that was to be reached."""
        values = self.values[np.abs(self.knots - time).argmin()]
        return values[:, 0], values[:, 1:].mT

    def _around(self, times: Floats, nodes: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        left = np.searchsorted(self.knots[1:-1], times)
        step = (self.knots[left + 1] - self.knots[left])[:, None, None]
        part = (times - self.knots[left])[:, None, None] / step
        return self.values[left, nodes], self.values[left + 1, nodes], part, step


def coasted(gravity: Gravity, time: float, states: Floats, end: float) -> tuple[Floats, Floats]:
    """States (N, 6) at `end`, which may be earlier, and their transition matrices (N, 6, 6)."""
    if end == time:
        return states, np.broadcast_to(np.eye(6), (len(states), 6, 6))
    return Paths.of(gravity, time, states, end, time).at(end)


def _integrated(
    gravity: Gravity, time: float, states: Floats, end: float
) -> list[tuple[float, Floats]]:
    steps: list[tuple[float, Floats]] = []
    positions, velocities = states[..., :3], states[..., 3:]
    while time != end:
        count = math.ceil(abs(end - time) * gravity.rate(positions[:, 0]) / _STEP)
        if len(steps) >= _MOST_STEPS:
            raise NoFixError("the rough orbits are too old to carry to this time; give newer ones")
        step = (end - time) / count
        # Nyström's form, which needs three forces for the fourth order.
        first = gravity.acceleration(time, positions)
        middle = gravity.acceleration(
            time + step / 2, positions + step / 2 * velocities + step**2 / 8 * first
        )
        drifted = positions + step * velocities
        last = gravity.acceleration(time + step, drifted + step**2 / 2 * middle)
        positions = drifted + step**2 / 6 * (first + 2 * middle)
        velocities = velocities + step / 6 * (first + 4 * middle + last)
        time = end if count == 1 else time + step
        steps.append((time, np.concatenate([positions, velocities], axis=-1)))
    return steps
