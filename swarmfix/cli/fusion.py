"""`swarmfix fusion`."""

from pathlib import Path

import click

from swarmfix.cli.liveflags import config_argument, process_flags


@click.command("fusion")
@config_argument
@click.option(
    "--standby", type=click.IntRange(1), metavar="N", help="Run the Nth standby, counting from 1."
)
@process_flags
def command(
    config: Path, standby: int | None, record: Path | None, quiet: bool, lifeline: int | None
) -> None:
    """Run the fusion node or a standby, which publishes the swarm's updates."""
    from swarmfix.live.aidfiles import file_constants
    from swarmfix.live.orbitfile import with_orbit_file
    from swarmfix_core.runtime.process import log_to_stderr
    from swarmfix_core.settings.configfile import load_config
    from swarmfix_core.wire.messages import fusion_label

    log_to_stderr(fusion_label(rank := standby or 0), quiet=quiet)
    swarm = load_config(config).recording_to(record)
    swarm.fusion_node(rank)
    swarm = with_orbit_file(swarm)
    constants = file_constants(swarm)
    from swarmfix_fusion.service.loop import run_fusion

    run_fusion(swarm, constants, rank=rank, lifeline=lifeline)
