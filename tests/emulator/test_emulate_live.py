import contextlib
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from swarmfix.scoring.files import score_files

pytestmark = pytest.mark.live
README = Path(__file__).resolve().parents[2] / "README.md"


class Launcher:
    """`swarmfix emulate --json`, with a folder of its own for temporary files."""

    def __init__(self, folder, *arguments):
        self.folder, self.temporary = folder, folder / "tmp"
        self.temporary.mkdir(parents=True)
        self.children = []
        self.started = time.monotonic()
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "swarmfix",
                "emulate",
                *arguments,
                "--json",
                "--truth=truth.csv",
            ],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(self.temporary)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def until(self, wanted):
        for line in self.process.stdout:
            if wanted(update := json.loads(line)):
                self.children = self.children or psutil.Process(self.process.pid).children(True)
                return update
        pytest.fail(f"the stream ended: {self.process.stderr.read()}")

    def child(self, word):
        (found,) = (child for child in self.survivors() if word in child.cmdline())
        return found

    def score(self, lines):
        (self.folder / "updates.jsonl").write_text("".join(lines))
        return score_files(str(self.folder / "updates.jsonl"), str(self.folder / "truth.csv"))

    def survivors(self):
        alive = []
        for child in self.children:
            with contextlib.suppress(psutil.NoSuchProcess):
                if child.is_running() and child.status() != psutil.STATUS_ZOMBIE:
                    alive.append(child)
        return alive

    def assert_nothing_is_left(self):
        deadline = time.monotonic() + 15
        while self.survivors() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert (self.survivors(), list(self.temporary.iterdir())) == ([], [])

    def close(self):
        with self.process:
            self.process.kill()
        for child in self.survivors():
            child.kill()


@pytest.fixture
def launch(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(
            contextlib.closing(Launcher(tmp_path_factory.mktemp("emulation"), *arguments))
        )


def test_eight_nodes_get_a_right_fix_while_another_emulation_runs(launch):
    swarm = launch("--nodes=8", "--duration=14")
    other = launch("paper", "--duration=12", "--speedup=2")
    first = swarm.until(lambda update: len(update["nodes"]) == 8)
    assert first["time"] < 9
    assert len(swarm.children) >= 9
    summary = swarm.score(swarm.process.stdout)
    assert swarm.process.wait() == 0
    assert summary.scored == summary.updates >= 4
    assert summary.position_rms < 0.1
    assert summary.velocity_rms < 0.05
    assert "The stream is at tcp://127.0.0.1:" in swarm.process.stderr.read()
    swarm.assert_nothing_is_left()
    assert other.score(other.process.stdout).position_rms < 0.2
    assert other.process.wait() == 0


def test_the_readmes_snippet_prints_an_emulations_stream(launch):
    (snippet,) = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    launch("--nodes=6").until(lambda update: True)
    with subprocess.Popen([sys.executable, "-uc", snippet], stdout=subprocess.PIPE) as reader:
        try:
            assert b"'n6': [" in reader.stdout.readline()
        finally:
            reader.kill()


def test_satellites_are_found_in_tied_hill_axes(launch):
    leo = launch("leo", "--duration=900")
    summary = leo.score(list(leo.process.stdout)[-3:])
    assert summary.tied == 3
    assert summary.hill_position_error < 0.02
    assert summary.hill_velocity_error < 0.02


def test_host_stamps_give_the_geometry_of_sound(launch):
    water = launch("underwater", "--stamps=host", "--nodes=6", "--duration=15")
    fixes = [line for line in water.process.stdout if json.loads(line)["nodes"]]
    # The swarm is 400 m across. A busy machine's every millisecond of delay is 1.5 m.
    assert min(water.score([line]).position_rms for line in fixes) < 5


@pytest.mark.parametrize("ending", ["ctrl-c", "terminate", "closed pipe", "kill"])
def test_nothing_outlives_the_launcher(launch, ending):
    swarm = launch("--nodes=3", "--dim=2", "--every=0.2")
    swarm.until(lambda update: True)
    assert len(swarm.children) >= 4
    if ending == "closed pipe":
        swarm.process.stdout.close()
    else:
        number = {"ctrl-c": signal.SIGINT, "terminate": signal.SIGTERM, "kill": signal.SIGKILL}
        os.killpg(swarm.process.pid, number[ending])
    assert swarm.process.wait(30) == (-signal.SIGKILL if ending == "kill" else 0)
    swarm.assert_nothing_is_left()
    assert "Traceback" not in swarm.process.stderr.read()


def test_a_dead_agent_is_reported_and_dead_fusion_ends_the_run(launch):
    swarm = launch("--nodes=3", "--dim=2", "--every=0.2")
    killed_at = swarm.until(lambda update: True)["time"]
    swarm.child("--node=n2").kill()
    swarm.until(lambda update: update["time"] > killed_at + 1)
    swarm.child("fusion").kill()
    assert swarm.process.wait(30) == 1
    told = swarm.process.stderr.read()
    assert "agent n2 was ended by signal 9" in told
    assert "fusion was ended by signal 9" in told
    swarm.assert_nothing_is_left()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses the fork server")
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_forked_agents_are_watched_and_ended_too(launch, ending):
    swarm = launch("--nodes=21", "--exchange-rate=1", "--speedup=3")
    swarm.until(lambda update: len(update["nodes"]) == 21)
    agents = [child for child in swarm.children if child.ppid() != swarm.process.pid]
    assert len(agents) == 21
    agents[0].kill()
    (lost,) = swarm.until(lambda update: len(update["nodes"]) == 20)["unlocated"]
    swarm.process.send_signal(ending)
    swarm.process.wait(30)
    swarm.assert_nothing_is_left()
    assert f"agent {lost} was ended by signal 9" in swarm.process.stderr.read()
