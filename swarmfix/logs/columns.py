"""From rows of cells to whole columns of numbers, in metres and seconds."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from statistics import median_high
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmfix.logs.cells import CellError, Cells, Rows, without_value
from swarmfix.logs.exact import to_seconds, to_ticks
from swarmfix.logs.garbled import MOST_GARBLED, Garbled, Place
from swarmfix.logs.header import Column, Header
from swarmfix.logs.names import Roster
from swarmfix.logs.numbers import DecimalMarks, to_floats
from swarmfix.logs.units import QUANTITIES, TICKS
from swarmfix_core.base.arrays import Bools, Ints, run_starts
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

NO_TIME = -1
"""The picoseconds of an empty cell in a column of times."""

_ENOUGH_DECIMALS = {"stamp": 11, "time": 6}
_ENOUGH_DIGITS = 6

log = logging.getLogger(__name__)


@dataclass
class Table:
    """Columns by our names. Times are (rows, 2) seconds and picoseconds; names are numbers."""

    header: Header
    garbled: Garbled
    names: list[str]
    lines: Ints
    columns: dict[str, NDArray[Any]]
    padded: bool = False
    """Whether the stamps end in written zeros, and so claim to be exact that far."""

    @property
    def place(self) -> Place:
        """How messages point into it."""
        return self.garbled.place

    def where(self, rows: Bools) -> str:
        """The place of the first marked row."""
        return self.place(int(self.lines[rows.argmax()]))

    def refuse(self, rows: Bools, problem: str) -> None:
        """Raise InputError at the first marked row, if there is one."""
        if rows.any():
            raise InputError(f"{self.where(rows)}: {problem}")

    def garble(self, rows: Bools, problem: str) -> None:
        """Take rows out as garbled. Raises InputError if that makes too many."""
        if rows.any():
            for line in self.lines[rows].tolist():
                self.garbled.add(line, problem)
            _check_garbled(self.garbled, self.header, self.lines[~rows])
            self.drop(rows)

    def drop(self, rows: Bools, why: str | None = None) -> None:
        """Take rows out, with a warning if there is a `why`."""
        if not rows.any():
            return
        if rows.all():
            raise InputError(f"{self.where(rows)}: no row can be used: all are rows {why}")
        if why:
            _warn_skipped(self.where(rows), int(rows.sum()), why)
        self.lines = self.lines[~rows]
        for name in self.columns:
            self.columns[name] = self.columns[name][~rows]


class ColumnReader:
    """Converts the cells of one table."""

    def __init__(
        self, header: Header, garbled: Garbled, options: Options, delimiter: str = ""
    ) -> None:
        self._header, self._garbled, self._options = header, garbled, options
        self._place = garbled.place
        self._marks = DecimalMarks(comma_expected=delimiter == ";")
        self._roster = Roster(garbled.place)
        self._parts: dict[str, list[NDArray[Any]]] = {name: [] for name in header.columns}
        self._lines: list[Ints] = []
        self._padded = True
        self._skipped: dict[str, tuple[int, int]] = {}
        for column in header.columns.values():
            if QUANTITIES[column.name] == "stamp":
                self._check_stamp_unit(column)

    def read(self, batches: Iterable[Rows]) -> Table:
        """All the rows that have their required cells. Raises InputError."""
        before: Rows | None = None
        # A table with no times was typed or saved whole, so its last line is not in doubt.
        logged = any(QUANTITIES[name] in ("time", "stamp") for name in self._header.columns)
        good = 0
        for rows in batches:
            self._garbled.stop_if_hopeless(good + len(rows.lines))
            if not len(rows.lines):
                continue
            if rows.unfinished and before and not self._looks_whole(rows, before, rows.unfinished):
                log.warning(
                    "%s: the last line may be cut off, and was left out; if it is whole, end it "
                    "with a line break", self._place(rows.lines[0]),
                )  # fmt: skip
                continue
            good += self._add(rows)
            before = rows if logged else None
        lines = np.concatenate([np.zeros(0, dtype=np.int64), *self._lines])
        skipped = sum(count for _, count in self._skipped.values())
        _check_garbled(self._garbled, self._header, lines, skipped)
        self._marks.check(self._place.label)
        for name, (line, count) in self._skipped.items():
            if not self._lines:
                raise InputError(f"{self._place(line)}: no row can be used: {name} is empty")
            _warn_skipped(self._place(line), count, f"with no {name}")
        if not self._lines:
            raise InputError(f"{self._place.label} has a header but no rows")
        columns = {name: np.concatenate(self._parts.pop(name)) for name in self._header.columns}
        return Table(
            self._header, self._garbled, self._roster.names(), lines, columns, self._padded
        )

    def _check_stamp_unit(self, column: Column) -> None:
        tick, where = self._options.tick, f"{self._place.label}: {column.heading!r}"
        if TICKS.startswith(column.unit):
            if column.unit and tick is None:
                raise InputError(f"{where} is in ticks; give their period in seconds with --tick")
        elif tick is not None and tick != float(column.scale):
            raise InputError(f"{where} has a unit, but --tick says {tick:g} s; leave out one")

    def _add(self, rows: Rows) -> int:
        """Convert the rows that can be, and count them."""
        empty = {
            name: cells == b"" if QUANTITIES[name] == "name" else without_value(cells)
            for name, cells in rows.cells.items()
        }
        usable = np.ones(len(rows.lines), dtype=bool)
        for name in self._header.kind.required:
            if (lacking := empty[name] & usable).any():
                line, count = self._skipped.get(name, (int(rows.lines[lacking.argmax()]), 0))
                self._skipped[name] = (line, count + int(lacking.sum()))
                usable &= ~lacking
        columns: dict[str, NDArray[Any]] = {}
        while usable.any() and len(columns) < len(self._header.columns):
            name, column = list(self._header.columns.items())[len(columns)]
            absent, lines = empty[name][usable], rows.lines[usable]
            cells = np.where(absent, b"0", rows.cells[name][usable])
            try:
                values = self._convert(column, cells, lines)
            except CellError as error:
                kept = ~np.isin(lines, self._note(error, name, cells, lines))
                columns = {done: values[kept] for done, values in columns.items()}
                usable[usable] = kept
                continue
            if absent.any():
                values[absent] = NO_TIME if QUANTITIES[name] == "time" else np.nan
            columns[name] = values
        if usable.any():
            for name, values in columns.items():
                self._parts[name].append(values)
            self._lines.append(rows.lines[usable])
        return int(usable.sum())

    def _note(self, error: CellError, name: str, cells: Cells, lines: Ints) -> Ints:
        """Count the lines of the wrong cells as garbled, and return them."""
        for row, problem in error.problems.items():
            text = cells[row].decode(errors="replace")[:60]
            whole = problem[2:] if problem.startswith(": ") else f"{name} {text!r} {problem}"
            self._garbled.add(int(lines[row]), whole)
        return lines[list(error.problems)]

    def _convert(self, column: Column, cells: Cells, lines: Ints) -> NDArray[Any]:
        quantity = QUANTITIES[column.name]
        if quantity == "name":
            return self._roster.number(cells, lines).astype(np.int16)
        cells = self._marks.plain(cells, column.name, lines)
        if quantity == "stamp" and self._padded:
            self._padded = bool(np.strings.endswith(cells, b"000").all()) and b"." in cells[0]
        if quantity == "stamp" and self._options.tick is not None:
            return to_ticks(cells, self._options.wrap_bits or 64)
        if quantity in ("stamp", "time"):
            return to_seconds(cells, column.scale)
        # 3560 / 1000 is the float that "3.56" gives, which 3560 * 0.001 need not be.
        numerator, denominator = Decimal(column.scale).as_integer_ratio()
        return to_floats(cells) * float(numerator) / float(denominator)

    def _looks_whole(self, last: Rows, before: Rows, name: str) -> bool:
        """Whether the cell at which the file stops is like the whole ones above it."""
        cell, above = last.cells[name][-1], before.cells[name][-1000:].tolist()
        if QUANTITIES[name] == "name":
            return self._roster.is_whole(cell)
        if cell[-1:] in (b"-", b"+", b"e", b"E"):
            return False
        if not cell:
            return name not in self._header.kind.required and b"" in above
        alike = [text for text in above if text.startswith(cell)]
        if set(alike) == {cell} and len(alike) > max(1, len(above) / 10):
            return True  # A common value, as a sigma is, and the start of no other.
        shapes = [_shape(text) for text in above if text] or [(0, 0)]
        decimals, ending = _shape(cell)
        most = max(places for places, _ in shapes)
        if ending < min(size for _, size in shapes):
            return False
        if most == 0:
            return len(cell.lstrip(b"-")) >= median_high(len(t.lstrip(b"-")) for t in above)
        ragged = any(places < most for places, _ in shapes)
        full = _digits(cell) >= max(_ENOUGH_DIGITS, *map(_digits, above))
        if ragged and full and decimals and QUANTITIES[name] not in ("stamp", "time"):
            return True  # As from printf's %g, where a larger number has fewer decimals.
        return decimals >= min(most, _ENOUGH_DECIMALS.get(QUANTITIES[name], 4))


def _check_garbled(garbled: Garbled, header: Header, lines: Ints, others: int = 0) -> None:
    """A table of constants was typed, and each of its rows matters, so none may be garbled."""
    if garbled.lines:
        logged = not header.columns.keys().isdisjoint(("time", "range", "tx_time"))
        garbled.check(int(run_starts(lines).sum()) + others, MOST_GARBLED * logged)


def _shape(cell: bytes) -> tuple[int, int]:
    """A number's decimals, and the length of what follows them: an exponent or a time zone."""
    fraction = cell.replace(b",", b".").partition(b".")[2]
    ending = len(fraction.lstrip(b"0123456789"))
    return len(fraction) - ending, ending


def _digits(cell: bytes) -> int:
    """How many significant digits a number has."""
    mantissa = cell.lower().partition(b"e")[0]
    return len(re.sub(rb"\D", b"", mantissa).lstrip(b"0"))


def _warn_skipped(where: str, count: int, why: str) -> None:
    rows = "this row," if count == 1 else f"this and {count - 1:,} more rows"
    log.warning("%s: left out %s %s", where, rows, why)
