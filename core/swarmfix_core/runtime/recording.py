"""Recordings: append-only files that can be read up to their last whole record.

A file is MAGIC, a byte of version, and records. A record is its length and CRC-32 (little-endian,
four bytes each) and that many bytes of MessagePack. Each file begins with a `Header`.
"""

import contextlib
import io
import math
import os
import re
import struct
import time
import zlib
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from swarmfix_core.aids.readings import Aid
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.keys import file_stem
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import (
    MOST_PEERS,
    MOST_STANDBYS,
    Axes,
    FrameId,
    LinkFault,
    Name,
    Rank,
    Seconds,
    WireStamp,
)
from swarmfix_core.wire.trouble import Trouble, log

MAGIC = b"\x89swarmfix recording\n"
RECORDING_VERSION = 2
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
    standby: Rank = 0


class Guide(Struct, frozen=True):
    """Another fusion node's axes, and their instant on this one's time axis."""

    rank: Rank
    time: Seconds
    axes: Axes


class Sharing(Struct, frozen=True):
    """What a fusion node knew of the others, by which it kept to their frame."""

    rank: Rank
    spare_id: FrameId
    """The id to take, if it needs a new one."""
    guides: Annotated[list[Guide], Meta(max_length=MOST_STANDBYS)]
    """Those that no earlier step had."""
    leave: FrameId | None = None
    """An id that it must give up, since a node that it cannot hear may be using it."""


class Step(Struct, tag="step", frozen=True):
    """All that fusion handed its engine for one update."""

    time: Seconds
    nodes: tuple[str, ...]
    ends: bytes
    """(E, 2) little-endian int32: each link's nodes."""
    table: bytes
    """The links' windows, as in `swarmfix_core.wire.linktable`, with times counting from `time`
    less `table_age`."""
    absent: dict[str, str]
    refusal: str | None = None
    """Why no fix was attempted."""
    clock_shift: Seconds = 0.0
    """Added to `time` in the update, after the host's clock has stepped `clock_steps` times."""
    clock_steps: int = 0
    table_age: Annotated[float, Meta(ge=0, le=1e7)] = 0.0
    """Seconds since the windows were gathered. Steps share a table until there is a newer one."""
    slice_ends: bytes | None = None
    """As `ends`, for the slices that no earlier step had. None if no agent sends slices."""
    slice_table: bytes = b""
    """Those slices, with times counting from `time`."""
    repeats: bool = False
    """Only in a file: `ends` and `table` are left empty, being those of the step before."""
    faults: Annotated[list[tuple[Name, Name, LinkFault]], Meta(max_length=MOST_PEERS**2)] = []
    """The links, by their nodes, that agents report to be at fault."""
    aids: list[Aid] = []
    """All the constant aids, and the readings that no earlier step had, with times from `time`."""
    sharing: Sharing | None = None
    """None in a swarm with no standby."""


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
        who = f"standby-{header.standby}" if header.standby else who
        when = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(header.started))
        self._stem = f"{who}-{when}-{os.urandom(2).hex()}"
        self._paths = deque(_earlier_files(self._folder, who) if config.record.keep_files else ())
        self._file: io.FileIO | None = None
        self._last_step: Step | None = None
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
            self._append(b"".join(_framed(self._shortened(record)) for record in records))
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

    def _shortened(self, record: Record) -> Record:
        if not isinstance(record, Step):
            return record
        last, self._last_step = self._last_step, record
        if last is None or (last.ends, last.table) != (record.ends, record.table):
            return record
        return replace(record, ends=b"", table=b"", repeats=True)

    def _begin_file(self) -> None:
        self.close()
        self._last_step = None  # Each file must open without the others.
        self._folder.mkdir(parents=True, exist_ok=True)
        # The oldest go first, since a full disk may have no room for the new one until then.
        while len(self._paths) >= (self._settings.keep_files or math.inf):
            with contextlib.suppress(OSError):
                self._paths.popleft().unlink()
        self._header = replace(self._header, part=self._header.part + 1)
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

    def _append(self, data: bytes) -> None:
        while data and self._file is not None:
            data = data[self._file.write(data) :]


def _earlier_files(folder: Path, who: str) -> list[Path]:
    """Those that earlier runs of the same process have left, the oldest first."""
    own = re.compile(rf"{re.escape(who)}-\d{{8}}T\d{{6}}Z-[0-9a-f]{{4}}-\d{{4,}}{SUFFIX}")
    dated = []
    for path in folder.glob(f"*{SUFFIX}"):
        with contextlib.suppress(OSError):
            if own.fullmatch(path.name):
                dated.append((path.stat().st_mtime_ns, path))
    return [path for _, path in sorted(dated)]


def _framed(record: Record) -> bytes:
    body = msgspec.msgpack.encode(record)
    return _PREFIX.pack(len(body), zlib.crc32(body)) + body


def read_records(path: Path) -> Iterator[Record]:
    """A file's records up to the last whole one, in the present version's form.

    Damage before the file's end is logged.
    """
    last_step = None
    for version, record in _stored_records(path):
        if isinstance(record, Header) and version == 1:
            record = _from_version_1(record)
        elif isinstance(record, Step):
            if record.repeats:
                if last_step is None:
                    raise InputError(f"{path} has a bad record at time {record.time}")
                record = replace(record, ends=last_step.ends, table=last_step.table, repeats=False)
            last_step = record
        yield record


def _from_version_1(header: Header) -> Header:
    """There, `best` solved each window alone. Its steps need no change: they have no slices."""
    if header.options.method != "best":
        return header
    return replace(header, options=replace(header.options, method="window"))


def _stored_records(path: Path) -> Iterator[tuple[int, Record]]:
    decoder = msgspec.msgpack.Decoder(Record)
    with path.open("rb") as file:
        start = file.read(len(MAGIC) + 1)
        if not MAGIC.startswith(start[: len(MAGIC)]):
            raise InputError(f"{path} is not a swarmfix recording")
        if len(start) > len(MAGIC) and not 1 <= start[-1] <= RECORDING_VERSION:
            raise InputError(
                f"{path} is a version {start[-1]} recording, and this swarmfix reads versions "
                f"1 to {RECORDING_VERSION}; upgrade swarmfix"
            )
        while len(prefix := file.read(_PREFIX.size)) == _PREFIX.size:
            length, checksum = _PREFIX.unpack(prefix)
            place, body = file.tell(), file.read(min(length, _LARGEST_RECORD))
            if not 0 < len(body) == length or zlib.crc32(body) != checksum:
                if file.read(1):
                    log.warning("%s is damaged at byte %d; the rest is skipped", path, place)
                return
            try:
                yield start[-1], decoder.decode(body)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                raise InputError(f"{path} has a bad record at byte {place}: {error}") from None
