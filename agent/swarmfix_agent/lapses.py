"""Links that still measure, though many of their values are left out. The status names them."""

from collections import Counter, deque

from swarmfix_core.wire.messages import LinkFault

_MEMORY, _FEWEST = 40, 20
"""How many of a link's last values are judged, at most and at least."""
_MOST_REPEATS = 0.45
"""The share that chance explains. A radio that gives each range twice repeats half."""
_MOST_CODES = 2
_HELD = LinkFault("held", 0.0)


class Lapses:
    """Why one link's latest values were left out."""

    def __init__(self) -> None:
        self._causes: deque[LinkFault | None] = deque(maxlen=_MEMORY)
        self._measured: float | None = None

    def add(self, metres: float, *, kept: bool) -> None:
        """Take a value, with the screen's verdict on it."""
        if kept:
            self._measured, cause = metres, None
        else:
            cause = _HELD if metres == self._measured else LinkFault("failure code", metres)
        self._causes.append(cause)

    def forget(self) -> None:
        """Start afresh, since another fault explains the values so far."""
        self._causes.clear()

    def fault(self) -> LinkFault | None:
        """The commonest cause, unless it is rare."""
        if len(self._causes) >= _FEWEST and any(self._causes):
            for cause, count in Counter(filter(None, self._causes)).most_common():
                if count > (_MOST_REPEATS * len(self._causes) if cause is _HELD else _MOST_CODES):
                    return cause
        return None
