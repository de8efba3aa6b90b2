"""Where the view listens, and which requests it answers."""

import errno
import ipaddress
import os
import re
import socket
from urllib.parse import urlsplit

from swarmfix_core.base.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8750


def parse_address(address: str | None) -> tuple[str, int]:
    """The host and port of "HOST:PORT". Without a host, it is loopback."""
    if address is None:
        return LOOPBACK, DEFAULT_PORT
    host, _, port = address.rpartition(":")
    if not re.fullmatch(r"([\w.%:\[\]-]*:)?\d{1,5}", address, re.ASCII) or int(port) > 65535:
        raise InputError(
            f"the web address {address!r} is not HOST:PORT; write it as {LOOPBACK}:{DEFAULT_PORT}"
        )
    return host.strip("[]") or LOOPBACK, int(port)


def listen(address: str | None) -> socket.socket:
    """A listening socket. Only the default address gives way to a free port when it is taken."""
    host, port = parse_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if address is None and error.errno == errno.EADDRINUSE:
            return socket.create_server((host, 0), family=family)
        cause = os.strerror(code) if (code := error.errno or 0) > 0 else "the host is unknown"
        raise RunError(
            f"cannot serve the view on {host}:{port}: {cause}; give another --web-address, "
            "with an address of this machine and a free port (0 picks one)"
        ) from None


def url_of(listener: socket.socket) -> str:
    """The address to open in a browser on this machine."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


def is_loopback(listener: socket.socket) -> bool:
    """Whether only this machine can connect."""
    return ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def own_names(address: str | None) -> frozenset[str]:
    """The host names by which a browser may ask for the view."""
    machine = socket.gethostname()
    names = ("localhost", parse_address(address)[0], machine, f"{machine}.local")
    return frozenset(name.lower() for name in names)


def is_welcome(host: str, origin: str | None, names: frozenset[str]) -> bool:
    """Whether a request with these Host and Origin headers comes from the view's own page.

    Another site's page shows itself in Origin or, if it has pointed its own name at this machine
    (DNS rebinding), in Host. An IP address cannot be pointed anywhere, so any is welcome.
    """
    try:
        if origin is not None and urlsplit(origin).netloc.lower() != host.lower():
            return False
        name = urlsplit(f"//{host}").hostname or ""
        if name not in names:
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
