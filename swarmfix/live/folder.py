"""A swarm's folder: swarm.toml, every key, and a bundle for each host and each subscriber.

A bundle is a folder of the same shape with only its own secrets, to be copied to its machine.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import tomlkit
from tomlkit.items import Item

from swarmfix.live.aidfiles import copies
from swarmfix.live.orbitfile import orbit_copy
from swarmfix.live.ports import LOOPBACK, following_addresses, free_addresses
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.address import Address, parse_address
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configchecks import MOST_NODES, check_names
from swarmfix_core.settings.configfile import CONFIG_NAME, CONFIG_VERSION, make_config
from swarmfix_core.settings.keys import (
    KEY_FOLDER,
    Role,
    file_stem,
    key_holder,
    key_path,
    new_key_pair,
    write_key,
)
from swarmfix_core.wire.messages import MOST_STANDBYS

FIRST_SUBSCRIBER = "viewer"
FUSION_PORT = 7400
_SECTIONS = ("standbys", "nodes", "beacons", "subscribers")
_HEADING = "A swarmfix swarm. This file holds no secret; keep it the same on every host."
_FUSION_NOTES = {
    "publish": "subscribers connect here",
    "address": "agents and `swarmfix status` connect here",
    "metrics": "Prometheus",
}


def write_swarm(
    folder: Path,
    nodes: Mapping[str, str | None],
    *,
    settings: Mapping[str, object] | None = None,
    publish: str | None = None,
    fusion: str | None = None,
    keys: bool = True,
    radio: Mapping[str, str | int] | None = None,
    files: Mapping[str, bytes] | None = None,
    known: Mapping[str, Mapping[str, object]] | None = None,
    beacons: Sequence[str] = (),
    standbys: Sequence[str] = (),
) -> Config:
    """Write a new swarm, having checked all of it first.

    `nodes` gives each one's HOST:PORT, or None for a free port on loopback. `publish` is where
    updates are published. `fusion` is where agents report; without it a port is chosen for them,
    and one for metrics. `standbys` are where the standbys publish.
    `settings` are top-level keys of swarm.toml, and `radio` keys for every
    node, in which {node} stands for its name. `files` are put beside swarm.toml. So are copies of
    any aid files. `known` has further keys for some nodes' tables. Without `keys` there are no
    bundles either.
    """
    _refuse_existing(folder)
    if len(nodes) > MOST_NODES:
        raise InputError(f"a swarm has at most {MOST_NODES} nodes, and this has {len(nodes)}")
    if len(standbys) > MOST_STANDBYS:
        raise InputError(
            f"a swarm has at most {MOST_STANDBYS} standbys, and this has {len(standbys)}"
        )
    addresses, (fusion_table, *standby_tables) = _place(nodes, publish, standbys)
    if fusion is not None:
        fusion_table = {"publish": fusion_table["publish"], "address": fusion}
    table: dict[str, Any] = {"version": CONFIG_VERSION}
    table |= {
        key: value for key, value in (settings or {}).items() if value not in (None, {}, (), [])
    }
    table["fusion"] = fusion_table
    table["standbys"] = {str(rank): row for rank, row in enumerate(standby_tables, 1)}
    table["nodes"] = {
        name: node_row(name, slot, addresses[name], radio or {}) | dict((known or {}).get(name, {}))
        for slot, name in enumerate(nodes, 1)
    }
    table["beacons"] = {name: {} for name in beacons}
    holders: dict[tuple[Role, str], dict[str, Any]] = {}
    if keys:
        table["subscribers"] = {FIRST_SUBSCRIBER: {}}
        holders |= {key_holder(n): row for n, row in enumerate([fusion_table, *standby_tables])}
        holders["subscriber", FIRST_SUBSCRIBER] = table["subscribers"][FIRST_SUBSCRIBER]
        holders |= {("node", name): row for name, row in table["nodes"].items()}
    pairs = {holder: new_key_pair() for holder in holders}
    for holder, row in holders.items():
        row["key"] = pairs[holder].public
    config = make_config(table, folder / CONFIG_NAME)
    check_names(config)
    if aid_files := copies(config):
        table["aid"] = list(aid_files)
        config = make_config(table, config.path)
    if orbit_file := orbit_copy(config):
        (table["orbits"],), aid_files = orbit_file, aid_files | orbit_file
        config = make_config(table, config.path)

    folder.mkdir(parents=True, exist_ok=True)
    write_new(folder, {**(files or {}), **aid_files})
    for rank in config.fusions if keys else ():
        write_new(bundle_of(config, *key_holder(rank)), aid_files)
    for (role, name), pair in pairs.items():
        write_key(key_path(folder, role, name), pair)
        write_key(key_path(bundle_of(config, role, name), role, name), pair)
    save(config, _document(table))
    return config


def write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    """A file that is there already must be the very same, as when it is the original."""
    for name, data in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not (path.is_file() and path.read_bytes() == data):
            with path.open("xb") as file:
                file.write(data)


def node_row(
    name: str, slot: int, address: Address, radio: Mapping[str, str | int]
) -> dict[str, Any]:
    """A node's table, but for its key. In the `radio` keys, {node} stands for its name."""
    own_radio = {
        key: value.replace("{node}", file_stem(name)) if isinstance(value, str) else value
        for key, value in radio.items()
    }
    return {"slot": slot, "address": str(address), **own_radio}


def bundle_of(config: Config, role: Role, name: str = "") -> Path:
    """The bundle that holds the secret of a node, a subscriber or a fusion node."""
    if role == "subscriber":
        return config.path.parent / "subscribers" / file_stem(name)
    listener = config.nodes[name] if role == "node" else config.fusions[int(name or 0)]
    host = listener.advertised.host
    return config.path.parent / "hosts" / host.lower().replace(":", "_")


def bundles(folder: Path) -> list[Path]:
    """The bundles in a swarm's folder."""
    keys = (folder.glob(f"{kind}/*/{KEY_FOLDER}") for kind in ("hosts", "subscribers"))
    return sorted(path.parent for found in keys for path in found)


def save(config: Config, text: str) -> None:
    """Put this text in swarm.toml and in each bundle's copy, each in one step."""
    folder = config.path.parent
    _replace(config.path, text.encode())
    scenario = folder / config.emulation.scenario if config.emulation else None
    for bundle in bundles(folder):
        _replace(bundle / CONFIG_NAME, text.encode())
        if scenario is not None and scenario.is_file():
            _replace(bundle / scenario.name, scenario.read_bytes())


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _refuse_existing(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the swarm")
    for name in (CONFIG_NAME, KEY_FOLDER, "hosts", "subscribers"):
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists, and a swarm is never overwritten; give another folder, "
                "or change this swarm with `swarmfix node`"
            )


def _place(
    nodes: Mapping[str, str | None], stream: str | None, standbys: Sequence[str]
) -> tuple[dict[str, Address], list[dict[str, Any]]]:
    """Each node's address, and each fusion node's table. The first is on the first remote host."""
    given = {name: parse_address(text) for name, text in nodes.items() if text is not None}
    publish = None if stream is None else parse_address(stream)
    others = [parse_address(text) for text in standbys]
    taken = [*given.values(), *others, *([publish] if publish else [])]
    remote = next((address for address in given.values() if not address.loopback), None)
    if remote is not None and len(given) < len(nodes):
        unplaced = next(name for name in nodes if name not in given)
        raise InputError(f"others could not reach {unplaced} on loopback; give it a HOST:PORT")
    if remote is not None and publish is None:
        publish = next(following_addresses(Address(remote.host, FUSION_PORT - 1), taken))
    if publish is None:
        taken.append(publish := next(free_addresses(LOOPBACK, taken)))
    for other in others:
        check_standby_address(other, publish)
    tables = [fusion_row(each, taken) for each in (publish, *others)]
    local = free_addresses(LOOPBACK, taken)
    return {name: given.get(name) or next(local) for name in nodes}, tables


def check_standby_address(standby: Address, first: Address) -> None:
    """Refuse a standby that could not talk to the first fusion node."""
    if standby.loopback != first.loopback:
        raise InputError(
            f"fusion at {first} and a standby at {standby} could not reach each other, since only "
            "one is on loopback; give both the addresses at which other hosts reach them"
        )


def fusion_row(publish: Address, taken: list[Address]) -> dict[str, Any]:
    """The table of a fusion node, but for its key. Its two further ports are added to `taken`."""
    if publish.loopback:
        nearby = free_addresses(LOOPBACK, [publish, *taken])
    else:
        nearby = following_addresses(publish, taken)
    address, metrics = (Address(publish.host, next(nearby).port) for _ in range(2))
    taken += [address, metrics]
    return {
        "publish": publish.endpoint,
        "address": str(address),
        "metrics": str(Address(LOOPBACK, metrics.port)),
    }


def _document(table: Mapping[str, Any]) -> str:
    """TOML, table by table: one tomlkit document of a thousand tables is slow to build."""
    plain = {key: value for key, value in table.items() if key not in _SECTIONS}
    document = tomlkit.parse(tomlkit.dumps(plain))
    for key in _FUSION_NOTES.keys() & table["fusion"].keys():
        cast(dict[str, Item], document["fusion"])[key].comment(_FUSION_NOTES[key])
    parts = [f"# {_HEADING}\n{tomlkit.dumps(document)}"]
    for section in _SECTIONS:
        parts += [member_text(section, name, row) for name, row in table.get(section, {}).items()]
    return "\n".join(parts)


def member_text(section: str, name: str, row: Mapping[str, object]) -> str:
    """One node's, standby's or subscriber's table as TOML."""
    return tomlkit.dumps({section: {name: row}})
