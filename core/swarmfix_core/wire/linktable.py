"""Link fits as one table of float64, a row a link: the form in which they are sent and recorded.

A row has the columns below, then L times, L values and L weights. A link with no fit has zero
weights, and still tells of its traffic.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.links.fits import MOST_TERMS, LinkFits
from swarmfix_core.wire.messages import FARTHEST, BadMessageError, Batch, Links

_LONGEST_SPAN = 1e7
_BOUNDS = {
    "age": (-1.0, 1e13),
    "rate": (0.0, 1e9),
    "loss": (-1.0, 1.0),
    "count": (0.0, 1e9),
    "rejected": (0.0, 1e9),
    "first": (-_LONGEST_SPAN, _LONGEST_SPAN),
    "last": (-_LONGEST_SPAN, _LONGEST_SPAN),
    "noise": (0.0, FARTHEST),
    "clock_offset": (-1e13, 1e13),
    "clock_skew": (-0.1, 0.1),
}
_POINT_BOUNDS = ((-_LONGEST_SPAN, _LONGEST_SPAN), (-(FARTHEST**2), FARTHEST**2), (0.0, 1e18))
_LIGHTEST = 1e-30

AGE, RATE, LOSS, COUNT, REJECTED, FIRST, LAST, NOISE, OFFSET, SKEW, POINTS = range(11)
UNKNOWN = -1.0
"""In the age and loss columns. Unknown offsets and skews are NaN."""


def blank_table(links: int, terms: int = 1) -> Floats:
    """Rows of links of which nothing is known."""
    table = np.zeros((links, POINTS + 3 * terms))
    table[:, [AGE, LOSS]] = UNKNOWN
    table[:, [OFFSET, SKEW]] = np.nan
    return table


def terms_of(table: Floats) -> int:
    """L, the most points that a row has room for."""
    return int(table.shape[1] - POINTS) // 3


def fitted(table: Floats) -> Bools:
    """Which rows hold a fit."""
    return table[:, POINTS + 2 * terms_of(table)] > 0


def to_table(fits: LinkFits) -> Floats:
    """The rows of these fits, with nothing known of their traffic."""
    table = blank_table(len(fits), fits.times.shape[1])
    columns = (
        fits.count, fits.rejected, fits.first, fits.last,
        fits.noise, fits.clock_offset, fits.clock_skew,
    )  # fmt: skip
    table[:, COUNT:POINTS] = np.array(columns).T
    table[:, POINTS:] = np.concatenate([fits.times, fits.values, fits.weights], axis=1)
    return table


def to_fits(
    table: Floats, nodes: Sequence[str], node_a: Ints, node_b: Ints, squared: bool
) -> LinkFits:
    """The fits in rows that all hold one."""
    times, values, weights = (part.copy() for part in np.split(table[:, POINTS:], 3, axis=1))
    count, rejected, first, last, noise, offset, skew = table[:, COUNT:POINTS].T.copy()
    return LinkFits(
        tuple(nodes), node_a, node_b, times, values, weights, count.astype(np.int64),
        rejected.astype(np.int64), first, last, noise, offset, skew, squared,
    )  # fmt: skip


def shift_times(table: Floats, seconds: Floats) -> None:
    """Add `seconds` (E,) to each row's times, in place."""
    terms = terms_of(table)
    table[:, POINTS : POINTS + terms] += seconds[:, None] * (table[:, POINTS + 2 * terms :] > 0)
    table[:, FIRST : LAST + 1] += seconds[:, None]
    table[:, OFFSET] -= table[:, SKEW] * seconds


def stack_tables(tables: Sequence[Floats]) -> Floats:
    """One table of all their rows, padded to the widest."""
    terms = max(map(terms_of, tables), default=1)
    return np.concatenate([blank_table(0, terms), *(_widened(table, terms) for table in tables)])


def table_bytes(table: Floats) -> bytes:
    """The table row by row, little-endian."""
    return table.astype("<f8", copy=False).tobytes()


def table_from_bytes(data: bytes, links: int) -> Floats:
    """A table of so many rows, unchecked but for its shape."""
    if not links and not data:
        return blank_table(0)
    terms, spare = divmod(len(data) - 8 * POINTS * links, 24 * max(links, 1))
    if spare or not links or not 1 <= terms <= MOST_TERMS:
        raise BadMessageError("malformed")
    return np.frombuffer(data, "<f8").reshape(links, -1)


def sound_rows(table: Floats) -> Bools:
    """Which rows are within bounds, with their real points first and in rising order of time."""
    terms = terms_of(table)
    low, high = _bounds(terms)
    within = (table >= low) & (table <= high)
    within[:, OFFSET : SKEW + 1] |= np.isnan(table[:, OFFSET : SKEW + 1])
    times, weights = table[:, POINTS : POINTS + terms], table[:, POINTS + 2 * terms :]
    real = weights >= _LIGHTEST
    within[:, POINTS + 2 * terms :] &= real | (weights == 0)
    rising = real[:, :-1] & (times[:, 1:] > times[:, :-1])
    within[:, POINTS + 1 : POINTS + terms] &= rising | ~real[:, 1:]
    within[:, FIRST] &= table[:, FIRST] <= table[:, LAST]
    within[:, COUNT] &= (table[:, COUNT] >= 1) | ~real[:, 0]
    sound: Bools = within.all(axis=1)  # type: ignore[assignment]
    return sound


def checked_table(links: Links | Batch) -> Floats:
    """A table in a report. Raises BadMessageError unless every row is sound."""
    table = table_from_bytes(links.table, len(links.peers))
    if not sound_rows(table).all():
        raise BadMessageError("absurd")
    return table


@cache
def _bounds(terms: int) -> tuple[Floats, Floats]:
    low, high = np.array([*_BOUNDS.values(), *np.repeat(_POINT_BOUNDS, terms, axis=0)]).T
    return low, high


def _widened(table: Floats, terms: int) -> Floats:
    if terms_of(table) == terms:
        return table
    points = np.zeros((len(table), 3, terms))
    points[:, :, : terms_of(table)] = table[:, POINTS:].reshape(len(table), 3, terms_of(table))
    return np.concatenate([table[:, :POINTS], points.reshape(len(table), 3 * terms)], axis=1)
