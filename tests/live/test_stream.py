"""Fusion's stream carries a node's view only while someone wants it."""

from contextlib import closing

import msgspec
import pytest
import zmq

import swarmfix
from swarmfix.live.folder import write_swarm
from swarmfix_core.wire.update import Frame, NodeState, Update
from swarmfix_core.wire.views import View
from swarmfix_fusion.service.stream import Stream
from tests.live.processes import eventually

UNIT = [[1.0, 0.0], [0.0, 1.0]]


def state(x):
    return NodeState([x, 0.0], [0.0, 0.0], UNIT, UNIT, protection=2.0)


def swarm_of(count):
    nodes = {f"n{k}": state(float(k)) for k in range(count)}
    return Update(
        seq=1, time=0.0, status="ok", reason=None, dim=2, motion="free", frame=Frame(1, "swarm"),
        nodes=nodes, unlocated={},
    )  # fmt: skip


@pytest.fixture
def fusion(tmp_path):
    """Its endpoint, and what publishes an update and gives the nodes whose views it asked for."""
    config = write_swarm(tmp_path, {"n0": None, "n1": None}, keys=False)

    def publish(update):
        asked = []

        def view(node):
            asked.append(node)
            return View(True, {node: state(0.0)})

        stream.publish(update, msgspec.msgpack.encode(update), view)
        return asked

    with zmq.Context() as context, closing(Stream(context, config, None)) as stream:
        yield config.fusion.publish, publish


def test_a_view_is_worked_out_until_its_last_subscriber_has_left(fusion):
    (endpoint, publish), update = fusion, swarm_of(3)
    assert publish(update) == []
    with swarmfix.subscribe(endpoint, relative_to="n1") as viewer:
        seen = eventually(lambda: publish(update) and viewer.receive(0.1))
        assert (seen.frame, list(seen.nodes)) == (Frame(1, "body", tied=True), ["n1"])
    eventually(lambda: publish(update) == [])


def test_a_subscriber_whose_view_does_not_fit_works_out_a_bound(fusion):
    (endpoint, publish), update = fusion, swarm_of(2100)
    with swarmfix.subscribe(endpoint, relative_to="n1"):
        eventually(lambda: publish(update))
        with swarmfix.subscribe(endpoint, relative_to="n2") as late:
            seen = eventually(lambda: publish(update) == ["n1"] and late.receive(0.1)).nodes["n5"]
    assert (seen.position, seen.protection) == ([3, 0], 4)
    assert seen.position_cov[0] == pytest.approx([4, 0])
