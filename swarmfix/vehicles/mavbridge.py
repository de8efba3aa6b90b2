"""The MAVLink bridge without its sockets: it is handed updates, bytes and the time."""

import io
import math
from typing import Any

from pymavlink.dialects.v20 import common as mavlink  # type: ignore[import-untyped]

from swarmfix.vehicles.autopilots import Autopilot
from swarmfix.vehicles.barometer import SIGMA, Barometer
from swarmfix.vehicles.fixes import FixGate
from swarmfix.vehicles.motion import north_east_down
from swarmfix.vehicles.notices import Notices
from swarmfix_core.base.errors import InputError

_INTERVAL = 0.03
"""Seconds between two fixes. PX4 advises 30 to 50 a second, and ArduPilot drops any past 50."""
_LONGEST_INTERVAL = 0.1
"""On a slow serial line. PX4 needs under 200 ms."""
_SERIAL_SHARE = 0.7
"""Of a serial line's capacity that fixes may take, so that none waits behind another."""
_CLOCK_STEP = 1.0
"""Stamps run with the steady clock, unless the wall clock has moved by more seconds than this."""
_HEARTBEAT_INTERVAL = 1.0
_PRESSURE_RATE = 10
_FORGET_AFTER = 5.0
"""Seconds without a heartbeat, or without a pressure, after which its sender counts as gone."""


class MavlinkBridge:
    """Speaks for one node to its autopilot, at a steady rate however unevenly updates come."""

    def __init__(
        self,
        gate: FixGate,
        autopilot: Autopilot,
        *,
        y_bearing: float = 0.0,
        barometer: Barometer | None = None,
        baud: int | None = None,
    ) -> None:
        self._gate, self._autopilot, self._barometer = gate, autopilot, barometer
        self._axes = north_east_down(y_bearing)
        on_the_wire = 10 * autopilot.fix_bytes / _SERIAL_SHARE / baud if baud else 0.0
        if on_the_wire > _LONGEST_INTERVAL:
            raise InputError(f"{baud} baud is too slow for ten fixes a second; use 57600 or more")
        self._interval = max(_INTERVAL, on_the_wire)
        self._codec = mavlink.MAVLink(None, 1, mavlink.MAV_COMP_ID_VISUAL_INERTIAL_ODOMETRY)
        self._codec.robust_parsing = True
        self._wall_lead = self._next_fix = self._beat_at = self._pressure_at = -math.inf
        self._pressures = 0
        self._heartbeats: dict[int, tuple[float, Any]] = {}
        """The last of each autopilot that has been heard, by its system id, and when it came."""
        self._fix_notices, self._peer_notices, self._height_notices = (Notices() for _ in range(3))

    def due(self, now: float) -> float:
        """When `speak` should next be called."""
        return self._next_fix if self._next_fix > now else now + self._interval

    def speak(self, now: float, unix_time: float, silence: str | None = None) -> bytes:
        """What to send now. `silence` tells why updates have stopped, if they have."""
        self._codec.file = output = io.BytesIO()
        if now - self._beat_at >= _HEARTBEAT_INTERVAL:
            self._beat(now)
        fix = silence or self._gate.fix(now)
        if isinstance(fix, str):
            self._fix_notices.say(f"sending no fix: {fix}", now)
            return output.getvalue()
        text = f"sending fixes for {self._autopilot.title}"
        if fix.flat:
            text += f", with no height as the swarm is 2D; set {self._autopilot.without_height}"
        self._fix_notices.say(text, now)
        if now >= self._next_fix:
            self._next_fix = now + self._interval
            fix, resets = fix.in_axes(self._axes), self._gate.resets % 256
            if abs(unix_time - now - self._wall_lead) > _CLOCK_STEP:
                self._wall_lead = unix_time - now
            stamp = round((now + self._wall_lead) * 1e6)
            for message in self._autopilot.messages(fix, stamp, resets):
                self._codec.send(message)
        return output.getvalue()

    def hear(self, data: bytes, now: float) -> list[dict[str, float]]:
        """Take bytes from the link, and give the aids in them, each as the values of a line."""
        aids = []
        for message in self._codec.parse_buffer(data) or ():
            if message.get_srcComponent() != mavlink.MAV_COMP_ID_AUTOPILOT1:
                continue
            kind, system = message.get_type(), message.get_srcSystem()
            if kind == "HEARTBEAT" and message.autopilot != mavlink.MAV_AUTOPILOT_INVALID:
                self._heartbeats[system] = now, message
            elif kind == "SCALED_PRESSURE" and self._barometer and [*self._heartbeats] == [system]:
                self._pressures, self._pressure_at = self._pressures + 1, now
                mode = self._heartbeats[system][1].base_mode
                armed = bool(mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
                height = self._barometer.height(message.press_abs, armed=armed)
                if isinstance(height, str):
                    self._height_notices.say(f"passing on no height: {height}", now)
                else:
                    self._height_notices.say("passing on the barometer's height", now)
                    aids.append({"z": round(height, 3), "sigma": SIGMA})
        return aids

    def _beat(self, now: float) -> None:
        """Our heartbeat also tells a UDP peer where to answer."""
        self._beat_at = now
        self._heartbeats = {
            system: last
            for system, last in self._heartbeats.items()
            if now - last[0] < _FORGET_AFTER
        }
        if self._heartbeats:
            self._peer_notices.say(self._describe_peers(), now)
        alone = len(self._heartbeats) == 1
        if alone:
            (self._codec.srcSystem,) = self._heartbeats
        kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID
        self._codec.heartbeat_send(*kind, 0, 0, mavlink.MAV_STATE_ACTIVE)
        if self._barometer is None:
            return
        if now - self._pressure_at > _FORGET_AFTER:
            awaited = "its SCALED_PRESSURE" if alone else "the heartbeat of just one autopilot"
            self._height_notices.say(f"passing on no height: waiting for {awaited}", now)
        if alone and self._pressures < _PRESSURE_RATE / 2:
            target = self._codec.srcSystem, mavlink.MAV_COMP_ID_AUTOPILOT1
            wanted = mavlink.MAVLINK_MSG_ID_SCALED_PRESSURE, 1e6 / _PRESSURE_RATE, 0, 0, 0, 0, 0
            self._codec.command_long_send(*target, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *wanted)
        self._pressures = 0

    def _describe_peers(self) -> str:
        systems = " and ".join(map(str, sorted(self._heartbeats)))
        if len(self._heartbeats) > 1:
            return (
                f"the autopilots of systems {systems} are on this link, and each may take this "
                "node's fix for its own; give every vehicle a link to itself"
            )
        if any(beat.autopilot != self._autopilot.code for _, beat in self._heartbeats.values()):
            return f"system {systems} is not {self._autopilot.title}; check --autopilot"
        return f"hearing {self._autopilot.title}, system {systems}"
