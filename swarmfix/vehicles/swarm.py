"""A bridge's two ties to its swarm: the stream of updates, and an agent's input for aids."""

import time
from collections.abc import Mapping
from pathlib import Path

from swarmfix.live.subscriber import Subscription
from swarmfix.replay.feeds import Feed
from swarmfix.vehicles.clock import StreamClock
from swarmfix.vehicles.fixes import check_member
from swarmfix.vehicles.notices import Notices
from swarmfix_agent.sources.radio.line import aid_words
from swarmfix_agent.sources.radio.ports import LISTEN
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.wire.update import Update

_NOTICE_AFTER = 2.0
"""Seconds without an update, beyond the stream's period, after which its absence is explained."""


def swarm_config(target: str, nodes: list[str]) -> Config | None:
    """The configuration at `target`, which must have these nodes. None for an endpoint."""
    if not Path(target).exists():
        return None
    config = load_config(target)
    for node in nodes:
        check_member(node, config.roster, str(config.path))
    return config


class Updates:
    """The newest updates, each with its age in seconds."""

    def __init__(self, target: str, config: Config | None, *, free_clock: bool) -> None:
        self._subscription = Subscription(config or target, latest=True)
        self._clock = StreamClock(config, free=free_clock)
        self.heard = time.monotonic()
        """When the last came, by the steady clock."""

    def receive(self, timeout: float) -> tuple[Update, float] | None:
        """None if no update comes within `timeout` seconds."""
        if (update := self._subscription.receive(max(timeout, 0.0))) is None:
            return None
        self.heard = time.monotonic()
        return update, self._clock.age(update.time, self.heard, time.time())

    def silence(self, expected: float = 0.0) -> str | None:
        """Why nothing comes, once that has lasted well beyond the `expected` seconds."""
        seconds = time.monotonic() - self.heard
        if seconds < _NOTICE_AFTER + max(self._subscription.period, expected):
            return None
        return self._subscription.explain_silence(seconds)

    def close(self) -> None:
        """Stop listening."""
        self._subscription.close()


class AidWriter:
    """Writes aids to a node's agent, which runs on this host and may come and go."""

    def __init__(self, config: Config | None, node: str, flag: str) -> None:
        if config is None:
            raise InputError(
                f"{flag} needs the swarm.toml, not an endpoint, to find {node}'s agent"
            )
        device = config.aid_device(node) or ""
        path = Path(device.removeprefix(LISTEN))
        if not (device.startswith(LISTEN) or path.is_fifo()):
            raise InputError(
                f"{flag} needs a way to the agent; in {config.path}, give [nodes.{node}] "
                f'aid_device = "{LISTEN}aids/{node}.sock", as `init --aid-device` does'
            )
        self._node, self._feed, self._notices = node, Feed(path), Notices()

    def write(self, values: Mapping[str, float]) -> None:
        """Pass on one reading, or say that it is lost."""
        lost = self._feed.lost
        self._feed.write([f"aid {aid_words(values)}"])
        text = f"the agent of {self._node} is taking aids"
        if self._feed.lost > lost:
            text = f"aids are lost: {self._node}'s agent is not reading {self._feed.path}"
        self._notices.say(text, time.monotonic())

    def close(self) -> None:
        """Let go of the agent."""
        self._feed.close()
