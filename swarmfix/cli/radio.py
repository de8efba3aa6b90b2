"""`swarmfix radio`."""

import re

import click

from swarmfix.cli.flags import json_flag
from swarmfix.cli.liveflags import positive_seconds

_ESCAPES = {r"\r": "\r", r"\n": "\n", r"\t": "\t", r"\\": "\\"}


def _unescaped(text: str) -> str:
    return re.sub(r"\\[rnt\\]", lambda escape: _ESCAPES[escape[0]], text)


@click.command("radio")
@click.argument("device")
@click.option("--format", "name", metavar="NAME", help="What it speaks.  [default: guessed]")
@click.option("--baud", type=click.IntRange(1), metavar="N", help="[default: guessed]")
@click.option(
    "--peer",
    "peers",
    multiple=True,
    metavar="ADDRESS",
    help="Range to this radio, if DEVICE has to be asked. Repeat it for each.",
)
@click.option("--pattern", metavar="REGEX", help="Reads a text radio, as in swarm.toml.")
@click.option("--unit", metavar="UNIT", help="Of the pattern's range.  [default: m]")
@click.option("--start", multiple=True, metavar="TEXT", help=r"Sent first; \r is a return.")
@click.option("--poll", metavar="TEXT", help="Sent to range to {peer}.")
@click.option("--duration", type=float, metavar="S", callback=positive_seconds, help="Then stop.")
@json_flag
def command(
    device: str,
    name: str | None,
    baud: int | None,
    peers: tuple[str, ...],
    pattern: str | None,
    unit: str | None,
    start: tuple[str, ...],
    poll: str | None,
    duration: float | None,
    as_json: bool,
) -> None:
    """Print what a radio says, with no swarm.

    DEVICE is a serial port, a pipe, a socket, a file of captured output, or - for standard input.
    """
    from swarmfix.live.radiocheck import check_radio
    from swarmfix_agent.sources.radio.formats import FORMATS, adapted, named_format

    formats = FORMATS
    if name is not None or pattern is not None:
        formats = {name or "pattern": named_format("line" if name is None else name)}
    elif unit is not None or poll is not None:
        raise click.UsageError("--unit and --poll need --pattern or --format")
    formats = {
        name: adapted(
            format,
            baud=baud,
            pattern=pattern,
            unit=unit,
            start=tuple(map(_unescaped, start)) or None,
            poll=poll and _unescaped(poll),
        )
        for name, format in formats.items()
    }
    check_radio(device, formats, peers, baud=baud, duration=duration, as_json=as_json)
