"""When an update was true, by this host's clocks."""

import math

from swarmfix_core.settings.config import Config

_EARLIEST_UNIX_TIME = 1e9
"""An update with an earlier time is dated in a scenario's seconds, or by a clock never set."""
_DRIFT = 2e-4
"""The most by which the rates of two hosts' clocks are taken to differ."""


class StreamClock:
    """Compares the updates' times with the wall clock, where the two have one meaning.

    Otherwise, or if `free`, the quickest update so far is taken to have come with no delay. That
    shows an update that was held up, but not a delay that all of them share.
    """

    def __init__(self, config: Config | None, *, free: bool = False) -> None:
        self._emulated = config if config and config.emulation else None
        self._free = free
        self._offset = self._time = self._arrival = math.inf

    def age(self, time: float, now: float, unix_time: float) -> float:
        """Real seconds since `time`, for an update that came when the host's clocks read so."""
        if not self._free and self._emulated is not None:
            return (self._emulated.swarm_time(unix_time) - time) / self._emulated.speedup
        if not self._free and time >= _EARLIEST_UNIX_TIME:
            return unix_time - time
        if time >= self._time:
            self._offset = min(now - time, self._offset + _DRIFT * (now - self._arrival))
        else:  # It is the first, or the stream's clock has been set back.
            self._offset = now - time
        self._time, self._arrival = time, now
        return now - time - self._offset
