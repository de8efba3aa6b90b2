"""What a header says: the kind of table, where each column is, and its unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from swarmfix.logs.units import (
    EXAMPLES,
    QUANTITIES,
    UNITS,
    Quantity,
    squash,
    trailing_unit,
    unit_after,
)
from swarmfix_core.base.errors import InputError


@dataclass(frozen=True)
class Kind:
    """A kind of table."""

    title: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.title} ({','.join(self.required)})"


DOPPLER = ("range_rate", "range_rate_sigma", "range_accel", "range_accel_sigma")
EXCHANGES = Kind("an exchange log", ("sender", "receiver", "tx_time", "rx_time"), ("time", "sigma"))
RANGES = Kind("a range log", ("time", "node_a", "node_b", "range"), ("sigma", *DOPPLER))
TRUTH = Kind("a truth file", ("time", "node", "x", "y", "vx", "vy"), ("z", "vz", "heading", "tied"))


@dataclass(frozen=True)
class Column:
    """One of our columns in a user's table."""

    name: str
    index: int
    heading: str
    unit: str
    quantity: Quantity

    @property
    def known(self) -> bool:
        """Whether the unit, if there is one, suits the column."""
        return not self.unit or self.unit in UNITS[self.quantity]

    @property
    def scale(self) -> Decimal:
        """What turns its numbers into metres and seconds."""
        return UNITS[self.quantity].get(self.unit, Decimal(1))


@dataclass(frozen=True)
class Header:
    """The columns that are read, and the headings of all."""

    kind: Kind
    columns: dict[str, Column]
    headings: tuple[str, ...]


@dataclass(frozen=True)
class _Alias:
    heading: str
    unit: str


class HeaderReader:
    """Recognises headers of some kinds. `columns` maps our names to the table's own."""

    def __init__(
        self,
        kinds: Sequence[Kind],
        columns: Mapping[str, str] | None = None,
        quantities: Mapping[str, Quantity] | None = None,
    ) -> None:
        """`quantities` are for the columns that measure something else here than in a log."""
        self._kinds, self._quantities = kinds, {**QUANTITIES, **(quantities or {})}
        self._names = list(dict.fromkeys(n for k in kinds for n in k.required + k.optional))
        self._aliases = dict(self._alias(*pair) for pair in (columns or {}).items())

    def score(self, headings: Sequence[str]) -> float:
        """The share of some kind's required columns that these headings have."""
        found = self._candidates(headings)
        return max(_share(kind, found) for kind in self._kinds)

    def read(self, headings: Sequence[str], where: str, units: Sequence[str] = ()) -> Header:
        """Check a header, and the row of units under it if any. Raises InputError."""
        found = self._candidates(headings)
        for name, alias in self._aliases.items():
            if name not in found:
                raise InputError(
                    f"{where}: --columns names {alias.heading!r}, but the columns are "
                    f"{_listed(headings)}"
                )
        kind = self._kind(found, headings, where)
        columns = {}
        for name in kind.required + kind.optional:
            if name in found:
                column = _only(found[name], where)
                if not column.unit and column.index < len(units) and QUANTITIES[name] != "name":
                    column = replace(column, unit=squash(units[column.index]))
                columns[name] = column
        _check_units(list(columns.values()), where)
        return Header(kind, columns, tuple(headings))

    def _alias(self, ours: str, theirs: str) -> tuple[str, _Alias]:
        # Either order is understood, since only one side can be a name of ours.
        for left, right in ((ours, theirs), (theirs, ours)):
            for name in self._names:
                unit = unit_after(name, str(left), QUANTITIES[name])
                if unit is not None:
                    return name, _Alias(str(right), unit)
        raise InputError(
            f"--columns: {ours!r} is not a column of ours; there are {', '.join(self._names)}"
        )

    def _candidates(self, headings: Sequence[str]) -> dict[str, list[Column]]:
        found = {name: _aliased(name, alias, headings) for name, alias in self._aliases.items()}
        taken = {column.index for columns in found.values() for column in columns}
        for index, heading in enumerate(headings):
            squashed = squash(heading)
            for name in self._names:
                if index in taken or name in self._aliases or squashed[:1] != name[0]:
                    continue
                quantity = self._quantities[name]
                if (unit := unit_after(name, heading, quantity)) is not None:
                    found.setdefault(name, []).append(Column(name, index, heading, unit, quantity))
        return {name: columns for name, columns in found.items() if columns}

    def _kind(self, found: Mapping[str, object], headings: Sequence[str], where: str) -> Kind:
        whole = [kind for kind in self._kinds if _share(kind, found) == 1]
        if len(whole) > 1:
            whole = [k for k in whole if self._aliases.keys() <= {*k.required, *k.optional}]
            if len(whole) != 1:
                raise InputError(
                    f"{where}: it has the columns of both {EXCHANGES} and {RANGES}; "
                    "choose with --columns range=range or --columns tx_time=tx_time"
                )
        if whole:
            return whole[0]
        wanted = " or ".join(map(str, self._kinds))
        for other in (EXCHANGES, RANGES, TRUTH):
            if other not in self._kinds and HeaderReader([other]).score(headings) == 1:
                raise InputError(f"{where}: this is {other.title}, not {wanted}")
        nearest = max(self._kinds, key=lambda kind: _share(kind, found))
        missing = [name for name in nearest.required if name not in found]
        is_log = "node" not in nearest.required
        hint = f", or map yours with --columns {missing[0]}=NAME" if is_log else ""
        if _share(nearest, found) < 0.5:
            problem = f"this is not the header of {wanted}"
        else:
            problem = f"{nearest.title} also needs the column {' and '.join(missing)}"
        if RANGES in self._kinds and (missing == ["time"] or _share(nearest, found) < 0.5):
            hint += ". For a distance matrix, or a log with no times, use swarmfix survey"
        raise InputError(f"{where}: {problem}. It has {_listed(headings)}; name the columns{hint}")


def _share(kind: Kind, found: Mapping[str, object]) -> float:
    return sum(name in found for name in kind.required) / len(kind.required)


def _listed(headings: Sequence[str]) -> str:
    return ", ".join(repr(heading[:40]) for heading in headings[:12]) or "none"


def _aliased(name: str, alias: _Alias, headings: Sequence[str]) -> list[Column]:
    """The columns that an alias could mean, by the strictest comparison that finds any."""
    quantity, numbered = QUANTITIES[name], list(enumerate(headings))
    matches = (
        [(i, h) for i, h in numbered if h == alias.heading]
        or [(i, h) for i, h in numbered if squash(h) == squash(alias.heading)]
        or [(i, h) for i, h in numbered if unit_after(alias.heading, h, quantity) is not None]
    )
    return [
        Column(name, i, h, alias.unit or trailing_unit(h, quantity), quantity) for i, h in matches
    ]


def _only(candidates: list[Column], where: str) -> Column:
    first, *others = [column for column in candidates if column.known] or candidates
    if others:
        raise InputError(
            f"{where}: both {first.heading!r} and {others[0].heading!r} could be {first.name}; "
            "rename one, or choose with --columns"
        )
    return first


def _check_units(columns: list[Column], where: str) -> None:
    for column in columns:
        if not column.known:
            raise InputError(
                f"{where}: {column.unit!r} in {column.heading!r} is not a unit of {column.name}; "
                f"use {EXAMPLES[column.quantity]}"
            )
    # Beside a range in millimetres, a bare `sigma` could be in either unit.
    for family in (("stamp",), ("length", "speed", "length or speed", "acceleration")):
        members = [column for column in columns if column.quantity in family]
        scaled = next((column for column in members if column.scale != 1), None)
        bare = next((column for column in members if not column.unit), None)
        if scaled and bare:
            raise InputError(
                f"{where}: {scaled.heading!r} has a unit but {bare.heading!r} has none, which is "
                f"ambiguous; give it one too, in "
                f"{EXAMPLES[bare.quantity]}"
            )
