"""The `swarmfix` command: finds the subcommand, and turns errors into messages.

Command modules import only click at the top, so that `--help` and an agent's start stay quick.
"""

import errno
import importlib
import logging
import os
import sys
from pathlib import Path
from typing import NoReturn

import click

from swarmfix_core.base.errors import InputError, SwarmfixError

COMMANDS = (
    "emulate", "simulate", "solve", "survey", "links", "score", "study",
    "init", "node", "agent", "fusion", "watch", "status", "radio", "replay", "mavlink", "ros",
)  # fmt: skip
"""Each is `command` in the module of that name in this package."""

_BAD_PATH = frozenset(
    {errno.EACCES, errno.EEXIST, errno.EISDIR, errno.ENAMETOOLONG, errno.ENOTDIR, errno.EROFS}
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"swarmfix.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(130)
        except BrokenPipeError:
            # The reader has what it wanted. Python flushes once more as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except SwarmfixError as error:
            _fail(ctx, str(error), 2 if isinstance(error, InputError) else 1)
        except OSError as error:
            if error.filename is None:
                _fail(ctx, error.strerror or str(error), 1)
            status = 2 if error.errno in _BAD_PATH else 1
            _fail(ctx, f"cannot use {error.filename}: {error.strerror}", status)


def _fail(ctx: click.Context, message: str, status: int) -> NoReturn:
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    click.echo(f"swarmfix: {shown}", err=True)
    ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="swarmfix")
def swarmfix() -> None:
    """Relative positions and velocities of a swarm, from the timing of its messages alone.

    Start with `swarmfix emulate`. Units are metres and seconds throughout.
    """


def main() -> None:
    """Run the command line."""
    # The matrices are small and the processes many, so BLAS threads only get in the way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # This handler looks up sys.stderr anew for each line, which a live table relies on.
    if logging.lastResort is not None:
        logging.lastResort.setFormatter(logging.Formatter("swarmfix: %(message)s"))
    if sys.stdout is None:  # It was closed, as by `>&-`.
        sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115
    swarmfix(prog_name="swarmfix")
