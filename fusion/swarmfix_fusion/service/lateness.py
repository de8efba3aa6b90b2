"""How slow the agents' links are, and how far behind the present the swarm is therefore solved.

Over a slow link with losses, ranges come seconds late and in bursts. Predicting across all that
would leave every node coasting. So fusion works as a jitter buffer does: it solves for an earlier
instant, by which most ranges have come, and dates the update with that instant.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterable

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire.messages import LONGEST_TRIP, SLOW_TRIP

_TRIPS_KEPT, _FEWEST_TRIPS = 32, 4
"""A link is slow only if all of so many round trips are, since a busy host delays a few."""
_MEMORY = 40.0
"""Real seconds for which the ranges' delays count."""
_AWAITED = 0.9
"""The share of an agent's ranges that are to have come by the time that they are solved."""
_MOST_TRIPS = 8
"""No range is awaited for more than so many round trips."""
_GROWTH, _DECAY = 0.5, 0.1
"""Seconds by which the delay may change in a second, so that the updates' time never goes back."""
_SLACK = 0.15
"""The share by which it may exceed what is needed, so that it does not change all the time."""


class Lateness:
    """Of one agent's link to fusion, in real seconds."""

    def __init__(self) -> None:
        self.trip = 0.0
        """The least of the recent round trips if the link is slow, and otherwise 0."""
        self._trips: deque[float] = deque(maxlen=_TRIPS_KEPT)
        self._delays: deque[tuple[float, Floats]] = deque()

    def note_trip(self, seconds: float) -> None:
        """Take a round trip."""
        self._trips.append(seconds)
        slow = seconds >= SLOW_TRIP and len(self._trips) >= _FEWEST_TRIPS
        least = min(self._trips) if slow else 0.0
        self.trip = 0.0 if least < SLOW_TRIP else min(least, LONGEST_TRIP)
        if not self.trip:
            self._delays.clear()

    def note_delays(self, seconds: Floats, now: float) -> None:
        """Take the ages of ranges as they come."""
        if len(seconds):
            self._delays.append((now, seconds))
        while self._delays and self._delays[0][0] < now - _MEMORY:
            self._delays.popleft()

    @property
    def delay(self) -> float:
        """Within which most of its ranges come."""
        if not self._delays:
            return self.trip
        delays = np.concatenate([seconds for _, seconds in self._delays])
        return float(np.clip(np.quantile(delays, _AWAITED), 0.0, _MOST_TRIPS * self.trip))


class Delay:
    """Real seconds by which the updates are behind. It suits the median agent."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._changed = math.inf

    def follow(self, agents: Iterable[Lateness], now: float) -> None:
        """Move towards what these living agents need."""
        elapsed, self._changed = max(now - self._changed, 0.0), now
        if delays := [agent.delay for agent in agents]:
            needed = statistics.median_low(delays)
            wanted = min(max(self.seconds, needed), (1 + _SLACK) * needed)
            self.seconds += min(max(wanted - self.seconds, -_DECAY * elapsed), _GROWTH * elapsed)
