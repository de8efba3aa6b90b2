"""Tells a radio's measurements from values that only look like them, and names the fault.

A repeated value is left out unless the link's `habits` explain it. Ranges in steps are spread over
their step, so that their agreement does not pass for precision. Zero, and any other value that
links keep jumping to, is a failure code. Each verdict rests only on earlier values, so a log is
screened as its agents would have screened it.
"""

import math
from collections import Counter
from itertools import islice, pairwise
from typing import Generic, TypeVar

from swarmfix_core.fitting.habits import COARSE, FEWEST_CHANGES, Grid, Habit, commonest, habit_of
from swarmfix_core.wire.messages import LinkFault

Key = TypeVar("Key")

_MEMORY = 16
"""Values of a link that are kept, not counting repeats."""
_JUMP, _LEAST_JUMP = 8.0, 0.5
"""A jump is so many times a link's smaller changes, and at least so many metres."""
_JUMPS_TO_CODE = 3
_MOST_CODES = 64
_STUCK_VALUES, _STUCK_SECONDS = 3, 1.0
"""A link is stuck once it has measured nothing for this long, and for thrice its usual pause."""
_LONGEST_RUN = 10
"""Repeats that fine steps explain, beyond thrice the longest that the link has lately had."""
_UNDECIDED = 2.5
"""Seconds for which repeats are left out while no link has changed at all."""
_EVEN = 0.25
"""The least share of a link's jumps back to an earlier value that go each way, if it has two
values. After an outlier a link jumps back too, but nearly always down."""
_MOST_CONSULTED = 64
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples cover a step so evenly that the mean of a few is all but nil."""


class _Link:
    """One link's recent past."""

    __slots__ = (
        "count", "fresh", "habit", "heard", "longest", "pause", "refused", "run", "switches",
        "value", "values",
    )  # fmt: skip

    def __init__(self, time: float) -> None:
        self.values: list[float] = []
        self.habit: Habit | None = None
        """Of `values`, if it has been worked out since they last changed."""
        self.count, self.heard, self.value = 0, time, 0.0
        """How many values it has given, and the time and size of the last."""
        self.fresh, self.pause, self.refused = time, 0.0, 0
        """When it last measured, its longer pauses between that, and the values since."""
        self.run, self.longest = 0, 0.0
        """The repeats of its present value, and of those before it, fading."""
        self.switches: list[tuple[int, bool]] = []
        """The count at each jump back to an earlier value, and whether it was upwards."""

    def usual_change(self) -> float:
        """The lower quartile, which jumps do not raise."""
        changes = sorted(abs(after - before) for before, after in pairwise(self.values))
        return changes[len(changes) // 4] if len(changes) >= FEWEST_CHANGES else 0.0

    def is_lone(self, metres: float) -> bool:
        """Whether none of its last other values is near this one."""
        reach = max(3 * self.usual_change(), _LEAST_JUMP)
        return not any(0 < abs(metres - value) <= reach for value in self.values[-6:])

    def own_habit(self) -> Habit:
        """For a link that has changed."""
        self.habit = self.habit or habit_of(self.values, repeats=self.longest > 0)
        return self.habit


class Screen(Generic[Key]):
    """Screens the ready ranges of some links, whose radios are taken to be much alike."""

    def __init__(self) -> None:
        self._links: dict[Key, _Link] = {}
        self._jumps: Counter[float] = Counter()
        self._troubled: set[Key] = set()
        self._grid, self._hesitates = Grid(), False
        """The latter once some link has changed after a repeat, as stepped ranges do."""
        self._shared: Habit | None = None
        self._shared_at, self._began = -math.inf, math.inf

    def take(self, key: Key, time: float, metres: float) -> float | None:
        """The range to use, or None if this value is no measurement."""
        if (link := self._links.get(key)) is None:
            link, self._began = self._links.setdefault(key, _Link(time)), min(self._began, time)
        link.count, link.heard, link.value = link.count + 1, time, metres
        if not metres or (self._jumps.get(metres, 0) >= _JUMPS_TO_CODE and link.is_lone(metres)):
            link.values, step = _without(link.values, metres), None
        elif link.values and metres == link.values[-1]:
            step = self._repeated(link, time)
        else:
            step = self._changed(key, link, time)
        if step is None:
            link.refused += 1
            self._troubled.add(key)
            return None
        link.pause = max(0.9 * link.pause, min(time - link.fresh, link.pause + _STUCK_SECONDS))
        link.fresh, link.refused = time, 0
        return metres + step * (link.count * _GOLDEN % 1 - 0.5)

    def faults(self, time: float) -> dict[Key, LinkFault]:
        """The links that are at fault at this time."""
        faults = {}
        for key in list(self._troubled):
            link = self._links[key]
            patience = max(3 * link.pause, _STUCK_SECONDS * (1 if link.pause else _UNDECIDED))
            upward = [up for count, up in link.switches if link.count - count < 3 * _MEMORY]
            if abs(time - link.heard) > 2 * patience or not (link.refused or upward):
                self._troubled.discard(key)
            elif link.refused >= _STUCK_VALUES and link.heard - link.fresh >= patience:
                faults[key] = LinkFault("stuck", link.value)
            elif upward and _EVEN <= sum(upward) / len(upward) <= 1 - _EVEN:
                faults[key] = LinkFault("two values", max(link.values) - min(link.values))
        return faults

    def _changed(self, key: Key, link: _Link, time: float) -> float:
        """Note a new value. Returns the step that it is to be spread over."""
        self._grid.add(link.value)
        if link.values and abs(link.value - link.values[-1]) > _LEAST_JUMP:
            self._note_jump(key, link)
        link.values.append(link.value)
        del link.values[:-_MEMORY]
        self._hesitates |= link.run > 0
        link.run, link.longest, link.habit = 0, max(0.9 * link.longest, link.run), None
        stepped = self._hesitates and (self._grid.step or (self._shared and self._shared.step))
        return habit.step if stepped and (habit := self._habit(link, time)) else 0.0

    def _repeated(self, link: _Link, time: float) -> float | None:
        """Note a repeat. Returns the step that it is to be spread over, if it is to be kept."""
        link.run += 1
        if (habit := self._habit(link, time)) is None:
            return 0.0 if self._grid.step or time - self._began > _UNDECIDED else None
        jump = abs(link.value - link.values[-2]) if len(link.values) > 1 else 0.0
        if jump > _JUMP * _LEAST_JUMP and jump > _JUMP * max(link.usual_change(), habit.step):
            self._jumps[link.value] += 1
            return None
        too_many = 0 < habit.step < COARSE and link.run > _LONGEST_RUN + 3 * link.longest
        return None if habit.kind == "noisy" or too_many else habit.step

    def _note_jump(self, key: Key, link: _Link) -> None:
        jump, usual = link.value - link.values[-1], link.usual_change()
        if abs(jump) < _JUMP * min(usual, _LEAST_JUMP):
            return
        if link.is_lone(link.value):
            if len(self._jumps) > 2 * _MOST_CODES:
                self._jumps = Counter(dict(self._jumps.most_common(_MOST_CODES)))
            self._jumps[link.value] += 1
        nearest = min((abs(link.value - value) for value in link.values[-6:-1]), default=0.0)
        if 0 < nearest < min(abs(jump) / 4, _JUMP * usual) and abs(jump) > 2 * _LEAST_JUMP:
            link.switches = [*link.switches[-_MEMORY:], (link.count, jump > 0)]
            self._troubled.add(key)

    def _habit(self, link: _Link, time: float) -> Habit | None:
        """The link's own, or else the others'; None while no link has changed."""
        if self._hesitates and self._grid.step:
            return Habit("stepped", self._grid.step)
        if abs(time - self._shared_at) > _STUCK_SECONDS / 4:
            changed = (each for each in self._links.values() if len(each.values) > 1)
            self._shared = commonest(map(_Link.own_habit, islice(changed, _MOST_CONSULTED)))
            self._shared_at = time
        own = link.own_habit() if len(link.values) > FEWEST_CHANGES else None
        sure = own and (own.kind != "noisy" or (link.longest and len(link.values) == _MEMORY))
        return own if sure else None if self._grid.step and not own else self._shared


def _without(values: list[float], code: float) -> list[float]:
    """The values but for a code, and for the repeats that leaving it out makes."""
    kept = [value for value in values if value != code]
    return [value for place, value in enumerate(kept) if not place or value != kept[place - 1]]
