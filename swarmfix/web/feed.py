"""What the page is sent: the newest update, and a brief record of those that it has not seen."""

import math
import statistics
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import TypeAlias

import msgspec

from swarmfix_core.wire.update import Update, trace

Positions: TypeAlias = Mapping[str, Iterable[float]]
Errors: TypeAlias = Mapping[str, Iterable[float]]

HISTORY = 120
"""Updates that are remembered, for the trails and charts of a page that opens late."""


class Feed:
    """Holds a bounded past, so a reader that falls behind skips ahead. It is thread-safe."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = 0
        self._newest = msgspec.Raw(b"null")
        self._history: deque[msgspec.Raw] = deque(maxlen=HISTORY)
        self._arrivals: deque[float] = deque(maxlen=6)

    def add(
        self, now: float, update: Update, truth: Positions | None, errors: Errors | None
    ) -> None:
        """Take in an update that arrived at `now`, in seconds on a steady clock."""
        misses = _plain(errors)
        newest = _encoded({"update": update, "truth": _plain(truth), "errors": misses})
        record = _encoded(_record(update, misses))
        with self._lock:
            self._count += 1
            self._newest = newest
            self._history.append(record)
            self._arrivals.append(now)

    def since(self, seen: int, now: float) -> tuple[int, str]:
        """The count of updates so far, and the JSON for a reader that has seen `seen` of them."""
        with self._lock:
            count, newest = self._count, self._newest
            history, arrivals = list(self._history), list(self._arrivals)
        gaps = [later - earlier for earlier, later in pairwise(arrivals)]
        message = {
            "age": now - arrivals[-1] if arrivals else None,
            "interval": statistics.median(gaps) if gaps else None,
            "history": history[seen - count :] if count > seen else [],
            "newest": newest if count > seen else None,
        }
        return count, msgspec.json.encode(message).decode()


def _encoded(value: object) -> msgspec.Raw:
    return msgspec.Raw(msgspec.json.encode(value))


def _plain(vectors: Mapping[str, Iterable[float]] | None) -> dict[str, list[float]]:
    """Lists of floats, without the nodes that have a value that is not finite."""
    lists = {name: [float(value) for value in vector] for name, vector in (vectors or {}).items()}
    return {name: values for name, values in lists.items() if all(map(math.isfinite, values))}


def _record(update: Update, errors: dict[str, list[float]]) -> dict[str, object]:
    """Positions for the trails; actual and stated errors (RMS per node) for the charts."""
    variances = [[trace(s.position_cov), trace(s.velocity_cov)] for s in update.nodes.values()]
    return {
        "time": update.time,
        "frame": update.frame.id,
        "positions": {name: state.position for name, state in update.nodes.items()},
        "actual": _root_means([[error * error for error in pair] for pair in errors.values()]),
        "stated": _root_means(variances),
    }


def _root_means(rows: list[list[float]]) -> list[float]:
    return [math.sqrt(max(sum(column), 0.0) / len(rows)) for column in zip(*rows, strict=True)]
