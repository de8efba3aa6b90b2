"""Recordings: append-only files that can be read up to their last whole record.

A file is MAGIC, a byte of version, and records. A record is its length and CRC-32 (little-endian,
four bytes each) and that many bytes of MessagePack. Each file begins with a `Header`.
"""

import contextlib
import io
import os
import struct
import time
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import msgspec
from msgspec import Struct

from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.keys import file_stem
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import Seconds, WireStamp
from swarmfix_core.wire.trouble import Trouble, log

MAGIC = b"\x89swarmfix recording\n"
RECORDING_VERSION = 1
SUFFIX = ".swarmrec"

_PREFIX = struct.Struct("<II")
_LARGEST_RECORD = 2**28
_RETRY_AFTER = 5.0


class Header(Struct, tag="header", frozen=True):
    """Whose file this is. The files of one run share `started`, and count up in `part`."""

    node: str | None
    """None for fusion."""
    options: Options
    started: Seconds
    part: int = 0
    first_frame: int = 1


class Step(Struct, tag="step", frozen=True):
    """All that fusion handed its engine for one update."""

    time: Seconds
    nodes: tuple[str, ...]
    ends: bytes
    """(E, 2) little-endian int32: each link's nodes."""
    table: bytes
    """The links' fits, as in `swarmfix_core.wire.linktable`, with times counting from `time`."""
    absent: dict[str, str]
    refusal: str | None = None
    """Why no fix was attempted."""
    clock_shift: Seconds = 0.0
    """Added to `time` in the update, after the host's clock has stepped `clock_steps` times."""
    clock_steps: int = 0


class Published(Struct, tag="update", frozen=True):
    """An update's MessagePack, as it was sent."""

    update: bytes


class Raw(Struct, tag="raw", frozen=True):
    """What an agent measured. Rows count their time from `time`, which is on fusion's axis."""

    time: Seconds
    messages: list[tuple[str, Seconds, bool, WireStamp, WireStamp]]
    """Peer, time, whether it was sent to the peer, own stamp, the peer's stamp."""
    ranges: list[tuple[str, Seconds, float, float | None]]
    """Peer, time, range, sigma."""


Record: TypeAlias = Header | Step | Published | Raw


class Recorder:
    """Writes one process's files. A full disk costs records, and never stops the process."""

    def __init__(self, config: Config, header: Header, trouble: Trouble) -> None:
        self._settings, self._header, self._trouble = config.record, header, trouble
        self._folder = config.path.parent / (config.record.folder or "")
        who = "fusion" if header.node is None else f"agent-{file_stem(header.node)}"
        when = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(header.started))
        self._stem = f"{who}-{when}-{os.urandom(2).hex()}"
        self._paths: deque[Path] = deque()
        self._file: io.FileIO | None = None
        self._retry_at = -float("inf")
        try:
            self._begin_file()
        except OSError as error:
            if not self._folder.is_dir() or isinstance(error, PermissionError):
                raise RunError(f"cannot record in {self._folder}: {error.strerror}") from None

    def write(self, now: float, *records: Record) -> None:
        """Hand the records to the system at once, so that a kill does not lose them."""
        if now < self._retry_at:
            return
        try:
            if self._file is None or self._file.tell() >= self._settings.file_megabytes * 1e6:
                self._begin_file()
            self._append(b"".join(map(_framed, records)))
        except OSError as error:
            self.close()
            self._retry_at = now + _RETRY_AFTER
            text = f"cannot record in {self._folder}: {error.strerror}; trying again"
            self._trouble.note("recording", text, now)
        else:
            self._trouble.clear("recording")

    def close(self) -> None:
        """Close the current file."""
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = None

    def _begin_file(self) -> None:
        self.close()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._header = msgspec.structs.replace(self._header, part=self._header.part + 1)
        path = self._folder / f"{self._stem}-{self._header.part:04d}{SUFFIX}"
        self._file = io.FileIO(path, "x")
        try:
            self._append(MAGIC + bytes([RECORDING_VERSION]) + _framed(self._header))
        except OSError:
            self.close()
            path.unlink()
            raise
        if self._settings.keep_files is not None:
            self._paths.append(path)
            while len(self._paths) > self._settings.keep_files:
                self._paths.popleft().unlink(missing_ok=True)

    def _append(self, data: bytes) -> None:
        while data and self._file is not None:
            data = data[self._file.write(data) :]


def _framed(record: Record) -> bytes:
    body = msgspec.msgpack.encode(record)
    return _PREFIX.pack(len(body), zlib.crc32(body)) + body


def read_records(path: Path) -> Iterator[Record]:
    """A file's records up to the last whole one. Damage before the file's end is logged."""
    decoder = msgspec.msgpack.Decoder(Record)
    with path.open("rb") as file:
        start = file.read(len(MAGIC) + 1)
        if not MAGIC.startswith(start[: len(MAGIC)]):
            raise InputError(f"{path} is not a swarmfix recording")
        if len(start) > len(MAGIC) and start[-1] != RECORDING_VERSION:
            raise InputError(
                f"{path} is a version {start[-1]} recording, and this swarmfix reads version "
                f"{RECORDING_VERSION}; upgrade swarmfix"
            )
        while len(prefix := file.read(_PREFIX.size)) == _PREFIX.size:
            length, checksum = _PREFIX.unpack(prefix)
            place, body = file.tell(), file.read(min(length, _LARGEST_RECORD))
            if not 0 < len(body) == length or zlib.crc32(body) != checksum:
                if file.read(1):
                    log.warning("%s is damaged at byte %d; the rest is skipped", path, place)
                return
            try:
                yield decoder.decode(body)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                raise InputError(f"{path} has a bad record at byte {place}: {error}") from None
