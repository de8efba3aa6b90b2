"""The `--columns` and `--topics` flags of the commands that read a log."""

import re

import click


def _mapping(
    _ctx: click.Context, _param: click.Parameter, values: tuple[str, ...]
) -> dict[str, str] | None:
    mapping: dict[str, str] = {}
    # A comma separates pairs only where another pair follows, so a heading may contain one.
    for pair in (pair for value in values for pair in re.split(r",(?=[^,=]*=)", value)):
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise click.BadParameter("write it as OURS=YOURS, such as time=stamp,range=dist")
        if mapping.setdefault(ours, theirs) != theirs:
            raise click.BadParameter(f"{ours!r} is given twice")
    return mapping or None


columns_flag = click.option(
    "--columns",
    multiple=True,
    metavar="OURS=YOURS,...",
    callback=_mapping,
    help="The file's own headings or positions, with any unit: time=stamp,range_mm=4.",
)

topics_flag = click.option(
    "--topics",
    multiple=True,
    metavar="PATTERN",
    help="The topics to read from a ROS bag, as in '/uwb/{a}/{b}'. It can be repeated.",
)
