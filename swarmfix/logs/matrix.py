"""Reading a distance matrix: full or triangular, with or without names, and with gaps."""

import csv
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from swarmfix.logs.cells import MOST_CELL_BYTES, CellError, lenient_text, without_value
from swarmfix.logs.garbled import Place
from swarmfix.logs.names import Roster
from swarmfix.logs.numbers import DecimalMarks, to_floats
from swarmfix.logs.preamble import COMMENTS
from swarmfix.logs.tables import RangeLog
from swarmfix.logs.units import UNITS, squash, trailing_unit
from swarmfix_core.base.arrays import Bools, Floats, Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.time import Stamp

_DELIMITERS = "\t;|, "
_GAP = re.compile(rb"(?i)inf|\?|\xe2\x80[\x93\x94]|\x96|\x97")
_NUMERIC = re.compile(r"""['="]*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?"?""")
_POSITIVE = re.compile(rb"[0.,]*[1-9]")
_NO_ROW = re.compile(r'(?i)sep=.\s*|[|:\s]*---[-|:\s]*|"?(total|sum|mean|average)"?[\t;|,].*')
"""A spreadsheet's hint, a rule under the header, or a summary under the table."""
_FORMS = (
    "give a square or triangular matrix, or a log with the columns node_a,node_b,range "
    "(--columns maps yours)"
)


class _Row(NamedTuple):
    line: int
    cells: list[bytes]


@dataclass(frozen=True)
class _Grid:
    """The numbers (rows, columns), with NaN for a gap."""

    values: Floats
    lines: Ints

    @property
    def measured(self) -> Bools:
        """Programs write zero or a negative number for a pair that they did not measure."""
        return self.values > 0


def read_matrix(text: bytes, label: str) -> RangeLog:
    """One sample for each filled cell. The nodes keep the file's order. Raises InputError."""
    place = Place(label)
    delimiter, rows = _split(text, place)
    titles, rows = _without_remarks(rows)
    if not any(any(row.cells) for row in rows):
        raise InputError(f"{label} has no distances; {_FORMS}")
    header, labels, corner, body = _names_and_body(rows, delimiter, place)
    grid, roster = _numbers(body, delimiter, place), Roster(place)
    across, down = (_numbered(roster, names, place) for names in (header, labels))
    if len(across) and len(down):
        _check_under_header(grid, roster.names(), across, down, place)
    else:
        grid = _squared(grid, len(across) or len(down), bool(len(down)), place)
        across = down = np.arange(len(grid.values))
    nodes = roster.names() or [f"n{number + 1}" for number in across]
    row, column = np.nonzero(grid.measured)
    if (own := down[row] == across[column]).any():
        first = own.argmax()
        raise InputError(
            f"{place(grid.lines[row[first]])}: the distance from {nodes[down[row[first]]]!r} to "
            f"itself is {grid.values[row[first], column[first]]:g}; is a cell missing in this row?"
        )
    if not len(row):
        raise InputError(f"{label} has no distances; {_FORMS}")
    scale = _scale([corner, *titles])
    numerator, denominator = (scale or Decimal(1)).as_integer_ratio()
    ranges = grid.values[row, column] * numerator / denominator
    return RangeLog(
        tuple(nodes), Stamp(0), np.zeros(len(row)), down[row], across[column], ranges,
        unitless={} if scale else {"range": ""},
    )  # fmt: skip


def _split(text: bytes, place: Place) -> tuple[str, list[_Row]]:
    """By the first delimiter that parts a good share of the lines. Latin-1 stands for the bytes."""
    lines = [
        (number, line.rstrip("\r"))
        for number, line in enumerate(text.decode("latin-1").split("\n"), 1)
        if line.strip(" \r") and not line.lstrip(" ").startswith(COMMENTS)
        if not _NO_ROW.fullmatch(line)
    ]
    bare = [re.sub(r'"[^"]*"', "", line).strip(" ") for _, line in lines]
    counts = {mark: sum(mark in line for line in bare) for mark in _DELIMITERS}
    delimiter = next(mark for mark in _DELIMITERS if 2 * counts[mark] >= max(counts.values()))
    rows = []
    for number, line in lines:
        if delimiter == " ":
            line = line.replace("\t", " ").strip(" ")
        elif delimiter == "|" and all(each.startswith("|") for each in bare if "|" in each):
            line = line.strip(" ").removeprefix("|").removesuffix("|")
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{place(number)}: this is not a row of cells: {error}") from None
        if any(len(cell) > MOST_CELL_BYTES for cell in cells):
            raise InputError(f"{place(number)}: a cell is longer than {MOST_CELL_BYTES} bytes")
        rows.append(_Row(number, [cell.encode("latin-1").strip() for cell in cells] or [b""]))
    return delimiter, rows


def _is_gap(cell: bytes) -> bool:
    blank = not lenient_text(cell).strip()
    return blank or bool(_GAP.fullmatch(cell) or without_value(np.array([cell]))[0])


def _is_word(cell: bytes) -> bool:
    return not _NUMERIC.fullmatch(lenient_text(cell).strip()) and not _is_gap(cell)


def _without_remarks(rows: list[_Row]) -> tuple[list[bytes], list[_Row]]:
    """The titles, and the rows between them and any footer. A remark is words in one cell alone.

    So is a name with no distances, but that stands in the header too, or completes a triangle.
    """
    full = [at for at, row in enumerate(rows) if any(row.cells) and not _is_remark(row)]
    if not full:
        return [], []
    start, end, first = full[0], full[-1] + 1, rows[full[0]].cells
    if len(first) > 1 and _is_word(first[0]) and not any(map(_is_word, first[1:])):
        widest = max(at for row in rows for at, cell in enumerate(row.cells) if cell)
        if len(full) > 1 and len(rows[full[1]].cells) < len(first):
            widest = len(first) - 1
        off_diagonal = bool(_POSITIVE.match(first[1]))
        if off_diagonal and start and not any(map(_POSITIVE.match, first[2:])):
            start -= 1
        end += max(widest + (off_diagonal and start == full[0]) - (end - start), 0)
    kept = [
        start <= at < end or not _is_remark(row) or row.cells[0] in first
        for at, row in enumerate(rows)
    ]
    titles = [row.cells[0] for row, keep in zip(rows[: full[0]], kept, strict=False) if not keep]
    return titles, [row for row, keep in zip(rows, kept, strict=True) if keep]


def _is_remark(row: _Row) -> bool:
    return _is_word(row.cells[0]) and not any(row.cells[1:])


def _names_and_body(
    rows: list[_Row], delimiter: str, place: Place
) -> tuple[list[_Row], list[_Row], bytes, list[_Row]]:
    """The names across and down, each as a row of one cell; the corner cell; and the numbers."""
    filled = [row for row in rows if any(row.cells)]
    margin = min(next(at for at, cell in enumerate(row.cells) if cell) for row in filled)
    top, *rest = filled = [_Row(row.line, row.cells[margin:]) for row in filled]
    headings = top.cells[: max(at for at, cell in enumerate(top.cells) if cell) + 1]
    firsts = [row.cells[0] for row in rest]
    worded = any(map(_is_word, firsts))
    numbered = _numbers_are_names(_Row(top.line, headings), rest, place)
    has_header = numbered or any(map(_is_word, headings[1:])) or (worded and not headings[0])
    if not has_header:
        if not worded and not _is_word(headings[0]):
            return [], [], b"", rows
        return [], [_Row(row.line, row.cells[:1]) for row in filled], b"", _beside_names(filled)
    known = bool(firsts) and set(firsts) <= set(headings) and b"" not in firsts
    if not (numbered or worded or known):
        body = [_Row(row.line, row.cells[margin:]) for row in rows if row.line > top.line]
        return [_Row(top.line, [name]) for name in headings], [], b"", body
    # R, and any table with spaces between its cells, has no corner cell.
    wider = any(any(row.cells[len(headings) :]) for row in rest)
    cornered = not headings[0] or not (headings[0] in firsts or (wider and delimiter == " "))
    across = [_Row(top.line, [name]) for name in headings[cornered:]]
    down = [_Row(row.line, row.cells[:1]) for row in rest]
    return across, down, headings[0] if cornered else b"", _beside_names(rest)


def _beside_names(rows: list[_Row]) -> list[_Row]:
    return [_Row(row.line, row.cells[1:]) for row in rows]


def _numbers_are_names(top: _Row, rest: list[_Row], place: Place) -> bool:
    """Whether the first row and column are whole numbers that name the nodes.

    Those of a full matrix with no names and an empty diagonal are alike too.
    """
    corner, *names = top.cells
    if names != [row.cells[0] for row in rest] or len(set(names)) < max(len(names), 2):
        return False
    if not all(name.isdigit() for name in names) or (corner and not _is_word(corner)):
        return False
    inner = [(row.cells[1:] + [b""] * len(names))[: len(names)] for row in rest]
    cells = [cell for row in inner for cell in row]
    counts = [int(name) - int(names[0]) for name in names] == list(range(len(names)))
    if corner or (counts and int(names[0]) <= 1) or any(row[at] for at, row in enumerate(inner)):
        return True
    symmetric = all(
        bool(cell) == bool(inner[j][i]) for i, row in enumerate(inner) for j, cell in enumerate(row)
    )
    if not symmetric or not all(cell.isdigit() for cell in cells if cell):
        return True
    raise InputError(
        f"{place(top.line)}: these whole numbers could be names or distances; write 'node' in the "
        "first cell if they are names, or 0 if they are distances"
    )


def _numbered(roster: Roster, names: list[_Row], place: Place) -> Ints:
    cells = np.array([row.cells[0] for row in names], dtype=np.bytes_)
    try:
        numbers = roster.number(cells, np.array([row.line for row in names]))
    except CellError as error:
        raise InputError(f"{place(names[error.row].line)}: a name {error}") from None
    for at, number in enumerate(numbers.tolist()):
        if number in numbers[:at]:
            raise InputError(
                f"{place(names[at].line)}: {lenient_text(cells[at])!r} is named twice; {_FORMS}"
            )
    return numbers


def _numbers(rows: list[_Row], delimiter: str, place: Place) -> _Grid:
    """A triangle whose rows get shorter by one cell each is the upper one, and is set right."""
    lengths = np.array([len(row.cells) for row in rows], dtype=np.int64)
    values = np.full((len(rows), lengths.max(initial=0)), np.nan)
    # If the rows begin with their diagonal's cell, the last one may be blank, and so not be here.
    shortest = 1 if any(_POSITIVE.match(row.cells[0]) for row in rows if row.cells) else 2
    upper = len(rows) > 1 and lengths[-1] <= shortest and (np.diff(lengths) == -1).all()
    spots = [
        (down, across + down * upper, cell)
        for down, row in enumerate(rows)
        for across, cell in enumerate(row.cells)
        if not _is_gap(cell)
    ]
    lines = np.array([row.line for row in rows], dtype=np.int64)
    if spots:
        down, across, cells = map(np.array, zip(*spots, strict=True))
        marks = DecimalMarks(comma_expected=delimiter == ";")
        try:
            values[down, across] = to_floats(marks.plain(cells, "distance", lines[down]))
        except CellError as error:
            raise InputError(
                f"{place(lines[down[error.row]])}: {lenient_text(cells[error.row])[:60]!r} is not "
                f"a distance, which is a bare number; {_FORMS}"
            ) from None
        marks.check(place.label)
    return _Grid(values, lines)


def _check_under_header(
    grid: _Grid, names: list[str], across: Ints, down: Ints, place: Place
) -> None:
    """Rows may name other nodes than columns do, but not where the diagonal shows them the same."""
    if (beyond := ~np.isnan(grid.values[:, len(across) :])).any():
        raise InputError(
            f"{place(grid.lines[beyond.any(axis=1).argmax()])}: more distances than the header's "
            f"{len(across)} names; a comma within a number needs quotes round the cell"
        )
    square = len(across) == len(down) > 2 and not grid.measured.diagonal().any()
    if square and (strays := ~np.isin(down, across)).any():
        row = strays.argmax()
        raise InputError(
            f"{place(grid.lines[row])}: the row is named {names[down[row]]!r} and its column "
            f"{names[across[row]]!r}; spell them alike"
        )


def _squared(grid: _Grid, names: int, labelled: bool, place: Place) -> _Grid:
    """For rows and columns in one order. A triangle may lack its diagonal and its empty row."""
    filled = ~np.isnan(grid.values)
    if not filled.any():
        raise InputError(f"{place.label} has no distances; {_FORMS}")
    whole = len(filled) == (names or filled.shape[1]) and not filled[:, len(filled) :].any()
    if not labelled and not (whole and not grid.measured.diagonal().any()):
        rows, columns = filled.any(axis=1), np.flatnonzero(filled.any(axis=0))
        grid = _Grid(grid.values[rows, columns[0] : columns[-1] + 1], grid.lines[rows])
    measured, (height, width) = grid.measured, grid.values.shape
    above, below = np.triu(measured, 1).any(), np.tril(measured, -1).any()
    shifted = bool(measured.diagonal().any() and not (above and below))
    down, across = int(shifted and not above and not labelled), int(shifted and bool(above))
    count = names or max(height + down, width + across)
    needed = np.flatnonzero(measured.any(axis=0)).max(initial=-1) + 1 + across
    if count not in (height + shifted * (not labelled), height) or needed > count:
        raise InputError(
            f"{place(grid.lines[0])}: {height} rows of up to {width} distances"
            f"{f' for {names} names' if names else ''} are no matrix; {_FORMS}"
        )
    values, lines = np.full((count, count), np.nan), np.resize(grid.lines, count)
    part = grid.values[: count - down, : count - across]
    values[down : down + len(part), across : across + part.shape[1]] = part
    return _Grid(values, np.roll(lines, down))


def _scale(headings: list[bytes]) -> Decimal | None:
    """By the first unit that the corner cell or a title ends in."""
    texts = [lenient_text(heading) for heading in headings]
    units = (trailing_unit(text, "length") or squash(text) for text in texts)
    return next((UNITS["length"][unit] for unit in units if unit in UNITS["length"]), None)
