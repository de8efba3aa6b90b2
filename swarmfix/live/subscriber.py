"""Reading fusion's stream of updates."""

import math
import os
import re
import time
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Self, TypeAlias

import msgspec
import zmq

from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.runtime.sockets import Context, Socket, dial, open_socket
from swarmfix_core.settings.address import Resolver, parse_address
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configfile import check_name, load_config
from swarmfix_core.settings.keys import KeyPair, Role, key_path, read_key
from swarmfix_core.wire.messages import TOPIC
from swarmfix_core.wire.trouble import log
from swarmfix_core.wire.update import UPDATE_VERSION, Update
from swarmfix_core.wire.views import VIEW_TOPIC, Viewpoint, check_viewer, view_in

Target: TypeAlias = str | os.PathLike[str] | Config

_LARGEST = 64 * 2**20
_QUEUE = 16
_REDIAL_AFTER = 3.0
"""Real seconds of silence, beyond the stream's period, after which the socket is made anew."""
_NOTICE_AFTER = 2.0
_POLL = 0.1


class _Versioned(msgspec.Struct):
    version: int


def subscribe(
    target: Target,
    *,
    timeout: float | None = None,
    latest: bool = False,
    relative_to: str | None = None,
) -> "Subscription":
    """An iterator of a swarm's updates as they come. It outlasts restarts of fusion.

    `target` is a swarm.toml or its folder, or an endpoint such as "tcp://127.0.0.1:7400" where
    no key is needed. After `timeout` seconds without an update it raises RunError; by default it
    waits for ever. With `latest`, a slow reader skips to the newest update that has arrived.
    With `relative_to`, each update has the other nodes as that one sees them.
    """
    return Subscription(target, timeout=timeout, latest=latest, relative_to=relative_to)


def reader_keys(config: Config) -> KeyPair:
    """A secret beside this configuration that may read: a subscriber's, or failing that any."""
    holders: list[tuple[Role, str, str | None]] = [
        *(("subscriber", name, each.key) for name, each in config.subscribers.items()),
        ("fusion", "", config.fusion.key),
        *(("node", name, node.key) for name, node in config.nodes.items()),
    ]
    for role, name, listed in holders:
        if os.access(path := key_path(config.path.parent, role, name), os.R_OK):
            return read_key(path, listed)
    raise InputError(
        f"there is no listed key that you can read beside {config.path}; use a subscriber's "
        "bundle, which `swarmfix node add --subscriber` makes"
    )


class Subscription:
    """An iterator of updates. Leaving a `with` block, or dropping it, closes its socket."""

    def __init__(
        self,
        target: Target,
        *,
        timeout: float | None = None,
        latest: bool = False,
        relative_to: str | None = None,
    ) -> None:
        if timeout is not None and not timeout >= 0:
            raise InputError(f"timeout is {timeout}; give seconds, or None to wait for ever")
        self._timeout, self._latest = timeout, latest
        self._config = _as_config(target)
        self._viewpoint = None if relative_to is None else Viewpoint(relative_to)
        self._viewer_known = False
        if relative_to is not None:
            check_name(relative_to)
            if self._config is not None:
                check_viewer(relative_to, self._config.roster, str(self._config.path))
        self._keys, self.period = None, 1.0
        if self._config is None:
            self._address = parse_address(str(target))
        else:
            self._address = self._config.fusion.stream.advertised
            self._keys = reader_keys(self._config) if self._config.stream_encrypted else None
            self.period = self._config.options.every / self._config.speedup
        self._resolver, self._attempts = Resolver(), 0
        self._context = zmq.Context()
        self._sockets: list[Socket] = []
        self._closer = weakref.finalize(self, _release, self._context, self._sockets)
        self._waited = 0.0
        self._dial()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Update:
        if not self._closer.alive:
            raise StopIteration
        if (update := self.receive(self._timeout)) is None:
            raise RunError(self.explain_silence(self._timeout or 0.0))
        return update

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop listening."""
        self._closer()

    def receive(self, timeout: float | None = None) -> Update | None:
        """The next update, or None if none comes within `timeout` seconds."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            wait = min(max(deadline - time.monotonic(), 0.0), _POLL)
            if not self._sockets or self._waited > _REDIAL_AFTER + self.period:
                self._dial()
            if not self._sockets:
                time.sleep(wait)
            elif not self._sockets[0].poll(math.ceil(wait * 1000)):
                self._waited += wait
            elif (update := self._read(self._sockets[0])) is not None:
                self._waited = 0.0
                return update
            if time.monotonic() >= deadline:
                return None

    def explain_silence(self, seconds: float) -> str:
        """What to tell a person when nothing has come."""
        if self._resolver.failed(self._address.host):
            cause = f"the host {self._address.host} cannot be looked up"
        elif self._keys is not None:
            cause = "check that fusion runs, and that its swarm.toml lists this key"
        elif self._config is None and not self._address.loopback:
            cause = "check that fusion runs; an encrypted stream needs a swarm.toml with a key"
        else:
            cause = "check that fusion runs, and publishes there"
        return f"no update from {self._address.endpoint} in {seconds:.3g} s; {cause}"

    def _dial(self) -> None:
        """Make the socket anew: one that has been refused never tries again by itself."""
        address = self._resolver.resolve(self._address, self._attempts)
        if address is None:
            return
        while self._sockets:
            self._sockets.pop().close()
        socket = open_socket(self._context, zmq.SUB, largest=_LARGEST, queue=_QUEUE)
        self._sockets.append(socket)
        if self._viewpoint is not None:
            socket.subscribe(VIEW_TOPIC + self._viewpoint.node.encode(errors="replace"))
        socket.subscribe(TOPIC)
        dial(socket, address, self._keys, self._config.fusion.key if self._config else None)
        self._waited, self._attempts = 0.0, self._attempts + 1

    def _read(self, socket: Socket) -> Update | None:
        frames = socket.recv_multipart()
        while self._latest and socket.poll(0):
            frames = socket.recv_multipart()
        update = decode_update(frames[1]) if len(frames) == 2 and frames[0] == TOPIC else None
        if update is None or self._viewpoint is None:
            return update
        return self._relative(update, frames[1], self._viewpoint)

    def _relative(self, update: Update, data: bytes, viewpoint: Viewpoint) -> Update:
        node = viewpoint.node
        if not self._viewer_known:  # A node that leaves later is only not located.
            check_viewer(node, [*update.nodes, *update.unlocated], "the swarm")
            self._viewer_known = True
        view = view_in(data, node)
        if view is None and node in update.nodes:  # Fusion is older, or has too many to serve.
            from swarmfix_fusion.frame.relative import Views

            view = Views(update).seen_from(node)
        return viewpoint.update(update, view)


def with_notices(subscription: Subscription, timeout: float | None) -> Iterator[Update]:
    """The updates, with a warning in the log whenever they fail to come."""
    limit = math.inf if timeout is None else timeout
    patience = min(_NOTICE_AFTER + subscription.period, limit)
    while True:
        update = subscription.receive(patience)
        if update is None and patience < limit:
            log.warning("%s. Still waiting.", subscription.explain_silence(patience))
            update = subscription.receive(limit - patience)
        if update is None:
            raise RunError(subscription.explain_silence(limit))
        yield update


def decode_update(data: bytes) -> Update | None:
    """The update in these bytes, less any fields that we do not know; None if there is none."""
    try:
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if version <= UPDATE_VERSION:
            return msgspec.msgpack.decode(data, type=Update)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    raise RunError(
        f"fusion publishes version {version} updates, and this swarmfix reads version "
        f"{UPDATE_VERSION}; upgrade it"
    )


def _as_config(target: Target) -> Config | None:
    if isinstance(target, Config):
        return target
    looks_like_endpoint = isinstance(target, str) and re.search(r"://|:\d+$", target)
    return None if looks_like_endpoint and not Path(target).exists() else load_config(target)


def _release(context: Context, sockets: list[Socket]) -> None:
    for socket in sockets:
        socket.close()
    context.term()
