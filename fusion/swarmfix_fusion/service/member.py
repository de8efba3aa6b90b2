"""What fusion knows of one agent."""

import math
from collections import OrderedDict, deque
from contextlib import ExitStack
from dataclasses import dataclass

from swarmfix_core.base.arrays import Floats, median
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.linktable import FIRST, LAST, checked_table, fitted
from swarmfix_core.wire.messages import BadMessageError, LinkFault, Links, Receipt, Report
from swarmfix_fusion.service.aidbox import AidBox
from swarmfix_fusion.service.clocks import AgentClock
from swarmfix_fusion.service.inbox import Inbox
from swarmfix_fusion.service.lateness import Lateness
from swarmfix_fusion.service.standins import StandIns

SILENT_AFTER = 3.0
"""Real seconds without an answer after which an agent is reported, and its fits are dropped."""
_TRIPS_OF_SILENCE = 6
"""So many round trips of a slow link are added, since TCP takes a few to mend a loss."""
_USUAL_SILENCE = 1.0
"""Real seconds within which an agent is asked for something."""
_MOST_ASKS, _ASKS_LAST = 256, 30.0
"""So many unanswered asks are remembered, or those of so many real seconds if that is more."""
_MOST_WINDOWS = 128


@dataclass(frozen=True)
class Reported:
    """An agent's latest links, whose times count from `clock` on its own clock."""

    number: int
    clock: float
    peers: list[str]
    table: Floats

    @property
    def end(self) -> float:
        """When a usual one of its windows ends, on the agent's clock."""
        ends = self.table[fitted(self.table), LAST]
        return self.clock + (median(ends) if len(ends) else -math.inf)


class Member:
    """One agent's asks, clock, latest windows, and the slices and aids that await a step."""

    def __init__(self, options: Options, speedup: float = 1.0) -> None:
        self.clock = AgentClock()
        self.lateness = Lateness()
        self.patience = SILENT_AFTER
        """Real seconds of silence that its link may have."""
        self.inbox = Inbox()
        self.aids = AidBox()
        self.sends_slices: bool | None = None
        """None until it has answered an ask for them."""
        self.turn = -math.inf
        """The period in which it was last due to be asked for its windows."""
        self.slices_asked = -math.inf
        """When they were last asked for, on the axis."""
        self.reported: Reported | None = None
        self.solvable: Reported | None = None
        """The latest windows that are no newer than the step that is being solved."""
        self._early: deque[Reported] = deque(maxlen=_MOST_WINDOWS)
        self.latest: Report | None = None
        self.called = self.answered = self.asked = -math.inf
        self.round_trip: float | None = None
        self.restarts = self.clock_steps = 0
        self._options, self._speedup = options, speedup
        self._most_asks = max(_MOST_ASKS, _ASKS_LAST * speedup / options.every)
        self._stand_ins = StandIns(options)
        self._misdated = False
        """Whether its next slices may hold samples from before a step of its clock."""
        self._asks: OrderedDict[int, tuple[float, bool]] = OrderedDict()
        """Each open ask's time on the axis, and whether it was for slices."""
        self._owned: dict[str, int] = {}

    def set_owned(self, owned: dict[str, int]) -> None:
        """Name the peers whose links it may report, with their places in the roster."""
        self._owned = owned

    @property
    def owned(self) -> list[str]:
        """The peers whose links it may report."""
        return list(self._owned)

    @property
    def session(self) -> int | None:
        """That in which it was last heard."""
        return self.latest.session if self.latest else None

    def alive(self, now: float) -> bool:
        """Whether it has answered lately."""
        return now - self.answered < self.patience

    def is_held_up(self, now: float) -> bool:
        """Whether its slow link has stalled. More fits would only queue, and repeat each other."""
        return 0 < self.lateness.trip < now - self.answered - _USUAL_SILENCE

    def faults(self, now: float) -> dict[str, LinkFault]:
        """Those of its own links that it has lately reported to be at fault, by peer."""
        faults = self.latest.faults if self.latest and self.alive(now) else {}
        return {peer: fault for peer, fault in faults.items() if peer in self._owned}

    def frames(self, now: float) -> dict[int, int]:
        """The fusion nodes that it has lately heard, by rank, each with the id of its frame."""
        return dict(self.latest.frames) if self.latest and self.alive(now) else {}

    def offset(self, time: float) -> float:
        """Its clock minus the axis, as the round trips alone show it."""
        return sum(self.clock.bounds(time)) / 2

    def note_ask(self, number: int, time: float, now: float, *, slices: bool) -> Receipt | None:
        """Remember an ask, and when it left. Gives its receipt, if it is to ask for `slices`."""
        self.asked, self._asks[number] = now, (time, slices)
        if len(self._asks) > self._most_asks:
            self._asks.popitem(last=False)
        if not slices:
            return None
        self.slices_asked = time
        return self.inbox.receipt(self.session)

    def take(self, report: Report, time: float, now: float) -> None:
        """Take the answer to an ask. Raises BadMessageError if all or part of it is dropped."""
        if report.number not in self._asks:
            raise BadMessageError("stale")
        asked, slices_wanted = self._asks.pop(report.number)
        if self.latest is not None and report.session != self.latest.session:
            if report.number < self.latest.number:  # The last words of the run before.
                raise BadMessageError("stale")
            self._forget_times(self.offset(time))
            self.clock, self.sends_slices, self._misdated = AgentClock(), None, False
            self.restarts += 1
        trip = asked, time, report.clock, report.busy
        if report.between and asked <= report.between[0] <= report.between[1] <= time:
            trip = *report.between, report.clock, 0.0
        offset = self.offset(time)
        if stepped := self.clock.observe(*trip):
            self._forget_times(offset)
            self._misdated = True
            self.clock_steps += 1
        self.latest, self.answered = report, now
        self.round_trip = max(time - asked - report.busy, 0.0)
        self.lateness.note_trip(self.round_trip / self._speedup)
        self.patience = SILENT_AFTER + _TRIPS_OF_SILENCE * self.lateness.trip
        if slices_wanted:
            self.sends_slices = report.slices is not None
        with ExitStack() as parts:  # Each is taken, even if another is refused.
            if report.links and (self.reported is None or report.number > self.reported.number):
                parts.callback(self._take_links, report, report.links, time)
            if report.aids is not None:
                parts.callback(
                    self.aids.receive, report.sender, report.session, report.aids, discard=stepped
                )
            if slices_wanted and report.slices is not None:
                misdated, self._misdated = self._misdated, False
                held = len(self.inbox)
                self.inbox.receive(report.session, report.slices, discard=misdated)
                for arrival in self.inbox.after(held) if self.lateness.trip else ():
                    self._note_delays(arrival.clock + arrival.table[:, FIRST], time)

    def release_windows(self, time: float) -> None:
        """Make `solvable` the latest windows that have ended by about this time on the axis."""
        due = time + self._options.slice_span
        while self._early and (due == math.inf or self._early[0].end - self.offset(time) <= due):
            self.solvable = self._early.popleft()

    def stand_in(self) -> None:
        """If it sends only windows, put slices in the inbox for what is new in its latest."""
        if self.sends_slices is False and (reported := self.reported) is not None:
            arrival = self._stand_ins.take(reported.clock, reported.peers, reported.table)
            misdated, self._misdated = self._misdated, False
            if not misdated:
                self.inbox.add(arrival)

    def places(self, peers: list[str]) -> list[int]:
        """Each peer's place in the roster; -1 where the link is not this agent's."""
        return [self._owned.get(peer, -1) for peer in peers]

    def _note_delays(self, times: Floats, time: float) -> None:
        """Take the times, on its clock, of ranges that have come at this time on the axis."""
        ages = time + self.offset(time) - times
        self.lateness.note_delays(ages / self._speedup, self.answered)

    def _forget_times(self, offset: float) -> None:
        """The agent has another clock from now on. The old one had this offset."""
        self.inbox.pin(offset)
        self.aids.pin(offset)
        self.reported = self.solvable = None
        self._early.clear()
        self._stand_ins = StandIns(self._options)

    def _take_links(self, report: Report, links: Links, time: float) -> None:
        if links.squared != self._options.squared:
            raise BadMessageError("mismatch", "fits by another method; give it this swarm.toml")
        table = checked_table(links)
        if len(peers := set(links.peers)) < len(links.peers):
            raise BadMessageError("malformed")
        self.reported = Reported(report.number, report.clock, links.peers, table)
        self._early.append(self.reported)
        if self.lateness.trip and not self.sends_slices:
            self._note_delays(report.clock + table[fitted(table), LAST], time)
        if not peers <= self._owned.keys():
            raise BadMessageError(
                "foreign_link",
                "reports links that are not its own; give all hosts the same swarm.toml",
            )
