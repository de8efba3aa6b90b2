"""Real agents and fusion on loopback, started as a user starts them."""

import itertools
import subprocess
import sys
import time

import numpy as np

from swarmfix.emulator.scenario import load_scenario
from swarmfix.live.subscriber import Subscription
from swarmfix_core.runtime.recording import read_records
from swarmfix_core.settings.configfile import load_config

COMMAND = [sys.executable, "-m", "swarmfix"]
PATIENCE = 40
"""Seconds. Far more than anything takes, so that a loaded machine does not fail a test."""


def swarmfix(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def eventually(check):
    deadline = time.monotonic() + PATIENCE
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def recorded(folder, kind):
    files = sorted(folder.glob("fusion-*"))
    return [record for path in files for record in read_records(path) if isinstance(record, kind)]


class LiveSwarm:
    """The processes of a swarm's folder. They end with the test run, however that ends."""

    def __init__(self, folder, *init_arguments, **options):
        made = swarmfix("init", folder, *init_arguments, **options)
        assert made.returncode == 0, made.stderr
        self.folder, self.path, self.running = folder, folder / "swarm.toml", {}

    @property
    def config(self):
        return load_config(self.path)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.running):
            self.stop(name)

    def start(self, name, *arguments, **options):
        fusions = {"fusion": ["fusion", self.path], "standby": ["fusion", self.path, "--standby=1"]}
        role = fusions.get(name, ["agent", self.path, "--node", name])
        command = [*COMMAND, *role, *arguments, "--lifeline=0"]
        with (self.folder / f"{name}.log").open("a") as log:
            self.running[name] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stderr=log, **options
            )

    def stop(self, name, signal=9):
        """Send the signal, if any, and give the exit status."""
        process = self.running.pop(name)
        try:
            if signal:
                process.send_signal(signal)
            return process.wait(PATIENCE)
        finally:
            process.stdin.close()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def wait_for(self, check, subscription=None):
        """The first update from now on that passes the check."""
        if subscription is None:
            with Subscription(self.path) as fresh:
                return self.wait_for(check, fresh)
        deadline = time.monotonic() + PATIENCE
        while update := subscription.receive(PATIENCE):
            if check(update):
                return update
            assert time.monotonic() < deadline, (update.status, update.reason, update.unlocated)
        raise AssertionError(f"no update came; fusion said {self.log('fusion')}")

    def full_fix(self, subscription=None):
        names = self.config.nodes.keys()
        return self.wait_for(lambda update: update.nodes.keys() == names, subscription)

    def settled_fix(self, subscription=None):
        """A drifting swarm's update that vouches for every node, in the frame that it will keep."""
        names = self.config.nodes.keys()

        def is_settled(update):
            return (update.status, update.frame.kind, update.nodes.keys()) == (
                "ok",
                "inertial",
                names,
            )

        return self.wait_for(is_settled, subscription)

    def range_error(self, update):
        """The largest error of a distance between two located nodes."""
        scenario = load_scenario(self.folder / "scenario.json")
        true = dict(zip(scenario.names, scenario.states(update.time)[0], strict=True))
        found = {name: np.array(state.position) for name, state in update.nodes.items()}
        return max(
            abs(np.linalg.norm(found[a] - found[b]) - np.linalg.norm(true[a] - true[b]))
            for a, b in itertools.combinations(found, 2)
        )
