"""Fusion without its sockets or its estimator: asks the agents, and gathers their fits.

Just before each update there is a round, in which every agent is asked for its fits. The update
is made when all have answered or a deadline has passed, from each agent's latest windows and the
slices that have come since the last update. A tracked swarm needs only the slices to be fresh, so
each agent is asked for its windows in only some of the rounds.

`now` is always steady real time in seconds.
"""

import math
import statistics
from collections.abc import Iterator, Sequence

from swarmfix_core.aids.readings import Constant
from swarmfix_core.base.errors import InputError
from swarmfix_core.runtime.recording import Step
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.constants import constant_aids
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire.messages import (
    GRAVE_FAULTS,
    Ask,
    BadMessageError,
    Hello,
    Message,
    Report,
    fusion_name,
)
from swarmfix_core.wire.trouble import Trouble
from swarmfix_fusion.engine import MOST_TRACKED
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.gathering import (
    Windows,
    clock_offset,
    gather_aids,
    gather_slices,
    gather_windows,
)
from swarmfix_fusion.service.lateness import Delay
from swarmfix_fusion.service.member import Member

_ASK_EVERY = 0.6
"""Real seconds after which an agent is asked for its clock alone."""
_WINDOWS_EVERY = 0.4
"""Real seconds between two asks for an agent's windows, until there is a track."""
_WINDOWS_IN_SPAN, _MANY_AGENTS = 3, 33
"""How often in a window they are asked for once it is tracked, among up to so many agents."""
_SHORTEST_WAIT = 0.05
"""For windows that are solved alone. A slice that misses its step just goes into the next."""
_CATCH_UP = 0.3
"""Real seconds of missed rounds that are made up, since the tracker's full steps take longer."""
_LONGEST_WAIT = 0.4
_FIRST_WAIT = 1.5
"""Agents get so long to find a new fusion, so that its first frame is centred on them all."""
_GIVE_UP_AFTER = 7.0
"""Real seconds of silence, beyond its link's patience, after which an agent is not asked."""
HOST_STAMPS = (
    "host stamps measure the network's delay, not distance: a microsecond is 300 m at the speed "
    'of light. Use source "radio", or give the signal\'s speed if it is slow'
)


class Collector:
    """The swarm's agents, as fusion sees them."""

    def __init__(
        self,
        config: Config,
        axis: Axis,
        now: float,
        first_number: int,
        from_files: Sequence[Constant] = (),
        rank: int = 0,
    ) -> None:
        """A random `first_number` sets this run's asks apart from those of an earlier one.

        `from_files` are the constants in the aid files that the configuration names.
        """
        self.trouble = Trouble()
        self.members: dict[str, Member] = {}
        """The roster. A beacon is a member that is never heard from."""
        self.constants: list[Constant] = []
        self.contradiction: str | None = None
        """Why those are not the latest configuration's."""
        self._from_files = from_files
        self.axis = axis
        self.tracking = False
        """Whether the estimator has a track. Windows then serve only the status and the clocks."""
        self.frame: int | None = None
        """Where there are standbys, the id of the latest update's frame, for agents to pass on."""
        self.awaits_peers = False
        """Whether its first round is to wait a little for another fusion node's frame."""
        self.delay = Delay()
        self.lead = 0.0
        """The updates' clock less this host's."""
        self._config, self._number, self._name = config, first_number, fusion_name(rank)
        self._period = config.options.every / config.speedup
        self._next_round = now + _FIRST_WAIT
        self._starting = True
        self._round: tuple[int, int, float] | None = None
        """The numbers of its first and last asks, and its time."""
        self._deadline = math.inf
        self._periods = 0
        """How many have begun, with or without a round."""
        self._stride = 1
        """Periods between two asks for an agent's windows."""
        self._windows: Windows | None = None
        self._sources: object = None
        """What the gathered windows were made from."""
        self._awaited: set[str] = set()
        self.set_members(config)

    def set_members(self, config: Config) -> None:
        """Take up this configuration's nodes and links."""
        topology, places = Topology(config), {name: at for at, name in enumerate(config.roster)}
        options, speedup = self._config.options, self._config.speedup
        self.members = {name: self.members.get(name) or Member(options, speedup) for name in places}
        self._agents = {name: self.members[name] for name in config.nodes}
        try:
            self.constants, self.contradiction = constant_aids(config, self._from_files), None
        except InputError as error:
            self.constants = [aid for aid in self.constants if aid.node in places]
            self.contradiction = f"fusion keeps its old constant aids: {error}"
        self._tracked = options.tracked and len(self.members) <= MOST_TRACKED
        self._windows = None
        self._awaited &= self._agents.keys()
        for name, member in self.members.items():
            member.set_owned({peer: places[peer] for peer in topology.owned_by(name)})

    @property
    def tracked(self) -> bool:
        """Whether this is a swarm that can be tracked."""
        return self._tracked

    @property
    def windows_every(self) -> float:
        """Real seconds between two asks for an agent's windows, where rounds are that frequent."""
        if not self.tracking:
            return _WINDOWS_EVERY
        share = min(max(len(self.members) / _MANY_AGENTS, 1) / _WINDOWS_IN_SPAN, 1)
        return max(share * self._config.options.span / self._config.speedup, _WINDOWS_EVERY)

    @property
    def due(self) -> float:
        """When a round is next to begin, or to end."""
        if self._round is None:
            return self._next_round
        return self._deadline if self._awaited else -math.inf

    @property
    def patience(self) -> float:
        """Real seconds of silence that a usual link of this swarm may have."""
        return statistics.median_high(member.patience for member in self._agents.values())

    def alive(self, now: float) -> frozenset[str]:
        """The agents that have answered lately."""
        return frozenset(name for name, member in self._agents.items() if member.alive(now))

    def clocks(self, time: float, now: float) -> dict[str, tuple[int, float]]:
        """The living agents' sessions, and their clocks at this time, as their slices are dated."""
        windows = self._windows
        return {
            name: (member.latest.session, time + clock_offset(place, member, windows, time))
            for place, (name, member) in enumerate(self.members.items())
            if windows and member.latest and member.alive(now)
        }

    def receive(self, message: Message, now: float) -> Iterator[tuple[str, Ask]]:
        """Take a message from a listed agent that is who it says."""
        name = message.sender
        member = self.members[name]
        member.called = now
        try:
            if isinstance(message, Hello):
                yield name, self._ask_between_rounds(member, now)
            elif isinstance(message, Report):
                if self._round and self._round[0] <= message.number <= self._round[1]:
                    self._awaited.discard(name)
                member.take(message, self.axis.time(now), now)
                if self._round is None and member.sends_slices is False and self._sliced(now):
                    member.stand_in()
            else:
                raise BadMessageError("unexpected")
        except BadMessageError as error:
            self.trouble.dropped[error.reason] += 1
            if error.reason != "stale":
                detail = error.detail or f"sends reports that are dropped ({error.reason})"
                self.trouble.note(f"{error.reason} from {name}", f"{name} {detail}", now)

    def asks(self, now: float, *, busy: bool = False) -> Iterator[tuple[str, Ask]]:
        """The asks that are due. Call it at `due`, and a few times a second.

        No round begins while the estimator is `busy`, since its fits would go stale.
        """
        if self._round is not None:
            return
        if self._starting and not self.awaits_peers and len(self.alive(now)) == len(self._agents):
            self._next_round = now
        called = {
            n: m for n, m in self._agents.items() if now - m.called < _GIVE_UP_AFTER + m.patience
        }
        if busy or now < self._next_round:
            for name, member in called.items():
                if now - member.asked > _ASK_EVERY:
                    yield name, self._ask_between_rounds(member, now)
            return
        self._begin_round(now, len(called))
        for place, (name, member) in enumerate(called.items()):
            free = not member.is_held_up(now)
            fit = free and self._windows_due(place, member, now)
            yield name, self._ask(member, now, fit=fit, slices=free and self._tracked)

    def finish_round(self, now: float) -> Step | None:
        """The input of the next update, once its round is over."""
        if self._round is None or now < self.due:
            return None
        time, self._round = self._round[2], None
        members, behind = list(self.members.values()), self.delay.seconds * self._config.speedup
        for member in members:
            member.release_windows(time if behind else math.inf)
        windows = self._current_windows(time, now)
        sliced = self._sliced(now)
        for member in members if sliced else ():
            member.stand_in()
        slice_ends, slice_table = gather_slices(members, windows, self._config, time, behind)
        hopeless = self._config.source == "host" and not self._config.options.slow_signal
        return Step(
            time=time,
            nodes=tuple(self.members),
            ends=windows.ends,
            table=windows.table,
            absent=self._absent(now),
            refusal=HOST_STAMPS if hopeless else None,
            clock_shift=self.axis.shift,
            clock_steps=self.axis.steps,
            table_age=time - windows.time,
            slice_ends=slice_ends if sliced else None,
            slice_table=slice_table if sliced else b"",
            faults=[
                (name, peer, fault)
                for name, member in self.members.items()
                for peer, fault in member.faults(now).items()
                if fault.kind in GRAVE_FAULTS
            ],
            aids=[*self.constants, *gather_aids(members, windows, self._config, time, behind)],
        )

    def _sliced(self, now: float) -> bool:
        """Whether any agent sends slices that is alive, or whose last ones await a step."""
        return self._tracked and any(
            member.sends_slices and (member.alive(now) or member.inbox)
            for member in self.members.values()
        )

    def _ask(self, member: Member, now: float, *, fit: bool, slices: bool) -> Ask:
        self._number += 1
        time = self.axis.time(now)
        receipt = member.note_ask(self._number, time, now, slices=slices)
        aid_receipt = member.aids.receipt(member.session)
        dated = time + self.axis.shift + self.lead
        return Ask(self._name, self._number, dated, fit, receipt, aid_receipt, self.frame)

    def _ask_between_rounds(self, member: Member, now: float) -> Ask:
        """For the clock alone, unless rounds are so rare that slices would not keep until one."""
        overdue = self.axis.time(now) - member.slices_asked > self._config.options.span
        fetch = self._tracked and overdue and not self._starting and member.alive(now)
        return self._ask(member, now, fit=fetch, slices=fetch)

    def _begin_round(self, now: float, asks: int) -> None:
        self._awaited = set(self.alive(now))
        self.delay.follow((self.members[name].lateness for name in self._awaited), now)
        time = self.axis.time(now - self.delay.seconds)
        self._round = self._number + 1, self._number + asks, time
        self._starting = False
        grace = _CATCH_UP if self.tracking else 0.0
        periods = 1 + int(max(now - self._next_round - grace, 0.0) // self._period)
        self._next_round += periods * self._period
        self._periods += periods
        sliced = self._sliced(now)
        self._stride = max(int(self.windows_every / self._period + 1e-6), 1) if sliced else 1
        wait = max(self._period / 2, _SHORTEST_WAIT)
        if sliced:  # A round that is late waits less, so that the next one can be on time.
            wait = max(self._next_round - self._period / 2 - now, self._period / 10)
        self._deadline = now + min(wait, _LONGEST_WAIT)

    def _windows_due(self, place: int, member: Member, now: float) -> bool:
        """Whether it is this agent's turn. Agents that share a host must not all fit at once."""
        stride = self._stride
        if member.sends_slices is False:  # Its windows are all that the tracker gets of it.
            stride = min(stride, max(int(_WINDOWS_EVERY / self._period), 1))
        turn = self._periods - (self._periods + place) % stride
        due, member.turn = turn > member.turn, max(turn, member.turn)
        # An agent that has just turned up needs a window's fit to know its slices' noise.
        return due or (member.reported is None and member.alive(now))

    def _current_windows(self, time: float, now: float) -> Windows:
        """The windows, gathered anew when half the agents have had a turn, or one comes or goes."""
        members = list(self.members.values())
        sources = (
            self._periods - self._periods % math.ceil(self._stride / 2),
            [
                (each.solvable is None, each.restarts, each.clock_steps, each.alive(now))
                for each in members
            ],
        )
        if self._windows is None or sources != self._sources:
            self._windows = gather_windows(members, self._config, time, now, self._windows)
            self._sources = sources
        return self._windows

    def _absent(self, now: float) -> dict[str, str]:
        return {
            name: "agent not heard from yet"
            if member.latest is None
            else f"agent silent for {now - member.answered:.0f} s"
            for name, member in self._agents.items()
            if not member.alive(now)
        }
