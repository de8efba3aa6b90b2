"""Agents' raw recordings as one log, on fusion's time axis."""

import math
from array import array
from collections.abc import Iterable

import numpy as np

from swarmfix.logs.tables import ExchangeLog, RangeLog
from swarmfix_core.base.arrays import Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import PICOSECONDS, Stamp
from swarmfix_core.base.wording import in_order
from swarmfix_core.runtime.recording import Raw
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import join_stamp
from swarmfix_core.wire.trouble import log

_WORD = 2**64 - 1


def raw_log(
    batches: Iterable[tuple[str, Raw]], options: Options, label: str
) -> ExchangeLog | RangeLog:
    """The log of these batches, each with its agent's name: of stamps, or of ranges if more."""
    rows = _Rows(options)
    for node, batch in batches:
        rows.add(node, batch)
    if not rows.message_times and not rows.ranges:
        raise InputError(f"{label} holds no measurement; its agents had no working link")
    stamps_win = len(rows.message_times) >= len(rows.ranges) // 3
    if rows.message_times and rows.ranges:
        log.warning(
            "%s holds both kinds; only its %s are used", label, "stamps" if stamps_win else "ranges"
        )
    return rows.exchange_log() if stamps_win else rows.range_log()


class _Rows:
    """Compact columns. Nodes are numbered as they are met, and sorted by name at the end."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._numbers: dict[str, int] = {}
        self._origins: dict[str, int] = {}
        self.message_times, self.ranges = array("d"), array("d")
        self._message_ends, self._range_ends, self._stamps = array("q"), array("q"), array("Q")

    def add(self, node: str, batch: Raw) -> None:
        for peer, time, outbound, own, theirs in batch.messages:
            ends = [(node, join_stamp(own)), (peer, join_stamp(theirs))]
            self.message_times.append(batch.time + time)
            for name, stamp in ends if outbound else ends[::-1]:
                self._message_ends.append(self._number(name))
                self._stamps.append((stamp - self._origin(name, stamp)) & _WORD)
        for peer, time, metres, sigma in batch.ranges:
            self._range_ends.extend((self._number(node), self._number(peer)))
            self.ranges.extend((batch.time + time, metres, sigma or math.nan))

    def exchange_log(self) -> ExchangeLog:
        nodes, (sender, receiver) = self._sorted(self._message_ends)
        tx, rx = np.array(self._stamps).view(np.int64).reshape(-1, 2).T
        origins = tuple(Stamp(self._origin(name, 0)) for name in nodes)
        origin, time = _from_origin(np.array(self.message_times))
        return ExchangeLog(nodes, sender, receiver, tx, rx, origins, origin, time)

    def range_log(self) -> RangeLog:
        nodes, (node_a, node_b) = self._sorted(self._range_ends)
        time, ranges, sigma = np.array(self.ranges).reshape(-1, 3).T
        known = None if np.isnan(sigma).any() else sigma
        return RangeLog(nodes, *_from_origin(time), node_a, node_b, ranges, known)

    def _number(self, name: str) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def _origin(self, name: str, stamp: int) -> int:
        if self._options.tick is not None:
            return 0
        clock = "" if self._options.clocks == "synced" else name
        return self._origins.setdefault(clock, stamp - stamp % PICOSECONDS)

    def _sorted(self, ends: "array[int]") -> tuple[tuple[str, ...], Ints]:
        nodes = tuple(in_order(self._numbers))
        places = np.argsort([self._numbers[name] for name in nodes])
        return nodes, places[np.array(ends).reshape(-1, 2).T]


def _from_origin(time: Floats) -> tuple[Stamp, Floats]:
    seconds = math.floor(time.min())
    return Stamp(seconds * PICOSECONDS), time - seconds
