"""`swarmfix survey`."""

from pathlib import Path

import click

from swarmfix.cli.columns import columns_flag, topics_flag
from swarmfix.cli.flags import estimator_flags, json_flag

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("survey")
@click.argument("file")
@estimator_flags("dim", "aid", "origin", "sigma", "clocks", "speed", "tick", "wrap_bits")
@columns_flag
@topics_flag
@json_flag
@click.option("--csv", type=_FILE, help="Also write the positions here, as anchors for --aid.")
@click.option("--plot", type=_FILE, help="Also draw the site here (.png, .svg or .pdf).")
def command(
    file: str,
    columns: dict[str, str] | None,
    topics: tuple[str, ...],
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    **settings: object,
) -> None:
    """Place radios that all stand still.

    FILE is a log with or without times, a distance matrix, or - for standard input.
    """
    from swarmfix.logs.write import write_anchors
    from swarmfix.output.plot import check_plot
    from swarmfix.output.printer import open_printer
    from swarmfix.output.siteplot import plot_site
    from swarmfix.surveying import survey_file
    from swarmfix_core.base.errors import RunError
    from swarmfix_core.settings.options import make_options

    options = make_options(settings)
    inputs = [path for path in map(Path, (file, *options.aid)) if path.exists()]
    if any(out and out.exists() and any(map(out.samefile, inputs)) for out in (csv, plot)):
        raise click.UsageError("the output would overwrite an input; choose another file")
    if plot:
        check_plot(plot)
    update = survey_file(file, options, columns, topics)
    with open_printer(as_json=as_json) as printer:
        printer.show(update)
    if (csv or plot) and not update.nodes:
        raise RunError("no node is located, so no file was written")
    if csv:
        write_anchors(csv, update)
    if plot:
        plot_site(update, plot)
