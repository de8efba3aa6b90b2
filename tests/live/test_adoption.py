"""One fusion node's axes are carried onto another's, or are known not to be."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ortho_group

from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import Frame, NodeState, Update
from swarmfix_fusion.service.adoption import Move, Shape, adopt, landmarks


def update_of(motion, kind="swarm", tied=False, heading=None, model="free"):
    dim = motion.shape[2]
    cov = (1e-4 * np.diag([1.0, 2.0, 3.0][:dim])).tolist()
    nodes = {
        f"n{k}": NodeState(*state, cov, cov, heading=heading)
        for k, state in enumerate(zip(*motion.tolist(), strict=True))
    }
    return Update(
        seq=1, time=0.0, status="ok", reason=None, dim=dim, motion=model,
        frame=Frame(1, kind, tied), nodes=nodes, unlocated={},
    )  # fmt: skip


def adopted(own, theirs, later=0.0, **frame):
    """Our nodes in their axes, or None."""
    update = update_of(own, **frame)
    shapes = (
        Shape.of(at, landmarks(update_of(each).nodes)) for at, each in ((0, own), (later, theirs))
    )
    move = adopt(*shapes, update)
    return move and move.states(update.nodes)


def motion_of(nodes):
    return np.array([(at.position, at.velocity) for at in nodes.values()]).transpose(1, 0, 2)


def flying(count, dim, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (2, count, dim)) * [[[100]], [[5]]]


@settings(max_examples=40, derandomize=True)
@given(st.integers(0, 2**31), st.sampled_from([2, 3]), st.floats(-1, 1))
def test_any_turn_mirror_shift_and_drift_is_found_from_some_common_nodes(seed, dim, later):
    true, turn = flying(12, dim, seed), ortho_group.rvs(dim, random_state=seed)
    own = (true + flying(1, dim, seed + 1)) @ turn
    theirs = np.stack([true[0] + later * true[1], true[1]])[:, :9]
    nodes = adopted(own, theirs, later)
    assert motion_of(nodes) == pytest.approx(true, abs=1e-6)
    stated = np.array(update_of(own).nodes["n0"].position_cov)
    assert nodes["n0"].position_cov == pytest.approx(turn @ stated @ turn.T)


def test_shapes_that_disagree_or_leave_a_mirror_image_open_are_not_joined():
    true = flying(6, 3)
    wrong = true.copy()
    wrong[0, 2] += 20
    assert adopted(wrong, true) is None
    assert adopted(true, true[:, :3]) is None
    assert adopted(true[:, :3], true) is not None


def test_two_robots_with_odometry_are_turned_with_their_headings_and_never_mirrored():
    true, quarter = flying(2, 2) * [[[1]], [[0]]], np.array([[0, 1], [-1, 0]])
    nodes = adopted(true @ quarter + [[[3, 4]], [[0.001, 0]]], true, kind="inertial", heading=2.0)
    assert motion_of(nodes)[0] == pytest.approx(true[0])
    assert nodes["n0"].heading == pytest.approx(2.0 - np.pi / 2)
    assert np.linalg.norm(nodes["n0"].velocity) == pytest.approx(0.001), "the ground does not drift"


def test_site_axes_are_never_moved_and_hill_axes_only_change_their_signs():
    true = flying(5, 3)
    assert motion_of(adopted(true + 0.01, true, kind="site", tied=True)) == pytest.approx(
        true + 0.01
    )
    assert adopted(true + 9, true, kind="site", tied=True) is None
    assert motion_of(adopted(true * [-1, -1, 1], true, kind="hill")) == pytest.approx(true)
    assert adopted(true[..., [1, 0, 2]], true, kind="hill") is None


def test_a_move_that_is_left_alone_follows_its_kind_of_origin():
    move, true = Move(np.eye(3), np.array([0, 5.0, 0]), np.array([0, 0, 1.0])), flying(4, 3)
    drifting = move.later(10, update_of(true, "inertial", model="linear"), Options())
    assert drifting.shift == pytest.approx([0, 5, 10])
    orbiting = move.later(6000, update_of(true, "hill"), Options(motion="orbit", period=6000))
    assert np.array(orbiting[1:3]) == pytest.approx(np.array(move[1:3]), abs=1e-6)
    for _ in range(3000):
        move = move.later(1, update_of(true[:, :1]), Options())
    assert np.abs(move[1:3]).max() < 0.01
