"""Cells of text as arrays, and the error that points at one."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from swarmfix_core.base.arrays import Bools, Ints

Cells: TypeAlias = NDArray[np.bytes_]

MOST_CELL_BYTES = 256
"""The longest name or number. Cells of columns that are not read may be longer."""

_NO_VALUE = np.array(b"na n/a #n/a nan -nan nat <na> null none - --".split())


class CellError(Exception):
    """What is wrong with the cell in `row` of an array. The catcher knows its line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


@dataclass(frozen=True)
class Rows:
    """Some rows of a table: their line numbers, and the trimmed cells of each of our columns."""

    lines: Ints
    cells: dict[str, Cells]
    unfinished: str | None = None
    """For a last line with no line end, the column in which it stops."""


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
