"""A whole swarm with no socket and no sleep: analytic radios, and a network that is a heap."""

import heapq
import itertools
import random
from pathlib import Path

import msgspec
import numpy as np

from swarmfix_agent.protocol import Agent
from swarmfix_agent.sources.base import Departure
from swarmfix_core.base.time import LIGHT_SPEED, PICOSECONDS
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.settings.configfile import make_config
from swarmfix_core.wire.messages import FUSION, Ask, Hello, decode, encode
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.steps import step_fits, step_slices

UNIX = 1_800_000_000
EMULATED = {"source": "emulated", "emulation": {"scenario": "none", "epoch": UNIX}}


def config_table(count=4, **settings):
    return {
        "fusion": {"publish": "127.0.0.1:7000", "address": "127.0.0.1:7001"},
        "nodes": {f"n{k}": {"address": f"127.0.0.1:{10000 + k}"} for k in range(1, count + 1)},
        **settings,
    }


def plain_config(count=4, folder=Path(), **settings):
    return make_config(config_table(count, **settings), folder / "swarm.toml")


class ExactRadio:
    """Noiseless stamps on a clock with an offset and a skew. The signal is the true time sent."""

    def __init__(self, swarm, name):
        self.swarm, self.name = swarm, name
        self.offset = round((UNIX + swarm.random.uniform(-100, 100)) * PICOSECONDS)
        self.skew = swarm.random.uniform(-20e-6, 20e-6)
        self.last_arrival = {}

    def read(self, true):
        return self.offset + true + round(self.skew * true)

    def now(self):
        return self.read(round(self.swarm.now * PICOSECONDS))

    def depart(self, peer, answering=None):
        true = round(self.swarm.now * PICOSECONDS)
        if answering is not None:
            true = self.last_arrival[peer] + 300_000_000
        return Departure(self.read(true), str(true).encode())

    def arrive(self, peer, signal):
        sent = int(signal)
        flight = self.swarm.range(self.name, peer, sent / PICOSECONDS) / LIGHT_SPEED
        self.last_arrival[peer] = sent + round(flight * PICOSECONDS)
        return self.read(self.last_arrival[peer])


class Swarm:
    """`delay(sender, receiver)` gives each copy's delay: none for a loss, two for a duplicate."""

    def __init__(self, config, delay=lambda sender, receiver: [1e-4], seed=0):
        self.config, self.delay, self.now = config, delay, 0.0
        self.random, rng = random.Random(seed), np.random.default_rng(seed)
        self.motion = {
            name: (rng.uniform(-1000, 1000, 3), rng.uniform(-10, 10, 3)) for name in config.nodes
        }
        self.radios = {name: ExactRadio(self, name) for name in config.nodes}
        self.agents, self.steps = {}, []
        self.windows_only = set()
        """Agents that, like those of the first release, do not see an ask's receipt."""
        self._flying, self._order, self._ticks = [], itertools.count(), 0
        self.on_tick = lambda: None
        for name in config.nodes:
            self.start(name)
        self.start_fusion()

    def start(self, name):
        radio = self.config.source == "radio"
        session = self.random.getrandbits(48)
        self.agents[name] = Agent(
            self.config, name, self.radios[name], session, lambda: UNIX + self.now, radio=radio
        )

    def start_fusion(self):
        axis = Axis(self.config, self.now, UNIX + self.now)
        self.collector = Collector(self.config, axis, self.now, self.random.getrandbits(48))

    def range(self, one, other, time):
        (here, here_rate), (there, there_rate) = self.motion[one], self.motion[other]
        return float(np.linalg.norm(here - there + (here_rate - there_rate) * time))

    def run(self, seconds):
        """Run on, and give the last step."""
        end = self._ticks + round(seconds * 100)
        while self._ticks < end:
            if self._flying and self._flying[0][0] < self._ticks / 100:
                self.now, _, receiver, data = heapq.heappop(self._flying)
                self._deliver(receiver, decode(data))
            else:
                self.now = self._ticks / 100
                self._tick()
                self._ticks += 1
        return self.steps[-1] if self.steps else None

    def range_errors(self, step):
        """Each link's fitted range at the step's time, less the true one."""
        fits = step_fits(step, squared=True)
        time = step.time - self.config.swarm_time(UNIX)
        ranges = range_derivatives(fits)[0][:, 0]
        ends = [
            (fits.nodes[a], fits.nodes[b]) for a, b in zip(fits.node_a, fits.node_b, strict=True)
        ]
        assert len(set(map(frozenset, ends))) == len(ends), "a link was fitted twice"
        return np.array([r - self.range(*link, time) for link, r in zip(ends, ranges, strict=True)])

    def slices(self):
        """All the steps' slices, with times that count from the start."""
        start = self.config.swarm_time(UNIX)
        parts = [(step_slices(step), step.time - start) for step in self.steps]
        return LinkFits.join(self.config.nodes, [fits.shifted(at) for fits, at in parts if fits])

    def slice_errors(self, slices):
        """Each point's range less the true one."""
        return np.array([
            slices.values[row, point]
            - self.range(*self.link(slices, row), slices.times[row, point])
            for row, point in zip(*np.nonzero(slices.weights), strict=True)
        ])  # fmt: skip

    @staticmethod
    def link(fits, row):
        return fits.nodes[fits.node_a[row]], fits.nodes[fits.node_b[row]]

    def send(self, sender, messages):
        for receiver, message, *_ in messages:
            for delay in self.delay(sender, receiver):
                entry = (self.now + delay, next(self._order), receiver, encode(message))
                heapq.heappush(self._flying, entry)

    def _deliver(self, receiver, message):
        if receiver in self.windows_only and isinstance(message, Ask):
            message = msgspec.structs.replace(message, receipt=None)
        process = self.collector if receiver == FUSION else self.agents.get(receiver)
        if process is not None and (receiver != FUSION or message.sender in process.members):
            self.send(receiver, process.receive(message, self.now))

    def _tick(self):
        self.on_tick()
        for name, agent in self.agents.items():
            if self._ticks % 25 == 0:
                agent.tend(self.now)
            if self._ticks % 100 == 0:
                self.send(
                    name, [(peer, Hello(name)) for peer in (*self._fusion_names(), *agent.owned)]
                )
            self.send(name, agent.ranger.advance(self.now))
        self._tick_fusion()

    def _fusion_names(self):
        return [FUSION]

    def _tick_fusion(self):
        self.send(FUSION, self.collector.asks(self.now))
        if step := self.collector.finish_round(self.now):
            self.steps.append(step)


def with_radios(swarm, exchange):
    """The swarm, for which `exchange(swarm, a, b)` now gives readings ten times a second."""

    def ranging():
        if round(swarm.now * 100) % 10 == 3:
            for one, other in itertools.combinations(swarm.agents, 2):
                for name, reading in exchange(swarm, one, other):
                    swarm.agents[name].ranger.hear([reading], swarm.now)

    swarm.on_tick = ranging
    return swarm
