"""A table's text in blocks of whole lines, within the limits on size and line length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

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


def line_blocks(path: str | Path, progress: Callable[[float], None] | None) -> Iterator[Block]:
    """The file in blocks of about a megabyte."""
    label, line, held = file_label(path), 1, b""
    for piece in text_blocks(path, MOST_BYTES, progress):
        end = held.rfind(b"\n") + 1
        # An odd number of quotes may be a cell that goes on in the next line.
        if end and (len(held) > _MOST_HELD_BYTES or not held.count(b'"', 0, end) % 2):
            yield _checked(Block(line, held[:end]), label)
            line, held = line + held.count(b"\n"), held[end:]
        held += piece
        if len(held) - held.rfind(b"\n") > MOST_LINE_BYTES:
            _checked(Block(line, held), label)
    # A power cut leaves zeros at the end of a file, and DOS a Ctrl-Z.
    yield _checked(Block(line, held.rstrip(b"\0\x1a")), label)


def _checked(block: Block, label: str) -> Block:
    ends = np.flatnonzero(np.frombuffer(block.text + b"\n", dtype=np.uint8) == ord("\n"))
    long = np.flatnonzero(np.diff(ends, prepend=-1) > MOST_LINE_BYTES + 1)
    if len(long):
        raise InputError(
            f"{label}, line {block.line + long[0]}: longer than the limit of "
            f"{MOST_LINE_BYTES:,} bytes; is this a CSV file?"
        )
    if b"\0" in block.text:
        line = block.line + block.text.count(b"\n", 0, block.text.index(b"\0"))
        raise InputError(f"{label}, line {line}: binary data, not text; is this a CSV file?")
    return block
