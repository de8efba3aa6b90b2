"""Six swaying nodes on a floor whose radios give ready ranges, with no socket and no sleep."""

from collections import Counter

import numpy as np

from benchmarks.flights import sway
from swarmfix.scoring import score_update
from swarmfix_agent.sources.base import RangeReading
from swarmfix_fusion.service.health import swarm_status
from swarmfix_fusion.service.steps import Stepper
from tests.live.wireless import UNIX, Swarm, plain_config, with_radios

VICTIM = "n2"
NOISE = 0.05


def frozen():
    last = {}
    return lambda link, metres, rng: last.setdefault(link, metres)


def reads(value):
    return lambda: lambda link, metres, rng: value


def held():
    """Each range is given five times."""
    counts, last = Counter(), {}

    def fault(link, metres, rng):
        if counts[link] % 5 == 0:
            last[link] = metres
        counts[link] += 1
        return last[link]

    return fault


def sometimes(value):
    return lambda: lambda link, metres, rng: value if rng.random() < 0.3 else metres


def two_radios():
    """The second one is 2 to 7 m further from each peer, and answers half of the time."""
    return lambda link, metres, rng: metres + (rng.random() < 0.5) * (2 + sum(link) % 6)


class FaultyRun:
    """While `fault` is set, it gives the ranges of the `links`: by default, the victim's."""

    def __init__(self, count=6, folder=None, links=None):
        settings = {"folder": folder, "record": {"folder": "."}} if folder else {}
        self.config = plain_config(count, source="radio", dim=2, **settings)
        self.names, self.flight = list(self.config.nodes), sway(3, count, 2)
        self.fault, self.updates = None, []
        self._faulty = links or (lambda *ends: VICTIM in ends)
        self._rng, self._stepper = np.random.default_rng(1), Stepper(self.config.options, 1)
        self._places = self.flight.at(np.arange(600) / 10 + 0.03)[0]
        self.swarm = with_radios(Swarm(self.config), self._exchange)

    def run(self, seconds):
        """Run on, and give the last update."""
        self.swarm.run(seconds)
        self.updates += map(self._stepper.take, self.swarm.steps[len(self.updates) :])
        return self.updates[-1]

    def status(self):
        return swarm_status(self.swarm.collector, self.config, self.updates[-1], self.swarm.now)

    def score(self, update):
        return score_update(update, self.names, *self.flight.at(update.time - UNIX))

    def false_times(self):
        scores = ((update.time - UNIX, self.score(update)) for update in self.updates)
        return [time for time, score in scores if score and score.false_ok]

    def _exchange(self, swarm, one, other):
        link, places = tuple(map(self.names.index, (one, other))), self._places[int(swarm.now * 10)]
        metres = np.linalg.norm(places[link[0]] - places[link[1]]) + self._rng.normal(0, NOISE)
        if self.fault and self._faulty(one, other):
            metres = self.fault(link, metres, self._rng)
        return [(one, RangeReading(other, round(float(metres), 3)))]
