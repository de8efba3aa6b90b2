"""The socket-free swarm with several fusion nodes, a subscriber, and links that can be cut."""

import msgspec
import numpy as np

from swarmfix.live.changeover import Changeover, Summary
from swarmfix.scoring import score_update
from swarmfix_core.wire.messages import FUSION_RANKS, Hello, fusion_name
from swarmfix_core.wire.update import Update
from swarmfix_fusion.service.axis import Axis
from swarmfix_fusion.service.collector import Collector
from swarmfix_fusion.service.peers import Peers
from swarmfix_fusion.service.sharing import SharedStepper
from tests.live.wireless import EMULATED, UNIX, Swarm, plain_config

FIRST, SECOND, THIRD = map(fusion_name, range(3))


def standby_config(count=6, standbys=1, **settings):
    tables = {
        str(k): {"publish": f"127.0.0.1:7{k}00", "address": f"127.0.0.1:7{k}01"}
        for k in range(1, standbys + 1)
    }
    defaults = {"exchange_rate": 4, "sigma": 0.1}
    return plain_config(count, standbys=tables, **EMULATED | defaults | settings)


class FusionNode:
    """As fusion's loop joins the parts. Its host's clock is `ahead` by so many seconds."""

    def __init__(self, swarm, rank, ahead):
        config, now = swarm.config, swarm.now
        self.rank, self.ahead, self.steps, self.updates = rank, ahead, [], []
        axis = Axis(config, now, UNIX + now + ahead)
        self.collector = Collector(config, axis, now, swarm.random.getrandbits(48), rank=rank)
        self.peers = Peers(config, rank, self.collector)
        self.stepper = SharedStepper(config.options, 1)

    def receive(self, message, now):
        if message.sender in self.peers:
            return self.peers.receive(message, now)
        return self.collector.receive(message, now)

    def tick(self, now):
        self.collector.axis.follow(now, UNIX + now + self.ahead)
        yield from self.peers.greetings(now)
        yield from self.collector.asks(now)
        if step := self.collector.finish_round(now):
            self.steps.append(self.peers.with_sharing(step, now, UNIX + now + self.ahead))
            self.updates.append(update := self.stepper.take(self.steps[-1]))
            yield from self.peers.offers(self.steps[-1], update, self.stepper.frame, now)


class StandbySwarm(Swarm):
    """`parted(one, other)` says whether the link between two names, or "reader", is cut."""

    def __init__(self, config, delay=lambda sender, receiver: [1e-4], seed=0):
        self.fusions, self.seen, self.parted = {}, [], lambda one, other: False
        self._changeover = Changeover(config.options.every, 1.0)
        super().__init__(config, lambda *ends: [] if self.parted(*ends) else delay(*ends), seed)

    def start_fusion(self, rank=0, ahead=0.0):
        node = self.fusions[fusion_name(rank)] = FusionNode(self, rank, ahead)
        return node

    def split(self, *side):
        self.parted = lambda one, other: (one in side) != (other in side)

    def score(self, update):
        positions, velocities = np.array(list(self.motion.values())).transpose(1, 0, 2)
        names = tuple(self.motion)
        return score_update(update, names, positions + velocities * update.time, velocities)

    def _deliver(self, receiver, message):
        if process := (self.fusions if receiver in FUSION_RANKS else self.agents).get(receiver):
            self.send(receiver, process.receive(message, self.now))

    def _fusion_names(self):
        return self.fusions

    def _tick_fusion(self):
        for name, node in self.fusions.items():
            count = len(node.updates)
            if self._ticks % 50 == 0 and not node.updates:
                self.send(name, [(other, Hello(name)) for other in self.fusions if other != name])
            self.send(name, node.tick(self.now))
            if len(node.updates) > count and not self.parted(name, "reader"):
                data = msgspec.msgpack.encode(node.updates[-1])
                summary = msgspec.msgpack.decode(data, type=Summary)
                self._changeover.add(node.rank, summary, data, self.now)
            if taken := self._changeover.take(self.now):
                update = msgspec.msgpack.decode(taken[0], type=Update)
                self.seen.append((self.now, msgspec.structs.replace(update, seq=taken[1])))
