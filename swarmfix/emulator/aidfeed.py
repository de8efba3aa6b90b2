"""A scenario's aids for a live swarm: keys for swarm.toml, and lines for each node's agent."""

import time
from collections.abc import Callable

from swarmfix.emulator.scenario import Scenario
from swarmfix.emulator.sensors import aid_rows, constant_rows
from swarmfix_agent.sources.base import AidLine, Reading
from swarmfix_agent.sources.radio.line import aid_words
from swarmfix_core.settings.config import Config

_LOOK_BACK = 10.0
"""Real seconds of earlier readings that an agent gets if it starts late, or has been stopped."""


def constant_keys(scenario: Scenario) -> dict[str, dict[str, object]]:
    """For each node's table: its place if it is an anchor, or its height if it keeps one."""
    tables: dict[str, dict[str, object]] = {}
    for name in scenario.names:
        for kind, _, values in constant_rows(scenario, name):
            keys = tables.setdefault(name, {})
            if kind == "anchor":
                keys["position"] = [values[axis] for axis in "xyz" if axis in values]
            else:
                keys["height"] = values["z"]
            if "sigma" in values:
                keys["position_sigma"] = values["sigma"]
    return tables


class AidFeed:
    """Stands for a node's aid device. It has nothing to poll, and is read before each report."""

    garbled = 0
    problem: str | None = None

    def __init__(
        self, scenario: Scenario, config: Config, node: str, wall: Callable[[], float] = time.time
    ) -> None:
        self._scenario, self._config, self._node, self._wall = scenario, config, node, wall
        self._read_until = 0.0

    def fileno(self) -> int | None:
        return None

    def read(self) -> list[Reading]:
        now = self._config.swarm_time(self._wall())
        if now <= self._read_until:
            return []
        start = max(self._read_until, now - _LOOK_BACK * self._config.speedup)
        rows, self._read_until = aid_rows(self._scenario, self._node, start, now), now
        return [AidLine(aid_words(row.values | {"time": row.time or 0.0})) for row in rows]

    def close(self) -> None:
        pass
