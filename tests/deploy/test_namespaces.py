"""Seven agents and fusion on hosts of their own, encrypted and behind the documented firewall.

The tests share one swarm, and each leaves it whole. Every update that any of them causes is
scored against the scenario's truth.
"""

import shutil
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from benchmarks.soak import same_axes
from swarmfix_core.settings.configfile import load_config
from swarmfix_core.settings.keys import key_path, new_key_pair, write_key
from tests.deploy.site import Site
from tests.live.processes import eventually

pytestmark = pytest.mark.live

ADDRESSES = {
    "n1": "192.0.2.1",
    "n2": "192.0.2.2",
    "n3": "[2001:db8::3]",
    "n4": "[2001:db8::4]",
    "n5": "four.test",
    "n6": "six.test",
    "n7": "both.test",
}
NAMES = {
    "four.test": ["192.0.2.5"],
    "six.test": ["2001:db8::6"],
    "both.test": ["192.0.2.7", "2001:db8::7"],
    "base.test": ["192.0.2.9", "2001:db8::9"],
}
AGENTS = set(ADDRESSES)
HOSTS = [*ADDRESSES, "n8", "base", "desk", "stranger"]
STRANGER = "192.0.2.11", "2001:db8::11"


@pytest.fixture(scope="module")
def site(network, tmp_path_factory):
    network.set_names(NAMES)
    for number, name in enumerate(HOSTS, 1):
        network.add_host(name, number).open_only("7400, 7401" if name == "base" else "7000")
    site = Site(network, tmp_path_factory.mktemp("site"))
    nodes = [f"--node={name}={host}:7000" for name, host in ADDRESSES.items()]
    site.init(*nodes, "--node=n8=192.0.2.8:7000", "--fusion=base.test:7400", "--scenario=swarm")
    site.swarmfix("node", "revoke", site.master, "n8")  # It still flies, to be added later.
    site.install("base", "fusion")
    site.install("desk", "subscriber", "viewer")
    for name in ADDRESSES:
        site.install(name, "node", name)
        site.start(name)
    site.start("base")
    return site


@pytest.fixture(autouse=True)
def _no_fix_is_wrong(site, stream):
    began = time.monotonic()
    stream.wait_for(is_full)
    yield
    confident = [update for update in stream.since(began) if update.status == "ok"]
    assert [update.time for update in confident if site.score(update).false_ok] == []


def is_full(update):
    return update.status == "ok" and update.nodes.keys() == AGENTS and not update.unlocated


def assert_same_frame(site, before, after):
    assert before.frame.id == after.frame.id
    assert same_axes(site.score(before), site.score(after))


def test_every_link_works_over_ipv4_ipv6_and_names_with_one_secret_a_host(site):
    eventually(lambda: [link["state"] for link in site.status()["links"]] == ["alive"] * 21)
    for host in (*ADDRESSES, "base", "desk"):
        assert len(list(site.bundle(host).glob("keys/*"))) == 1


def test_a_killed_agent_is_reported_and_located_again_within_10_s_each(site, stream):
    before = stream.wait_for(is_full)
    site.kill("n3")
    during = stream.wait_for(lambda update: "silent" in update.unlocated.get("n3", ""), within=10)
    site.start("n3")
    after = stream.wait_for(is_full, within=10)
    assert during.nodes.keys() == AGENTS - {"n3"}
    assert_same_frame(site, before, during)
    assert_same_frame(site, before, after)


def test_a_node_is_added_and_revoked_with_no_restart(site, stream):
    before, others = stream.wait_for(is_full), list(site.running)
    site.swarmfix("node", "add", site.master, "n8=192.0.2.8:7000")
    site.spread(others)
    site.install("n8", "node", "n8")
    site.start("n8")
    joined = stream.wait_for(lambda update: update.nodes.keys() == AGENTS | {"n8"})

    site.swarmfix("node", "revoke", site.master, "n8")
    site.spread(others)  # Its own host is not told, as if it had been stolen.
    after = stream.wait_for(is_full)
    eventually(lambda: "no answer from fusion" in site.log("n8"))
    assert [process.poll() for process in site.running.values()] == [None] * 9
    site.kill("n8")
    assert_same_frame(site, before, joined)
    assert_same_frame(site, before, after)


def test_an_unlisted_key_gets_nothing_in_or_out(site, stream):
    """A host has the swarm's public file, in which it lists a key of its own for n1."""
    bundle, pair = site.bundle("stranger"), new_key_pair()
    shutil.copytree(site.bundle("n1"), bundle, ignore=shutil.ignore_patterns("keys"))
    config = load_config(bundle)
    text = config.path.read_text().replace(config.nodes["n1"].key, pair.public)
    config.path.write_text(text.replace('"192.0.2.1:', f'"{STRANGER[0]}:'))
    write_key(key_path(bundle, "node", "n1"), pair)

    began, before = time.monotonic(), site.status()["agents"]["n1"]
    with ExitStack() as stack:
        site.start("stranger", node="n1")
        stack.callback(site.kill, "stranger")
        keyed = stack.enter_context(closing(site.watch("stranger")))
        keyless = stack.enter_context(closing(site.watch("stranger", "tcp://base.test:7400")))
        eventually(lambda: "no answer from fusion" in site.log("stranger"))
        eventually(lambda: site.log("stranger").count("Still waiting") == 2)
        asked = site.swarmfix("status", bundle, "--timeout=2", host="stranger", check=False)
        status = site.status()
    assert (keyed.since(began), keyless.since(began), asked.stdout) == ([], [], "")
    assert "refused our key" in asked.stderr
    refusals = [text for text in status["problems"] if any(host in text for host in STRANGER)]
    assert {"refused", "n2:"} <= {text.split()[0] for text in refusals}, "by fusion, and by a peer"
    assert status["agents"]["n1"]["restarts"] == before["restarts"]
    assert all(map(is_full, stream.since(began)))


def test_fixes_stay_right_when_a_fifth_of_all_packets_is_lost(site, stream):
    began = time.monotonic()
    with site.network.losing(20):
        time.sleep(25)
        updates, dropped = stream.since(began), site.network.dropped()
    assert dropped > 1000
    fixes = [update for update in updates if update.status == "ok"]
    assert len(fixes) >= 12
    errors = [site.score(update).comparison for update in fixes]
    assert np.sqrt(np.mean([error.position_rms**2 for error in errors])) < 0.1
    assert np.sqrt(np.mean([error.velocity_rms**2 for error in errors])) < 0.05


def test_a_partition_is_reported_and_heals_within_10_s(site, stream):
    far = {"n2", "n4", "n7"}
    with site.network.partitioned(far):
        cut = time.monotonic()
        during = stream.wait_for(lambda update: update.unlocated.keys() == far, within=10)
        problems = site.status()["problems"]
        # Left to itself, TCP would try again 13 s after the cut, and then not until 26 s.
        time.sleep(max(cut + 14.5 - time.monotonic(), 0))
    stream.wait_for(is_full, within=10)
    assert (during.status, during.nodes.keys()) == ("degraded", AGENTS - far)
    assert all(update.nodes.keys() >= AGENTS - far for update in stream.since(cut + 10))
    assert {problem.split()[0] for problem in problems if "cut off" in problem} == far


def test_a_restarted_fusion_gives_an_old_subscriber_a_full_fix_within_5_s(site, stream):
    before = stream.wait_for(is_full)
    site.kill("base")
    site.start("base")
    stream.wait_for(lambda update: is_full(update) and update.seq < before.seq, within=5)
