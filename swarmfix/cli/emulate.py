"""`swarmfix emulate`."""

from pathlib import Path
from typing import Any

import click

from swarmfix.cli.flags import estimator_flags, json_flag
from swarmfix.cli.scenarioflags import scenario_flags
from swarmfix.cli.webflag import web_flags


@click.command()
@scenario_flags
@click.option("--duration", type=float, metavar="S", help="Stop at this scenario time.")
@click.option("--speedup", type=float, metavar="X", help="Scenario seconds in a real second.")
@click.option(
    "--stamps",
    type=click.Choice(["emulated", "host"]),
    help="'host' really holds each message for its flight time; for sound only.",
)
@click.option(
    "--max-peers", type=click.IntRange(6), metavar="N", help="Link each node to at most N others."
)
@click.option(
    "--truth",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the truth at each update's time, for `swarmfix score`.",
)
@click.option(
    "--record",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Record stamps, link fits and updates, for `swarmfix solve`.",
)
@json_flag
@web_flags
@estimator_flags(
    "window", "every", "dim", "method", "terms", "motion", "period", "clocks", "sigma", "speed",
    "calibrate", "bias", "orbits", "body", "axes", "clock_ppm",
)  # fmt: skip
def command(
    scenario: str,
    nodes: int | None,
    duration: float | None,
    max_peers: int | None,
    truth: Path | None,
    record: Path | None,
    as_json: bool,
    web: bool,
    web_address: str | None,
    **overrides: Any,
) -> None:
    """Run an emulated swarm on this machine, and print its updates.

    One fusion process and one agent process a node talk over loopback until Ctrl-C. SCENARIO is
    a TOML file, or swarm (the default), paper, leo, lunar, eccentric, drones, underwater,
    anchored or robots. Its own settings come before the defaults below, and flags before both.
    """
    from swarmfix.emulator.scenario import load_scenario

    loaded = load_scenario(scenario, nodes=nodes, overrides=overrides)

    from swarmfix.launcher.show import show_emulation

    show_emulation(
        loaded,
        duration=duration,
        max_peers=max_peers,
        truth=truth,
        record=record,
        as_json=as_json,
        web=web,
        web_address=web_address,
    )
