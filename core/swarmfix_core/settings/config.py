"""swarm.toml: who is in the swarm, where they listen, and how links are fitted and fused.

The file holds no secret, and is the same on every host.
"""

import re
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct, field

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import some
from swarmfix_core.settings.address import Address, listening_address, parse_address
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import MOST_PEERS

Source = Literal["host", "emulated", "radio"]
Encryption = Literal["auto", "always", "off"]
Place: TypeAlias = Annotated[tuple[float, ...], Meta(min_length=2, max_length=3)]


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
    baud: Annotated[int, Meta(gt=0)] | None = None
    pattern: str | None = None
    unit: str | float | None = None
    start: str | tuple[str, ...] | None = None
    poll: str | None = None
    """These five take the place of the format's own."""
    radio_address: str | int | None = None
    peers: tuple[str, ...] | None = None
    """The only nodes that it ranges to."""
    aid_device: str | None = None
    aid_baud: Annotated[int, Meta(gt=0)] = 115_200
    position: Place | None = None
    """It is an anchor, and stands there."""
    height: float | None = None
    position_sigma: float | None = None
    """Of each coordinate of those two."""


class Beacon(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A radio with no agent, such as a kit's anchor. The nodes' radios report its links."""

    radio_address: str | int | None = None
    position: Place | None = None
    height: float | None = None
    position_sigma: float | None = None


class Fusion(Listener, frozen=True, kw_only=True):
    """A fusion node: agents dial `address`, and subscribers `publish`."""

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
    """Where a process records, how large a file grows, and how many of its files stay."""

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
    beacons: dict[str, Beacon] = {}
    standbys: dict[str, Fusion] = {}
    """By number, from 1."""
    source: Source = "host"
    exchange_rate: Annotated[float, Meta(ge=1e-6, le=1e3)] = 10.0
    airtime: Annotated[float, Meta(ge=1e-4, le=1e3)] | None = None
    """Seconds for which a polled radio's exchange holds the channel, if not its format's usual."""
    max_peers: Annotated[int, Meta(ge=6, le=MOST_PEERS)] | None = None
    encryption: Encryption = "auto"
    emulation: Emulation | None = None
    record: Record = field(default_factory=Record)

    @property
    def roster(self) -> dict[str, Node | Beacon]:
        """All that is to be located: the nodes, and then the beacons."""
        return {**self.nodes, **self.beacons}

    @property
    def fusions(self) -> dict[int, Fusion]:
        """The fusion nodes by rank: the first at 0, and then each standby at its number."""
        return {0: self.fusion} | {int(n): self.standbys[n] for n in sorted(self.standbys)}

    @property
    def listeners(self) -> list[Listener]:
        """Everything that is dialled."""
        fusions = self.fusions.values()
        return [*fusions, *(each.stream for each in fusions), *self.nodes.values()]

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
        return any(each.key is not None or _exposed(each) for each in self.listeners)

    @property
    def stream_encrypted(self) -> bool:
        """Whether subscribers need a key."""
        if self.encryption != "auto":
            return self.encryption == "always"
        return any(_exposed(each.stream) for each in self.fusions.values())

    def node(self, name: str) -> Node:
        """The node of this name, or an error that lists the others."""
        if name not in self.nodes:
            raise InputError(f"{self.path} has no node {name!r}; it has {some(self.nodes)}")
        return self.nodes[name]

    def fusion_node(self, rank: int) -> Fusion:
        """The fusion node of this rank, or an error that lists the standbys."""
        if rank not in self.fusions:
            listed = (
                some(sorted(self.standbys)) or "none, and `swarmfix node add --standby` adds one"
            )
            raise InputError(f"{self.path} has no standby {rank}; it has {listed}")
        return self.fusions[rank]

    def device(self, name: str) -> str:
        """A node's radio device, with a relative path in it made to count from the folder."""
        device = self.node(name).device
        if device is None:
            raise InputError(f'{self.path}: give [nodes.{name}] its device, such as "/dev/ttyACM0"')
        return self._from_folder(device)

    def aid_device(self, name: str) -> str | None:
        """The same for the device that brings its aids, if it has one."""
        device = self.node(name).aid_device
        return None if device is None else self._from_folder(device)

    def _from_folder(self, device: str) -> str:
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


def fusion_table(rank: int) -> str:
    """The heading of a fusion node's table."""
    return f"[standbys.{rank}]" if rank else "[fusion]"


def _exposed(listener: Listener) -> bool:
    return not (listener.advertised.loopback and listener.listening.loopback)
