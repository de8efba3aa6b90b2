"""Fusion's time axis, which starts at the wall clock and never steps."""

from swarmfix_core.settings.config import Config

_STEP = 0.25
"""Real seconds by which the wall clock must move against the steady one to count as a step."""


class Axis:
    """Turns steady real time into the swarm's time, and keeps count of the wall clock's steps.

    The estimator works on the unbroken axis. Updates are dated `shift` later, by the wall clock.
    """

    def __init__(self, config: Config, now: float, unix_time: float) -> None:
        self.shift = 0.0
        self.steps = 0
        self._speedup = config.speedup
        self._started, self._origin = now, config.swarm_time(unix_time)
        self._first_lead = self._lead = unix_time - now
        self._suspect = False

    def time(self, now: float) -> float:
        """The axis at this steady time."""
        return self._origin + (now - self._started) * self._speedup

    def follow(self, now: float, unix_time: float) -> None:
        """Compare the two clocks. One odd reading may only be a pause between them; two are not."""
        moved = abs(unix_time - now - self._lead) > _STEP
        if moved and self._suspect:
            self._lead = unix_time - now
            self.shift = (self._lead - self._first_lead) * self._speedup
            self.steps += 1
        self._suspect = moved and not self._suspect
