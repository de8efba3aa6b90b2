"""An agent's recent slices, in numbered batches, from which any asker gets what it lacks.

The log keeps nothing about its askers. Each states what it has, so they cannot disturb each other.
"""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import MOST_BATCHES, Batch, Receipt, Slices

_BATCH_ROWS = 256
_REPORT_BYTES = 400_000
"""What is left of the largest report after the largest table of windows."""
_LOG_BYTES = 4_000_000


class _Entry(NamedTuple):
    batch: Batch
    newest: float
    """The time of its last sample, on the agent's clock."""
    size: int


class SliceLog:
    """Keeps batches for `lifetime` seconds. A new asker gets the last `window` of them."""

    def __init__(self, session: int, window: float, lifetime: float) -> None:
        self._session, self._window, self._lifetime = session, window, lifetime
        self._entries: deque[_Entry] = deque()
        self._next = self._size = 0

    def add(self, clock: float, peers: Sequence[str], table: Floats) -> None:
        """Take new slices, each with its peer, whose times count from `clock`."""
        last = table[:, linktable.LAST]
        order = np.argsort(last, kind="stable")
        # What is older than a window is batched apart, since a new asker does not want it.
        old = int(np.count_nonzero(last < -self._window))
        for part in (order[:old], order[old:]):
            for start in range(0, len(part), _BATCH_ROWS):
                rows = part[start : start + _BATCH_ROWS]
                names = [peers[row] for row in rows.tolist()]
                batch = Batch(clock, names, linktable.table_bytes(table[rows]))
                size = 32 + len(batch.table) + sum(3 + len(name.encode()) for name in names)
                self._entries.append(_Entry(batch, clock + float(last[rows[-1]]), size))
                self._next += 1
                self._size += size

    def expire(self, clock: float) -> None:
        """Forget the oldest batches, once they are too old or too many."""
        entries = self._entries
        while entries and (
            self._size > _LOG_BYTES or abs(clock - entries[0].batch.clock) > self._lifetime
        ):
            self._size -= entries.popleft().size

    def answer(self, receipt: Receipt, clock: float) -> Slices:
        """The first of the batches that the asker lacks: as many as fit a report."""
        self.expire(clock)
        oldest = self._next - len(self._entries)
        if receipt.session is None:
            recent = (entry.newest >= clock - self._window for entry in self._entries)
            first = next((oldest + at for at, wanted in enumerate(recent) if wanted), self._next)
        elif receipt.session == self._session:
            first = min(max(receipt.next, oldest), self._next)
        else:
            first = oldest
        batches, size = [], 0
        for entry in islice(self._entries, first - oldest, first - oldest + MOST_BATCHES):
            size += entry.size
            if size > _REPORT_BYTES:
                break
            batches.append(entry.batch)
        return Slices(first, batches)
