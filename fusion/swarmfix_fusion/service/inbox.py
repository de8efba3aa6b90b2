"""One agent's slices on their way into a step. Each batch is let in once."""

from collections import OrderedDict
from itertools import compress
from typing import NamedTuple

from swarmfix_core.base.arrays import Bools, Floats
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import BadMessageError, Batch, Receipt, Slices

_SESSIONS_KEPT = 8
_MOST_BYTES = 16_000_000
"""Of one agent's slices in one step. Further ones go unacknowledged, and so wait with the agent."""


class Arrival(NamedTuple):
    """Slices and their peers. Their times count from `clock`, on the agent's clock."""

    clock: float
    peers: list[str]
    table: Floats
    offset: float | None = None
    """That clock minus fusion's axis, if it has since stepped or its agent has restarted."""

    def select(self, rows: Bools) -> "Arrival":
        """Some of its slices."""
        return self._replace(peers=list(compress(self.peers, rows)), table=self.table[rows])


class Receipts:
    """Keeps count of what has come of something that an agent numbers."""

    def __init__(self) -> None:
        self._next: OrderedDict[int, int] = OrderedDict()

    def next(self, session: int) -> int:
        """The first number that is still to come in one of the agent's last sessions."""
        return self._next.get(session, 0)

    def note(self, session: int, number: int) -> None:
        """All before this number have come."""
        self._next[session] = min(number, 2**63 - 1)
        if len(self._next) > _SESSIONS_KEPT:
            self._next.popitem(last=False)

    def receipt(self, session: int | None) -> Receipt:
        """What to tell the agent, which was last heard in this session, that we have."""
        if session is None or not self._next:
            return Receipt(None, 0)
        return Receipt(session, self.next(session))


class Inbox(Receipts):
    """Keeps count of the batches that have come, and holds them until the next step."""

    def __init__(self) -> None:
        super().__init__()
        self._arrivals: list[Arrival] = []
        self._size = 0

    def __len__(self) -> int:
        return len(self._arrivals)

    def receive(self, session: int, slices: Slices, *, discard: bool = False) -> None:
        """Take the batches that are new. Raises BadMessageError if it has dropped one."""
        number = max(self.next(session), slices.first)
        refusal = None
        for batch in slices.batches[number - slices.first :]:
            if self._size > _MOST_BYTES:
                break
            number += 1  # Even for a bad batch, which would otherwise be sent for ever.
            try:
                if not discard:
                    self.add(_checked(batch))
            except BadMessageError as error:
                refusal = error
        self.note(session, number)
        if refusal is not None:
            raise refusal

    def add(self, arrival: Arrival) -> None:
        """Hold slices for the next step."""
        if arrival.peers and self._size <= _MOST_BYTES:
            self._arrivals.append(arrival)
            self._size += arrival.table.nbytes

    def after(self, count: int) -> list[Arrival]:
        """What it holds, but for the first so many."""
        return self._arrivals[count:]

    def pin(self, offset: float) -> None:
        """Date what is held by this offset, since the clock that it is on is no more."""
        self._arrivals = [
            each._replace(offset=offset) if each.offset is None else each for each in self._arrivals
        ]

    def empty(self) -> list[Arrival]:
        """Hand over what is held."""
        arrivals, self._arrivals, self._size = self._arrivals, [], 0
        return arrivals


def _checked(batch: Batch) -> Arrival:
    table = linktable.checked_table(batch)
    if not linktable.fitted(table).all():
        raise BadMessageError("absurd")
    return Arrival(batch.clock, batch.peers, table)
