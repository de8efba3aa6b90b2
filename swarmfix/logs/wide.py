"""Wide tables, which have a column for each pair of nodes."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from swarmfix.logs.patterns import names_in
from swarmfix.logs.units import UNITS, trailing_unit

PLAIN_PAIRS = "{a}-{b}"

_JOINT = re.compile(r"\s*(?:<->|->|--|[-\u2013\u2014\u2192\u2194])\s*")
_MOST_JOINTS = 12
_RANGE_WORD = re.compile(r"(?i)^(range|distance|dist)[_ :.]+|[_ :.]+(range|distance|dist)$")
_OTHER_WORDS = (
    "rssi|snr|power|quality|sigma|std|var|variance|rate|los|nlos|status|count|time|true|truth|gt"
    "|error|err"
)
_NO_RANGE = re.compile(rf"(?i)^({_OTHER_WORDS})[-_ :.]|[-_ :.]({_OTHER_WORDS})$")


class Pair(NamedTuple):
    """The nodes of a column. None is an end that another column names."""

    node_a: str | None
    node_b: str | None
    unit: str


def pairs_by_pattern(headings: Mapping[int, str], pattern: str) -> dict[int, Pair]:
    """The columns whose headings match a pattern such as `dist_{a}_{b}`."""
    if pattern == PLAIN_PAIRS:
        return joined_pairs(headings)
    unit = trailing_unit(re.sub(r"\{\w+\}", "0", pattern), "length")
    matches = {index: names_in(heading, pattern) for index, heading in headings.items()}
    return {i: Pair(ends.get("a"), ends.get("b"), unit) for i, ends in matches.items() if ends}


def joined_pairs(headings: Mapping[int, str]) -> dict[int, Pair]:
    """The columns that are headed by two names, as in `alpha-bravo` or `uav-1-uav-2 (mm)`.

    A heading with several hyphens is split where that gives the names that most others have.
    """
    joined = {index: heading for index, heading in headings.items() if _JOINT.search(heading)}
    texts, units = _without_units(joined)
    splits = {index: _splits(text) for index, text in texts.items() if not _is_other(text)}
    uses = Counter(name for each in splits.values() for split in each for name in split)

    def rank(split: tuple[str, str]) -> tuple[int, int]:
        hyphens = [name.count("-") for name in split]
        return min(uses[name] for name in split), -abs(hyphens[0] - hyphens[1])

    ends = {index: max(each, key=rank) for index, each in splits.items() if each}
    degrees = Counter(name for split in ends.values() for name in split)
    # Beside linked pairs, a heading such as `battery-level` shares no name with any.
    linked = {i: split for i, split in ends.items() if max(degrees[name] for name in split) > 1}
    return {index: Pair(*split, units[index]) for index, split in (linked or ends).items()}


def has_triangle(pairs: Mapping[int, Pair]) -> bool:
    """Whether three nodes all range each other, which names with hyphens hardly mimic."""
    peers = defaultdict(set)
    for a, b, _ in pairs.values():
        peers[a].add(b)
        peers[b].add(a)
    return any(peers[a] & peers[b] for a, b, _ in pairs.values())


def _without_units(headings: Mapping[int, str]) -> tuple[dict[int, str], dict[int, str]]:
    """A unit is in brackets or, since a name could end like one, at the end of most headings."""
    endings = {index: trailing_unit(heading, "length") for index, heading in headings.items()}
    shared = Counter(endings.values())
    texts, units = {}, {}
    for index, heading in headings.items():
        text, unit = re.sub(r"\s*[(\[{].*", "", heading[:600]), endings[index]
        if text == heading:
            bare = re.sub(r"[_ ][^\W_]+$", "", heading)
            if unit and bare != heading and 2 * shared[unit] > len(headings):
                text = bare
            else:
                unit = ""
        if not unit or unit in UNITS["length"]:
            texts[index], units[index] = _RANGE_WORD.sub("", text.strip()), unit
    return texts, units


def _is_other(text: str) -> bool:
    """Whether it is something else of a pair, as `a-b_rssi` is, or a long table's `tag-id`."""
    rest = _NO_RANGE.sub("", text)
    return (rest != text and bool(_JOINT.search(rest))) or text.lower().endswith("-id")


def _splits(text: str) -> list[tuple[str, str]]:
    joints = list(_JOINT.finditer(text))[:_MOST_JOINTS]
    marked = [joint for joint in joints if joint[0] != "-"]
    ends = ((text[: joint.start()], text[joint.end() :]) for joint in marked or joints)
    return [(a, b) for a, b in ends if a and b and a != b]
