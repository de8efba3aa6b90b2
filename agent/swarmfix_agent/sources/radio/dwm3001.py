"""Qorvo's DWM3001CDK with its command-line firmware, which gives ranges in centimetres.

Older firmware prints a round as one line of JSON. Newer prints a SESSION_INFO_NTF heading and then
a bracket for each peer, on one line or several. Each bracket is complete in itself, so a lost line
costs only its own range.
"""

import re

import msgspec

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import TextParser, number

_BRACKET = re.compile(
    r'\[mac_address=(0x[0-9a-fA-F]{1,16}), status="(\w+)"'
    r"(?:, distance\[cm\]=(-?\d+))?(?:, [\w\[\]]+?=[-+\w.]+)*\]",
    re.ASCII,
)
_CHATTER = re.compile(r'(ok|OK|}|(SESSION_(INFO|STATUS)_NTF:|{"Session Stopped").*)')


class _Result(msgspec.Struct):
    address: str = msgspec.field(name="Addr")
    status: str = msgspec.field(name="Status")
    centimetres: float | None = msgspec.field(name="D_cm", default=None)


class _Round(msgspec.Struct):
    results: list[_Result]


class Dwm3001Parser(TextParser):
    """Reads both of the firmware's reports. A failed ranging gives nothing, and is not garbled."""

    def parse(self, line: str) -> list[Reading]:
        if '"results"' in line:
            return _json_ranges(line)
        brackets = _BRACKET.findall(line)
        if len(brackets) != line.count("mac_address") or not (brackets or _CHATTER.fullmatch(line)):
            raise ValueError(line)
        return [_range(address, cm) for address, status, cm in brackets if status == "SUCCESS"]


def _json_ranges(line: str) -> list[Reading]:
    try:
        results = msgspec.json.decode(line, type=_Round).results
    except (msgspec.MsgspecError, RecursionError):
        raise ValueError(line) from None
    return [_range(each.address, str(each.centimetres)) for each in results if each.status == "Ok"]


def _range(address: str, centimetres: str) -> RangeReading:
    return RangeReading(address, number(centimetres) / 100)
