"""Which of a node's fixes an autopilot may steer by, and why not the others."""

import math
from collections import deque
from collections.abc import Collection

from swarmfix.vehicles.motion import Motion, motion_of
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import in_order, some
from swarmfix_core.wire.update import Update

_MOST_AHEAD = 0.05
"""Seconds by which an update may be dated in the future, between clocks that are synchronised."""
_WIDEST_SPACING = 0.75
"""Of the greatest age. With updates further apart, the feed would keep stopping and starting."""
_CLOCK_ADVICE = "synchronise this host's clock with fusion's, or give --free-clock"


class FixGate:
    """Holds the newest update's fix of one node for as long as it is fresh."""

    def __init__(self, node: str, max_age: float) -> None:
        self.resets = 0
        """How often the frame has changed between fixes that were let through."""
        self._node, self._max_age = node, max_age
        self._fix: Motion | str = "no update has come yet"
        self._dated = -math.inf
        self._spacings: deque[float] = deque(maxlen=3)
        self._frame: int | None = None
        self._node_known = False

    def take(self, update: Update, age: float, now: float) -> None:
        """Take an update that is `age` seconds old. Raises InputError for a misnamed node."""
        if not self._node_known and (names := [*update.nodes, *update.unlocated]):
            check_member(self._node, names, "the swarm")
            self._node_known = True  # If it leaves later, it is only not located.
        self._spacings.append(now - age - self._dated)
        self._dated = now - age
        self._fix = self._mistimed(age) or self._located(update)
        if isinstance(self._fix, Motion):
            self.resets += self._frame not in (None, update.frame.id)
            self._frame = update.frame.id

    def fix(self, now: float) -> Motion | str:
        """The node's state at this instant, in site axes, or why there is none to be trusted."""
        if isinstance(self._fix, str):
            return self._fix
        if (age := now - self._dated) > self._max_age:
            return f"the last fix is over {self._max_age:g} s old"
        return self._fix.after(max(age, 0.0))

    def _mistimed(self, age: float) -> str | None:
        if age < -_MOST_AHEAD:
            return f"updates are dated {-age:.2f} s in the future; {_CLOCK_ADVICE}"
        if not age <= self._max_age:
            return (
                f"updates are {age:.2f} s old as they come; if they are not late, {_CLOCK_ADVICE}"
            )
        spacing = min(self._spacings)
        if spacing == math.inf:
            return "waiting for a second update, which will show their rate"
        if spacing > _WIDEST_SPACING * self._max_age:
            return (
                f"updates come only every {spacing:.2g} s; give the swarm every = 0.1, or for "
                f"a slow vehicle give --max-age {2 * spacing:.2g}"
            )
        return None

    def _located(self, update: Update) -> Motion | str:
        node, frame = self._node, update.frame
        if update.status != "ok":
            return verdict(update)
        if not (frame.kind == "site" and frame.tied):
            advice = update.reason or "give the swarm anchors or positions"
            return f"the frame is {frame.kind!r}, and is not tied to the site: {advice}"
        if node not in update.nodes:
            return f"{node} is not located: {update.unlocated.get(node, 'it has left the swarm')}"
        return motion_of(update.nodes[node]) or f"the fix of {node} has numbers out of range"


def check_member(node: str, members: Collection[str], where: str) -> None:
    """Raise InputError unless there is such a node."""
    if node not in members:
        raise InputError(f"{where} has no node {node!r}; it has {some(in_order(members))}")


def verdict(update: Update) -> str:
    """An update's status and reason, as one line."""
    return f"{update.status}: {update.reason}" if update.reason else update.status
