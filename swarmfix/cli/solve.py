"""`swarmfix solve`."""

from pathlib import Path

import click

from swarmfix.cli.columns import columns_flag, topics_flag
from swarmfix.cli.flags import at_flag, estimator_flags, json_flag, relative_flag

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("solve")
@click.argument("log")
@estimator_flags()
@click.option(
    "--live", is_flag=True, help="Use no later data, as a live swarm would. Else it smooths."
)
@at_flag
@relative_flag
@columns_flag
@topics_flag
@json_flag
@click.option("--csv", type=_FILE, help="Also write the states and their protection here, as CSV.")
@click.option("--plot", type=_FILE, help="Also draw tracks and speeds here (.png, .svg or .pdf).")
@click.option("--oem", type=_FILE, help="With --orbits, also write the tracks here, as an OEM.")
def command(
    log: str,
    live: bool,
    at: float | None,
    relative_to: str | None,
    columns: dict[str, str] | None,
    topics: tuple[str, ...],
    as_json: bool,
    csv: Path | None,
    plot: Path | None,
    oem: Path | None,
    **settings: object,
) -> None:
    """Print updates from a log or a recording.

    LOG is an exchange log, a range log, a ROS bag, a recording, or - for standard input.
    A summary follows on standard error.
    """
    from swarmfix.logs.diagnosis import Diagnosis
    from swarmfix.logs.orbits.write import Ephemeris
    from swarmfix.output.bias import bias_setting
    from swarmfix.output.plot import check_plot, plot_updates
    from swarmfix.output.printer import open_printer
    from swarmfix.output.progress import show_progress
    from swarmfix.output.summary import RunSummary
    from swarmfix.solving import solve_source
    from swarmfix_fusion.reasons import NOTHING_LEARNT, any_learnt

    aids = settings["aid"] or ()
    assert isinstance(aids, tuple)
    if oem and relative_to is not None:
        raise click.UsageError("an OEM has body-centred states; leave out --relative-to")
    orbits = [(str(settings["orbits"]), "the orbit file")] if settings["orbits"] else []
    for source, what in ((log, "the log"), *((aid, "an aid file") for aid in aids), *orbits):
        for output in (csv, plot, oem):
            if output and output.exists() and Path(source).exists() and output.samefile(source):
                raise click.UsageError(f"the output would overwrite {what}; choose another file")
    if plot:
        check_plot(plot)
    kept, bias, summary, ephemeris = [], {}, RunSummary(), Ephemeris()
    diagnoses: list[Diagnosis] = []
    with show_progress() as progress:
        updates = solve_source(
            log, settings, at, columns, progress,
            live=live, relative_to=relative_to, topics=topics,
            diagnosed=diagnoses.append,
        )  # fmt: skip
        with open_printer(as_json=as_json, csv=csv, fold=True) as printer:
            for update in updates:
                printer.show(update)
                summary.add(update)
                bias = update.bias
                if plot:
                    kept.append(update)
                if oem:
                    ephemeris.add(update)
    for line in summary.lines(diagnoses[0] if diagnoses else None):
        click.echo(line, err=True)
    given = settings["bias"] or {}
    assert isinstance(given, dict)
    if settings["calibrate"] and not any_learnt(bias, given):
        click.echo(NOTHING_LEARNT, err=True)
    elif settings["calibrate"] and as_json:  # a table shows them itself
        click.echo(bias_setting(bias), err=True)
    if plot:
        plot_updates(kept, plot)
    if oem:
        ephemeris.write(oem)
