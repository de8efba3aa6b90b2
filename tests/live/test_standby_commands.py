"""Standbys in `init`, `node`, `fusion`, `status` and the metrics."""

import json
import urllib.request
from pathlib import Path

import pytest

from swarmfix.live.aidfiles import file_constants
from swarmfix.live.ports import LOOPBACK, free_addresses
from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import Subscription
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.configfile import load_config, make_config
from tests.live.processes import PATIENCE, LiveSwarm, eventually, swarmfix
from tests.live.test_init import contents, run, secrets
from tests.live.wireless import config_table

HOSTS = [f"--node={name}=192.0.2.{number}:7000" for number, name in enumerate("abc", 1)]


def test_each_standby_gets_ports_a_key_and_the_aid_files_in_its_hosts_bundle(tmp_path):
    (tmp_path / "anchors.csv").write_text("node,x,y\na,0,0\n")
    folder, aid = tmp_path / "swarm", f"--aid={tmp_path / 'anchors.csv'}"
    told = run("init", folder, *HOSTS, aid, "--standby=192.0.2.1:7401", "--standby=192.0.2.8:7400")
    assert "swarmfix fusion swarm.toml --standby 2" in told.stdout
    assert "--standby 3" in run("node", "add", folder, "--standby", "192.0.2.9:7400").stdout
    config = load_config(folder)
    places = [each.advertised for each in config.listeners]
    assert len(set(places)) == len(places) == 11
    assert config.fusion.metrics != config.standbys["1"].metrics
    for number, host in (("2", "192.0.2.8"), ("3", "192.0.2.9")):
        bundle = folder / "hosts" / host
        assert config.standbys[number].publish == f"tcp://{host}:7400"
        assert secrets(bundle) == {config.standbys[number].key}
        assert len(file_constants(load_config(bundle))) == 1

    assert "at most 3" in run("node", "add", folder, "--standby", "192.0.2.7:7400").stderr
    assert run("node", "revoke", folder, "--standby", 2).exit_code == 0
    assert run("node", "revoke", folder, "c").exit_code == 0
    kept = load_config(folder / "hosts/192.0.2.9")
    assert (list(kept.fusions), list(kept.nodes)) == ([0, 1, 3], ["a", "b"])
    assert "has no standby 2; it has 1, 3" in run("fusion", folder, "--standby=2").stderr


def test_a_swarm_with_no_standby_has_a_file_that_the_release_reads(tmp_path):
    assert "standbys" not in json.loads(run("init", tmp_path, *HOSTS, "--json").stdout)
    run("node", "add", tmp_path, "--standby", "192.0.2.9:7400")
    run("node", "revoke", tmp_path, "--standby", 1)
    assert "standbys" not in (tmp_path / "swarm.toml").read_text()


@pytest.mark.parametrize(
    ("standbys", "message"),
    [
        ([f"192.0.2.9:7{k}00" for k in range(4)], "at most 3 standbys"),
        (["127.0.0.1:7400"], "could not reach each other"),
        (["192.0.2.2:7000"], "have the same address"),
        (["192.0.2.9"], "is not an address"),
    ],
)
def test_standbys_that_cannot_work_are_refused_and_nothing_is_written(tmp_path, standbys, message):
    told = run("init", tmp_path, *HOSTS, *(f"--standby={each}" for each in standbys))
    assert (told.exit_code, message in told.stderr, contents(tmp_path)) == (2, True, {})


@pytest.mark.parametrize("number", ["0", "4", "spare"])
def test_a_standbys_table_is_named_by_its_number(number):
    table = {number: {"publish": "127.0.0.1:7100", "address": "127.0.0.1:7101"}}
    with pytest.raises(InputError, match=r"numbered \[standbys.1\] to \[standbys.3\]"):
        make_config(config_table(standbys=table), Path("swarm.toml"))


@pytest.mark.live
def test_a_standby_is_added_takes_over_and_is_revoked_while_the_swarm_runs(tmp_path):
    def states(rank):
        return [each.state for each in fetch_status(swarm.config, PATIENCE, rank).fusion]

    with LiveSwarm(tmp_path, "--nodes=2", "--every=0.2", "--encryption=always") as swarm:
        for name in ("fusion", "n1"):
            swarm.start(name)
        endpoint = next(free_addresses(LOOPBACK, [at.advertised for at in swarm.config.listeners]))
        swarmfix("node", "add", swarm.path, "--standby", endpoint, check=True)
        swarm.start("standby")
        eventually(lambda: states(0) == ["answering", "alive"])
        eventually(lambda: fetch_status(swarm.config, PATIENCE, 1).agents["n1"].state == "alive")
        with Subscription(swarm.path) as updates:
            before = swarm.wait_for(lambda _: True, updates)
            swarm.stop("fusion")
            eventually(lambda: states(1) == ["silent", "answering"])
            swarm.wait_for(lambda update: update.time > before.time + 5, updates)
        assert "fusion has been silent" in swarmfix("status", swarm.path).stdout
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{swarm.config.standbys['1'].metrics}/metrics") as page:
            assert 'swarmfix_fusion_up{standby="0"} 0.0' in page.read().decode()
        swarmfix("node", "revoke", swarm.path, "--standby", 1, check=True)
        assert swarm.stop("standby", signal=None) == 1
        assert "no longer lists standby 1" in swarm.log("standby")
