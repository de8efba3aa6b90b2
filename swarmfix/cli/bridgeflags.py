"""What `swarmfix mavlink` and `swarmfix ros` share."""

import click

target_argument = click.argument("target", metavar="CONFIG|ENDPOINT")
free_clock_flag = click.option(
    "--free-clock",
    is_flag=True,
    help="This host's clock is not synchronised with fusion's, so date updates by their arrival.",
)
