"""An agent without its sockets: it takes messages and the time, and gives messages to send.

`now` is always steady real time in seconds. The methods that give messages are generators, so
that each message can leave as soon as it has been stamped.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import msgspec

from swarmfix_agent.aidlog import AidLog
from swarmfix_agent.exchange import Exchanger
from swarmfix_agent.history import History
from swarmfix_agent.ranger import Outgoing, Ranger
from swarmfix_agent.relay import Relay
from swarmfix_agent.slicelog import SliceLog
from swarmfix_agent.sources.base import AidLine, Stamper
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp, elapsed
from swarmfix_core.runtime.recording import Raw
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import (
    FUSION_RANKS,
    Ask,
    BadMessageError,
    Hello,
    Links,
    Message,
    Receipt,
    Report,
    Slices,
    Welcome,
)
from swarmfix_core.wire.trouble import Trouble

_STEP = 0.02
"""Real seconds by which the node's clock must jump for its window to be thrown away."""
_EXPIRE_EVERY = 5.0
_ASKER_AWAY = 2.0
"""Real seconds after which a fusion node that has not asked is no longer vouched for."""
_WINDOWS_KEPT = 3
_LEAST_KEPT = 15.0
"""Slices wait for fusion for so many windows, and for at least so many real seconds."""


class Agent:
    """One node: measures its links, and answers each fusion node with their windows and slices."""

    def __init__(
        self,
        config: Config,
        name: str,
        source: Stamper,
        session: int,
        wall_clock: Callable[[], float],
        *,
        radio: bool = False,
    ) -> None:
        """With `radio`, the source is only a clock, and readings are handed to the `ranger`."""
        options = config.options
        if not radio:
            options = msgspec.structs.replace(options, tick=None, wrap_bits=None)
        self.options = options
        self.trouble = Trouble()
        self.owned: list[str] = []
        self.owners: list[str] = []
        self._config, self._name, self._session = config, name, session
        self._wall_clock = wall_clock
        recording = config.record.folder is not None
        lifetime = max(_WINDOWS_KEPT * options.span, _LEAST_KEPT * config.speedup)
        self._history = History(options, lifetime, own_stamps=not radio, recording=recording)
        self._log = SliceLog(session, options.span, lifetime)
        self._aids = AidLog(session, lifetime, options.origin)
        period = 1 / (config.exchange_rate * config.speedup)
        self.ranger: Ranger = (
            Relay(name, source.now, self._history, options.speed, self.trouble)
            if radio
            else Exchanger(name, source, self._history, period, session)
        )
        self._leads: deque[float] = deque(maxlen=3)
        self._axis_leads: deque[float] = deque(maxlen=10)
        self._askers: dict[int, tuple[int, float]] = {}
        """Where there are standbys: by rank, each one's frame and when it last asked."""
        self._expired = -float("inf")
        self.set_members(config)

    def set_members(self, config: Config) -> None:
        """Take up the links that this configuration gives the node."""
        topology = Topology(config)
        self.owned, self.owners = topology.owned_by(self._name), topology.owners_for(self._name)
        self._history.set_peers(self.owned)
        self.ranger.set_links(self.owned, self.owners)
        if isinstance(self.ranger, Relay):
            self.ranger.set_members(config)

    def receive(self, message: Message, now: float) -> Iterator[Outgoing]:
        """Act on a message whose sender is who it says."""
        try:
            if isinstance(message, Ask) and message.sender in FUSION_RANKS:
                yield Outgoing(message.sender, self._report(message, now))
            elif isinstance(message, Hello):
                yield Outgoing(message.sender, Welcome(self._name))
            else:
                yield from self.ranger.receive(message, now)
        except BadMessageError as error:
            self.trouble.dropped[error.reason] += 1

    def hear_aids(self, lines: Iterable[AidLine], now: float) -> None:
        """Take what the node's other sensors have just told."""
        _, clock, wall_time = min(self._both_clocks() for _ in range(2))
        for line in lines:
            try:
                self._aids.hear(line.text, clock, wall_time)
            except InputError as error:
                self.trouble.dropped["bad_aid_line"] += 1
                self.trouble.note("aid line", f'skips "aid {line.text[:60]}": {error}', now)

    def tend(self, now: float) -> None:
        """Watch the node's clock for steps, and bound the history. Call it a few times a second."""
        clock = self.ranger.clock() / PICOSECONDS
        if isinstance(self.ranger, Exchanger):
            self._history.grace = self.ranger.grace * self._config.speedup
        before = min(self._leads, default=None)
        # Being descheduled between the two readings only ever adds to the lead.
        self._leads.append(clock / self._config.speedup - now)
        if before is not None and abs(min(self._leads) - before) > _STEP:
            self._history.clear()
            self._log.expire(float("inf"))
            self._aids.clear()
            self._axis_leads.clear()
            self.trouble.note("clock", "its clock has stepped, so its links start afresh", now)
        if now - self._expired > _EXPIRE_EVERY:
            self._expired = now
            self._history.expire(clock)
            self._log.expire(clock)

    def take_raw(self) -> Raw | None:
        """What is still to be recorded. The wall clock dates it where round trips cannot."""
        clock = self.ranger.clock() / PICOSECONDS
        if self._axis_leads and self._config.speedup <= 1:
            return self._history.take_raw(clock, clock + max(self._axis_leads))
        return self._history.take_raw(clock, self._config.swarm_time(self._wall_clock()))

    def _both_clocks(self) -> tuple[float, float, float]:
        """How long it took to read the node's clock and the wall clock, and their readings."""
        before, clock, after = self._wall_clock(), self.ranger.clock(), self._wall_clock()
        return after - before, clock / PICOSECONDS, self._config.swarm_time(after)

    def _report(self, ask: Ask, now: float) -> Report:
        before, asked, after = self._wall_clock(), self.ranger.clock(), self._wall_clock()
        between = self._config.swarm_time(before), self._config.swarm_time(after)
        lead = asked / PICOSECONDS / self._config.speedup - now
        if lead < min(self._leads, default=lead) - _STEP:
            self.tend(now)  # The clock has gone back, and would put new stamps among old ones.
        frames = () if ask.frame is None else self._frames(ask.sender, ask.frame, now)
        if not frames or frames[0][0] == FUSION_RANKS[ask.sender]:
            self._axis_leads.append(ask.time - asked / PICOSECONDS)
        links = self._links(asked, now) if ask.fit else None
        slices = self._slices(ask.receipt, asked) if ask.receipt and self.options.tracked else None
        aids = self._aids.answer(ask.aid_receipt, asked / PICOSECONDS) if ask.aid_receipt else None
        return Report(
            sender=self._name,
            number=ask.number,
            session=self._session,
            clock=asked / PICOSECONDS,
            busy=max(elapsed(asked, self.ranger.clock()), 0.0),
            links=links,
            problems=self.trouble.problems(now),
            dropped=dict(self.trouble.dropped),
            between=between if self._config.speedup > 1 else None,
            slices=slices,
            faults=self._history.faults(asked),
            aids=aids,
            frames=frames,
        )

    def _frames(self, asker: str, frame: int, now: float) -> tuple[tuple[int, int], ...]:
        """Note an asker's frame, and give each recent asker's, in order of rank."""
        self._askers[FUSION_RANKS[asker]] = frame, now
        askers = sorted(self._askers.items())
        return tuple((rank, its) for rank, (its, asked) in askers if now - asked < _ASKER_AWAY)

    def _links(self, asked: Stamp, now: float) -> Links:
        table, losses = self._history.table(asked), self.ranger.losses(now)
        table[:, linktable.LOSS] = [losses.get(peer, linktable.UNKNOWN) for peer in self.owned]
        squared = self._config.options.squared
        return Links(self.owned, squared, linktable.table_bytes(table))

    def _slices(self, receipt: Receipt, asked: Stamp) -> Slices:
        clock = asked / PICOSECONDS
        if fits := self._history.slices(asked):
            table = linktable.to_table(fits)
            sound = linktable.sound_rows(table) & linktable.fitted(table)
            peers = [self.owned[link] for link in fits.node_b[sound].tolist()]
            self._log.add(clock, peers, table[sound])
        return self._log.answer(receipt, clock)
