"""Each agent's clock against fusion's axis.

Model. A round trip proves that the agent's offset lies in an interval: it read its clock after
the ask left, and before the report arrived. Successive intervals are intersected, each widened
by what the clock may have drifted since, which keeps the least delay seen in either direction.

That is good to a fraction of a millisecond on a quiet network, and to many on a busy one. But the
links measure the offsets between agents to picoseconds, so they settle all but one offset that a
connected group shares. No agent is ever moved outside its own interval, whatever others claim.
"""

import math
from collections import deque

import numpy as np
from scipy.sparse.csgraph import connected_components

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_fusion.geometry.differences import from_differences
from swarmfix_fusion.geometry.graph import Graph

_MOST_SKEW = 2e-4
_WANDER = 5e-6
"""How far a clock's rate may stray from what has been measured."""
_STEP = 5e-3
_ANCHOR_EVERY = 10.0
_ANCHORS = 30
_LINK_ERROR = 1e-3
"""Seconds by which a link's offset may contradict the round trips, and still be used."""
_NEGLIGIBLE = 1e-4
"""Seconds by which it may contradict the other links. The worst are left out, pass by pass."""
_MOST_PASSES = 8
_ROUGH = 2e-3
"""Seconds of doubt in an offset that make a range's date matter: 2 cm at 10 m/s."""


class AgentClock:
    """Bounds on one agent's clock minus fusion's axis."""

    def __init__(self) -> None:
        self.skew = 0.0
        self._drift = _MOST_SKEW
        self._time, self._low, self._high = 0.0, -math.inf, math.inf
        self._met = math.inf
        self._anchors: deque[tuple[float, float, float]] = deque(maxlen=_ANCHORS)

    @property
    def skew_known(self) -> bool:
        """Whether `skew` has been measured well enough to show."""
        return self._drift < 2 * _WANDER

    def is_settling(self, time: float, seconds: float) -> bool:
        """Whether it was first read under so many seconds ago, and is only roughly known."""
        return time - self._met < seconds and self._high - self._low > _ROUGH

    def bounds(self, time: float) -> tuple[float, float]:
        """The least and the most that the offset can be at this time."""
        shift, slack = self.skew * (time - self._time), self._drift * abs(time - self._time)
        return self._low + shift - slack, self._high + shift + slack

    def observe(self, asked: float, answered: float, clock: float, busy: float) -> bool:
        """Take a round trip; true if it shows that the clock has stepped.

        The ask left at `asked` and the report came at `answered`, both on the axis.
        """
        high, self._met = clock - asked, min(self._met, answered)
        low = min(clock + busy - answered, high)
        old_low, old_high = self.bounds(answered)
        gap = max(low - old_high, old_low - high)
        stepped = gap > _STEP + 1e-3 * abs(answered - self._time)
        if stepped:
            self._anchors.clear()
        if gap <= 0:
            low, high = max(low, old_low), min(high, old_high)
        self._time, self._low, self._high = answered, low, high
        self._measure_skew()
        return stepped

    def _measure_skew(self) -> None:
        middle, error = (self._low + self._high) / 2, (self._high - self._low) / 2
        slopes = [
            ((error + old_error) / span, (middle - old_middle) / span)
            for time, old_middle, old_error in self._anchors
            if (span := self._time - time) > 0
        ]
        doubt, skew = min(slopes, default=(math.inf, 0.0))
        if doubt + _WANDER < _MOST_SKEW:
            self.skew, self._drift = skew, doubt + _WANDER
        if not self._anchors or self._time - self._anchors[-1][0] >= _ANCHOR_EVERY:
            self._anchors.append((self._time, middle, error))


def tied_offsets(low: Floats, high: Floats, node_a: Ints, node_b: Ints, apart: Floats) -> Floats:
    """Each agent's offset (N,), within its bounds, given the links' `apart`: b's minus a's (E,).

    NaN marks an agent or a link of which nothing is known.
    """
    middle, error = (low + high) / 2, (high - low) / 2
    misfit = apart - (middle[node_b] - middle[node_a])
    usable = np.abs(misfit) <= error[node_a] + error[node_b] + _LINK_ERROR
    if not usable.any():
        return middle
    graph, misfit = Graph(len(low), node_a[usable], node_b[usable]), misfit[usable]
    for passes_left in reversed(range(_MOST_PASSES)):
        moves = from_differences(graph, misfit)
        misses = np.abs(misfit + graph.across(moves))
        agreed = misses <= max(_NEGLIGIBLE, misses.max() / 2)
        if agreed.all() or not agreed.any() or not passes_left:
            break
        graph, misfit = graph.select(agreed), misfit[agreed]
    groups = connected_components(graph.adjacency(), directed=False)[1]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = groups == group
        moves[members] += _most_agreed(-error[members] - moves[members], 2 * error[members])
    offsets: Floats = middle + np.clip(moves, -error, error)
    return offsets


def _most_agreed(starts: Floats, widths: Floats) -> float:
    """The middle of the stretch that the most intervals cover (Marzullo's algorithm)."""
    edges = np.concatenate([starts, starts + widths])
    order = np.argsort(edges, kind="stable")
    best = int(np.cumsum(np.where(order < len(starts), 1, -1)).argmax())
    return float(edges[order[best]] + edges[order[best + 1]]) / 2
