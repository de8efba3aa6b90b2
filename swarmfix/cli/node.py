"""`swarmfix node`."""

from pathlib import Path

import click

from swarmfix.cli.liveflags import config_argument, radio_flags, radio_settings, split_node

_subscriber_flag = click.option(
    "--subscriber", is_flag=True, help="NAME is a subscriber: a key that can only read."
)
_SPREAD = "Copy {} to the other hosts. Running processes notice it; nothing needs a restart."
_RESUBSCRIBE = "Subscribers learn of that only when they start again, with the new file."


@click.group("node")
def command() -> None:
    """Add or revoke a node, a standby or a subscriber, while the swarm runs."""


@command.command()
@config_argument
@click.argument("member", metavar="NAME[=HOST:PORT]")
@click.option(
    "--standby", is_flag=True, help="Add a standby fusion node; give only where it will publish."
)
@_subscriber_flag
@radio_flags
def add(
    config: Path,
    member: str,
    standby: bool,
    subscriber: bool,
    radio: str | None,
    radio_format: str | None,
    baud: int | None,
    aid_device: str | None,
) -> None:
    """Add a node, with a new key and a bundle for its host."""
    from swarmfix.live.members import add_node, add_standby, add_subscriber
    from swarmfix_core.base.textfile import printable
    from swarmfix_core.settings.configfile import load_config

    swarm = load_config(config)
    name, address = ("", None) if standby else split_node(member)
    extras = address or radio or radio_format or baud or aid_device
    if standby and (extras or subscriber):
        raise click.UsageError("a standby has only a HOST:PORT")
    if subscriber and extras:
        raise click.UsageError("a subscriber has only a name")
    if standby:
        number, bundle = add_standby(swarm, member)
        name = f"standby {number}"
    elif subscriber:
        bundle = add_subscriber(swarm, name)
    else:
        device = radio_settings(radio, radio_format, baud, aid_device)
        bundle = add_node(swarm, name, address, device)
    click.echo(printable(f"Added {name}. Its bundle is {bundle}"))
    click.echo(printable(_SPREAD.format(swarm.path)))
    if standby:
        click.echo(f"Run it with `swarmfix fusion . --{name}`. {_RESUBSCRIBE}")


@command.command()
@config_argument
@click.argument("name")
@click.option("--standby", is_flag=True, help="NAME is a standby's number.")
@_subscriber_flag
def revoke(config: Path, name: str, standby: bool, subscriber: bool) -> None:
    """Remove a node, so that its key is refused from now on."""
    from swarmfix.live import members
    from swarmfix_core.base.textfile import printable
    from swarmfix_core.settings.configfile import load_config

    swarm = load_config(config)
    if standby and subscriber:
        raise click.UsageError("give --standby or --subscriber, not both")
    subscriber |= name in swarm.subscribers and name not in swarm.nodes
    members.revoke(swarm, "standby" if standby else "subscriber" if subscriber else "node", name)
    click.echo(printable(f"Revoked {'standby ' * standby}{name}."))
    click.echo(printable(_SPREAD.format(swarm.path)))
    if standby:
        click.echo(_RESUBSCRIBE)
