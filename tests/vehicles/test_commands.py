"""`swarmfix mavlink` as a user runs it, and what both bridges say to bad input."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner
from pymavlink.dialects.v20 import common as mavlink

from benchmarks.autopilots import Px4
from benchmarks.vehicles import COMMAND, fly, running
from swarmfix.cli.main import swarmfix
from swarmfix.live.status import fetch_status
from tests.live.processes import PATIENCE, LiveSwarm, eventually
from tests.vehicles.test_link import udp_port
from tests.vehicles.updates import publishing

PX4 = ["--autopilot=px4", "--to=udpout:127.0.0.1:9"]
ANY_LOAD = "--max-age=30"
"""On a busy machine fixes are late. They are carried forward, with growing variances."""


def run(*words):
    return CliRunner().invoke(swarmfix, list(map(str, words)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["swarm", "--node=n9"], "has no node 'n9'; it has n1"),
        (["nowhere.toml", "--node=n1"], "nowhere.toml"),
        (["swarm", "--node=n1", "--barometer=0"], 'aid_device = "unix:aids/n1.sock"'),
        (["tcp://127.0.0.1:9", "--node=n1", "--barometer=0"], "needs the swarm.toml"),
        (["swarm", "--node=n1", "--max-age=nan"], "give a number"),
        (["swarm", "--node=n1", "--to=./port,0"], "too slow"),
    ],
)
def test_bad_input_is_named_before_anything_is_sent(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    run("init", "swarm", "--nodes=2")
    told = run("mavlink", *PX4, *words)
    assert (told.exit_code, message in told.stderr) == (2, True)


@pytest.mark.parametrize(
    ("missing", "words", "message"),
    [
        ("pymavlink", ["mavlink", "--node=n1", *PX4], "its [mavlink] extra"),
        ("rclpy", ["ros"], "rclpy and nav_msgs of your own ROS 2"),
        ("rclpy", ["ros", "--odometry=/odom"], "write NAME=TOPIC"),
    ],
)
def test_what_is_missing_is_named(monkeypatch, missing, words, message):
    monkeypatch.setitem(sys.modules, missing, None)
    told = run(*words, "tcp://127.0.0.1:9")
    assert (told.exit_code, message in told.stderr) == (2, True)


@pytest.mark.live
def test_both_autopilots_accept_an_emulated_swarm_at_30_hz():
    for listener, errors in fly(90, ANY_LOAD).values():
        assert listener.refused == []
        sigmas = np.sqrt([each.variances for each in listener.samples])
        assert (np.median(np.abs(errors[:, 0]) / sigmas, axis=0) < 3).all()


@pytest.mark.live
def test_an_endpoint_serves_until_ctrl_c(tmp_path):
    listener, log = Px4(), tmp_path / "log"
    with udp_port() as port, log.open("w") as stderr, publishing() as endpoint:
        link = f"--to=udpout:127.0.0.1:{port.getsockname()[1]}"
        words = "mavlink", endpoint, "--node=drone", "--autopilot=px4", link, ANY_LOAD
        with running(*COMMAND, *words, "--y-bearing=180", stderr=stderr) as bridge:
            eventually(lambda: listener.hear(port.recv(1000), 0.0) or listener.samples)
            bridge.send_signal(signal.SIGINT)
            assert bridge.wait(PATIENCE) == 0
    assert listener.samples[0].velocity == pytest.approx([2, -1, -0.5])
    assert "sending fixes for PX4" in log.read_text()


@pytest.mark.live
def test_the_barometer_reaches_fusion_while_there_is_no_fix(tmp_path):
    with LiveSwarm(tmp_path / "swarm", "--nodes=2", "--aid-device") as swarm, udp_port() as port:
        for name in ("fusion", "n1"):
            swarm.start(name)
        link = f"--to=udpout:127.0.0.1:{port.getsockname()[1]}"
        words = "mavlink", swarm.path, "--node=n1", "--autopilot=px4", link, "--barometer=1.5"
        with running(*COMMAND, *words, stderr=subprocess.DEVNULL):
            bridge, codec = port.recvfrom(1000)[1], mavlink.MAVLink(None, 1, 1)
            beat = codec.heartbeat_encode(2, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 3)
            pressure = codec.scaled_pressure_encode(0, 1000.0, 0, 2000)

            def heard():
                port.sendto(beat.pack(codec) + pressure.pack(codec), bridge)
                time.sleep(0.2)
                return fetch_status(swarm.config, PATIENCE).aids.get("n1")

            assert list(eventually(heard)) == ["height"]
