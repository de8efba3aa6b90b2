"""The fusion process: the sockets and timers around the collector and the engine."""

import math
import os
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing

import msgspec
import zmq
from msgspec.structs import replace

from swarmfix_core.aids.readings import Constant
from swarmfix_core.base.errors import RunError
from swarmfix_core.runtime.process import ConfigWatch, Lifetime, allow_descriptors, notify
from swarmfix_core.runtime.recording import Header, Published, Recorder
from swarmfix_core.runtime.sockets import Context, Gate, readable
from swarmfix_core.runtime.switchboard import DOMAIN, Switchboard
from swarmfix_core.settings.config import Config, fusion_table
from swarmfix_core.settings.keys import key_holder, key_path, read_key
from swarmfix_core.wire.messages import (
    LARGEST_TO_FUSION,
    Message,
    Query,
    encode,
    fusion_label,
    fusion_name,
)
from swarmfix_core.wire.status import SwarmStatus
from swarmfix_core.wire.trouble import log
from swarmfix_core.wire.update import Update
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.changes import changes
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.health import swarm_status
from swarmfix_fusion.service.metrics import SwarmMetrics, Tally, serve_metrics
from swarmfix_fusion.service.peers import Peers
from swarmfix_fusion.service.sharing import SharedStepper
from swarmfix_fusion.service.stream import STREAM_DOMAIN, Stream
from swarmfix_fusion.service.worker import Solved, Worker

_TEND_EVERY = 0.1
_STATUS_LASTS = 0.5
"""Real seconds for which one status serves all who ask, however many they are."""
_HUNG_AFTER = 60.0
"""Real seconds on one update after which the watchdog is no longer fed."""


def run_fusion(
    config: Config,
    from_files: Sequence[Constant] = (),
    *,
    rank: int = 0,
    lifeline: int | None = None,
) -> None:
    """Run fusion until SIGINT or SIGTERM, or until the pipe `lifeline` closes.

    Frame ids start at the seconds since 1970, or since an emulation began, so that a restart
    gives a new one. `from_files` are the constants in the configuration's aid files. `rank` is a
    standby's number.
    """
    own = config.fusion_node(rank)
    with ExitStack() as stack:
        lifetime = stack.enter_context(Lifetime(lifeline))
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        frame = max(int(time.time() - (config.emulation.epoch if config.emulation else 0)), 1)
        loop = stack.enter_context(
            closing(_Loop(context, config, rank, from_files, frame, lifetime))
        )
        if own.metrics is not None:
            metrics = SwarmMetrics(loop.status, loop.tally)
            setting = f"metrics under {fusion_table(rank)} in {config.path}"
            stack.enter_context(serve_metrics(own.metrics, metrics, setting))
            log.info("metrics at http://%s/metrics", own.metrics)
        keyed = " to listed keys" if config.stream_encrypted else ""
        log.info("publishing on %s%s", own.stream.advertised.endpoint, keyed)
        notify("READY=1")
        loop.run()
        notify("STOPPING=1")


class _Loop:
    def __init__(
        self,
        context: Context,
        config: Config,
        rank: int,
        from_files: Sequence[Constant],
        first_frame: int,
        lifetime: Lifetime,
    ) -> None:
        self.tally = Tally()
        now = time.monotonic()
        self._context, self._lifetime = context, lifetime
        self._rank, self._entry = rank, config.fusions[rank]
        axis = Axis(config, now, time.time())
        first_number = int.from_bytes(os.urandom(6))
        self._collector = Collector(config, axis, now, first_number, from_files, rank)
        self._peers = Peers(config, rank, self._collector)
        self._stepper = SharedStepper(config.options, first_frame)
        self._worker = Worker(self._stepper, lifetime.wake)
        self._trouble = self._collector.trouble
        self._watch = ConfigWatch(config, self._trouble)
        self._update: Update | None = None
        self._status: tuple[float, SwarmStatus] | None = None
        self._lock = threading.RLock()
        """Held but while waiting, so that the metrics' thread sees a settled state."""

        self._keys, self._gate = None, Gate(context, self._trouble)
        if config.encrypted:
            self._keys = read_key(key_path(config.path.parent, *key_holder(rank)), self._entry.key)
        rate = 20 + 2 * config.speedup / config.options.every
        self._board = Switchboard(
            context,
            fusion_name(rank),
            self._keys,
            self._trouble,
            largest=LARGEST_TO_FUSION,
            rate=rate,
        )
        self._stream = Stream(context, config, self._keys, rank)
        self._board.listen(self._entry, f"address under {fusion_table(rank)} in {config.path}")
        self._readers: set[str | None] = set()
        self._set_directory(config)
        self._recorder = None
        if config.record.folder is not None:
            header = Header(
                None, config.options, time.time(), first_frame=first_frame, standby=rank
            )
            self._recorder = Recorder(config, header, self._trouble)

    def run(self) -> None:
        descriptors = self._board.socket.fileno(), self._gate.socket.fileno()
        tend_at = -math.inf
        while self._lifetime.running:
            with self._lock:
                self._gate.answer(time.monotonic())
                self._receive()
                now = time.monotonic()
                if solved := self._worker.finished():
                    self._publish(solved, now)
                if now >= tend_at:
                    tend_at = now + _TEND_EVERY
                    self._tend(now)
                    self._advance(now)
                elif now >= self._round_due():
                    self._advance(now)
                waiting = readable(self._board.socket)
            due = min(tend_at, self._round_due())
            self._lifetime.wait(descriptors, 0.0 if waiting else due - time.monotonic())

    def status(self) -> SwarmStatus:
        with self._lock:
            now = time.monotonic()
            if self._status is None or now - self._status[0] > _STATUS_LASTS:
                config, peers = self._watch.config, self._peers
                status = swarm_status(self._collector, config, self._update, now, self._rank)
                problems = [*peers.problems(now), *status.problems]
                self._status = now, replace(status, fusion=peers.statuses(now), problems=problems)
            return self._status[1]

    def close(self) -> None:
        self._board.close()
        if self._recorder is not None:
            self._recorder.close()

    def _round_due(self) -> float:
        return self._collector.due if self._worker.began is None else math.inf

    def _receive(self) -> None:
        for route, message in self._board.receive(time.monotonic()):
            if isinstance(message, Query):
                self._board.reply(route, encode(self.status()))
            elif message.sender in self._peers:
                self._send(self._peers.receive(message, time.monotonic()))
            else:  # A report's arrival must not be dated before it happened: it bounds a clock.
                self._send(self._collector.receive(message, time.monotonic()))

    def _send(self, messages: Iterable[tuple[str, Message]]) -> None:
        for name, message in messages:
            self._board.send(name, encode(message))

    def _tend(self, now: float) -> None:
        self._collector.axis.follow(now, time.time())
        self._stream.tend()
        self._board.tend(now)
        self._send(self._peers.greetings(now))
        if self._watch.changed(now):
            self._check_own_entry(self._watch.config)
            self._collector.set_members(self._watch.config)
            self._peers.set_members(self._watch.config)
            self._set_directory(self._watch.config)
        if self._collector.contradiction is not None:
            self._trouble.note("aids", self._collector.contradiction, now)
        if now - (self._worker.began or now) < _HUNG_AFTER:
            notify("WATCHDOG=1")

    def _check_own_entry(self, config: Config) -> None:
        if (entry := config.fusions.get(self._rank)) is None:
            raise RunError(f"{config.path} no longer lists {fusion_label(self._rank)}")
        if entry.key != self._entry.key:
            raise RunError(f"{config.path} lists a new key for this standby; start it again")
        if entry != self._entry:
            log.warning("its own table in %s has changed; restart to use that", config.path)

    def _advance(self, now: float) -> None:
        self._send(self._collector.asks(now, busy=self._worker.began is not None))
        if step := self._collector.finish_round(now):
            self._worker.begin(self._peers.with_sharing(step, now, time.time()))

    def _publish(self, solved: Solved, now: float) -> None:
        step, update, seconds = solved
        data = msgspec.msgpack.encode(update)
        if self._recorder is not None:  # First, so that no kill loses an update that was seen.
            self._recorder.write(now, step, Published(data))
        self._stream.publish(update, data, self._stepper.view)
        self._send(self._peers.offers(step, update, self._stepper.frame, now))
        self.tally.updates[update.status] += 1
        self.tally.seconds += seconds
        self._collector.tracking = self._stepper.tracking
        for line in changes(self._update, update):
            log.info("%s", line)
        self._update = update

    def _set_directory(self, config: Config) -> None:
        callers = {name: node.key for name, node in config.nodes.items()}
        subscribers = [each.key for each in config.subscribers.values()]
        fusions = config.fusions.items()  # Each dials those before it.
        dialled = {fusion_name(rank): each for rank, each in fusions if rank < self._rank}
        callers |= {fusion_name(rank): each.key for rank, each in fusions if rank > self._rank}
        readers = {*(each.key for _, each in fusions), *callers.values(), *subscribers}
        allow_descriptors(1024 + 2 * len(readers))
        self._gate.listed = {DOMAIN: readers, STREAM_DOMAIN: readers}
        self._board.set_directory(dialled, callers, readers)
        if config.stream_encrypted and self._readers - readers:
            # A key is checked only at the handshake, so a revoked reader has to be hung up on.
            self._stream.close()
            self._stream = Stream(self._context, config, self._keys, self._rank)
        self._readers = readers
