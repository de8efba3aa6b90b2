"""A table that is given as arrays.

Its values take the same path as a file's cells, and so get the same checks. Nothing is lost:
a float becomes the shortest decimal that reads back as itself.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swarmfix.logs.cells import MOST_CELL_BYTES, Cells, Rows
from swarmfix.logs.header import HeaderReader
from swarmfix.logs.units import QUANTITIES
from swarmfix_core.base.errors import InputError

LABEL = "the arrays"

_BATCH = 30_000


class ArrayTable:
    """A dictionary of columns, a structured array, or anything like a DataFrame."""

    def __init__(self, source: Any, reader: HeaderReader) -> None:
        keys = _keys(source)
        self.header = reader.read([str(key) for key in keys], LABEL)
        self._arrays = {
            index: _vector(source[keys[index]], self.header.headings[index])
            for each in self.header.places.values()
            for index in np.ravel(each).tolist()
        }
        lengths = {self.header.headings[index]: len(each) for index, each in self._arrays.items()}
        self._length = max(lengths.values())
        if min(lengths.values()) != self._length:
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"{LABEL} must be equally long, but {listed}")

    def rows(self) -> Iterator[Rows]:
        """The rows, numbered from 0."""
        batch = _BATCH // max(len(self.header.pairs), 1) + 1
        for start in range(0, self._length, batch):
            end, cells = min(start + batch, self._length), {}
            for name, place in self.header.places.items():
                parts = [_cells(self._arrays[index][start:end], name) for index in np.ravel(place)]
                cells[name] = np.stack(parts, axis=1) if np.ndim(place) else parts[0]
            yield self.header.completed(Rows(np.arange(start, end), cells))


def _keys(source: Any) -> list[Any]:
    if isinstance(source, np.ndarray) and source.dtype.names:
        return list(source.dtype.names)
    if hasattr(source, "keys"):
        return list(source.keys())
    for attribute in ("column_names", "columns"):
        if hasattr(source, attribute):
            return list(getattr(source, attribute))
    raise InputError(
        f"a table is a path, or a mapping of column names to arrays, not a {type(source).__name__}"
    )


def _vector(values: Any, heading: str) -> NDArray[Any]:
    # As objects, since numpy would turn a list of large counters into floats.
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else values
    array = np.asanyarray(array)
    if array.ndim != 1:
        raise InputError(f"{LABEL}: {heading!r} has the shape {array.shape}; give one value a row")
    return array


def _cells(values: NDArray[Any], name: str) -> Cells:
    absent, values = np.ma.getmaskarray(values), np.asarray(values)
    if values.dtype.kind == "m":
        absent, values = absent | np.isnat(values), values / np.timedelta64(1, "s")
    if values.dtype.kind in "SiuM":
        cells = values.astype(np.bytes_)
    else:
        items = values if values.dtype == np.float32 else values.tolist()
        is_name = QUANTITIES[name] == "name"
        cells = np.array([_cell(item, is_name) for item in items], dtype=np.bytes_)
    if np.strings.str_len(cells).max() > MOST_CELL_BYTES:
        raise InputError(f"{LABEL}: a {name} is longer than the limit of {MOST_CELL_BYTES} bytes")
    return np.where(absent, b"", np.strings.strip(cells))


def _cell(item: object, is_name: bool) -> bytes:
    if is_name and isinstance(item, float):
        item = None if item != item else int(item) if item.is_integer() else item
    if item is None:
        return b""
    text = item if isinstance(item, bytes) else str(item).encode(errors="replace")
    return text[: MOST_CELL_BYTES + 1]
