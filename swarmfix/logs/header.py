"""What a header says: the kind of table, where each column is, and its unit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from swarmfix.logs.aliases import CONSTANT, Aliases, columns_for
from swarmfix.logs.cells import Rows, without_value
from swarmfix.logs.guesses import columns_flag, could_be, guess_columns, names_peers_in_turn
from swarmfix.logs.units import EXAMPLES, QUANTITIES, UNITS, Quantity, squash, unit_after
from swarmfix.logs.wide import PLAIN_PAIRS, Pair, has_triangle, joined_pairs, pairs_by_pattern
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import some

NO_COLUMN = -1
"""The index of a column that the table does not have, but that its header or an alias implies."""


@dataclass(frozen=True)
class Kind:
    """A kind of table."""

    title: str
    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def mappable(self) -> bool:
        """Whether the commands that read it take `--columns` for it."""
        return self.title in (EXCHANGES.title, RANGES.title, TRUTH.title)

    def __str__(self) -> str:
        return f"{self.title} ({','.join(self.required)})"


DOPPLER = ("range_rate", "range_rate_sigma", "range_accel", "range_accel_sigma")
EXCHANGES = Kind("an exchange log", ("sender", "receiver", "tx_time", "rx_time"), ("time", "sigma"))
RANGES = Kind("a range log", ("time", "node_a", "node_b", "range"), ("sigma", *DOPPLER))
TRUTH = Kind("a truth file", ("node", "x", "y"), ("time", "z", "vx", "vy", "vz", "heading", "tied"))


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
    pairs: dict[int, Pair] = field(default_factory=dict)
    """In a wide table, the nodes of each column of ranges."""

    @property
    def places(self) -> dict[str, int | list[int]]:
        """The index of each column that is read; for a wide table's ranges, a list of them."""
        places: dict[str, int | list[int]] = {
            name: column.index for name, column in self.columns.items() if column.index >= 0
        }
        return places | {"range": list(self.pairs)} if self.pairs else places

    def completed(self, rows: Rows) -> Rows:
        """From the cells at `places` to those of `columns`: one range a row, with its names."""
        cells = dict(rows.cells)
        if self.pairs:
            ranges = cells.pop("range")
            row, pair = np.nonzero(~without_value(ranges.ravel()).reshape(ranges.shape))
            rows = replace(rows, cells=cells).select(row)
            cells = rows.cells | {"range": ranges[row, pair]}
            for end in ("node_a", "node_b"):
                names = [getattr(each, end) for each in self.pairs.values()]
                if None not in names:
                    cells[end] = np.array([name.encode() for name in names])[pair]
        for name in self.columns.keys() - cells.keys():
            cells[name] = np.full(len(rows.lines), self.columns[name].heading[1:].encode())
        return replace(rows, cells=cells)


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
        self._columns = dict(columns or {})
        self.aliases = Aliases(self._columns, self._names)

    def score(self, headings: Sequence[str]) -> float:
        """The share of some kind's required columns that these headings have."""
        found = self._candidates(headings)
        self._widen(found, headings)
        return max(_share(kind, found) for kind in self._kinds)

    def read(self, headings: Sequence[str], where: str, units: Sequence[str] = ()) -> Header:
        """Check a header, and the row of units under it if any. Raises InputError."""
        found = self._candidates(headings)
        pairs = self._widen(found, headings)
        lacking = [alias.heading for name, alias in self.aliases.named.items() if name not in found]
        lacking += [
            each for each in self.aliases.pairs if not columns_for(each, headings, "length")
        ]
        if lacking:
            count = "; positions count from 1" * lacking[0].isdigit()
            raise InputError(
                f"{where}: --columns names {lacking[0]!r}, but the columns are "
                f"{_listed(headings)}{count}"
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
        below = dict(enumerate(map(squash, units)))
        if len({pair.unit or below.get(index, "") for index, pair in pairs.items()}) > 1:
            raise InputError(f"{where}: the pairs' columns differ in unit; give all the same one")
        return Header(kind, columns, tuple(headings), pairs)

    def _candidates(self, headings: Sequence[str]) -> dict[str, list[Column]]:
        found = {}
        for name, (heading, unit) in self.aliases.named.items():
            quantity = QUANTITIES[name]
            if quantity == "name" and heading.startswith(CONSTANT) and heading not in headings:
                found[name] = [Column(name, NO_COLUMN, heading, "", quantity)]
            elif heading != self.aliases.pattern:
                found[name] = [
                    Column(name, index, headings[index] or heading, unit or own, quantity)
                    for index, own in columns_for(heading, headings, quantity).items()
                ]
        taken = {column.index for columns in found.values() for column in columns}
        for index, heading in enumerate(headings):
            squashed = squash(heading)
            for name in self._names:
                if index in taken or name in self.aliases.named or squashed[:1] != name[0]:
                    continue
                quantity = self._quantities[name]
                if (said := unit_after(name, heading, quantity)) is not None:
                    found.setdefault(name, []).append(Column(name, index, heading, said, quantity))
        return {name: columns for name, columns in found.items() if columns}

    def _widen(self, found: dict[str, list[Column]], headings: Sequence[str]) -> dict[int, Pair]:
        """The pairs of a wide table. The columns that they stand for are added to `found`."""
        if "range" not in self._names or "range" in found or "sender" in found:
            return {}
        mapped = {
            index: pair._replace(unit=pair.unit or unit)
            for heading, pair in self.aliases.pairs.items()
            for index, unit in columns_for(heading, headings, "length").items()
        }
        taken = {column.index for columns in found.values() for column in columns} | mapped.keys()
        free = {index: heading for index, heading in enumerate(headings) if index not in taken}
        if pattern := self.aliases.pattern:
            pairs = pairs_by_pattern(free, pattern)
        else:
            pairs = {} if found.keys() & {"node_a", "node_b"} else joined_pairs(free)
            # Hyphens also stand in dates, in the names of a matrix and in headings like tag-id.
            if pairs and not has_triangle(pairs):
                long = any(could_be("range", heading) for heading in free.values())
                pairs = {} if long or "time" not in found else pairs
        pairs = dict(sorted((pairs | mapped).items()))
        if not pairs:
            return {}
        if pattern and (given := self.aliases.named["range"].unit):
            pairs = {index: pair._replace(unit=given) for index, pair in pairs.items()}
        index, first = next(iter(pairs.items()))
        found["range"] = [Column("range", index, pattern or PLAIN_PAIRS, first.unit, "length")]
        for end in ("node_a", "node_b"):
            if getattr(first, end) is not None:
                found[end] = [Column(end, NO_COLUMN, "", "", "name")]
        return pairs

    def _kind(self, found: Mapping[str, object], headings: Sequence[str], where: str) -> Kind:
        whole = [kind for kind in self._kinds if _share(kind, found) == 1]
        if len(whole) > 1:
            whole = [k for k in whole if self.aliases.named.keys() <= {*k.required, *k.optional}]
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
        if _share(nearest, found) < 0.5:
            problem = f"this is not the header of {wanted}"
        else:
            problem = f"{nearest.title} also needs the column {' and '.join(missing)}"
        advice = self._advice(nearest, missing, headings)
        raise InputError(f"{where}: {problem}. It has {_listed(headings)}. {advice}")

    def _advice(self, kind: Kind, missing: list[str], headings: Sequence[str]) -> str:
        """The `--columns` that would probably serve, where the command takes that flag."""
        if not kind.mappable:
            return "Name the columns so"
        others = [h for h in headings if not HeaderReader([kind])._candidates([h])]
        guess = self._columns | guess_columns(missing + ["time"] * (kind == TRUTH), others)
        if re.search(r"\d|\{b\}", guess.get("range", "")) and names_peers_in_turn(others):
            return "A row with a name and a range for each peer is not read; give each peer a row"
        if HeaderReader(self._kinds, guess).score(headings) == 1:
            return f"If the columns mean what they seem to, give {columns_flag(guess)}"
        untimed = "; for a distance matrix, or a log with no times, use swarmfix survey"
        survey = untimed * (kind == RANGES and "time" in missing)
        if 2 * sum(heading.lstrip("-.")[:1].isdigit() for heading in headings) >= len(headings):
            positions = {name: str(at) for at, name in enumerate(kind.required, 1)}
            return (
                "If there is no header, give each column's position, as in "
                f"{columns_flag(positions)}{survey}"
            )
        return f"Name the columns so, or map yours with --columns {missing[0]}=NAME{survey}"


def _share(kind: Kind, found: Mapping[str, object]) -> float:
    return sum(name in found for name in kind.required) / len(kind.required)


def _listed(headings: Sequence[str]) -> str:
    if headings and not any(headings):
        return f"{len(headings)} in number"
    return some([repr(heading[:40]) for heading in headings], 20) or "none"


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
