"""Times, stamps and counters, read exactly: no float holds one on the way."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal, localcontext
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from swarmfix.logs.cells import CellError, Cells, characters, each_row
from swarmfix.logs.numbers import NUMBER
from swarmfix_core.base.arrays import Bools, Ints
from swarmfix_core.base.time import PICOSECONDS

_LATEST = 10**18
_MINUTE_BYTES = len("2024-03-16T10:00:")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO = re.compile(
    r"(\d{4}[-/]?\d\d[-/]?\d\d)[Tt _](\d\d:?\d\d)(?::?([0-5]\d)(?:\.(\d+))?)?"
    r" ?(Z|z|UTC|[-+]\d\d(?::?\d\d)?)?",
    re.ASCII,
)


def to_seconds(cells: Cells, scale: Decimal) -> Ints:
    """(rows, 2) whole seconds and picoseconds of plain cells in units of `scale` seconds.

    ISO 8601 times count from 1970, in UTC unless they give a zone. Raises CellError.
    """
    if (times := _iso_in_bulk(cells)) is not None:
        return times
    result = np.zeros((len(cells), 2), dtype=np.int64)
    done = np.zeros(len(cells), dtype=bool)
    _, factor, shift = scale.normalize().as_tuple()
    for rows, digits, negative, powers in _by_shape(cells) if factor == (1,) else ():
        powers = powers + int(shift)
        if powers.max() < 18:
            whole = digits @ _weights(powers, 0, 18).astype(np.int64)
            picos = digits @ _weights(powers, -12, 0).astype(np.int64)
            picos += digits[:, powers == -13].sum(axis=1) >= 5
            carry, result[rows, 1] = np.divmod(np.where(negative, -picos, picos), PICOSECONDS)
            result[rows, 0] = np.where(negative, -whole, whole) + carry
            done[rows] = True
    rest = np.flatnonzero(~done)
    if len(rest):
        with localcontext(prec=300):
            counts = each_row(lambda row: _picoseconds(row, cells[row], scale), rest.tolist())
        result[rest] = [divmod(count, PICOSECONDS) for count in counts]
    return result


def to_ticks(cells: Cells, bits: int) -> Ints:
    """Counters of this width, signed or not, modulo 2**64. Raises CellError."""
    result = np.zeros(len(cells), dtype=np.uint64)
    done = np.zeros(len(cells), dtype=bool)
    for rows, digits, negative, powers in _by_shape(cells):
        if powers.max() < 19:
            result[rows] = digits @ _weights(powers, 0, 19)
            whole = ~digits[:, powers < 0].any(axis=1)
            done[rows] = whole & ~negative & (result[rows] <= 2**bits - 1)
    rest = np.flatnonzero(~done).tolist()
    counts = each_row(lambda row: _count(row, cells[row], bits) % 2**64, rest)
    result[rest] = np.array(counts, dtype=np.uint64)
    return result.view(np.int64)


def _iso_in_bulk(cells: Cells) -> Ints | None:
    """ISO times of one form and zone, as a few distinct minutes plus decimal seconds."""
    first = _ISO.fullmatch(cells[0].decode("latin-1"))
    if first is None or first.start(3) != _MINUTE_BYTES:
        return None
    zone = cells[0][max(first.end(3), first.end(4)) :]
    length = np.strings.str_len(cells) - len(zone) - _MINUTE_BYTES
    tails = characters(cells)[:, _MINUTE_BYTES:]
    tails = tails * (np.arange(tails.shape[1]) < length[:, None])
    digits = (tails - np.uint8(ord("0")) < 10).sum(axis=1)
    whole = (length == 2) & (digits == 2)
    dotted = (tails[:, 2:3] == ord(".")).any(axis=1) & (digits == length - 1) & (length > 3)
    if not ((whole | dotted) & (tails[:, 0] < ord("6")) & np.strings.endswith(cells, zone)).all():
        return None
    minutes, which = np.unique(cells.astype(f"S{_MINUTE_BYTES}"), return_inverse=True)
    if not all(_ISO.fullmatch(minute.decode("latin-1") + "00") for minute in minutes):
        return None
    try:
        starts = [_picoseconds(0, m + b"00" + zone, Decimal(1)) // PICOSECONDS for m in minutes]
    except CellError:
        return None
    times = to_seconds(tails.view(f"S{tails.shape[1]}")[:, 0], Decimal(1))
    times[:, 0] += np.array(starts)[which]
    return times


def _by_shape(cells: Cells) -> Iterator[tuple[Ints, NDArray[np.uint8], Bools, Ints]]:
    """Simple decimals in groups with the point in one place.

    Yields their rows, digits (rows, width), signs, and each digit's power of ten (width,).
    """
    letters, length = characters(cells), np.strings.str_len(cells)
    point = np.strings.find(cells, b".")
    negative = letters[:, 0] == ord("-")
    digits = letters - np.uint8(ord("0"))
    is_digit = digits < 10
    digits *= is_digit
    count = is_digit.sum(axis=1, dtype=np.int16)
    simple = (count > 0) & (count + (point >= 0) + negative == length)
    point = np.where(point >= 0, point, length)
    places = np.arange(cells.itemsize)
    for at in np.flatnonzero(np.bincount(point[simple])):
        rows = np.flatnonzero(simple & (point == at))
        yield (
            rows,
            digits[rows],
            negative[rows],
            np.where(places < at, at - 1 - places, at - places),
        )


def _weights(powers: Ints, low: int, high: int) -> NDArray[np.uint64]:
    """What digits of these powers add to the number that those from `low` up to `high` form."""
    weights = [10 ** (power - low) if low <= power < high else 0 for power in powers.tolist()]
    return np.array(weights, dtype=np.uint64)


def _picoseconds(row: int, cell: bytes, scale: Decimal) -> int:
    text = cell.decode("latin-1")
    if iso := _ISO.fullmatch(text):
        day, minute, second, fraction, zone = iso.groups("")
        try:
            whole = _minute(day, minute, zone) + int(second or 0)
        except ValueError as error:
            raise CellError(row, f"is not a time ({error})") from None
        return whole * PICOSECONDS + (int(fraction[:13].ljust(13, "0")) + 5) // 10
    if not NUMBER.fullmatch(text):
        raise CellError(
            row, "is neither a number of seconds nor an ISO 8601 time like 2024-03-16T10:00:17.5Z"
        )
    number = Decimal(text)
    seconds = number * scale
    if abs(seconds) >= _LATEST:
        raise CellError(
            row,
            "is too large for seconds; put its unit in the header or in --columns, as in time_ns, "
            "or give --tick",
        )
    _, digits, last_place = number.as_tuple()
    step = scale.scaleb(int(last_place))
    if abs(seconds) > 10**8 and len(digits) > 2 and step > scale and step >= 10:
        raise CellError(
            row, "has been rounded too far, as spreadsheets do; use the original, with all digits"
        )
    return int(seconds.scaleb(12).to_integral_value())


@lru_cache(maxsize=4096)
def _minute(day: str, minute: str, zone: str) -> int:
    offset = zone if zone[:1] in ("+", "-") else "Z"
    start = datetime.fromisoformat(f"{day.replace('/', '-')}T{minute}{offset}")
    return (start - _EPOCH) // timedelta(seconds=1)


def _count(row: int, cell: bytes, bits: int) -> int:
    text = cell.decode("latin-1")
    if re.fullmatch("0[xX][0-9a-fA-F]+", text):
        count = int(text, 16)
    elif NUMBER.fullmatch(text) and Decimal(text) == int(Decimal(text)):
        count = int(Decimal(text))
    else:
        raise CellError(row, "is not a whole number of ticks; for seconds, leave out --tick")
    if not -(2 ** (bits - 1)) <= count < 2**bits:
        fix = "check --wrap-bits" if bits < 64 else "no wider counter can be read"
        raise CellError(row, f"does not fit a counter of {bits} bits; {fix}")
    return count
