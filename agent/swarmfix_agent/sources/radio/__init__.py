"""Ranging radios: a port that brings bytes, and a parser that makes readings of them."""

from collections.abc import Mapping

from swarmfix_agent.sources.radio.addresses import AddressBook, address_book
from swarmfix_agent.sources.radio.formats import FORMATS, adapted, named_format, node_format
from swarmfix_agent.sources.radio.ports import find_port
from swarmfix_agent.sources.radio.receiver import Receiver
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.options import Options

__all__ = ["FORMATS", "open_node_radio", "open_radio"]


def open_radio(
    device: str,
    *,
    format: str = "line",
    baud: int | None = None,
    addresses: Mapping[str, str | int] = {},
    options: Options | None = None,
) -> Receiver:
    """A radio on a serial port, a named pipe, a local socket, "unix:PATH" to listen, or "-".

    `addresses` gives the radio's address for each node, and `options` tell if stamps are ticks.
    A device that is not there yet is no error: the radio's `problem` says so until it comes.
    """
    chosen = adapted(named_format(format), baud=baud)
    book = AddressBook(addresses, hexadecimal=chosen.hexadecimal)
    return Receiver(find_port(device, chosen.baud), chosen, options or Options(), book)


def open_node_radio(config: Config, name: str) -> Receiver:
    """The radio of one node, as its table describes it."""
    node, device = config.node(name), config.device(name)
    try:
        format = node_format(node)
        port, book = find_port(device, format.baud), address_book(config, format)
        return Receiver(port, format, config.options, book, node.radio_address)
    except InputError as error:
        raise InputError(f"the radio of {name}: {error}") from None
