"""Phrases that many messages share, and the order of names."""

import re
from collections.abc import Collection, Iterable
from itertools import islice


def some(names: Collection[str], most: int | None = 8) -> str:
    """Names with commas between them, and past `most` only a count of the rest."""
    if most is None or len(names) <= most:
        return ", ".join(names)
    return f"{', '.join(islice(names, most))} and {len(names) - most} more"


def name_key(name: str) -> tuple[str, str]:
    """Sorts names as people do, with n2 before n10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(40), name), name


def in_order(names: Iterable[str]) -> list[str]:
    """The names, with n2 before n10."""
    return sorted(names, key=name_key)


def counted(count: int, noun: str) -> str:
    """Such as '1 link' and '2 links'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def figure(value: float, digits: int = 3) -> str:
    """To so many significant digits, and large ones written out: 0.047, 12.5 and 30,200."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 1000 else f"{rounded:g}"
