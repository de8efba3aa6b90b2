"""Failures that repeat one another, which a table shows once."""

import re
from functools import lru_cache

from swarmfix_core.base.wording import counted
from swarmfix_core.wire.update import Update

_NUMBER = re.compile(r"(?<![\w-])\d[\d,.]*(e[-+]\d+)?(?![\w-])")


@lru_cache(maxsize=1024)
def gist(reason: str) -> str:
    """What reasons of one kind share: the words up to any colon, without numbers or plurals."""
    return re.sub(r"s\b", "", _NUMBER.sub("#", reason.partition(": ")[0]))


class Folder:
    """In a run of updates with no fix, lets through only the first of each kind."""

    def __init__(self) -> None:
        self._kinds: set[str] = set()
        self._times: list[float] = []
        self._count = 0

    def hides(self, update: Update) -> bool:
        """Whether the update repeats a failure since the last fix; if so, it is counted."""
        if update.nodes:
            self._kinds.clear()
            return False
        if (kind := gist(update.reason or "")) not in self._kinds:
            self._kinds.add(kind)
            return False
        self._times, self._count = [*self._times[:1], update.time], self._count + 1
        return True

    def note(self) -> str:
        """A paragraph on the updates that were hidden since the last note; empty if none were."""
        times, count = self._times, self._count
        self._times, self._count = [], 0
        if not count:
            return ""
        span = f"at {times[0]:.3f}" if count == 1 else f"from {times[0]:.3f} to {times[1]:.3f}"
        return f"... {counted(count, 'more update')} with no fix, as above, {span} s\n\n"
