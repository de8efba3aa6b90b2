"""Fusion and a standby on hosts of their own. The tests share one swarm and one subscriber."""

import json
import time
from itertools import pairwise

import pytest

from benchmarks.soak import has_jumped
from tests.deploy.site import AGENTS, with_standby
from tests.live.processes import eventually

pytestmark = pytest.mark.live


@pytest.fixture(scope="module")
def site(network, tmp_path_factory):
    return with_standby(network, tmp_path_factory.mktemp("site"))


@pytest.fixture(autouse=True)
def _the_subscriber_notices_nothing(site, stream):
    """How long a change-over takes depends on the load, so benchmarks/failover.py measures that."""
    stream.wait_for(lambda update: is_full(update) and update.frame.kind == "inertial")
    eventually(lambda: is_shared(site))
    began = time.monotonic()
    stream.wait_for(is_full)
    yield
    stream.wait_for(is_full)
    updates = stream.since(began)
    assert len({update.frame for update in updates}) == 1
    for one, other in pairwise(updates):
        assert one.time < other.time
        assert one.seq < other.seq
    confident = [update for update in updates if update.status == "ok"]
    assert [update.time for update in confident if site.score(update).false_ok] == []
    assert [other.time for one, other in pairwise(confident) if has_jumped(one, other)] == []


def is_full(update):
    return update.status == "ok" and len(update.nodes) == len(AGENTS)


def fusions(site):
    asked = site.swarmfix("status", site.bundle("desk"), "--json", check=False)
    return json.loads(asked.stdout)["fusion"] if asked.returncode == 0 else []


def is_shared(site):
    ready = [each for each in fusions(site) if each["has_fix"] and each["state"] != "silent"]
    return len(ready) == 2 and ready[0]["frame"] == ready[1]["frame"]


@pytest.mark.parametrize(
    ("host", "states"), [("base", ["silent", "answering"]), ("spare", ["answering", "silent"])]
)
def test_a_fusion_node_is_killed_and_comes_back_in_the_same_frame(site, stream, host, states):
    site.kill(host)
    eventually(lambda: [each["state"] for each in fusions(site)] == states)
    stream.wait_for(is_full)
    site.start(host)
    eventually(lambda: is_shared(site))


def test_the_first_nodes_host_is_cut_off_and_gives_up_the_frame_until_it_is_back(site, stream):
    def own_frame():
        asked = site.swarmfix("status", site.bundle("base"), "--standby=0", "--json", host="base")
        return json.loads(asked.stdout)["fusion"][0]["frame"]

    with site.network.partitioned(["base"]):
        shared = stream.wait_for(is_full).frame.id
        eventually(lambda: own_frame() != shared)
        assert "fusion has been silent" in site.swarmfix("status", site.bundle("desk")).stdout
        stream.wait_for(is_full)
    eventually(lambda: own_frame() == shared)
