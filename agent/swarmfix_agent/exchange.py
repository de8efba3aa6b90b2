"""Two-way exchanges over ZeroMQ, for sources that stamp the agent's own messages.

The owner of a link sends a ping. The pong brings back the peer's two stamps, so that the owner
has all four. The peer keeps no state, so neither end minds when the other restarts.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from swarmfix_agent.history import History
from swarmfix_agent.ranger import Outgoing
from swarmfix_agent.sources.base import Stamper
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.wire.messages import (
    LONGEST_TRIP,
    SLOW_TRIP,
    BadMessageError,
    Message,
    Ping,
    Pong,
    Welcome,
    join_stamp,
    split_stamp,
)

_PATIENCE = 10.0
"""Real seconds for which a pong is awaited, at least."""
_PRESUMED_LOST = 2.0
_PEER_AWAY = 4.0
"""Silence after which pings pause, so that none waits in a queue with its stamp going stale."""
_TRIPS = 8
"""So many round trips of the agent's slowest link are added to each of those three."""
_CREEP = 0.01
"""The rate at which a link's least round trip is forgotten."""


class _Round(NamedTuple):
    """One ping to each peer, all with one number."""

    began: float
    unanswered: dict[str, Stamp | None]
    """Each ping's departure; None if it never left."""


class Exchanger:
    """Pings the peers whose links it owns, and answers the others."""

    def __init__(
        self, name: str, source: Stamper, history: History, period: float, first_number: int
    ) -> None:
        """`period` is in real seconds. A random `first_number` sets this run's pings apart."""
        self.due, self.grace = -math.inf, 0.0
        self._name, self._source, self._history, self._period = name, source, history, period
        self._number = first_number
        self._phase = first_number % 1009 / 1009
        self._rounds: dict[int, _Round] = {}
        self._heard: dict[str, float] = {}
        self._owners: set[str] = set()
        self._trips: dict[str, float] = {}
        """The least round trip of each slow link, in real seconds."""

    def clock(self) -> Stamp:
        """The source's clock."""
        return self._source.now()

    def set_links(self, owned: Sequence[str], owners: Sequence[str]) -> None:
        """Name the peers to ping, and those to answer."""
        self._heard = {peer: self._heard.get(peer, -math.inf) for peer in owned}
        self._owners, self._trips = set(owners), {}

    def receive(self, message: Message, now: float) -> Iterator[Outgoing]:
        """Answer a ping, or complete an exchange with its pong."""
        peer = message.sender
        if isinstance(message, Ping) and peer in self._owners:
            arrived = self._source.arrive(peer, message.signal)
            reply = None if arrived is None else self._source.depart(peer, arrived)
            if arrived is not None and reply is not None:
                stamps = split_stamp(arrived), split_stamp(reply.stamp)
                pong = Pong(self._name, message.number, *stamps, reply.signal)
                yield Outgoing(peer, pong, reply.hold)
        elif isinstance(message, Pong | Welcome) and peer in self._heard:
            if isinstance(message, Pong):
                self._complete(message, self._source.arrive(peer, message.signal), now)
            elif now - self._heard[peer] >= _PEER_AWAY + self.grace:
                yield from self._join_round(peer)
            self._heard[peer] = now
        else:
            raise BadMessageError("unexpected")

    def advance(self, now: float) -> Iterator[Outgoing]:
        """Ping every peer, if a round is due. Rounds that were missed are not made up."""
        if now < self.due:
            return
        self.due = (
            math.floor(now / self._period - self._phase + 1e-6) + 1 + self._phase
        ) * self._period
        self.grace = _TRIPS * min(max(self._trips.values(), default=0.0), LONGEST_TRIP)
        self._expire(now)
        self._number += 1
        unanswered: dict[str, Stamp | None] = {
            peer: None for peer, heard in self._heard.items() if heard > -math.inf
        }
        self._rounds[self._number] = _Round(now, unanswered)
        for peer, heard in self._heard.items():
            if now - heard < _PEER_AWAY + self.grace:
                yield from self._ping(peer)

    def losses(self, now: float) -> dict[str, float]:
        """The share of each link's recent pings that have gone unanswered."""
        settled = [
            each for each in self._rounds.values() if now - each.began > _PRESUMED_LOST + self.grace
        ]
        lost = Counter(peer for each in settled for peer in each.unanswered)
        return {peer: lost[peer] / len(settled) for peer in self._heard} if settled else {}

    def _join_round(self, peer: str) -> Iterator[Outgoing]:
        """Ping a peer that has just turned up, without waiting for the next round."""
        latest = self._rounds.get(self._number)
        if latest is not None and latest.unanswered.get(peer) is None:
            yield from self._ping(peer)

    def _ping(self, peer: str) -> Iterator[Outgoing]:
        if departure := self._source.depart(peer):
            self._rounds[self._number].unanswered[peer] = departure.stamp
            yield Outgoing(peer, Ping(self._name, self._number, departure.signal), departure.hold)

    def _complete(self, pong: Pong, arrived: Stamp | None, now: float) -> None:
        peer, its_round = pong.sender, self._rounds.get(pong.number)
        if its_round is None:
            raise BadMessageError("stale")
        departed = its_round.unanswered.get(peer)
        if departed is None:
            raise BadMessageError("replayed")
        if (trip := now - its_round.began) > SLOW_TRIP:
            self._trips[peer] = min(trip, self._trips.get(peer, trip) + _CREEP * self._period)
        elif self._trips:
            self._trips.pop(peer, None)
        if arrived is not None:
            del its_round.unanswered[peer]
            there, back = join_stamp(pong.arrived), join_stamp(pong.departed)
            # A message is dated when it was sent, which for the pong is a flight before it came.
            returned = min(max((departed + arrived + back - there) // 2, departed), arrived)
            self._history.add_message(peer, departed / PICOSECONDS, True, departed, there)
            self._history.add_message(peer, returned / PICOSECONDS, False, arrived, back)

    def _expire(self, now: float) -> None:
        horizon = now - max(_PATIENCE + self.grace, 5 * self._period)
        while self._rounds and self._rounds[oldest := next(iter(self._rounds))].began < horizon:
            del self._rounds[oldest]
