"""Learns each node's range bias, as state that is kept apart from the rest (Friedland's filter).

A filter carries the derivative of its estimate by each bias, and hands over what its innovations
say about them. So the biases can be left at nil until there is evidence for them, and can then be
put in as if they had been known all along.
"""

import math
from collections.abc import Sequence

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_fusion.statistics.biases import likeliest_biases
from swarmfix_fusion.track.dynamics import LIFETIME

_MEMORY = 600.0
"""Slices in which the evidence fades, since biases change with temperature."""
_IDLE = 5.0
"""Slices between two looks, once there has been no sign of a bias for that long."""


class Biases:
    """Metres that each node of the roster adds to its ranges, beyond those that were given."""

    def __init__(self, roster: int, slice_span: float) -> None:
        self.values, self.covariance = np.zeros(roster), np.zeros((roster, roster))
        self._information, self._pull = np.zeros((roster, roster)), np.zeros(roster)
        self._seconds = 0.0
        self._inherited = self._information, self._pull, self._seconds
        self._slice_span = slice_span

    def inherit(self, other: "Biases") -> None:
        """Start from the evidence that another has gathered."""
        self._inherited = other._information, other._pull, other._seconds

    def begin_again(self) -> None:
        """Keep the values only as a start, since the same ranges are about to come again."""
        self._information, self._pull, self._seconds = self._inherited

    def learn(self, products: Floats, seconds: float) -> None:
        """Take the `Innovation.products` of a step."""
        kept = math.exp(-seconds / (_MEMORY * self._slice_span))
        self._information = kept * self._information + products[1:, 1:]
        self._pull = kept * self._pull + products[1:, 1:] @ self.values - products[1:, 0]
        self._seconds = kept * self._seconds + seconds

    def settle(self, threshold: float, least: float, *, lasting: bool) -> Floats:
        """Estimate the values anew, as `likeliest_biases` does. Returns their change (R,).

        Where links have `lasting` errors of their own, some last far longer than the filter
        assumes. So n lifetimes of evidence count as √n.
        """
        worth = max(self._seconds / LIFETIME, 1.0) ** -0.5 if lasting else 1.0
        before = self.values
        self.values, self.covariance = likeliest_biases(
            worth * self._information, worth * self._pull, threshold, least
        )
        return self.values - before

    def leisure(self, cost: float) -> float:
        """Seconds between two estimates, which each cost so many times a small swarm's."""
        idle = not self.values.any() and self._seconds > _IDLE * self._slice_span
        return 0.7 * self._slice_span * max(cost, _IDLE if idle else 1.0)

    def by_name(self, roster: Sequence[str], given: dict[str, float]) -> dict[str, float]:
        """The biases that were `given`, plus any that have been learnt."""
        learnt = zip(roster, self.values.tolist(), strict=True) if self.values.any() else ()
        return given | {name: given.get(name, 0.0) + metres for name, metres in learnt}
