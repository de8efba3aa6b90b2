"""What `swarmfix init` works out before it writes a swarm, and what it says afterwards."""

import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import msgspec

from swarmfix.emulator.aidfeed import constant_keys
from swarmfix.emulator.scenario import freeze_scenario, load_scenario
from swarmfix.live.folder import FIRST_SUBSCRIBER, bundle_of
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import counted
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configchecks import MOST_NODES
from swarmfix_core.settings.options import OPTION_NAMES, Options

Roster: TypeAlias = dict[str, str | None]
"""Each node's HOST:PORT, or None for a free port on loopback."""

_SCENARIO_FILE = "scenario.json"
_MOST_LISTED = 12


def roster(count: int | None, members: Sequence[tuple[str, str | None]], beacons: int) -> Roster:
    """n1 to nN if there is a `count`, and otherwise the `members`."""
    if count is not None:
        if not (1 if beacons else 2) <= count <= MOST_NODES:
            raise InputError(f"--nodes is {count}; give 2 to {MOST_NODES}, and 4 or more for 3D")
        return {f"n{number}": None for number in range(1, count + 1)}
    nodes: Roster = {}
    for name, address in members:
        if name in nodes:
            raise InputError(f"two nodes are called {name!r}; give each its own name")
        nodes[name] = address
    return nodes


def emulated(
    name: str,
    nodes: Roster,
    settings: Mapping[str, Any],
    *,
    seed: int | None,
    speedup: float | None,
) -> tuple[Roster, dict[str, Any], dict[str, bytes], dict[str, dict[str, object]]]:
    """The nodes, settings, files and constant aids for flying a scenario, starting now."""
    overrides = {key: settings.get(key) for key in (*OPTION_NAMES, "exchange_rate")}
    scenario = load_scenario(name, seed=seed, names=list(nodes) or None, overrides=overrides)
    options, defaults = map(msgspec.structs.asdict, (scenario.options, Options()))
    settings = {
        **settings,
        **{key: value for key, value in options.items() if value != defaults[key]},
        "source": "emulated",
        "exchange_rate": scenario.exchange_rate,
        "emulation": {
            "scenario": _SCENARIO_FILE,
            "epoch": round(time.time(), 3),
            "speedup": scenario.speedup if speedup is None else speedup,
        },
    }
    files = {_SCENARIO_FILE: freeze_scenario(scenario)}
    return nodes or dict.fromkeys(scenario.names), settings, files, constant_keys(scenario)


def overview(config: Config) -> dict[str, object]:
    """What a program needs in order to start the swarm and follow it."""
    standbys = [each.stream.advertised.endpoint for each in config.standbys.values()]
    return {
        "config": str(config.path),
        "endpoint": config.fusion.stream.advertised.endpoint,
        "nodes": {name: node.address for name, node in config.nodes.items()},
        **({"standbys": standbys} if standbys else {}),
    }


def next_steps(config: Config) -> Iterator[str]:
    """Where the stream will be, and what to run."""
    yield printable(f"Wrote {config.path}, with keys for {counted(len(config.nodes), 'node')}.")
    keyed = ", to listed keys only" if config.stream_encrypted else ""
    yield f"Fusion will publish on {config.fusion.stream.advertised.endpoint}{keyed}."
    for number, standby in config.standbys.items():
        yield f"Standby {number} will publish on {standby.stream.advertised.endpoint}."
    if config.source == "host" and not config.options.slow_signal:
        yield "With neither --radio nor --scenario, stamps measure the network and give no fix."
    if any(node.format != "line" for node in config.nodes.values()):
        yield "Give each radio's address in swarm.toml as radio_address, unless that is its name."
    if len(config.roster) <= config.options.dim:
        dim = config.options.dim
        yield f"A full fix in {dim}D takes {dim + 1} nodes or more, or aids such as odometry."

    commands = {bundle_of(config, "fusion"): ["fusion {}"]}
    for number in config.standbys:
        bundle = bundle_of(config, "standby", number)
        commands.setdefault(bundle, []).append(f"fusion {{}} --standby {number}")
    for name in list(config.nodes)[:_MOST_LISTED]:
        quoted = shlex.quote(printable(name)).replace("{", "{{").replace("}", "}}")
        commands.setdefault(bundle_of(config, "node", name), []).append(
            f"agent {{}} --node {quoted}"
        )
    commands.setdefault(bundle_of(config, "subscriber", FIRST_SUBSCRIBER), []).append("watch {}")
    local = all(each.advertised.loopback for each in config.listeners)
    yield "\nRun each of these:" if local else "\nCopy each bundle to its machine, and run in it:"
    for bundle, lines in commands.items():
        if not local:
            yield printable(f"  {bundle}")
        path = shlex.quote(printable(str(config.path))) if local else config.path.name
        yield from (f"    swarmfix {line.format(path)}" for line in lines)
    if len(config.nodes) > _MOST_LISTED:
        yield f"and an agent for each of the other {len(config.nodes) - _MOST_LISTED} nodes."
