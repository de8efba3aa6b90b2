"""A node's crystal: an offset, a skew, and a smooth wander of its rate.

A clock reads `origin + time + drift(time)`. The first two are whole picoseconds and only the
small drift is a float, so stamps stay exact at Unix size.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from swarmfix.emulator.cast import node_random
from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.spec import NodeSpec
from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.time import PICOSECONDS

Real = TypeVar("Real", float, Floats)
"""The physics is written once, for one message in plain Python or for many in numpy."""

_FREE_OFFSET, _FREE_SKEW, _FREE_WANDER = 120.0, 20e-6, 1e-7

_WAVES = ((30.0, 0.15), (150.0, 0.55), (900.0, 0.82))
"""Period in seconds and share of the wander. At the default wander, a straight line fitted to
two clocks leaves between 1 and 2 m over 5 s, as it does on recorded UWB radios."""


@dataclass(frozen=True, slots=True)
class Clock:
    """How one node's clock differs from true time."""

    offset: int
    """Picoseconds ahead at scenario time 0, but for the wander."""
    skew: float
    waves: tuple[tuple[float, float, float], ...]
    """Amplitude in seconds, angular rate and phase."""

    def drift(self, time: Real, sin: Callable[[Real], Real]) -> Real:
        """Seconds gained by scenario time `time`, besides the offset."""
        gained = self.skew * time
        for amplitude, rate, phase in self.waves:
            gained = gained + amplitude * sin(rate * time + phase)
        return gained


def make_clock(scenario: Scenario, index: int) -> Clock:
    """The clock of one node. On synced clocks, errors that the scenario does not state are 0."""
    spec, free = scenario.spec, scenario.options.clocks == "free"
    node, random = (
        spec.nodes.get(scenario.names[index], NodeSpec()),
        node_random(spec, "clock", index),
    )
    offset = random.uniform(-1, 1) * _given(spec.clock_offset, free * _FREE_OFFSET)
    skew = random.uniform(-1, 1) * _given(spec.clock_skew, free * _FREE_SKEW)
    wander = _given(spec.clock_wander, free * _FREE_WANDER)
    waves = []
    for period, share in _WAVES if wander else ():
        rate = math.tau / (period * random.uniform(0.7, 1.4))
        waves.append((math.sqrt(2) * wander * share / rate, rate, random.uniform(0, math.tau)))
    offset, skew = _given(node.clock_offset, offset), _given(node.clock_skew, skew)
    return Clock(round(offset * PICOSECONDS), skew, tuple(waves))


def _given(value: float | None, default: float) -> float:
    return default if value is None else value
