"""Delimited text, split into cells a block at a time.

A block whose lines all have the header's shape is split by array operations. Any other goes
through the csv module, row by row.
"""

import csv
import itertools
import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from swarmfix.logs.cells import MOST_CELL_BYTES, Cells, Rows, lenient_text
from swarmfix.logs.header import DOPPLER, HeaderReader
from swarmfix.logs.lines import Block
from swarmfix.logs.preamble import COMMENTS, read_preamble
from swarmfix.logs.units import QUANTITIES, squash
from swarmfix_core.base.arrays import Ints
from swarmfix_core.base.errors import InputError

_NEWLINE, _QUOTE = b'\n"'
_BLANK = " \t"
_TRAILING = (*DOPPLER, "heading", "tied")
"""Columns that a row may lack at its end."""

log = logging.getLogger(__name__)


class DelimitedText:
    """A table in CSV or one of its relatives."""

    def __init__(self, blocks: Iterator[Block], reader: HeaderReader, label: str) -> None:
        self._label = label
        first = next(blocks, Block(1, b""))
        top = read_preamble(first.text, reader, label)
        self.header, self.delimiter = top.header, top.delimiter
        self._squashed = [squash(heading) for heading in self.header.headings]
        self._width = len(self._squashed)
        self._needed = 1 + max(
            column.index for column in self.header.columns.values() if column.name not in _TRAILING
        )
        rest = b"".join(first.text.split(b"\n", top.length)[top.length :])
        self._blocks = itertools.chain([Block(top.length + 1, rest)], blocks)
        self._warned: set[str] = set()

    def rows(self) -> Iterator[Rows]:
        """The rows under the header."""
        for block in self._blocks:
            if block.text.endswith(b"\n"):
                yield self._split_regular(block) or self._split_any(block)
            elif block.text:
                yield from self._split_unfinished(block)

    def _where(self, line: int) -> str:
        return f"{self._label}, line {line}"

    def _warn_once(self, line: int, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self._where(line), text)

    def _split_regular(self, block: Block) -> Rows | None:
        """Split by array operations; None if any line is out of the ordinary."""
        if self.delimiter == " ":
            return None
        text = np.frombuffer(block.text + bytes(MOST_CELL_BYTES), dtype=np.uint8)
        separates = text == ord(self.delimiter)
        if b'"' in block.text:
            separates &= ~np.logical_xor.accumulate(text == _QUOTE)
        breaks = np.flatnonzero(separates | (text == _NEWLINE))
        count = block.text.count(b"\n")
        if len(breaks) != count * self._width:
            return None
        starts = np.concatenate([[0], breaks[:-1] + 1]).reshape(count, -1)
        ends = breaks.reshape(count, -1)
        if (text[ends[:, -1]] != _NEWLINE).any():
            return None
        if b'"' in block.text:
            quoted = (text[starts] == _QUOTE) & (text[ends - 1] == _QUOTE) & (ends - starts > 1)
            if 2 * quoted.sum() != block.text.count(b'"'):
                return None
            starts, ends = starts + quoted, ends - quoted
        cells, worded = {}, np.ones(count, dtype=bool)
        for name, column in self.header.columns.items():
            first, length = starts[:, column.index], (ends - starts)[:, column.index]
            width = max(int(length.max()), 1)
            if width > MOST_CELL_BYTES:
                return None
            letters = sliding_window_view(text, width)[first]
            letters *= np.arange(width) < length[:, None]
            cells[name] = np.strings.strip(letters.view(f"S{width}")[:, 0])
            if QUANTITIES[name] != "name":
                worded &= (cells[name] < b"+") | (cells[name] >= b":")
        # Comments, repeated headers and empty rows can have the right number of cells too.
        if worded.any() or re.search(rb"\n[ \t]*+[#%/]", b"\n" + block.text):
            return None
        return Rows(block.line + np.arange(count), cells)

    def _split_any(self, block: Block) -> Rows:
        kept = [(line, cells) for line, cells in self._records(block) if self._is_data(line, cells)]
        lines = np.array([line for line, _ in kept], dtype=np.int64)
        columns = {
            name: self._column([cells[column.index] for _, cells in kept], lines, name)
            for name, column in self.header.columns.items()
        }
        return Rows(lines, columns)

    def _split_unfinished(self, block: Block) -> Iterator[Rows]:
        """Split a block whose last line has no line end, and so may have been cut off."""
        whole, newline, last = block.text.rpartition(b"\n")
        if last.count(b'"') % 2 and not block.text.count(b'"') % 2:
            yield self._split_any(block)
            return
        if newline:
            body = Block(block.line, whole + newline)
            yield self._split_regular(body) or self._split_any(body)
        tail = Block(block.line + block.text.count(b"\n"), last)
        for line, cells in self._records(tail):
            if (len(cells) < self._needed and "".join(cells).strip()) or last.count(b'"') % 2:
                log.warning("%s: the last line is cut off, and was left out", self._where(line))
                return
            rows = self._split_any(tail)
            names = [n for n, c in self.header.columns.items() if c.index == len(cells) - 1]
            open_ended = names and not last.endswith((b'"', b" "))
            yield Rows(rows.lines, rows.cells, names[0] if open_ended else None)

    def _records(self, block: Block) -> Iterator[tuple[int, list[str]]]:
        """Each record's line and cells, without comments. Latin-1 stands for the bytes."""
        lines = block.text.decode("latin-1").replace("\xef\xbb\xbf", "").split("\n")
        for index, line in enumerate(lines):
            if line.lstrip(_BLANK).startswith(COMMENTS):
                if line.count(self.delimiter) == self._width - 1 and line[-1].isdigit():
                    self._warn_once(
                        block.line + index,
                        "left out as a comment; if it is a row, put its first cell in quotes",
                    )
                lines[index] = ""
            elif self.delimiter == " ":
                lines[index] = line.replace("\t", " ").strip(" ")
        reader = csv.reader(
            (line + "\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True
        )
        done = 0
        try:
            for cells in reader:
                inner = lines[done + 1 : reader.line_num]
                if any(line.count(self.delimiter) >= self._width - 1 for line in inner):
                    raise csv.Error
                if cells:
                    yield block.line + done, cells
                done = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self._where(block.line + done)}: a quote is opened and not closed"
            ) from None

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Whether a record is a row of the table; if so, it is padded to the header's width."""
        if len(cells) == self._width and cells[0][:1].isdigit():
            return True
        if not "".join(cells).strip():
            return False
        if squash(cells[0])[:1] == self._squashed[0][:1] and self._is_header(cells):
            return False
        if _is_remark(cells):
            self._warn_once(line, "left out a line of text that is not a row")
            return False
        if len(cells) < self._needed or "".join(cells[self._width :]).strip():
            fix = "mend or delete the line"
            if len(cells) > self._width and self.delimiter == ",":
                fix = "a comma within a number or a name needs quotes round the cell"
            raise InputError(
                f"{self._where(line)}: {len(cells)} cells, but the header has {self._width}; {fix}"
            )
        if len(cells) < self._width and self.header.headings[len(cells)]:
            self._warn_once(line, "fewer cells than the header; the last ones are taken as empty")
        cells += [""] * (self._width - len(cells))
        return True

    def _is_header(self, cells: list[str]) -> bool:
        return [squash(lenient_text(cell.encode("latin-1"))) for cell in cells] == self._squashed

    def _column(self, texts: list[str], lines: Ints, name: str) -> Cells:
        cells = [text.encode("latin-1").strip() for text in texts]
        for line, cell in zip(lines.tolist(), cells, strict=True):
            if len(cell) > MOST_CELL_BYTES:
                raise InputError(
                    f"{self._where(line)}: {name} is longer than the limit of "
                    f"{MOST_CELL_BYTES} bytes"
                )
        return np.array(cells, dtype=np.bytes_)


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether a record is words in its first cell alone, as a subtitle or a footer is."""
    return re.match(r"\s*[-+]?[\d.]", cells[0]) is None and not "".join(cells[1:]).strip()
