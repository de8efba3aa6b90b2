"""Radios' readings reach their link's owner, whichever end hears them, and count once."""

import numpy as np
import pytest

from swarmfix_agent.sources.base import MessageReading, RangeReading, StampReading
from swarmfix_core.base.time import LIGHT_SPEED, PICOSECONDS
from swarmfix_core.wire.messages import HeardRange, Readings
from swarmfix_fusion.service.steps import step_fits
from tests.live.test_slow_links import slowed
from tests.live.wireless import Swarm, plain_config, with_radios

TICK = 1 / 63.8976e9


def radio_swarm(exchange, **settings):
    return with_radios(Swarm(plain_config(3, source="radio", **settings)), exchange)


def assert_fitted(swarm, measurements, tolerance):
    step = swarm.run(8)
    errors = swarm.range_errors(step)
    assert len(errors) == 3
    assert np.abs(errors).max() < tolerance
    fits = step_fits(step, True)
    assert fits.count + fits.rejected == pytest.approx(measurements, rel=0.04)


@pytest.mark.parametrize("ends", [[0], [1], [0, 1]], ids=["first", "second", "both"])
def test_ranges(ends):
    def exchange(swarm, *link):
        metres = swarm.range(*link, swarm.now - 0.02)
        return [(link[end], RangeReading(link[1 - end], metres, age=0.02)) for end in ends]

    assert_fitted(radio_swarm(exchange), 60, 0.01)


def test_two_ends_own_ranges_both_count():
    def exchange(swarm, one, other):
        return [
            (one, RangeReading(other, swarm.range(one, other, swarm.now))),
            (other, RangeReading(one, swarm.range(one, other, swarm.now - 0.05), age=0.05)),
        ]

    assert_fitted(radio_swarm(exchange), 120, 0.01)


def stamped(swarm, one, other, ticks):
    """A poll and its response: sender, receiver, and their radios' stamps."""
    for sender, receiver, delay in ((one, other, 0.0), (other, one, 3e-4)):
        sent = round((swarm.now + delay) * PICOSECONDS)
        flight = round(swarm.range(one, other, swarm.now) / LIGHT_SPEED * PICOSECONDS)
        stamps = swarm.radios[sender].read(sent), swarm.radios[receiver].read(sent + flight)
        if ticks:
            stamps = [stamp * 638_976 // 10**7 % 2**32 for stamp in stamps]
        yield sender, receiver, *stamps


@pytest.mark.parametrize("ticks", [False, True], ids=["picoseconds", "wrapping ticks"])
@pytest.mark.parametrize("carried", [False, True], ids=["swapped", "carried both ways"])
def test_stamps(ticks, carried):
    def exchange(swarm, one, other):
        number = round(swarm.now * 10) % 16
        for sender, receiver, tx, rx in stamped(swarm, one, other, ticks):
            if carried:
                yield sender, MessageReading(receiver, True, tx, rx)
                yield receiver, MessageReading(sender, False, rx, tx)
            else:
                yield sender, StampReading(receiver, True, number, tx)
                yield receiver, StampReading(sender, False, number, rx)

    settings = {"tick": TICK, "wrap_bits": 32} if ticks else {}
    assert_fitted(radio_swarm(exchange, **settings), 120, 0.07)


def test_a_stamp_is_not_paired_with_a_later_one_of_the_same_number():
    swarm = radio_swarm(lambda *_: [])
    swarm.run(1)
    swarm.agents["n1"].ranger.hear([StampReading("n2", True, 7, 100)], swarm.now)
    swarm.run(2)
    swarm.agents["n2"].ranger.hear([StampReading("n1", False, 7, 200)], swarm.now)
    swarm.run(2)
    assert swarm.collector.members["n1"].reported.table[0, 1] == 0


def test_bad_readings_are_counted_and_cost_no_good_one():
    def exchange(swarm, one, other):
        yield other, RangeReading(one, float("nan"))
        yield other, RangeReading("nobody", 1.0)
        yield other, RangeReading(one, swarm.range(one, other, swarm.now))

    swarm = radio_swarm(exchange)
    assert_fitted(swarm, 60, 0.01)
    dropped = swarm.agents["n2"].trouble.dropped
    assert dropped["bad_reading"] == dropped["unlinked_reading"] == 80


def test_replayed_readings_are_dropped():
    agent = radio_swarm(lambda *_: []).agents["n1"]
    for _ in range(2):
        assert list(agent.receive(Readings("n2", 5.0, [HeardRange(4.9, 1.0, None)]), 0.0)) == []
    assert agent.trouble.dropped == {"replayed": 1}


def test_late_readings_are_dropped_until_it_is_plain_that_the_peers_clock_was_set_back():
    def exchange(swarm, one, other):
        return [(other, RangeReading(one, swarm.range(one, other, swarm.now)))]

    swarm = radio_swarm(exchange)
    swarm.run(2)
    swarm.radios["n2"].offset -= 30 * PICOSECONDS
    swarm.start("n2")
    swarm.run(2)
    assert_fitted(swarm, 60, 0.01)
    assert swarm.agents["n1"].trouble.dropped["stale"] == pytest.approx(20, abs=1)


def test_a_peers_radio_readings_are_dated_before_their_long_way_to_the_owner():
    def exchange(swarm, *link):
        return [(link[1], RangeReading(link[0], swarm.range(*link, swarm.now)))]

    swarm = slowed(radio_swarm(exchange), 2)
    for agent in swarm.agents.values():
        agent.ranger.round_trip = lambda peer, now: 2.0
    swarm.run(20)
    slices = swarm.slices()
    assert len({swarm.link(slices, row) for row in range(len(slices))}) == 3
    assert np.abs(swarm.slice_errors(slices)).max() < 0.02
