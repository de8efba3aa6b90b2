"""The conversions to and from `nav_msgs/Odometry`, with no ROS."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix.vehicles.motion import motion_of
from swarmfix.vehicles.odometry import fill_odometry, frame_name, odometry_aid, ros_names
from swarmfix_agent.sources.radio.line import aid_values, aid_words
from swarmfix_core.wire.update import Frame
from tests.vehicles.updates import COVARIANCE, EPOCH, state


class Message:
    """Has whichever fields are asked of it."""

    def __getattr__(self, name):
        return self.__dict__.setdefault(name, Message())


def filled(**changes):
    message = Message()
    fill_odometry(message, "r1", motion_of(state(**changes)), Frame(1, "site", True), EPOCH + 0.25)
    return message


def test_with_no_heading_the_twist_is_in_the_maps_axes():
    message = filled()
    assert vars(message.header.stamp) == {"sec": 1_800_000_000, "nanosec": 250_000_000}
    assert (message.header.frame_id, message.child_frame_id) == ("map", "r1/aligned")
    assert vars(message.pose.pose.position) == {"x": 3, "y": 20, "z": 7}
    assert vars(message.twist.twist.linear) == {"x": 1, "y": -2, "z": 0.5}
    pose = message.pose.covariance.reshape(6, 6)
    assert pose[:3, :3] == pytest.approx(COVARIANCE)
    assert pose[3:, 3:] == pytest.approx(1e6 * np.eye(3))


def test_with_a_heading_the_twist_is_forward_and_left():
    """Facing north while it moves at 1 m/s east and 2 m/s south: backwards, and to its right."""
    message = filled(dim=2, heading=math.pi / 2, heading_sigma=0.2)
    assert message.child_frame_id == "r1/base_link"
    assert vars(message.pose.pose.orientation) == pytest.approx({"z": 0.5**0.5, "w": 0.5**0.5})
    assert vars(message.twist.twist.linear) == pytest.approx({"x": -2, "y": -1, "z": 0})
    assert message.pose.covariance[::7] == pytest.approx([0.01, 0.04, 1e6, 0.01, 0.01, 0.04])
    assert message.twist.covariance[::7] == pytest.approx([0.08, 0.02, 1e6, 1e6, 1e6, 1e6])


def test_only_the_sites_own_axes_are_called_map():
    frames = Frame(4, "swarm"), Frame(5, "swarm"), Frame(5, "hill", True), Frame(6, "site", True)
    names = ["swarmfix_swarm_4", "swarmfix_swarm_5", "swarmfix_hill_5", "map"]
    assert list(map(frame_name, frames)) == names


def test_a_name_that_ros_allows_is_kept():
    names = ros_names(["uav-1", "uav_1", "7", "火", "a b/c"], {})
    assert names.pop("uav-1").startswith("uav_1_")
    assert names == {"uav_1": "uav_1", "7": "node_7", "火": "u706b", "a b/c": "a_b_c"}


@given(st.lists(st.text("a1_-é/ ", min_size=1, max_size=3) | st.text(min_size=1), unique=True))
def test_any_names_become_different_words_that_never_change(nodes):
    early = ros_names(nodes[::2], {})
    late = ros_names(nodes, early)
    words = [*early.values(), *late.values()]
    assert len(set(words)) == len(words) == len(nodes)
    assert all(re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", word) for word in words)


def wheels(frame="odom", seconds=EPOCH, forward=0.5):
    message = Message()
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = int(seconds), 0
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = forward, 0.1, -0.2
    return message


@pytest.mark.parametrize(("stamp", "dated"), [(EPOCH, 0), (0, 0.5), (42, 0.5), (EPOCH + 60, 0.5)])
def test_odometry_keeps_its_stamp_unless_that_is_another_clocks(stamp, dated):
    values = aid_values(aid_words(odometry_aid(wheels(seconds=stamp), EPOCH + 0.5)))
    speeds = {"forward_speed": 0.5, "left_speed": 0.1, "turn_rate": -0.2}
    assert values == speeds | {"time": EPOCH + dated}


@pytest.mark.parametrize("frame", ["map", "r1/map", "swarmfix_swarm_3"])
def test_odometry_that_may_hold_our_own_fix_is_refused(frame):
    assert "our own fix" in odometry_aid(wheels(frame), EPOCH)


def test_a_broken_twist_is_refused():
    assert "NaN" in odometry_aid(wheels(forward=math.nan), EPOCH)
