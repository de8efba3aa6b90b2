"""One ROUTER socket that carries a process's messages to and from all others, by name.

A ZeroMQ routing id is only a client's claim, so names never rest on one. A dialled connection
belongs to the name whose key it was dialled with, and gets a routing id that nobody can guess.
An accepted one belongs to the name that its User-Id is listed for. Without encryption, a
sender's word is taken.
"""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import zmq

from swarmfix_core.runtime.dialling import Monitor, Progress, RoundTrips, canonical
from swarmfix_core.runtime.sockets import Context, dial, listen, open_socket, readable
from swarmfix_core.settings.address import Address, Resolver
from swarmfix_core.settings.config import Listener
from swarmfix_core.settings.keys import KeyPair
from swarmfix_core.wire.messages import (
    FUSION,
    FUSION_RANKS,
    BadMessageError,
    Hello,
    Message,
    Query,
    Welcome,
    decode,
    encode,
)
from swarmfix_core.wire.trouble import Allowance, Trouble

DOMAIN = "swarm"
_QUEUE = 64
_BATCH = 256
"""Messages taken in one go, so that a flood cannot starve the timers."""
_HELLO_AFTER = 1.5
_HELLO_EVERY = 0.5
_TIME_EVERY = 2.0
_READER = " reader"
"""Stands for whoever may only query. No node's name begins with a space."""
_MORE, _NOW = int(zmq.SNDMORE | zmq.DONTWAIT), int(zmq.DONTWAIT)


@dataclass
class _Line:
    """A connection that we dial."""

    listener: Listener
    route: bytes = b""
    reached: Address | None = None
    attempts: int = 0
    heard: float = -float("inf")
    dialled: float = -float("inf")
    greeted: float = -float("inf")
    progress: Progress = field(default_factory=Progress)
    trips: RoundTrips | None = None

    def welcomed(self, now: float) -> None:
        if self.trips:
            self.trips.welcomed(now)


class Switchboard:
    """Listens, keeps up the connections that it dials, and drops and counts what is amiss."""

    def __init__(
        self,
        context: Context,
        name: str,
        keys: KeyPair | None,
        trouble: Trouble,
        *,
        largest: int,
        rate: float,
        timed: bool = False,
    ) -> None:
        """Each sender may send `rate` messages a second, of up to `largest` bytes.

        With `timed`, it keeps measuring the round trips to the agents that it dials.
        """
        self._timed = timed
        self.socket = open_socket(context, zmq.ROUTER, largest=4 * largest, queue=_QUEUE)
        self.socket.router_mandatory = True
        self._monitor = Monitor(self.socket)
        self._endpoints: dict[str, _Line] = {}
        self._hello = encode(Hello(name))
        self._keys, self._trouble, self._largest = keys, trouble, largest
        self._allowance = Allowance(rate)
        self._resolver = Resolver()
        self._lines: dict[str, _Line] = {}
        self._dialled_names: dict[bytes, str] = {}
        self._callers: Mapping[str, str | None] = {}
        self._key_names: dict[str | None, str] = {}
        self._routes: dict[str, bytes] = {}

    def listen(self, listener: Listener, setting: str) -> None:
        """Start listening. Call it before anything is dialled."""
        listen(self.socket, listener.listening, setting, self._keys, DOMAIN)

    def set_directory(
        self,
        dialled: Mapping[str, Listener],
        callers: Mapping[str, str | None],
        readers: Iterable[str | None] = (),
    ) -> None:
        """Say whom to dial, who may call with which key, and whose keys may only query."""
        for name, line in list(self._lines.items()):
            if dialled.get(name) != line.listener:
                self._hang_up(name, self._lines.pop(name))
        for name in (name for name in dialled if name not in self._lines):
            trips = RoundTrips() if self._timed and name not in FUSION_RANKS else None
            self._lines[name] = _Line(dialled[name], trips=trips)
        unchanged = {name for name, key in self._callers.items() if (name, key) in callers.items()}
        self._routes = {
            name: route
            for name, route in self._routes.items()
            if name in unchanged or name in self._lines
        }
        self._callers = callers
        self._key_names = dict.fromkeys(readers, _READER)
        self._key_names |= {key: name for name, key in callers.items()}

    def send(self, name: str, data: bytes) -> None:
        """Send to a name, if there is a way to it yet."""
        if route := self._routes.get(name):
            self.reply(route, data)

    def reply(self, route: bytes, data: bytes) -> None:
        """Send back along the route that a message came by. It never blocks."""
        try:
            self.socket.send(route, _MORE)
            self.socket.send(data, _NOW)
        except zmq.ZMQError:
            self._trouble.dropped["undeliverable"] += 1

    def receive(self, now: float) -> Iterator[tuple[bytes, Message]]:
        """Waiting messages with their routes. Each sender is who it says, but for a query's."""
        for _ in range(_BATCH):
            if not readable(self.socket):
                return
            route, frame = self.socket.recv(), self.socket.recv(copy=False)
            name = self._dialled_names.get(route)
            try:
                self._refuse_more(frame)
                if name is None and self._keys is not None:
                    name = self._key_holder(frame)
                message = self._admit(frame.bytes, name, route, now)
            except BadMessageError as error:
                self._drop(error, name, now)
            else:
                yield route, message

    def tend(self, now: float) -> None:
        """Dial, greet and redial whoever is quiet. Call it a few times a second."""
        for endpoint, event in self._monitor.events():
            if line := self._endpoints.get(endpoint):
                line.progress.note(event, now)
                if line.trips and event == zmq.EVENT_DISCONNECTED:
                    line.trips.interrupt()
        for name, line in self._lines.items():
            if now - line.heard < _HELLO_AFTER:
                every = _TIME_EVERY if line.trips and line.trips.known else _HELLO_EVERY
                if line.trips and now - line.greeted >= every:
                    self._greet(name, line, now)
            elif line.reached is None or line.progress.overdue(line.heard, now):
                self._redial(name, line, now)
            elif line.progress.stage == "open" and now - line.greeted >= _HELLO_EVERY:
                self._greet(name, line, now)

    def round_trip(self, name: str, now: float) -> float | None:
        """Real seconds to a dialled agent and back; None while a slow link is being measured."""
        line = self._lines.get(name)
        if line is None or line.trips is None:
            return 0.0
        return line.trips.least(seems_slow=line.progress.seems_slow(now))

    def obstacle(self, name: str) -> str | None:
        """Why a dialled name is silent; None if nothing answers there at all."""
        return self._lines[name].progress.obstacle

    def close(self) -> None:
        """Hang up on everyone."""
        self._monitor.close()
        self.socket.close()

    def silence(self, name: str, now: float) -> float:
        """Seconds since a dialled name was heard, or infinity; 0 while a slow link is open."""
        line = self._lines[name]
        stalls = line.progress.stage == "open" and line.progress.seems_slow(now)
        return 0.0 if stalls else now - line.heard

    def _refuse_more(self, frame: zmq.Frame) -> None:
        if frame.more:
            while self.socket.recv(copy=False).more:
                pass
            raise BadMessageError("malformed")

    def _key_holder(self, frame: zmq.Frame) -> str:
        try:
            key = str(frame.get("User-Id"))
        except zmq.ZMQError:  # A last message on a connection that we dialled and then dropped.
            raise BadMessageError("stale") from None
        if key not in self._key_names:
            raise BadMessageError("unlisted_key", f"still uses a revoked key ({key[:8]}...)")
        return self._key_names[key]

    def _admit(self, data: bytes, proven: str | None, route: bytes, now: float) -> Message:
        if proven is not None and not self._allowance.permits(proven, now):
            raise BadMessageError("flood")
        message = decode(data, self._largest)
        name = _READER
        if not isinstance(message, Query):
            name = message.sender
            self._place(name, proven, route, now)
        if self._timed and isinstance(message, Welcome) and (line := self._lines.get(name)):
            line.welcomed(now)
        if proven is None and not self._allowance.permits(name, now):
            raise BadMessageError("flood")
        return message

    def _place(self, name: str, proven: str | None, route: bytes, now: float) -> None:
        """Check the sender's name, and note how to reach it."""
        if proven is not None and name != proven:
            raise BadMessageError("impostor", f"sent a message as {name!r}, which it is not")
        if route in self._dialled_names:
            self._lines[name].heard = now
        elif name in self._callers:
            self._routes[name] = route
        else:
            raise BadMessageError(
                "stranger",
                f"called as {name!r}, which has no link here; give all hosts the same swarm.toml",
            )

    def _drop(self, error: BadMessageError, name: str | None, now: float) -> None:
        self._trouble.dropped[error.reason] += 1
        if error.reason == "stale":
            return
        labels = {None: "a client", _READER: "a subscriber", FUSION: "fusion"}
        who = labels.get(name) or str(name).strip()
        detail = error.detail or f"sends messages that are dropped ({error.reason})"
        self._trouble.note(f"{error.reason} from {who}", f"{who} {detail}", now)

    def _redial(self, name: str, line: _Line, now: float) -> None:
        self._hang_up(name, line)
        address = line.listener.advertised
        if now - line.dialled < _HELLO_EVERY and self._resolver.failed(address.host):
            return
        line.dialled, line.reached = now, self._resolver.resolve(address, line.attempts)
        if line.reached is None:
            if self._resolver.failed(address.host):
                text = f"cannot look up the host {address.host}; check its name, and DNS"
                self._trouble.note(f"look-up of {address.host}", text, now)
            return
        line.attempts += 1
        line.route = self._routes[name] = b"d" + os.urandom(15)
        self._dialled_names[line.route] = name
        self.socket.set(zmq.CONNECT_ROUTING_ID, line.route)
        line.progress.dialled(now)
        self._endpoints[canonical(line.reached.endpoint)] = line
        dial(self.socket, line.reached, self._keys, line.listener.key)
        self._greet(name, line, now)  # It waits for the handshake.

    def _greet(self, name: str, line: _Line, now: float) -> None:
        line.greeted = now
        self.send(name, self._hello)
        if line.trips:
            line.trips.greeted(now)

    def _hang_up(self, name: str, line: _Line) -> None:
        if line.reached is not None:
            with contextlib.suppress(zmq.ZMQError):  # A refused connection is already gone.
                self.socket.disconnect(line.reached.endpoint)
            del self._dialled_names[line.route], self._routes[name]
            self._endpoints.pop(canonical(line.reached.endpoint), None)
            line.reached = None
        if line.trips:
            line.trips.interrupt()
