"""Finding rows that repeat earlier ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.base.arrays import Bools, Floats, Ints

_ECHO = 0.005
"""Seconds within which both ends of a link log one measurement."""
_MOST_BETWEEN = 3
_MIX = np.uint64(0x9E3779B97F4A7C15)


def repeated_rows(columns: Sequence[NDArray[Any]]) -> Bools:
    """Mark each row that equals an earlier one in all these columns of numbers.

    Sorting by several columns is slow, so only rows whose hashes collide are compared.
    """
    keys = [column.view(np.int64) if column.dtype.kind == "f" else column for column in columns]
    hashes = np.zeros(len(keys[0]), dtype=np.uint64)
    for key in keys:
        hashes ^= key.astype(np.uint64)
        hashes *= _MIX
        hashes ^= hashes >> np.uint64(29)
    repeats = np.zeros(len(hashes), dtype=bool)
    ordered = np.sort(hashes)
    if not (ordered[1:] == ordered[:-1]).any():
        return repeats
    order = np.argsort(hashes, kind="stable")
    tied = np.flatnonzero(ordered[1:] == ordered[:-1])
    earlier, later = order[tied], order[tied + 1]
    repeats[later] = np.logical_and.reduce([key[earlier] == key[later] for key in keys])
    return repeats


def echoed_rows(time: Floats, node_a: Ints, node_b: Ints, ranges: Floats) -> Bools:
    """Mark each row that gives, from the link's other end, the range that was just logged.

    Only the few rows before it in time are looked at, as each end logs the range on receiving it.
    """
    echoes = np.zeros(len(time), dtype=bool)
    order = slice(None) if (time[1:] >= time[:-1]).all() else np.argsort(time, kind="stable")
    sorted_ranges, rows = ranges[order], np.arange(len(time), dtype=np.int32)[order]
    for lag in range(1, _MOST_BETWEEN + 2):
        equal = np.flatnonzero(sorted_ranges[lag:] == sorted_ranges[:-lag])
        early, late = rows[equal], rows[equal + lag]
        mirrored = (node_a[early] == node_b[late]) & (node_b[early] == node_a[late])
        echoes[late[mirrored & (time[late] - time[early] <= _ECHO)]] = True
    return echoes
