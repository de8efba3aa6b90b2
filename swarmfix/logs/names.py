"""Node names in tables: read as text, and written so that a spreadsheet keeps them as text."""

import logging
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from swarmfix.logs.cells import CellError, Cells, each_row
from swarmfix_core.base.arrays import Ints
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import decode

MOST_NODES = 20_000

_ACTIVE = re.compile(r"'*[-+=@\s]")
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\s\u200b\ufeff]")
_SPACE_AT_END = re.compile(r"\s'*\Z")

log = logging.getLogger(__name__)


def name_to_cell(name: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula, and that reads back as `name`."""
    text = "'" * bool(_ACTIVE.match(name)) + name + "'" * bool(_SPACE_AT_END.search(name))
    if re.search(r'[",;|\t\r\n]|^[#%/]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _cell_to_name(text: str) -> str:
    name = unicodedata.normalize("NFC", text.strip())
    if name.startswith("'") and _ACTIVE.match(name):
        name = name[1:]
    return name[:-1] if _SPACE_AT_END.search(name) else name


class Roster:
    """Numbers the names in the order in which they are met."""

    def __init__(self, where: Callable[[int], str]) -> None:
        self._where = where
        self._of_cell: dict[bytes, int] = {}
        self._of_name: dict[str, int] = {}
        self._lines: list[int] = []

    def number(self, cells: Cells, lines: Ints) -> Ints:
        """Each cell's number. Raises CellError."""
        texts = cells.tolist()
        if not self._of_cell.keys() >= set(texts):
            return np.array(
                each_row(lambda row: self._add(texts[row], row, lines), range(len(texts)))
            )
        return np.fromiter(map(self._of_cell.__getitem__, texts), np.int64, len(texts))

    def is_whole(self, cell: bytes) -> bool:
        """Whether the cell has been met before, and is not the start of another."""
        return [known for known in self._of_cell if known.startswith(cell)] == [cell]

    def names(self) -> list[str]:
        """The names by number. Warns of two that may be one node spelled in two ways."""
        seen: dict[str, str] = {}
        for name, line in zip(self._of_name, self._lines, strict=True):
            plain = _UNSEEN.sub("", unicodedata.normalize("NFKC", name)).casefold().rstrip(".")
            likeness = re.sub(r"^0*(\d+?)(\.0*)?$", r"\1", plain)
            if seen.setdefault(likeness, name) != name:
                log.warning(
                    "%s: %r and %r are taken as two nodes; if they are one, spell them alike",
                    self._where(line), name, seen[likeness],
                )  # fmt: skip
        return list(self._of_name)

    def _add(self, cell: bytes, row: int, lines: Ints) -> int:
        if cell in self._of_cell:
            return self._of_cell[cell]
        line = int(lines[row])
        try:
            name = _cell_to_name(decode(cell, self._where(line)))
        except InputError as error:
            raise CellError(row, str(error).removeprefix(self._where(line))) from None
        if not name:
            raise CellError(row, "is blank; give the node a name")
        if name not in self._of_name:
            if len(self._of_name) == MOST_NODES:
                raise InputError(
                    f"{self._where(line)}: {name[:60]!r} is past the limit of {MOST_NODES:,} "
                    "nodes; is this the column of names?"
                )
            self._of_name[name] = len(self._of_name)
            self._lines.append(line)
        self._of_cell[cell] = self._of_name[name]
        return self._of_name[name]
