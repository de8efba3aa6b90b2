"""Fusion without its sockets or its estimator: asks the agents, and gathers their fits.

Just before each update every agent is asked for its fits, so that they are fresh. The update is
made when all have answered or a deadline has passed, from each agent's latest report. `now` is
always steady real time in seconds.
"""

import math
from collections.abc import Iterator

import numpy as np

from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.runtime.recording import Step
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import FUSION, Ask, BadMessageError, Hello, Message, Report
from swarmfix_core.wire.trouble import Trouble
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.clocks import tied_offsets
from swarmfix_fusion.service.member import SILENT_AFTER, Member

_ASK_EVERY = 0.6
"""Real seconds after which an agent is asked for its clock alone."""
_LONGEST_WAIT = 0.4
_FIRST_WAIT = 1.5
"""Agents get so long to find a new fusion, so that its first frame is centred on them all."""
_GIVE_UP_AFTER = 10.0
HOST_STAMPS = (
    "host stamps measure the network's delay, not distance: a microsecond is 300 m at the speed "
    'of light. Use source "radio", or give the signal\'s speed if it is slow'
)


class Collector:
    """The swarm's agents, as fusion sees them."""

    def __init__(self, config: Config, axis: Axis, now: float, first_number: int) -> None:
        """A random `first_number` sets this run's asks apart from those of an earlier one."""
        self.trouble = Trouble()
        self.members: dict[str, Member] = {}
        self.axis = axis
        self._config, self._number = config, first_number
        self._period = config.options.every / config.speedup
        self._next_round = now + _FIRST_WAIT
        self._starting = True
        self._round: tuple[int, float] | None = None
        self._deadline = math.inf
        self._awaited: set[str] = set()
        self.set_members(config)

    def set_members(self, config: Config) -> None:
        """Take up this configuration's nodes and links."""
        topology, places = Topology(config), {name: at for at, name in enumerate(config.nodes)}
        self.members = {name: self.members.get(name) or Member() for name in config.nodes}
        self._awaited &= self.members.keys()
        for name, member in self.members.items():
            member.set_owned({peer: places[peer] for peer in topology.owned_by(name)})

    @property
    def due(self) -> float:
        """When a round is next to begin, or to end."""
        if self._round is None:
            return self._next_round
        return self._deadline if self._awaited else -math.inf

    def receive(self, message: Message, now: float) -> Iterator[tuple[str, Ask]]:
        """Take a message from a listed agent that is who it says."""
        name = message.sender
        member = self.members[name]
        member.called = now
        try:
            if isinstance(message, Hello):
                yield name, self._ask(member, now, fit=False)
            elif isinstance(message, Report):
                if self._round and message.links and message.number >= self._round[0]:
                    self._awaited.discard(name)
                squared = self._config.options.squared
                member.take(message, self.axis.time(now), now, squared)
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
        if self._starting and all(member.alive(now) for member in self.members.values()):
            self._next_round = now
        fit = now >= self._next_round and not busy
        if fit:
            self._begin_round(now)
        for name, member in self.members.items():
            if now - member.called < _GIVE_UP_AFTER and (fit or now - member.asked > _ASK_EVERY):
                yield name, self._ask(member, now, fit=fit)

    def finish_round(self, now: float) -> Step | None:
        """The input of the next update, once its round is over."""
        if self._round is None or now < self.due:
            return None
        time, self._round = self._round[1], None
        ends, table = self._gather(time, now)
        hopeless = self._config.source == "host" and not self._config.options.slow_signal
        return Step(
            time=time,
            nodes=tuple(self.members),
            ends=ends.astype("<i4").tobytes(),
            table=linktable.table_bytes(table),
            absent=self._absent(now),
            refusal=HOST_STAMPS if hopeless else None,
            clock_shift=self.axis.shift,
            clock_steps=self.axis.steps,
        )

    def _ask(self, member: Member, now: float, *, fit: bool) -> Ask:
        self._number += 1
        time = self.axis.time(now)
        member.note_ask(self._number, time, now)
        return Ask(FUSION, self._number, time + self.axis.shift, fit)

    def _begin_round(self, now: float) -> None:
        self._round, self._starting = (self._number + 1, self.axis.time(now)), False
        self._next_round += self._period * (1 + (now - self._next_round) // self._period)
        self._deadline = now + min(max(self._period / 2, 0.05), _LONGEST_WAIT)
        self._awaited = {name for name, member in self.members.items() if member.alive(now)}

    def _absent(self, now: float) -> dict[str, str]:
        return {
            name: "agent not heard from yet"
            if member.latest is None
            else f"agent silent for {now - member.answered:.0f} s"
            for name, member in self.members.items()
            if not member.alive(now)
        }

    def _gather(self, time: float, now: float) -> tuple[Ints, Floats]:
        """The living agents' fits: their ends (E, 2), and rows whose times count from `time`."""
        members = list(self.members.values())
        reports = [
            (place, member, member.reported)
            for place, member in enumerate(members)
            if member.reported is not None and member.alive(now)
        ]
        if not reports:
            return np.zeros((0, 2), np.int64), linktable.blank_table(0)
        table = linktable.stack_tables([reported.table for *_, reported in reports])
        sizes = [len(reported.table) for *_, reported in reports]
        node_a = np.repeat([place for place, *_ in reports], sizes)
        node_b = np.concatenate([member.peer_indices() for _, member, _ in reports])
        fitted_at = np.repeat([reported.clock for *_, reported in reports], sizes)
        kept = (node_b >= 0) & linktable.fitted(table)
        table, node_a, node_b, fitted_at = table[kept], node_a[kept], node_b[kept], fitted_at[kept]

        low, high = np.array(
            [each.clock.bounds(time) if each.alive(now) else (np.nan, np.nan) for each in members]
        ).T
        apart = self._apart(table, time - fitted_at + (low + high)[node_a] / 2)
        offsets = tied_offsets(low, high, node_a, node_b, apart)
        linktable.shift_times(table, fitted_at - offsets[node_a] - time)
        current = np.abs(table[:, linktable.LAST]) <= self._config.options.span
        current &= table[:, linktable.LAST] > self._departures(now)[node_b]
        return np.stack([node_a, node_b], axis=1)[current], table[current]

    def _departures(self, now: float) -> Floats:
        """For each silent agent, the time from now up to which its links' samples are old news.

        A node that is cut off from fusion alone goes on being measured, and stays located. One
        that has left must go at once, or its last links could win it a place over a living node.
        """
        silences = np.array([now - member.answered for member in self.members.values()])
        left = (SILENT_AFTER / 2 - silences) * self._config.speedup
        return np.where(silences < SILENT_AFTER, -np.inf, left)

    def _apart(self, table: Floats, age: Floats) -> Floats:
        """How far each link shows its agents' clocks to be apart, `age` after its fit."""
        if self._config.source == "radio":  # Those are the radios' clocks, which date nothing.
            return np.full(len(table), np.nan)
        if self._config.options.clocks == "synced":
            return np.zeros(len(table))
        return table[:, linktable.OFFSET] + table[:, linktable.SKEW] * age
