"""Agents and fusion's collector together, on a network that loses, delays and repeats."""

import random

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.wire import linktable
from swarmfix_core.wire.messages import (
    FUSION,
    Ask,
    Hello,
    Links,
    Ping,
    Pong,
    Receipt,
    Report,
    Welcome,
)
from swarmfix_fusion.service.health import swarm_status
from swarmfix_fusion.service.steps import step_fits
from tests.live.wireless import EMULATED, UNIX, Swarm, plain_config

EXACT = 0.005
"""Metres. Noiseless ranges are off by the clocks' rates: 1 ppm of 3 km is the most."""


def swarm_of(count=4, **arguments):
    swarm = Swarm(plain_config(count, **EMULATED), **arguments)
    for radio in swarm.radios.values():
        radio.skew /= 20
    return swarm


def assert_exact(swarm, step, links, tolerance=EXACT):
    errors = swarm.range_errors(step)
    assert len(errors) == links
    assert np.abs(errors).max() < tolerance


def test_every_link_is_fitted_once_on_fusions_axis():
    swarm = swarm_of(5)
    step = swarm.run(5)
    assert_exact(swarm, step, links=10)
    assert step.absent == {}
    assert np.diff([each.time for each in swarm.steps]) == pytest.approx(1, abs=0.011)


def test_loss_reordering_and_duplicates_cost_only_samples():
    chance = random.Random(1)

    def delay(sender, receiver):
        copies = chance.choices([0, 1, 2], [0.2, 0.6, 0.2])[0]
        return [chance.choice([1e-4, 0.15]) for _ in range(copies)]

    swarm = swarm_of(delay=delay)
    step = swarm.run(12)
    assert_exact(swarm, step, links=6)
    assert step_fits(step, True).count.max() <= 2 * 60
    assert sum(agent.trouble.dropped["replayed"] for agent in swarm.agents.values()) > 0
    links = swarm_status(swarm.collector, swarm.config, None, swarm.now).links
    assert np.mean([link.loss for link in links]) == pytest.approx(0.33, abs=0.07)


def test_links_tie_the_clocks_of_agents_whose_round_trips_are_lopsided():
    def delay(sender, receiver):
        return [0.2 if receiver == FUSION and sender != "n1" else 1e-4]

    swarm = swarm_of(delay=delay)
    assert_exact(swarm, swarm.run(6), links=6)


def test_a_speedup_does_not_magnify_the_round_trips():
    emulation = EMULATED["emulation"] | {"speedup": 100}
    config = plain_config(source="emulated", emulation=emulation, exchange_rate=0.1, window=600)
    swarm = Swarm(config, delay=lambda sender, receiver: [0.02 if receiver == FUSION else 0.0])
    swarm.radios["n1"].now = lambda: round((UNIX + 100 * swarm.now) * PICOSECONDS)
    swarm.start("n1")
    swarm.agents = {"n1": swarm.agents["n1"]}
    swarm.run(1)
    assert swarm.collector.members["n1"].clock.bounds(100) == pytest.approx((UNIX, UNIX), abs=0.02)


def test_a_killed_agent_is_named_and_its_restart_mends_its_links():
    swarm = swarm_of()
    swarm.run(4)
    del swarm.agents["n2"]
    assert swarm.run(8).absent["n2"].startswith("agent silent for")
    assert_exact(swarm, swarm.steps[-1], links=3)
    swarm.radios["n2"].offset += 1234 * PICOSECONDS
    swarm.start("n2")
    step = swarm.run(4)
    assert step.absent == {}
    assert_exact(swarm, step, links=6)
    assert swarm.collector.members["n2"].restarts == 1


@pytest.mark.parametrize(
    ("cut_from", "links"), [({FUSION, "n1", "n3", "n4", "n5"}, 6), ({FUSION}, 8)]
)
def test_a_silent_agent_keeps_only_links_that_others_still_measure(cut_from, links):
    swarm = swarm_of(5)
    swarm.run(6.3)
    swarm.delay = lambda *ends: [] if "n2" in ends and cut_from & {*ends} else [1e-4]
    swarm.run(5)
    assert_exact(swarm, next(step for step in swarm.steps if "n2" in step.absent), links)


def test_a_restarted_fusion_has_whole_windows_at_once():
    swarm = swarm_of()
    swarm.run(7.9)
    swarm.start_fusion()
    swarm.steps.clear()
    step = swarm.run(0.5)
    assert_exact(swarm, step, links=6)
    assert step_fits(step, True).first.max() < -5.8


@pytest.mark.parametrize("seconds", [-3600, -1.5, 0.1, 3600])
def test_a_stepped_clock_spoils_nothing_after_two_seconds(seconds):
    swarm = swarm_of()
    swarm.run(7.3)
    swarm.radios["n3"].offset += round(seconds * PICOSECONDS)
    assert_exact(swarm, swarm.run(3), links=6, tolerance=0.02)
    assert swarm.collector.members["n3"].clock_steps == 1


def test_a_late_report_is_made_up_for_by_the_one_before():
    swarm = swarm_of()
    swarm.run(7)
    swarm.delay = lambda sender, receiver: [0.7 if (sender, receiver) == ("n1", FUSION) else 1e-4]
    assert_exact(swarm, swarm.run(2), links=6)


def test_members_change_without_disturbing_the_other_links():
    swarm = swarm_of(5)
    swarm.run(7)
    nodes = {name: node for name, node in swarm.config.nodes.items() if name != "n2"}
    smaller = msgspec.structs.replace(swarm.config, nodes=nodes)
    del swarm.agents["n2"]
    for process in (swarm.collector, *swarm.agents.values()):
        process.set_members(smaller)
    step = swarm.run(1)
    assert step.nodes == ("n1", "n3", "n4", "n5")
    assert_exact(swarm, step, links=6)
    assert step_fits(step, True).first.max() < -5.8


def test_host_stamps_at_the_speed_of_light_are_refused_but_not_at_that_of_sound():
    assert "measure the network" in Swarm(plain_config()).run(2).refusal
    assert Swarm(plain_config(speed=1500)).run(2).refusal is None


def ask_and_answer(swarm, name, **changes):
    """Have `name` answer a fresh ask with a doctored copy of its last report."""
    member = swarm.collector.members[name]
    ((_, ask),) = swarm.collector.receive(Hello(name), swarm.now)
    ((_, report, _),) = swarm.agents[name].receive(Ask(FUSION, ask.number, 0.0, True), swarm.now)
    report = msgspec.structs.replace(report, **changes)
    assert list(swarm.collector.receive(report, swarm.now)) == []
    return member, report


def test_a_report_of_anothers_link_is_dropped_and_named():
    swarm = swarm_of()
    swarm.run(3)
    links = ask_and_answer(swarm, "n1")[1].links
    assert links.peers == ["n2", "n4"]
    member, _ = ask_and_answer(swarm, "n1", links=Links(["n3", "n4"], True, links.table))
    assert member.places(member.reported.peers) == [-1, 3]
    assert swarm.collector.trouble.dropped["foreign_link"] == 1
    assert "n1 reports links that are not its own" in swarm.collector.trouble.problems(swarm.now)[0]


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_absurd_fits_are_dropped_and_the_last_good_ones_kept(value):
    swarm = swarm_of()
    swarm.run(3)
    member, report = ask_and_answer(swarm, "n1")
    good, table = member.reported, member.reported.table.copy()
    table[0, -1] = value
    ask_and_answer(swarm, "n1", links=Links(report.links.peers, True, linktable.table_bytes(table)))
    assert member.reported is good
    assert swarm.collector.trouble.dropped["absurd"] == 1


def test_a_replayed_report_is_dropped():
    swarm = swarm_of()
    swarm.run(3)
    member, report = ask_and_answer(swarm, "n1")
    answered = member.answered
    list(swarm.collector.receive(report, swarm.now + 1))
    assert (member.answered, swarm.collector.trouble.dropped["stale"]) == (answered, 1)


def test_only_fusion_is_told_the_fits_and_only_a_links_owner_is_answered():
    agent = swarm_of().agents["n1"]
    assert list(agent.receive(Ask("n3", 1, 0.0, True), 0.0)) == []
    assert list(agent.receive(Ping("n2", 1, b"0"), 0.0)) == []
    assert agent.trouble.dropped["unexpected"] == 2
    assert isinstance(next(agent.receive(Ping("n3", 1, b"0"), 0.0)).message, Pong)


wire_stamps = st.tuples(st.integers(-(10**13), 10**13), st.integers(0, PICOSECONDS - 1))


@given(st.lists(st.tuples(wire_stamps, wire_stamps), min_size=1, max_size=40))
def test_no_stamps_from_a_peer_make_an_agent_fail_or_report_nonsense(stamps):
    swarm = swarm_of()
    agent = swarm.agents["n1"]
    for arrived, departed in stamps:
        swarm.now += 0.1
        list(agent.receive(Welcome("n2"), swarm.now))
        ((_, ping, _),) = agent.ranger.advance(swarm.now + 1e-3)
        swarm.now += 0.01
        list(agent.receive(Pong("n2", ping.number, arrived, departed, ping.signal), swarm.now))
    ((_, report, _),) = agent.receive(Ask(FUSION, 1, 0.0, True, Receipt(None, 0)), swarm.now)
    assert isinstance(report, Report)
    assert linktable.checked_table(report.links)[0, linktable.RATE] > 0
    for batch in report.slices.batches:
        assert linktable.fitted(linktable.checked_table(batch)).all()


def test_status_names_what_is_wrong():
    swarm = swarm_of(5, delay=lambda *ends: [] if set(ends) == {"n1", "n2"} else [1e-4])
    del swarm.agents["n5"]
    swarm.run(2)
    del swarm.agents["n4"]
    swarm.run(6)
    swarm.agents["n3"].trouble.note("radio", "radio: unplugged", swarm.now)
    swarm.run(1)
    status = swarm_status(swarm.collector, swarm.config, None, swarm.now)
    assert [agent.state for agent in status.agents.values()] == [
        *["alive"] * 3, "silent", "never heard"
    ]  # fmt: skip
    assert status.agents["n1"].clock_offset == pytest.approx(
        swarm.radios["n1"].offset / PICOSECONDS - swarm.config.emulation.epoch, abs=1e-3
    )
    alive = [link for link in status.links if link.state == "alive"]
    assert {frozenset((link.node_a, link.node_b)) for link in alive} == {
        frozenset(("n1", "n3")), frozenset(("n2", "n3"))
    }  # fmt: skip
    for link in alive:
        one, other = swarm.radios[link.node_a], swarm.radios[link.node_b]
        assert link.rate == pytest.approx(10, abs=0.2)
        assert link.clock_skew == pytest.approx(other.skew - one.skew, abs=1e-9)
        assert link.clock_offset == pytest.approx((other.now() - one.now()) / PICOSECONDS, abs=1e-5)
    expected = ["n3: radio: unplugged", "n4 has been silent", "n5 has not been", "on n1-n2"]
    assert all(part in text for part, text in zip(expected, status.problems, strict=True))
