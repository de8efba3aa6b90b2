"""Exact time.

A float64 of Unix seconds resolves 71 m of light travel, so a stamp is an integer count of
picoseconds. Only differences of stamps become floats.
"""

from decimal import Decimal, InvalidOperation, localcontext
from typing import NewType

Stamp = NewType("Stamp", int)
"""A reading of one clock in picoseconds. Unix-size stamps need more than 64 bits."""

PICOSECONDS = 10**12
"""Picoseconds in a second."""

LIGHT_SPEED = 299_792_458.0

_MOST_DIGITS = 18


def parse_stamp(text: str) -> Stamp:
    """Read decimal seconds to the picosecond. Raises ValueError for anything else."""
    try:
        seconds = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"{text!r} is not a number of seconds") from None
    if not seconds.is_finite() or seconds.adjusted() >= _MOST_DIGITS:
        raise ValueError(f"{text!r} is not a time below 1e{_MOST_DIGITS} s")
    with localcontext(prec=60):
        return Stamp(int(seconds.scaleb(12).to_integral_value()))


def format_stamp(stamp: int) -> str:
    """Decimal seconds with all twelve places."""
    seconds, fraction = divmod(abs(stamp), PICOSECONDS)
    return f"{'-' if stamp < 0 else ''}{seconds}.{fraction:012d}"


def later(stamp: int, seconds: float) -> Stamp:
    """The stamp a (short) duration after another."""
    return Stamp(stamp + round(seconds * PICOSECONDS))


def elapsed(start: int, end: int) -> float:
    """Seconds from one stamp to another on the same clock."""
    return (end - start) / PICOSECONDS
