"""Notices that a drifting swarm has begun to thrust.

A hard burn shows within one step. A gentle one shows only in the sum of a node's innovations, so
the score test is also made on sums over shorter and longer times.
"""

import numpy as np

from swarmfix_core.base.arrays import row_dot
from swarmfix_fusion.statistics.thresholds import FALSE_BREAK, FALSE_DOUBT, significant
from swarmfix_fusion.track.screening import Screened

_MEMORIES = np.array([0.1, 3.0, 15.0])[:, None]
"""Slices over which the scores are summed."""


class ThrustTest:
    """Keeps the sums of each node of a roster."""

    def __init__(self, roster: int, dim: int, slice_span: float) -> None:
        self.suspected = False
        self._memories = _MEMORIES * slice_span
        self._sums = np.zeros((len(_MEMORIES), roster, dim))
        self._expected = np.zeros((len(_MEMORIES), roster))

    def shows(self, found: Screened, seconds: float) -> bool:
        """Whether this step, which is so long, proves a thrust."""
        if found.swerved.any():
            return True
        state, (scores, shown, _) = found.innovation.prediction.state, found.innovation.swerves
        nodes, leak = state.nodes, np.exp(-seconds / self._memories)
        sums = self._sums[:, nodes] = leak[:, :, None] * self._sums[:, nodes] + scores
        expected = self._expected[:, nodes] = leak**2 * self._expected[:, nodes] + shown
        powers = row_dot(sums, sums) / np.maximum(expected, 1e-9) * state.dim
        # Only a thrust that shows within a step can have changed a velocity by much.
        self.suspected = significant(powers[0], state.dim, FALSE_DOUBT)
        return any(significant(row, state.dim, FALSE_BREAK) for row in powers)
