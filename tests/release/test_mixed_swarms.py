"""Real processes of the release and of today in one swarm, whose folder the release wrote."""

import json
import signal
from collections import Counter

import numpy as np
import pytest

import swarmfix
from swarmfix.live.status import fetch_status
from swarmfix.live.subscriber import decode_update
from swarmfix_core.runtime.recording import Published, Step
from swarmfix_fusion.service.steps import step_slices
from tests.live.processes import PATIENCE, LiveSwarm, recorded

pytestmark = pytest.mark.live
INIT = ["--nodes", 6, "--scenario", "swarm", "--every", 0.5]
OLD, NEW = ("n1", "n2", "n3", "n4"), ("n5", "n6")
WITHIN = 0.5
"""Metres: five times the noise of one message."""
EVERY_TOPIC = """
import sys, msgspec, zmq
from swarmfix.live.subscriber import decode_update
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"")
socket.connect(sys.argv[1])
for _ in range(3):
    topic, data = socket.recv_multipart()
    print(topic.decode(), len(decode_update(data).nodes), *msgspec.msgpack.decode(data)["views"])
"""
SUBSCRIBER = """
import sys, swarmfix
print(len(next(swarmfix.subscribe(sys.argv[1], timeout=30)).nodes))
"""


def test_todays_fusion_serves_the_releases_agents_and_subscribers(release, tmp_path):
    recording = tmp_path / "recording"
    with LiveSwarm(tmp_path, *INIT, env=release.env) as swarm:
        swarm.start("fusion", "--record", recording)
        for name in OLD:
            swarm.start(name, env=release.env)
        swarm.wait_for(lambda update: len(update.nodes) == len(OLD))
        assert all(step_slices(step) is None for step in recorded(recording, Step))
        for name in NEW:
            swarm.start(name)
        found = swarm.full_fix().time
        later = swarm.wait_for(lambda update: update.time > found + 3 and update.status == "ok")
        assert len(later.nodes) == 6
        assert swarm.range_error(later) < WITHIN

        bundle, endpoint = tmp_path / "subscribers/viewer/swarm.toml", swarm.config.fusion.publish
        with swarmfix.subscribe(bundle, timeout=PATIENCE, relative_to="n2") as viewer:
            seen = [next(viewer), next(viewer)][-1]
            assert release.python("-c", EVERY_TOPIC, endpoint) == "update 6 n2\n" * 3
            assert release.python("-c", SUBSCRIBER, bundle) == "6\n"
        assert "n6" in release.swarmfix("watch", bundle, "--count", 1)
        example = release.folder / "examples/plain_subscriber.py"
        assert "'n6': [" in release.python(example, endpoint, 1)
        status = json.loads(release.swarmfix("status", bundle, "--json"))
        assert [agent["state"] for agent in status["agents"].values()] == ["alive"] * 6
        assert swarm.stop("fusion", signal.SIGTERM) == 0

    counts, ends = Counter(), {}
    for step in recorded(recording, Step):
        slices = step_slices(step)
        for row in range(len(slices or ())):
            link = slices.node_a[row], slices.node_b[row]
            counts[link] += slices.count[row]
            ends.setdefault(link, []).append(step.time + slices.last[row])
    assert len(counts) == 15
    for link, count in counts.items():  # At most ten exchanges a second, of two messages each.
        assert 0 < count <= 20 * (np.ptp(ends[link]) + 1.5)
    live = [decode_update(record.update) for record in recorded(recording, Published)]
    assert swarmfix.solve(recording) == live
    assert seen in swarmfix.solve(recording, relative_to="n2")


def test_the_releases_fusion_uses_todays_agents_and_its_recording_opens(release, tmp_path):
    recording = tmp_path / "recording"
    with LiveSwarm(tmp_path, *INIT, env=release.env) as swarm:
        swarm.start("fusion", "--record", recording, env=release.env)
        for name in swarm.config.nodes:
            swarm.start(name)
        found = swarm.full_fix().time
        assert swarm.range_error(swarm.wait_for(lambda update: update.time > found + 2)) < WITHIN
        with swarmfix.subscribe(swarm.path, timeout=PATIENCE, relative_to="n2") as viewer:
            seen = next(viewer)
        assert seen.nodes["n2"].position == [0, 0, 0]
        assert swarm.range_error(seen) < WITHIN
        with pytest.raises(swarmfix.InputError, match="no node 'n9' in the swarm"):
            next(swarmfix.subscribe(swarm.config.fusion.publish, relative_to="n9"))
        assert "malformed" not in fetch_status(swarm.config, PATIENCE).dropped
        assert swarm.stop("fusion", signal.SIGTERM) == 0

    then, now = decode_update(recorded(recording, Published)[-1].update), swarmfix.solve(recording)
    assert (now[-1].seq, now[-1].time, now[-1].status) == (then.seq, then.time, then.status)
    assert swarm.range_error(now[-1]) == pytest.approx(swarm.range_error(then), abs=0.01)
