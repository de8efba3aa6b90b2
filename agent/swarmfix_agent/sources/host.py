"""The `host` source: this machine's clock, read as a ZeroMQ message leaves or arrives."""

import time

from swarmfix_agent.sources.base import Departure
from swarmfix_core.base.time import Stamp


class HostStamper:
    """Starts at the wall clock and keeps its rate, but does not follow its steps."""

    def __init__(self) -> None:
        self._origin_ns = time.time_ns() - time.monotonic_ns()

    def now(self) -> Stamp:
        """The clock."""
        return Stamp((self._origin_ns + time.monotonic_ns()) * 1000)

    def depart(self, peer: str, answering: Stamp | None = None) -> Departure:
        """Stamp a message that is about to be sent."""
        return Departure(self.now())

    def arrive(self, peer: str, signal: bytes) -> Stamp:
        """Stamp a message that has just been received."""
        return self.now()
