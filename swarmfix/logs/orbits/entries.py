"""What every kind of orbit file comes to, and the dates in them."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from swarmfix_core.aids.orbits import Elements, OrbitFrame, States
from swarmfix_core.base.errors import InputError

TABLE_SIGMA, SIGMA_SECONDS = 100.0, 1e3
"""The error of a state whose file states none, and that of its position over its velocity's."""

_DATE = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))(?:[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?))?(?:Z|\+00:00)?"
)
_BEHIND_TAI = {"TAI": 0.0, "GPS": 19.0, "TT": -32.184, "TDB": -32.184}
"""TDB stays within 2 ms of TT, which is 15 m of orbit that all satellites share."""


@dataclass(frozen=True)
class Entry:
    """One satellite's orbit."""

    labels: tuple[str, ...]
    """Its name, catalogue number and international designator, as far as the file has them."""
    orbit: Elements | States
    frame: OrbitFrame
    centre: str | None
    """The body, in lower case; None for a table, which does not say."""


def unix_time(text: str, system: str = "UTC") -> float:
    """Of a CCSDS date, by month and day or by day of the year. Raises InputError."""
    if system != "UTC" and system not in _BEHIND_TAI:
        raise InputError(
            f"its TIME_SYSTEM is {system!r}; write it in UTC, {', '.join(_BEHIND_TAI)}"
        )
    found = _DATE.fullmatch(text.strip())
    try:
        if found is None:
            raise ValueError
        year, month, day, ordinal, hour, minute = (int(part or 0) for part in found.groups()[:6])
        date = datetime(year, *((1, 1) if ordinal else (month, day)), hour, minute, tzinfo=UTC)
        date += timedelta(days=max(ordinal - 1, 0))
        if date.year != year or float(found[7] or 0) >= 61:
            raise ValueError
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} is no date; write it as 2026-03-01T12:00:00") from None
    seconds = date.timestamp() + float(found[7] or 0)
    if system == "UTC":
        return seconds
    tai = seconds + _BEHIND_TAI[system]
    return tai - _leap_seconds(tai - _leap_seconds(tai))


def _leap_seconds(unix: float) -> float:
    """TAI less UTC. Beyond ERFA's table, the last value holds."""
    import erfa

    date = datetime.fromtimestamp(max(unix, 0.0), UTC)
    return float(erfa.ufunc.dat(date.year, date.month, date.day, 0.0)[0])
