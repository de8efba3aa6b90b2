"""The socket that publishes updates, with the views that its subscribers have asked for."""

from collections.abc import Callable

import zmq

from swarmfix_core.runtime.sockets import Context, listen, open_socket, readable
from swarmfix_core.settings.config import Config, fusion_table
from swarmfix_core.settings.keys import KeyPair
from swarmfix_core.wire.messages import TOPIC
from swarmfix_core.wire.update import Update
from swarmfix_core.wire.views import VIEW_TOPIC, View, with_views

STREAM_DOMAIN = "stream"

_QUEUE = 16
_MOST_STATES = 4096
"""In all the views of one update, since every subscriber gets them all. It is about a megabyte."""
_MOST_WANTED = 20_000
_MOST_READ = 1000
_SUBSCRIBE, _CANCEL = b"\x01" + VIEW_TOPIC, b"\x00" + VIEW_TOPIC


class Stream:
    """An XPUB socket, which is a PUB that tells what its subscribers want."""

    def __init__(
        self, context: Context, config: Config, keys: KeyPair | None, rank: int = 0
    ) -> None:
        self._socket = open_socket(context, zmq.XPUB, largest=1024, queue=_QUEUE)
        self._wanted: dict[str, None] = {}
        """The nodes whose views are asked for, the earliest first."""
        setting = f"publish under {fusion_table(rank)} in {config.path}"
        keys = keys if config.stream_encrypted else None
        listen(self._socket, config.fusions[rank].stream.listening, setting, keys, STREAM_DOMAIN)

    def tend(self) -> None:
        """Note the subscriptions that have begun or ended. Call it a few times a second."""
        for _ in range(_MOST_READ):
            if not readable(self._socket):
                return
            message = self._socket.recv()
            node = message[len(_SUBSCRIBE) :].decode(errors="replace")
            if message.startswith(_SUBSCRIBE) and len(self._wanted) < _MOST_WANTED:
                self._wanted[node] = None
            elif message.startswith(_CANCEL):
                self._wanted.pop(node, None)

    def publish(self, update: Update, data: bytes, view: Callable[[str], View | None]) -> None:
        """Send an update whose MessagePack is `data`."""
        self.tend()
        if wanted := [node for node in self._wanted if node in update.nodes]:
            served = wanted[: max(_MOST_STATES // len(update.nodes), 1)]
            data = with_views(update, {node: seen for node in served if (seen := view(node))})
        self._socket.send_multipart([TOPIC, data], zmq.DONTWAIT)

    def close(self) -> None:
        """Hang up on every subscriber."""
        self._socket.close()
