"""A table that comes as one record a row, as JSON lines and the messages of a bag do.

A nested field is headed by its path, such as `header.seq`. A record with lists gives a row for each
place in them, so `{"time": 1, "links": [{"id": 2, "range": 3.5}, ...]}` is several rows.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from swarmfix.logs.cells import MOST_CELL_BYTES, Rows
from swarmfix.logs.garbled import Garbled
from swarmfix.logs.header import Header, HeaderReader
from swarmfix_core.base.errors import InputError

Record: TypeAlias = Mapping[str, Any]
_Path: TypeAlias = tuple[str | int, ...]

_BATCH = 10_000
_MOST_CELLS = 200_000
_EXPLORED = 200
"""Records of a batch whose nested fields are looked at, though their keys are not new."""
_DEEPEST = 6
_MOST_INDEXED = 32
_MOST_FIELDS = 20_000


@dataclass(frozen=True)
class Records:
    """Numbered records, and where those that could not be decoded are noted."""

    items: Iterator[tuple[int, Record]]
    garbled: Garbled


class RecordTable:
    """The header that the records' keys make, and their rows."""

    def __init__(self, records: Records, reader: HeaderReader) -> None:
        self._records, self._reader, self._place = records, reader, records.garbled.place
        self._paths: dict[str, _Path] = {}
        self._batch = list(itertools.islice(records.items, _BATCH))
        if not self._batch:
            records.garbled.check(0)
            raise InputError(f"{self._place.label} has no rows")
        self._learn_fields()
        self.header = reader.read(list(self._paths), self._place.label)

    def rows(self) -> Iterator[Rows]:
        """The rows. A wide table may gain pairs as it goes, but no other table gains columns."""
        header = self.header
        while self._batch:
            yield from self._rows(header)
            self._batch = list(itertools.islice(self._records.items, _BATCH))
            if self._learn_fields():
                where = self._place(self._batch[0][0])
                header = self._reader.read(list(self._paths), where)
                for name in header.columns.keys() - self.header.columns.keys():
                    raise InputError(
                        f"{where}: {name} first appears after this row; give it in the first row "
                        "too, where it can be null"
                    )

    def _learn_fields(self) -> bool:
        """Whether the batch has fields that are new."""
        count = len(self._paths)
        by_keys = {tuple(record): record for _, record in self._batch}
        for record in (*(record for _, record in self._batch[:_EXPLORED]), *by_keys.values()):
            self._paths |= _fields_in(record)
            if len(self._paths) > _MOST_FIELDS:
                raise InputError(
                    f"{self._place.label} has more than the limit of {_MOST_FIELDS:,} keys"
                )
        return len(self._paths) > count

    def _rows(self, header: Header) -> Iterator[Rows]:
        paths = list(self._paths.values())
        wanted = [paths[index] for each in header.places.values() for index in np.ravel(each)]
        lines: list[int] = []
        cells: list[list[bytes]] = []
        for line, record in self._batch:
            try:
                rows = _spread([_value(record, path) for path in wanted])
            except ValueError as error:
                self._records.garbled.add(line, str(error))
                continue
            lines += [line] * len(rows)
            cells += rows
            if len(cells) * len(wanted) > _MOST_CELLS:
                yield _as_rows(header, lines, cells)
                lines, cells = [], []
        if lines:
            yield _as_rows(header, lines, cells)


def _as_rows(header: Header, lines: list[int], cells: list[list[bytes]]) -> Rows:
    places = header.places
    ends = np.cumsum([np.size(each) for each in places.values()])
    parts = np.split(np.array(cells, dtype=object), ends[:-1], axis=1)
    columns = {
        name: (part if np.ndim(place) else part[:, 0]).astype(np.bytes_)
        for (name, place), part in zip(places.items(), parts, strict=True)
    }
    return header.completed(Rows(np.array(lines, dtype=np.int64), columns))


def _fields_in(record: Record) -> dict[str, _Path]:
    """The path of each field that holds a plain value or a list of them, by its heading."""
    return {".".join(map(str, path)): path for path in _paths(record, ())}


def _paths(value: Any, path: _Path) -> Iterator[_Path]:
    if len(path) > _DEEPEST:
        return
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _paths(each, (*path, key))
    elif not isinstance(value, list):
        yield path
    elif value and isinstance(value[0], dict):
        yield from _paths(value[0], path)
    elif value:
        yield path
        yield from ((*path, index) for index in range(len(value)) if len(value) <= _MOST_INDEXED)


def _value(value: Any, path: _Path) -> Any:
    for depth, key in enumerate(path):
        if isinstance(value, dict):
            value = value.get(key)
        elif not isinstance(value, list):
            return None
        elif isinstance(key, int):
            value = value[key] if key < len(value) else None
        else:
            return [
                _value(each, path[depth:]) if isinstance(each, dict) else None for each in value
            ]
    return value


def _spread(values: list[Any]) -> list[list[bytes]]:
    """The rows of one record. Raises ValueError."""
    lengths = {len(value) for value in values if isinstance(value, list)}
    if not lengths:
        return [[_cell(value) for value in values]]
    if len(lengths) > 1:
        raise ValueError("its lists differ in length")
    return [
        [_cell(value[index] if isinstance(value, list) else value) for value in values]
        for index in range(lengths.pop())
    ]


def _cell(value: object) -> bytes:
    if isinstance(value, dict | list):
        raise ValueError("it has a list or an object in place of a value")
    cell = b"" if value is None else str(value).encode(errors="replace").strip()
    if len(cell) > MOST_CELL_BYTES:
        raise ValueError(f"a value is longer than the limit of {MOST_CELL_BYTES} bytes")
    return cell
