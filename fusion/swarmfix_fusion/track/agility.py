"""Learns how hard each node manoeuvres, from the filter's own innovations.

If a node's agility is right, its innovations are white. If it is too low they add up, because the
filter lags, and if it is too high they cancel, because the filter overshoots. So each node's
scores are summed over the filter's own time constant, and the agility follows the power of that
sum. This is a recursive form of maximum likelihood. Nodes share one level, and differ from it
only as far as they keep giving evidence.
"""

import math

import numpy as np

from swarmfix_core.base.arrays import Floats, median, row_dot
from swarmfix_fusion.track.dynamics import wander
from swarmfix_fusion.track.state import State

_MEMORY = 15.0
"""Slices over which the common level is averaged."""
_OWN_MEMORY = 30.0
_OWN_GAIN = 0.02
_SENSITIVITY = 2.0
"""The relative change of agility that a relative change in the sum's power calls for."""
_LONGEST_LAG = 20.0
"""Slices beyond which the filter's time constant does not grow, so that it stays alert."""
_TREND = 4.0
"""Slices over which a steady deficit is noticed."""
_USUAL_DEFICIT = 0.3
_FASTEST_FALL = 0.4
_LARGEST_STEP = 4.0


class Agility:
    """The spectral density of random motion, for each node of the roster."""

    def __init__(self, common: float, roster: int, dim: int, slice_span: float) -> None:
        self.common, self._own = common, np.zeros(roster)
        self._sums, self._expected = np.zeros((roster, dim)), np.zeros(roster)
        self._slice_span, self._experience, self._trend = slice_span, 0.0, 0.0

    def of(self, state: State) -> Floats:
        """(N,) for the nodes of a state."""
        return self.common * np.exp(self._own[state.nodes])

    def learn(
        self, state: State, seconds: float, scores: Floats, shown: Floats, used: Floats
    ) -> None:
        """Take a step's whitened scores (N, dim), of which `shown` (N,) are real.

        `used` is the agility that the step needed, which is higher for a node that swerved.
        """
        nodes, share = state.nodes, min(seconds / self._slice_span, 1.0)
        variance = median(state.variances)
        lag = math.sqrt(variance / median(np.einsum("nii->n", state.blocks[1])))
        leak = math.exp(-seconds / lag)
        sums = self._sums[nodes] = leak * self._sums[nodes] + scores
        expected = self._expected[nodes] = leak**2 * self._expected[nodes] + shown
        power = row_dot(sums, sums) / np.maximum(expected, 1e-9)
        seen = shown / state.dim
        needed = used / self.of(state)
        excess = np.where(needed > 1.01, needed - 1, seen * _SENSITIVITY * (power - 1))
        mean = max(float(excess.mean()), -1.0)
        self._experience += share * seen.mean()
        # Far too much agility shows only as a steady small deficit, which would be slow to add up.
        self._trend += share / _TREND * (min(mean, 1.0) - self._trend)
        gain = max(
            1 / min(2 + self._experience / 2, _MEMORY),
            min(-self._trend - _USUAL_DEFICIT, _FASTEST_FALL),
        )
        self.common *= float(_bounded(share * gain * mean))
        self._own *= 1 - share / _OWN_MEMORY
        self._own[nodes] += np.log(_bounded(share * _OWN_GAIN * excess))
        self._own[nodes] -= math.log(np.exp(self._own[nodes]).mean())
        least = variance / state.dim / wander(state.vectors, _LONGEST_LAG * self._slice_span)
        self.common = max(self.common, least)


def _bounded(change: Floats | float) -> Floats:
    """The factor for a relative change: exact upwards, as a mean needs, and never nil."""
    return np.where(
        change > 0, np.minimum(1 + change, _LARGEST_STEP), np.exp(np.minimum(change, 0))
    )
