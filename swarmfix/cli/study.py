"""`swarmfix study`."""

from pathlib import Path

import click

from swarmfix.cli.flags import json_flag


@click.command()
@click.argument("scenario", required=False)
@click.option(
    "--runs",
    type=click.IntRange(1, 1_000_000),
    metavar="N",
    help="Monte Carlo runs of each setting.  [default: 1000, or 20 for a scenario]",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    metavar="N",
    help="Draws other noise, and another random swarm.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="study",
    metavar="DIR",
    help="The folder for CSV and plots; an earlier study's are replaced.  [default: study]",
)
@click.option(
    "--window",
    type=float,
    multiple=True,
    metavar="S",
    help="A window to try; repeat it for more.  [default: 0.5, 1 and 2 times the scenario's]",
)
@click.option(
    "--noise",
    type=float,
    multiple=True,
    metavar="M",
    help="A noise of one message to try; repeat it for more.  [default: the scenario's]",
)
@click.option("--nodes", type=int, metavar="N", help="How many nodes a random swarm has.")
@click.option("--exchange-rate", type=float, metavar="HZ", help="Exchanges a second on each link.")
@json_flag
def command(
    scenario: str | None,
    runs: int | None,
    seed: int | None,
    out: Path,
    window: tuple[float, ...],
    noise: tuple[float, ...],
    nodes: int | None,
    exchange_rate: float | None,
    as_json: bool,
) -> None:
    """Run the paper's experiments, or find a scenario's accuracy.

    Without SCENARIO it repeats the paper's three experiments, with its method, swarmfix's and the
    bounds side by side. With one (a TOML file, or a built-in name such as swarm or leo), it tells
    what errors that swarm, noise and window would give. Both write tables, CSV and plots.
    """
    if scenario is None and (window or noise or nodes is not None or exchange_rate is not None):
        raise click.UsageError(
            "--window, --noise, --nodes and --exchange-rate need a SCENARIO; "
            "give 'paper' for the paper's five nodes, or 'swarm' for a random swarm"
        )
    from swarmfix.emulator.scenario import load_scenario
    from swarmfix.study.report import study_paper, study_scenario

    if scenario is None:
        study_paper(runs or 1000, seed or 0, out, as_json)
        return
    overrides = {"exchange_rate": exchange_rate}
    loaded = load_scenario(scenario, nodes=nodes, seed=seed, overrides=overrides)
    study_scenario(loaded, window, noise, runs or 20, seed or 0, out, as_json)
