"""Real agents and fusion, on simulated radios that are set up as docs/radios.md says."""

import itertools
import json
import os
from pathlib import Path

import numpy as np
import pytest

from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import Subscription
from tests.live.processes import PATIENCE, LiveSwarm, eventually
from tests.manual.guides import run_guide
from tests.radios import recipes
from tests.radios.bench import Bench
from tests.radios.devices import Air, Decar, Device, Dwm1001
from tests.radios.wired import PLACES

pytestmark = pytest.mark.live

SHIFT_CLOCK = """
import os, time
true_ns, shift_ns = time.time_ns, round(float(os.environ["CLOCK_SHIFT"]) * 1e9)
time.time_ns = lambda: true_ns() + shift_ns
time.time = lambda: time.time_ns() / 1e9
"""
"""Gives an agent a host whose clock is wrong."""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_six_agents_share_the_channel_and_recover_from_an_unplugged_radio(tmp_path):
    air = Air(lambda one, other, _: np.linalg.norm(PLACES[one - 1] - PLACES[other - 1]))
    init = recipes.words("DECAR", "init")
    (tmp_path / "sitecustomize.py").write_text(SHIFT_CLOCK)
    with Bench(air) as bench, LiveSwarm(tmp_path / init[1], *init[2:]) as swarm:
        recipes.add_keys(swarm.path, "DECAR")
        addresses = {name: node.radio_address for name, node in swarm.config.nodes.items()}
        for name, address in addresses.items():
            bench.plug_in(Path(f"{name}.tty"), Decar, address)
            shifted = {"PYTHONPATH": str(tmp_path), "CLOCK_SHIFT": str(address**3 * 1.0037)}
            swarm.start(name, env=os.environ | shifted)

        def range_on(names, times):
            """Until each pair of these has that many more ranges."""
            pairs = [frozenset(p) for p in itertools.combinations(map(addresses.get, names), 2)]
            before = {pair: air.ranged[pair] for pair in pairs}
            eventually(lambda: all(air.ranged[pair] >= before[pair] + times for pair in pairs))

        def ok_with_all(stream):
            update = swarm.wait_for(lambda u: u.status == "ok" and len(u.nodes) == 6, stream)
            found = {
                addresses[name]: np.array(node.position) for name, node in update.nodes.items()
            }
            for one, other in itertools.combinations(found, 2):
                true = np.linalg.norm(PLACES[one - 1] - PLACES[other - 1])
                assert np.linalg.norm(found[one] - found[other]) == pytest.approx(true, abs=0.25)

        range_on(addresses, 3)  # With no fusion yet.
        swarm.start("fusion")
        with Subscription(swarm.path) as stream:
            ok_with_all(stream)
            bench.unplug(Path("charlie.tty"))
            range_on(addresses.keys() - {"charlie"}, 3)
            eventually(
                lambda: "charlie: radio: " in str(fetch_status(swarm.config, PATIENCE).problems)
            )
            swarm.wait_for(lambda u: "charlie" not in u.nodes or u.nodes["charlie"].age > 1, stream)
            bench.plug_in(Path("charlie.tty"), Decar, addresses["charlie"])
            range_on(addresses, 3)
        with Subscription(swarm.path) as stream:
            ok_with_all(stream)
        assert fetch_status(swarm.config, PATIENCE).agents["foxtrot"].clock_offset > 200
    print(f"{air.collisions():.2%} of {len(air.exchanges)} exchanges collided")
    assert air.collisions() < 0.05


def test_a_dwm1001_tag_and_four_anchors_give_a_site_fix(tmp_path):
    names, positions = recipes.anchors()
    places = {int(name, 16): place for name, place in zip(names, positions, strict=True)}
    air = Air(lambda _tag, anchor, _time: np.linalg.norm(places[anchor] - recipes.TAG))
    for address in places:
        Device(air, address)
    # The reader watches for a while. We watch until the fix is ok, however long that takes here.
    watch = """swarmfix watch site --json | grep -m 1 '"status":"ok"'"""
    page = tmp_path / "page.md"
    page.write_text(recipes.localised("DWM1001").replace("swarmfix watch site --count 12", watch))
    with Bench(air) as bench:
        bench.plug_in(Path("tag.tty"), Dwm1001, 1)
        update = json.loads(run_guide(page, tmp_path).of("swarmfix watch").stdout)
    assert (update["frame"]["kind"], update["frame"]["tied"]) == ("site", True)
    tag = update["nodes"]["tag"]
    assert np.linalg.norm(np.subtract(tag["position"], recipes.TAG)) < max(tag["protection"], 0.25)
