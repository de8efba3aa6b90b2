"""`swarmfix radio`: one radio on its own, with no swarm."""

import math
import select
import socket
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import click

from swarmfix.output.stdout import write_json, write_text
from swarmfix_agent.sources.base import AidLine, MessageReading, RangeReading, Reading
from swarmfix_agent.sources.radio import guess, ports
from swarmfix_agent.sources.radio.addresses import AddressBook
from swarmfix_agent.sources.radio.dialogue import Dialogue
from swarmfix_agent.sources.radio.parser import Format
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import counted
from swarmfix_core.settings.options import Options

_LISTEN = 1.2
"""Seconds for which each baud rate or probe is tried. Most radios report at least once a second."""
_GAP = 0.05
_ENOUGH_BYTES = 8192
_POLL_EVERY = 0.1
_FAILED_POLLS = 3
_UNKNOWN = "give --format and --baud if you know them, or --pattern for a radio that prints text"


class _Line:
    """The open device, until it ends or the time is up."""

    def __init__(self, port: ports.Port, stream: ports.Stream, duration: float | None) -> None:
        self.port, self.ended = port, False
        self.baud: int | None = getattr(stream, "baudrate", None)
        """None unless it is a serial port."""
        self.writable = port.takes_commands(stream)
        self._stream, self._deadline = stream, time.monotonic() + (duration or math.inf)

    @property
    def open(self) -> bool:
        return not self.ended and time.monotonic() < self._deadline

    def set_baud(self, baud: int) -> None:
        if self.baud not in (None, baud):
            with suppress(OSError, ValueError):  # Not every adapter can do every rate.
                serial = cast(Any, self._stream)
                serial.baudrate = self.baud = baud
                serial.reset_input_buffer()

    def write(self, data: bytes) -> None:
        if self.writable:
            ports.write(self._stream, data)

    def read(self, until: float) -> bytes:
        """What arrives first, or nothing by `until`."""
        wait = min(until, self._deadline) - time.monotonic()
        if not select.select([self._stream], [], [], min(max(wait, 0.0), 1.0))[0]:
            return b""
        data = ports.read(self._stream)
        self.ended = data is None
        return b"\n" if data is None else data


def check_radio(
    device: str,
    formats: Mapping[str, Format],
    peers: Sequence[str],
    *,
    baud: int | None,
    duration: float | None,
    as_json: bool,
) -> None:
    """Print the readings of a radio that speaks one of these formats, until it ends or Ctrl-C."""
    for format in formats.values():
        format(Options())
    rates = [baud] if baud else guess.bauds(formats)
    with _opened(device, rates[0], duration) as line, suppress(KeyboardInterrupt):
        name, data = _identify(line, formats, rates)
        rate = f" at {line.baud} baud" if line.baud else ""
        _tell(f"{line.port}: format {name}{rate}")
        _follow(line, formats[name], peers, data, as_json)


@contextmanager
def _opened(device: str, baud: int, duration: float | None) -> Iterator[_Line]:
    with ExitStack() as stack:
        stream: ports.Stream
        if Path(device).is_file() and device != "-":
            port, stream = ports.Port(Path(device)), stack.enter_context(Path(device).open("rb"))
        else:
            port = ports.find_port(device, baud)
            try:
                stream = stack.enter_context(closing(port.open()))
            except OSError as error:
                raise RunError(port.explain(error)) from None
        if port.listens and port.path:
            stack.callback(port.path.unlink, missing_ok=True)
            if not select.select([stream], [], [], duration)[0]:
                raise RunError(f"nothing connected to {port}")
            stream = stack.enter_context(cast(socket.socket, stream).accept()[0])
        yield _Line(port, stream, duration)


def _identify(line: _Line, formats: Mapping[str, Format], rates: list[int]) -> tuple[str, bytes]:
    """The format, and what was read while looking for it. The line is left at its baud rate."""
    named = next(iter(formats)) if len(formats) == 1 else None
    # A radio that has to be started or asked would tell nothing of its rate by listening.
    if named and (not line.baud or len(rates) == 1 or formats[named].start or formats[named].poll):
        return named, b""
    heard, told = False, set[str]()
    while line.open:
        name, data = _listen(line, formats)
        if not name and line.baud and guess.is_noise(data):
            name, data = _try_rates(line, formats, rates)
        if not (name or named or data or heard) and line.writable:
            name, data = _probe(line, formats, rates)
        if found := name or named:
            return found, data
        for text in filter(bytes.strip, data.splitlines()):
            heard = True
            _tell("> " + text[:200].decode(errors="backslashreplace"))
        if line.open:  # A radio can be slow to start.
            what = "is in no known format" if heard else "is silent"
            _tell_once(f"{line.port} {what}; {_UNKNOWN}. Still listening.", told)
    what = "gave nothing in a known format" if heard else "said nothing"
    raise RunError(f"{line.port} {what}; {_UNKNOWN}")


def _try_rates(
    line: _Line, formats: Mapping[str, Format], rates: list[int]
) -> tuple[str | None, bytes]:
    for baud in [*rates[1:], rates[0]]:
        line.set_baud(baud)
        name, data = _listen(line, formats)
        if name or (data and not guess.is_noise(data)):
            return name, data
    tried = "any usual baud rate" if len(rates) > 1 and line.open else "the baud rates tried"
    raise RunError(f"{line.port} gives nothing readable at {tried}; {_UNKNOWN}")


def _probe(
    line: _Line, formats: Mapping[str, Format], rates: list[int]
) -> tuple[str | None, bytes]:
    for probe in guess.probes(formats):
        line.set_baud(probe.baud if len(rates) > 1 else rates[0])
        line.write(probe.command)
        name, data = _listen(line, formats)
        if name:
            return name, data
    line.set_baud(rates[0])
    return None, b""


def _listen(line: _Line, formats: Mapping[str, Format]) -> tuple[str | None, bytes]:
    """Read for a while, and then to the end of any line that is still coming."""
    until, data = time.monotonic() + _LISTEN, b""
    while line.open and len(data) < _ENOUGH_BYTES:
        data += (more := line.read(max(until, time.monotonic() + _GAP)))
        if more and (name := guess.recognise(data, formats)):
            return name, data
        if time.monotonic() >= until and (not more or b"\n" in more or guess.is_noise(data)):
            break
    return None, data


def _follow(line: _Line, format: Format, peers: Sequence[str], data: bytes, as_json: bool) -> None:
    """Drive the radio as an agent would, and print what it says."""
    began = poll_at = time.monotonic()
    dialogue = Dialogue(format, Options(), began)
    parser, book = dialogue.parser, AddressBook({}, hexadecimal=format.hexadecimal)
    other_lines: list[str] = []
    parser.other_lines = other_lines
    if peers and not (format.poll and line.writable):
        raise InputError("--peer is for a radio that ranges when asked, on a serial port or socket")
    if format.poll and line.writable and not peers:
        _tell("This radio ranges only when it is asked. Give --peer with another radio's address.")
    turns, told, count = deque(peers), set[str](), 0
    unanswered = Counter[int | str]()
    while True:
        now = time.monotonic()
        for reading in dialogue.feed(data, now) if data else ():
            count += 1
            unanswered.pop(book.canonical(getattr(reading, "peer", "")), None)
            _show(reading, now - began, as_json)
        for text in other_lines:
            _tell(f"> {text}")
        other_lines.clear()
        address = parser.address and f"has the address {parser.address}"
        for news in filter(None, (address, dialogue.problem)):
            _tell_once(f"{line.port} {news}", told)
        if not line.open:
            break
        if peers and now >= poll_at:
            poll_at = now + _POLL_EVERY
            if _polled(dialogue, peer := book.canonical(turns[0]), now):
                if unanswered[peer] == _FAILED_POLLS:
                    _tell(f"{turns[0]} does not answer; is it on, in reach, and set up alike?")
                unanswered[peer] += 1
                poll_at = max(poll_at, now + format.airtime)
                turns.rotate(-1)
        line.write(dialogue.output(now))
        data = line.read(min(dialogue.due, poll_at if peers else math.inf))
    _tell(f"{counted(count, 'reading')}, and {parser.garbled} garbled")
    if line.ended and line.baud:
        raise RunError(f"{line.port} has closed; unplugged?")
    if not (count or parser.familiar):
        raise RunError(f"{line.port} gave no readings in this format")


def _polled(dialogue: Dialogue, address: int | str, now: float) -> bool:
    try:
        return dialogue.poll(address, now)
    except ValueError:
        raise InputError(f"--peer must be {dialogue.parser.format.address_form}") from None


def _show(reading: Reading, seconds: float, as_json: bool) -> None:
    fields: dict[str, object]
    if isinstance(reading, AidLine):
        fields, text = {"aid": reading.text}, f"aid {reading.text}"
    elif isinstance(reading, RangeReading):
        fields = {"peer": reading.peer, "range": reading.range}
        fields |= {"sigma": reading.sigma} if reading.sigma else {}
        text = f"{reading.peer:<10} {reading.range:10.3f} m"
    else:
        both = isinstance(reading, MessageReading)
        kind = (("rx", "tx"), ("heard", "sent"))[both][reading.outbound]
        fields, text = {"peer": reading.peer, "message": kind}, f"{reading.peer:<10} {kind}"
    if as_json:
        write_json({"time": round(seconds, 3), **fields})
    else:
        write_text(printable(f"{seconds:8.2f} s  {text}") + "\n")


def _tell_once(text: str, told: set[str]) -> None:
    if text not in told:
        told.add(text)
        _tell(text)


def _tell(text: str) -> None:
    click.echo(printable(text), err=True)
