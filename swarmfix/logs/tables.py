"""The three kinds of table, as arrays. Node columns index `nodes`, which is sorted by name."""

from dataclasses import dataclass, field

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.base.time import Stamp

FOREVER = 1e10
"""Seconds. In a truth table, a fixed point has one row this long before time 0, and one after."""


@dataclass(frozen=True)
class RangeLog:
    """One row a range. NaN marks an empty cell of a Doppler column."""

    nodes: tuple[str, ...]
    origin: Stamp
    """A whole second near the log's start. `time` counts seconds from it."""
    time: Floats
    node_a: Ints
    node_b: Ints
    range: Floats
    sigma: Floats | None = None
    range_rate: Floats | None = None
    range_rate_sigma: Floats | None = None
    range_accel: Floats | None = None
    range_accel_sigma: Floats | None = None
    unitless: dict[str, str] = field(default_factory=dict)
    """For `time` and `range`, if the file gave it no unit: what `--columns` would call it."""


@dataclass(frozen=True)
class ExchangeLog:
    """One row a message, in the file's order."""

    nodes: tuple[str, ...]
    sender: Ints
    receiver: Ints
    tx: Ints
    """Picoseconds since the sender's clock origin, or raw ticks (modulo 2**64)."""
    rx: Ints
    clock_origins: tuple[Stamp, ...]
    """A whole second on each node's clock; all zero where stamps are ticks."""
    origin: Stamp
    """A whole second near the log's start, or zero. `time` counts seconds from it."""
    time: Floats | None = None
    sigma: Floats | None = None
    unitless: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Truth:
    """One row a node and instant."""

    nodes: tuple[str, ...]
    time: Floats
    """Seconds on the log's axis."""
    node: Ints
    positions: Floats
    """(rows, 2 or 3)"""
    velocities: Floats
    headings: Floats | None = None
    """Radians from x towards y, with NaN where one is unknown."""
    tied: Bools | None = None
    """Only in a table of updates: whether the row's frame was tied."""
