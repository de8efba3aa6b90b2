"""The link to an autopilot, named as in pymavlink.

pymavlink's own connections block on a full serial port, hide failures, and run a path that looks
like a program. This one never waits, drops what would arrive late, and reopens what has gone.
"""

import fcntl
import os
import socket
import sys
import termios
from contextlib import suppress
from typing import Any

from swarmfix_agent.sources.radio.ports import Stream, find_port
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.address import Address, Resolver, parse_address

_USUAL_BAUD = 115_200
_RETRY_AFTER = 0.5
_MOST_QUEUED = 512
"""Bytes still unsent, about two fixes, past which a new fix would be stale on arrival."""
_MOST_READS = 100
_FORMS = "give udpout:HOST:PORT, udpin:HOST:PORT, tcp:HOST:PORT, or a serial port as PATH[,BAUD]"


class Link:
    """Bytes to and from an autopilot. `problem` says what is wrong, while something is."""

    def __init__(self, name: str) -> None:
        self.problem: str | None = None
        self.baud: int | None = None
        self._name = name
        self._stream: Stream | None = None
        self._retry_at = 0.0
        self._resolver = Resolver()
        self._peer: Any = None
        """Where datagrams go: the address that was given or, for udpin, the last sender."""
        kind, _, rest = name.partition(":")
        self._kind = "udpin" if kind == "udp" else kind
        if self._kind in ("udpout", "udpin", "tcp"):
            self._address = parse_address(rest.removeprefix("//"), listening=self._kind == "udpin")
            return
        path, comma, baud = name.rpartition(",") if "," in name else (name, "", "")
        if "/" not in path or "://" in path or kind == "unix" or (comma and not baud.isdecimal()):
            raise InputError(f"{name!r} is not a link to an autopilot; {_FORMS}")
        self._kind, self.baud = "serial", max(int(baud or _USUAL_BAUD), 1)
        self._port = find_port(path, self.baud)
        if self._port.path and self._port.path.is_fifo():
            raise InputError(f"{path} is a named pipe, which carries bytes one way; {_FORMS}")

    def exchange(self, data: bytes, now: float) -> bytes:
        """Send `data` if it can go at once, and give what has arrived."""
        try:
            if self._stream is None and now >= self._retry_at:
                self._stream = self._open()
            if self._stream is None:
                return b""
            heard = self._read(self._stream)
            if data:
                self._write(self._stream, data)
        except OSError as error:
            self.problem = f"cannot use {self._name}: {error.strerror or error}"
            self._retry_at = now + _RETRY_AFTER
            self.close()
            return b""
        return heard

    def close(self) -> None:
        """Let go of the port."""
        if self._stream is not None:
            with suppress(OSError):
                self._stream.close()
            self._stream = None

    def _open(self) -> Stream | None:
        if self._kind == "serial":
            return self._port.open()
        host, port = self._address
        address = Address("0.0.0.0", port) if host == "*" else self._resolver.resolve(self._address)
        if address is None:
            if self._resolver.failed(host):
                raise OSError("the host cannot be looked up")
            return None
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        kind = socket.SOCK_STREAM if self._kind == "tcp" else socket.SOCK_DGRAM
        self._stream = made = socket.socket(family, kind)
        made.setblocking(False)
        self._peer = address if self._kind == "udpout" else None
        if self._kind == "udpin":
            made.bind(address)
        elif self._kind == "tcp":
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with suppress(BlockingIOError):
                made.connect(address)
        return made

    def _read(self, stream: Stream) -> bytes:
        heard = b""
        with suppress(BlockingIOError):
            for _ in range(_MOST_READS):
                if isinstance(stream, socket.socket) and self._kind != "tcp":
                    data, sender = stream.recvfrom(2**16)
                    self._peer = sender if self._kind == "udpin" else self._peer
                elif not (data := os.read(stream.fileno(), 4096)):
                    if self._kind == "tcp":
                        raise OSError("the other end has closed it")
                    break
                heard += data
        return heard

    def _write(self, stream: Stream, data: bytes) -> None:
        self.problem = f"{self._name} is not taking what is sent"
        with suppress(BlockingIOError):
            if _queued(stream) > _MOST_QUEUED and self._kind in ("tcp", "serial"):
                return
            if not isinstance(stream, socket.socket) or self._kind == "tcp":
                os.write(stream.fileno(), data)
            elif self._peer is not None:
                stream.sendto(data, self._peer)
            else:
                self.problem = f"nothing has come to {self._name}, so there is nobody to send to"
                return
            self.problem = None


def _queued(stream: Stream) -> int:
    """Bytes that the system has not yet delivered, or 0 if it does not tell."""
    with suppress(OSError):
        count = fcntl.ioctl(stream.fileno(), termios.TIOCOUTQ, bytes(4))
        return int.from_bytes(count, sys.byteorder)
    return 0
