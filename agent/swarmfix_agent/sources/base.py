"""What an agent asks of its stamp source.

A `Stamper` stamps the agent's own ZeroMQ exchanges (the `host` and `emulated` sources).
A `Radio` makes exchanges by itself and tells the agent about them (the `radio` source).
"""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

from swarmfix_core.base.time import Stamp


@dataclass(frozen=True, slots=True)
class Departure:
    """A message about to leave."""

    stamp: Stamp
    signal: bytes = b""
    """Carried to the receiver's source and opaque to agents: an emulated radio's wavefront."""
    hold: float = 0.0
    """Real seconds for which to hold the message back before ZeroMQ gets it."""


class Stamper(Protocol):
    """A node's clock, and the stamps that it puts on messages."""

    def now(self) -> Stamp:
        """The node's clock."""

    def depart(self, peer: str, answering: Stamp | None = None) -> Departure | None:
        """Stamp a message to `peer`; None if it is lost on the air.

        For a reply, `answering` is the arrival stamp of the message that it answers.
        """

    def arrive(self, peer: str, signal: bytes) -> Stamp | None:
        """Stamp a message from `peer`; None if it was not heard. Never raises on a bad signal."""


@dataclass(frozen=True, slots=True)
class RangeReading:
    """A ready range in metres, measured `age` seconds before the radio told of it."""

    peer: str
    range: float
    sigma: float | None = None
    age: float = 0.0


@dataclass(frozen=True, slots=True)
class StampReading:
    """This end's stamp of one message; the peer's radio gives the other, with the same number.

    Stamps are ticks where `Options.tick` is set, and otherwise picoseconds.
    """

    peer: str
    outbound: bool
    number: int
    stamp: int
    age: float = 0.0


@dataclass(frozen=True, slots=True)
class MessageReading:
    """Both stamps of one message, from a radio that carries the peer's over the air."""

    peer: str
    outbound: bool
    own_stamp: int
    peer_stamp: int
    age: float = 0.0


@dataclass(frozen=True, slots=True)
class AidLine:
    """What the node's other sensors say: the words after `aid`, which are yet to be checked."""

    text: str


LinkReading: TypeAlias = RangeReading | StampReading | MessageReading
Reading: TypeAlias = LinkReading | AidLine


class Radio(Protocol):
    """A radio or an aid device. No method blocks, or raises on a bad line or a missing device."""

    garbled: int
    """Lines or frames that could not be read."""

    @property
    def problem(self) -> str | None:
        """Why nothing is coming, such as an unplugged device."""

    def fileno(self) -> int | None:
        """What to poll for input; None while the device is away. It changes on reopening."""

    def read(self) -> list[Reading]:
        """What has arrived. Call it on input, and a few times a second to reopen the device."""

    def close(self) -> None:
        """Let go of the device."""
