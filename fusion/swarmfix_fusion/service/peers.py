"""What one fusion node knows of the others, with no sockets. `now` is steady real time.

A node that falls silent may be dead, or only cut off and still publishing. The agents tell which.
Whoever keeps most of them keeps the frame's id, and a node whose agents still hear an earlier one
use that id gives it up. So two nodes that cannot keep their axes together do not share an id.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from swarmfix_core.runtime.recording import Guide, Sharing, Step
from swarmfix_core.settings.config import Config
from swarmfix_core.wire.messages import (
    MOST_CLOCKS,
    Axes,
    Hello,
    Message,
    Welcome,
    fusion_label,
    fusion_name,
)
from swarmfix_core.wire.status import FusionStatus
from swarmfix_core.wire.update import Update
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.sharing import SPACING, SharedFrame, spare_id

_GREET_EVERY = 0.5
_MOST_WAITING = 64
_CLOCKS_APART = 0.5
"""Real seconds by which the updates' time may differ from this host's before the status says so."""


@dataclass
class _Peer:
    rank: int
    address: str
    heard: float = -math.inf
    axes: Axes | None = None
    waiting: deque[Axes] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))
    """Those that no step has had. They wait for a step that is about as late as they are."""
    agents: frozenset[str] = frozenset()
    """Those that were alive when it was last heard."""
    witnessed: float = math.inf
    """Since when it has been silent here, while agents have heard it use our frame's id."""


class Peers:
    """The other fusion nodes."""

    def __init__(self, config: Config, rank: int, collector: Collector) -> None:
        self._rank, self._collector = rank, collector
        self._peers: dict[str, _Peer] = {}
        self._own: Axes | None = None
        self._sent: Axes | None = None
        self._offered = self._greeted = -math.inf
        self._seen = 0
        """The highest id of a frame so far."""
        self.set_members(config)
        collector.awaits_peers = bool(self._peers)

    def __contains__(self, name: str) -> bool:
        return name in self._peers

    def set_members(self, config: Config) -> None:
        """Take up this configuration's standbys."""
        self._config, old = config, self._peers
        self._peers = {
            fusion_name(rank): old.get(fusion_name(rank)) or _Peer(rank, fusion.address)
            for rank, fusion in config.fusions.items()
            if rank != self._rank
        }

    def receive(self, message: Message, now: float) -> Iterator[tuple[str, Message]]:
        """Take a message from a listed fusion node that is who it says."""
        peer = self._peers[message.sender]
        if self._sent and (isinstance(message, Hello) or self._is_silent(peer, now)):
            yield message.sender, self._sent  # It may have just started, and await our frame.
        peer.heard, peer.witnessed = now, math.inf
        peer.agents = self._collector.alive(now)
        if isinstance(message, Axes):
            peer.axes, self._seen = message, max(self._seen, message.frame)
            peer.waiting.append(message)
            self._collector.awaits_peers = False

    def greetings(self, now: float) -> Iterator[tuple[str, Message]]:
        """Signs of life, which go on while updates are rare or slow."""
        if self._peers and now - self._greeted >= _GREET_EVERY:
            self._greeted = now
            yield from ((name, Welcome(fusion_name(self._rank))) for name in self._peers)

    def offers(
        self, step: Step, update: Update, shared: SharedFrame, now: float
    ) -> Iterator[tuple[str, Message]]:
        """Tell the others of a step's update, and have the agents pass on its frame's id."""
        if step.sharing is None:
            return
        axes, time = shared.offer(self._rank, update), step.time
        self._collector.frame, self._collector.lead = axes.frame, shared.lead
        renamed = self._own is None or self._own.frame != axes.frame
        self._own, self._seen = axes, max(self._seen, axes.frame)
        if renamed or time - self._offered >= SPACING:
            self._offered, clocks = time, list(self._collector.clocks(time, now).items())
            some = dict(clocks[:: max(math.ceil(len(clocks) / MOST_CLOCKS), 1)])
            self._sent = sent = replace(axes, clocks=some)
            yield from ((name, sent) for name in self._peers)

    def with_sharing(self, step: Step, now: float, unix_time: float) -> Step:
        """The step with what it needs to know of them, unless there have never been any."""
        if not self._peers and self._own is None:
            return step
        time = step.time
        clocks, peers = self._collector.clocks(time, now), self._peers.values()
        guides = [guide for peer in peers if (guide := self._guide(peer, clocks, time))]
        parted = [self._has_parted(peer, now) for peer in peers]
        seconds = unix_time - (self._config.emulation.epoch if self._config.emulation else 0)
        leave = self._own.frame if self._own and any(parted) else None
        spare = spare_id(self._seen, seconds, self._rank)
        return replace(step, sharing=Sharing(self._rank, spare, guides, leave))

    def statuses(self, now: float) -> list[FusionStatus]:
        """Of all the fusion nodes, by rank; none in a swarm with no standby."""
        own = _Peer(self._rank, self._config.fusions[self._rank].address, now, self._own)
        return [
            FusionStatus(
                standby=peer.rank,
                address=peer.address,
                state="answering" if peer is own
                else "never heard" if peer.heard == -math.inf
                else "silent" if self._is_silent(peer, now)
                else "alive",
                age=None if peer.heard == -math.inf else now - peer.heard,
                frame=peer.axes.frame if peer.axes else None,
                has_fix=bool(peer.axes and peer.axes.landmarks),
            )
            for peer in sorted([own, *self._peers.values()], key=lambda peer: peer.rank)
            if self._peers
        ]  # fmt: skip

    def problems(self, now: float) -> Iterator[str]:
        """What would spoil a change-over."""
        own, me, lead = self._own, fusion_label(self._rank), self._collector.lead
        for each in self.statuses(now):
            label = fusion_label(each.standby)
            if each.state == "never heard":
                yield (
                    f"{label} has not been heard from; check that it runs at {each.address}, with "
                    "this swarm.toml"
                )
            elif each.state == "silent":
                yield f"{label} has been silent for {each.age:.0f} s: stopped, or cut off"
            elif own and own.landmarks and not each.has_fix:
                yield f"{label} has no fix; check that every agent's swarm.toml lists it"
            elif own and own.landmarks and each.frame != own.frame:
                yield f"{label} is not in the frame of {me}, so a change-over would change the axes"
        if abs(lead) > _CLOCKS_APART * self._config.speedup:
            yield (
                f"{me} dates its updates {lead:+.1f} s from its host's clock, as another fusion "
                "node did; keep their hosts' clocks in step"
            )

    def _guide(
        self, peer: _Peer, clocks: dict[str, tuple[int, float]], time: float
    ) -> Guide | None:
        """Its latest axes that are due, dated by the clocks of the agents that both hear."""
        guide = None
        while peer.waiting:
            aheads = [
                clock - clocks[name][1]
                for name, (session, clock) in peer.waiting[0].clocks.items()
                if name in clocks and clocks[name][0] == session
            ]
            if aheads and statistics.median(aheads) > self._config.options.every + SPACING:
                break
            axes = peer.waiting.popleft()
            if aheads:
                guide = Guide(peer.rank, time + statistics.median(aheads), replace(axes, clocks={}))
        return guide

    def _is_silent(self, peer: _Peer, now: float) -> bool:
        return now - peer.heard > self._collector.patience

    def _has_parted(self, peer: _Peer, now: float) -> bool:
        """Whether it may be going on with our frame's id, and has the better right to it."""
        if self._own is None or not self._is_silent(peer, now):
            return False
        frame, members = self._own.frame, self._collector.members.values()
        seen = any(member.frames(now).get(peer.rank) == frame for member in members)
        peer.witnessed = min(peer.witnessed, now) if seen else math.inf
        if peer.rank < self._rank and now - peer.witnessed > self._collector.patience:
            return True
        if peer.axes is None or peer.axes.frame != frame:
            return False
        agents = peer.agents & self._collector.members.keys()
        majority = 2 * len(agents & self._collector.alive(now)) - len(agents)
        return majority < 0 or (majority == 0 and peer.rank < self._rank)
