"""What a table's own headings probably mean. A guess is only ever suggested, never used."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence

from swarmfix.logs.patterns import pattern_of
from swarmfix.logs.units import QUANTITIES, squash, trailing_unit
from swarmfix.logs.wide import has_triangle, pairs_by_pattern

_FIRST = "from src source tag initiator requester sender tx own self a i node1 id1 robot device"
_SECOND = "to dst dest destination anchor responder receiver rx peer target remote neighbor b j"
_SYNONYMS = {
    "time": "time timestamp stamp t ts datetime millis micros hosttime rostime systemtime elapsed",
    "range": "range distance dist dis d r rangeraw rawrange measuredrange measurement",
    "node_a": f"{_FIRST} nodea id node",
    "node_b": f"{_SECOND} neighbour beacon node2 id2 nodeb id node addr address",
    "node": "node name id robot body rigidbody tag anchor device",
    **{axis: f"{axis} p{axis} t{axis} pos{axis} position{axis}" for axis in "xyz"},
}
_UNIT_OF_WORD = {"millis": "_ms", "micros": "_us"}
_NUMBERED_NAME = re.compile(r"(id|addr|address)[\W_]?#$|#[\W_]?(id|addr|address)$")
_NAMED_END = re.compile(r"(?<=.)(id|name|addr|address|node|mac)$")


def could_be(name: str, heading: str) -> bool:
    """Whether a heading is a usual word for one of our columns."""
    return _rank(name, heading) is not None


def guess_columns(missing: Collection[str], headings: Sequence[str]) -> dict[str, str]:
    """A value for `--columns` that maps as many of the missing columns as have a likely heading."""
    guess: dict[str, str] = {}
    for name in (name for name in _SYNONYMS if name in missing):
        free = [heading for heading in headings if heading not in guess.values()]
        ranked = [(rank, h) for h in free if (rank := _rank(name, h)) is not None]
        if ranked:
            heading = min(ranked, key=lambda each: each[0])[1]
            guess[name + _UNIT_OF_WORD.get(squash(heading), "")] = heading
    if "range" in missing and "range" not in guess and (pattern := _pair_pattern(headings)):
        guess["range"] = pattern
        guess.pop("node_b", None)
        if "{a}" in pattern:
            guess.pop("node_a", None)
    named = "{a}" in guess.get("range", "") or "node_a" in guess or "node_a" not in missing
    if not named and ("node_b" in guess or "{b}" in guess.get("range", "")):
        guess["node_a"] = "@tag"
    return guess


def names_peers_in_turn(headings: Sequence[str]) -> bool:
    """Whether a row has a numbered column of names for each peer, as `id0,dist0,id1,dist1` has."""
    masks = Counter(re.sub(r"\d+", "#", heading.lower()) for heading in headings)
    return any(count > 1 and _NUMBERED_NAME.search(mask) for mask, count in masks.items())


def columns_flag(columns: Mapping[str, str]) -> str:
    """The flag as it is typed in a shell."""
    return f"--columns {shlex.quote(','.join(f'{k}={v}' for k, v in columns.items()))}"


def _rank(name: str, heading: str) -> int | None:
    words = _SYNONYMS[name].split()
    whole = squash(heading.rpartition(".")[2])
    unit = trailing_unit(heading, QUANTITIES[name])
    stems = [whole, whole.removesuffix(unit)]
    if QUANTITIES[name] == "name":
        stems.append(_NAMED_END.sub("", whole))
    return min((words.index(stem) for stem in stems if stem in words), default=None)


def _pair_pattern(headings: Sequence[str]) -> str | None:
    """Of headings that may be ranges: they differ only in their numbers, or join two names."""
    groups = defaultdict(list)
    for heading in headings:
        groups[re.sub(r"\d+", "#", heading)].append(heading)
    for mask, group in groups.items():
        if len(group) > 1 and re.search(r"(?i)dis|range|anch|^(d|r|an?)[\W_]", mask):
            pattern = pattern_of(group, ("a", "b"))
            return pattern and (pattern if "{b}" in pattern else pattern.replace("{a}", "{b}"))
    joined = (f"{{a}}{joint}{{b}}" for joint in ("_to_", " to ", "_", " ", ":", "."))
    numbered = dict(enumerate(headings))
    return next((each for each in joined if has_triangle(pairs_by_pattern(numbered, each))), None)
