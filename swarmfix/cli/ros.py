"""`swarmfix ros`."""

import sys

import click

from swarmfix.cli.bridgeflags import free_clock_flag, target_argument
from swarmfix_core.base.errors import InputError

_ROS_ARGS = "--ros-args"


class _RosCommand(click.Command):
    """Leaves all from --ros-args onwards to ROS, as its other nodes do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ours = args.index(_ROS_ARGS) if _ROS_ARGS in args else len(args)
        ctx.meta[_ROS_ARGS] = args[ours:]
        return super().parse_args(ctx, args[:ours])


def _topics(_ctx: click.Context, _param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    topics = {}
    for text in given:
        node, _, topic = text.rpartition("=")
        if not (node and topic):
            raise click.BadParameter(f"write NAME=TOPIC, such as rover=/odom, and not {text!r}")
        if node in topics:
            raise click.BadParameter(f"{node!r} has two topics; give it one")
        topics[node] = topic
    return topics


@click.command("ros", cls=_RosCommand)
@target_argument
@click.option(
    "--node",
    "nodes",
    multiple=True,
    metavar="NAME",
    help="Publish only this node. Repeat it for each.",
)
@click.option(
    "--odometry",
    multiple=True,
    metavar="NAME=TOPIC",
    callback=_topics,
    help="Pass this nav_msgs/Odometry to the node's agent on this host. Repeat it for each.",
)
@click.option("--degraded", is_flag=True, help="Publish degraded updates too, not only ok ones.")
@free_clock_flag
@click.pass_context
def command(
    ctx: click.Context,
    target: str,
    nodes: tuple[str, ...],
    odometry: dict[str, str],
    degraded: bool,
    free_clock: bool,
) -> None:
    """Publish a swarm's updates in ROS 2.

    Each node gets nav_msgs/Odometry on /swarmfix/NAME/odometry, and /swarmfix/status has the
    verdict. It uses your own ROS 2, so source its setup file first. Anything from --ros-args
    onwards goes to ROS.
    """
    try:
        from swarmfix.vehicles.rosloop import run_ros
    except ImportError as error:
        raise InputError(
            f"this needs the rclpy and nav_msgs of your own ROS 2, which {sys.executable} cannot "
            f"import ({error}); source its setup file, such as /opt/ros/jazzy/setup.bash, and "
            "install swarmfix for the Python that it uses"
        ) from None

    run_ros(target, nodes, odometry, ctx.meta[_ROS_ARGS], degraded=degraded, free_clock=free_clock)
