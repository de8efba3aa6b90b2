"""`swarmfix fusion`."""

from pathlib import Path

import click

from swarmfix.cli.liveflags import config_argument, process_flags


@click.command("fusion")
@config_argument
@process_flags
def command(config: Path, record: Path | None, quiet: bool, lifeline: int | None) -> None:
    """Run the fusion node, which publishes the swarm's updates."""
    from swarmfix.live.aidfiles import file_constants
    from swarmfix_core.runtime.process import log_to_stderr
    from swarmfix_core.settings.configfile import load_config

    log_to_stderr("fusion", quiet=quiet)
    swarm = load_config(config).recording_to(record)
    constants = file_constants(swarm)
    from swarmfix_fusion.service.loop import run_fusion

    run_fusion(swarm, constants, lifeline=lifeline)
