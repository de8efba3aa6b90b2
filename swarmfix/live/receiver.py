"""A subscriber's sockets, read by a thread of their own.

A publisher drops its newest messages once a reader's queues are full. So only a reader that never
stops can have the newest update, and only one that sees them as they come can change over in time.
"""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Sequence

import msgspec
import zmq

from swarmfix.live.changeover import Changeover, Summary
from swarmfix_core.runtime.dialling import Monitor, Progress
from swarmfix_core.runtime.sockets import Context, Socket, dial, open_socket, readable
from swarmfix_core.settings.address import Resolver
from swarmfix_core.settings.config import Listener
from swarmfix_core.settings.keys import KeyPair
from swarmfix_core.wire.messages import TOPIC

_LARGEST = 64 * 2**20
_QUEUE = 16
_MOST_HELD, _MOST_BYTES = 4096, 16 * 2**20
"""Of the updates that wait for a slow reader. The oldest are dropped."""
_POLL = 0.05
_STALL, _CATCH_UP = 0.5, 0.1
"""Real seconds: a pause of the thread itself, as in a suspended process, and the time that it then
gets to read what has piled up."""


class Tap:
    """The connection to one fusion node's stream."""

    def __init__(self, listener: Listener, keys: KeyPair | None, topics: Sequence[bytes]) -> None:
        self.address, self.keys = listener.advertised, keys
        self.progress = Progress()
        self.resolver = Resolver()
        self.sockets: list[Socket] = []
        self._server_key, self._topics = listener.key, topics
        self._monitor: Monitor | None = None
        self._heard, self._attempts = -math.inf, 0

    def tend(self, context: Context, period: float, now: float) -> None:
        """Follow the connection's progress, and make it anew if it stays silent."""
        for _, event in self._monitor.events() if self._monitor else ():
            self.progress.note(event, now)
        if not self.progress.overdue(self._heard, now - period * (self.progress.stage == "open")):
            return
        if (address := self.resolver.resolve(self.address, self._attempts)) is None:
            return
        self.close()
        socket = open_socket(context, zmq.SUB, largest=_LARGEST, queue=_QUEUE)
        self._monitor = Monitor(socket)
        self.sockets = [socket, self._monitor.socket]
        for topic in self._topics:
            socket.subscribe(topic)
        dial(socket, address, self.keys, self._server_key)
        self.progress.dialled(now)
        self._attempts += 1

    def read(self, now: float) -> list[bytes]:
        """The updates that have come."""
        messages: list[list[bytes]] = []
        while self.sockets and len(messages) < _MOST_HELD and readable(self.sockets[0]):
            messages.append(self.sockets[0].recv_multipart())
            self._heard = now
        return [frames[1] for frames in messages if len(frames) == 2 and frames[0] == TOPIC]

    def close(self) -> None:
        """Hang up."""
        if self._monitor is not None:
            self._monitor.close()
            self.sockets[0].close()
        self._monitor, self.sockets = None, []


class Receiver:
    """Reads each fusion node's stream, and holds the updates until they are taken."""

    def __init__(self, taps: dict[int, Tap], every: float, speedup: float, *, latest: bool) -> None:
        """`taps` are by rank. With `latest`, only the newest update is held."""
        self._taps, self._period, self._latest = taps, every / speedup, latest
        self._changeover = Changeover(every, speedup) if len(taps) > 1 else None
        self._held: deque[tuple[bytes, int | None]] = deque()
        self._size = 0
        self._news = threading.Condition()
        self._running = True
        self._error: Exception | None = None
        self._read_at = time.monotonic()
        self._context: Context = zmq.Context()
        self._tend()
        self._thread = threading.Thread(target=self._run, name="subscriber", daemon=True)
        self._thread.start()

    def take(self, timeout: float) -> tuple[bytes, int | None] | None:
        """The next update's bytes, and the `seq` that is to replace its own, if any."""
        with self._news:
            self._news.wait_for(self._is_ready, min(max(timeout, 0.0), threading.TIMEOUT_MAX))
            if self._error is not None:
                raise self._error
            return self._pop() if self._running and self._is_ready() else None

    def close(self) -> None:
        """Stop the thread. Any thread may call it, since the garbage collector does."""
        self._running = False
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _is_ready(self) -> bool:
        behind = self._latest and time.monotonic() - self._read_at > _STALL
        return not self._running or (bool(self._held) and not behind)

    def _pop(self) -> tuple[bytes, int | None]:
        self._size -= len(self._held[0][0])
        return self._held.popleft()

    def _run(self) -> None:
        try:
            while self._running:
                self._read(_POLL)
                if self._latest and time.monotonic() - self._read_at > _STALL:
                    self._catch_up()
                with self._news:
                    self._read_at = time.monotonic()
                    if self._held:
                        self._news.notify_all()
                self._tend()
        except Exception as error:
            self._error = error
        finally:
            for tap in self._taps.values():
                tap.close()
            self._context.term()
            with self._news:
                self._running = False
                self._news.notify_all()

    def _tend(self) -> None:
        for tap in self._taps.values():
            tap.tend(self._context, self._period, time.monotonic())

    def _catch_up(self) -> None:
        """If the queues have filled, even the last update in them may be old: await the next."""
        count, end = 0, time.monotonic() + _CATCH_UP
        while (left := end - time.monotonic()) > 0:
            count += self._read(left)
            self._tend()
        with self._news:
            while self._held and count > _QUEUE * len(self._taps):
                self._pop()

    def _read(self, timeout: float) -> int:
        """Wait for updates, hold those that are to be given, and count all that came."""
        poller, count = zmq.Poller(), 0
        for tap in self._taps.values():
            for socket in tap.sockets:
                poller.register(socket, zmq.POLLIN)
        if poller.sockets:
            poller.poll(math.ceil(timeout * 1000))
        else:
            time.sleep(timeout)
        now = time.monotonic()
        for rank, tap in self._taps.items():
            for data in tap.read(now):
                count += 1
                self._offer(rank, data, now)
        if self._changeover and (chosen := self._changeover.take(now)):
            self._hold(*chosen)
        return count

    def _offer(self, rank: int, data: bytes, now: float) -> None:
        if self._changeover is not None:
            with contextlib.suppress(msgspec.DecodeError, ValueError, RecursionError):
                self._changeover.add(rank, msgspec.msgpack.decode(data, type=Summary), data, now)
                if chosen := self._changeover.take(now):
                    self._hold(*chosen)
                return
        self._hold(data, None)  # Its reader tells a newer version from rubbish.

    def _hold(self, data: bytes, seq: int | None) -> None:
        most = 1 if self._latest else _MOST_HELD
        with self._news:
            while self._held and (len(self._held) >= most or self._size > _MOST_BYTES):
                self._pop()
            self._held.append((data, seq))
            self._size += len(data)
