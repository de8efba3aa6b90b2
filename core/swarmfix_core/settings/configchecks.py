"""What must hold between the settings of a swarm.toml."""

from collections.abc import Mapping

from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import some
from swarmfix_core.settings.address import listening_address, parse_address
from swarmfix_core.settings.config import Config, Listener, fusion_table
from swarmfix_core.settings.constants import constant_aids
from swarmfix_core.settings.keys import is_key
from swarmfix_core.wire.messages import MOST_PEERS, MOST_STANDBYS

MOST_NODES = 10_000
_MOST_BEACONS = MOST_PEERS // 2
"""Each node owns its links to them all, besides half of its others."""


def check_config(config: Config) -> None:
    """Raise InputError, saying what to change, unless the swarm can run."""
    for check in (_check_size, _check_source, _check_addresses, _check_keys, _check_aids):
        check(config)


def check_names(config: Config) -> None:
    """Raise InputError if a setting names a node that the swarm has not."""
    roster = config.roster
    config.options.check_bias(roster)
    lists = {f"peers of [nodes.{name}]": node.peers for name, node in config.nodes.items()}
    for setting, names in {"still": config.options.still, **lists}.items():
        if strays := [repr(name) for name in names or () if name not in roster]:
            raise InputError(
                f"{setting} has {some(strays)}, but there is no such node; correct or remove it"
            )


def refuse_shared(values: Mapping[str, object], what: str) -> None:
    """Raise InputError if two places have the same value, other than None."""
    holders: dict[object, str] = {}
    for place, value in values.items():
        if value is not None and holders.setdefault(value, place) != place:
            raise InputError(
                f"{holders[value]} and {place} have the same {what}, {value}; give each its own"
            )


def _check_size(config: Config) -> None:
    for number in config.standbys.keys() - {str(n + 1) for n in range(MOST_STANDBYS)}:
        raise InputError(
            f"there is a standby {number!r}, but a swarm has at most {MOST_STANDBYS} standbys, "
            f"numbered [standbys.1] to [standbys.{MOST_STANDBYS}]"
        )
    count = len(config.roster)
    if not 2 <= count <= MOST_NODES:
        raise InputError(
            f"a swarm has 2 to {MOST_NODES} nodes, and this has {count}; "
            f"from ranges alone, a fix in {config.options.dim}D takes {config.options.dim + 1}"
        )
    if not config.nodes:
        raise InputError("it has only beacons; add a node, whose agent reports the ranges")
    if len(config.beacons) > _MOST_BEACONS:
        raise InputError(f"it has {len(config.beacons)} beacons; give at most {_MOST_BEACONS}")
    if count > MOST_PEERS + 1 and config.max_peers is None:
        raise InputError(f"{count} nodes are too many to link every pair; set max_peers = 16")


def _check_source(config: Config) -> None:
    if config.source == "emulated" and config.emulation is None:
        raise InputError(
            'source "emulated" needs [emulation]; `swarmfix init --scenario` writes it'
        )
    if config.source != "emulated" and config.emulation is not None:
        raise InputError(f'source is "{config.source}"; remove [emulation], or make it "emulated"')
    exchanges = config.exchange_rate * config.options.span
    if config.source != "radio" and exchanges > 1e6:
        raise InputError("a window would hold over a million exchanges; lower exchange_rate")


def _check_aids(config: Config) -> None:
    for name in config.beacons.keys() & config.nodes.keys():
        raise InputError(f"{name!r} is both a node and a beacon; a beacon has no agent")
    if config.beacons and config.source != "radio":
        raise InputError(
            'only a radio can range to a beacon, which has no agent; use source "radio"'
        )
    for name, node in config.nodes.items():
        if node.aid_device is not None and node.aid_device == node.device:
            raise InputError(
                f"[nodes.{name}] has one device for its radio and its aids; remove aid_device, "
                'since a device with format "line" can bring both'
            )
    constant_aids(config)


def _check_addresses(config: Config) -> None:
    listeners: dict[str, Listener] = {}
    for rank, fusion in config.fusions.items():
        table = fusion_table(rank)
        listeners |= {f"{table} address": fusion, f"{table} publish": fusion.stream}
        if fusion.metrics is not None:
            parse_address(fusion.metrics, listening=True)
    listeners |= {f"[nodes.{name}]": node for name, node in config.nodes.items()}
    for place, listener in listeners.items():
        try:
            listening_address(listener.advertised, listener.bind)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    refuse_shared({place: each.advertised for place, each in listeners.items()}, "address")


def _check_keys(config: Config) -> None:
    keys = {fusion_table(rank): each.key for rank, each in config.fusions.items()}
    keys |= {f"[nodes.{name}]": node.key for name, node in config.nodes.items()}
    keys |= {f"[subscribers.{name}]": each.key for name, each in config.subscribers.items()}
    encrypted = config.encrypted
    for place, key in keys.items():
        if key is None and encrypted:
            raise InputError(
                f"{place} has no key, and this swarm is encrypted; `swarmfix init` and `swarmfix "
                'node add` make keys, or set encryption = "off" to go without'
            )
        if key is not None and not is_key(key):
            raise InputError(f"the key of {place} is not a public key of 40 Z85 characters")
    refuse_shared(keys, "key")
