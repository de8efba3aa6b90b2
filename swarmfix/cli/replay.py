"""`swarmfix replay`."""

from pathlib import Path

import click

from swarmfix.cli.columns import columns_flag, topics_flag
from swarmfix.cli.flags import json_flag

_SECONDS = click.FloatRange(min=0)


@click.command("replay")
@click.argument("log")
@click.argument("config_path", metavar="CONFIG")
@click.option("--skip", type=_SECONDS, default=0, metavar="S", help="Start so far into the log.")
@click.option("--duration", type=_SECONDS, metavar="S", help="Stop after so long.")
@click.option(
    "--wait", type=_SECONDS, default=30, metavar="S", help="For the agents.  [default: 30]"
)
@click.option(
    "--shift-truth",
    type=(str, click.Path(path_type=Path)),
    metavar="TRUTH NEW",
    help="Copy the log's truth onto the stream's time axis, for `swarmfix score`.",
)
@click.option(
    "--aid",
    multiple=True,
    metavar="FILE",
    help="Play its timed rows too. It can be repeated.  [default: the files in CONFIG]",
)
@columns_flag
@topics_flag
@json_flag
def command(
    log: str,
    config_path: str,
    skip: float,
    duration: float | None,
    wait: float,
    shift_truth: tuple[str, Path] | None,
    aid: tuple[str, ...],
    columns: dict[str, str] | None,
    topics: tuple[str, ...],
    as_json: bool,
) -> None:
    """Play a log into a live swarm's radios, in real time.

    Make the swarm with `swarmfix init DIR --radio --node NAME ...`, and start its fusion node and
    agents on this host. The offset that is printed is the stream's time minus the log's.
    """
    import json

    from swarmfix.logs.read import read_log
    from swarmfix.replay.aids import aid_cues
    from swarmfix.replay.run import replay
    from swarmfix.replay.script import make_script
    from swarmfix_core.settings.configfile import load_config

    config = load_config(config_path)
    table = read_log(log, config.options, columns, topics=topics)
    script = make_script(table, config.options, skip, duration)
    aids = aid_cues(script, config, aid)

    def announce(offset: float) -> None:
        rows, seconds = len(script.rows), float(script.times[-1])
        if as_json:
            click.echo(json.dumps({"offset": offset, "rows": rows, "duration": seconds}))
        else:
            click.echo(f"Playing {rows:,} rows for {seconds:.1f} s, at offset {offset:+.6f} s.")

    replay(script, config, aids=aids, wait=wait, truth_files=shift_truth, on_start=announce)
