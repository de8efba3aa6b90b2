"""The agent's side of the `radio` source: every reading goes to its link's owner.

A radio has no clock that the agent can read, so readings are dated on the host's. The owner
moves a peer's dates onto its own clock by the least delay that the peer's messages have shown.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec

from swarmfix_agent.clocks.twoway import LONGEST_PATH
from swarmfix_agent.history import History
from swarmfix_agent.pairing import Pairing
from swarmfix_agent.ranger import Outgoing
from swarmfix_agent.sources.base import LinkReading, RangeReading, StampReading
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.wire.messages import (
    MOST_READINGS,
    BadMessageError,
    Heard,
    HeardMessage,
    HeardRange,
    HeardStamp,
    Message,
    Readings,
    Welcome,
    split_stamp,
)
from swarmfix_core.wire.trouble import Allowance, Trouble

_GATHER = 0.05
"""Real seconds for which readings are gathered before they are passed on."""
_READINGS_A_SECOND = 2000
_DELAYS_KEPT = 100
_LATE = 2.0
"""Seconds of delay that make a message stale. If all seem so for as long again, the peer's clock
has been set anew."""


class Relay:
    """Pairs the readings of the links that it owns, and passes on those of the others."""

    def __init__(
        self,
        name: str,
        clock: Callable[[], Stamp],
        history: History,
        speed: float,
        trouble: Trouble,
    ) -> None:
        self.due = math.inf
        self._name, self._clock, self._history, self._trouble = name, clock, history, trouble
        self._longest_flight = LONGEST_PATH / speed
        self._allowance = Allowance(_READINGS_A_SECOND)
        self._pairings: dict[str, Pairing] = {}
        self._outboxes: dict[str, list[Heard]] = {}
        self._lags: dict[str, deque[tuple[float, float]]] = {}
        self._late_since: dict[str, float] = {}

    def clock(self) -> Stamp:
        """The host's clock."""
        return self._clock()

    def set_links(self, owned: Sequence[str], owners: Sequence[str]) -> None:
        """Name the peers whose readings come here, and those that want ours."""
        self._pairings = {
            peer: self._pairings.get(peer) or Pairing(peer, self._history, self._longest_flight)
            for peer in owned
        }
        self._outboxes = {peer: self._outboxes.get(peer, []) for peer in owners}

    def hear(self, readings: Iterable[LinkReading], now: float) -> None:
        """Take what our own radio has just told."""
        clock = self._clock() / PICOSECONDS
        for reading in readings:
            peer, heard = reading.peer, _as_heard(reading, clock - reading.age)
            if peer not in self._pairings and peer not in self._outboxes:
                self._trouble.dropped["unlinked_reading"] += 1
            elif heard is None or not self._allowance.permits(f"own {peer}", now):
                self._trouble.dropped["bad_reading"] += 1
            elif peer in self._pairings:
                self._pairings[peer].add(heard, heard.time, ours=True)
            else:
                self._outboxes[peer].append(heard)
                self.due = min(self.due, now + _GATHER)

    def receive(self, message: Message, now: float) -> Iterator[Outgoing]:
        """Take what a peer's radio heard of a link that we own."""
        peer = message.sender
        if peer not in self._pairings or not isinstance(message, Readings | Welcome):
            raise BadMessageError("unexpected")
        if isinstance(message, Readings):
            lag = self._lag(peer, message.clock, now)
            for heard in message.heard:
                if not self._allowance.permits(f"from {peer}", now):
                    raise BadMessageError("flood")
                self._pairings[peer].add(heard, min(heard.time, message.clock) + lag, ours=False)
        return iter(())

    def advance(self, now: float) -> Iterator[Outgoing]:
        """Pass on what has gathered."""
        if now < self.due:
            return
        self.due = math.inf
        for peer, heard in self._outboxes.items():
            self._outboxes[peer] = []
            for start in range(0, len(heard), MOST_READINGS):
                batch = heard[start : start + MOST_READINGS]
                yield Outgoing(peer, Readings(self._name, self._clock() / PICOSECONDS, batch))

    def losses(self, now: float) -> dict[str, float]:
        """Nothing: a radio does not tell of the exchanges that failed."""
        return {}

    def _lag(self, peer: str, sent: float, now: float) -> float:
        """Our clock minus the peer's."""
        lag = self._clock() / PICOSECONDS - sent
        lags = self._lags.setdefault(peer, deque(maxlen=_DELAYS_KEPT))
        if any(sent == earlier for _, earlier in lags):
            raise BadMessageError("replayed")
        if lags and lag - min(lags)[0] > _LATE:
            if now - self._late_since.setdefault(peer, now) < _LATE:
                raise BadMessageError("stale")
            lags.clear()
        self._late_since.pop(peer, None)
        lags.append((lag, sent))
        return min(lags)[0]


def _as_heard(reading: LinkReading, time: float) -> Heard | None:
    """A reading in its wire form; None if that cannot hold it, so one bad line costs no batch."""
    if isinstance(reading, RangeReading):
        row: tuple[object, ...] = ("range", time, reading.range, reading.sigma)
    elif isinstance(reading, StampReading):
        row = ("stamp", time, reading.outbound, reading.number, split_stamp(reading.stamp))
    else:
        stamps = split_stamp(reading.own_stamp), split_stamp(reading.peer_stamp)
        row = ("message", time, reading.outbound, *stamps)
    kind = {"range": HeardRange, "stamp": HeardStamp, "message": HeardMessage}[str(row[0])]
    try:
        heard: Heard = msgspec.convert(row, kind)
    except msgspec.ValidationError:
        return None
    return heard
