"""Numbers as people write them: either decimal mark, and digits in groups.

`1,234` and `1.234` can each be read in two ways. They are read as decimals, and `DecimalMarks`
refuses the file at the end unless the rest of it bears that out.
"""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np

from swarmfix.logs.cells import CellError, Cells, characters, each_row, lenient_text
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.base.errors import InputError

LARGEST = 1e15

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)

_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([,.' \u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d*))?")
_TYPOGRAPHY = {0x2212: "-"} | {0xFF00 + code: chr(0x20 + code) for code in range(1, 0x5F)}
_PLAIN = np.zeros(256, dtype=bool)
_PLAIN[list(b"\0+-.,eE0123456789")] = True


@dataclass(frozen=True)
class _Sighting:
    line: int
    text: str


@dataclass
class DecimalMarks:
    """Brings numbers to the plain form, and remembers the decimal marks that it saw."""

    comma_expected: bool = False
    """True in a file separated by semicolons, which are used because the comma is taken."""
    _sure: dict[tuple[str, str], _Sighting] = field(default_factory=dict)
    _unsure: dict[tuple[str, str], _Sighting] = field(default_factory=dict)

    def plain(self, cells: Cells, column: str, lines: Ints) -> Cells:
        """The cells with a decimal point and no grouping. What is no number stays as it is."""
        letters = characters(cells)
        marks = ((letters == ord(".")) | (letters == ord(","))).sum(axis=1, dtype=np.uint8)
        odd = marks > 1
        if not _PLAIN[np.flatnonzero(np.bincount(letters.ravel()))].all():
            odd |= ~_PLAIN[letters].all(axis=1)
        if odd.any():
            cells = cells.astype(f"S{cells.itemsize + 1}")
            for row in np.flatnonzero(odd).tolist():
                cells[row] = _tidy(cells[row])
                odd[row] = cells[row].count(b".") + cells[row].count(b",") > 1
        # A garbled cell, such as 1.2.3, says nothing of the file's decimal mark.
        telling = np.where(odd, b"0", cells) if odd.any() else cells
        self._note(telling, ".", column, lines)
        if self._note(telling, ",", column, lines):
            cells = np.strings.replace(cells, b",", b".")
        return cells

    def check(self, label: str) -> None:
        """Refuse the file if a mark that was read as decimal may well group thousands."""
        sure = {mark for _, mark in self._sure}
        for (column, mark), seen in self._unsure.items():
            other = "," if mark == "." else "."
            if (column, other) in self._sure or (column, other) in self._unsure:
                settled = False
            elif (column, mark) in self._sure:
                settled = True
            else:
                settled = other not in sure and (mark in (".", *sure) or self.comma_expected)
            if not settled:
                raise InputError(
                    f"{label}, line {seen.line}: {column} {seen.text!r} is ambiguous, as "
                    f"{mark!r} could mark decimals or thousands; save the file with one decimal "
                    "mark throughout and no thousands separators"
                )

    def _note(self, cells: Cells, mark: str, column: str, lines: Ints) -> bool:
        """Remember the first sure and unsure uses of a mark. True if any cell has it."""
        at = np.strings.find(cells, mark.encode())
        present = at >= 0
        if not present.any():
            return False
        unsure = _could_group(cells, at)
        for seen, rows in ((self._unsure, unsure), (self._sure, present & ~unsure)):
            if (column, mark) not in seen and rows.any():
                row = int(rows.argmax())
                seen[column, mark] = _Sighting(int(lines[row]), cells[row].decode("latin-1"))
        return True


def to_floats(cells: Cells) -> Floats:
    """Finite numbers from plain cells. Raises CellError."""
    try:
        if (characters(cells) == ord("_")).any():
            raise ValueError
        with np.errstate(over="ignore"):
            values = cells.astype(np.float64)
    except ValueError:
        values = np.array(each_row(lambda row: _to_float(row, cells[row]), range(len(cells))))
    if wild := np.flatnonzero(~(np.abs(values) < LARGEST)).tolist():
        problem = f"is not a finite number below {LARGEST:g}"
        raise CellError(wild[0], problem, dict.fromkeys(wild, problem))
    return values


def _to_float(row: int, cell: bytes) -> float:
    if NUMBER.fullmatch(cell.decode("latin-1")):
        return float(cell)
    unit = re.fullmatch(rb"[-+\d.]+ ?[a-z/]+", cell)
    hint = "; a unit belongs in the header, such as range_mm" if unit else ""
    raise CellError(row, f"is not a number{hint}")


def _could_group(cells: Cells, at: Ints) -> Bools:
    """Where the mark at `at` has one to three digits before it, and exactly three after."""
    letters, rows = characters(cells), np.arange(len(cells))
    signed = (letters[:, 0] < ord("0")).astype(np.int64)
    leading = letters[rows, np.minimum(signed, cells.itemsize - 1)]
    digits = at - signed
    short = (digits >= 1) & (digits <= 3) & (leading != ord("0"))
    possible: Bools = short & (np.strings.str_len(cells) - at == 4)
    return possible


def _tidy(cell: bytes) -> bytes:
    """One unusual cell without its grouping, typographic signs or a spreadsheet's text marks."""
    if cell[4:5] == b"-" and cell[:4].isdigit():
        return cell
    text = re.sub(r"\s", " ", lenient_text(cell).translate(_TYPOGRAPHY)).strip().removeprefix("'")
    text = re.sub(r"\d", lambda digit: str(unicodedata.digit(digit[0])), text)
    if wrapped := re.fullmatch(r'="(.*)"', text):
        text = wrapped[1]
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[3] or grouped[2] not in ".," or text.count(grouped[2]) > 1):
        text = grouped[1].replace(grouped[2], "")
        if grouped[3]:
            # A fourth decimal shows that this mark does not group.
            text += grouped[3] + grouped[4] + "0" * (len(grouped[4]) == 3)
    return text.encode() if text.isascii() else cell
