"""What has gone wrong lately, kept for the log, the status and the metrics."""

import logging
from collections import Counter

from swarmfix_core.base.textfile import printable
from swarmfix_core.wire.messages import LONGEST_PROBLEM, MOST_PROBLEMS

log = logging.getLogger("swarmfix")

_MEMORY = 10.0
"""Real seconds for which a problem is listed after it was last seen."""


class Trouble:
    """Counts dropped messages, and lists recent problems. A flood neither grows it nor the log."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._problems: dict[str, tuple[str, float]] = {}

    def note(self, topic: str, text: str, now: float) -> None:
        """Note a problem. It is logged when it begins, and not again while it lasts."""
        text = printable(text)[:LONGEST_PROBLEM]
        if topic not in self._problems:
            if len(self.problems(now)) >= MOST_PROBLEMS:
                return
            log.warning("%s", text)
        self._problems[topic] = (text, now)

    def clear(self, topic: str) -> None:
        """Say that a problem is over."""
        self._problems.pop(topic, None)

    def problems(self, now: float) -> list[str]:
        """The problems seen lately."""
        self._problems = {
            topic: entry for topic, entry in self._problems.items() if now - entry[1] < _MEMORY
        }
        return [text for text, _ in self._problems.values()]


class Allowance:
    """Lets each sender have `rate` messages a second, and two seconds' worth in a burst."""

    def __init__(self, rate: float) -> None:
        self._cost = 1 / rate
        self._paid_until: dict[str, float] = {}

    def permits(self, sender: str, now: float) -> bool:
        """Take one message from the sender's allowance, if any is left."""
        paid_until = max(self._paid_until.get(sender, now), now) + self._cost
        if paid_until > now + 2.0:
            return False
        self._paid_until[sender] = paid_until
        return True
