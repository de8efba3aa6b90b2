"""The writing end of each agent's radio input. An agent that is away or stalled holds up nobody."""

import os
import select
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from swarmfix_agent.sources.radio.ports import LISTEN, connect
from swarmfix_core.base.errors import InputError
from swarmfix_core.base.wording import some
from swarmfix_core.settings.config import Config

_MAKE_ONE = "`swarmfix init DIR --radio --node NAME ...` makes a swarm that can be fed"


class Feed:
    """One agent's socket or named pipe, which is reopened when the agent comes back."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lost = 0
        self._descriptor: int | None = None

    def open(self) -> bool:
        """Whether an agent is reading."""
        if self._descriptor is None:
            try:
                if self.path.is_fifo():
                    self._descriptor = os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
                else:
                    self._descriptor = connect(self.path).detach()
            except OSError:
                return False
        return True

    def write(self, lines: Sequence[str]) -> None:
        """Write whole lines, and count those that could not be."""
        for batch in _batches(lines):
            if not (self.open() and self._write(batch)):
                self.lost += batch.count(b"\n")

    def close(self) -> None:
        """Let go of the input."""
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _write(self, batch: bytes) -> bool:
        assert self._descriptor is not None
        try:
            if os.write(self._descriptor, batch) == len(batch):
                return True
        except BlockingIOError:
            return False
        except OSError:
            pass
        # After half a line too, since the agent forgets that with the connection.
        self.close()
        return False


def make_feeds(
    config: Config, nodes: Sequence[str], aided: Collection[str] = ()
) -> dict[str, Feed]:
    """A feed for each of a log's nodes, and for the `aided` inputs.

    Raises InputError if the swarm cannot take the log.
    """
    if config.source != "radio":
        raise InputError(f'the source in {config.path} is "{config.source}"; {_MAKE_ONE}')
    missing = [node for node in nodes if node not in config.roster]
    if missing:
        listed = some([repr(node) for node in missing])
        raise InputError(f"the log has {listed}, which {config.path} has not; {_MAKE_ONE}")
    feeds = {}
    for node, entry in config.nodes.items():
        if node in nodes or node in aided:
            feeds[node] = _feed(node, "device", config.device(node), entry.format)
        if (device := config.aid_device(node)) and aid_input(config, node) in aided:
            feeds[aid_input(config, node)] = _feed(node, "aid_device", device, "line")
    if not feeds:
        raise InputError(f"the log has only beacons, which have no agents; {_MAKE_ONE}")
    return feeds


def aid_input(config: Config, node: str) -> str:
    """The name of the feed for a node's aids. It is the radio's, unless they have a device."""
    return node if config.nodes[node].aid_device is None else f"{node} (aids)"


def _feed(node: str, setting: str, device: str, format: str) -> Feed:
    path = Path(device.removeprefix(LISTEN))
    if format != "line" or not (device.startswith(LISTEN) or path.is_fifo()):
        raise InputError(
            f'{node!r} needs format "line", and a named pipe or "{LISTEN}PATH" as its {setting}; '
            f"{_MAKE_ONE}"
        )
    return Feed(path)


def _batches(lines: Sequence[str]) -> Iterator[bytes]:
    """Lines in pieces that a pipe takes whole or not at all."""
    batch = b""
    for line in map(str.encode, lines):
        if batch and len(batch) + len(line) >= select.PIPE_BUF:
            yield batch
            batch = b""
        batch += line + b"\n"
    yield batch
