"""Ranges, aids and truth from the topics of a ROS bag, as the records of a table."""

import logging
import math
import os
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from swarmfix.logs.bagfile import Bag, Message, is_bag, open_bag
from swarmfix.logs.garbled import Garbled, Place
from swarmfix.logs.guesses import could_be
from swarmfix.logs.patterns import fields_of, names_in, pattern_of
from swarmfix.logs.records import Record, Records
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.base.wording import counted, some

_Fields: TypeAlias = dict[str, Any]

_NANOSECONDS = 10**9
_CLOCKS_APART = 1.0
_MOST_LISTED = 12
_POSE_FIELDS = ("pose.position.x", "pose.pose.position.x", "transform.translation.x", "point.x")
_AID_FIELDS = ("linear.x", "twist.linear.x", "twist.twist.linear.x", "latitude")

log = logging.getLogger(__name__)


class _Use(NamedTuple):
    """One thing that is read from a bag."""

    what: str
    names: tuple[str, ...]
    """The fields that a pattern has for it."""
    fits: Callable[[str, list[str]], bool]
    """Whether a topic of this type, with these fields, could hold it."""
    values: Callable[[_Fields], _Fields]


def split_topics(topics: Sequence[str]) -> tuple[list[str], list[str]]:
    """The patterns that are for ranges, and those that are for one node's aids."""
    own = [each for each in topics if "node" in fields_of(each) or "=" in each]
    return [each for each in topics if each not in own], own


def range_records(
    source: object, topics: Sequence[str], progress: Callable[[float], None] | None
) -> Records:
    """The messages of the topics that match, with their own fields and the names in the topic."""
    return _records(source, topics, _RANGES, progress)


def aid_records(source: object, topics: Sequence[str]) -> Records:
    """Odometry and GNSS fixes."""
    return _records(source, topics, _AIDS, None)


def truth_records(source: object, topics: Sequence[str]) -> Records:
    """Positions and headings. Here there is one node, so `{a}` can stand for `{node}`."""
    return _records(source, [each.replace("{a}", "{node}") for each in topics], _TRUTH, None)


def _records(
    source: object, topics: Sequence[str], use: _Use, progress: Callable[[float], None] | None
) -> Records:
    if not isinstance(source, str | os.PathLike) or not is_bag(source):
        what = file_label(os.fspath(source)) if isinstance(source, str | os.PathLike) else "this"
        raise InputError(f"--topics is for a ROS bag, and there is none at {what}")
    garbled = Garbled(Place(file_label(os.fspath(source)), "message"))

    def items() -> Iterator[tuple[int, Record]]:
        with open_bag(source) as bag:
            nodes, lags = _matched(bag, topics, use), dict[str, float]()
            for message in bag.messages(nodes, garbled, progress):
                stamp = _stamp(message)
                lag = (message.received - stamp) / _NANOSECONDS
                lags[message.topic] = min(lag, lags.get(message.topic, lag))
                times = {"time_s": _seconds(stamp), "bag_time_s": _seconds(message.received)}
                try:
                    values = use.values(message.fields)
                except (AttributeError, KeyError, TypeError):  # a list of poses, for one
                    raise InputError(
                        f"{bag.label}: {message.topic} is {bag.types[message.topic]}, which does "
                        f"not hold one node's {use.what} in the standard fields"
                    ) from None
                yield message.number, values | times | nodes[message.topic]
            _check_clocks(lags, bag.label, use)

    return Records(items(), garbled)


def _matched(bag: Bag, patterns: Sequence[str], use: _Use) -> dict[str, dict[str, str]]:
    """Each topic that is to be read, with the names that it gives to our columns."""
    if not patterns:
        raise InputError(f"{bag.label} is a ROS bag, so it needs --topics. {_offer(bag, use)}")
    nodes = {}
    for given in patterns:
        name, _, pattern = given.rpartition("=")
        if stray := set(fields_of(pattern)) - set(use.names):
            fields = " and ".join(f"{{{each}}}" for each in use.names)
            raise InputError(f"--topics: for {use.what}, write {fields}, not {{{min(stray)}}}")
        found = {topic: names_in(topic.lstrip("/"), pattern.lstrip("/")) for topic in bag.types}
        matches = {topic: names for topic, names in found.items() if names is not None}
        if not matches:
            raise InputError(f"no topic of {bag.label} matches {given!r}. {_offer(bag, use)}")
        for topic, names in matches.items():
            ends = {key if key == "node" else f"node_{key}": each for key, each in names.items()}
            nodes[topic] = ends | {"node": name} if name else ends
            if use is _RANGES:
                continue
            if not use.fits(bag.types[topic], bag.field_names(topic) or []):
                raise InputError(
                    f"{topic} is {bag.types[topic]}, which gives no {use.what}. {_offer(bag, use)}"
                )
            if "node" not in nodes[topic]:
                raise InputError(f"--topics: name the node of {topic}, as in alpha={topic}")
    return nodes


def _offer(bag: Bag, use: _Use) -> str:
    """The topics that could serve, as `--topics` would name them."""
    groups = defaultdict(list)
    for topic, msgtype in bag.types.items():
        fields = bag.field_names(topic)
        if use is _RANGES if fields is None else use.fits(msgtype, fields):
            groups[msgtype, topic.count("/")].append(topic)
    lines = []
    for (msgtype, _), topics in groups.items():
        if pattern := pattern_of(topics, use.names):
            lines.append(f"{shlex.quote(pattern)}  ({counted(len(topics), 'topic')}, {msgtype})")
        else:
            lines += [f"{shlex.quote(topic)}  ({msgtype})" for topic in topics]
    if not lines:
        return f"None seems to hold {use.what}; it has {some(bag.types, 20) or 'no messages'}"
    listed = "".join(f"\n  --topics {line}" for line in lines[:_MOST_LISTED])
    rest = f"\n  and {len(lines) - _MOST_LISTED} more" * (len(lines) > _MOST_LISTED)
    fields_text = " and ".join(f"{{{each}}}" for each in use.names)
    return f"These could be {use.what}, with {fields_text} in place of nodes' names:{listed}{rest}"


def _stamp(message: Message) -> int:
    """When it was measured or, if it does not say, when it was recorded."""
    header = message.fields.get("header")
    stamp = (header if isinstance(header, dict) else message.fields).get("stamp")
    if not isinstance(stamp, dict):
        return message.received
    return int(stamp.get("sec", 0) * _NANOSECONDS + stamp.get("nanosec", 0)) or message.received


def _seconds(nanoseconds: int) -> str:
    whole, part = divmod(abs(nanoseconds), _NANOSECONDS)
    return f"{'-' * (nanoseconds < 0)}{whole}.{part:09d}"


def _check_clocks(lags: dict[str, float], label: str, use: _Use) -> None:
    if lags and (spread := max(lags.values()) - min(lags.values())) > _CLOCKS_APART:
        log.warning(
            "%s: the stamps of %s and %s are on clocks %.3g s apart%s",
            label, min(lags, key=lags.__getitem__), max(lags, key=lags.__getitem__), spread,
            "; for the recorder's clock, give --columns time=bag_time" * (use is _RANGES),
        )  # fmt: skip


def _holds_ranges(msgtype: str, fields: list[str]) -> bool:
    if fields[-1:] == ["data"]:
        return msgtype.startswith(("std_msgs/msg/Float", "std_msgs/msg/Int", "std_msgs/msg/UInt"))
    return any(could_be("range", field) for field in fields if len(field.rpartition(".")[2]) > 1)


def _range_values(fields: _Fields) -> _Fields:
    """A message's own `time` is seldom seconds, so it goes by another name."""
    if "time" in fields:
        fields["message_time"] = fields.pop("time")
    for name in ("distance", "data"):
        if name in fields and "range" not in fields:
            fields["range"] = fields[name]
    return fields


def _aid_values(fields: _Fields) -> _Fields:
    if "latitude" in fields:
        return _gnss_values(fields)
    while "twist" in fields:
        fields = fields["twist"]
    linear, turn = fields["linear"], fields["angular"]["z"]
    speeds = {"forward_speed": linear["x"], "left_speed": linear["y"], "turn_rate": turn}
    return speeds | {"up_speed": linear["z"] or None}  # Wheels report zero without measuring it.


def _gnss_values(fields: _Fields) -> _Fields:
    values = {name: fields.get(name) for name in ("latitude", "longitude", "altitude")}
    variances = [each or 0.0 for each in fields.get("position_covariance", [])[::4]]
    values["sigma"] = math.sqrt(max(*variances, 0.0, 0.0)) or None
    status = fields.get("status")
    return dict.fromkeys(values) if isinstance(status, dict) and status["status"] < 0 else values


def _truth_values(fields: _Fields) -> _Fields:
    while inner := fields.get("pose") or fields.get("transform"):
        fields = inner
    place = fields.get("position") or fields.get("translation") or fields["point"]
    turn = fields.get("orientation") or fields.get("rotation") or {}
    x, y, z, w = (turn.get(axis) or 0.0 for axis in "xyzw")
    heading = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return {**place, "heading": heading if any((x, y, z)) else None}


_RANGES = _Use("ranges", ("a", "b"), _holds_ranges, _range_values)
_AIDS = _Use(
    "odometry or GNSS", ("node",), lambda _, fields: any(f in fields for f in _AID_FIELDS),
    _aid_values,
)  # fmt: skip
_TRUTH = _Use(
    "poses", ("node",), lambda _, fields: any(f in fields for f in _POSE_FIELDS), _truth_values
)
