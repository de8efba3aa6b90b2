"""`swarmfix mavlink`."""

import importlib.util
import math
from typing import Any

import click

from swarmfix.cli.bridgeflags import free_clock_flag, target_argument
from swarmfix_core.base.errors import InputError


class _Number(click.FloatRange):
    """click's own lets NaN through."""

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("give a number", param, ctx)
        return number


@click.command("mavlink")
@target_argument
@click.option("--node", required=True, metavar="NAME", help="The node that is on this vehicle.")
@click.option(
    "--autopilot",
    required=True,
    type=click.Choice(["px4", "ardupilot"], case_sensitive=False),
    help="Whose messages to send.",
)
@click.option(
    "--to",
    required=True,
    metavar="LINK",
    help="udpout:HOST:PORT, udpin:HOST:PORT, tcp:HOST:PORT, or a serial port as PATH[,BAUD].",
)
@click.option(
    "--y-bearing",
    type=_Number(-360, 360),
    default=0.0,
    metavar="DEGREES",
    help="Where the site's y axis points, clockwise from true north.  [default: 0]",
)
@click.option(
    "--barometer",
    type=_Number(-1e5, 1e5),
    metavar="Z",
    help="Pass the barometer's height to the node's agent. Z is the height of the node's radio, "
    "in site axes, until the vehicle is first armed.",
)
@click.option(
    "--max-age",
    type=_Number(0.1, 60),
    default=0.5,
    metavar="S",
    help="Send no fix that is older.  [default: 0.5]",
)
@free_clock_flag
def command(
    target: str,
    node: str,
    autopilot: str,
    to: str,
    y_bearing: float,
    barometer: float | None,
    max_age: float,
    free_clock: bool,
) -> None:
    """Feed a node's position and velocity to its autopilot.

    It sends only fresh `ok` fixes in the site's own axes, which take anchors or positions.
    Otherwise it sends none, and says why. Run the swarm with --every 0.1 or less.
    """
    if importlib.util.find_spec("pymavlink") is None:
        raise InputError("this needs pymavlink; install it, or swarmfix with its [mavlink] extra")
    from swarmfix.vehicles.mavloop import run_mavlink

    run_mavlink(
        target,
        node,
        autopilot,
        to,
        max_age=max_age,
        y_bearing=math.radians(y_bearing),
        ground=barometer,
        free_clock=free_clock,
    )
