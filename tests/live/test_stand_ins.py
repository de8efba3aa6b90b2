"""Fusion stands in for the slices of an agent that sends only windows."""

import numpy as np
import pytest

from swarmfix_core.wire.messages import (
    FUSION,
)
from swarmfix_fusion.service.steps import step_slices
from tests.live.slicing import EXACT, bad_network, counted, drain, measured, swarm_of


@pytest.mark.parametrize("every", [0.2, 1])
@pytest.mark.parametrize("faults", ["none", "lossy", "blinking"])
def test_an_agent_that_sends_only_windows_gets_stand_ins(every, faults):
    swarm = swarm_of(every=every, sigma=0.1)
    swarm.windows_only = {"n1"}
    swarm.run(1)
    if faults == "lossy":
        swarm.delay = bad_network(6, latest=0.05)
    elif faults == "blinking":
        swarm.delay = lambda *ends: [] if FUSION not in ends and swarm.now % 7 > 4 else [1e-4]
    swarm.run(12)
    drain(swarm)
    got, expected = counted(swarm), measured(swarm)
    share = got.pop(("n1", "n2")) / expected.pop(("n1", "n2"))
    assert got == expected
    assert {"none": 0.97, "lossy": 0.6, "blinking": 0.6}[faults] < share <= 1
    slices = swarm.slices()
    stand_ins = slices.select(slices.node_a == 0)
    assert np.abs(swarm.slice_errors(stand_ins)).max() < EXACT
    assert (stand_ins.first[1:] > stand_ins.last[:-1]).all()
    assert (stand_ins.weights**2).sum(axis=1) == pytest.approx(stand_ins.count / 0.1**2)


def test_an_agent_that_is_upgraded_goes_from_stand_ins_to_its_own_slices():
    swarm = swarm_of()
    swarm.windows_only = {"n1"}
    swarm.run(4)
    before = measured(swarm)
    swarm.windows_only = set()
    swarm.start("n1")
    swarm.run(4)
    drain(swarm)
    link = "n1", "n2"
    assert 0 <= (before + measured(swarm))[link] - counted(swarm)[link] <= 22


def test_stand_ins_stay_fresh_while_the_swarm_is_tracked():
    swarm = swarm_of(every=0.5)
    swarm.windows_only, swarm.collector.tracking = {"n1"}, True
    swarm.run(8)
    for step in swarm.steps[-6:]:
        assert 0 in step_slices(step).node_a
