"""Links with round trips of seconds, on which TCP mends each loss late and holds up the rest."""

import random
from itertools import pairwise

import pytest

from swarmfix.live.statustable import status_lines
from swarmfix_core.runtime.dialling import RoundTrips
from swarmfix_fusion.service.health import swarm_status
from tests.live.standbys import FIRST, SECOND, StandbySwarm, standby_config


def slowed(swarm, trip, loss=0.0, only=None):
    """The swarm, with such links: all of them, or `only` those of one name."""
    chance, arrivals = random.Random(1), {}

    def delay(*ends):
        if only is not None and only not in ends:
            return [1e-4]
        seconds = trip / 2
        while chance.random() < loss:
            seconds += 1.25 * trip
        arrivals[ends] = max(arrivals.get(ends, 0.0) + 1e-6, swarm.now + seconds)
        return [arrivals[ends] - swarm.now]

    swarm.delay = delay
    return swarm


@pytest.mark.parametrize(("trip", "loss", "most_delay"), [(5, 0.0, 10), (2, 0.1, 14)])
def test_the_stream_is_steady_and_right_for_the_time_that_it_gives(trip, loss, most_delay):
    swarm = slowed(StandbySwarm(standby_config(6, 0, motion="linear")), trip, loss)
    swarm.run(50)
    assert all(0 < b.time - a.time < 1.5 for (_, a), (_, b) in pairwise(swarm.seen))
    assert not any(swarm.score(each).false_ok for _, each in swarm.seen if each.status == "ok")
    recent = [update for came, update in swarm.seen if came > 35]
    assert [len(update.nodes) for update in recent] == [6] * 15
    assert sum(update.status == "ok" for update in recent) > len(recent) / 2
    status = swarm_status(swarm.fusions[FIRST].collector, swarm.config, recent[-1], swarm.now)
    assert trip < status.delay < most_delay
    assert (status.problems, status.dropped) == ([], {})
    assert any("links are slow" in line for line in status_lines(status))


def test_one_slow_agent_delays_nobody_and_its_late_ranges_are_used():
    swarm = slowed(StandbySwarm(standby_config(6, 0, motion="linear")), 2, only="n3")
    swarm.run(18)
    came, update = swarm.seen[-1]
    assert came - update.time < 0.5
    assert len(update.nodes) == 6
    assert swarm.score(update).comparison.position_rms < 0.1


def test_a_standby_shares_the_frame_over_slow_links():
    swarm = slowed(StandbySwarm(standby_config(6, 1, motion="linear")), 2)
    swarm.run(5.4)
    swarm.start_fusion(1)
    swarm.run(20)
    assert len({swarm.fusions[name].updates[-1].frame for name in (FIRST, SECOND)}) == 1


def test_a_slow_round_trip_is_unknown_until_several_have_been_timed():
    trips = RoundTrips()
    for number in range(6):
        trips.greeted(number / 2)
    for came in (4.5, 4.5, 4.5, 4.5, 4.5):
        trips.welcomed(came)
        assert (trips.least(seems_slow=True), trips.least(seems_slow=False)) == (None, 0)
    trips.welcomed(4.5)
    assert trips.least(seems_slow=True) == 2
