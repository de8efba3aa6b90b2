"""Polled radios share one channel, though their hosts' clocks disagree and their peers die."""

import itertools
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_agent.schedule import contacts, plan_round
from swarmfix_agent.sources.base import RangeReading
from swarmfix_core.base.time import PICOSECONDS
from swarmfix_core.settings.configfile import make_config
from swarmfix_core.settings.topology import Topology
from swarmfix_core.wire.messages import FUSION
from swarmfix_fusion.service.health import swarm_status
from tests.live.wireless import config_table
from tests.radios.devices import Decar, Nm3, Pozyx
from tests.radios.wired import PLACES, Wired

RATE = 1 / (15 * 0.06)
"""Of each link of six nodes, in slots for an exchange of 40 ms."""


class SlowDecar(Decar):
    """These swarms are stepped every 10 ms, which is too coarse for the real exchange."""

    EXCHANGE = 0.04


def polled_config(count=6, format="decar", nodes=(), **settings):
    table = config_table(count, source="radio", **settings)
    for address, (name, entry) in enumerate(table["nodes"].items(), 1):
        entry |= {"format": format, "radio_address": address, **dict(nodes).get(name, {})}
    return make_config(table, Path("swarm.toml"))


def wired(config=None, kind=SlowDecar, **options):
    config = config or polled_config(airtime=0.04)
    addresses = {name: each.radio_address for name, each in config.roster.items()}
    swarm = Wired(config, kind, addresses, **options)
    swarm.run(3)
    return swarm


def problems(swarm):
    return "\n".join(swarm_status(swarm.collector, swarm.config, None, swarm.now).problems)


def assert_in_turn(swarm, links, seconds=9):
    rates, collisions = swarm.rates(seconds)
    assert collisions == 0
    assert [*rates.values()] == pytest.approx([RATE] * links, abs=1.01 / seconds)


@given(
    polled=st.lists(st.booleans(), min_size=2, max_size=14),
    beacons=st.integers(0, 3),
    max_peers=st.sampled_from([None, 6]),
)
def test_each_link_that_can_be_polled_has_one_slot(polled, beacons, max_peers):
    listeners = {f"n{k}": {"poll": ""} for k, polls in enumerate(polled, 1) if not polls}
    config = polled_config(
        len(polled), nodes=listeners, max_peers=max_peers,
        beacons={f"b{k}": {} for k in range(beacons)},
    )  # fmt: skip
    topology, pollers = Topology(config), config.nodes.keys() - listeners.keys()
    links = [{name, peer} for name in config.nodes for peer in topology.owned_by(name)]
    turns = plan_round(config).turns
    assert sorted(map(sorted, turns)) == sorted(sorted(link) for link in links if link & pollers)
    assert {poller for poller, _ in turns} <= pollers


@pytest.mark.parametrize(
    ("format", "slot", "rate"), [("decar", 0.02, 3.3), ("pozyx", 0.06, 1.1), ("nm3", 2.01, 0.033)]
)
def test_the_manuals_slots_and_rates(format, slot, rate):
    plan = plan_round(polled_config(format=format))
    assert (plan.slot, 1 / plan.slot / len(plan.turns)) == pytest.approx((slot, rate), rel=0.02)


def test_links_are_ranged_no_faster_than_the_exchange_rate():
    assert plan_round(polled_config(3, exchange_rate=2)).slot == pytest.approx(1 / 6)


@pytest.mark.parametrize("kind", [SlowDecar, Pozyx])
def test_no_two_range_at_once_though_the_clocks_are_minutes_apart(kind):
    swarm = wired(polled_config(format="pozyx") if kind is Pozyx else None, kind)
    assert_in_turn(swarm, 15)
    assert problems(swarm) == ""


def test_without_each_others_clocks_they_collide():
    swarm = wired(delay=lambda *ends: [1e-4] if FUSION in ends else [])
    assert swarm.rates(5)[1] > 0.2


def test_a_lossy_and_jittery_network_keeps_them_in_turn_without_fusion():
    def delay(*ends):
        lost = FUSION in ends or swarm.random.random() < 0.4
        return [] if lost else [0.001 + swarm.random.expovariate(1 / 0.03)]

    swarm = wired(delay=lambda *_: [])
    swarm.delay = delay
    for number, radio in enumerate(swarm.radios.values()):
        radio.skew = number * 40e-6
    swarm.run(5)
    assert_in_turn(swarm, 15, seconds=40)


def test_a_dead_peer_costs_only_its_own_slots_and_returns_with_any_clock():
    swarm = wired()
    for step in (1000.013, -5000.027):
        swarm.kill("n3")
        swarm.run(0.1)
        assert_in_turn(swarm, 10)
        status = swarm_status(swarm.collector, swarm.config, None, swarm.now)
        links = [link for link in status.links if link.node_a != "n3"]
        assert {(link.node_b == "n3", link.state, round(link.loss)) for link in links} == {
            (True, "quiet", 1), (False, "alive", 0)
        }  # fmt: skip
        swarm.radios["n3"].offset += round(step * PICOSECONDS)
        swarm.start("n3")
        swarm.run(2)
        assert_in_turn(swarm, 15)


def test_an_agent_that_is_cut_off_keeps_its_turns():
    swarm = wired()
    swarm.delay = lambda *ends: [] if "n2" in ends else [1e-4]
    assert_in_turn(swarm, 15, seconds=20)


def test_tags_that_range_only_to_anchors_still_share_the_air():
    beacons = {f"b{k}": {"radio_address": 10 + k} for k in range(5)}
    tags = {f"n{k}": {"peers": list(beacons)} for k in (1, 2, 3)}
    config = polled_config(3, nodes=tags, beacons=beacons, airtime=0.04)
    for one, other in itertools.permutations(tags, 2):
        assert (other in contacts(config, one)[0]) == (one in contacts(config, other)[1])
    assert_in_turn(wired(config), 15)


def test_a_modem_that_waits_for_a_dead_peer_is_not_polled_out_of_turn():
    swarm = wired(polled_config(4, "nm3", dim=2), Nm3, places=30 * PLACES)
    swarm.kill("n4")
    rates, collisions = swarm.rates(3 * 6 * 2.01)
    assert (len(rates), collisions) == (3, 0)
    assert min(rates.values()) * 6 * 2.01 > 0.6
    status = swarm_status(swarm.collector, swarm.config, None, swarm.now)
    assert [link.state for link in status.links].count("alive") == 3


@pytest.mark.parametrize(("window", "told"), [(None, 1), (90, 1), (151, 0)])
def test_a_round_that_is_too_long_for_the_window_is_reported_once(window, told):
    swarm = wired(polled_config(format="nm3", window=window), Nm3)
    assert problems(swarm).count("too seldom for a fix; set window = 151") == told


def test_hosts_whose_files_differ_are_named():
    swarm = wired()
    swarm.agents["n1"].set_members(polled_config(7, airtime=0.04))
    swarm.run(2)
    assert "n2: its turns to range clash with those of n1" in problems(swarm)


def test_an_airtime_that_is_too_short_is_reported():
    swarm = wired(polled_config(3, airtime=0.02, nodes={"n1": {"peers": ["n2"]}}), kind=Sluggish)
    swarm.run(3)
    assert "raise airtime" in problems(swarm)


class Sluggish(Decar):
    """Answers long after its exchange."""

    def say(self, text):
        self.air.later(0.06, lambda: Decar.say(self, text))


def test_a_host_that_wakes_too_late_skips_its_turns_and_says_so():
    swarm = wired(polled_config(2, airtime=0.04, exchange_rate=100))
    schedule, polls = swarm.agents["n1"].ranger.schedule, []
    schedule.poll = polls.append
    late = schedule.due + 0.03
    for turn in range(15):
        swarm.now = late + turn * 0.06
        list(schedule.advance(swarm.now))
    assert polls == []
    assert "wakes too late" in "".join(swarm.agents["n1"].trouble.problems(swarm.now))


def test_status_shows_addresses_that_no_node_has():
    swarm = wired(polled_config(3, airtime=0.04, nodes={"n1": {"peers": ["n2"]}}))
    strangers = ["n3", "0xBEEF", *map(str, range(1000))]
    swarm.agents["n1"].ranger.hear([RangeReading(each, 1.0) for each in strangers], swarm.now)
    swarm.run(1)
    assert "n1: its radio ranges to 0, 0xBEEF, 1, 2, 3, 4, 5, 6, which no node" in problems(swarm)


@pytest.mark.parametrize(("anchored", "told"), [(False, True), (True, False)])
def test_status_says_when_the_links_form_a_star(anchored, told):
    places = {f"n{k}": {"position": [k, k * k]} if anchored else {} for k in (2, 3, 4)}
    spokes = {name: {"peers": ["n1"], **keys} for name, keys in places.items()}
    swarm = wired(polled_config(4, airtime=0.04, dim=2, nodes=spokes))
    assert ("a star around n1, which cannot place n2, n3, n4" in problems(swarm)) == told
