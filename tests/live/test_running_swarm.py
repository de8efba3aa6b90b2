"""One encrypted swarm of real processes, which each test leaves whole."""

import json
import re
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
import zmq

from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import Subscription, reader_keys
from swarmfix_core.runtime.sockets import dial, open_socket
from swarmfix_core.settings.keys import key_path, new_key_pair, read_key
from swarmfix_core.wire.messages import Hello, Ping, encode
from tests.live.processes import PATIENCE, LiveSwarm, eventually, swarmfix

pytestmark = pytest.mark.live
EXAMPLES = Path(__file__).parents[2] / "examples"
WITHIN = 0.5
"""Metres: five times the noise of one message."""


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    arguments = ["--nodes", 6, "--scenario", "swarm", "--every", 0.5]
    with LiveSwarm(tmp_path_factory.mktemp("swarm"), *arguments) as swarm:
        for name in swarm.config.nodes:
            swarm.start(name)
        swarm.start("fusion", "--record", swarm.folder / "recording")
        swarm.settled_fix()
        yield swarm


@pytest.fixture
def client():
    """Makes sockets that dial one of the swarm's own listeners with the given keys."""
    context, sockets = zmq.Context(), []

    def connect(listener, keys):
        sockets.append(open_socket(context, zmq.DEALER, largest=2**20, queue=10_000))
        dial(sockets[-1], listener.advertised, keys, listener.key)
        return sockets[-1]

    yield connect
    context.destroy(0)


def status_of(swarm):
    return fetch_status(swarm.config, PATIENCE)


def node_keys(swarm, name):
    return read_key(key_path(swarm.folder, "node", name), swarm.config.nodes[name].key)


def test_watch_prints_true_fixes_from_a_bundle_or_a_bare_endpoint(swarm, tmp_path):
    assert swarm.range_error(swarm.settled_fix()) < WITHIN
    for target in (swarm.folder / "subscribers/viewer/swarm.toml", swarm.config.fusion.publish):
        table = tmp_path / f"{len(str(target))}.csv"
        done = swarmfix("watch", target, "--count", 2, "--json", "--csv", table)
        first, second = map(json.loads, done.stdout.splitlines())
        assert (
            done.returncode,
            second["seq"] - first["seq"],
            len(second["nodes"] | second["unlocated"]),
        ) == (0, 1, 6)
        assert len(table.read_text().splitlines()) == 1 + len(first["nodes"]) + len(second["nodes"])


@pytest.mark.parametrize(
    ("example", "arguments", "expected"),
    [
        ("subscribe.py", ["1"], "'n6' at ("),
        ("plain_subscriber.py", ["1"], "'n6': ["),
        ("collision_warning.py", ["--count=1", "--distance=1e5"], "'n1' and 'n2' pass within"),
    ],
)
def test_examples(swarm, example, arguments, expected):
    command = [sys.executable, EXAMPLES / example, swarm.config.fusion.publish, *arguments]
    eventually(lambda: expected in subprocess.check_output(command, text=True, timeout=PATIENCE))


def test_status_and_metrics_show_every_agent_and_link(swarm):
    def is_well():
        status = json.loads(swarmfix("status", swarm.path, "--json").stdout)
        noises = [link["noise"] for link in status["links"]]
        alive = {agent["state"] for agent in status["agents"].values()} == {"alive"}
        return alive and noises == pytest.approx([0.1] * 15, rel=0.6)

    eventually(is_well)
    eventually(lambda: "6 agents and 15 of 15 links alive" in swarmfix("status", swarm.path).stdout)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{swarm.config.fusion.metrics}/metrics") as page:
        metrics = page.read().decode()
    assert 'swarmfix_agent_up{node="n4"}' in metrics
    for state in ("alive", "unfitted", "quiet", "never heard", "dropped"):
        assert f'swarmfix_links{{state="{state}"}}' in metrics


@pytest.mark.parametrize("role", [["fusion"], ["agent", "--node", "n1"]])
def test_a_port_in_use_names_the_setting(swarm, role):
    done = swarmfix(*role, swarm.path)
    assert done.returncode == 1
    assert "is in use" in done.stderr
    assert "swarm.toml" in done.stderr
    assert "Traceback" not in done.stderr


def test_an_unlisted_key_or_none_gets_no_answer(swarm, client):
    config, sockets = swarm.config, []
    for keys in (new_key_pair(), None):
        for listener, name in ((config.fusion, "n1"), (config.nodes["n2"], "n1")):
            sockets.append(client(listener, keys))
            sockets[-1].send(encode(Hello(name)), zmq.DONTWAIT)
    eventually(lambda: status_of(swarm).agents["n2"].dropped.get("unlisted_key"))
    eventually(lambda: any("refused an unlisted key" in at for at in status_of(swarm).problems))
    assert not any(socket.poll(200) for socket in sockets)


def test_a_key_speaks_only_for_its_own_name(swarm, client):
    config = swarm.config
    as_node = client(config.fusion, node_keys(swarm, "n1"))
    as_reader = client(config.fusion, reader_keys(config))
    at_agent = client(config.nodes["n2"], node_keys(swarm, "n1"))
    as_node.send(encode(Hello("n2")))
    as_reader.send(encode(Hello("n2")))
    as_reader.send(encode(Hello(" reader")))
    at_agent.send(encode(Ping("n4", 1, b"")))
    eventually(lambda: status_of(swarm).dropped.get("impostor") == 2)
    eventually(lambda: status_of(swarm).agents["n2"].dropped.get("impostor") == 1)
    assert not any(socket.poll(200) for socket in (as_node, as_reader, at_agent))


def test_bad_messages_are_counted_and_the_stream_goes_on(swarm, client):
    socket = client(swarm.config.fusion, node_keys(swarm, "n6"))
    socket.send(b"\x02from the future")
    socket.send(b"\x01" + bytes(2**20))
    socket.send_multipart([b"too", b"many", b"frames"])
    for _ in range(2000):
        socket.send(b"\x01garbage")
    reasons = {"version", "oversize", "malformed", "flood"}
    eventually(lambda: reasons <= status_of(swarm).dropped.keys())
    assert "n6 speaks protocol version 2" in swarm.log("fusion")
    assert swarm.range_error(swarm.settled_fix()) < WITHIN


def test_a_killed_agent_is_reported_and_comes_back_in_the_same_frame(swarm):
    before = swarm.settled_fix()
    swarm.stop("n3")
    during = swarm.wait_for(lambda update: "silent" in update.unlocated.get("n3", ""))
    assert len(during.nodes) == 5
    said = r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\S+ fusion: lost n3: "
    eventually(lambda: re.search(said, swarm.log("fusion"), re.MULTILINE))
    swarm.start("n3")
    after = swarm.settled_fix()
    assert before.frame.id == during.frame.id == after.frame.id
    assert swarm.range_error(after) < WITHIN


def test_a_restarted_fusion_reaches_an_old_subscriber_and_its_recording_replays(swarm):
    with Subscription(swarm.path) as subscription:
        before = swarm.full_fix(subscription)
        swarm.stop("fusion")
        swarm.start("fusion", "--record", swarm.folder / "recording")
        swarm.wait_for(lambda update: update.frame.id != before.frame.id, subscription)
        after = swarm.settled_fix(subscription)
        swarm.full_fix(subscription)
    assert swarm.range_error(after) < WITHIN
    lines = swarmfix("solve", swarm.folder / "recording", "--json").stdout.splitlines()
    replayed = list(map(json.loads, lines))
    assert before.to_dict() in replayed
    assert after.to_dict() in replayed


def test_a_node_is_revoked_and_added_while_the_rest_run(swarm):
    before, old_key = swarm.settled_fix(), swarm.config.nodes["n5"].key
    assert swarmfix("node", "revoke", swarm.path, "n5").returncode == 0
    assert swarm.stop("n5", signal=None) == 1
    assert "no longer a node" in swarm.log("n5")
    swarm.wait_for(lambda update: (len(update.nodes), update.unlocated) == (5, {}))
    assert swarmfix("node", "add", swarm.path, "n5").returncode == 0
    swarm.start("n5")
    after = swarm.full_fix()
    assert (len(after.nodes), after.frame.id) == (6, before.frame.id)
    assert swarm.config.nodes["n5"].key != old_key


@pytest.mark.parametrize(("name", "number"), [("n1", signal.SIGINT), ("fusion", signal.SIGTERM)])
def test_a_signal_ends_a_process_cleanly(swarm, name, number):
    assert swarm.stop(name, number) == 0
    assert "Traceback" not in swarm.log(name)
    swarm.start(name)
    swarm.full_fix()
