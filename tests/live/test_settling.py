"""A slice is dated once, so a new agent's slices wait while its clock is only roughly known."""

import numpy as np

from swarmfix_agent.sources.base import RangeReading
from swarmfix_core.wire.messages import FUSION
from tests.live.slicing import EXACT, counted, drain, measured
from tests.live.wireless import Swarm, plain_config, with_radios


def slow_swarm(until):
    """The reports of n1 take 80 ms at first, so that a round trip puts its clock 40 ms off."""
    swarm = Swarm(plain_config(3, source="radio", record={"folder": "."}))
    swarm.delay = lambda *ends: [0.08 if ends == ("n1", FUSION) and swarm.now < until else 1e-4]
    return with_radios(swarm, ready_ranges)


def ready_ranges(swarm, one, other):
    return [(one, RangeReading(other, swarm.range(one, other, swarm.now)))]


def owners_so_far(swarm):
    return {owner for owner, _ in counted(swarm)}


def test_a_new_agents_slices_wait_for_a_good_round_trip():
    swarm = slow_swarm(until=2)
    swarm.run(2)
    assert owners_so_far(swarm) == {"n2", "n3"}
    swarm.run(1)
    assert owners_so_far(swarm) == {"n1", "n2", "n3"}
    drain(swarm)
    assert counted(swarm) == measured(swarm)
    assert np.abs(swarm.slice_errors(swarm.slices())).max() < EXACT


def test_they_wait_for_half_a_window_at_most():
    swarm = slow_swarm(until=60)
    swarm.run(swarm.config.options.span / 2)
    assert owners_so_far(swarm) == {"n2", "n3"}
    swarm.run(1.5)
    assert owners_so_far(swarm) == {"n1", "n2", "n3"}
    drain(swarm)
    assert counted(swarm) == measured(swarm)
