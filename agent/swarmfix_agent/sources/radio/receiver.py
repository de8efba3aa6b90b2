"""A radio that outlasts its device: it reads what is there, and reopens what has gone."""

import errno
import os
import re
import selectors
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from swarmfix_agent.sources.base import AidLine, Reading
from swarmfix_agent.sources.radio.parser import Parser
from swarmfix_agent.sources.radio.ports import Port, Stream
from swarmfix_core.base.errors import InputError

RETRY_SECONDS = 0.5
MOST_WRITERS = 16

_READ_BYTES = 1 << 16
_HOPELESS = 10
_ADVICE = {
    errno.ENOENT: "is it plugged in?",
    errno.EACCES: "let this user read it, as the dialout group does for serial ports",
    errno.EADDRINUSE: "is this node's agent already running?",
}


class AddressBook:
    """Node names by radio address. `0x000a`, `0xA` and `10` are one address."""

    def __init__(self, addresses: Mapping[str, str | int]) -> None:
        self._names: dict[str, str] = {}
        for name, address in addresses.items():
            other = self._names.setdefault(_canonical(str(address)), name)
            if other != name:
                raise InputError(
                    f"{other!r} and {name!r} have the same radio_address; give each its own"
                )

    def named(self, reading: Reading) -> Reading:
        """The reading with its peer's name, where the address is known."""
        if isinstance(reading, AidLine):
            return reading
        name = self._names.get(_canonical(reading.peer)) if self._names else None
        return reading if name is None else replace(reading, peer=name)


class Receiver:
    """The `Radio` of a port. Each stream has its own parser, so half a line never joins another."""

    def __init__(self, port: Port, new_parser: Callable[[], Parser], book: AddressBook) -> None:
        self.garbled = 0
        self.problem: str | None = None
        self._port, self._new_parser, self._book = port, new_parser, book
        self._selector = selectors.DefaultSelector()
        self._streams: dict[Stream, Parser | None] = {}
        self._identity: tuple[int, int] | None = None
        self._garbled_in_a_row = 0
        self._next_look = time.monotonic() + RETRY_SECONDS
        self._open()

    def fileno(self) -> int | None:
        """What to poll: readable when any stream is."""
        return self._selector.fileno() if self._streams else None

    def read(self) -> list[Reading]:
        """What has arrived."""
        readings: list[Reading] = []
        if self._streams:
            ready = {key.fileobj for key, _ in self._selector.select(0)}
            for stream, parser in list(self._streams.items()):
                if stream in ready:
                    readings += self._take(stream, parser) if parser else self._accept(stream)
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + RETRY_SECONDS
            self._look_after_port()
        return [self._book.named(reading) for reading in readings]

    def close(self) -> None:
        """Let go of the device, and remove a socket that we made."""
        ours = self._streams and self._port.listens and self._identity == self._port.identity()
        if ours and self._port.path:
            with suppress(OSError):
                self._port.path.unlink()
        self._drop_all()
        self._selector.close()
        self._next_look = float("inf")

    def _look_after_port(self) -> None:
        if self._streams and self._identity != self._port.identity():
            self._drop_all()
        if not self._streams and self._port.path:
            self._open()

    def _open(self) -> None:
        try:
            self._watch(self._port.open(), None if self._port.listens else self._new_parser())
        except OSError as error:
            advice = f"; {_ADVICE[error.errno]}" if error.errno in _ADVICE else ""
            self.problem = f"cannot open {self._port}: {error.strerror or error}{advice}"
            return
        self._identity = self._port.identity()
        self._describe()

    def _watch(self, stream: Stream, parser: Parser | None) -> None:
        try:
            self._selector.register(stream, selectors.EVENT_READ)
        except OSError:
            stream.close()
            raise
        self._streams[stream] = parser

    def _accept(self, listener: Stream) -> list[Reading]:
        assert isinstance(listener, socket.socket)
        with suppress(OSError):
            writer, _ = listener.accept()
            writer.setblocking(False)
            if len(self._streams) > MOST_WRITERS:
                writer.close()
            else:
                self._watch(writer, self._new_parser())
        self._describe()
        return []

    def _take(self, stream: Stream, parser: Parser) -> list[Reading]:
        try:
            data = os.read(stream.fileno(), _READ_BYTES)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not data:
            self._drop(stream)
        before = parser.garbled
        readings = parser.feed(data)
        self.garbled += parser.garbled - before
        self._garbled_in_a_row = 0 if readings else self._garbled_in_a_row + parser.garbled - before
        self._describe()
        return readings

    def _describe(self) -> None:
        if not self._streams:
            self.problem = f"{self._port} has closed" + ("; unplugged?" if self._port.path else "")
        elif not any(self._streams.values()):
            self.problem = f"nothing is connected to {self._port}"
        elif self._garbled_in_a_row >= _HOPELESS:
            self.problem = f"all from {self._port} is garbled; check format, baud and tick"
        else:
            self.problem = None

    def _drop(self, stream: Stream) -> None:
        del self._streams[stream]
        self._selector.unregister(stream)
        with suppress(OSError):
            stream.close()

    def _drop_all(self) -> None:
        for stream in list(self._streams):
            self._drop(stream)


def _canonical(address: str) -> str:
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}|[0-9]{1,20}", address):
        return str(int(address, 16 if address[1:2] in ("x", "X") else 10))
    return address
