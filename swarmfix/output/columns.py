"""Columns of text, padded into lines.

A table widget would take longer than the fix on a large swarm.
"""

from collections.abc import Iterable, Sequence

from rich.cells import cell_len


def aligned(columns: Iterable[Sequence[str]], gap: str = "  ", left: int = 0) -> list[str]:
    """A line for each row. The first `left` columns are flush left, and the others flush right."""
    padded = [_padded(cells, flush_left=index < left) for index, cells in enumerate(columns)]
    return [gap.join(row) for row in zip(*padded, strict=True)]


def size_text(size: float, places: int) -> str:
    """An error or a sigma to so many decimals or, if it would then read as zero, as in 3e-06."""
    text = f"{size:.{places}f}"
    return f"{size:.0e}" if size and not float(text) else text


def _padded(cells: Sequence[str], *, flush_left: bool) -> list[str]:
    """The cells at one width on a terminal, where a character can take two places or none."""
    sizes = [len(cell) if cell.isascii() else cell_len(cell) for cell in cells]
    width, pad = max(sizes, default=0), str.ljust if flush_left else str.rjust
    return [pad(cell, len(cell) + width - size) for cell, size in zip(cells, sizes, strict=True)]
