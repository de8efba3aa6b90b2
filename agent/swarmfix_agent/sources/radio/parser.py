"""What every radio format shares. A parser does no I/O, and never raises on its input."""

import re
from abc import ABC, abstractmethod

from swarmfix_agent.sources.base import Reading
from swarmfix_core.settings.options import Options

LONGEST_LINE = 4096
LONGEST_RANGE = 1e12

_LINE_END = re.compile(rb"[\r\n]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Parser(ABC):
    """Makes readings of one stream of bytes. Their `peer` is the radio's address for it."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.garbled = 0

    @abstractmethod
    def feed(self, data: bytes) -> list[Reading]:
        """The readings that these bytes complete, however the stream is cut into pieces."""


class TextParser(Parser):
    """A format of lines. It holds at most `LONGEST_LINE` bytes."""

    _begun = b""

    @abstractmethod
    def parse(self, line: str) -> list[Reading]:
        """The readings of a line that is not blank. Raises ValueError if it is garbled."""

    def feed(self, data: bytes) -> list[Reading]:
        *lines, rest = _LINE_END.split(self._begun + data)
        self._begun = rest[: LONGEST_LINE + 1]
        readings: list[Reading] = []
        for line in lines:
            try:
                if len(line) > LONGEST_LINE:
                    raise ValueError
                if text := line.decode().strip():
                    readings += self.parse(text)
            except ValueError:
                self.garbled += 1
        return readings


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
