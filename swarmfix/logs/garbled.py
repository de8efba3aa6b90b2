"""Rows that cannot be read: a few are left out with one warning, and many refuse the file."""

import logging
from dataclasses import dataclass

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import counted

MOST_GARBLED = 0.1
"""The share of a table's rows from which the table itself is probably being misread."""

_LISTED = 5
_HOPELESS = 1000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Place:
    """How messages point into a table."""

    label: str
    word: str = "line"

    def __call__(self, line: int) -> str:
        return f"{self.label}, {self.word} {line}"


class Garbled:
    """The lines of one table that were left out, and what is wrong with the first."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.lines: set[int] = set()
        self._first: tuple[int, str] | None = None

    def add(self, line: int, problem: str) -> None:
        """Note a line that is left out."""
        self.lines.add(line)
        if self._first is None or line < self._first[0]:
            self._first = line, problem

    def stop_if_hopeless(self, good: int) -> None:
        """Raise InputError, without reading on, if most of many lines have been garbled."""
        if len(self.lines) > max(good, _HOPELESS):
            self.check(good)

    def check(self, good: int, share: float = MOST_GARBLED) -> None:
        """Raise InputError if they are too many beside `good` lines that could be read."""
        count = len(self.lines)
        if self._first is None or count <= share * (count + good):
            return
        line, problem = self._first
        if count > 1 and share:
            problem += (
                f". With {count:,} of {count + good:,} rows unreadable, the table is probably "
                "being misread"
            )
        raise InputError(f"{self.place(line)}: {problem}")

    def warn(self) -> None:
        """Give the one warning, if there are any."""
        if self._first is None:
            return
        (line, problem), count, word = self._first, len(self.lines), self.place.word
        lines = ", ".join(map(str, sorted(self.lines)[:_LISTED])) + ", ..." * (count > _LISTED)
        first = f"; {word} {line}" if count > 1 else ""
        log.warning(
            "%s: left out %s, at %s %s%s: %s",
            self.place.label, counted(count, "garbled row"), word + "s" * (count > 1), lines,
            first, printable(problem),
        )  # fmt: skip
