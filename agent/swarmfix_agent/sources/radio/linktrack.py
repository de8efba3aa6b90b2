"""Nooploop LinkTrack's binary NodeFrame2, 3 and 5: ranges to all peers, in millimetres.

Little-endian. A frame is 0x55, its kind, its length (2 bytes), fields about the node itself, the
number of peers, an entry for each, and the low byte of the sum of all those. An entry begins with
the peer's role, its id and a signed 24-bit range. The module's other frames, such as those that
carry users' data, begin and end in the same way.
"""

from typing import NamedTuple

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import Parser


class _Layout(NamedTuple):
    """Sizes in bytes. The last of the head is the number of peers."""

    head: int
    entry: int
    id: int


_START = 0x55
_LAYOUTS = {0x04: _Layout(119, 13, 1), 0x05: _Layout(21, 7, 1), 0x08: _Layout(24, 10, 4)}
_OTHER_KINDS = frozenset({0x02, 0x03, 0x06, 0x09})
_LONGEST_OTHER = 4096


class LinkTrackParser(Parser):
    """Finds frames in the stream. Each stretch of other bytes counts as one garbled frame."""

    _held = b""
    _skipped = 0

    def feed(self, data: bytes) -> list[Reading]:
        held, at = self._held + data, 0
        readings: list[Reading] = []
        while len(held) - at >= 4:
            size = self._size(held, at)
            if len(held) - at < size:
                break
            frame = held[at : at + size]
            if frame and sum(frame[:-1]) % 256 == frame[-1]:
                readings += (ranges := _ranges(frame))
                self.familiar += not ranges
                at, self._skipped = at + size, 0
                continue
            following = held.find(_START, at + 1)
            following = following if following >= 0 else len(held)
            self._skip(following - at)
            at = following
        self._held = held[at:]
        return readings

    def _size(self, held: bytes, at: int) -> int:
        """The bytes that it takes to judge a frame that begins here, or 0 if none does."""
        kind, size = held[at + 1], int.from_bytes(held[at + 2 : at + 4], "little")
        if held[at] != _START:
            return 0
        if layout := _LAYOUTS.get(kind):
            peers, spare = divmod(size - layout.head - 1, layout.entry)
            if spare or not 0 <= peers < 256:
                return 0
            return size if held[at + layout.head - 1 :][:1] in (b"", bytes([peers])) else 0
        # Only the checksum vouches for another kind, so none is looked for in the midst of noise.
        plausible = kind in _OTHER_KINDS and 4 < size <= _LONGEST_OTHER
        return size if plausible and not self._skipped else 0

    def _skip(self, count: int) -> None:
        # An endless stretch, as from the wrong baud rate, counts again for every kilobyte.
        before = -(-self._skipped // 1024)
        self._skipped += count
        self.garbled += -(-self._skipped // 1024) - before


def _ranges(frame: bytes) -> list[Reading]:
    if not (layout := _LAYOUTS.get(frame[1])):
        return []
    ids = range(layout.head + 1, len(frame) - 1, layout.entry)
    return [
        RangeReading(
            str(int.from_bytes(frame[at : at + layout.id], "little")),
            int.from_bytes(frame[at + layout.id : at + layout.id + 3], "little", signed=True)
            / 1000,
        )
        for at in ids
    ]
