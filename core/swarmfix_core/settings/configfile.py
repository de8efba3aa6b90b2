"""Reading a swarm.toml into a checked `Config`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label, read_toml
from swarmfix_core.settings.config import Beacon, Config, Fusion, Node, Subscriber
from swarmfix_core.settings.configchecks import check_config, check_names, refuse_shared
from swarmfix_core.settings.options import OPTION_NAMES, make_options
from swarmfix_core.wire.messages import LONGEST_NAME
from swarmfix_core.wire.trouble import log

CONFIG_VERSION = 1
CONFIG_NAME = "swarm.toml"

Table = TypeVar("Table", bound=Struct)

_SETTINGS = frozenset(Config.__struct_fields__) - {"path", "revision", "options"}


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a swarm.toml, given the file or its folder."""
    file = Path(path, CONFIG_NAME) if Path(path).is_dir() else Path(path)
    if not file.exists():
        raise InputError(f"there is no {file}; `swarmfix init` writes a swarm's configuration")
    revision, table = file_revision(file), read_toml(file)
    try:
        config = make_config(table, file)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    try:
        check_names(config)
    except InputError as error:
        # Only a warning, or striking a node from the file could leave the old file in force.
        log.warning("%s: %s", file_label(file), error)
    return msgspec.structs.replace(config, revision=revision)


def file_revision(path: Path) -> tuple[int, ...]:
    """Something that changes whenever the file does."""
    try:
        found = path.stat()
    except OSError:
        return ()
    return found.st_mtime_ns, found.st_size, found.st_ino


def make_config(table: Mapping[str, Any], path: Path) -> Config:
    """Check the contents of a swarm.toml."""
    version = table.get("version", CONFIG_VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"version is {version!r}; write version = {CONFIG_VERSION}, unquoted")
    if version != CONFIG_VERSION:
        raise InputError(
            f"it has version {version!r}, and this swarmfix reads version {CONFIG_VERSION}; "
            "a newer file needs a newer swarmfix"
        )
    if "fusion" not in table:
        raise InputError("it has no [fusion] table; `swarmfix init` writes a swarm's configuration")
    _refuse_unknown(table, {"version", *_SETTINGS, *OPTION_NAMES}, "at the top level")
    values = {name: table[name] for name in table.keys() & _SETTINGS}
    values |= {
        "path": path,
        "options": make_options({name: table[name] for name in table.keys() & OPTION_NAMES}),
        "fusion": _convert(table["fusion"], Fusion, "in [fusion]"),
        "nodes": _with_slots(_members(table, "nodes", Node)),
        "beacons": _members(table, "beacons", Beacon),
        "subscribers": _members(table, "subscribers", Subscriber),
    }
    config = _convert(values, Config, "at the top level")
    check_config(config)
    return config


def check_name(name: str) -> None:
    """Refuse a name that could not be told from another, or typed."""
    if not 0 < len(name) <= LONGEST_NAME or name != name.strip():
        raise InputError(
            f"{name[:LONGEST_NAME]!r} cannot be a name; give 1 to {LONGEST_NAME} characters, "
            "with no space at either end"
        )


def _refuse_unknown(given: Iterable[str], known: set[str], where: str) -> None:
    for name in sorted(set(given) - known):
        import difflib  # Kept out of an agent's start.

        close = difflib.get_close_matches(name, known, n=1)
        advice = f"did you mean {close[0]}?" if close else f"there are {', '.join(sorted(known))}"
        if name in OPTION_NAMES | _SETTINGS:
            advice = "move it to the top of the file, above the first [table]"
        raise InputError(f"{name!r} is not a setting {where}; {advice}")


def _convert(values: object, kind: type[Table], where: str) -> Table:
    if isinstance(values, dict):
        _refuse_unknown(values, set(kind.__struct_fields__), where)
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$.", "`").replace("Object missing", "Missing")
        choices = {"`source`": "host, emulated or radio", "`encryption`": "auto, always or off"}
        advice = "".join(f"; give {text}" for name, text in choices.items() if name in problem)
        raise InputError(f"{where}: {problem}{advice}") from None


def _members(table: Mapping[str, Any], section: str, kind: type[Table]) -> dict[str, Table]:
    members = table.get(section, {})
    if not isinstance(members, dict):
        raise InputError(f"write each of the {section} as a table, such as [{section}.alpha]")
    for name in members:
        check_name(name)
    return {name: _convert(row, kind, f"in [{section}.{name}]") for name, row in members.items()}


def _with_slots(nodes: dict[str, Node]) -> dict[str, Node]:
    """Give each node without a slot the lowest that is free."""
    refuse_shared({f"[nodes.{name}]": node.slot for name, node in nodes.items()}, "slot")
    taken = {node.slot for node in nodes.values()}
    free = (slot for slot in range(1, len(nodes) + 1) if slot not in taken)
    return {
        name: node if node.slot else msgspec.structs.replace(node, slot=next(free))
        for name, node in nodes.items()
    }
