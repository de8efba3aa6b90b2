"""`swarmfix init`."""

from pathlib import Path
from typing import Any

import click

from swarmfix.cli.flags import estimator_flags, json_flag
from swarmfix.cli.liveflags import radio_flags, radio_settings, split_node


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--nodes", "count", type=int, metavar="N", help="n1 to nN, on free loopback ports.")
@click.option(
    "--node",
    "members",
    multiple=True,
    metavar="NAME=HOST:PORT",
    help="A node, and where others reach it; a bare NAME is on loopback. Repeat it for each.",
)
@click.option(
    "--beacon",
    "beacons",
    multiple=True,
    metavar="NAME",
    help="A radio with no agent, such as a kit's anchor. Repeat it for each.",
)
@click.option(
    "--fusion",
    metavar="HOST:PORT",
    help="Where fusion publishes; off loopback it takes the next two ports too.  "
    "[default: the first host]",
)
@click.option(
    "--standby",
    "standbys",
    multiple=True,
    metavar="HOST:PORT",
    help="A standby fusion node, which publishes there. Repeat it for up to three.",
)
@click.option("--scenario", metavar="SCENARIO", help="Give the agents emulated radios.")
@click.option("--seed", type=int, metavar="N", help="Draws another swarm for the scenario.")
@click.option("--speedup", type=float, metavar="X", help="Run the scenario faster than real time.")
@radio_flags
@click.option("--exchange-rate", type=float, metavar="HZ", help="Of each link.  [default: 10]")
@click.option("--max-peers", type=int, metavar="N", help="Link each node to so many, not to all.")
@click.option(
    "--encryption",
    type=click.Choice(["auto", "always", "off"]),
    help="'auto' spares only a stream on loopback.  [default: auto]",
)
@estimator_flags()
@json_flag
def command(
    folder: Path,
    count: int | None,
    members: tuple[str, ...],
    beacons: tuple[str, ...],
    fusion: str | None,
    standbys: tuple[str, ...],
    scenario: str | None,
    seed: int | None,
    speedup: float | None,
    radio: str | None,
    radio_format: str | None,
    baud: int | None,
    aid_device: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Write DIR/swarm.toml, the keys, and a bundle for each host."""
    from swarmfix.live.folder import write_swarm
    from swarmfix.live.newswarm import emulated, next_steps, overview, roster
    from swarmfix.output.stdout import write_json, write_text

    if count is not None and members:
        raise click.UsageError("give --nodes or --node, not both")
    if count is None and not members and scenario is None:
        raise click.UsageError("give --nodes N, or --node NAME=HOST:PORT for each node")
    if scenario is not None and radio is not None:
        raise click.UsageError("--scenario emulates the radios; leave out --radio")
    if scenario is None and (seed is not None or speedup is not None):
        raise click.UsageError("--seed and --speedup need --scenario")
    nodes = roster(count, [split_node(text) for text in members], len(beacons))
    given = {name: value for name, value in settings.items() if value is not None}
    given = {"source": "host" if radio is None else "radio", **given}
    files: dict[str, bytes] = {}
    known: dict[str, dict[str, object]] = {}
    if scenario is not None:
        nodes, given, files, known = emulated(scenario, nodes, given, seed=seed, speedup=speedup)
    device = radio_settings(radio, radio_format, baud, aid_device)
    config = write_swarm(
        folder,
        nodes,
        settings=given,
        publish=fusion,
        radio=device,
        files=files,
        known=known,
        beacons=beacons,
        standbys=standbys,
    )
    if as_json:
        write_json(overview(config))
    else:
        write_text("".join(f"{line}\n" for line in next_steps(config)))
