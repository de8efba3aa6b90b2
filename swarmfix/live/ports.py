"""Choosing the ports of a new swarm."""

import random
import socket
from collections.abc import Collection, Iterator

from swarmfix_core.base.errors import RunError
from swarmfix_core.settings.address import Address

LOOPBACK = "127.0.0.1"
_PORTS = range(10_000, 32_000)
"""Below the ports that systems give to outgoing connections, which could take one meanwhile."""


def free_addresses(host: str, taken: Collection[Address]) -> Iterator[Address]:
    """Addresses on a loopback `host` that are free now.

    They run on from a random start, so that two swarms made at once are most unlikely to meet.
    """
    start = random.SystemRandom().randrange(len(_PORTS))
    ports = {address.port for address in taken}
    for port in (*_PORTS[start:], *_PORTS[:start]):
        if port not in ports and _is_free(host, port):
            yield Address(host, port)
    raise RunError(f"no port is free on {host}; give each address as HOST:PORT")


def following_addresses(after: Address, taken: Collection[Address]) -> Iterator[Address]:
    """The next ports on another machine, where only the swarm's own can be avoided."""
    ports = {address.port for address in taken if address.host == after.host}
    for port in (*range(after.port + 1, 2**16), *range(after.port - 1, 0, -1)):
        if port not in ports:
            yield Address(after.host, port)


def _is_free(host: str, port: int) -> bool:
    with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
        try:
            probe.bind((host, port))
        except OSError:
            return False
    return True
