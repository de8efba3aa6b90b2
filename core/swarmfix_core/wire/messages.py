"""The wire protocol's messages, and their bytes. docs/protocol.md is the specification.

A message is one byte of version, then a MessagePack array: its kind, its sender, its fields.
"""

from typing import Annotated, TypeAlias

import msgspec
from msgspec import Meta, Struct

from swarmfix_core.base.time import PICOSECONDS, Stamp

PROTOCOL_VERSION = 1
TOPIC = b"update"
"""The first frame of each message on the stream."""

LARGEST_TO_AGENT = 64 * 1024
LARGEST_TO_FUSION = 1024 * 1024
LONGEST_NAME = 128
MOST_PEERS = 1000
MOST_STANDBYS = 3
RANKS = MOST_STANDBYS + 1
"""The first fusion node's rank is 0, and a standby's is its number."""
MOST_LANDMARKS = 100
MOST_CLOCKS = 16
MOST_READINGS = 512
MOST_BATCHES = 512
MOST_AIDS = 1024
LONGEST_PROBLEM = 300
MOST_PROBLEMS = 16
SLOW_TRIP, LONGEST_TRIP = 0.3, 6.0
"""Real seconds of round trip from which a link is slow, and up to which that is allowed for."""
FARTHEST = 1e12
"""Metres: the largest range or noise that is believed."""

Name: TypeAlias = Annotated[str, Meta(max_length=LONGEST_NAME)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Rank: TypeAlias = Annotated[int, Meta(ge=0, le=MOST_STANDBYS)]
FrameId: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
Vector: TypeAlias = Annotated[
    list[Annotated[float, Meta(ge=-FARTHEST, le=FARTHEST)]], Meta(min_length=1, max_length=3)
]
Seconds: TypeAlias = Annotated[float, Meta(ge=-1e13, le=1e13)]
Signal: TypeAlias = Annotated[bytes, Meta(max_length=1024)]
WireStamp: TypeAlias = tuple[
    Annotated[int, Meta(ge=-(10**13), le=10**13)], Annotated[int, Meta(ge=0, lt=PICOSECONDS)]
]
"""A stamp's quotient and remainder by 10**12, since a Unix-size one overflows 64 bits."""


def split_stamp(stamp: int) -> WireStamp:
    """A stamp as it is sent."""
    return divmod(stamp, PICOSECONDS)


def join_stamp(parts: WireStamp) -> Stamp:
    """A stamp that was received."""
    return Stamp(parts[0] * PICOSECONDS + parts[1])


class _Packed(Struct, array_like=True, frozen=True, gc=False):
    """Sent as an array. Fields added at the end are ignored by older readers."""


class Hello(_Packed, tag="hello", frozen=True):
    """From whoever dialled, while the other end is quiet: here I am, are you there?"""

    sender: Name


class Welcome(_Packed, tag="welcome", frozen=True):
    """An agent's answer to a hello, and a fusion node's sign of life to the others."""

    sender: Name


class Ping(_Packed, tag="ping", frozen=True):
    """The first half of an exchange, from the link's owner."""

    sender: Name
    number: Count
    signal: Signal


class Pong(_Packed, tag="pong", frozen=True):
    """The second half, with the sender's stamps of the ping's arrival and its own departure."""

    sender: Name
    number: Count
    arrived: WireStamp
    departed: WireStamp
    signal: Signal


class HeardRange(_Packed, tag="range", frozen=True):
    """A range that a radio gave at `time` on its agent's clock."""

    time: Seconds
    range: Annotated[float, Meta(ge=-1e3, le=FARTHEST)]
    sigma: Annotated[float, Meta(ge=1e-9, le=FARTHEST)] | None


class HeardStamp(_Packed, tag="stamp", frozen=True):
    """One end's stamp of a message; `outbound` if that end sent it."""

    time: Seconds
    outbound: bool
    number: Count
    stamp: WireStamp


class HeardMessage(_Packed, tag="message", frozen=True):
    """Both stamps of a message."""

    time: Seconds
    outbound: bool
    own_stamp: WireStamp
    peer_stamp: WireStamp


Heard: TypeAlias = HeardRange | HeardStamp | HeardMessage


class Readings(_Packed, tag="readings", frozen=True):
    """What a radio heard of one link, passed on to the link's owner at time `clock`."""

    sender: Name
    clock: Seconds
    heard: Annotated[list[Heard], Meta(max_length=MOST_READINGS)]


class Beat(_Packed, tag="beat", frozen=True):
    """Between agents with polled radios: the sender's air clock, and a checksum of its round."""

    sender: Name
    clock: Annotated[float, Meta(ge=-1e11, le=1e11)]
    checksum: Count


class Receipt(_Packed, frozen=True):
    """What an asker has of an agent's slices: those of `session` in the batches before `next`."""

    session: Count | None
    """None from an asker that has none of any session, and wants the last window's worth."""
    next: Count


class Ask(_Packed, tag="ask", frozen=True):
    """From fusion, at `time` on its axis: read your clock, and if `fit`, fit your links."""

    sender: Name
    number: Count
    time: Seconds
    fit: bool
    receipt: Receipt | None = None
    """Asks for the slices that it does not cover."""
    aid_receipt: Receipt | None = None
    """The same for the node's aids, which are numbered one by one."""
    frame: FrameId | None = None
    """The id of the asker's frame, if there are other fusion nodes."""


class Links(_Packed, frozen=True):
    """An agent's links, as the rows of a table that `swarmfix_core.wire.linktable` lays out."""

    peers: Annotated[list[Name], Meta(max_length=MOST_PEERS)]
    squared: bool
    table: bytes


class Batch(_Packed, frozen=True):
    """Slices as the rows of a table, each with its peer. Their times count from `clock`."""

    clock: Seconds
    peers: Annotated[list[Name], Meta(max_length=MOST_PEERS)]
    table: bytes


class Slices(_Packed, frozen=True):
    """Batches that are numbered on from `first`. With none, `first` is the next one's number."""

    first: Count
    batches: Annotated[list[Batch], Meta(max_length=MOST_BATCHES)]


class Aids(_Packed, frozen=True):
    """Readings that are numbered on from `first`, and dated on the agent's clock."""

    first: Count
    readings: Annotated[list[msgspec.Raw], Meta(max_length=MOST_AIDS)]
    """Each is decoded alone, as an `aids.readings.Timed`, so that a bad one costs no other."""


class LinkFault(_Packed, frozen=True):
    """What a link gives in the place of measurements."""

    kind: Annotated[str, Meta(max_length=32)]
    """`stuck`, `two values`, `failure code` or `held`. Fusion ignores any other."""
    metres: Annotated[float, Meta(ge=-FARTHEST, le=2 * FARTHEST)]
    """The value that it is stuck at, how far apart its two are, or the code; 0 if held."""


GRAVE_FAULTS = frozenset({"stuck", "two values"})
"""The kinds that the estimator is told of. With the others, a link's samples are still sound."""


class Report(_Packed, tag="report", frozen=True):
    """The answer to an ask, which came at `clock` and was answered `busy` seconds later."""

    sender: Name
    number: Count
    session: Count
    """Drawn at random when the agent starts."""
    clock: Seconds
    busy: Annotated[float, Meta(ge=0, le=1e9)]
    links: Links | None
    problems: Annotated[
        list[Annotated[str, Meta(max_length=LONGEST_PROBLEM)]], Meta(max_length=MOST_PROBLEMS)
    ]
    dropped: Annotated[dict[Name, Count], Meta(max_length=32)]
    between: tuple[Seconds, Seconds] | None = None
    """Scenario times just before and after `clock` was read. A sped-up emulation gives them,
    since the speedup would magnify the round trip, and with it the error of fusion's dates."""
    slices: Slices | None = None
    """None unless the ask had a receipt, and from an agent that makes no slices."""
    faults: Annotated[dict[Name, LinkFault], Meta(max_length=MOST_PEERS)] = {}
    """By peer."""
    aids: Aids | None = None
    """None unless the ask had a receipt for them, and some are new."""
    frames: Annotated[tuple[tuple[Rank, FrameId], ...], Meta(max_length=RANKS)] = ()
    """The fusion nodes that have lately asked it with a frame's id, and that id."""


class Landmark(_Packed, frozen=True):
    """A located node, by which two fusion nodes compare their axes."""

    name: Name
    position: Vector
    velocity: Vector
    sigma: Annotated[float, Meta(ge=0, le=FARTHEST)]
    velocity_sigma: Annotated[float, Meta(ge=0, le=FARTHEST)]


class Axes(_Packed, tag="axes", frozen=True):
    """From one fusion node to the others: its latest update's `time` and frame."""

    sender: Name
    time: Seconds
    frame: FrameId
    kind: Annotated[str, Meta(max_length=32)]
    tied: bool
    settling: Annotated[float, Meta(ge=0, le=1e13)]
    """Seconds until it will have had that frame for ten windows; 0 from then on."""
    retired: FrameId | None
    """A frame that nobody is to go on with, since the clock that dated it has stepped."""
    landmarks: Annotated[list[Landmark], Meta(max_length=MOST_LANDMARKS)]
    clocks: Annotated[dict[Name, tuple[Count, Seconds]], Meta(max_length=MOST_CLOCKS)]
    """Some agents' sessions, and their clocks at that instant."""

    def __post_init__(self) -> None:
        vectors = (each for mark in self.landmarks for each in (mark.position, mark.velocity))
        if len(set(map(len, vectors))) > 1:
            raise ValueError("its landmarks differ in their dimensions")


class Query(_Packed, tag="query", frozen=True):
    """Asks fusion for the swarm's status."""

    sender: Name


Message: TypeAlias = Hello | Welcome | Ping | Pong | Readings | Beat | Ask | Report | Axes | Query

FUSION = ""
"""Fusion's name as a sender. No node can have it."""


def fusion_label(rank: int) -> str:
    """What people call a fusion node."""
    return f"standby {rank}" if rank else "fusion"


def fusion_name(rank: int) -> str:
    """A fusion node's name as a sender. No node's name begins with a space."""
    return f" {fusion_label(rank)}" if rank else FUSION


FUSION_RANKS = {fusion_name(rank): rank for rank in range(RANKS)}


class BadMessageError(ValueError):
    """A message that is to be dropped, and counted under `reason`."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(detail or reason)
        self.reason, self.detail = reason, detail


_VERSION_BYTE = bytes([PROTOCOL_VERSION])
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Message).decode


def encode(message: Struct) -> bytes:
    """A message's bytes."""
    return _VERSION_BYTE + _encode(message)


def check_version(data: bytes) -> None:
    """Raise BadMessageError unless these bytes are in the protocol that we speak."""
    if data[:1] == _VERSION_BYTE:
        return
    if data and PROTOCOL_VERSION < data[0] < 32:
        raise BadMessageError(
            "version",
            f"speaks protocol version {data[0]}, and this swarmfix only {PROTOCOL_VERSION}; "
            "upgrade this one",
        )
    raise BadMessageError("malformed")


def decode(data: bytes, largest: int = LARGEST_TO_FUSION) -> Message:
    """The message in these bytes, with every number in range. Raises only BadMessageError."""
    if len(data) > largest:
        raise BadMessageError("oversize")
    check_version(data)
    try:
        message: Message = _decode(data[1:])
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise BadMessageError("malformed") from None
    return message
