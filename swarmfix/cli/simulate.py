"""`swarmfix simulate`."""

from pathlib import Path
from typing import Any

import click

from swarmfix.cli.flags import json_flag
from swarmfix.cli.scenarioflags import scenario_flags

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@scenario_flags
@click.option("--duration", type=float, metavar="S", help="[default: 10 windows]")
@click.option("--log", type=_FILE, help="[default: SCENARIO-exchanges.csv]")
@click.option("--truth", type=_FILE, help="[default: SCENARIO-truth.csv]")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@json_flag
def command(
    scenario: str,
    nodes: int | None,
    duration: float | None,
    log: Path | None,
    truth: Path | None,
    force: bool,
    as_json: bool,
    **overrides: Any,
) -> None:
    """Write a scenario's exchange log, truth and any aid or orbit files, at full speed.

    SCENARIO is a TOML file, or swarm (the default), paper, leo, lunar, eccentric, drones,
    underwater, anchored or robots.
    """
    import json

    from swarmfix.emulator.export import export
    from swarmfix.emulator.scenario import load_scenario
    from swarmfix_core.base.textfile import printable

    loaded = load_scenario(scenario, nodes=nodes, overrides=overrides)
    written = export(loaded, duration, log, truth, replace=force)
    if as_json:
        click.echo(json.dumps(vars(written)))
        return
    aids = f"the aids to {printable(', '.join(written.aids))}, " if written.aids else ""
    aids += f"the rough orbits to {printable(written.orbits)}, " if written.orbits else ""
    click.echo(
        f"Wrote {written.messages:,} messages over {written.duration:g} s to "
        f"{printable(written.log)}, {aids}and the truth to {printable(written.truth)}.\n"
        f"To solve and score them:\n\n  {printable(written.solve)} --json | "
        f"{printable(written.score)}"
    )
