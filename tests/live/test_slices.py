"""Every sample reaches a step once, whatever the network and the processes do."""

import random

import msgspec
import numpy as np
import pytest

from swarmfix_agent.sources.base import Departure, MessageReading, RangeReading, StampReading
from swarmfix_core.base.time import LIGHT_SPEED, PICOSECONDS
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import (
    FUSION,
    Ask,
    Receipt,
)
from swarmfix_fusion.service.health import swarm_status
from swarmfix_fusion.service.steps import check_step, step_fits, step_slices
from tests.live.slicing import EXACT, bad_network, counted, drain, measured, swarm_of
from tests.live.wireless import with_radios


def radio_swarm(exchange, **settings):
    return with_radios(swarm_of(source="radio", emulation=None, **settings), exchange)


def assert_each_once(swarm, tolerance=EXACT):
    drain(swarm)
    expected = measured(swarm)
    assert len(expected) == 3
    assert counted(swarm) == expected
    assert np.abs(swarm.slice_errors(swarm.slices())).max() < tolerance
    for step in swarm.steps:
        check_step(step)


@pytest.mark.parametrize("every", [0.02, 1])
@pytest.mark.parametrize("clocks", ["free", "synced"])
def test_on_a_good_network(every, clocks):
    swarm = swarm_of(every=every, clocks=clocks)
    if clocks == "synced":
        for radio in swarm.radios.values():
            radio.offset, radio.skew = swarm.radios["n1"].offset, 0.0
    swarm.run(3)
    assert_each_once(swarm)


@pytest.mark.parametrize(("every", "seed"), [(0.02, 1), (0.1, 2), (1, 3)])
def test_with_loss_duplicates_and_reordering(every, seed):
    swarm = swarm_of(every=every)
    swarm.run(1)
    swarm.delay = bad_network(seed)
    swarm.run(7)
    assert_each_once(swarm)


def test_slow_signals_whose_exchanges_overlap_count_once():
    swarm = swarm_of(every=0.1, speed=1500, source="host", emulation=None)
    for radio in swarm.radios.values():
        radio.depart = lambda peer, answering=None, radio=radio: Departure(radio.now())
        radio.arrive = lambda peer, signal, radio=radio: radio.now()
    swarm.delay = lambda *ends: [1e-4 if FUSION in ends else 0.37]
    swarm.run(5)
    drain(swarm)
    assert counted(swarm) == measured(swarm)
    slices = swarm.slices()
    assert len(slices) > 60
    assert slices.values[slices.weights > 0] == pytest.approx(0.37 * 1500, abs=0.01)


def test_on_links_slower_than_one_exchange_a_window():
    swarm = swarm_of(exchange_rate=0.2, window=2)
    swarm.run(31)
    assert_each_once(swarm)
    assert len(swarm.slices()) >= 18
    assert (swarm.slices().noise == 0).all()


def test_with_updates_far_rarer_than_windows():
    swarm = swarm_of(every=25, window=2, exchange_rate=2)
    swarm.run(26)
    assert_each_once(swarm)
    assert np.max(swarm.slices().last - swarm.slices().first) < 1.3


def test_through_a_partition_longer_than_the_window():
    swarm = swarm_of(window=3)
    swarm.run(2)
    swarm.delay = lambda *ends: [] if FUSION in ends else [1e-4]
    assert step_slices(swarm.run(11)) is None
    swarm.delay = lambda *ends: [1e-4]
    swarm.run(2)
    assert_each_once(swarm)


def stamped_burst(swarm, one, other):
    """A poll, its response and a final message: sender, receiver, and their radios' stamps."""
    for sender, receiver, delay in ((one, other, 0), (other, one, 3e-4), (one, other, 7e-4)):
        sent = round((swarm.now + delay) * PICOSECONDS)
        flight = round(swarm.range(one, other, swarm.now) / LIGHT_SPEED * PICOSECONDS)
        yield (
            sender,
            receiver,
            swarm.radios[sender].read(sent),
            swarm.radios[receiver].read(sent + flight),
        )


def ranges(swarm, one, other):
    yield other, RangeReading(one, swarm.range(one, other, swarm.now))


def swapped_stamps(swarm, one, other):
    for place, (sender, receiver, tx, rx) in enumerate(stamped_burst(swarm, one, other)):
        number = 3 * round(swarm.now * 10) + place
        yield sender, StampReading(receiver, True, number, tx)
        yield receiver, StampReading(sender, False, number, rx)


def carried_stamps(swarm, one, other):
    """Only the receiver knows of a message, so the owner gets a burst in two instalments."""
    for sender, receiver, tx, rx in stamped_burst(swarm, one, other):
        yield receiver, MessageReading(sender, False, rx, tx)


def stamps_and_ranges(swarm, one, other):
    yield from carried_stamps(swarm, one, other)
    yield from ranges(swarm, one, other)


@pytest.mark.parametrize("exchange", [ranges, swapped_stamps, carried_stamps, stamps_and_ranges])
def test_of_radios_whose_readings_are_relayed_late_and_out_of_order(exchange):
    swarm = radio_swarm(exchange, every=0.04)
    swarm.run(1)
    chance = random.Random(4)
    swarm.delay = lambda *ends: [1e-4 if FUSION in ends else chance.uniform(0, 0.3)]
    swarm.run(3)
    assert_each_once(swarm, tolerance=0.02)


def test_a_message_that_comes_after_its_burst_was_sliced_doubles_nothing():
    late = []

    def exchange(swarm, one, other):
        for place, (sender, receiver, tx, rx) in enumerate(stamped_burst(swarm, one, other)):
            reading = MessageReading(sender, False, rx, tx, age=1.0 if place == 2 else 0.0)
            late.append((swarm.now + reading.age - 0.01, receiver, reading))
        yield from (entry[1:] for entry in late if entry[0] <= swarm.now)
        late[:] = [entry for entry in late if entry[0] > swarm.now]

    swarm = radio_swarm(exchange, every=0.1)
    swarm.run(4)
    drain(swarm)
    got = counted(swarm)
    assert all(2 * 40 <= got[link] <= count for link, count in measured(swarm).items())
    assert np.abs(swarm.slice_errors(swarm.slices())).max() < 0.02


def test_a_restarted_fusion_gets_the_last_window_at_once():
    swarm = swarm_of()
    swarm.run(12.5)
    swarm.start_fusion()
    swarm.steps.clear()
    slices = step_slices(swarm.run(0.7))
    assert -7.1 < slices.first.min() < -5.8
    assert (slices.count + slices.rejected).sum() == pytest.approx(3 * 2 * 65, abs=33)
    assert (slices.noise > 0).all()


def test_a_restarted_agent_loses_only_what_it_had_not_sent():
    swarm = swarm_of(every=0.1)
    swarm.run(1)
    swarm.delay = bad_network(5)
    swarm.run(2)
    before = measured(swarm)
    swarm.radios["n1"].offset += 1234 * PICOSECONDS
    swarm.start("n1")
    swarm.run(4)
    drain(swarm)
    missing = before + measured(swarm)
    missing.subtract(counted(swarm))
    assert 0 <= missing.pop(("n1", "n2")) <= 10
    assert set(missing.values()) == {0}
    assert swarm.collector.members["n1"].restarts == 1
    slices = swarm.slices()
    assert np.abs(swarm.slice_errors(slices.select(slices.node_b != 0))).max() < 0.5


@pytest.mark.parametrize(("seconds", "every"), [(-3600, 1), (-1.5, 0.05), (0.1, 1), (3600, 0.05)])
def test_a_step_of_an_agents_clock_misdates_and_doubles_nothing(seconds, every):
    swarm = swarm_of(every=every)
    swarm.run(3.3)
    swarm.radios["n3"].offset += round(seconds * PICOSECONDS)
    swarm.run(4)
    drain(swarm)
    got, expected = counted(swarm), measured(swarm)
    assert all(0 <= expected[link] - got[link] <= 20 * every + 16 for link in expected)
    assert np.abs(swarm.slice_errors(swarm.slices())).max() < 0.02


def test_windows_are_asked_for_a_few_times_a_second_and_slices_in_every_round():
    swarm = swarm_of(every=0.02)
    swarm.run(2)
    swarm.steps.clear()
    fitted = set()
    swarm.on_tick = lambda: fitted.update(
        m.reported.clock for m in swarm.collector.members.values()
    )
    swarm.run(2)
    assert len(swarm.steps) == 100
    assert 3 * 5 <= len(fitted) <= 3 * 6
    assert min(step_fits(step, True).last.min() for step in swarm.steps) > -0.75
    assert len({step.table for step in swarm.steps}) in (10, 11)
    assert max(step.table_age for step in swarm.steps) < 0.2
    assert max(np.abs(swarm.range_errors(step)).max() for step in swarm.steps) < EXACT
    assert min(fits.first.min() for fits in map(step_slices, swarm.steps) if fits) > -0.04
    links = swarm_status(swarm.collector, swarm.config, None, swarm.now).links
    assert [link.state for link in links] == ["alive"] * 3


def test_an_agent_that_stops_answering_does_not_slow_the_others_steps():
    swarm = swarm_of(every=0.02)
    swarm.run(1)
    del swarm.agents["n2"]
    swarm.steps.clear()
    swarm.run(2)
    assert len(swarm.steps) >= 95


def test_no_slices_are_made_unless_they_are_asked_for(monkeypatch):
    monkeypatch.setattr("swarmfix_agent.history.fit_slices", None)
    untracked, unasked = swarm_of(method="window", every=0.1), swarm_of(every=0.1)
    unasked.windows_only = set(unasked.agents)
    for swarm in (untracked, unasked):
        swarm.run(2)
        assert all(step_slices(step) is None for step in swarm.steps)
        assert len({step.table for step in swarm.steps[-10:]}) == 10
        assert len(step_fits(swarm.steps[-1], True)) == 3


def test_a_swarm_too_large_to_track_is_not_asked_for_slices(monkeypatch):
    monkeypatch.setattr("swarmfix_fusion.service.collector.MOST_TRACKED", 2)
    monkeypatch.setattr("swarmfix_agent.history.fit_slices", None)
    assert step_slices(swarm_of().run(2)) is None


def test_an_agent_that_nobody_asks_keeps_a_bounded_backlog():
    swarm = swarm_of(2, window=2)
    swarm.delay = lambda *ends: [] if FUSION in ends else [1e-4]
    swarm.run(45)
    ((_, report, _),) = swarm.agents["n1"].receive(Ask(FUSION, 1, 0, False, Receipt(0, 0)), 45)
    tables = map(linktable.checked_table, report.slices.batches)
    assert sum(table[:, linktable.COUNT].sum() for table in tables) == pytest.approx(300, abs=2)


def test_a_link_that_leaves_the_configuration_takes_only_its_own_slices():
    swarm = swarm_of(4)
    swarm.run(2.5)
    nodes = {name: node for name, node in swarm.config.nodes.items() if name != "n4"}
    swarm.config = msgspec.structs.replace(swarm.config, nodes=nodes)
    del swarm.agents["n4"]
    for process in (swarm.collector, *swarm.agents.values()):
        process.set_members(swarm.config)
    swarm.run(2)
    drain(swarm)
    slices = swarm.slices()
    kept = slices.select((slices.node_a < 3) & (slices.node_b < 3))
    assert kept.count.sum() == sum(n for link, n in measured(swarm).items() if "n4" not in link)
    assert np.abs(swarm.slice_errors(kept)).max() < EXACT
