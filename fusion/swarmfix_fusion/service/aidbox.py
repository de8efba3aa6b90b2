"""One agent's aids on their way into a step. Each reading is let in once."""

from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from swarmfix_core.aids.readings import Timed, kind_of
from swarmfix_core.wire.messages import Aids, BadMessageError
from swarmfix_fusion.service.inbox import Receipts

OLDEST = 1e7
"""Seconds by which a reading may come before its step."""
_MOST_HELD = 20_000
"""Further ones go unacknowledged, and so wait with the agent."""

_decode = msgspec.msgpack.Decoder(Timed).decode


class _Held(NamedTuple):
    reading: Timed
    offset: float | None = None
    """Its clock minus fusion's axis, if that has since stepped or its agent has restarted."""


class AidBox(Receipts):
    """Holds readings until the first step that is no earlier than they are."""

    def __init__(self) -> None:
        super().__init__()
        self.latest: dict[str, float] = {}
        """For each kind, the time on the axis of the last reading that went into a step."""
        self._held: list[_Held] = []

    @property
    def waiting(self) -> bool:
        """Whether it holds any."""
        return bool(self._held)

    def receive(self, node: str, session: int, aids: Aids, *, discard: bool) -> None:
        """Take the readings that are new. Raises BadMessageError if it has dropped one."""
        first = max(self.next(session), aids.first)
        fresh = aids.readings[first - aids.first :][: max(_MOST_HELD - len(self._held), 0)]
        self.note(session, first + len(fresh))
        readings = [] if discard else [_sound(data) for data in fresh]
        self._held += [_Held(replace(each, node=node)) for each in readings if each is not None]
        if None in readings:
            raise BadMessageError("bad_aid", "sends aids that are out of range, or of a newer kind")

    def pin(self, offset: float) -> None:
        """Date what is held by this offset, since the clock that it is on is no more."""
        self._held = [_Held(reading, offset if old is None else old) for reading, old in self._held]

    def take(self, time: float, offset: float, most_ahead: float) -> list[Timed]:
        """The readings up to `time`, whose times then count from it. `offset` is the clock's."""
        held, self._held, taken = self._held, [], []
        for each in held:
            reading = each.reading
            since = reading.time - (offset if each.offset is None else each.offset) - time
            if 0 < since <= most_ahead:
                self._held.append(each)
            elif -OLDEST <= since <= 0:
                taken.append(replace(reading, time=since))
                self.latest[kind_of(reading)] = time + since
        return taken


def _sound(data: msgspec.Raw) -> Timed | None:
    try:
        reading: Timed = _decode(data)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    return reading
