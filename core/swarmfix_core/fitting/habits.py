"""What a link's past values show of its radio: whether a value that repeats can be a measurement.

- Ranges that are `noisy`, and finer than their noise, repeat only if the radio holds or is stuck.
- Ranges that are `stepped` repeat all the time, since their noise is no larger than a step.
- Ranges that are `exact` are simulated or surveyed, and repeat whenever the nodes are at rest.
"""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from typing import Literal, NamedTuple

FEWEST_CHANGES = 4
COARSE = 0.045
"""Metres of step from which a radio's own noise may never change its value."""

_COARSEST = 2.0
_EXACT = 1e-3
"""Metres of noise below which ranges have not come from a radio."""
_SINGLE_STEPS = 0.6
"""The share of a link's changes that are of one step, if its noise is about one step."""
_ROUNDING = 0.05
"""The share of a step by which printed values may be off their grid."""


class Habit(NamedTuple):
    """How a radio's values come."""

    kind: Literal["noisy", "stepped", "exact"]
    step: float = 0.0


def habit_of(values: list[float], *, repeats: bool) -> Habit:
    """From two or more values of a link, without its repeats, and whether it has had any."""
    changes = _differences(values)
    step = min(map(abs, changes))
    if repeats and _EXACT < step < _COARSEST:
        steps = [abs(change) / step for change in changes]
        single = sum(count < 1 + _ROUNDING for count in steps)
        whole = all(abs(count - round(count)) < _ROUNDING for count in steps)
        if whole and single > 1 and (step >= COARSE or single >= _SINGLE_STEPS * len(steps)):
            return Habit("stepped", step)
    if len(changes) < FEWEST_CHANGES:
        return Habit("noisy")
    # Fourth differences leave next to nothing of a smooth motion, and about five times the noise.
    sizes = sorted(map(abs, _differences(_differences(_differences(changes)))))
    return Habit("exact" if sizes[len(sizes) // 2] < 5 * _EXACT else "noisy")


def commonest(habits: Iterable[Habit]) -> Habit | None:
    """The commonest kind, with its median step."""
    ordered = sorted(habits)
    kinds = Counter(habit.kind for habit in ordered).most_common(1)
    alike = [habit for habit in ordered if habit.kind == kinds[0][0]]
    return alike[len(alike) // 2] if alike else None


class Grid:
    """The coarse step that all values so far are apart by, which shows before any link changes."""

    def __init__(self) -> None:
        self._micrometres, self._seen = 0, set[float]()

    @property
    def step(self) -> float:
        """In metres, or 0 if there is none."""
        step = self._micrometres / 1e6
        return step if len(self._seen) > FEWEST_CHANGES and COARSE <= step < _COARSEST else 0.0

    def add(self, metres: float) -> None:
        """Take a value."""
        if not 0 < self._micrometres < 1e6 * COARSE:
            apart = abs(metres - next(iter(self._seen), metres))
            self._micrometres = math.gcd(self._micrometres, round(1e6 * apart))
            if len(self._seen) <= FEWEST_CHANGES:
                self._seen.add(metres)


def _differences(values: list[float]) -> list[float]:
    return [after - before for before, after in pairwise(values)]
