"""Wording that several reasons share."""

from collections.abc import Sequence

_MOST_LISTED = 5


def listed(names: Sequence[str]) -> str:
    """A few names, and a count of the rest."""
    shown = ", ".join(names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"


def counted(count: int, noun: str) -> str:
    """Such as '1 link' and '2 links'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
