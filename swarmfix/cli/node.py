"""`swarmfix node`."""

from pathlib import Path

import click

from swarmfix.cli.liveflags import config_argument, radio_flags, radio_settings, split_node

_subscriber_flag = click.option(
    "--subscriber", is_flag=True, help="NAME is a subscriber: a key that can only read."
)
_SPREAD = "Copy {} to the other hosts. Running processes notice it; nothing needs a restart."


@click.group("node")
def command() -> None:
    """Add or revoke a node or a subscriber, while the swarm runs."""


@command.command()
@config_argument
@click.argument("member", metavar="NAME[=HOST:PORT]")
@_subscriber_flag
@radio_flags
def add(
    config: Path,
    member: str,
    subscriber: bool,
    radio: str | None,
    radio_format: str | None,
    baud: int | None,
    aid_device: str | None,
) -> None:
    """Add a node, with a new key and a bundle for its host."""
    from swarmfix.live.members import add_node, add_subscriber
    from swarmfix_core.base.textfile import printable
    from swarmfix_core.settings.configfile import load_config

    swarm, (name, address) = load_config(config), split_node(member)
    if subscriber and (address or radio or radio_format or baud or aid_device):
        raise click.UsageError("a subscriber has only a name")
    if subscriber:
        bundle = add_subscriber(swarm, name)
    else:
        device = radio_settings(radio, radio_format, baud, aid_device)
        bundle = add_node(swarm, name, address, device)
    click.echo(printable(f"Added {name}. Its bundle is {bundle}"))
    click.echo(printable(_SPREAD.format(swarm.path)))


@command.command()
@config_argument
@click.argument("name")
@_subscriber_flag
def revoke(config: Path, name: str, subscriber: bool) -> None:
    """Remove a node, so that its key is refused from now on."""
    from swarmfix.live import members
    from swarmfix_core.base.textfile import printable
    from swarmfix_core.settings.configfile import load_config

    swarm = load_config(config)
    only_subscribes = name in swarm.subscribers and name not in swarm.nodes
    members.revoke(swarm, "subscriber" if subscriber or only_subscribes else "node", name)
    click.echo(printable(f"Revoked {name}."))
    click.echo(printable(_SPREAD.format(swarm.path)))
