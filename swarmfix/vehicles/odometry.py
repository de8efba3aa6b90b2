"""Between updates and `nav_msgs/Odometry`, by REP 103 and REP 105. Nothing here needs ROS."""

import math
import re
import zlib
from collections.abc import Iterable
from typing import Any

from swarmfix.vehicles.motion import Motion, turned
from swarmfix_core.wire.update import Frame

MAP = "map"

_OWN_FRAMES = "swarmfix_"
_LONGEST_NAME = 100
_STAMP_AGES = (-0.1, 2.0)
"""Seconds. A stamp that makes a message younger or older than these is from another clock."""


def frame_name(frame: Frame) -> str:
    """`map` for the site's own axes. Any others have a name that changes when they do."""
    return MAP if frame.kind == "site" and frame.tied else f"{_OWN_FRAMES}{frame.kind}_{frame.id}"


def ros_names(nodes: Iterable[str], known: dict[str, str]) -> dict[str, str]:
    """A different word that ROS allows in a topic for each of the nodes that is not `known`."""
    words = {node: _word(node) for node in nodes if node not in known}
    taken = set(known.values())
    for node in sorted(words, key=lambda node: (words[node] != node, node)):
        while words[node] in taken:
            words[node] += f"_{zlib.crc32(node.encode(errors='replace')):08x}"
        taken.add(words[node])
    return words


def _word(node: str) -> str:
    spelt = "".join(letter if letter.isascii() else f"u{ord(letter):04x}" for letter in node)
    word = "_".join(re.findall("[A-Za-z0-9]+", spelt[:_LONGEST_NAME]))
    return word if word[:1].isalpha() else f"node_{word}".rstrip("_")


def fill_odometry(message: Any, name: str, motion: Motion, frame: Frame, unix_time: float) -> None:
    """Write one node's state into a new message.

    The twist is in the child frame. With no heading that cannot be the robot's `base_link`, so
    it is a frame at the node whose axes are parallel to the parent's.
    """
    stamp = message.header.stamp
    stamp.sec, stamp.nanosec = divmod(round(unix_time * 1e6) * 1000, 10**9)
    message.header.frame_id = frame_name(frame)
    message.child_frame_id = f"{name}/{'aligned' if motion.heading is None else 'base_link'}"
    yaw = motion.heading or 0.0
    pose, own = message.pose.pose, motion.in_axes(turned(yaw))
    pose.position.x, pose.position.y, pose.position.z = motion.position.tolist()
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    linear = message.twist.twist.linear
    linear.x, linear.y, linear.z = own.velocity.tolist()
    message.pose.covariance = motion.covariances()[0].ravel()
    message.twist.covariance = own.covariances()[1].ravel()


def odometry_aid(message: Any, unix_time: float) -> dict[str, float] | str:
    """The values of an aid line for a message that has just come, or why it is of no use."""
    frame = message.header.frame_id
    last = frame.rpartition("/")[2]
    if last == MAP or last.startswith(_OWN_FRAMES):
        return (
            f"it is in the frame {frame!r}, so it may have been made from our own fix; "
            "give the topic of the wheels' odometry"
        )
    twist, stamp = message.twist.twist, message.header.stamp
    speeds = {
        "forward_speed": twist.linear.x,
        "left_speed": twist.linear.y,
        "turn_rate": twist.angular.z,
    }
    if not all(map(math.isfinite, speeds.values())):
        return "its twist has NaN or infinity"
    time = stamp.sec + stamp.nanosec / 1e9
    youngest, oldest = _STAMP_AGES
    return speeds | {"time": time if youngest < unix_time - time < oldest else unix_time}
