"""Stand-ins for PX4 and ArduPilot, which apply the checks that each makes of an external fix.

They follow the sources that docs/vehicles.md names, and share no code with the bridge.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink  # type: ignore[import-untyped]

from swarmfix_core.base.arrays import Floats


class Sample(NamedTuple):
    """A fix that an autopilot's filter would take, in north, east and down."""

    arrival: float
    stamp: float
    position: Floats
    velocity: Floats
    variances: Floats
    yaw: float | None
    resets: int


class Listener:
    """Sorts what it hears into `samples`, the reasons for `refused` fixes, and `others`."""

    timeout: float
    """Seconds without a sample after which the autopilot gives the source up."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []
        self.refused: list[str] = []
        self.others: list[Any] = []
        self._parser = mavlink.MAVLink(None)

    def hear(self, data: bytes, now: float) -> None:
        """Take bytes that arrived at this time."""
        for message in self._parser.parse_buffer(data) or ():
            if (take := getattr(self, f"_{message.get_type().lower()}", None)) is None:
                self.others.append(message)
            elif reason := take(message, now):
                self.refused.append(reason)

    @property
    def gaps(self) -> Floats:
        """Seconds between the samples' arrivals."""
        return np.diff([sample.arrival for sample in self.samples])


class Px4(Listener):
    """EKF2, which starts to fuse only if samples are under 0.2 s apart."""

    timeout = 0.4

    def _odometry(self, message: Any, now: float) -> str | None:
        position = np.array([message.x, message.y, message.z])
        velocity = np.array([message.vx, message.vy, message.vz])
        variances = np.array([message.pose_covariance, message.velocity_covariance])[:, [0, 6, 11]]
        if message.estimator_type != mavlink.MAV_ESTIMATOR_TYPE_VISION:
            return "it is not a vision estimate"
        if not message.frame_id == message.child_frame_id == mavlink.MAV_FRAME_LOCAL_NED:
            return "any frame but LOCAL_NED needs an attitude"
        if not np.isfinite([position, velocity, *variances]).all() or (variances <= 0).any():
            return "a vector or its variances are not usable"
        w, _, _, z = message.q
        valid = abs(np.linalg.norm(message.q) - 1) <= 1e-5
        yaw = 2 * math.atan2(z, w) if valid else None
        stamp, resets = message.time_usec / 1e6, message.reset_counter
        self.samples.append(Sample(now, stamp, position, velocity, variances[0], yaw, resets))
        return None


class ArduPilot(Listener):
    """EKF3, which spaces samples by their stamps once it has taken the link's jitter out."""

    timeout = 0.3

    def _vision_position_estimate(self, message: Any, now: float) -> str | None:
        position, stamp = np.array([message.x, message.y, message.z]), message.usec / 1e6
        variances = np.array(message.covariance)[[0, 6, 11, 15, 18, 20]]
        if not np.isfinite([*position, *variances]).all():
            return "NaN is dropped from a position, and is an internal error in a variance"
        if self.samples and stamp - self.samples[-1].stamp < 0.02:
            return "it is under 20 ms after the last"
        angles = message.roll, message.pitch, message.yaw
        yaw = message.yaw if np.isfinite(angles).all() else None
        unknown, resets = np.full(3, np.nan), message.reset_counter
        self.samples.append(Sample(now, stamp, position, unknown, variances[:3], yaw, resets))
        return None

    def _vision_speed_estimate(self, message: Any, now: float) -> str | None:
        velocity = np.array([message.x, message.y, message.z])
        if not np.isfinite(velocity).all():
            return "NaN is dropped from a velocity"
        if not self.samples or self.samples[-1].stamp != message.usec / 1e6:
            return "a velocity has no position"
        self.samples[-1] = self.samples[-1]._replace(velocity=velocity)
        return None


LISTENERS = {"px4": Px4, "ardupilot": ArduPilot}
