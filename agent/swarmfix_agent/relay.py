"""The agent's side of the `radio` source: every reading goes to its link's owner.

A radio has no clock that the agent can read, so readings are dated on the host's. The owner
moves a peer's dates onto its own clock by the least delay that the peer's messages have shown,
less half of the link's round trip.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence

import msgspec

from swarmfix_agent.clocks.twoway import LONGEST_PATH
from swarmfix_agent.history import History
from swarmfix_agent.pairing import Pairing
from swarmfix_agent.ranger import Outgoing
from swarmfix_agent.schedule import Schedule
from swarmfix_agent.sources.base import LinkReading, RangeReading, StampReading
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import some
from swarmfix_core.settings.config import Config
from swarmfix_core.wire.messages import (
    MOST_READINGS,
    BadMessageError,
    Beat,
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
_LATE_TRIPS = 8
"""So many round trips are added to that, since TCP takes a few to mend a loss."""
_MOST_STRANGERS = 8
_STRANGERS_KEPT = 60.0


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
        self.schedule = Schedule(name, clock, trouble)
        self.round_trip: Callable[[str, float], float | None] = lambda _peer, _now: 0.0
        """Gives the seconds to a peer and back, or None until they are known."""
        self.due = self._pass_on_at = math.inf
        self._name, self._clock, self._history, self._trouble = name, clock, history, trouble
        self._longest_flight = LONGEST_PATH / speed
        self._allowance = Allowance(_READINGS_A_SECOND)
        self._pairings: dict[str, Pairing] = {}
        self._outboxes: dict[str, list[Heard]] = {}
        self._lags: dict[str, deque[tuple[float, float]]] = {}
        self._late_since: dict[str, float] = {}
        self._roster: set[str] = set()
        self._strangers: dict[str, float] = {}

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

    def set_members(self, config: Config) -> None:
        """Take up the swarm's names, and this node's turns if its radio is polled."""
        self._roster, self._strangers = set(config.roster), {}
        self.schedule.set_members(config)
        self._set_due()

    def hear(self, readings: Iterable[LinkReading], now: float) -> None:
        """Take what our own radio has just told."""
        clock = self._clock() / PICOSECONDS
        for reading in readings:
            peer, heard = reading.peer, _as_heard(reading, clock - reading.age)
            self.schedule.answered(peer, now)
            if peer not in self._pairings and peer not in self._outboxes:
                self._trouble.dropped["unlinked_reading"] += 1
                if peer not in self._roster:
                    self._note_stranger(peer, now)
            elif heard is None or not self._allowance.permits(f"own {peer}", now):
                self._trouble.dropped["bad_reading"] += 1
            elif peer in self._pairings:
                self._pairings[peer].add(heard, heard.time, ours=True)
            else:
                self._outboxes[peer].append(heard)
                self._pass_on_at = min(self._pass_on_at, now + _GATHER)
        self._set_due()

    def receive(self, message: Message, now: float) -> Iterator[Outgoing]:
        """Take what a peer's radio heard of a link that we own, or the peer's air clock."""
        peer = message.sender
        if isinstance(message, Beat):
            self.schedule.hear(message, now)
            self._set_due()
        elif isinstance(message, Readings) and peer in self._pairings:
            lag = self._lag(peer, message.clock, now)
            for heard in message.heard:
                if not self._allowance.permits(f"from {peer}", now):
                    raise BadMessageError("flood")
                self._pairings[peer].add(heard, min(heard.time, message.clock) + lag, ours=False)
        elif not isinstance(message, Welcome):
            raise BadMessageError("unexpected")
        return iter(())

    def advance(self, now: float) -> Iterator[Outgoing]:
        """Take our turn to poll, and pass on what has gathered."""
        yield from self.schedule.advance(now)
        if now >= self._pass_on_at:
            yield from self._pass_on()
        self._set_due()

    def losses(self, now: float) -> dict[str, float]:
        """Known only where we poll: other radios do not tell of the exchanges that failed."""
        return self.schedule.losses()

    def _set_due(self) -> None:
        self.due = min(self._pass_on_at, self.schedule.due)

    def _pass_on(self) -> Iterator[Outgoing]:
        self._pass_on_at = math.inf
        for peer, heard in self._outboxes.items():
            self._outboxes[peer] = []
            for start in range(0, len(heard), MOST_READINGS):
                batch = heard[start : start + MOST_READINGS]
                yield Outgoing(peer, Readings(self._name, self._clock() / PICOSECONDS, batch))

    def _note_stranger(self, address: str, now: float) -> None:
        """List the addresses that no node has. Each new one is logged, up to a limit."""
        heard = {each: at for each, at in self._strangers.items() if now - at < _STRANGERS_KEPT}
        if address in heard or len(heard) < _MOST_STRANGERS:
            if address not in heard:
                self._trouble.clear("strangers")
            heard[address] = now
        self._strangers = heard
        listed = some(sorted(each[:24] for each in heard))
        text = f"its radio ranges to {listed}, which no node or beacon has as its radio_address"
        self._trouble.note("strangers", text, now)

    def _lag(self, peer: str, sent: float, now: float) -> float:
        """Our clock minus the peer's."""
        if (trip := self.round_trip(peer, now)) is None:
            raise BadMessageError("stale")
        lag, late = self._clock() / PICOSECONDS - sent, _LATE + _LATE_TRIPS * trip
        lags = self._lags.setdefault(peer, deque(maxlen=_DELAYS_KEPT))
        if any(sent == earlier for _, earlier in lags):
            raise BadMessageError("replayed")
        if lags and lag - min(lags)[0] > late:
            if now - self._late_since.setdefault(peer, now) < late:
                raise BadMessageError("stale")
            lags.clear()
        self._late_since.pop(peer, None)
        lags.append((lag, sent))
        return min(lags)[0] - trip / 2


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
