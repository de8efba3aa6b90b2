"""Merges what the radios at the two ends of one link heard, so each measurement counts once."""

from collections import OrderedDict, deque

from swarmfix_agent.history import History
from swarmfix_core.wire.messages import Heard, HeardMessage, HeardRange, HeardStamp, join_stamp

_MEMORY = 5.0
"""Seconds for which a reading waits for its counterpart from the other end."""
_MOST_WAITING = 2048
_SAME_INSTANT = 0.01
_SAME_EXCHANGE = 0.25
_SAME_RANGE = 0.005
"""Two ends' ranges are one measurement if they come at the same instant, or are the same range
within the time that one exchange can take to be reported."""
_SAME_MESSAGE = 1.0
"""Stamps with one number are of one message if they were read so close. Numbers come round."""


class Pairing:
    """One link's readings on their way into the history. `ours` marks those of the owner's end."""

    def __init__(self, peer: str, history: History, longest_flight: float) -> None:
        self._peer, self._history = peer, history
        self._same_message = _SAME_MESSAGE + longest_flight
        self._ranges: dict[bool, deque[tuple[float, float]]] = {
            ours: deque(maxlen=_MOST_WAITING) for ours in (True, False)
        }
        self._stamps: OrderedDict[tuple[bool, bool, int], tuple[float, int]] = OrderedDict()
        self._messages: OrderedDict[tuple[bool, int, int], None] = OrderedDict()

    def add(self, heard: Heard, time: float, *, ours: bool) -> None:
        """Take a reading, dated on the owner's clock."""
        if isinstance(heard, HeardRange):
            if not self._has_twin(heard.range, time, ours):
                self._history.add_range(self._peer, time, heard.range, heard.sigma)
        elif isinstance(heard, HeardMessage):
            stamps = join_stamp(heard.own_stamp), join_stamp(heard.peer_stamp)
            self._add_message(time, heard.outbound == ours, *(stamps if ours else stamps[::-1]))
        else:
            self._add_stamp(heard, time, ours)

    def _has_twin(self, metres: float, time: float, ours: bool) -> bool:
        others = self._ranges[not ours]
        for waiting in self._ranges.values():
            while waiting and waiting[0][0] < time - _MEMORY:
                waiting.popleft()
        for other in reversed(others):
            alike = abs(other[1] - metres) <= _SAME_RANGE
            if abs(other[0] - time) <= (_SAME_EXCHANGE if alike else _SAME_INSTANT):
                others.remove(other)
                return True
            if other[0] < time - _SAME_EXCHANGE:
                break
        self._ranges[ours].append((time, metres))
        return False

    def _add_stamp(self, heard: HeardStamp, time: float, ours: bool) -> None:
        outbound, stamp = heard.outbound == ours, join_stamp(heard.stamp)
        other = self._stamps.pop((not ours, outbound, heard.number), None)
        if other is not None and abs(other[0] - time) <= self._same_message:
            own, theirs = (stamp, other[1]) if ours else (other[1], stamp)
            self._add_message(time if heard.outbound else other[0], outbound, own, theirs)
            return
        key = ours, outbound, heard.number
        self._stamps[key] = time, stamp
        self._stamps.move_to_end(key)
        if len(self._stamps) > _MOST_WAITING:
            self._stamps.popitem(last=False)

    def _add_message(self, time: float, outbound: bool, own: int, theirs: int) -> None:
        if (outbound, own, theirs) not in self._messages:
            self._messages[outbound, own, theirs] = None
            if len(self._messages) > _MOST_WAITING:
                self._messages.popitem(last=False)
            self._history.add_message(self._peer, time, outbound, own, theirs)
