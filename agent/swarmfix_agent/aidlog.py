"""A node's own aids on their way to fusion: dated, made few, and numbered.

As with slices, the log keeps nothing about its askers. Each states what it has.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice

import msgspec

from swarmfix_agent.sources.radio.line import aid_values
from swarmfix_core.aids.geodesy import Geodetic
from swarmfix_core.aids.odometry import Odometer, Odometry
from swarmfix_core.aids.readings import Position, Timed, Velocity
from swarmfix_core.aids.rows import row_aids
from swarmfix_core.base.errors import InputError
from swarmfix_core.wire.messages import MOST_AIDS, Aids, Receipt

_INTERVAL = 0.1
"""The least seconds, on average, between two readings of one kind that are passed on."""
_JITTER = 0.08
_MOST_AHEAD = 0.5
"""Seconds by which a line's `time` may lie in the future, as when it is another clock's."""
_MOST_KEPT = 20_000


class AidLog:
    """Keeps readings for `lifetime` seconds. Their times are on the agent's clock."""

    def __init__(self, session: int, lifetime: float, origin: Geodetic | None) -> None:
        self._session, self._lifetime, self._origin = session, lifetime, origin
        self._entries: deque[tuple[float, msgspec.Raw]] = deque(maxlen=_MOST_KEPT)
        self._next = 0
        self._odometer = Odometer()
        self._due: dict[object, float] = {}

    def hear(self, text: str, clock: float, wall_time: float) -> None:
        """Take the words of a line that came when the clocks read so. Raises InputError."""
        values = aid_values(text)
        if "age" in values and "time" in values:
            raise InputError("it has both age and time; give one of them")
        age = wall_time - values.pop("time") if "time" in values else values.pop("age", 0.0)
        if not -_MOST_AHEAD <= age <= self._lifetime:
            raise InputError(
                f"it is {age:.4g} s old, and the most is {self._lifetime:g} s; give age in "
                "seconds, or time in Unix seconds by this host's clock"
            )
        for aid in row_aids("", clock - max(age, 0.0), values, self._origin):
            if isinstance(aid, Odometry):
                self._add(self._odometer.add(aid))
            elif isinstance(aid, Position | Velocity) and self._is_due(aid):
                self._add([aid])

    def clear(self) -> None:
        """Forget all that was dated by the clock so far."""
        self._entries.clear()
        self._odometer, self._due = Odometer(), {}

    def answer(self, receipt: Receipt, clock: float) -> Aids | None:
        """The first of the readings that the asker lacks; None if it lacks none."""
        self._add(self._odometer.flush())
        while self._entries and abs(clock - self._entries[0][0]) > self._lifetime:
            self._entries.popleft()
        oldest = self._next - len(self._entries)
        first = max(receipt.next, oldest) if receipt.session == self._session else oldest
        if first >= self._next:
            return None
        wanted = islice(self._entries, first - oldest, first - oldest + MOST_AIDS)
        return Aids(first, [reading for _, reading in wanted])

    def _is_due(self, aid: Position | Velocity) -> bool:
        """Thins a fast stream. A mean would claim too much, as a sensor's errors change slowly."""
        vector = aid.position if isinstance(aid, Position) else aid.velocity
        kind = type(aid), *(value is None for value in vector)
        due = self._due.get(kind, -math.inf)
        if aid.time < due - _JITTER:
            return False
        self._due[kind] = max(due, aid.time) + _INTERVAL
        return True

    def _add(self, aids: Iterable[Timed]) -> None:
        for aid in aids:
            self._entries.append((aid.time, msgspec.Raw(msgspec.msgpack.encode(aid))))
            self._next += 1
