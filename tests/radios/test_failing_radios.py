"""Real agents and fusion whose radios fail, as `watch`, `status` and `solve` show them."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import swarmfix
from benchmarks.faults import held_where, of_node
from benchmarks.flights import measure, sway
from swarmfix.live.subscriber import Subscription
from tests.live import processes
from tests.live.processes import COMMAND, LiveSwarm, eventually

pytestmark = pytest.mark.live

CAUSES = {"n0": "its ranges are stuck", "n1": "its links have two values"}
FAULTS = {("n2", "n3"): "stuck", ("n4", "n5"): "stuck", ("n2", "n6"): "held"}


def failing_log():
    """From 3 s on, n0 freezes, n1 has a twin, and three links read 65.535, zero and old values."""
    log = measure(sway(3, 9, 2, 90), 3, noise=0.05)
    late, rng = log.time > 3, np.random.default_rng(3)

    def link(a, b):
        return late & (log.node_a == a) & (log.node_b == b)

    ranges = log.range + 4 * (late & of_node(log, 1) & (rng.random(len(late)) < 0.5))
    ranges[link(2, 3)], ranges[link(4, 5)] = 65.535, 0.0
    stale = (late & of_node(log, 0)) | (link(2, 6) & (log.time % 0.5 > 0.1))
    return held_where(replace(log, range=ranges.round(3)), stale)


def names_the_faults(update):
    dropped = {(link.node_a, link.node_b): link.reason for link in update.dropped_links}
    return (
        len(update.nodes) == 7
        and all(cause in update.unlocated.get(name, "") for name, cause in CAUSES.items())
        and dropped.get(("n2", "n3")) == "stuck at 65.535 m"
        and dropped.get(("n4", "n5"), "").startswith("stuck at 0 m")
    )


def test_each_fault_is_named_live_and_again_from_the_recording(tmp_path):
    log, path, recording = failing_log(), tmp_path / "log.csv", tmp_path / "recording"
    log.write(path)
    members = [f"--node={name}" for name in log.flight.names]
    with LiveSwarm(tmp_path / "swarm", "--radio", "--dim=2", *members) as swarm:

        def status(*flags):
            return processes.swarmfix("status", swarm.path, *flags).stdout

        def json_names_them():
            found = json.loads(status("--json") or "{}")
            faults = {(k["node_a"], k["node_b"]): k["fault"] for k in found.get("links", [])}
            kinds = {ends: faults.get(ends) or faults.get(ends[::-1]) for ends in FAULTS}
            return kinds == FAULTS and says_why("\n".join(found["problems"]))

        for name in ("fusion", *log.flight.names):
            swarm.start(name, f"--record={recording}")
        with (
            Subscription(swarm.path) as stream,
            subprocess.Popen([*COMMAND, "replay", path, swarm.path]) as replay,
        ):
            try:
                update = swarm.wait_for(names_the_faults, stream)
                eventually(json_names_them)
                eventually(lambda: says_why(table := status()) and "dropped, stuck" in table)
            finally:
                replay.terminate()
    assert update in swarmfix.solve(recording)


def says_why(text):
    nodes = [f"{name} is not located: {cause}" for name, cause in CAUSES.items()]
    links = ["n2-n3 is left out: stuck at 65.535 m", "n4-n5 is left out: stuck at 0 m"]
    return all(words in text for words in [*nodes, *links, "repeat old ranges on n"])
