"""An agent's process: the sockets, the radio and the timers around `protocol.Agent`."""

import heapq
import math
import os
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import cast

import zmq
from msgspec.structs import replace

from swarmfix_agent.protocol import Agent
from swarmfix_agent.ranger import Outgoing
from swarmfix_agent.relay import Relay
from swarmfix_agent.schedule import contacts
from swarmfix_agent.sources.base import AidLine, LinkReading, Radio, Reading, Stamper
from swarmfix_agent.sources.host import HostStamper
from swarmfix_agent.sources.radio.receiver import Receiver
from swarmfix_core.base.errors import RunError
from swarmfix_core.runtime.process import ConfigWatch, Lifetime, allow_descriptors, notify
from swarmfix_core.runtime.recording import Header, Recorder
from swarmfix_core.runtime.sockets import Context, Gate, readable
from swarmfix_core.runtime.switchboard import DOMAIN, Switchboard
from swarmfix_core.settings.config import Config, Listener, Node
from swarmfix_core.settings.keys import key_path, read_key
from swarmfix_core.wire.messages import LARGEST_TO_AGENT, Ask, encode, fusion_label, fusion_name
from swarmfix_core.wire.trouble import log

_TEND_EVERY = 0.25
_FUSION_AWAY = 5.0
_WAKE_EARLY = 150e-6
"""A wait overruns by about this much, so the last of a hold is spent polling."""


def run_agent(
    config: Config,
    node: str,
    source: Stamper | Radio,
    *,
    aids: Radio | None = None,
    lifeline: int | None = None,
) -> None:
    """Run one node until SIGINT or SIGTERM, or until the pipe `lifeline` closes.

    `aids` is a device that brings only aids.
    """
    config.node(node)
    with ExitStack() as stack:
        if not hasattr(source, "depart"):
            stack.enter_context(closing(source))
        if aids is not None:
            stack.enter_context(closing(aids))
        lifetime = stack.enter_context(Lifetime(lifeline))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        loop = stack.enter_context(closing(_Loop(context, config, node, source, aids)))
        log.info("listening on %s", config.nodes[node].listening)
        notify("READY=1")
        loop.run(lifetime)
        notify("STOPPING=1")


def _fixed_part(entry: Node) -> Node:
    """A node's table without what is taken up while the swarm runs."""
    return replace(entry, peers=None, position=None, height=None, position_sigma=None)


class _Loop:
    def __init__(
        self,
        context: Context,
        config: Config,
        name: str,
        source: Stamper | Radio,
        aids: Radio | None,
    ):
        self._name, self._started = name, time.monotonic()
        self._entry, self._aids = config.nodes[name], aids
        self._radio = None if hasattr(source, "depart") else source
        stamper = HostStamper() if self._radio is not None else cast(Stamper, source)
        session = int.from_bytes(os.urandom(6))
        self._agent = Agent(
            config, name, stamper, session, time.time, radio=self._radio is not None
        )
        self._driven = source if isinstance(source, Receiver) else None
        if self._driven is not None:
            cast(Relay, self._agent.ranger).schedule.poll = self._driven.poll
        self._trouble = self._agent.trouble
        self._watch = ConfigWatch(config, self._trouble)
        self._held: list[tuple[float, str, bytes]] = []

        keys, self._gate = None, None
        if config.encrypted:
            keys = read_key(key_path(config.path.parent, "node", name), config.nodes[name].key)
            self._gate = Gate(context, self._trouble)
        rate = 200 + 4 * config.speedup * (config.exchange_rate + 1 / config.options.every)
        self._board = Switchboard(
            context,
            name,
            keys,
            self._trouble,
            largest=LARGEST_TO_AGENT,
            rate=rate,
            timed=self._radio is not None,
        )
        if isinstance(self._agent.ranger, Relay):
            self._agent.ranger.round_trip = self._board.round_trip
        self._board.listen(config.nodes[name], f"the address of [nodes.{name}] in {config.path}")
        self._set_directory(config)
        self._recorder = None
        if config.record.folder is not None:
            header = Header(name, self._agent.options, time.time())
            self._recorder = Recorder(config, header, self._trouble)

    def run(self, lifetime: Lifetime) -> None:
        board, agent, gate, radio = self._board, self._agent, self._gate, self._radio
        aids = self._aids
        board_descriptor = board.socket.fileno()
        gate_descriptor = gate.socket.fileno() if gate else None
        tend_at = -math.inf
        while lifetime.running:
            self._release_held()
            now = time.monotonic()
            if now >= tend_at:
                tend_at = now + _TEND_EVERY
                self._tend(now)
            if now >= agent.ranger.due:
                self._send(agent.ranger.advance(now))
            for _, message in board.receive(now):
                if aids and isinstance(message, Ask):
                    self._read_aids(aids, now)
                self._send(agent.receive(message, now))
                self._release_held()

            command_at = self._driven.due if self._driven else math.inf
            due = min(tend_at, agent.ranger.due, command_at)
            if self._held:
                due = min(due, self._held[0][0] - _WAKE_EARLY)
            timeout = 0.0 if readable(board.socket) else due - time.monotonic()
            radio_descriptor = radio.fileno() if radio else None
            aid_descriptor = aids.fileno() if aids else None
            descriptors = board_descriptor, gate_descriptor, radio_descriptor, aid_descriptor
            ready = lifetime.wait(descriptors, timeout)
            if gate and gate_descriptor in ready:
                gate.answer(time.monotonic())
            if radio and (radio_descriptor in ready or time.monotonic() >= command_at):
                self._read_radio(radio, time.monotonic())
            if aids and aid_descriptor in ready:
                self._read_aids(aids, time.monotonic())

    def close(self) -> None:
        self._board.close()
        self._record(time.monotonic())
        if self._recorder is not None:
            self._recorder.close()

    def _send(self, messages: Iterable[Outgoing]) -> None:
        for to, message, hold in messages:
            if hold > 0:
                heapq.heappush(self._held, (time.monotonic() + hold, to, encode(message)))
            else:
                self._board.send(to, encode(message))

    def _release_held(self) -> None:
        while self._held and self._held[0][0] <= time.monotonic():
            _, to, data = heapq.heappop(self._held)
            self._board.send(to, data)

    def _tend(self, now: float) -> None:
        self._agent.tend(now)
        if self._watch.changed(now):
            self._check_own_entry(self._watch.config)
            self._agent.set_members(self._watch.config)
            self._set_directory(self._watch.config)
            if self._driven is not None:
                self._driven.set_members(self._watch.config)
        if self._gate is not None:
            self._gate.answer(now)
        if self._radio is not None:
            self._read_radio(self._radio, now)
        if self._aids is not None:
            self._read_aids(self._aids, now)
        self._board.tend(now)
        self._record(now)
        self._note_fusion(now)
        notify("WATCHDOG=1")

    def _check_own_entry(self, config: Config) -> None:
        if self._name not in config.nodes:
            raise RunError(f"{self._name} is no longer a node of {config.path}")
        if config.nodes[self._name].key != self._entry.key:
            raise RunError(f"{config.path} lists a new key for {self._name}; start it again")
        if _fixed_part(config.nodes[self._name]) != _fixed_part(self._entry):
            log.warning("its own table in %s has changed; restart to use that", config.path)

    def _set_directory(self, config: Config) -> None:
        peers, owners = contacts(config, self._name)
        dialled: dict[str, Listener] = {peer: config.nodes[peer] for peer in peers}
        callers = {peer: config.nodes[peer].key for peer in owners}
        self._fusions = [(fusion_name(n), fusion_label(n), at) for n, at in config.fusions.items()]
        allow_descriptors(256 + 2 * (len(dialled) + len(callers)))
        self._board.set_directory({name: at for name, _, at in self._fusions} | dialled, callers)
        if self._gate is not None:
            self._gate.listed = {DOMAIN: set(callers.values())}

    def _read_radio(self, radio: Radio, now: float) -> None:
        ranging = self._without_aids(radio.read(), now)
        cast(Relay, self._agent.ranger).hear(ranging, now)
        self._note_device(radio, "radio", "garbled_line", now)

    def _read_aids(self, device: Radio, now: float) -> None:
        if ranging := self._without_aids(device.read(), now):
            self._trouble.dropped["range_on_aid_device"] += len(ranging)
        self._note_device(device, "aid device", "garbled_aid_line", now)

    def _without_aids(self, readings: list[Reading], now: float) -> list[LinkReading]:
        """Hand the aids among these to the agent, and give the rest."""
        if lines := [each for each in readings if isinstance(each, AidLine)]:
            self._agent.hear_aids(lines, now)
        return [each for each in readings if not isinstance(each, AidLine)]

    def _note_device(self, device: Radio, name: str, garbled: str, now: float) -> None:
        if device.problem is None:
            self._trouble.clear(name)
        else:
            self._trouble.note(name, f"{name}: {device.problem}", now)
        if device.garbled:
            self._trouble.dropped[garbled] = device.garbled

    def _record(self, now: float) -> None:
        if self._recorder is not None and (raw := self._agent.take_raw()):
            self._recorder.write(now, raw)

    def _note_fusion(self, now: float) -> None:
        for name, label, fusion in self._fusions:
            if min(self._board.silence(name, now), now - self._started) < _FUSION_AWAY:
                self._trouble.clear(label)
            else:
                cause = self._board.obstacle(name) or "check that it runs, and can be reached"
                text = f"no answer from {label} at {fusion.advertised}: {cause}"
                self._trouble.note(label, text, now)
