"""`swarmfix agent`."""

from pathlib import Path

import click

from swarmfix.cli.liveflags import config_argument, process_flags


@click.command("agent")
@config_argument
@click.option("--node", required=True, metavar="NAME", help="Which node of CONFIG this is.")
@process_flags
def command(
    config: Path, node: str, record: Path | None, quiet: bool, lifeline: int | None
) -> None:
    """Run one node: measure its links, and send their fits to fusion."""
    from swarmfix.live.launch import open_aids, open_source
    from swarmfix_agent.loop import run_agent
    from swarmfix_core.runtime.process import log_to_stderr
    from swarmfix_core.settings.configfile import load_config

    log_to_stderr(node, quiet=quiet)
    swarm = load_config(config).recording_to(record)
    source = open_source(swarm, node)
    run_agent(swarm, node, source, aids=open_aids(swarm, node), lifeline=lifeline)
