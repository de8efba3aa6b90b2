"""Finding rows that repeat earlier ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.base.arrays import Bools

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
