"""A slice is dated once, so a new agent's slices wait while its clock is only roughly known."""

import numpy as np

from swarmfix_agent.sources.base import RangeReading
from swarmfix_core.wire.messages import FUSION
from tests.live.slicing import EXACT, counted, drain, measured
from tests.live.wireless import EMULATED, Swarm, plain_config, with_radios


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


def errors_after_a_slow_start(until, **settings):
    """Of the slices of a tracked swarm, in which the first reports of n1 take 80 ms."""
    swarm = Swarm(plain_config(4, **settings))
    swarm.delay = lambda *ends: [0.08 if ends == ("n1", FUSION) and swarm.now < until else 1e-4]
    swarm.collector.tracking = True
    if settings["source"] == "radio":
        with_radios(swarm, ready_ranges)
    swarm.run(12)
    slices = swarm.slices()
    assert "n1" in {slices.nodes[owner] for owner in slices.node_a}
    return np.abs(swarm.slice_errors(slices))


def test_slices_wait_for_slow_links_to_tie_the_clock():
    assert errors_after_a_slow_start(60, exchange_rate=1, **EMULATED).max() < 0.03


def test_a_good_round_trip_overrules_the_offset_of_older_windows():
    assert errors_after_a_slow_start(2, source="radio", window=30).max() < 0.01


def test_the_offset_that_all_share_is_slewed_when_round_trips_improve():
    swarm = Swarm(plain_config(4, **EMULATED))
    swarm.delay = lambda _, receiver: [0.02 if receiver == FUSION and swarm.now < 4 else 1e-4]
    swarm.run(8)
    slices = swarm.slices()
    errors, rows = swarm.slice_errors(slices), np.nonzero(slices.weights)[0]
    for peer in set(slices.node_b[slices.node_a == 0]):  # A step of 10 ms would be about 10 cm.
        own = errors[((slices.node_a == 0) & (slices.node_b == peer))[rows]]
        assert np.abs(np.diff(own)).max() < 0.01
