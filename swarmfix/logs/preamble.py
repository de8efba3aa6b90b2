"""The top of a delimited file: titles and comments, the header, and perhaps a row of units."""

import csv
import itertools
import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from swarmfix.logs.cells import lenient_text
from swarmfix.logs.header import Header, HeaderReader
from swarmfix.logs.units import UNITS, Quantity, squash
from swarmfix_core.base.errors import InputError

MOST_TITLE_LINES = 1000
COMMENTS = ("#", "//", "%")

_DELIMITERS = ",;\t| "
_MOST_COLUMNS = 20_000
_MOST_SCORED_CELLS = 40_000
_MOST_WRAPS = 30
_NUMBER_START = re.compile(r"""['="]*[-+\u2212]?[.,]?\d""")
_UNIT_IN_TITLE = re.compile(r"\b(in|units?\W*)\s*(mm|cm|km|ft|feet|ms|us|ns|(milli|centi)\w+)\b")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Preamble:
    """What the top of a file says, and how many lines it takes."""

    header: Header
    delimiter: str
    length: int


def read_preamble(text: bytes, reader: HeaderReader, label: str) -> Preamble:
    """Find and read the header in a file's first block. Raises InputError."""
    lines = _top_lines(text)
    if not any(line.strip() for line in lines):
        raise InputError(f"{label} is empty; it needs a header and rows")
    if (positions := reader.aliases.positions()) and (top := _by_position(lines, positions)):
        at, delimiter, headings = top
        return Preamble(reader.read(headings, f"{label}, line {at + 1}"), delimiter, at)
    at, delimiter = _find_header(lines, reader)
    below = _split(lines[at + 1], delimiter) if at + 1 < len(lines) else []
    units = below if _is_unit_row(below) else []
    header = reader.read(_split(lines[at], delimiter), f"{label}, line {at + 1}", units)
    if not any(column.unit for column in header.columns.values()):
        for number, title in enumerate(lines[:at], 1):
            if unit := _UNIT_IN_TITLE.search(title.lower()):
                log.warning(
                    "%s, line %d: the title mentions %s, but the columns are read as metres and "
                    "seconds; a unit counts only in a heading, such as range_mm",
                    label, number, unit[2],
                )  # fmt: skip
    return Preamble(header, delimiter, at + 1 + bool(units))


def header_score(text: bytes, reader: HeaderReader) -> float:
    """The share of the required columns that the line most like a header has."""
    lines = _top_lines(text)
    at, delimiter = _find_header(lines, reader)
    return reader.score(_split(lines[at], delimiter))


def _by_position(
    lines: Sequence[str], positions: Mapping[int, Quantity]
) -> tuple[int, str, list[str]] | None:
    """Where the rows begin, their delimiter, and their headings, which are empty if there are none.

    None if the headings are the numbers that a data frame gives to unnamed columns.
    """
    numeric = [index for index, quantity in positions.items() if quantity != "name"]
    plain = [at for at, line in enumerate(lines) if line.strip()]
    plain = [at for at in plain if not lines[at].lstrip().startswith(COMMENTS)]
    for at, delimiter in itertools.product(plain, "\t;|, "):
        cells = _split(lines[at], delimiter)
        if len(cells) <= max(positions) or not _are_numbers([cells[index] for index in numeric]):
            continue
        counter = cells[not cells[0] :]
        if counter == [str(index) for index in range(len(counter))]:
            return None
        widths = Counter(len(_split(lines[row], delimiter)) for row in plain if row >= at)
        width = max(widths.most_common(1)[0][0], max(positions) + 1)
        above = [_split(line, delimiter) for line in lines[max(at - 2, 0) : at]]
        named = [each for each in above if len(each) == width and not _is_row(each)]
        if len(named) == 2 and _is_unit_row(named[1]):
            return at, delimiter, [f"{h} ({u})" if u else h for h, u in zip(*named, strict=True)]
        if named:
            return at, delimiter, named[-1]
        while at and _is_row(_split(lines[at - 1], delimiter)):  # garbled, or with empty cells
            at -= 1
        return at, delimiter, [""] * width
    return None


def _are_numbers(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.lower() not in ("", "nan")]
    return bool(filled) and all(_NUMBER_START.match(cell) for cell in filled)


def _is_row(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+\d.,]*\d", cell) for cell in cells)


def _top_lines(text: bytes) -> list[str]:
    raw = text.split(b"\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    return _unwrapped([lenient_text(line) for line in raw])


def _unwrapped(lines: list[str]) -> list[str]:
    """Put a record with line breaks in its cells, as wrapped headings have, on its last line."""
    quotes = [line.count('"') for line in lines]
    first = 0
    while first < len(lines):
        if quotes[first] % 2 and re.search(r'(^|[,;\t])"[^"]', lines[first][-1000:]):
            following = range(first + 1, min(first + _MOST_WRAPS, len(lines)))
            last = next((index for index in following if quotes[index] % 2), first)
            lines[first : last + 1] = [""] * (last - first) + [" ".join(lines[first : last + 1])]
            first = last
        first += 1
    return lines


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r" (?=[(\[])", "", " ".join(line.lstrip("#%/ \t").split()))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells[:_MOST_COLUMNS]]


def _is_unit_row(cells: Sequence[str]) -> bool:
    words = [word for word in map(squash, cells) if word]
    if not any(cells) or cells[0].startswith(COMMENTS) or any(w[0].isdigit() for w in words):
        return False
    units = sum(any(word in table for table in UNITS.values()) for word in words)
    return units >= min(len(words), 2)


def _find_header(lines: Sequence[str], reader: HeaderReader) -> tuple[int, str]:
    """The header's index and delimiter or, failing that, those of the line most like one."""
    best, rank = (0, ","), (-1.0, False, False)
    budget = _MOST_SCORED_CELLS
    for index, line in enumerate(lines):
        plain = bool(line.strip()) and not line.lstrip().startswith(COMMENTS)
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            budget -= len(cells)
            # A sentence that mentions the columns is no header.
            score = reader.score(cells) if delimiter != " " or "," not in line else 0.0
            this = (score, plain, delimiter != " " and len(cells) > 1)
            if this > rank:
                best, rank = (index, delimiter), this
        # A header in a comment, as numpy writes it, counts if no other comes before the rows.
        if (rank[0] == 1 and plain and (rank[2] or re.search(r"\d", line))) or budget < 0:
            break
    return best
