"""Network addresses as people write them, and looking up host names without waiting."""

import ipaddress
import re
import socket
import threading
from typing import NamedTuple

from swarmfix_core.base.errors import InputError

ANYWHERE = "*"
"""The host that stands for all of this machine's interfaces."""

_HOST_NAME = re.compile(r"\w([\w.-]{0,252})", re.ASCII)


class Address(NamedTuple):
    """A host (a name, or an IP address without brackets) and a TCP port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        """The address as ZeroMQ takes it."""
        return f"tcp://{self}"

    @property
    def loopback(self) -> bool:
        """Whether it is certain, without a look-up, that only this machine can reach it."""
        number = numeric_host(self.host)
        return number is not None and ipaddress.ip_address(number).is_loopback


def numeric_host(host: str) -> str | None:
    """The IP address that `host` stands for, or None if that takes a look-up."""
    if host.lower() == "localhost":
        return "127.0.0.1"
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return None
    return host


def parse_address(text: str, *, listening: bool = False) -> Address:
    """Read HOST:PORT, with or without tcp:// before it. Only a `listening` host may be *."""
    host, _, port = text.strip().removeprefix("tcp://").rpartition(":")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    number = numeric_host(host)
    named = _HOST_NAME.fullmatch(host) and not host.replace(".", "").isdecimal()
    if not (number or named or host == ANYWHERE) or (":" in host) != bracketed:
        raise InputError(
            f"{text!r} is not an address; write HOST:PORT, such as 10.0.0.5:7400, "
            "rover.local:7400 or [fd00::5]:7400"
        )
    if not (port.isascii() and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 2**16):
        raise InputError(f"the port of {text!r} must be a number from 1 to 65535")
    everywhere = host == ANYWHERE or (number and ipaddress.ip_address(number).is_unspecified)
    if everywhere and not listening:
        raise InputError(f"{text!r} cannot be dialled; give the address at which others reach it")
    return Address(host, int(port))


def listening_address(advertised: Address, bind: str | None) -> Address:
    """Where to listen: on `bind` (HOST or HOST:PORT) if given, else as `advertised`.

    A host that is advertised by name is listened for on every interface.
    """
    if bind is None:
        return Address(numeric_host(advertised.host) or ANYWHERE, advertised.port)
    bare = bind.strip("[]")
    if bare == ANYWHERE or numeric_host(bare) or ":" not in bind:
        host, port = bare, advertised.port
    else:
        host, port = parse_address(bind, listening=True)
    number = ANYWHERE if host == ANYWHERE else numeric_host(host)
    if number is None:
        raise InputError(f"bind is {bind!r}; give an IP address of this machine, or *")
    return Address(number, port)


class Resolver:
    """Looks host names up in the background: a look-up in ZeroMQ would stall all its sockets."""

    def __init__(self) -> None:
        self._found: dict[str, list[str]] = {}
        self._pending: set[str] = set()

    def resolve(self, address: Address, attempt: int = 0) -> Address | None:
        """The address in numbers as last found, if it has been. Starts a fresh look-up.

        Successive attempts take a name's several addresses in turn.
        """
        if number := numeric_host(address.host):
            return Address(number, address.port)
        found = self._found.get(address.host)
        if address.host not in self._pending:
            self._pending.add(address.host)
            threading.Thread(target=self._look_up, args=(address.host,), daemon=True).start()
        return Address(found[attempt % len(found)], address.port) if found else None

    def _look_up(self, host: str) -> None:
        try:
            entries = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            self._found[host] = sorted({str(entry[4][0]) for entry in entries})
        except (OSError, UnicodeError):
            self._found.setdefault(host, [])
        finally:
            self._pending.discard(host)

    def failed(self, host: str) -> bool:
        """Whether the name has been looked up, and never found."""
        return self._found.get(host) == []
