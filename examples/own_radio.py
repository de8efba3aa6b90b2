"""Feed an agent from a radio of your own.

The radio here prints `DIST,<peer>,<millimetres>,<quality>`. This turns each good measurement into
a line of swarmfix's format, and writes it to the socket on which the agent listens:

    swarmfix init swarm --radio --node alpha --node bravo --node charlie --node delta
    swarmfix agent swarm/swarm.toml --node alpha &
    python examples/own_radio.py swarm/radios/alpha.sock < /dev/ttyUSB0

Only `translate` knows the radio. Nothing from swarmfix is imported.
"""

import socket
import sys
from urllib.parse import quote

LEAST_QUALITY = 50


def translate(report: str) -> str:
    """The line for the agent; empty for anything but a good measurement."""
    try:
        kind, peer, millimetres, quality = report.strip().split(",")
        if kind == "DIST" and int(quality) >= LEAST_QUALITY:
            return f"range {quote(peer)} {int(millimetres) / 1000}\n"
    except ValueError:
        pass
    return ""


def main(path: str) -> None:
    """Pass on each report at once, since the agent dates a line as it arrives."""
    with socket.socket(socket.AF_UNIX) as agent:
        agent.connect(path)
        for report in sys.stdin.buffer:
            agent.sendall(translate(report.decode(errors="replace")).encode())


if __name__ == "__main__":
    main(sys.argv[1])
