"""`swarmfix score`."""

import click

from swarmfix.cli.columns import columns_flag, topics_flag
from swarmfix.cli.flags import json_flag


@click.command()
@click.argument("updates")
@click.argument("truth")
@columns_flag
@topics_flag
@json_flag
def command(
    updates: str, truth: str, columns: dict[str, str] | None, topics: tuple[str, ...], as_json: bool
) -> None:
    """Print the errors of updates against a truth file.

    UPDATES is what `solve`, `watch` or `emulate` gave with --json or --csv; - is standard input.
    TRUTH is a table of positions, or a ROS bag with --topics '/mocap/{node}/pose'.
    Each update is first aligned with the truth, as ranges show no origin or orientation.
    The last line counts the false ok updates: those that are far more wrong than they state.
    """
    from swarmfix.scoring.files import score_files
    from swarmfix.scoring.report import print_summary

    print_summary(score_files(updates, truth, columns, topics), as_json=as_json)
