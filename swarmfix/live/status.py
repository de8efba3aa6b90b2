"""Asking fusion for the swarm's status, and finding out why when it does not answer."""

import socket as plain
import time
from concurrent.futures import ThreadPoolExecutor

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from swarmfix.live.subscriber import reader_keys
from swarmfix_core.base.errors import RunError
from swarmfix_core.runtime.sockets import Socket, dial, open_socket
from swarmfix_core.settings.address import Address, Resolver
from swarmfix_core.settings.config import Config
from swarmfix_core.wire.messages import BadMessageError, Query, check_version, encode
from swarmfix_core.wire.status import SwarmStatus

_LARGEST = 256 * 2**20
_MOST_PROBED = 32
_CAUSES = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it refused our key; copy the current swarm.toml to its host",
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "it is connected, but stalled or of another version",
    zmq.EVENT_CONNECTED: "the handshake failed, so its key or encryption is not as in our file",
}
"""By the furthest that the connection got."""


def fetch_status(config: Config, timeout: float) -> SwarmStatus:
    """Fusion's view of the swarm. Raises RunError, with the likely cause, if it gives none."""
    keys = reader_keys(config) if config.encrypted else None
    address, deadline = config.fusion.advertised, time.monotonic() + timeout
    with (
        zmq.Context() as context,
        open_socket(context, zmq.DEALER, largest=_LARGEST, queue=4) as socket,
        socket.get_monitor_socket() as monitor,
    ):
        dial(socket, _resolved(address, deadline), keys, config.fusion.key)
        socket.send(encode(Query("")), zmq.DONTWAIT)
        answered = socket.poll(max(round((deadline - time.monotonic()) * 1000), 0))
        socket.disable_monitor()
        if answered:
            return _decoded(socket.recv())
        cause = _cause(monitor) or "start it with `swarmfix fusion`, or check the way to it"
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


def _cause(monitor: Socket) -> str | None:
    events = set()
    while monitor.poll(0):
        events.add(recv_monitor_message(monitor)["event"])
    return next((cause for event, cause in _CAUSES.items() if event in events), None)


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
