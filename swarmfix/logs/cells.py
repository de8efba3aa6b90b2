"""Cells of text as arrays, and the error that points at one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.base.arrays import Bools, Ints

Cells: TypeAlias = NDArray[np.bytes_]

_Value = TypeVar("_Value")

MOST_CELL_BYTES = 256
"""The longest name or number. Cells of columns that are not read may be longer."""

_NO_VALUE = np.array(b"na n/a #n/a nan -nan nat <na> null none - --".split())


class CellError(Exception):
    """What is wrong with the cell in `row` of an array. The catcher knows its line.

    `problem` goes on from the cell, as in "is not a number", or stands alone after ": ".
    """

    def __init__(self, row: int, problem: str, others: Mapping[int, str] | None = None) -> None:
        super().__init__(problem)
        self.row = int(row)
        self.problems = {self.row: problem, **(others or {})}
        """Of this row, and of any others that are known to be wrong."""


def each_row(convert: Callable[[int], _Value], rows: Iterable[int]) -> list[_Value]:
    """What `convert` gives for each row. Raises one CellError for all the rows that raise one."""
    values, problems = [], {}
    for row in rows:
        try:
            values.append(convert(row))
        except CellError as error:
            problems[row] = str(error)
    if problems:
        raise CellError(min(problems), problems[min(problems)], problems)
    return values


@dataclass(frozen=True)
class Rows:
    """Some rows of a table: their line numbers, and the trimmed cells of each of our columns."""

    lines: Ints
    cells: dict[str, Cells]
    unfinished: str | None = None
    """For a last line with no line end, the column in which it stops."""

    def select(self, rows: Bools | Ints) -> "Rows":
        """Some of the rows."""
        cells = {name: column[rows] for name, column in self.cells.items()}
        return Rows(self.lines[rows], cells, self.unfinished)


def characters(cells: Cells) -> NDArray[np.uint8]:
    """(rows, width) the cells' bytes, padded with zeros."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def without_value(cells: Cells) -> Bools:
    """Where a column of numbers is empty, or says so in one of the usual ways."""
    length = np.strings.str_len(cells)
    empty: Bools = length == 0
    short = np.flatnonzero((length <= 4) & ~empty)
    last = characters(cells)[short, length[short] - 1]
    suspects = short[(last < ord("0")) | (last > ord("9"))]
    empty[suspects] = np.isin(np.strings.lower(cells[suspects]), _NO_VALUE)
    return empty


def lenient_text(raw: bytes) -> str:
    """A heading or a number as text, from UTF-8 or else Windows-1252."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
