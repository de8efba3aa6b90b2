"""Telling a person what a bridge is doing, without a line for every update."""

import re

from swarmfix_core.base.textfile import printable
from swarmfix_core.wire.trouble import log

_REPEAT_AFTER = 5.0


class Notices:
    """Logs one thing's state as it changes. Texts that differ only in numbers are one state.

    A state that comes and goes is logged once in `_REPEAT_AFTER` seconds at most.
    """

    def __init__(self) -> None:
        self._state: str | None = None
        self._logged: dict[str, float] = {}

    def say(self, text: str, now: float) -> None:
        """Give the present state. Call it again for as long as that lasts."""
        state = re.sub(r"(?<!\w)-?\d[\d.,e+-]*", "", text)
        if state == self._state:
            return
        self._logged = {old: at for old, at in self._logged.items() if now - at < _REPEAT_AFTER}
        if state not in self._logged:
            self._state, self._logged[state] = state, now
            log.warning("%s", printable(text))
