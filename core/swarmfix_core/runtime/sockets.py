"""ZeroMQ sockets with safe settings, and the gate that admits only listed keys."""

import errno
import socket as plain
import time
from collections.abc import Container, Mapping
from typing import TypeAlias

import zmq
from zmq.utils import z85

from swarmfix_core.base.errors import RunError
from swarmfix_core.settings.address import ANYWHERE, Address
from swarmfix_core.settings.keys import KeyPair
from swarmfix_core.wire.trouble import Trouble

Context: TypeAlias = zmq.Context[zmq.Socket[bytes]]
Socket: TypeAlias = zmq.Socket[bytes]

CONNECT_SECONDS = 7
"""For TCP to connect: a round trip of 5 s, and a lost packet."""
HANDSHAKE_SECONDS = 60
"""For ZeroMQ's handshake, which takes four round trips with CURVE, and more if packets are lost."""

_SETTINGS = {
    zmq.LINGER: 0,
    zmq.BACKLOG: 1024,
    zmq.RECONNECT_IVL: 200,
    zmq.RECONNECT_IVL_MAX: 800,
    zmq.CONNECT_TIMEOUT: 1000 * CONNECT_SECONDS,
    zmq.HANDSHAKE_IVL: 1000 * HANDSHAKE_SECONDS,
    # ZMTP heartbeats can abort a process, so the kernel is left to clear away dead connections.
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 10,
    zmq.TCP_KEEPALIVE_INTVL: 2,
    zmq.TCP_KEEPALIVE_CNT: 5,
    zmq.TCP_MAXRT: 1000 * HANDSHAKE_SECONDS,
}
_BIND_PATIENCE = 0.5
"""Seconds to wait for a port, which a socket just closed or a process just killed may hold."""


def open_socket(context: Context, kind: int, *, largest: int, queue: int) -> Socket:
    """A socket that holds at most `queue` messages each way for each peer.

    A peer that sends a frame of over `largest` bytes is disconnected.
    """
    socket = context.socket(kind)
    limits = {zmq.MAXMSGSIZE: largest, zmq.SNDHWM: queue, zmq.RCVHWM: queue}
    for option, value in (_SETTINGS | limits).items():
        socket.set(option, value)
    return socket


def listen(
    socket: Socket, address: Address, setting: str, keys: KeyPair | None, domain: str
) -> None:
    """Bind. With `keys`, clients must use CURVE and pass the gate's list for `domain`."""
    if keys is not None:
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_server = True
        socket.zap_domain = domain.encode()
        socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
    socket.ipv6 = ":" in address.host or (address.host == ANYWHERE and plain.has_dualstack_ipv6())
    deadline = time.monotonic() + _BIND_PATIENCE
    while True:
        try:
            socket.bind(address.endpoint)
        except zmq.ZMQError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise cannot_listen(address, setting, error.errno) from None
            time.sleep(0.01)
        else:
            return


def cannot_listen(address: Address, setting: str, code: int | None) -> RunError:
    """The error for a failed bind, naming the `setting` that chose the address."""
    if code == errno.EADDRINUSE:
        cause = f"port {address.port} is in use; stop what holds it, or change {setting}"
    elif code in (errno.EADDRNOTAVAIL, errno.ENODEV):
        cause = f"it is not an address of this machine; change {setting}, or give it a bind address"
    else:
        cause = f"{zmq.strerror(code or 0)}; change {setting}"
    return RunError(f"cannot listen on {address}: {cause}")


def dial(socket: Socket, address: Address, keys: KeyPair | None, server_key: str | None) -> None:
    """Connect to a numeric address. With `keys`, only the holder of `server_key` can answer."""
    if keys is not None:
        if server_key is None:
            raise RunError(f"no key is listed for {address}, so it is not dialled")
        socket.curve_publickey = keys.public.encode()
        socket.curve_secretkey = keys.secret.encode()
        socket.curve_serverkey = server_key.encode()
    socket.ipv6 = ":" in address.host
    socket.connect(address.endpoint)


class Gate:
    """Answers ZeroMQ's question at each CURVE handshake (ZAP, RFC 27): is this key listed?

    Each message from an admitted client then carries that key as its User-Id.
    """

    def __init__(self, context: Context, trouble: Trouble) -> None:
        self.listed: Mapping[str, Container[str | None]] = {}
        """The public keys that each domain admits."""
        self._trouble = trouble
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def answer(self, now: float) -> None:
        """Answer the handshakes that are waiting."""
        for _ in range(256):
            if not readable(self.socket):
                return
            version, request, domain, host, _, mechanism, *proof = self.socket.recv_multipart()
            key = z85.encode(proof[0]) if mechanism == b"CURVE" else b""
            if key.decode() in self.listed.get(domain.decode(), ()):
                self.socket.send_multipart([version, request, b"200", b"", key, b""])
            else:
                self.socket.send_multipart([version, request, b"400", b"unlisted", b"", b""])
                self._refused(key.decode(), host.decode().removeprefix("::ffff:"), now)

    def _refused(self, key: str, host: str, now: float) -> None:
        self._trouble.dropped["unlisted_key"] += 1
        self._trouble.note(
            f"key from {host}",
            f"refused an unlisted key ({key[:8]}...) from {host}; if it is a new node or "
            "subscriber, copy the current swarm.toml to this host",
            now,
        )


_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_get = zmq.backend.Socket.get


def readable(socket: Socket) -> bool:
    """Whether a message waits. A socket's descriptor signals anew only once this is false."""
    return bool(_get(socket, _EVENTS) & _POLLIN)  # type: ignore[operator]
