"""What `--columns` says: which of a table's own columns stand for ours."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from swarmfix.logs.patterns import fields_of
from swarmfix.logs.units import QUANTITIES, Quantity, squash, trailing_unit, unit_after
from swarmfix.logs.wide import Pair, joined_pairs
from swarmfix_core.base.errors import InputError

CONSTANT = "@"
"""Begins a name that every row has, in place of a column of names."""


class Alias(NamedTuple):
    """A heading, a position, a pattern or a constant; and any unit that our side gives."""

    heading: str
    unit: str


class Aliases:
    """`named` is by our column's name, and `pairs` by the table's own heading."""

    def __init__(self, columns: Mapping[str, object], names: Sequence[str]) -> None:
        self.named: dict[str, Alias] = {}
        others = []
        for ours, theirs in columns.items():
            if found := _named(str(ours), str(theirs), names):
                self.named[found[0]] = found[1]
            else:
                others.append((str(ours), str(theirs)))
        pairs = joined_pairs(dict(enumerate(ours for ours, _ in others)))
        for index, (ours, _) in enumerate(others):
            if index not in pairs or "range" not in names:
                pair = ", and pairs such as alpha-bravo" * ("range" in names)
                raise InputError(
                    f"--columns: {ours!r} is not a column of ours; there are "
                    f"{', '.join(names)}{pair}"
                )
        self.pairs: dict[str, Pair] = {others[index][1]: pair for index, pair in pairs.items()}

    @property
    def pattern(self) -> str | None:
        """What the headings of a wide table's ranges look like, if that is given."""
        alias = self.named.get("range")
        return alias.heading if alias and fields_of(alias.heading) else None

    def positions(self) -> dict[int, Quantity]:
        """If every column is given by its position: what each of those, from 0, measures."""
        given = [(alias.heading, QUANTITIES[name]) for name, alias in self.named.items()]
        given += [(heading, "length") for heading in self.pairs]
        given = [
            each for each in given if not each[0].startswith(CONSTANT) and each[0] != self.pattern
        ]
        numbers = {_position(heading): quantity for heading, quantity in given}
        return {} if -1 in numbers else numbers


def columns_for(alias: str, headings: Sequence[str], quantity: Quantity) -> dict[int, str]:
    """The columns that an alias could mean, by the strictest test that finds any; with units."""
    numbered = list(enumerate(headings))
    matches = (
        [i for i, h in numbered if h == alias]
        or [i for i, _ in numbered if i == _position(alias)]
        or [i for i, h in numbered if squash(h) == squash(alias)]
        or [i for i, h in numbered if unit_after(alias, h, quantity) is not None]
    )
    return {index: trailing_unit(headings[index], quantity) for index in matches}


def _position(alias: str) -> int:
    return int(alias) - 1 if alias.isascii() and alias.isdigit() and len(alias) < 9 else -1


def _named(ours: str, theirs: str, names: Sequence[str]) -> tuple[str, Alias] | None:
    # Either order is understood, since only one side can be a name of ours.
    for left, right in ((ours, theirs), (theirs, ours)):
        for name in names:
            if (unit := unit_after(name, left, QUANTITIES[name])) is not None:
                return name, Alias(right, unit)
    return None
