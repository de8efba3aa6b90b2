"""The columns that tables can have, what each measures, and the units that a header can give."""

import math
import re
import unicodedata
from decimal import Decimal
from typing import Literal

Quantity = Literal[
    "name", "time", "stamp", "length", "speed", "length or speed", "acceleration",
    "degrees", "angle", "turning", "flag",
]  # fmt: skip

QUANTITIES: dict[str, Quantity] = {
    "time": "time",
    "sender": "name",
    "receiver": "name",
    "tx_time": "stamp",
    "rx_time": "stamp",
    "node_a": "name",
    "node_b": "name",
    "range": "length",
    "sigma": "length",
    "range_rate": "speed",
    "range_rate_sigma": "speed",
    "range_accel": "acceleration",
    "range_accel_sigma": "acceleration",
    "velocity_sigma": "speed",
    "node": "name",
    **dict.fromkeys(("x", "y", "z", "altitude"), "length"),
    **dict.fromkeys(("vx", "vy", "vz", "forward_speed", "left_speed", "up_speed"), "speed"),
    **dict.fromkeys(("latitude", "longitude"), "degrees"),
    "heading": "angle",
    "turn_rate": "turning",
    "tied": "flag",
}

TICKS = "ticks"


def _spelled(factors: dict[str, str]) -> dict[str, Decimal]:
    return {word: Decimal(factor) for words, factor in factors.items() for word in words.split()}


def _metric(prefix: str) -> str:
    return " ".join(prefix + word for word in ("meter", "meters", "metre", "metres"))


_SECONDS = _spelled(
    {
        "s sec secs second seconds": "1",
        "ms msec millis millisecond milliseconds": "1e-3",
        "us usec micros microsecond microseconds": "1e-6",
        "ns nsec nanos nanosecond nanoseconds": "1e-9",
        "ps psec picosecond picoseconds": "1e-12",
        "min minute minutes": "60",
        "h hr hour hours": "3600",
        "day days": "86400",
    }
)
_METRES = _spelled(
    {
        f"m {_metric('')}": "1",
        f"km {_metric('kilo')}": "1e3",
        "dm": "1e-1",
        f"cm {_metric('centi')}": "1e-2",
        f"mm {_metric('milli')}": "1e-3",
        "um": "1e-6",
        "ft foot feet": "0.3048",
        "in inch inches": "0.0254",
    }
)


_DEGREE = Decimal(math.pi) / 180
_RADIANS = _spelled({"rad radian radians": "1", "deg degree degrees": str(_DEGREE)})
_PER_SECOND = "s ps pers sec s1 persecond"


def _rates(endings: str, units: dict[str, Decimal] = _METRES) -> dict[str, Decimal]:
    return {unit + end: factor for unit, factor in units.items() for end in endings.split()}


_CLOCK = _SECONDS | _spelled({"utc unix epoch iso iso8601": "1"})
_CLOCK |= {base + unit: f for base in ("unix", "epoch") for unit, f in _SECONDS.items()}
_SPEEDS = _rates(_PER_SECOND)
_SPEEDS |= dict.fromkeys(("kmh", "kph", "kmph"), 1 / Decimal("3.6"))

UNITS: dict[Quantity, dict[str, Decimal]] = {
    "name": _spelled({"id name": "1"}),
    "time": _CLOCK,
    "stamp": _CLOCK | _spelled({f"{TICKS} tick": "1"}),
    "length": _METRES,
    "speed": _SPEEDS,
    "length or speed": _METRES | _SPEEDS,
    "acceleration": _rates("s2 ps2 pers2 ss sec2"),
    "degrees": {unit: factor / _DEGREE for unit, factor in _RADIANS.items()},
    "angle": _RADIANS,
    "turning": _rates(_PER_SECOND, _RADIANS) | {"dps": _DEGREE},
    "flag": {},
}
"""What to multiply by to get metres, seconds and radians, or `degrees`, by the unit as
`squash` leaves it."""

EXAMPLES: dict[Quantity, str] = {
    "name": "no unit",
    "time": "s, ms, us, ns or ps",
    "stamp": "s, ms, us, ns, ps or ticks",
    "length": "m, km, cm, mm or ft",
    "speed": "m/s, km/s, cm/s, mm/s or km/h",
    "acceleration": "m/s2, cm/s2 or mm/s2",
    "length or speed": "m, cm, mm, m/s, cm/s or mm/s",
    "degrees": "deg or rad",
    "angle": "rad or deg",
    "turning": "rad/s or deg/s",
    "flag": "no unit",
}


def squash(text: str) -> str:
    """Only the letters and digits, in lower case: `Range (µm/s²)` gives `rangeums2`."""
    folded = (
        unicodedata.normalize("NFKC", text).casefold().replace("\u03bc", "u").replace("°", "deg")
    )
    return re.sub(r"[\W_]+", "", folded)


def unit_after(name: str, heading: str, quantity: Quantity) -> str | None:
    """The unit in a heading that is `name` and perhaps a unit; None for another heading.

    Whatever stands in brackets is returned as the unit, known or not.
    """
    stem, whole = squash(name), squash(heading)
    if not whole.startswith(stem):
        return None
    unit = whole[len(stem) :]
    if not unit or squash(re.split(r"[(\[{]", heading)[0]) == stem:
        return unit if unit in UNITS[quantity] else unit.removeprefix("in") or unit
    for spelling in (unit, unit.removeprefix("in")):
        # The unit must be a word of its own, or `times` would be a time in seconds.
        if spelling in UNITS[quantity] and spelling in _endings(heading):
            return spelling
    return None


def trailing_unit(heading: str, quantity: Quantity) -> str:
    """The unit at the end of any heading, such as `dist_mm`; empty if there is none."""
    if quantity == "name":
        return ""
    bracketed = re.search(r"[(\[{](.*)[)\]}]\s*$", heading)
    if bracketed:
        return squash(bracketed[1])
    return next((end for end in _endings(heading) if end in UNITS[quantity]), "")


def _endings(heading: str) -> list[str]:
    """The heading without its first word, without its first two, and so on; squashed."""
    words = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", heading.strip()[:200])
    return [squash("".join(words[start:])) for start in range(1, len(words))]
