"""What every radio format shares. A parser does no I/O, and never raises on its input."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from swarmfix_agent.sources.base import Reading
from swarmfix_core.settings.options import Options

LONGEST_LINE = 4096
LONGEST_RANGE = 1e12
PEER_FIELD = re.compile(r"\{peer(?::(0?\d?[dxX]))?\}")
"""Where a poll has the peer's address, and how that is written."""

_LINE_END = re.compile(rb"[\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOT_TEXT = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f\x7f\ufffd]")


@dataclass(frozen=True)
class Format:
    """How one kind of radio is read and driven. Calling it gives a parser for one stream."""

    parser: Callable[["Format", Options], "Parser"]
    baud: int = 115_200
    other_baud: int | None = None
    """Tried in turn with `baud`, while all that comes is garbled."""
    pattern: str = ""
    """For a `PatternParser`: each match in a line is one peer's entry."""
    entry: str = ""
    """What begins an entry. A line with more of these than of matches is garbled."""
    unit: str | float = "m"
    chatter: str = ""
    """The start of the lines that are not ranges, and that only this firmware prints."""
    start: tuple[str, ...] = ()
    start_toggles: bool = False
    """Whether `start` would stop a radio that is already ranging."""
    greeting: str = ""
    """What such a radio answers to the first part of `start`, if it has been reset."""
    poll: str = ""
    failure: str = ""
    """The start of the line that says that a poll got no answer."""
    cancel: str = ""
    """Sent after a failure, to a radio that would otherwise try again."""
    airtime: float = 0.02
    """Seconds for which a poll's exchange can hold the channel."""
    timeout: float = 0.0
    """Seconds for which the radio waits for an answer, and takes no other poll."""
    identify: str = ""
    """Asks the radio for its own address."""
    identity: str = ""
    """The answer, whose group is that address."""
    address_bits: int = 64
    hexadecimal: bool = False
    """Whether its addresses are written in hexadecimal, even without 0x."""
    anchors_only: bool = False
    """Whether tags and anchors are numbered apart, and only anchors are ever peers."""

    @property
    def address_form(self) -> str:
        """What a poll needs its peer's address to be."""
        most = (1 << self.address_bits) - 1
        span = f" from 0 to {most:{'#x' if self.hexadecimal else 'd'}}"
        return f"a number{span if self.address_bits < 64 else ''}"

    def __call__(self, options: Options) -> "Parser":
        return self.parser(self, options)


class Parser(ABC):
    """Makes readings of one stream of bytes. Their `peer` is the radio's address for it."""

    def __init__(self, format: Format, options: Options) -> None:
        self.format, self.options = format, options
        self.garbled = 0
        """Lines or frames that were damaged."""
        self.familiar = 0
        """Lines or frames that gave no reading, but are this format's own."""
        self.unfamiliar = 0
        """Lines of any other text, such as a greeting or a list of commands."""
        self.address: str | None = None
        """The radio's own, once it has told."""
        self.complaint: str | None = None
        """Why sound input cannot be used."""
        self.awaiting = False
        """Whether a poll has yet to give its range, or to fail."""
        self.greetings = 0
        """How often it has printed the format's `greeting`."""
        self.commands: list[tuple[float, str]] = []
        """What is to be sent to the radio, each after so many seconds."""
        self.other_lines: list[str] | None = None
        """Given a list, it collects the unfamiliar lines, and those that tell of a failure."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]:
        """The readings that these bytes complete, however the stream is cut into pieces."""

    def identify(self) -> None:
        """Ask the radio for its own address, if it can tell."""
        if self.format.identify:
            self.commands.append((0.0, self.format.identify))

    def poll(self, address: int | str) -> None:
        """Ask the radio to range to a peer. Raises ValueError if a poll cannot hold the address."""
        if self.format.address_bits < 64 and not (
            isinstance(address, int) and 0 <= address < 1 << self.format.address_bits
        ):
            raise ValueError(address)
        command = PEER_FIELD.sub(lambda field: format(address, field[1] or ""), self.format.poll)
        self.commands.append((0.0, command))
        self.awaiting = True


class TextParser(Parser):
    """A format of lines. It holds at most `LONGEST_LINE` bytes."""

    _begun: bytes | None = b""
    """The start of a line, or None once that is too long."""

    @abstractmethod
    def parse(self, line: str) -> list[Reading]:
        """The readings of a line that is not blank. Raises ValueError if it is garbled."""

    def feed(self, data: bytes) -> list[Reading]:
        begun = bytes(LONGEST_LINE + 1) if self._begun is None else self._begun
        *lines, rest = _LINE_END.split(begun + data)
        self._begun = rest if len(rest) <= LONGEST_LINE else None
        readings: list[Reading] = []
        for line in lines:
            try:
                readings += self._read(line)
            except ValueError:
                self.garbled += 1
        if readings:
            self.awaiting = False
        return readings

    def skip(self, line: str) -> list[Reading]:
        """Take a line that is not a report. Raises ValueError if it is not text either."""
        known = self.format
        if failed := self.awaiting and known.failure and re.match(known.failure, line):
            self.awaiting = False
            if known.cancel:
                self.commands.append((0.0, known.cancel))
        if known.identity and (identity := re.fullmatch(known.identity, line, re.ASCII)):
            self.address = identity[1]
        self.greetings += bool(known.greeting and re.search(known.greeting, line))
        if familiar := known.chatter and re.match(known.chatter, line):
            self.familiar += 1
        elif is_text(line):
            self.unfamiliar += 1
        else:
            raise ValueError(line)
        if self.other_lines is not None and (failed or not familiar):
            self.other_lines.append(line)
        return []

    def _read(self, line: bytes) -> list[Reading]:
        if len(line) > LONGEST_LINE:
            raise ValueError
        try:
            text = line.decode().strip()
        except UnicodeDecodeError:  # Some radios pass on their peers' binary messages.
            return self.skip(line.decode(errors="replace").strip())
        return self.parse(text) if text else []


def is_text(text: str) -> bool:
    """Whether it is free of the control and replacement characters that noise brings."""
    return not _NOT_TEXT.search(text)


def number(text: str, low: float = -LONGEST_RANGE, high: float = LONGEST_RANGE) -> float:
    """A decimal number within limits. Raises ValueError."""
    if not _NUMBER.fullmatch(text) or not low <= float(text) <= high:
        raise ValueError(text)
    return float(text)


def counter(text: str, bits: int) -> int:
    """An unsigned decimal integer of at most this width. Raises ValueError."""
    if not (text.isascii() and text.isdigit()) or int(text) >> bits:
        raise ValueError(text)
    return int(text)
