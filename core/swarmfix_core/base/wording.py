"""Phrases that many messages share."""

from collections.abc import Collection
from itertools import islice


def some(names: Collection[str], most: int | None = 8) -> str:
    """Names with commas between them, and past `most` only a count of the rest."""
    if most is None or len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(islice(names, most))} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    """Such as '1 link' and '2 links'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
