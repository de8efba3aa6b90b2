"""Asking fusion for the swarm's status, and finding out why when it does not answer."""

import socket as plain
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import msgspec
import zmq

from swarmfix.live.subscriber import reader_keys
from swarmfix_core.base.errors import RunError
from swarmfix_core.runtime.dialling import Monitor, Progress
from swarmfix_core.runtime.sockets import HANDSHAKE_SECONDS, Context, dial, open_socket, readable
from swarmfix_core.settings.address import Address, Resolver
from swarmfix_core.settings.config import Config, Fusion
from swarmfix_core.settings.keys import KeyPair
from swarmfix_core.wire.messages import (
    SLOW_TRIP,
    BadMessageError,
    Query,
    check_version,
    encode,
    fusion_label,
)
from swarmfix_core.wire.status import SwarmStatus

_LARGEST = 256 * 2**20
_MOST_PROBED = 32
_POLL = 0.01
_LOOK_UP = 10.0
_STALLED_AFTER = 15.0
"""Real seconds to wait where TCP connected at once, and so the link is probably fast."""
_HEAD_START = 0.5
"""Real seconds for which an earlier fusion node is still awaited, once a later one has answered."""


class _Inquiry:
    """The query to one fusion node."""

    def __init__(self, context: Context, rank: int, fusion: Fusion, keys: KeyPair | None) -> None:
        self.socket = open_socket(context, zmq.DEALER, largest=_LARGEST, queue=4)
        self._monitor, self._progress = Monitor(self.socket), Progress()
        self._rank, self._fusion, self._keys = rank, fusion, keys
        self._resolver, self._dialled, self._near = Resolver(), False, False

    def is_hopeless(self, began: float, now: float) -> bool:
        """Dial once the host has been looked up, and tell whether to stop waiting."""
        address = self._fusion.advertised
        if not self._dialled:
            if self._resolver.failed(address.host):
                return True
            if (found := self._resolver.resolve(address)) is None:
                return now - began > _LOOK_UP
            dial(self.socket, found, self._keys, self._fusion.key)
            self.socket.send(encode(Query("")), zmq.DONTWAIT)
            self._progress.dialled(now)
            self._dialled = True
        for _, event in self._monitor.events():
            self._progress.note(event, now)
        self._near |= self._progress.stage != "connecting" and now - began < SLOW_TRIP
        stalled = self._near and now - began > _STALLED_AFTER
        return stalled or self._progress.failure is not None or self._progress.overdue(began, now)

    def explain(self) -> str:
        """Why there is no answer."""
        label, address = fusion_label(self._rank), self._fusion.advertised
        if not self._dialled:
            return f"cannot look up {label}'s host {address.host}; check its name, and DNS"
        command = f"swarmfix fusion --{label}" if self._rank else "swarmfix fusion"
        cause = self._progress.obstacle or f"start it with `{command}`, or check the way to it"
        return f"no answer from {label} at {address}: {cause}"

    def close(self) -> None:
        self._monitor.close()
        self.socket.close()


def fetch_status(
    config: Config, timeout: float | None = None, rank: int | None = None
) -> SwarmStatus:
    """The swarm as the fusion node of this `rank` sees it, or else the first that answers.

    With no `timeout` it waits a few seconds, or as long as a slow link needs. Raises RunError,
    with the likely causes, if there is no answer.
    """
    keys = reader_keys(config) if config.encrypted else None
    fusions = config.fusions if rank is None else {rank: config.fusion_node(rank)}
    began = time.monotonic()
    deadline = began + (2 * HANDSHAKE_SECONDS if timeout is None else timeout)
    with zmq.Context() as context, ExitStack() as stack:
        inquiries = [
            stack.enter_context(closing(_Inquiry(context, *each, keys))) for each in fusions.items()
        ]
        while True:
            now = time.monotonic()
            hopeless = [each.is_hopeless(began, now) for each in inquiries]
            answered = next((each for each in inquiries if readable(each.socket)), None)
            if answered is inquiries[0] or (answered and now > deadline):
                return _decoded(answered.socket.recv())
            if answered:
                deadline = min(deadline, now + _HEAD_START)
            elif now > deadline or (timeout is None and all(hopeless)):
                break
            time.sleep(_POLL)
    causes = "\n".join(each.explain() for each in inquiries)
    raise RunError(f"{causes}{_agents_listening(config)}")


def _decoded(data: bytes) -> SwarmStatus:
    try:
        check_version(data)
        return msgspec.msgpack.decode(data[1:], type=SwarmStatus)
    except BadMessageError as error:
        raise RunError(f"fusion {error.detail or 'gave an answer that is not a status'}") from None
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise RunError("fusion gave an answer that is not a status") from None


def _agents_listening(config: Config) -> str:
    """All that can be told of the agents without fusion."""
    if len(config.nodes) > _MOST_PROBED:
        return ""
    with ThreadPoolExecutor(_MOST_PROBED) as pool:
        listening = pool.map(_listens, [node.advertised for node in config.nodes.values()])
    names = [name for name, listens in zip(config.nodes, listening, strict=True) if listens]
    return f"\nagents whose ports are open: {', '.join(names) or 'none'}"


def _listens(address: Address) -> bool:
    try:
        plain.create_connection(address, timeout=1.0).close()
    except (OSError, UnicodeError):
        return False
    return True
