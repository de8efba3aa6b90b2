"""What happens to a message between two nodes. The live stamper and `simulate` both use this.

Sound travels in the medium, which is at rest in the scenario's axes. Light travels in the frame
that moves with the swarm's centroid. Tracks are cubic pieces, which plain Python evaluates fast.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from swarmfix.emulator.cast import node_random
from swarmfix.emulator.clock import Real
from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.spec import NodeSpec
from swarmfix_core.base.arrays import Floats

Point: TypeAlias = tuple[Real, Real, Real]

_SAMPLES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_TO_CUBIC = np.linalg.inv(np.vander(_SAMPLES, increasing=True))


def fit_pieces(scenario: Scenario, starts: Floats, ends: Floats) -> Floats:
    """Coefficients (P, N, 12) of the tracks in the signal's frame, for `cubic_point`."""
    times = starts[:, None] + (ends - starts)[:, None] * _SAMPLES
    positions, _ = scenario.cast.flight.states(times.ravel())
    if not scenario.uses_sound:
        positions -= positions.mean(axis=1, keepdims=True)
    samples = positions.reshape(len(starts), 4, -1, 3).transpose(0, 2, 1, 3)
    coefficients: Floats = _TO_CUBIC @ samples
    return coefficients.reshape(len(starts), -1, 12)


def cubic_point(coefficients: Sequence[Real], part: Real) -> Point[Real]:
    """The position a `part` (0 to 1) of the way through a piece."""
    x0, y0, z0, x1, y1, z1, x2, y2, z2, x3, y3, z3 = coefficients
    return (
        x0 + part * (x1 + part * (x2 + part * x3)),
        y0 + part * (y1 + part * (y2 + part * y3)),
        z0 + part * (z1 + part * (z2 + part * z3)),
    )


def path_length(
    source: Point[Real], receiver: Callable[[Real], Point[Real]], sent: Real, speed: float
) -> Real:
    """Metres that a signal travels from `source`, at time `sent`, to a moving receiver.

    It solves |receiver(sent + length / speed) - source| = length. Each pass shrinks the error by
    the receiver's speed over the signal's, so light needs two and sound a few more.
    """
    x, y, z = source
    length = 0.0 * sent
    for _ in range(2 if speed > 1e7 else 4 if speed > 1e3 else 8):
        to_x, to_y, to_z = receiver(sent + length / speed)
        length = ((to_x - x) ** 2 + (to_y - y) ** 2 + (to_z - z) ** 2) ** 0.5
    return length


def range_biases(scenario: Scenario) -> list[float]:
    """Metres that each node adds to the delay of every message that it sends or hears."""
    spec = scenario.spec
    biases = []
    for index, name in enumerate(scenario.names):
        bias = spec.nodes.get(name, NodeSpec()).range_bias
        if bias is None and spec.range_bias:
            bias = node_random(spec, "bias", index).uniform(0, spec.range_bias)
        biases.append(bias or 0.0)
    return biases


def presence(scenario: Scenario) -> list[tuple[float, float]]:
    """When each node joins and leaves, for `is_present`."""
    nodes = [scenario.spec.nodes.get(name, NodeSpec()) for name in scenario.names]
    return [
        (-math.inf if n.join is None else n.join, math.inf if n.leave is None else n.leave)
        for n in nodes
    ]


def is_present(time: Real, join: Real, leave: Real) -> Real:
    """Nonzero while a node's radio is on. One that leaves before it joins is away in between."""
    on: Real = 1.0 * (time >= join) - 1.0 * (time >= leave) + 1.0 * (leave < join)
    return on
