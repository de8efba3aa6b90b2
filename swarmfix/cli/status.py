"""`swarmfix status`."""

from pathlib import Path

import click

from swarmfix.cli.flags import json_flag
from swarmfix.cli.liveflags import config_argument, timeout_flag


@click.command("status")
@config_argument
@click.option("--all", "all_links", is_flag=True, help="Show every link of a large swarm too.")
@click.option(
    "--standby",
    type=click.IntRange(0),
    metavar="N",
    help="Ask only this standby, or with 0 the first fusion node.  [default: the first to answer]",
)
@timeout_flag("How long to wait for fusion.  [default: 7, or as long as a slow link needs]")
@json_flag
def command(
    config: Path, all_links: bool, standby: int | None, timeout: float | None, as_json: bool
) -> None:
    """Show which agents and links are alive, and what is wrong."""
    from swarmfix.live.status import fetch_status
    from swarmfix.live.statustable import status_lines
    from swarmfix.output.stdout import write_json, write_text
    from swarmfix_core.settings.configfile import load_config

    status = fetch_status(load_config(config), timeout, standby)
    if as_json:
        write_json(status)
    else:
        write_text("".join(f"{line}\n" for line in status_lines(status, all_links=all_links)))
