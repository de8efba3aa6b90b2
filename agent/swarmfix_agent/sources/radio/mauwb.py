"""Makerfabs MaUWB: `AT+RANGE=tid:1,mask:04,seq:63,range:(0,0,30,0,0,0,0,0),...`, in centimetres.

A line has one tag's ranges to eight anchors. The hexadecimal mask marks the places that hold one.
Newer firmware lists each place's anchor under `ancid`; in older, the place is the anchor's number.
An anchor prints the same lines, for every tag.
"""

import re

from swarmfix_agent.sources.base import RangeReading, Reading
from swarmfix_agent.sources.radio.parser import TextParser, number

_REPORT = re.compile(
    r"AT\+RANGE=tid:(?P<tag>\d+),mask:(?P<mask>[0-9A-Fa-f]+),seq:\d+,range:\((?P<ranges>[^()]*)\)"
    r"(?:,rssi:\([^()]*\))?(?:,ancid:\((?P<anchors>[^()]*)\))?(?:,rssi:\([^()]*\))?$",
    re.ASCII,
)
_TAGS_KEPT = 128
"""Lines: two rounds of the 64 tags that a network can have."""
_SEVERAL_TAGS = "reports several tags, as an anchor does; connect each agent to its own tag"


class MaUwbParser(TextParser):
    """Reads one tag's ranges. Lines about a second tag show that the radio is an anchor."""

    _tags: tuple[str, ...] = ()

    def parse(self, line: str) -> list[Reading]:
        if "AT+RANGE=" not in line:
            return self.skip(line)
        if not (report := _REPORT.search(line)):
            raise ValueError(line)
        ranges = [number(text.strip()) / 100 for text in report["ranges"].split(",")]
        listed = report["anchors"]
        anchors = [*map(int, listed.split(","))] if listed else [*range(len(ranges))]
        mask = int(report["mask"], 16)
        readings: list[Reading] = [
            RangeReading(str(anchor), metres)
            for place, (anchor, metres) in enumerate(zip(anchors, ranges, strict=True))
            if mask >> place & 1 and anchor >= 0 and metres > 0
        ]
        self.familiar += 1
        # Two lines must agree, so that one damaged digit neither stops a tag nor renames it.
        tag, before = report["tag"], self._tags
        self._tags = (*before[-_TAGS_KEPT:], tag)
        repeated = {each for each in self._tags if self._tags.count(each) > 1}
        self.complaint = _SEVERAL_TAGS if len(repeated) > 1 else None
        self.address = tag if repeated == {tag} else self.address
        return readings if not before or repeated == {tag} else []
