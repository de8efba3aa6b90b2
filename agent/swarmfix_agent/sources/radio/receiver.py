"""A radio that outlasts its device: it reads what is there, and reopens what has gone."""

import math
import selectors
import socket
import time
from contextlib import suppress
from dataclasses import replace

from swarmfix_agent.sources.base import Reading
from swarmfix_agent.sources.radio.addresses import AddressBook, address_book
from swarmfix_agent.sources.radio.dialogue import Dialogue
from swarmfix_agent.sources.radio.parser import Format
from swarmfix_agent.sources.radio.ports import Port, Stream, read, write
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.options import Options

RETRY_SECONDS = 0.5
MOST_WRITERS = 16


class Receiver:
    """The `Radio` of a port. Each stream has its own parser, so half a line never joins another."""

    def __init__(
        self,
        port: Port,
        format: Format,
        options: Options,
        book: AddressBook,
        address: str | int | None = None,
    ) -> None:
        """`address` is what the radio's own should be. Raises InputError if it can never work."""
        format(options)  # A format refuses what does not suit it now, and not on first use.
        self.garbled = 0
        self._port, self._format, self._options = port, format, options
        self._book, self._address = book, address
        self._selector = selectors.DefaultSelector()
        self._streams: dict[Stream, Dialogue | None] = {}
        self._identity: tuple[int, int] | None = None
        self._cannot_open: str | None = None
        self._clash: str | None = None
        self._writable = False
        self._next_look = time.monotonic() + RETRY_SECONDS
        self._open()

    @property
    def problem(self) -> str | None:
        """Why nothing is coming, or what is wrong with what comes."""
        if not self._streams:
            closed = f"{self._port} has closed" + ("; unplugged?" if self._port.path else "")
            return self._cannot_open or closed
        if not (dialogues := [each for each in self._streams.values() if each]):
            return f"nothing is connected to {self._port}"
        problems = (each.problem or self._wrong_address(each) for each in dialogues)
        return next((f"{self._port} {problem}" for problem in problems if problem), self._clash)

    @property
    def due(self) -> float:
        """When `read` is to be called, even with no input, to send the radio a command."""
        return min((dialogue.due for _, dialogue in self._driven()), default=math.inf)

    def set_members(self, config: Config) -> None:
        """Take up the addresses of a changed swarm, unless two are the same."""
        try:
            self._book, self._clash = address_book(config, self._format), None
        except InputError as error:
            self._clash = f"keeps its old addresses: {error}"

    def poll(self, peer: str) -> bool:
        """Range to a peer, unless the radio is away or busy. Raises InputError if none can."""
        address, now, polled = self._book.address(peer), time.monotonic(), False
        for stream, dialogue in self._driven():
            try:
                if address is None:
                    raise ValueError
                polled |= dialogue.poll(address, now)
            except ValueError:
                form = self._format.address_form
                raise InputError(f"each peer needs a radio_address that is {form}") from None
            write(stream, dialogue.output(now))
        return polled

    def fileno(self) -> int | None:
        """What to poll: readable when any stream is."""
        return self._selector.fileno() if self._streams else None

    def read(self) -> list[Reading]:
        """What has arrived. It also sends the commands that are due."""
        readings: list[Reading] = []
        if self._streams:
            ready = {key.fileobj for key, _ in self._selector.select(0)}
            for stream, dialogue in list(self._streams.items()):
                if stream in ready:
                    readings += self._take(stream, dialogue) if dialogue else self._accept(stream)
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + RETRY_SECONDS
            self._look_after_port()
        for stream, dialogue in self._driven():
            write(stream, dialogue.output(time.monotonic()))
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
        if self._format.other_baud and any(each.unreadable for _, each in self._driven()):
            rates = self._format.baud, self._format.other_baud
            self._port = replace(self._port, baud=rates[self._port.baud == rates[0]])
            self._drop_all()
        if not self._streams and self._port.path:
            self._open()

    def _open(self) -> None:
        try:
            self._watch(stream := self._port.open(), listener=self._port.listens)
        except OSError as error:
            self._cannot_open = self._port.explain(error)
            return
        self._identity, self._cannot_open = self._port.identity(), None
        self._writable = self._port.takes_commands(stream)

    def _watch(self, stream: Stream, *, listener: bool = False) -> None:
        try:
            self._selector.register(stream, selectors.EVENT_READ)
        except OSError:
            stream.close()
            raise
        now = time.monotonic()
        self._streams[stream] = None if listener else Dialogue(self._format, self._options, now)

    def _accept(self, listener: Stream) -> list[Reading]:
        assert isinstance(listener, socket.socket)
        with suppress(OSError):
            writer, _ = listener.accept()
            writer.setblocking(False)
            if len(self._streams) > MOST_WRITERS:
                writer.close()
            else:
                self._watch(writer)
        return []

    def _take(self, stream: Stream, dialogue: Dialogue) -> list[Reading]:
        if (data := read(stream)) is None:
            self._drop(stream)
        if not data:
            return []
        before = dialogue.parser.garbled
        readings = dialogue.feed(data, time.monotonic())
        self.garbled += dialogue.parser.garbled - before
        return readings

    def _driven(self) -> list[tuple[Stream, Dialogue]]:
        """The streams that commands can be written to."""
        return [(s, each) for s, each in self._streams.items() if each and self._writable]

    def _wrong_address(self, dialogue: Dialogue) -> str | None:
        told, given = dialogue.parser.address, self._address
        if told is None or given is None:
            return None
        if self._book.canonical(told) == self._book.canonical(given):
            return None
        return f"has the address {told}, but this node's radio_address is {given}"

    def _drop(self, stream: Stream) -> None:
        del self._streams[stream]
        self._selector.unregister(stream)
        with suppress(OSError):
            stream.close()

    def _drop_all(self) -> None:
        for stream in list(self._streams):
            self._drop(stream)
