"""The argument and flags that choose and adjust a scenario."""

import click

from swarmfix.cli.flags import stacked

scenario_flags = stacked(
    click.argument("scenario", default="swarm"),
    click.option("--nodes", type=int, metavar="N", help="How many nodes a random swarm has."),
    click.option("--seed", type=int, metavar="N", help="Draws another swarm, clocks and noise."),
    click.option("--noise", type=float, metavar="M", help="Noise of one message's delay."),
    click.option(
        "--exchange-rate", type=float, metavar="HZ", help="Exchanges a second on each link."
    ),
)
"""Adds `scenario`, `nodes`, and flags named after top-level keys of a scenario file."""
