"""What fusion knows of one agent."""

import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.wire.linktable import checked_table
from swarmfix_core.wire.messages import BadMessageError, Links, Report
from swarmfix_fusion.service.clocks import AgentClock

SILENT_AFTER = 3.0
"""Real seconds without an answer after which an agent is reported, and its fits are dropped."""
_MOST_ASKS = 64


@dataclass(frozen=True)
class Reported:
    """An agent's latest links, whose times count from `clock` on its own clock."""

    number: int
    clock: float
    peers: list[str]
    table: Floats


class Member:
    """One agent's asks, clock and latest report."""

    def __init__(self) -> None:
        self.clock = AgentClock()
        self.reported: Reported | None = None
        self.latest: Report | None = None
        self.called = self.answered = self.asked = -math.inf
        self.round_trip: float | None = None
        self.restarts = self.clock_steps = 0
        self._asks: OrderedDict[int, float] = OrderedDict()
        self._owned: dict[str, int] = {}
        self._peer_indices: Ints | None = None

    def set_owned(self, owned: dict[str, int]) -> None:
        """Name the peers whose links it may report, with their places in the roster."""
        self._owned, self._peer_indices = owned, None

    @property
    def owned(self) -> list[str]:
        """The peers whose links it may report."""
        return list(self._owned)

    def alive(self, now: float) -> bool:
        """Whether it has answered lately."""
        return now - self.answered < SILENT_AFTER

    def note_ask(self, number: int, time: float, now: float) -> None:
        """Remember when an ask left, on the axis and in real time."""
        self.asked, self._asks[number] = now, time
        if len(self._asks) > _MOST_ASKS:
            self._asks.popitem(last=False)

    def take(self, report: Report, time: float, now: float, squared: bool) -> None:
        """Take the answer to an ask. Raises BadMessageError if all or part of it is dropped."""
        asked = self._asks.pop(report.number, None)
        if asked is None:
            raise BadMessageError("stale")
        if self.latest is not None and report.session != self.latest.session:
            self.clock, self.reported = AgentClock(), None
            self.restarts += 1
        trip = asked, time, report.clock, report.busy
        if report.between and asked <= report.between[0] <= report.between[1] <= time:
            trip = *report.between, report.clock, 0.0
        if self.clock.observe(*trip):
            self.reported = None
            self.clock_steps += 1
        self.latest, self.answered = report, now
        self.round_trip = max(time - asked - report.busy, 0.0)
        if report.links and (self.reported is None or report.number > self.reported.number):
            self._take_links(report, report.links, squared)

    def peer_indices(self) -> Ints:
        """Each reported peer's place in the roster; -1 where the link is not this agent's."""
        if self._peer_indices is None:
            peers = self.reported.peers if self.reported else []
            self._peer_indices = np.array([self._owned.get(peer, -1) for peer in peers], np.int64)
        return self._peer_indices

    def _take_links(self, report: Report, links: Links, squared: bool) -> None:
        if links.squared != squared:
            raise BadMessageError("mismatch", "fits by another method; give it this swarm.toml")
        table = checked_table(links)
        if self.reported is None or links.peers != self.reported.peers:
            if len(set(links.peers)) < len(links.peers):
                raise BadMessageError("malformed")
            self._peer_indices = None
        self.reported = Reported(report.number, report.clock, links.peers, table)
        if (self.peer_indices() < 0).any():
            raise BadMessageError(
                "foreign_link",
                "reports links that are not its own; give all hosts the same swarm.toml",
            )
