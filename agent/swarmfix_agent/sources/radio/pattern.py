"""Radios that print their ranges as text, read by a regular expression.

Each match in a line is one peer's entry. The group `peer` is its address, or `hex_peer` if that is
hexadecimal without 0x. The group `range` is a count of the format's unit; an entry that lacks it
is a ranging that failed.
"""

import math
import re

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import Format, TextParser, number
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import LIGHT_SPEED
from swarmfix_core.settings.options import Options

SOUND_SPEED = 1500.0
"""Metres a second in water, for an acoustic modem where no `speed` is given."""

_LENGTHS = {"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "in": 0.0254}
_TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_UNIT = re.compile(r"\s*(.*?)\s*([a-zµ]*)\s*", re.DOTALL)
_SHORTEST_ACOUSTIC_COUNT = 1e-6
"""Seconds. Light goes 300 m in one, so a radio that counts as coarsely must be timing sound."""


class PatternParser(TextParser):
    """Reads the format's `pattern`. Lines that it does not match are skipped."""

    def __init__(self, format: Format, options: Options) -> None:
        super().__init__(format, options)
        self._pattern = _compiled(format.pattern)
        metres, self._seconds = _unit(format.unit, options.speed)
        self._counts_a_metre = 1 / metres

    def parse(self, line: str) -> list[Reading]:
        entries = [match.groupdict() for match in self._pattern.finditer(line)]
        if self.format.entry and len(re.findall(self.format.entry, line)) > len(entries):
            raise ValueError(line)
        if not entries:
            return self.skip(line)
        ranged = [entry for entry in entries if entry["range"] is not None]
        self.familiar += not ranged
        return [self._reading(entry) for entry in ranged]

    def _reading(self, entry: dict[str, str]) -> RangeReading:
        peer = entry.get("peer") or f"0x{int(entry.get('hex_peer') or '', 16):04X}"
        count = number(entry["range"].strip())
        # A timed range is of the instant at which the peer answered, one flight ago.
        age = max(count * self._seconds, 0.0)
        return RangeReading(peer.strip(), count / self._counts_a_metre, age=age)


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"the pattern is not a regular expression: {error}") from None
    groups = compiled.groupindex
    if "range" not in groups or not ("peer" in groups or "hex_peer" in groups):
        raise InputError(
            "the pattern needs the groups range and peer (or hex_peer), "
            r"as in 'D(?P<peer>\d+)=(?P<range>[\d.]+)'"
        )
    return compiled


def _unit(unit: str | float, speed: float) -> tuple[float, float]:
    """The metres in one count and, if it counts the one-way time of flight, the seconds."""
    parts = _UNIT.fullmatch(str(unit))
    assert parts is not None
    name = parts[2] or "m"
    try:
        size = float(parts[1] or (1 if parts[2] else 0)) * (_LENGTHS | _TIMES)[name]
    except (ValueError, KeyError):
        size = math.nan
    if not 1e-15 <= size <= 1e6:
        raise InputError(
            f'the unit is {unit!r}; give one such as "cm", "0.25 m" or "31.25 us", '
            f"from {', '.join(_LENGTHS | _TIMES)}"
        )
    if name in _LENGTHS:
        return size, 0.0
    acoustic = speed == LIGHT_SPEED and size >= _SHORTEST_ACOUSTIC_COUNT
    return size * (SOUND_SPEED if acoustic else speed), size
