"""What an agent's two ways of measuring have in common: own exchanges, and a radio's readings."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from swarmfix_core.base.time import Stamp
from swarmfix_core.wire.messages import Message


class Outgoing(NamedTuple):
    """A message to send, after holding it for so many real seconds."""

    to: str
    message: Message
    hold: float = 0.0


class Ranger(Protocol):
    """Fills a `History`. It is handed `now`, in steady real seconds, and does no I/O."""

    due: float
    """When `advance` is next to be called."""

    def clock(self) -> Stamp:
        """The clock that dates the measurements."""

    def set_links(self, owned: Sequence[str], owners: Sequence[str]) -> None:
        """Name the peers whose links we fit, and those that fit their links with us."""

    def receive(self, message: Message, now: float) -> Iterator[Outgoing]:
        """Take a peer's message. Raises BadMessageError if it is to be dropped."""

    def advance(self, now: float) -> Iterator[Outgoing]:
        """Do what is due."""

    def losses(self, now: float) -> dict[str, float]:
        """The share of recent exchanges that each owned link has lost, where that is known."""
