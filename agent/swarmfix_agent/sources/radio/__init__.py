"""Ranging radios: a port that brings bytes, and a parser that makes readings of them."""

from collections.abc import Callable, Mapping

from swarmfix_agent.sources.base import Radio
from swarmfix_agent.sources.radio.decar import DecarParser
from swarmfix_agent.sources.radio.dwm3001 import Dwm3001Parser
from swarmfix_agent.sources.radio.line import LineParser
from swarmfix_agent.sources.radio.linktrack import LinkTrackParser
from swarmfix_agent.sources.radio.parser import Parser
from swarmfix_agent.sources.radio.ports import find_port
from swarmfix_agent.sources.radio.receiver import AddressBook, Receiver
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.options import Options

FORMATS: dict[str, Callable[[Options], Parser]] = {
    "line": LineParser,
    "decar": DecarParser,
    "dwm3001": Dwm3001Parser,
    "linktrack": LinkTrackParser,
}


def open_radio(
    device: str,
    *,
    format: str = "line",
    baud: int = 115_200,
    addresses: Mapping[str, str | int] = {},
    options: Options | None = None,
) -> Radio:
    """A radio on a serial port, a named pipe, a local socket, "unix:PATH" to listen, or "-".

    `addresses` gives the radio's address for each node, and `options` tell if stamps are ticks.
    A device that is not there yet is no error: the radio's `problem` says so until it comes.
    """
    if format not in FORMATS:
        raise InputError(f"{format!r} is not a radio format; there are {', '.join(FORMATS)}")
    chosen = options or Options()
    FORMATS[format](chosen)  # A format refuses options that do not suit it now, not on first use.
    port = find_port(device, baud)
    return Receiver(port, lambda: FORMATS[format](chosen), AddressBook(addresses))
