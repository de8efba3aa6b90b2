"""How an agent stores what it has measured, dated in seconds on its clock."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.links.samples import RangeSamples

Rows: TypeAlias = NDArray[Any]
"""An array of MESSAGE or of RANGE."""

MESSAGE = np.dtype(
    [("link", "i8"), ("time", "f8"), ("out", "?"), ("own", "u8"), ("peer", "u8"), ("fresh", "?")]
)
"""`fresh` marks a message that has gone into no slice."""
RANGE = np.dtype([("link", "i8"), ("time", "f8"), ("range", "f8"), ("sigma", "f8")])


def joined(rows: Rows, more: Rows) -> Rows:
    """Both in one array. They are joined as bytes, which is many times faster than by field."""
    return np.concatenate([rows.view(np.uint8), more.view(np.uint8)]).view(rows.dtype)


def renumbered(rows: Rows, moved: NDArray[np.int64]) -> Rows:
    """The rows with each link's new number, and without the links whose number is -1."""
    kept: Rows = rows[moved[rows["link"]] >= 0]
    kept["link"] = moved[kept["link"]]
    return kept


def ready_samples(rows: Rows, clock: float) -> RangeSamples:
    """Ready ranges as samples, with times that count from `clock`."""
    sigma = None if np.isnan(rows["sigma"]).any() else rows["sigma"]
    return RangeSamples(rows["link"], rows["time"] - clock, rows["range"], sigma)
