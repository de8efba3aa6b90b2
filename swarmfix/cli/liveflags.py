"""The arguments and flags of the commands that run or change a live swarm."""

from collections.abc import Callable
from pathlib import Path

import click

from swarmfix.cli.flags import Function, stacked

config_argument = click.argument("config", type=click.Path(path_type=Path))

process_flags = stacked(
    click.option(
        "--record",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Record into this folder, for `swarmfix solve`.",
    ),
    click.option("--quiet", is_flag=True, help="Log nothing but errors."),
    click.option("--lifeline", type=click.IntRange(0), hidden=True),
)
"""Adds `record`, `quiet` and `lifeline`: a pipe whose end stops the process."""
radio_flags = stacked(
    click.option(
        "--radio",
        metavar="[DEVICE]",
        is_flag=False,
        flag_value="unix:radios/{node}.sock",
        help="Read a ranging radio, such as /dev/ttyACM0; {node} stands for the node's name. "
        "With no DEVICE, a local socket that `swarmfix replay` or your own program feeds.",
    ),
    click.option("--radio-format", metavar="NAME", help="What the radio speaks.  [default: line]"),
    click.option(
        "--baud", type=click.IntRange(1), metavar="N", help="[default: the format's usual rate]"
    ),
    click.option(
        "--aid-device",
        metavar="[DEVICE]",
        is_flag=False,
        flag_value="unix:aids/{node}.sock",
        help="Read the node's aids as lines from a device of their own, or from a local socket.",
    ),
)


def radio_settings(
    radio: str | None, radio_format: str | None, baud: int | None, aid_device: str | None
) -> dict[str, str | int]:
    """The keys of a node's table that those flags give."""
    for flag, value in {"--radio-format": radio_format, "--baud": baud}.items():
        if radio is None and value is not None:
            raise click.UsageError(f"{flag} needs --radio")
    if radio_format is not None:
        from swarmfix_agent.sources.radio.formats import named_format

        named_format(radio_format)
    given = {"device": radio, "format": radio_format, "baud": baud, "aid_device": aid_device}
    return {key: value for key, value in given.items() if value is not None}


def split_node(text: str) -> tuple[str, str | None]:
    """The name and the address in NAME=HOST:PORT, or in a bare NAME."""
    name, equals, address = text.rpartition("=")
    if not equals and text.rpartition(":")[2].isdecimal() and ":" in text:
        raise click.UsageError(f"{text!r} has no name; write NAME={text}")
    return (name, address) if equals else (text, None)


def timeout_flag(text: str) -> Callable[[Function], Function]:
    """Add `timeout`, in seconds."""
    return click.option("--timeout", type=float, metavar="S", callback=positive_seconds, help=text)


def positive_seconds(
    _ctx: click.Context, _param: click.Parameter, value: float | None
) -> float | None:
    """Checks a flag that is a length of time."""
    if value is not None and not 0 < value <= 1e6:
        raise click.BadParameter("give a number of seconds above 0, and up to a million")
    return value
