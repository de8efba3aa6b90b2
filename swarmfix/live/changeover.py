"""One stream from those of several fusion nodes: which one to follow, and when to change over.

It has no sockets. `now` is always steady real time in seconds.
"""

import math
from typing import NamedTuple

import msgspec

from swarmfix_core.wire.update import Frame

_GRACE, _LEAST_GRACE = 0.25, 0.15
"""How late an update may be before another node's is taken: in periods, and in real seconds."""
_BETTER_FOR, _EQUAL_FOR = 3.0, 20.0
"""Real seconds for which another node must be better before it is followed, or an earlier one as
good. One that has just come back needs that long to know the velocities well."""
_STALER = 2.0
"""Real seconds by which one node's measurements must be older than another's to count as worse."""
_OTHER_CLOCK = 10.0
"""Real seconds. A stream in another frame that is so far behind has another clock, not a delay."""


class _Age(msgspec.Struct):
    age: float | None = None


class Summary(msgspec.Struct):
    """As much of an update as the choice needs."""

    seq: int
    time: float
    status: str
    frame: Frame
    nodes: dict[str, _Age]

    @property
    def age(self) -> float:
        """The mean of its nodes' ages."""
        return sum(node.age or 0.0 for node in self.nodes.values()) / max(len(self.nodes), 1)


class _Arrival(NamedTuple):
    rank: int
    came: float
    update: Summary
    data: bytes


class Changeover:
    """Follows one fusion node until its update is overdue, or another has more to give."""

    def __init__(self, every: float, speedup: float) -> None:
        self._every, self._speedup = every, speedup
        self._overdue = (1 + _GRACE) * every / speedup + _LEAST_GRACE
        self._newest: dict[int, _Arrival] = {}
        self._due: dict[int, float] = {}
        """When each node that is preferable is to be followed."""
        self._given: _Arrival | None = None
        self._seq = 0

    def add(self, rank: int, update: Summary, data: bytes, now: float) -> None:
        """Take an update of the first fusion node, whose rank is 0, or of a standby."""
        arrival = self._newest[rank] = _Arrival(rank, now, update, data)
        if self._given is not None and (wait := self._wait_for(arrival, self._given)):
            self._due[rank] = min(self._due.get(rank, math.inf), now + wait)
        else:
            self._due.pop(rank, None)

    def take(self, now: float) -> tuple[bytes, int] | None:
        """The update to give now, if any, and its `seq`. Call it after each `add`, and often."""
        given = self._given
        fresh = [each for each in self._newest.values() if now - each.came < self._overdue]
        chosen = max(fresh, key=lambda each: self._merit(each, now), default=None)
        if chosen is None or chosen is given or not self._follows(chosen):
            return None
        if given is None:
            self._seq = chosen.update.seq
        elif chosen.rank == given.rank:  # A gap in `seq` still shows that updates were missed.
            self._seq += max(chosen.update.seq - given.update.seq, 1)
        else:
            self._seq += 1
            self._due.clear()
        self._given = chosen
        return chosen.data, self._seq

    def _merit(self, arrival: _Arrival, now: float) -> tuple[bool | int, ...]:
        located, given = bool(arrival.update.nodes), self._given
        if given is None:
            return located, -arrival.rank
        better = now >= self._due.get(arrival.rank, math.inf)
        same_frame = arrival.update.frame.id == given.update.frame.id
        followed, ready = arrival.rank == given.rank, self._follows(arrival)
        return located, better and ready, same_frame, followed, ready, -arrival.rank

    def _wait_for(self, arrival: _Arrival, given: _Arrival) -> float | None:
        """How long until it is followed, if it has more nodes or fresher ones, or comes earlier."""
        ours, theirs = given.update, arrival.update
        if arrival.rank == given.rank or len(theirs.nodes) < len(ours.nodes):
            return None
        if len(theirs.nodes) > len(ours.nodes):
            return _BETTER_FOR
        if abs(theirs.age - ours.age) > _STALER * self._speedup:
            return _BETTER_FOR if theirs.age < ours.age else None
        equal = (theirs.frame, theirs.status) == (ours.frame, ours.status)
        return _EQUAL_FOR if equal and arrival.rank < given.rank else None

    def _follows(self, arrival: _Arrival) -> bool:
        """Whether it neither repeats the last update's instant nor comes before it."""
        if (given := self._given) is None:
            return True
        ahead = arrival.update.time - given.update.time
        if ahead > (0.0 if arrival.rank == given.rank else self._every / 2):
            return True
        reframed = arrival.update.frame.id != given.update.frame.id
        return reframed and -ahead > _OTHER_CLOCK * self._speedup + self._every
