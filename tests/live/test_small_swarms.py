"""Real processes, in swarms of their own that need no fix."""

import os
import shutil
import socket
import time

import pytest
import zmq

import swarmfix as package
from swarmfix.live.ports import free_addresses
from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import Subscription
from swarmfix_core.runtime.sockets import dial, open_socket
from swarmfix_core.settings.keys import new_key_pair
from tests.live.processes import PATIENCE, LiveSwarm, eventually, swarmfix

pytestmark = pytest.mark.live


def test_host_stamps_over_ipv6_and_names_measure_links_but_give_no_fix(tmp_path):
    with socket.socket(socket.AF_INET6) as probe:
        try:
            probe.bind(("::1", 0))
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    ports = (address.port for address in free_addresses("::1", []))
    nodes = [f"--node=火星=localhost:{next(ports)}", f"--node=2=[::1]:{next(ports)}"]
    with LiveSwarm(tmp_path, *nodes, f"--fusion=[::1]:{next(ports)}") as swarm:
        for name in ("fusion", *swarm.config.nodes):
            swarm.start(name)
        eventually(lambda: fetch_status(swarm.config, PATIENCE).links[0].state == "alive")
        update = swarm.wait_for(lambda update: True)
    assert (update.status, update.nodes) == ("no_fix", {})
    assert "measure the network" in update.reason
    assert update.time == pytest.approx(time.time(), abs=PATIENCE)


def test_an_encrypted_stream_reaches_only_keys_that_are_listed_now(tmp_path):
    with LiveSwarm(tmp_path / "swarm", "--nodes=2", "--encryption=always", "--every=0.1") as swarm:
        swarm.start("fusion")
        assert swarmfix("node", "add", swarm.path, "guest", "--subscriber").returncode == 0
        bundle = shutil.copytree(swarm.folder / "subscribers/guest", tmp_path / "guest")
        config = swarm.config
        with (
            zmq.Context() as context,
            open_socket(context, zmq.SUB, largest=2**20, queue=10) as unlisted,
            Subscription(config.fusion.publish) as keyless,
            Subscription(bundle) as guest,
            Subscription(swarm.path) as viewer,
        ):
            unlisted.subscribe(b"")
            dial(unlisted, config.fusion.stream.advertised, new_key_pair(), config.fusion.key)
            assert guest.receive(PATIENCE) is not None
            assert swarmfix("node", "revoke", swarm.path, "guest").returncode == 0
            eventually(lambda: guest.receive(1.0) is None)
            last = swarm.wait_for(lambda update: True)
            swarm.wait_for(lambda update: update.seq > last.seq, viewer)
            assert (guest.receive(0.3), keyless.receive(0), unlisted.poll(0)) == (None, None, 0)
        refused = swarmfix("status", bundle, "--timeout=2")
        assert (refused.returncode, "refused our key" in refused.stderr) == (1, True)


def test_a_stalled_subscriber_holds_up_nobody(tmp_path):
    long_names = [f"--node={number:0120}" for number in range(200)]
    with LiveSwarm(tmp_path, *long_names, "--max-peers=8", "--every=0.005") as swarm:
        swarm.start("fusion")
        with (
            zmq.Context() as context,
            open_socket(context, zmq.SUB, largest=-1, queue=1) as stalled,
        ):
            stalled.rcvbuf = 4096
            stalled.subscribe(b"")
            stalled.connect(swarm.config.fusion.publish)
            assert stalled.poll(PATIENCE * 1000)
            size = len(stalled.recv_multipart()[1])
            beyond_every_buffer = swarm.wait_for(lambda update: True).seq + 5e6 / size
            swarm.wait_for(lambda update: update.seq > beyond_every_buffer)


@pytest.mark.parametrize("name", ["fusion", "n1"])
def test_systemd_is_told_and_the_lifeline_ends_the_process(tmp_path, name):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0swarmfix-test-{os.getpid()}")
        systemd.settimeout(PATIENCE)
        with LiveSwarm(tmp_path, "--nodes=2") as swarm:
            swarm.start(name, env={**os.environ, "NOTIFY_SOCKET": f"@swarmfix-test-{os.getpid()}"})
            assert [systemd.recv(99) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            swarm.running[name].stdin.close()
            assert swarm.stop(name, signal=None) == 0


def test_an_unplugged_radio_and_a_broken_edit_are_reported_and_survived(tmp_path):
    with LiveSwarm(tmp_path, "--nodes=2", "--radio", tmp_path / "absent") as swarm:
        config = swarm.config
        swarm.start("fusion")
        swarm.start("n1")

        def said(text):
            return any(text in problem for problem in fetch_status(config, PATIENCE).problems)

        eventually(lambda: said("n1: radio:") and said("n2 has not been heard from"))
        swarm.path.write_text("[half a fi")
        eventually(lambda: said("n1: keeps its old configuration"))


def test_silence_is_explained(tmp_path):
    swarm = LiveSwarm(tmp_path, "--nodes=2", "--every=0.1")
    watched = swarmfix("watch", swarm.path, "--json", "--timeout=2.3")
    assert (watched.returncode, watched.stdout) == (1, "")
    assert "check that fusion runs, and publishes there. Still waiting." in watched.stderr
    asked = swarmfix("status", swarm.path, "--timeout=0.2")
    assert (asked.returncode, "start it with `swarmfix fusion`" in asked.stderr) == (1, True)
    with pytest.raises(package.RunError, match="no update from tcp://"):
        next(package.subscribe(swarm.path, timeout=0.05))
