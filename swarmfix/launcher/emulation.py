"""An emulation: a real fusion process and real agents on loopback, with emulated radios."""

import math
import os
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import msgspec

from swarmfix.emulator.aidfeed import constant_keys
from swarmfix.emulator.scenario import Scenario, freeze_scenario
from swarmfix.launcher.processes import FUSION, Children, describe_exit, start_time
from swarmfix.live.folder import FUSION_PORT, write_swarm
from swarmfix.live.subscriber import Subscription
from swarmfix_core.base.errors import InputError, RunError
from swarmfix_core.runtime.process import allow_descriptors
from swarmfix_core.settings.config import Config
from swarmfix_core.wire.update import Update

MOST_AGENTS = 250

_FROZEN = "scenario.json"
_POLL = 0.1
_GRACE = 3.0
"""Real seconds for which the last update may be late."""


class Emulation:
    """Runs while this context is open. `tell` gets the lines that are meant for a person."""

    def __init__(
        self,
        scenario: Scenario,
        tell: Callable[[str], None],
        record: Path | None = None,
        max_peers: int | None = None,
    ) -> None:
        if len(scenario.names) > MOST_AGENTS:
            raise InputError(
                f"{len(scenario.names)} agents are too many for one machine; give at most "
                f"{MOST_AGENTS} nodes, or use `swarmfix simulate`, which needs no processes"
            )
        if record is not None:
            try:
                record.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"cannot record to {record}: {error.strerror}") from None
            if not os.access(record, os.W_OK | os.X_OK):
                raise InputError(f"cannot record to {record}: Permission denied")
        self._scenario, self._tell = scenario, tell
        self._record, self._max_peers = record, max_peers
        self._crashed: list[str] = []

    def __enter__(self) -> Self:
        names = self._scenario.names
        allow_descriptors(len(names) + 256)
        with ExitStack() as stack:
            ports = stack.enter_context(ExitStack())
            self._children = stack.enter_context(Children())
            publish = _reserve_usual_port(ports) or _reserve_port(ports)
            others = [_reserve_port(ports) for _ in range(len(names) + 1)]
            self.config = self._configure([publish, *others])
            if sys.platform != "linux":
                ports.close()  # Only Linux lets a child listen on a port that is still held.
            self.endpoint = self.config.fusion.publish
            self._subscription = stack.enter_context(Subscription(self.config))
            self._children.start_fusion(self.config.path)
            self._children.start_agents(self.config.path, names)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def updates(self, duration: float, stop: threading.Event) -> Iterator[Update]:
        """The stream from scenario time 0 to `duration`, or until `stop` is set."""
        due = -math.inf
        while not stop.is_set():
            update = self._subscription.receive(_POLL)
            if not stop.is_set():
                self._check_children()
            if update is not None:
                due = update.time + self._scenario.options.every
                if 0 <= update.time <= duration:
                    yield update
            # Waiting for the first update past the end would put one more in the recording.
            grace = 0.0 if due > duration else _GRACE
            ended = self.config.swarm_time(time.time() - grace) > duration
            if ended and (update is None or due > duration):
                return

    def raise_for_crashes(self) -> None:
        """Raise RunError if an agent failed by itself, as against being stopped by someone."""
        if self._crashed:
            raise RunError(f"{', '.join(self._crashed)} failed during the emulation")

    def _configure(self, addresses: list[str]) -> Config:
        scenario, folder = self._scenario, self._children.folder
        (folder / _FROZEN).write_bytes(freeze_scenario(scenario))
        epoch = time.time() + start_time(len(scenario.names))
        settings = msgspec.to_builtins(scenario.options) | {
            "orbits": scenario.options.orbits,
            "source": "emulated",
            "exchange_rate": scenario.exchange_rate,
            "max_peers": self._max_peers,
            "emulation": {"scenario": _FROZEN, "epoch": epoch, "speedup": scenario.speedup},
            "record": None if self._record is None else {"folder": str(self._record.resolve())},
        }
        publish, fusion, *agents = addresses
        return write_swarm(
            folder,
            dict(zip(scenario.names, agents, strict=True)),
            settings={key: value for key, value in settings.items() if value is not None},
            fusion=fusion,
            publish=publish,
            keys=False,
            known=constant_keys(scenario),
        )

    def _check_children(self) -> None:
        """Pass on what children say. The swarm goes on without an agent, but not without fusion."""
        ended = self._children.ended()
        for line in self._children.output():
            self._tell(line)
        if FUSION in ended:
            raise RunError(f"fusion {describe_exit(ended[FUSION])}")
        for label, status in ended.items():
            self._tell(f"{label} {describe_exit(status)}")
            if status > 0:
                self._crashed.append(label)
        if len(self._crashed) >= len(self._scenario.names):
            raise RunError("every agent has failed")


def _reserve_usual_port(holder: ExitStack) -> str | None:
    """The stream's usual address on loopback, unless a swarm or another emulation has it."""
    try:
        if sys.platform == "linux":  # There, two that are both still starting could both bind it.
            holder.enter_context(socket.socket(socket.AF_UNIX)).bind("\0swarmfix-emulation")
        placeholder = holder.enter_context(socket.socket())
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        placeholder.bind(("127.0.0.1", FUSION_PORT))
    except OSError:
        return None
    return f"127.0.0.1:{FUSION_PORT}"


def _reserve_port(holder: ExitStack) -> str:
    """A loopback address that the system gives to nobody else while `holder` is open.

    A port that was merely free could go to another emulation, or to one of our own outgoing
    connections, before its agent has started.
    """
    placeholder = holder.enter_context(socket.socket())
    placeholder.bind(("127.0.0.1", 0))
    placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return f"127.0.0.1:{placeholder.getsockname()[1]}"
