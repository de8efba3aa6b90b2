"""Agents and fusion with simulated radios, and with no socket and no sleep."""

import numpy as np

from swarmfix.live.aidfiles import file_constants
from swarmfix_agent.sources.radio.addresses import address_book
from swarmfix_agent.sources.radio.dialogue import Dialogue
from swarmfix_agent.sources.radio.formats import node_format
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.steps import Stepper
from tests.live.wireless import UNIX, Swarm
from tests.radios.devices import Air, Device

PLACES = np.array(
    [[0, 0, 0], [9, 1, 2], [3, 8, -1], [-5, 4, 3], [4, -6, 4], [-3, -4, -3], [8, 7, 5], [0, 3, 7]]
)


class Wired(Swarm):
    """The hosts' clocks are up to 200 s apart, and an agent wakes up to 10 ms late."""

    def __init__(self, config, kind, addresses, places=PLACES, **options):
        self.dialogues, self.addresses, self._kind = {}, addresses, kind
        names = {address: name for name, address in addresses.items()}
        self.air = Air(lambda one, other, time: self.range(names[one], names[other], time))
        super().__init__(config, **options)
        flat = np.arange(3) < config.options.dim
        for name, place in zip(config.roster, places, strict=False):
            self.motion[name] = place * flat, np.zeros(3)
        for name in config.beacons:
            Device(self.air, addresses[name])
        self.on_tick = self._pump

    def start(self, name):
        super().start(name)
        self.agents[name].ranger.schedule.poll = lambda peer: self._poll(name, peer)
        self.plug_in(name)

    def start_fusion(self):
        axis = Axis(self.config, self.now, UNIX + self.now)
        self.collector = Collector(self.config, axis, self.now, 1, file_constants(self.config))

    def plug_in(self, name):
        format = node_format(self.config.nodes[name])
        self.dialogues[name] = (
            Dialogue(format, self.config.options, self.now),
            address_book(self.config, format),
            self._kind(self.air, self.addresses[name]),
        )

    def kill(self, name):
        del self.agents[name]
        self.dialogues.pop(name)[2].unplug()

    def rates(self, seconds):
        """Run on, and give each pair's ranges a second, and the share of collisions."""
        before, first = self.air.ranged.copy(), len(self.air.exchanges)
        self.run(seconds)
        rates = {pair: count / seconds for pair, count in (self.air.ranged - before).items()}
        return rates, self.air.collisions(first)

    def updates(self):
        stepper = Stepper(self.config.options, 1)
        return [stepper.take(step) for step in self.steps]

    def _poll(self, name, peer):
        dialogue, book, _ = self.dialogues[name]
        polled = dialogue.poll(book.address(peer), self.now)
        self._talk(name)
        return polled

    def _pump(self):
        self.air.advance(self.now)
        for name in self.dialogues:
            self._talk(name)

    def _talk(self, name):
        dialogue, book, device = self.dialogues[name]
        device.receive(dialogue.output(self.now))
        while said := device.take():
            if readings := dialogue.feed(said, self.now):
                self.agents[name].ranger.hear(map(book.named, readings), self.now)
            device.receive(dialogue.output(self.now))
