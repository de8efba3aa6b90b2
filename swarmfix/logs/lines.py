"""A table's text in blocks of whole lines, within the limits on size and line length."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from swarmfix.logs.garbled import MOST_GARBLED, Garbled
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label, text_blocks

MOST_BYTES = 4 * 10**9
MOST_LINE_BYTES = 100_000

_MOST_HELD_BYTES = 4 << 20


@dataclass(frozen=True)
class Block:
    """Lines from number `line` on. Only a file's last block can lack the final line end."""

    line: int
    text: bytes


def line_blocks(
    path: str | Path, progress: Callable[[float], None] | None, garbled: Garbled | None = None
) -> Iterator[Block]:
    """The file in blocks of about a megabyte.

    Lines with zero bytes are emptied and noted in `garbled` or, without that, refuse the file.
    """
    label, line, held = file_label(path), 1, b""
    for piece in text_blocks(path, MOST_BYTES, progress):
        end = held.rfind(b"\n") + 1
        # An odd number of quotes may be a cell that goes on in the next line.
        if end and (len(held) > _MOST_HELD_BYTES or not held.count(b'"', 0, end) % 2):
            yield _checked(Block(line, held[:end]), label, garbled)
            line, held = line + held.count(b"\n"), held[end:]
        held += piece
        if b"\0" in piece:  # A power cut leaves them by the thousand, and opening a port a few.
            held = re.sub(rb"\0+", b"\0", held.lstrip(b"\0") if line == 1 else held)
        if len(held) - held.rfind(b"\n") > MOST_LINE_BYTES:
            _checked(Block(line, held), label, garbled)
    # A power cut leaves zeros at the end of a file, and DOS a Ctrl-Z.
    yield _checked(Block(line, held.rstrip(b"\0\x1a")), label, garbled)


def _checked(block: Block, label: str, garbled: Garbled | None) -> Block:
    ends = np.flatnonzero(np.frombuffer(block.text + b"\n", dtype=np.uint8) == ord("\n"))
    long = np.flatnonzero(np.diff(ends, prepend=-1) > MOST_LINE_BYTES + 1)
    if len(long):
        raise InputError(
            f"{label}, line {block.line + long[0]}: longer than the limit of "
            f"{MOST_LINE_BYTES:,} bytes; is this a table with one row a line?"
        )
    if b"\0" not in block.text:
        return block
    lines = block.text.split(b"\n")
    spoilt = [index for index, line in enumerate(lines) if b"\0" in line]
    if garbled is None or (block.line == 1 and len(spoilt) > MOST_GARBLED * len(lines)):
        raise InputError(
            f"{label}, line {block.line + spoilt[0]}: binary data, not text; is this a CSV file?"
        )
    for index in spoilt:
        garbled.add(block.line + index, "it has zero bytes in it")
        lines[index] = b""
    return Block(block.line, b"\n".join(lines))
