"""Adding and revoking nodes, standbys and subscribers. Running processes notice the change."""

import itertools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, cast

import tomlkit

from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.folder import (
    bundle_of,
    bundles,
    check_standby_address,
    fusion_row,
    member_text,
    node_row,
    save,
    write_new,
)
from swarmfix.live.ports import LOOPBACK, free_addresses
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import MOST_TOML_BYTES, text_blocks
from swarmfix_core.base.wording import some
from swarmfix_core.settings.address import Address, parse_address
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configfile import check_name, make_config
from swarmfix_core.settings.keys import key_path, new_key_pair, write_key
from swarmfix_core.wire.messages import MOST_STANDBYS

Kind = Literal["node", "standby", "subscriber"]


def add_node(
    config: Config, name: str, address: str | None, radio: Mapping[str, str | int]
) -> Path:
    """Add a node at HOST:PORT, or on a free loopback port. Gives its host's bundle."""
    if address is None and not all(node.advertised.loopback for node in config.nodes.values()):
        raise InputError(f"others could not reach {name} on loopback; write {name}=HOST:PORT")
    if config.source == "radio" and "device" not in radio:
        raise InputError(f"this swarm uses radios; give the device of {name} with --radio")
    if config.emulation is not None:
        _check_flies(config.path.parent / config.emulation.scenario, name)
    free = free_addresses(LOOPBACK, _taken(config))
    place = next(free) if address is None else parse_address(address)
    slots = {node.slot for node in config.nodes.values()}
    slot = next(slot for slot in itertools.count(1) if slot not in slots)
    return _add(config, "node", name, node_row(name, slot, place, radio))


def add_standby(config: Config, address: str) -> tuple[str, Path]:
    """Add a standby that publishes at HOST:PORT. Gives its number, and its host's bundle."""
    numbers = (str(number + 1) for number in range(MOST_STANDBYS))
    if (number := next((n for n in numbers if n not in config.standbys), None)) is None:
        raise InputError(f"a swarm has at most {MOST_STANDBYS} standbys; revoke one first")
    check_standby_address(publish := parse_address(address), config.fusion.advertised)
    folder = config.path.parent
    inside = [name for name in config.options.aid if _is_inside(folder / name, folder)]
    aid_files = {name: (folder / name).read_bytes() for name in inside}
    bundle = _add(config, "standby", number, fusion_row(publish, _taken(config)))
    write_new(bundle, aid_files)
    return number, bundle


def add_subscriber(config: Config, name: str) -> Path:
    """Add a read-only key. Gives its bundle."""
    return _add(config, "subscriber", name, {})


def revoke(config: Config, kind: Kind, name: str) -> None:
    """Strike a member from the file. Its secrets are renamed, not deleted."""
    if name not in _members(config, kind):
        listed = some(_members(config, kind)) or "none"
        raise InputError(f"{config.path} has no {kind} {name!r}; it has {listed}")
    document = tomlkit.parse(_text(config))
    del cast(dict[str, Any], document[f"{kind}s"])[name]
    text = tomlkit.dumps(document)
    save(_checked(config, text), text)
    for folder in (config.path.parent, *bundles(config.path.parent)):
        if (path := key_path(folder, kind, name)).exists():
            spares = (path.with_suffix(f".revoked-{number}") for number in itertools.count(1))
            path.rename(next(spare for spare in spares if not spare.exists()))


def _add(config: Config, kind: Kind, name: str, row: Mapping[str, object]) -> Path:
    check_name(name)
    if name in _members(config, kind):
        raise InputError(
            f"there is already a {kind} {name!r}; to give it a new key, revoke it first"
        )
    pair = new_key_pair() if config.fusion.key is not None else None
    if pair is None and kind == "subscriber":
        raise InputError("this swarm has no keys, so its subscribers need none")
    entry = member_text(f"{kind}s", name, {**row, "key": pair.public} if pair else row)
    text = f"{_text(config).rstrip()}\n\n{entry}"
    changed = _checked(config, text)
    bundle = bundle_of(changed, kind, name) if pair else config.path.parent
    if pair is not None:
        write_key(key_path(config.path.parent, kind, name), pair)
        write_key(key_path(bundle, kind, name), pair)
    save(changed, text)
    return bundle


def _check_flies(scenario: Path, name: str) -> None:
    if name not in load_scenario(scenario).names:
        raise InputError(
            f"{name!r} would have no emulated radio, since {scenario} does not fly it; give "
            "`swarmfix init` every node, and revoke those that are to be added later"
        )


def _members(config: Config, kind: Kind) -> Mapping[str, object]:
    members: Mapping[str, object] = getattr(config, f"{kind}s")
    return members


def _taken(config: Config) -> list[Address]:
    """The addresses in use. A metrics port is on the loopback of its fusion node's host."""
    return [each.advertised for each in config.listeners] + [
        Address(each.advertised.host, parse_address(each.metrics, listening=True).port)
        for each in config.fusions.values()
        if each.metrics is not None
    ]


def _is_inside(path: Path, folder: Path) -> bool:
    return path.is_file() and path.resolve().is_relative_to(folder.resolve())


def _text(config: Config) -> str:
    try:
        text = b"".join(text_blocks(config.path, MOST_TOML_BYTES)).decode()
        tomllib.loads(text)
    except ValueError:
        raise InputError(
            f"{config.path} cannot be edited as it is; save it as plain UTF-8"
        ) from None
    return text


def _checked(config: Config, text: str) -> Config:
    try:
        return make_config(tomllib.loads(text), config.path)
    except tomllib.TOMLDecodeError:
        raise InputError(f"{config.path}: write each member as a [table] of its own") from None
    except InputError as error:
        raise InputError(f"{config.path} is left as it was, since then {error}") from None
