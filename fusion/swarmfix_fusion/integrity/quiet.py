"""How well the links have lately agreed, which is remembered from one track to the next.

A new track learns the links' noise afresh. A wrong shape can then fit them, by taking them for far
noisier than they are, and with few links to spare nothing else shows that.
"""

import math

_MEMORY = 20.0
"""Slices in which the radios may have become e times as noisy."""
_FORGOTTEN = 10.0
"""Such spans after which nothing is left to expect."""


class Quiet:
    """The least error that a usual link has lately had."""

    def __init__(self, slice_span: float) -> None:
        self._memory = _MEMORY * slice_span
        self._metres, self._time, self._track = math.inf, -math.inf, 0

    def note(self, time: float, metres: float, track: int) -> None:
        """Take the error that a settled track has found."""
        if metres <= self._at(time):
            self._metres, self._time, self._track = metres, time, track

    def before(self, time: float, track: int) -> float:
        """The error that earlier tracks would expect by now; infinite if this one knows better."""
        return self._at(time) if track != self._track else math.inf

    def _at(self, time: float) -> float:
        ages = max(time - self._time, 0.0) / self._memory
        return self._metres * math.exp(ages) if ages < _FORGOTTEN else math.inf
