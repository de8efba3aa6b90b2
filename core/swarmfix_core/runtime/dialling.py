"""How far a dialled connection has got, and when to give it up and dial again.

ZeroMQ never redials after a refused key, and TCP takes minutes to notice that a long partition has
healed, so a connection that stays silent is made anew. But over a satellite or an acoustic modem
the handshake alone can take half a minute. So a handshake is left to finish, and its length then
sets how much silence is put up with.
"""

import contextlib
import ipaddress
import math
from collections import deque
from collections.abc import Iterator
from typing import Literal

import zmq
from zmq.utils.monitor import parse_monitor_message

from swarmfix_core.runtime.sockets import CONNECT_SECONDS, HANDSHAKE_SECONDS, Socket, readable
from swarmfix_core.wire.messages import SLOW_TRIP

_SILENCE = 4.0
"""Real seconds after which a fast connection is made anew."""
_HANDSHAKES = 3.0
"""So many times its handshake are added: about ten round trips, for TCP to mend losses in."""
_TRIPS_KEPT = 6
_SLOW_HANDSHAKE = 0.75
_FAILURES = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
_PROGRESS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


class Progress:
    """Of the attempts to connect to one listener. `now` is always steady real time in seconds."""

    def __init__(self) -> None:
        self.stage: Literal["connecting", "handshake", "open"] = "connecting"
        self.failure: Literal["refused", "mismatch"] | None = None
        """Why the last handshake failed: our key is not listed, or we have the wrong idea of the
        other end's key or encryption."""
        self._since, self._handshake = -math.inf, 0.0
        self._answered = False

    def dialled(self, now: float) -> None:
        """Begin an attempt. A failure is remembered for as long as each attempt gets an answer."""
        self.failure = self.failure if self._answered else None
        self.stage, self._since, self._answered = "connecting", now, False

    def note(self, event: int, now: float) -> None:
        """Take an event of the socket's monitor."""
        if event == zmq.EVENT_CONNECTED:
            self.stage, self._answered = "handshake", True
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.stage, self.failure, self._handshake = "open", None, now - self._since
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.failure = "refused"
        elif event & _FAILURES:
            self.failure = self.failure or "mismatch"
        else:
            self.stage = "connecting"
        self._since = now

    def overdue(self, heard: float, now: float) -> bool:
        """Whether to dial again, given when a message last came or was last due."""
        if self.stage == "open":
            patience = min(_SILENCE + _HANDSHAKES * self._handshake, HANDSHAKE_SECONDS)
        elif self.stage == "handshake":
            patience = HANDSHAKE_SECONDS
        else:
            patience = _SILENCE if self.failure and self._answered else CONNECT_SECONDS
        return now - max(heard, self._since) > patience

    def seems_slow(self, now: float) -> bool:
        """Whether the handshake has taken longer than on a fast link."""
        seconds = self._handshake if self.stage == "open" else now - self._since
        return seconds > _SLOW_HANDSHAKE

    @property
    def obstacle(self) -> str | None:
        """Why nothing comes, in words; None if nothing has answered at all."""
        if self.failure == "refused":
            return "it refused our key; copy the current swarm.toml to its host"
        if self.failure == "mismatch":
            return "the handshake failed, so its key or encryption is not as in our swarm.toml"
        if self.stage == "handshake":
            return "the handshake is under way, so the link is slow or the process has stalled"
        if self.stage == "open":
            return "it is connected, but the link or the process has stalled"
        return None


class RoundTrips:
    """Of one connection's hellos. Each gets one welcome, in order, so they need no numbers."""

    def __init__(self) -> None:
        self._sent: deque[float] = deque(maxlen=256)
        self._seconds: deque[float] = deque(maxlen=_TRIPS_KEPT)

    @property
    def known(self) -> bool:
        """Whether there have been enough for the least to be free of queues and losses."""
        return len(self._seconds) == _TRIPS_KEPT

    def greeted(self, now: float) -> None:
        """A hello has left."""
        self._sent.append(now)

    def welcomed(self, now: float) -> None:
        """A welcome has come."""
        if self._sent:
            self._seconds.append(now - self._sent.popleft())

    def interrupt(self) -> None:
        """The connection has broken, and the hellos on their way are lost."""
        self._sent.clear()

    def least(self, *, seems_slow: bool) -> float | None:
        """In real seconds; None while a link that seems slow is still being measured."""
        least = min(self._seconds, default=math.inf)
        if self.known:
            return least
        return None if seems_slow and least > SLOW_TRIP else 0.0


class Monitor:
    """The events of one socket's connections. Read them a few times a second."""

    def __init__(self, socket: Socket) -> None:
        self._watched, address = socket, f"inproc://monitor-{id(self)}-{socket.underlying}"
        self.socket = socket.context.socket(zmq.PAIR)
        self.socket.linger = self.socket.rcvhwm = 0  # A full queue would block all sockets.
        socket.monitor(address, _PROGRESS | _FAILURES | zmq.EVENT_HANDSHAKE_FAILED_AUTH)
        self.socket.connect(address)

    def events(self) -> Iterator[tuple[str, int]]:
        """Those that wait, each after the `canonical` form of the endpoint that was dialled."""
        while readable(self.socket):
            message = parse_monitor_message(self.socket.recv_multipart())
            yield canonical(message["endpoint"].decode()), message["event"]

    def close(self) -> None:
        """Call it before the watched socket is closed."""
        self._watched.monitor(None, 0)
        self.socket.close()


def canonical(endpoint: str) -> str:
    """One spelling of a numeric endpoint, since ZeroMQ rewrites IPv6 addresses."""
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    with contextlib.suppress(ValueError):
        number = ipaddress.IPv6Address(host.strip("[]").partition("%")[0])
        host = str(number.ipv4_mapped or number)
    return f"{host}:{port}"
