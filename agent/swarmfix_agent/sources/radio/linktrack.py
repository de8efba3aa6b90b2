"""Nooploop LinkTrack's binary NodeFrame3: ranges to all peers, in millimetres.

Little-endian. A frame is 0x55 0x05, its length (2 bytes), 16 bytes about the node itself, the
number of peers, 7 bytes for each (role, id, signed 24-bit range, two signal levels), and the low
byte of the sum of all those.
"""

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import Parser

_START = b"\x55\x05"
_HEAD_BYTES = 21
_PEER_BYTES = 7


class LinkTrackParser(Parser):
    """Finds frames in the stream. Each stretch of other bytes counts as one garbled frame."""

    _held = b""
    _skipped = 0

    def feed(self, data: bytes) -> list[Reading]:
        held, at = self._held + data, 0
        readings: list[Reading] = []
        while len(held) - at >= _HEAD_BYTES:
            size = _HEAD_BYTES + _PEER_BYTES * held[at + _HEAD_BYTES - 1] + 1
            if held[at : at + 4] == _START + size.to_bytes(2, "little"):
                frame = held[at : at + size]
                if len(frame) < size:
                    break
                if sum(frame[:-1]) % 256 == frame[-1]:
                    readings += _ranges(frame)
                    at, self._skipped = at + size, 0
                    continue
            following = held.find(_START, at + 1)
            following = following if following >= 0 else len(held) - 1
            self._skip(following - at)
            at = following
        self._held = held[at:]
        return readings

    def _skip(self, count: int) -> None:
        # An endless stretch, as from the wrong baud rate, counts again for every kilobyte.
        before = -(-self._skipped // 1024)
        self._skipped += count
        self.garbled += -(-self._skipped // 1024) - before


def _ranges(frame: bytes) -> list[Reading]:
    peers = (frame[at : at + _PEER_BYTES] for at in range(_HEAD_BYTES, len(frame) - 1, _PEER_BYTES))
    return [
        RangeReading(str(peer[1]), int.from_bytes(peer[2:5], "little", signed=True) / 1000)
        for peer in peers
    ]
