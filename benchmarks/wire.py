"""Fusion's whole update, from the agents' bytes to the published ones, without the sockets."""

import tempfile
from dataclasses import asdict
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.common import Swarm
from swarmfix.live.folder import write_swarm
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import Ask, Batch, Hello, Links, Report, Slices, decode, encode
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.steps import Stepper


class Fusion:
    """The real collector and estimator, with this benchmark playing the agents."""

    def __init__(self, count: int, max_peers: int | None = None) -> None:
        self._names = [f"n{index + 1}" for index in range(count)]
        nodes = {name: f"127.0.0.1:{20_000 + index}" for index, name in enumerate(self._names)}
        emulation = {"scenario": "unused.json", "epoch": 0.0}
        settings: dict[str, object] = {"source": "emulated", "emulation": emulation}
        if max_peers:
            settings["max_peers"] = max_peers
        with tempfile.TemporaryDirectory() as folder:
            config = write_swarm(Path(folder) / "swarm", nodes, settings=settings, keys=False)
        topology, places = Topology(config), {name: at for at, name in enumerate(self._names)}
        links = [(places[a], places[b]) for a in self._names for b in topology.owned_by(a)]
        self.node_a, self.node_b = np.array(links).T
        self._collector = Collector(config, Axis(config, 0.0, 0.0), 0.0, 0)
        self._stepper = Stepper(config.options, 1)

    def linked(self, swarm: Swarm) -> Swarm:
        """The swarm with the links that the configuration gives it."""
        return Swarm(**asdict(swarm) | {"node_a": self.node_a, "node_b": self.node_b})

    def reports(self, fits: LinkFits, now: float, slices: LinkFits | None = None) -> list[bytes]:
        """Begin a round at `now`, and answer it with these windows and slices.

        Without `slices` the agents send none, and so each window is solved alone.
        """
        for name in self._names:
            list(self._collector.receive(Hello(name), now))
        table, answers = linktable.to_table(fits), []
        table[:, [linktable.OFFSET, linktable.SKEW]] = 0.0
        for name, ask in self._collector.asks(now):
            own = fits.node_a == self._names.index(name)
            peers = [self._names[peer] for peer in fits.node_b[own]]
            links = Links(peers, True, linktable.table_bytes(table[own]))
            new = None if slices is None else self._batched(slices, name, ask)
            report = Report(name, ask.number, 1, ask.time, 0.0, links, [], {}, slices=new)
            answers.append(encode(report))
        return answers

    def _batched(self, slices: LinkFits, name: str, ask: Ask) -> Slices:
        """One agent's slices, as the batch that the ask's receipt awaits."""
        own = slices.select(slices.node_a == self._names.index(name))
        peers = [self._names[peer] for peer in own.node_b]
        batch = Batch(ask.time, peers, linktable.table_bytes(linktable.to_table(own)))
        return Slices(ask.receipt.next if ask.receipt else 0, [batch])

    def update(self, reports: list[bytes], now: float) -> bytes:
        """What is timed: decode, check, align the clocks, solve, and encode."""
        for report in reports:
            list(self._collector.receive(decode(report), now))
        step = self._collector.finish_round(now)
        assert step is not None
        return msgspec.msgpack.encode(self._stepper.take(step))
