"""Fusion nodes share one frame, and a subscriber changes over, with no socket and no sleep."""

import contextlib
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.spatial.distance import pdist

import swarmfix
from swarmfix_core.wire.messages import BadMessageError, decode, encode
from swarmfix_fusion.service.sharing import SharedFrame
from tests.live.standbys import FIRST, SECOND, THIRD, StandbySwarm, standby_config
from tests.live.test_recording import record_steps


def running(*, count=6, standbys=1, ahead=0.0, **settings):
    """The standbys start later, so that their own axes differ from the first node's."""
    swarm = StandbySwarm(standby_config(count, standbys, **settings))
    late = swarm.agents.pop("n1")
    swarm.run(4.4)
    swarm.agents["n1"] = late
    swarm.run(2)
    for rank in range(1, standbys + 1):
        swarm.start_fusion(rank, ahead)
    swarm.run(6)
    swarm.seen = swarm.seen[-1:]
    return swarm


def apart(one, other):
    """The farthest that two updates put a node apart, with nothing aligned."""
    step = (other.time - one.time) / 2
    return max(
        np.linalg.norm(
            np.add(a.position, np.multiply(step, np.add(a.velocity, b.velocity))) - b.position
        )
        for name, a in one.nodes.items()
        if (b := other.nodes.get(name))
    )


def assert_seamless(swarm):
    """The subscriber has had one frame, with no gap of 2 s, no jump, and nothing twice."""
    assert swarm.now - swarm.seen[-1][0] < 2
    for (came, one), (next_came, other) in pairwise(swarm.seen):
        assert next_came - came < 2
        assert 0.5 <= other.time - one.time < 2
        assert (other.seq, other.frame) == (one.seq + 1, one.frame)
        assert apart(one, other) < 0.1


def last(swarm, name):
    return swarm.fusions[name].updates[-1]


@pytest.mark.parametrize("settings", [{}, {"motion": "free"}, {"method": "window"}], ids=str)
def test_the_frame_outlives_each_fusion_node_in_turn(settings):
    swarm = running(**settings)
    del swarm.fusions[FIRST]
    swarm.run(8.3)
    back = swarm.start_fusion()
    swarm.run(5)
    del swarm.fusions[SECOND]
    swarm.run(5)
    assert_seamless(swarm)
    assert {update.frame.id for update in back.updates if update.nodes} == {
        swarm.seen[0][1].frame.id
    }


@pytest.mark.parametrize("ahead", [-3600.0, 2.5])
def test_a_standby_whose_clock_is_off_goes_on_with_the_first_nodes_time(ahead):
    swarm = running(ahead=ahead)
    assert "keep their hosts' clocks in step" in "".join(
        swarm.fusions[SECOND].peers.problems(swarm.now)
    )
    del swarm.fusions[FIRST]
    swarm.run(5)
    assert_seamless(swarm)
    assert swarm.seen[-1][1].time == pytest.approx(swarm.seen[-1][0], abs=1)


def test_a_step_of_the_leaders_clock_takes_all_to_a_new_frame_and_a_followers_does_not():
    swarm = running()
    swarm.fusions[SECOND].ahead = 50.0
    swarm.run(3)
    assert_seamless(swarm)
    assert (last(swarm, SECOND).frame, last(swarm, SECOND).time < 20) == (
        swarm.seen[0][1].frame,
        True,
    )
    swarm.fusions[FIRST].ahead = 100.0
    swarm.run(4)
    assert last(swarm, FIRST).frame == last(swarm, SECOND).frame != swarm.seen[0][1].frame
    assert last(swarm, SECOND).time == pytest.approx(100 + swarm.now, abs=1.1)
    assert apart(last(swarm, FIRST), last(swarm, SECOND)) < 0.1


def test_a_host_that_is_cut_off_and_comes_back_costs_the_subscriber_nothing():
    swarm = running(standbys=2)
    swarm.split(FIRST)
    swarm.run(10)
    swarm.split()
    swarm.run(8)
    assert_seamless(swarm)
    assert len({last(swarm, name).frame for name in (FIRST, SECOND, THIRD)}) == 1
    assert apart(last(swarm, FIRST), last(swarm, THIRD)) < 0.1


def test_a_subscriber_leaves_a_node_that_still_publishes_but_has_lost_its_agents():
    swarm = running()
    swarm.parted = lambda *ends: FIRST in ends and "reader" not in ends
    swarm.run(12)
    assert_seamless(swarm)
    assert swarm.seen[-1][1].status == "ok"


@pytest.mark.parametrize(("with_first", "keeper"), [(4, SECOND), (5, FIRST)], ids=["fewer", "half"])
def test_each_side_of_a_partition_goes_on_and_only_one_keeps_the_id(with_first, keeper):
    swarm = running(count=10, motion="linear", exchange_rate=2)
    frame, near = last(swarm, FIRST).frame.id, list(swarm.agents)[:with_first]
    swarm.split(FIRST, *near)
    swarm.run(12)
    assert last(swarm, FIRST).nodes.keys() == set(near)
    assert last(swarm, SECOND).nodes.keys() == swarm.agents.keys() - set(near)
    assert [name for name in (FIRST, SECOND) if last(swarm, name).frame.id == frame] == [keeper]
    for node in swarm.fusions.values():
        ids = [update.frame.id for update in node.updates if update.nodes]
        assert ids == sorted(ids), "an id that is given up is not taken again meanwhile"
    swarm.split()
    swarm.run(10)
    assert [last(swarm, name).frame.id for name in (FIRST, SECOND)] == [frame, frame]
    assert len(last(swarm, FIRST).nodes) == 10
    assert apart(last(swarm, FIRST), last(swarm, SECOND)) < 0.1


def test_two_nodes_that_hear_every_agent_but_not_each_other_do_not_share_an_id():
    swarm = running()
    frame = last(swarm, FIRST).frame.id
    swarm.parted = lambda *ends: set(ends) == {FIRST, SECOND}
    swarm.run(9)
    assert last(swarm, FIRST).frame.id == frame != last(swarm, SECOND).frame.id
    assert_seamless(swarm)


def test_a_standbys_recording_gives_its_updates_again_and_its_views_match_the_first_nodes(tmp_path):
    swarm = running()
    first, standby = swarm.fusions.values()
    record_steps(tmp_path, swarm.config.options, standby.steps)
    assert swarmfix.solve(tmp_path) == standby.updates
    seen, update = swarmfix.solve(tmp_path, relative_to="n2")[-1], standby.updates[-1]
    offset = np.subtract(update.nodes["n5"].position, update.nodes["n2"].position)
    assert seen.nodes["n5"].position == pytest.approx(offset)
    assert (seen.frame, update.frame) == (first.updates[-1].frame,) * 2


@pytest.fixture(scope="module")
def shared_step():
    swarm = running(motion="linear")
    standby = swarm.fusions[SECOND]
    return swarm.config.options, next(s for s in standby.steps[::-1] if s.sharing.guides), standby


@settings(max_examples=300)
@given(st.integers(0, 600), st.binary(min_size=1, max_size=2))
def test_damaged_axes_are_refused_or_leave_a_sound_update(shared_step, at, patch):
    options, step, standby = shared_step
    (guide,), own = step.sharing.guides, standby.updates[-1]
    data = encode(guide.axes)
    at %= len(data)
    with contextlib.suppress(BadMessageError):
        guides = [replace(guide, axes=decode(data[:at] + patch + data[at + len(patch) :]))]
        step = replace(step, sharing=replace(step.sharing, guides=guides))
        update = SharedFrame(options).place(step, own)
        found, true = (pdist([at.position for at in each.nodes.values()]) for each in (update, own))
        assert found == pytest.approx(true, abs=0.01)


def test_a_node_that_cannot_yet_tell_the_spin_borrows_it_and_keeps_the_frame_alone():
    swarm = StandbySwarm(standby_config(6, 1))
    swarm.motion = {name: (at, rate / 3) for name, (at, rate) in swarm.motion.items()}
    swarm.run(19.4)
    standby = swarm.start_fusion(1)
    swarm.run(2)
    swarm.seen = swarm.seen[-1:]
    del swarm.fusions[FIRST]
    swarm.run(14)
    borrowed = [update for update in standby.updates if "spin" in (update.reason or "")]
    assert {update.status for update in borrowed} == {"degraded"}
    assert max(swarm.score(each).comparison.velocity_rms_with_spin for each in borrowed) < 0.1
    assert (len(borrowed) > 3, standby.updates[-1].status) == (True, "ok")
    assert_seamless(swarm)
