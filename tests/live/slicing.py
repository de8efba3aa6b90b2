"""Swarms whose slices can be counted against what their agents measured."""

import random
from collections import Counter

from swarmfix_core.wire.messages import (
    FUSION,
)
from tests.live.wireless import EMULATED, Swarm, plain_config

EXACT = 0.005
"""Metres. Noiseless ranges are off by the clocks' rates: 1 ppm of 3 km is the most."""


def swarm_of(count=3, **settings):
    """Its agents keep what they measure for a recording, which the slices are held against."""
    swarm = Swarm(plain_config(count, record={"folder": "."}, **(EMULATED | settings)))
    for radio in swarm.radios.values():
        radio.skew /= 20
    return swarm


def bad_network(seed, latest=0.4):
    chance = random.Random(seed)

    def delay(sender, receiver):
        copies = chance.choices([0, 1, 2], [0.25, 0.5, 0.25])[0]
        return [chance.choice([1e-4, chance.uniform(0, latest)]) for _ in range(copies)]

    return delay


def measured(swarm):
    counts = Counter()
    for name, agent in swarm.agents.items():
        if raw := agent.take_raw():
            counts.update((name, peer) for peer, *_ in raw.messages or raw.ranges)
    return counts


def counted(swarm):
    slices, counts = swarm.slices(), Counter()
    for row, count in enumerate((slices.count + slices.rejected).tolist()):
        counts[swarm.link(slices, row)] += count
    return counts


def drain(swarm):
    """Stop the ranging, and let fusion fetch what is left."""
    swarm.on_tick = lambda: None
    swarm.delay = lambda *ends: [1e-4] if FUSION in ends else []
    swarm.run(1 + 2 * swarm.config.options.every)
