"""Counters that wrap."""

import numpy as np

from swarmfix_core.base.arrays import Bools, Ints


def nearest_to_zero(ticks: Ints, bits: int) -> Ints:
    """The smallest count, of either sign, that equals `ticks` modulo 2**bits."""
    spare = 64 - bits
    return (ticks << spare) >> spare


def unwrap(ticks: Ints, bits: int, starts: Bools, expected: Ints | None = None) -> Ints:
    """Continue each run of readings (marked by `starts`) past the counter's wraps.

    `expected` is roughly how far the counter moved before each reading. It needs to be right to
    half a wrap, and then any number of wraps may lie between two readings.
    """
    guess = np.zeros_like(ticks) if expected is None else expected
    steps = nearest_to_zero(ticks - np.roll(ticks, 1) - guess, bits) + guess
    total = np.cumsum(np.where(starts, 0, steps))
    first = np.flatnonzero(starts)[np.cumsum(starts) - 1]
    unwrapped: Ints = nearest_to_zero(ticks[first], bits) + total - total[first]
    return unwrapped
