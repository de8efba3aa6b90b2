"""`swarmfix links`."""

import click

from swarmfix.cli.columns import columns_flag, topics_flag
from swarmfix.cli.flags import at_flag, estimator_flags, json_flag


@click.command("links")
@click.argument("log")
@estimator_flags()
@at_flag
@columns_flag
@topics_flag
@click.option("--samples", is_flag=True, help="Print the range of every exchange instead.")
@json_flag
def command(
    log: str,
    at: float | None,
    columns: dict[str, str] | None,
    topics: tuple[str, ...],
    samples: bool,
    as_json: bool,
    **settings: object,
) -> None:
    """Print each link's fit from a log. Two nodes are enough.

    LOG is an exchange log, a range log, a ROS bag, a recording, or - for standard input.
    """
    from swarmfix.live.recordings import is_recording, recorded_log
    from swarmfix.logs.bagfile import is_bag
    from swarmfix.logs.links import fitted_links, sampled_links
    from swarmfix.logs.profile import profile_of
    from swarmfix.logs.read import read_log
    from swarmfix.logs.suspicions import suspicions_of, warn_of
    from swarmfix.logs.timeline import timeline
    from swarmfix.output.links import print_links
    from swarmfix.output.progress import show_progress
    from swarmfix_core.settings.options import make_options

    printed = False
    with show_progress() as progress:
        if not (topics or is_bag(log)) and is_recording(log):
            table, options = recorded_log(log, settings)
        else:
            options = make_options(settings)
            table = read_log(log, options, columns, lambda done: progress("reading", done), topics)
        line = timeline(table, options)
        warn_of(suspicions_of(table, profile_of(line), options))
        del table  # A long log's columns would be held for the whole run.
        for rows in () if samples else fitted_links(line, at, progress):
            print_links(rows, as_json)
            printed = True
    if not printed:
        if not samples:
            advice = "too few samples in a window to fit (lengthen --window), so here they are"
            click.echo(f"swarmfix: {advice}", err=True)
        for rows in sampled_links(line, at):
            print_links(rows, as_json)
