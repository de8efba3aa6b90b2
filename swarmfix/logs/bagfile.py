"""A ROS 1 or ROS 2 bag, opened with the rosbags library. No ROS is needed."""

import importlib.util
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from swarmfix.logs.garbled import Garbled
from swarmfix.logs.lines import MOST_BYTES
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label
from swarmfix_core.base.wording import name_key

_STORAGE = (".db3", ".mcap")
_METADATA = "metadata.yaml"
_LONGEST_LIST = 1000
"""Longer arrays are images, scans or impulse responses, and are not read."""
_DEEPEST = 6
_PROGRESS_STEP = 1000


class Message(NamedTuple):
    """One message, counted from 1 among those that are read."""

    number: int
    topic: str
    received: int
    """Nanoseconds on the recorder's clock."""
    fields: dict[str, Any]


def is_bag(source: object) -> bool:
    """Whether this is the path of a ROS 1 bag, or of a ROS 2 bag's folder or one of its files."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source)
    if path.is_dir():
        return (path / _METADATA).is_file() or bool(_storage_files(path))
    return path.is_file() and (path.suffix in (".bag", *_STORAGE) or path.name == _METADATA)


class Bag:
    """An open bag. `types` gives the message type of each topic that has messages."""

    def __init__(self, reader: Any, label: str) -> None:
        self._reader, self.label = reader, label
        types = {each.topic: each.msgtype for each in reader.connections if each.msgcount}
        self.types: dict[str, str] = {topic: types[topic] for topic in sorted(types, key=name_key)}

    def field_names(self, topic: str) -> list[str] | None:
        """The paths of a topic's plain fields; None if the bag does not define its type."""
        definitions = self._reader.typestore.fielddefs
        if self.types[topic] not in definitions:
            return None
        return list(_field_names(definitions, self.types[topic], ()))

    def messages(
        self, topics: Collection[str], garbled: Garbled, progress: Callable[[float], None] | None
    ) -> Iterator[Message]:
        """The messages of these topics, in the order in which they were recorded."""
        for topic in topics:
            if self.field_names(topic) is None:
                raise InputError(
                    f"{self.label} does not define {self.types[topic]}, the type of {topic}. Where "
                    "that type is installed, convert the bag to MCAP with `ros2 bag convert`"
                )
        connections = [each for each in self._reader.connections if each.topic in topics]
        total, size = sum(each.msgcount for each in connections), 0
        for number, (connection, received, raw) in enumerate(self._raw(connections), 1):
            if (size := size + len(raw)) > MOST_BYTES:
                raise InputError(
                    f"{self.label}: these topics hold more than the limit of "
                    f"{MOST_BYTES // 10**6:,} MB"
                )
            if progress and not number % _PROGRESS_STEP:
                progress(min(number / total, 1.0))
            if (message := self._decoded(raw, connection.msgtype)) is None:
                garbled.add(number, f"it is not a valid {connection.msgtype}")
            else:
                yield Message(number, connection.topic, received, _plain(message))

    def _raw(self, connections: list[Any]) -> Iterator[tuple[Any, int, bytes]]:
        with _explained(self.label):
            yield from self._reader.messages(connections)

    def _decoded(self, raw: bytes, msgtype: str) -> Any:
        with suppress(Exception):
            return self._reader.deserialize(raw, msgtype)
        # An older bag does not say which release wrote it, and Range has since gained a field.
        with suppress(Exception):
            return _standard_types("LATEST").deserialize_cdr(raw, msgtype)
        return None


@contextmanager
def open_bag(source: str | os.PathLike[str]) -> Iterator[Bag]:
    """Raises InputError if the library is missing, or the bag is damaged."""
    path, label = Path(source), file_label(os.fspath(source))
    if importlib.util.find_spec("rosbags") is None:
        raise InputError(
            f"{label} is a ROS bag, and those need rosbags; install it, or swarmfix with its "
            "[bag] extra"
        )
    from rosbags.highlevel import AnyReader

    path = path.parent if path.name == _METADATA else path
    # A recorder that was killed leaves no metadata.
    paths = _storage_files(path) if path.is_dir() and not (path / _METADATA).exists() else [path]
    with _explained(label):
        reader = AnyReader(paths, default_typestore=_standard_types("ROS2_HUMBLE"))
        reader.open()
    try:
        yield Bag(reader, label)
    finally:
        reader.close()


@contextmanager
def _explained(label: str) -> Iterator[None]:
    """A damaged file can raise anything from within the library's decoders and its database."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"cannot read the bag {label} ({str(error)[:200] or type(error).__name__}); if its "
            "recording was cut off, try `rosbag reindex`, `ros2 bag reindex` or `mcap recover`"
        ) from None


@cache
def _standard_types(release: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores[release])


def _storage_files(folder: Path) -> list[Path]:
    files = (path for path in folder.iterdir() if path.suffix in _STORAGE)
    return sorted(files, key=lambda path: name_key(path.name))


def _field_names(definitions: Any, msgtype: str, path: tuple[str, ...]) -> Iterator[str]:
    from rosbags.interfaces import Nodetype

    for name, (kind, detail) in definitions.get(msgtype, ((), ()))[1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind != Nodetype.NAME:
            yield ".".join((*path, name))
        elif len(path) < _DEEPEST:
            yield from _field_names(definitions, detail, (*path, name))


def _plain(value: Any) -> Any:
    """A message as dictionaries and lists, without its type's name and constants."""
    if isinstance(value, float):
        return _number(value)
    if is_dataclass(value):
        fields = vars(value).items()
        return {key: _plain(each) for key, each in fields if key[0] != "_" and not key.isupper()}
    if isinstance(value, list | np.ndarray):
        items = value[: _LONGEST_LIST * (len(value) <= _LONGEST_LIST)]
        return [_plain(each) for each in (items if isinstance(items, list) else items.tolist())]
    return value


def _number(value: float) -> float | None:
    """ROS marks a failed measurement as infinite. A float32 becomes the decimal that was meant."""
    if abs(value) < 1e6:
        single = np.float32(value)
        return float(str(single)) if float(single) == value else value
    return value if np.isfinite(value) else None
