"""How polled radios share one channel: a round of equal slots, with one link in each.

Every agent works out the same round from the configuration. Hosts have no common clock, so the
slots are counted on an air clock that the agents keep among themselves, as stations do in an
802.11 ad hoc network: each tells its peers its reading, and takes up any reading that is later
than its own. A message's delay only makes a reading look earlier, so every air clock follows the
fastest from behind, by the network's least delay. No agent leads, and fusion has no part in it.
"""

import itertools
import math
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from swarmfix_agent.ranger import Outgoing
from swarmfix_agent.sources.radio.formats import node_format
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import some
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.options import LONGEST_WINDOW, Options
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire.messages import Beat
from swarmfix_core.wire.trouble import Trouble

_GUARD_SHARE, _GUARD = 0.25, 0.010
"""A slot outlasts an exchange by this share of it and so many seconds, for hosts that wake late."""
_CLOCK_ERROR = 0.004
"""Seconds of the guard that are kept for the air clocks' disagreement."""
_BEAT_EVERY = 0.5
_LISTEN_FIRST = 2.0
"""Seconds for which a new agent waits to hear the air clock, before it goes by its own."""
_TURNS_KEPT = 20
_GONE_AFTER = 3
"""Failed turns in a row."""
_FAULTS = {
    "late": "it wakes too late for most of its turns to range; give its host less to do, "
    "or lower exchange_rate",
    "slow": "most of its exchanges outlast their slots of {slot:.3g} s, and can collide; "
    "raise airtime",
}


@dataclass(frozen=True)
class Round:
    """Who polls whom in each slot, and the seconds that a slot and an exchange take."""

    turns: tuple[tuple[str, str], ...] = ()
    slot: float = 1.0
    airtime: float = 0.0

    @property
    def checksum(self) -> int:
        """The same on all hosts whose configurations agree."""
        words = str(round(self.slot * 1e6)), *itertools.chain(*self.turns)
        return zlib.crc32("\n".join(words).encode())


def plan_round(config: Config) -> Round:
    """Each link once, polled by its owner if that has a polled radio, or else by its other end.

    The pollers take turns, so that a radio which waits for a dead peer misses few of its own.
    """
    airtimes = _airtimes(config)
    topology = Topology(config)
    turns = [
        [(name, peer) for peer in topology.owned_by(name)]
        + [(name, peer) for peer in topology.owners_for(name) if peer not in airtimes]
        for name in sorted(airtimes, key=lambda name: config.nodes[name].slot or 0)
    ]
    order = tuple(filter(None, itertools.chain(*itertools.zip_longest(*map(sorted, turns)))))
    if not order:
        return Round()
    airtime = config.airtime or max(airtimes.values())
    shortest = (1 + _GUARD_SHARE) * airtime + _GUARD
    return Round(order, max(shortest, 1 / (config.exchange_rate * len(order))), airtime)


def _too_long(plan: Round, options: Options) -> str | None:
    """What to tell the user, if a window cannot hold the four ranges that a link's fit takes."""
    seconds = plan.slot * len(plan.turns)
    if 3 * seconds < (options.window or LONGEST_WINDOW):
        return None
    return (
        f"each link is ranged only every {seconds:.3g} s, which is too seldom for a fix; "
        f"set window = {math.ceil(5 * seconds)}, or shorten the round"
    )


def contacts(config: Config, name: str) -> tuple[list[str], list[str]]:
    """The agents that this one dials, and those that dial it.

    They are the other ends of its links. Polled radios share the air even where `peers` keeps
    them from ranging to each other, so then those lists are set aside.
    """
    if _airtimes(config):
        config = replace(config, nodes={n: replace(e, peers=None) for n, e in config.nodes.items()})
    topology = Topology(config)
    dialled = [peer for peer in topology.owned_by(name) if peer in config.nodes]
    return dialled, topology.owners_for(name)


def _airtimes(config: Config) -> dict[str, float]:
    """Of the nodes whose radios are polled."""
    airtimes = {}
    for name, node in config.nodes.items() if config.source == "radio" else ():
        try:
            format = node_format(node)
        except InputError:  # That node's own agent says so, and does not start.
            continue
        if format.poll:
            airtimes[name] = format.airtime
    return airtimes


class Schedule:
    """One agent's turns. It is handed the host's clock, and `poll` is its only I/O."""

    def __init__(self, name: str, clock: Callable[[], Stamp], trouble: Trouble) -> None:
        self.due = math.inf
        self.poll: Callable[[str], bool] = lambda peer: False
        """Ranges to a peer, and tells if the radio took that. It can raise InputError."""
        self.contacts: list[str] = []
        self._name, self._clock, self._trouble = name, clock, trouble
        self._round, self._checksum = Round(), 0
        self._own: list[int] = []
        self._advice: str | None = None
        self._lead = 0.0
        """The air clock minus the host's."""
        self._beat_at = -math.inf
        self._listen_until: float | None = None
        self._next: int | None = None
        """Our next slot, counted from the air clock's zero."""
        self._open: tuple[str, float] | None = None
        """The peer that has yet to answer, and when it was polled."""
        self._answers: dict[str, deque[bool]] = {}
        self._unaddressed: set[str] = set()
        self._faults: deque[str | None] = deque(maxlen=_TURNS_KEPT)

    def set_members(self, config: Config) -> None:
        """Take up the round that this configuration gives."""
        self._round = plan_round(config)
        self._checksum = self._round.checksum
        turns = self._round.turns
        self._own = [slot for slot, (poller, _) in enumerate(turns) if poller == self._name]
        self._answers = {turns[slot][1]: deque(maxlen=_TURNS_KEPT) for slot in self._own}
        self.contacts = [*itertools.chain(*contacts(config, self._name))] if turns else []
        self._advice = _too_long(self._round, config.options) if 0 in self._own else None
        self._next = self._open = None
        self._unaddressed.clear()
        self.due = -math.inf if turns else math.inf

    def hear(self, beat: Beat, now: float) -> None:
        """Take a peer's reading of the air clock."""
        behind = beat.clock - self._air()
        self._lead += max(behind, 0.0)
        if behind > _CLOCK_ERROR:  # Pass it on at once, and look for our next slot anew.
            self._beat_at, self._next = now, None
        self._listen_until = self.due = -math.inf
        if beat.checksum != self._checksum:
            text = f"its turns to range clash with those of {beat.sender}"
            self._trouble.note("round", f"{text}; give all hosts the same swarm.toml", now)

    def answered(self, peer: str, now: float) -> None:
        """Note that the radio has given a reading of this peer."""
        if self._open and self._open[0] == peer:
            self._answers[peer].append(True)
            self._judge("slow" if now - self._open[1] > self._round.slot else None, now)
            self._open = None

    def losses(self) -> dict[str, float]:
        """The share of recent turns with each peer that gave nothing; 1 if it seems to be gone."""
        return {
            peer: 1 - sum(got) / len(got) if any([*got][-_GONE_AFTER:]) else 1.0
            for peer, got in self._answers.items()
            if got
        }

    def advance(self, now: float) -> Iterator[Outgoing]:
        """Poll if it is our turn, and tell the peers our air clock if that is due."""
        if now < self.due:
            return
        if self._listen_until is None:
            self._listen_until = now + _LISTEN_FIRST if self.contacts else now
        turn_at = math.inf
        if self._own:
            listening = now < self._listen_until
            turn_at = self._listen_until if listening else now + self._take_turn(now)
        if now >= self._beat_at:
            self._beat_at = now + _BEAT_EVERY
            if self._advice:
                self._trouble.note("long round", self._advice, now)
            for peer in self.contacts:
                yield Outgoing(peer, Beat(self._name, self._air(), self._checksum))
        self.due = min(self._beat_at, turn_at)

    def _air(self) -> float:
        return self._clock() / PICOSECONDS + self._lead

    def _take_turn(self, now: float) -> float:
        """Poll if our slot has begun and the exchange still fits. Gives the wait for the next."""
        air, slot, turns = self._air(), self._round.slot, self._round.turns
        current = math.floor(air / slot)
        if self._next is None:
            self._next = self._own_after(current)
        if current >= self._next:
            poller, peer = turns[current % len(turns)]
            left = (current + 1) * slot - air
            if poller == self._name and left >= self._round.airtime + _CLOCK_ERROR:
                self._poll(peer, now)
            else:
                self._answers[turns[self._next % len(turns)][1]].append(False)
                self._judge("late", now)
            self._next = self._own_after(current)
        return self._next * slot - air

    def _own_after(self, slot: int) -> int:
        length = len(self._round.turns)
        return slot + 1 + min((own - slot - 1) % length for own in self._own)

    def _poll(self, peer: str, now: float) -> None:
        try:
            polled = self.poll(peer)
        except InputError as error:
            self._unaddressed.add(peer)
            peers = some(sorted(self._unaddressed))
            self._trouble.note("addresses", f"cannot range to {peers}; {error}", now)
            polled = False
        if not polled:
            self._answers[peer].append(False)
            return
        if self._open:
            self._answers[self._open[0]].append(False)
        self._open = peer, now

    def _judge(self, fault: str | None, now: float) -> None:
        self._faults.append(fault)
        if fault and self._faults.count(fault) > _TURNS_KEPT / 2:
            self._trouble.note(f"{fault} turns", _FAULTS[fault].format(slot=self._round.slot), now)
