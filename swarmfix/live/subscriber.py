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

from swarmfix.live.receiver import Receiver, Tap
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.settings.config import Config, Listener
from swarmfix_core.settings.configfile import check_name, load_config
from swarmfix_core.settings.keys import KeyPair, Role, key_holder, key_path, read_key
from swarmfix_core.wire.messages import TOPIC
from swarmfix_core.wire.trouble import log
from swarmfix_core.wire.update import UPDATE_VERSION, Update
from swarmfix_core.wire.views import VIEW_TOPIC, Viewpoint, check_viewer, view_in

Target: TypeAlias = str | os.PathLike[str] | Config

_NOTICE_AFTER = 2.0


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
    Given a swarm.toml with standbys, it changes over between the fusion nodes by itself.
    """
    return Subscription(target, timeout=timeout, latest=latest, relative_to=relative_to)


def reader_keys(config: Config) -> KeyPair:
    """A secret beside this configuration that may read: a subscriber's, or failing that any."""
    holders: list[tuple[Role, str, str | None]] = [
        *(("subscriber", name, each.key) for name, each in config.subscribers.items()),
        *((*key_holder(rank), each.key) for rank, each in config.fusions.items()),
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
        self._timeout = timeout
        self._config = _as_config(target)
        self._viewpoint = None if relative_to is None else Viewpoint(relative_to)
        self._viewer_known = False
        if relative_to is not None:
            check_name(relative_to)
            if self._config is not None:
                check_viewer(relative_to, self._config.roster, str(self._config.path))
        topics = [TOPIC]
        if relative_to is not None:
            topics.insert(0, VIEW_TOPIC + relative_to.encode(errors="replace"))
        every = speedup = 1.0
        if (config := self._config) is None:
            self._taps = {0: Tap(Listener(address=str(target)), None, topics)}
        else:
            keys = reader_keys(config) if config.stream_encrypted else None
            self._taps = {n: Tap(each.stream, keys, topics) for n, each in config.fusions.items()}
            every, speedup = config.options.every, config.speedup
        self.period = every / speedup
        self._receiver = Receiver(self._taps, every, speedup, latest=latest)
        self._closer = weakref.finalize(self, self._receiver.close)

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
        while taken := self._receiver.take(deadline - time.monotonic()):
            data, seq = taken
            if (update := decode_update(data)) is not None:
                update = update if seq is None else msgspec.structs.replace(update, seq=seq)
                return self._relative(update, data, self._viewpoint) if self._viewpoint else update
        return None

    def explain_silence(self, seconds: float) -> str:
        """What to tell a person when nothing has come."""
        endpoints = " or ".join(tap.address.endpoint for tap in self._taps.values())
        causes = "; ".join(dict.fromkeys(map(self._cause, self._taps.values())))
        return f"no update from {endpoints} in {seconds:.3g} s; {causes}"

    def _cause(self, tap: Tap) -> str:
        if tap.resolver.failed(tap.address.host):
            return f"the host {tap.address.host} cannot be looked up"
        if tap.progress.failure and tap.keys is None:
            return (
                "the handshake failed, as it does if the stream is encrypted and needs a key; give "
                "a subscriber's bundle, such as subscribers/viewer in the swarm's folder"
            )
        if obstacle := tap.progress.obstacle:
            return obstacle
        if self._config is None and not tap.address.loopback:
            return "check that fusion runs; an encrypted stream needs a swarm.toml with a key"
        return "check that fusion runs, and publishes there"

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
