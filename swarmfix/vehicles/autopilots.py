"""The MAVLink messages in which each autopilot takes a fix. docs/vehicles.md has the sources.

A fix is in north, east and down, and is true at the moment of sending: with no TIMESYNC exchange,
both autopilots date a message by its arrival.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import common as mavlink  # type: ignore[import-untyped]

from swarmfix.vehicles.motion import Motion

_UPPER_TRIANGLE = np.triu_indices(6)


def _odometry(fix: Motion, microseconds: int, resets: int) -> list[Any]:
    """PX4 drops a vector with any NaN in it, so an unknown height is zero, and very uncertain."""
    pose, twist = fix.covariances()
    attitude = [math.nan] * 4
    if fix.heading is not None:
        attitude = [math.cos(fix.heading / 2), 0.0, 0.0, math.sin(fix.heading / 2)]
    frames, turn_rates = [mavlink.MAV_FRAME_LOCAL_NED] * 2, [math.nan] * 3
    message = mavlink.MAVLink_odometry_message(
        microseconds,
        *frames,
        *fix.position,
        attitude,
        *fix.velocity,
        *turn_rates,
        pose[_UPPER_TRIANGLE].tolist(),
        twist[_UPPER_TRIANGLE].tolist(),
        resets,
        mavlink.MAV_ESTIMATOR_TYPE_VISION,
    )
    return [message]


def _vision_estimates(fix: Motion, microseconds: int, resets: int) -> list[Any]:
    """ArduPilot's ODOMETRY wants the velocity in the body's axes, which ranges do not show.

    It makes one error of the three variances of position, so an unknown height must not have a
    large one. It skips NaN angles, where zeros would be a heading due north.
    """
    pose, twist = fix.covariances(flat_variance=fix.position_cov.max())
    angles = [math.nan] * 3 if fix.heading is None else [0.0, 0.0, fix.heading]
    return [
        mavlink.MAVLink_vision_position_estimate_message(
            microseconds, *fix.position, *angles, pose[_UPPER_TRIANGLE].tolist(), resets
        ),
        mavlink.MAVLink_vision_speed_estimate_message(
            microseconds, *fix.velocity, twist[:3, :3].ravel().tolist(), resets
        ),
    ]


class Autopilot(NamedTuple):
    """One make of autopilot."""

    title: str
    code: int
    """What its heartbeat has for `autopilot`."""
    messages: Callable[[Motion, int, int], list[Any]]
    fix_bytes: int
    """The most that those take on the wire."""
    without_height: str
    """The parameters that keep it from using our height."""


AUTOPILOTS = {
    "px4": Autopilot(
        "PX4", mavlink.MAV_AUTOPILOT_PX4, _odometry, 245, "EKF2_EV_CTRL = 5 and EKF2_HGT_REF = 0"
    ),
    "ardupilot": Autopilot(
        "ArduPilot",
        mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA,
        _vision_estimates,
        198,
        "EK3_SRC1_POSZ = 1 and EK3_SRC1_VELZ = 0",
    ),
}
