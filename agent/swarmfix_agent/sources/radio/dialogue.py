"""What is said to a radio over one connection, and when. It is handed the time, and does no I/O."""

import heapq
import math

from swarmfix_agent.sources.base import Reading
from swarmfix_agent.sources.radio.parser import Format
from swarmfix_core.settings.options import Options

_PAUSE = 1.0
"""Seconds between the parts of a start command, and of listening before one that toggles."""
_SETTLE = 0.1
"""Seconds that the radio has to answer any other command, before it is polled."""
_FIRST_WAIT, _LONGEST_WAIT = 4.0, 15.0
"""Seconds with no reading after which it is started again. Each try doubles the wait."""
_HOPELESS = 10
"""So many garbled lines in a row, or commands with no answer, are not bad luck."""
_MOST_UNFAMILIAR = 20
"""Lines of other text before the first range, which allows for a banner."""


class Dialogue:
    """Starts a radio, starts it again when it falls silent, and passes on polls."""

    def __init__(self, format: Format, options: Options, now: float) -> None:
        self.parser = format(options)
        self._format = format
        self._queue: list[tuple[float, str]] = []
        self._greet_at = now + _PAUSE if format.start and format.start_toggles else now
        self._wait, self._last_reading = _FIRST_WAIT, -math.inf
        self._ready_at = self._gives_up_at = -math.inf
        self._garbled_in_a_row = self._unanswered = 0

    @property
    def due(self) -> float:
        """When `output` next has something to send."""
        return min(self._greet_at, self._queue[0][0] if self._queue else math.inf)

    @property
    def unreadable(self) -> bool:
        """Whether all that has come lately is garbled."""
        return self._garbled_in_a_row >= _HOPELESS

    @property
    def problem(self) -> str | None:
        """What the radio does wrong, as words that follow its name."""
        if self.unreadable:
            return "gives only garbled data; check format, baud and tick"
        if self._unanswered >= _HOPELESS:
            return "does not answer; check format and baud"
        if self.parser.unfamiliar >= _MOST_UNFAMILIAR and self._last_reading == -math.inf:
            return "prints text, but no range; check format, or see the text with `swarmfix radio`"
        return self.parser.complaint

    def feed(self, data: bytes, now: float) -> list[Reading]:
        """The readings that these bytes from the radio complete."""
        before, greetings = self.parser.garbled, self.parser.greetings
        readings = self.parser.feed(data)
        self._unanswered = 0
        self._garbled_in_a_row += self.parser.garbled - before
        if readings:
            # A radio that reports seldom keeps its longer wait.
            if now - self._last_reading < _FIRST_WAIT:
                self._wait = _FIRST_WAIT
            self._garbled_in_a_row, self._last_reading = 0, now
            if self._format.start and (self._ready_at > -math.inf or self._format.start_toggles):
                self._greet_at = now + self._wait
            if self._format.start_toggles:
                self._queue = [each for each in self._queue if each[1] not in self._format.start]
        elif self.parser.greetings > greetings and not self._queue:
            self._send_start(self._format.start[1:], now + _PAUSE)
            self._greet_at = now + _PAUSE + self._wait
        self._take_commands(now)
        return readings

    def poll(self, address: int | str, now: float) -> bool:
        """Range to a peer, unless the radio is busy. Raises ValueError for a bad address."""
        busy = self.parser.awaiting and now < self._gives_up_at
        if busy or now < self._ready_at or now >= self._greet_at:
            return False
        self.parser.poll(address)
        self._queue.clear()
        self._gives_up_at = now + self._format.timeout
        self._take_commands(now)
        return True

    def output(self, now: float) -> bytes:
        """What is to be written to the radio now."""
        if now >= self._greet_at:
            self._greet(now)
        commands = []
        while self._queue and self._queue[0][0] <= now:
            commands.append(heapq.heappop(self._queue)[1])
        self._unanswered += len(commands)
        return "".join(commands).encode()

    def _greet(self, now: float) -> None:
        """Send the start command, and then ask for the radio's address."""
        start = self._format.start
        # A tag that is only out of reach must not be toggled off. If it was reset, it greets us.
        lately_on = self._format.greeting and now - self._last_reading < _LONGEST_WAIT
        self._send_start(start[:1] if lately_on else start, now)
        started = now + (len(start) - 1) * _PAUSE + _SETTLE if start else now
        self.parser.identify()
        self._take_commands(started)
        self._ready_at = started + _SETTLE
        self._greet_at = started + self._wait if start else math.inf
        self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def _send_start(self, parts: tuple[str, ...], time: float) -> None:
        for number, command in enumerate(parts):
            heapq.heappush(self._queue, (time + number * _PAUSE, command))

    def _take_commands(self, now: float) -> None:
        for after, command in self.parser.commands:
            heapq.heappush(self._queue, (now + after, command))
        self.parser.commands.clear()
