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

from swarmfix.logs.cells import MOST_CELL_BYTES, Rows, lenient_text
from swarmfix.logs.garbled import Garbled
from swarmfix.logs.header import DOPPLER, HeaderReader
from swarmfix.logs.lines import Block
from swarmfix.logs.preamble import COMMENTS, read_preamble
from swarmfix.logs.units import QUANTITIES, squash
from swarmfix_core.base.wording import counted

_NEWLINE, _QUOTE = b'\n"'
_BLANK = " \t"
_TRAILING = (*DOPPLER, "heading", "tied")
"""Columns that a row may lack at its end."""

log = logging.getLogger(__name__)


class DelimitedText:
    """A table in CSV or one of its relatives."""

    def __init__(self, blocks: Iterator[Block], reader: HeaderReader, garbled: Garbled) -> None:
        self._garbled, self._where = garbled, garbled.place
        first = next(blocks, Block(1, b""))
        top = read_preamble(first.text, reader, garbled.place.label)
        self.header, self.delimiter = top.header, top.delimiter
        self._squashed = [squash(heading) for heading in self.header.headings]
        self._width = len(self._squashed)
        self._places = self.header.places
        self._used = 1 + max(int(np.max(place)) for place in self._places.values())
        self._needed = 1 + max(
            int(np.max(place)) for name, place in self._places.items() if name not in _TRAILING
        )
        rest = b"".join(first.text.split(b"\n", top.length)[top.length :])
        self._blocks = itertools.chain([Block(top.length + 1, rest)], blocks)
        self._warned: set[str] = set()

    def rows(self) -> Iterator[Rows]:
        """The rows under the header."""
        for block in self._blocks:
            if block.text.endswith(b"\n"):
                yield self.header.completed(self._split(block))
            elif block.text:
                yield from map(self.header.completed, self._split_unfinished(block))

    def _warn_once(self, line: int, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            log.warning("%s: %s", self._where(line), text)

    def _split(self, block: Block) -> Rows:
        return self._split_regular(block) or self._split_mixed(block) or self._split_any(block)

    def _split_mixed(self, block: Block) -> Rows | None:
        """Split by array operations but for a few odd lines, as a serial capture has."""
        if self.delimiter == " " or b'"' in block.text:
            return None
        lines, delimiter = block.text.split(b"\n")[:-1], self.delimiter.encode()
        odd = [line.count(delimiter) != self._width - 1 for line in lines]
        if not 0 < 2 * sum(odd) < len(lines):
            return None
        usual = np.flatnonzero(np.logical_not(odd))
        rows = self._split_regular(Block(0, b"\n".join([lines[at] for at in usual]) + b"\n"))
        if rows is None:
            return None
        rest = b"\n".join(
            [line if is_odd else b"" for line, is_odd in zip(lines, odd, strict=True)]
        )
        others = self._split_any(Block(block.line, rest))
        numbers = np.concatenate([block.line + usual, others.lines])
        cells = {
            name: np.concatenate([rows.cells[name], others.cells[name]]) for name in rows.cells
        }
        return Rows(numbers, cells).select(np.argsort(numbers))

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
        for name, place in self._places.items():
            first, length = starts[:, place], (ends - starts)[:, place]
            width = max(int(length.max()), 1)
            if width > MOST_CELL_BYTES:
                return None
            letters = sliding_window_view(text, width)[first]
            letters *= np.arange(width) < length[..., None]
            cells[name] = np.strings.strip(letters.view(f"S{width}")[..., 0])
            if QUANTITIES[name] != "name" and not np.ndim(place):
                worded &= (cells[name] < b"+") | (cells[name] >= b":")
        # Comments, repeated headers and empty rows can have the right number of cells too.
        if worded.any() or re.search(rb"\n[ \t]*+[#%/]", b"\n" + block.text):
            return None
        return Rows(block.line + np.arange(count), cells)

    def _split_any(self, block: Block) -> Rows:
        kept = [(line, cells) for line, cells in self._records(block) if self._is_data(line, cells)]
        grid = np.array([cells[: self._used] for _, cells in kept], dtype=object)
        grid, lines = grid.reshape(len(kept), self._used), [line for line, _ in kept]
        columns, fitting = {}, np.ones(len(kept), dtype=bool)
        for name, place in self._places.items():
            texts = grid[:, place]
            cells = [text.encode("latin-1").strip()[: MOST_CELL_BYTES + 1] for text in texts.flat]
            columns[name] = np.array(cells, dtype=np.bytes_).reshape(texts.shape)
            for row in np.nonzero(np.strings.str_len(columns[name]) > MOST_CELL_BYTES)[0].tolist():
                fitting[row] = False
                self._garbled.add(
                    lines[row], f"{name} is longer than the limit of {MOST_CELL_BYTES} bytes"
                )
        return Rows(np.array(lines, dtype=np.int64), columns).select(fitting)

    def _split_unfinished(self, block: Block) -> Iterator[Rows]:
        """Split a block whose last line has no line end, and so may have been cut off."""
        whole, newline, last = block.text.rpartition(b"\n")
        if last.count(b'"') % 2 and not block.text.count(b'"') % 2:
            yield self._split_any(block)
            return
        if newline:
            body = Block(block.line, whole + newline)
            yield self._split(body)
        tail = Block(block.line + block.text.count(b"\n"), last)
        for line, cells in self._records(tail):
            if (len(cells) < self._needed and "".join(cells).strip()) or last.count(b'"') % 2:
                log.warning("%s: the last line is cut off, and was left out", self._where(line))
                return
            rows = self._split_any(tail)
            names = [n for n, place in self._places.items() if len(cells) - 1 in np.ravel(place)]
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
        done = 0
        while done < len(lines):
            start, rest = done, (lines[at] + "\n" for at in range(done, len(lines)))
            reader = csv.reader(rest, delimiter=self.delimiter, skipinitialspace=True)
            try:
                for cells in reader:
                    inner = lines[done + 1 : start + reader.line_num]
                    if any(line.count(self.delimiter) >= self._width - 1 for line in inner):
                        raise csv.Error
                    if cells:
                        yield block.line + done, cells
                    done = start + reader.line_num
            except csv.Error:
                self._garbled.add(block.line + done, "a quote is opened and not closed")
                done += 1

    def _is_data(self, line: int, cells: list[str]) -> bool:
        """Whether a record is a row of the table; if so, it gets any cells that it lacks."""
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
            fix = ""
            if len(cells) > self._width and self.delimiter == ",":
                fix = "; a comma within a number or a name needs quotes round the cell"
            usual = "header has" if any(self.header.headings) else "other rows have"
            problem = f"{counted(len(cells), 'cell')}, but the {usual} {self._width}"
            self._garbled.add(line, problem + fix)
            return False
        if len(cells) < self._width and self.header.headings[len(cells)]:
            self._warn_once(line, "fewer cells than the header; the last ones are taken as empty")
        cells += [""] * (self._used - len(cells))
        return True

    def _is_header(self, cells: list[str]) -> bool:
        return [squash(lenient_text(cell.encode("latin-1"))) for cell in cells] == self._squashed


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether a record is words in its first cell alone, as a subtitle or a footer is."""
    return re.match(r"\s*[-+]?[\d.]", cells[0]) is None and not "".join(cells[1:]).strip()
