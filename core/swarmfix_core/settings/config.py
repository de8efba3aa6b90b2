"""swarm.toml: who is in the swarm, where they listen, and how links are fitted and fused.

The file holds no secret, and is the same on every host.
"""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import file_label, read_toml
from swarmfix_core.base.wording import some
from swarmfix_core.settings.address import Address, listening_address, parse_address
from swarmfix_core.settings.configchecks import check_config, refuse_shared
from swarmfix_core.settings.options import OPTION_NAMES, Options, make_options
from swarmfix_core.wire.messages import LONGEST_NAME, MOST_PEERS
from swarmfix_core.wire.trouble import log

CONFIG_VERSION = 1
CONFIG_NAME = "swarm.toml"

Source = Literal["host", "emulated", "radio"]
Encryption = Literal["auto", "always", "off"]
Table = TypeVar("Table", bound=Struct)


class Listener(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A process that others dial."""

    address: str
    bind: str | None = None
    key: str | None = None

    @property
    def advertised(self) -> Address:
        """Where others reach it."""
        return parse_address(self.address)

    @property
    def listening(self) -> Address:
        """Where it listens."""
        return listening_address(self.advertised, self.bind)


class Node(Listener, frozen=True, kw_only=True):
    """One node, and its radio where the source is `radio`."""

    slot: Annotated[int, Meta(ge=1)] | None = None
    """Its place in the swarm, which settles which end fits each link."""
    device: str | None = None
    format: str = "line"
    baud: Annotated[int, Meta(gt=0)] = 115_200
    radio_address: str | int | None = None


class Fusion(Listener, frozen=True, kw_only=True):
    """The fusion node: agents dial `address`, and subscribers `publish`."""

    publish: str
    publish_bind: str | None = None
    metrics: str | None = None

    @property
    def stream(self) -> Listener:
        """The socket that publishes updates."""
        return Listener(address=self.publish, bind=self.publish_bind, key=self.key)


class Subscriber(Struct, frozen=True, forbid_unknown_fields=True):
    """Someone who may read the stream and the status, and nothing more."""

    key: str


class Emulation(Struct, frozen=True, forbid_unknown_fields=True):
    """The emulated radios. Scenario time is (Unix time - epoch) * speedup."""

    scenario: str
    epoch: Annotated[float, Meta(ge=0, le=1e11)]
    speedup: Annotated[float, Meta(ge=1e-3, le=1e6)] = 1.0


class Record(Struct, frozen=True, forbid_unknown_fields=True):
    """Where a process records, how large a file grows, and how many of a run's files stay."""

    folder: str | None = None
    file_megabytes: Annotated[float, Meta(ge=1e-3, le=1e6)] = 64.0
    keep_files: Annotated[int, Meta(ge=1)] | None = None


class Config(Struct, frozen=True, kw_only=True):
    """A checked swarm.toml. Paths in it count from its folder."""

    path: Path
    revision: tuple[int, ...] = ()
    """Of the file, just before it was read."""
    options: Options
    fusion: Fusion
    nodes: dict[str, Node]
    subscribers: dict[str, Subscriber]
    source: Source = "host"
    exchange_rate: Annotated[float, Meta(ge=1e-6, le=1e3)] = 10.0
    max_peers: Annotated[int, Meta(ge=6, le=MOST_PEERS)] | None = None
    encryption: Encryption = "auto"
    emulation: Emulation | None = None
    record: Record = field(default_factory=Record)

    @property
    def speedup(self) -> float:
        """Seconds of the swarm's time in a real second."""
        return self.emulation.speedup if self.emulation else 1.0

    def swarm_time(self, unix_time: float) -> float:
        """A reading of the wall clock as updates are dated: itself, or scenario seconds."""
        return (unix_time - self.emulation.epoch) * self.speedup if self.emulation else unix_time

    @property
    def encrypted(self) -> bool:
        """Whether agents and fusion use CURVE: if they have keys, or anything leaves loopback."""
        if self.encryption != "auto":
            return self.encryption == "always"
        listeners = (self.fusion, self.fusion.stream, *self.nodes.values())
        return any(each.key is not None or _exposed(each) for each in listeners)

    @property
    def stream_encrypted(self) -> bool:
        """Whether subscribers need a key."""
        if self.encryption != "auto":
            return self.encryption == "always"
        return _exposed(self.fusion.stream)

    def node(self, name: str) -> Node:
        """The node of this name, or an error that lists the others."""
        if name not in self.nodes:
            raise InputError(f"{self.path} has no node {name!r}; it has {some(self.nodes)}")
        return self.nodes[name]

    def device(self, name: str) -> str:
        """A node's radio device, with a relative path in it made to count from the folder."""
        device = self.node(name).device
        if device is None:
            raise InputError(f'{self.path}: give [nodes.{name}] its device, such as "/dev/ttyACM0"')
        if device == "-" or "://" in device or re.fullmatch(r"COM\d+", device):
            return device
        kind = "unix:" if device.startswith("unix:") else ""
        return kind + str(self.path.parent / device.removeprefix(kind))

    def recording_to(self, folder: Path | None) -> "Config":
        """The same, but recording to `folder` if that is given."""
        if folder is None:
            return self
        record = msgspec.structs.replace(self.record, folder=str(folder.resolve()))
        return msgspec.structs.replace(self, record=record)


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
    # Not an error, or striking a node from the file could leave the old file in force.
    for name in sorted(config.options.bias.keys() - config.nodes.keys()):
        log.warning(
            "%s has a bias for %r, but no such node; correct the name, or remove the bias",
            file_label(file), name,
        )  # fmt: skip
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


def _exposed(listener: Listener) -> bool:
    return not (listener.advertised.loopback and listener.listening.loopback)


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
