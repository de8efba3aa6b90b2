"""Asking fusion for the swarm's status, and finding out why when it does not answer."""

import socket as plain
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import zmq

from swarmfix.live.subscriber import reader_keys
from swarmfix_core.base.errors import RunError
from swarmfix_core.runtime.dialling import Monitor, Progress
from swarmfix_core.runtime.sockets import dial, open_socket
from swarmfix_core.settings.address import Address, Resolver
from swarmfix_core.settings.config import Config
from swarmfix_core.wire.messages import BadMessageError, Query, check_version, encode
from swarmfix_core.wire.status import SwarmStatus

_LARGEST = 256 * 2**20
_MOST_PROBED = 32
_POLL = 0.05
_LOOK_UP = 10.0


def fetch_status(config: Config, timeout: float | None = None) -> SwarmStatus:
    """Fusion's view of the swarm. Raises RunError, with the likely cause, if it gives none.

    With no `timeout` it waits a few seconds, or as long as a slow link needs.
    """
    keys = reader_keys(config) if config.encrypted else None
    address, progress = config.fusion.advertised, Progress()
    progress.dialled(began := time.monotonic())
    with (
        zmq.Context() as context,
        open_socket(context, zmq.DEALER, largest=_LARGEST, queue=4) as socket,
        closing(Monitor(socket)) as monitor,
    ):
        dial(socket, _resolved(address, began + (timeout or _LOOK_UP)), keys, config.fusion.key)
        socket.send(encode(Query("")), zmq.DONTWAIT)
        while not socket.poll(round(_POLL * 1000)):
            now = time.monotonic()
            for _, event in monitor.events():
                progress.note(event, now)
            hopeless = progress.failure is not None or progress.overdue(began, now)
            if now > began + timeout if timeout else hopeless:
                break
        else:
            return _decoded(socket.recv())
    cause = progress.obstacle or "start it with `swarmfix fusion`, or check the way to it"
    raise RunError(f"no answer from fusion at {address}: {cause}{_agents_listening(config)}")


def _resolved(address: Address, deadline: float) -> Address:
    resolver = Resolver()
    while (found := resolver.resolve(address)) is None:
        if resolver.failed(address.host) or time.monotonic() > deadline:
            raise RunError(f"cannot look up fusion's host {address.host}; check its name, and DNS")
        time.sleep(0.02)
    return found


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
