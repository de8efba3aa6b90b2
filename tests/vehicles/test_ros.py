"""`swarmfix ros` with a real ROS 2, in a network namespace that has only loopback."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from benchmarks.vehicles import COMMAND, emulating, true_states
from tests.deploy.network import Host, obstacle
from tests.live.processes import PATIENCE, eventually

pytestmark = pytest.mark.live

ROOT = Path(__file__).resolve().parents[2]
ROS_PYTHON = ROOT / ".venv/ros/bin/python"
LOOSE_SWARM = """
import pathlib, sys, time
from tests.vehicles.updates import Frame, publishing
with publishing(status="degraded", reason="a link is wrong", frame=Frame(4, "swarm")) as endpoint:
    pathlib.Path(sys.argv[1]).write_text(endpoint)
    time.sleep(120)
"""


class Computer:
    """A robot's computer. Its ROS 2 finds swarmfix, and all that this needs, where we do."""

    def __init__(self, stack, folder):
        self.host, self.folder, self._stack = Host(stack), folder, stack
        self._ros = {
            "PATH": os.environ["PATH"],
            "PYTHONPATH": os.pathsep.join(sys.path),
            "ROS_HOME": str(folder),
        }
        self.start("robot", Path(__file__).with_name("robot.py"))

    def start(self, name, *words):
        log = self._stack.enter_context((self.folder / f"{name}.log").open("w"))
        out = self._stack.enter_context((self.folder / f"{name}.out").open("w"))
        process = self.host.start(ROS_PYTHON, *words, env=self._ros, stdout=out, stderr=log)
        # Before it is killed, it gets time to remove its files of shared memory.
        self._stack.callback(process.wait, PATIENCE)
        self._stack.callback(process.terminate)
        return process

    def bridge(self, *words):
        return self.start("bridge", "-m", "swarmfix", "ros", *words)

    def log(self):
        return (self.folder / "bridge.log").read_text()

    def heard(self, topic=None):
        lines = (self.folder / "robot.out").read_text().split("\n")[:-1]
        return [each for each in map(json.loads, lines) if topic in (None, each["topic"])]

    @contextmanager
    def running(self, *command, **options):
        process = self.host.start(*command, text=True, **options)
        try:
            yield process
        finally:
            process.terminate()
            process.wait(PATIENCE)


@pytest.fixture
def computer(tmp_path):
    reason = obstacle() if ROS_PYTHON.exists() else "there is no ROS 2; run bash .ci/install-ros"
    if reason:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with ExitStack() as stack:
        yield Computer(stack, tmp_path)


def test_a_subscriber_gets_every_node_of_an_emulated_swarm_at_30_hz(computer):
    with emulating(computer.running) as config:
        bridge = computer.bridge(config.path)
        topics = {node: f"/swarmfix/{node}/odometry" for node in config.nodes}
        eventually(lambda: all(len(computer.heard(topic)) >= 20 for topic in topics.values()))
        bridge.send_signal(signal.SIGINT)
        assert bridge.wait(PATIENCE) == 0, computer.log()
        for node, topic in topics.items():
            heard = computer.heard(topic)
            truth = true_states(config, node, [each["stamp"] for each in heard])
            errors = np.array([(each["position"], each["velocity"]) for each in heard]) - truth
            sigmas = np.sqrt([each["variances"][:3] for each in heard])
            assert (np.median(np.abs(errors[:, 0]) / sigmas, axis=0) < 5).all()
            assert np.median(np.linalg.norm(errors, axis=2), axis=0) == pytest.approx(
                [0, 0], abs=1.5
            )
            assert {(*each["frames"], each["w"]) for each in heard} <= {
                ("map", f"{node}/aligned", 1.0)
            }
    assert "ok" in [each["status"] for each in computer.heard("/swarmfix/status")]


def test_a_degraded_swarm_with_no_anchors_is_published_only_on_request(computer):
    computer.host.start(
        sys.executable,
        "-c",
        LOOSE_SWARM,
        computer.folder / "endpoint",
        env={**os.environ, "PYTHONPATH": str(ROOT)},
    )
    endpoint = eventually(lambda: "".join(map(Path.read_text, computer.folder.glob("endpoint"))))
    computer.start("strict", "-m", "swarmfix", "ros", endpoint, "--ros-args", "-r", "__ns:=/strict")
    computer.bridge(endpoint, "--degraded")
    eventually(lambda: len(computer.heard("/strict/swarmfix/status")) > 30)
    first = eventually(lambda: computer.heard("/swarmfix/drone/odometry"))[0]
    assert (first["frames"][0], first["position"]) == ("swarmfix_swarm_4", [3, 20, 7])
    assert "may be mirrored" in computer.log()
    assert computer.heard("/strict/swarmfix/drone/odometry") == []


def test_odometry_reaches_fusion_and_no_fix_is_only_reported(computer):
    folder = computer.folder / "swarm"
    computer.host.run(*COMMAND, "init", folder, "--node=rover-1", "--node=7", "--aid-device")
    for words in (["fusion", folder], ["agent", folder, "--node=rover-1"]):
        computer.host.start(*COMMAND, *words, stderr=subprocess.DEVNULL)
    ros_args = "--ros-args", "-r", "__ns:=/one"
    computer.bridge(folder, "--node=rover-1", "--odometry=rover-1=/odom", *ros_args)

    def aids():
        told = computer.host.run(*COMMAND, "status", folder, "--json", check=False)
        return told.returncode == 0 and json.loads(told.stdout)["aids"].get("rover-1")

    eventually(lambda: "is taking aids" in computer.log() and " is on " in computer.log())
    assert list(eventually(aids)) == ["odometry"]
    heard = eventually(computer.heard)
    assert {(each["topic"], each["status"][:8]) for each in heard} == {
        ("/one/swarmfix/status", "no_fix: ")
    }
    assert computer.log().count(" is on ") == 1
    assert "rover-1 is on /one/swarmfix/rover_1/odometry" in computer.log()

    assert computer.bridge(folder, "--odometry=rover-1=/o dom").wait(PATIENCE) == 2
    assert "Traceback" not in computer.log()
