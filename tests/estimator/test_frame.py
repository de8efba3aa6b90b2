"""The frame from one update to the next, and the choice of motion model."""

from itertools import pairwise

import numpy as np
import pytest

from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine
from tests.estimator.world import Drift, all_pairs, errors, measure, rms, states


def stream(motion, options, seconds, present=lambda time: slice(None), seed=0):
    rng, engine = np.random.default_rng(seed), Engine(options, live=True)
    count = len(motion(0.0)[0])
    for time in range(seconds):
        members = np.zeros(count, dtype=bool)
        members[present(time)] = True
        a, b = all_pairs(count)
        pairs = a[members[a] & members[b]], b[members[a] & members[b]]
        yield engine.step(time, measure(motion, rng, options, time, pairs, 60, live=True))


def slips(updates):
    """How far each node's move is from the integral of its velocity."""
    for old, new in pairwise(updates):
        for name in old.nodes.keys() & new.nodes.keys():
            before, after = old.nodes[name], new.nodes[name]
            moved = np.subtract(after.position, before.position)
            yield np.linalg.norm(moved - np.add(after.velocity, before.velocity) / 2)


def swaying(rng, count=8):
    stations, phases = rng.uniform(-40, 40, (count, 3)), rng.uniform(0, 7, (count, 3))

    def motion(time):
        angles = 0.25 * np.asarray(time)[..., None, None] + phases
        return stations + 10 * np.sin(angles), 2.5 * np.cos(angles)

    return motion


@pytest.mark.parametrize(
    "options", [Options(), Options(motion="free"), Options(dim=2), Options(method="paper")]
)
def test_velocity_is_the_derivative_of_position(options):
    updates = list(stream(Drift.random(np.random.default_rng(1), 8, options.dim), options, 40))
    assert {update.frame.id for update in updates} == {1}
    assert max(slips(updates)) < (8 if options.method == "paper" else 0.5)
    np.testing.assert_allclose(states(updates[-1])[1].mean(axis=0), 0, atol=1e-6)


def test_manoeuvres_are_followed_in_a_swarm_frame_with_no_spin():
    motion = swaying(np.random.default_rng(2))
    updates = list(stream(motion, Options(), 60))
    assert {(u.frame.id, u.frame.kind, u.status) for u in updates} == {(1, "swarm", "ok")}
    assert max(slips(updates)) < 1
    _, positions, velocities = states(updates[-1])
    np.testing.assert_allclose(np.cross(positions, velocities).sum(axis=0), 0, atol=1e-6)
    actual, stated = rms([errors(update, motion) for update in updates])
    np.testing.assert_allclose(actual / stated, 1, atol=0.25)


def test_nodes_join_and_leave_without_moving_the_others():
    motion = Drift.random(np.random.default_rng(3), 10)
    schedule = {0: slice(0, 8), 1: slice(0, 10), 2: slice(3, 10), 3: slice(1, 9)}
    updates = list(stream(motion, Options(), 20, lambda time: schedule[time // 5]))
    assert {update.frame.id for update in updates} == {1}
    assert max(slips(updates)) < 0.5
    first, last = updates[0].nodes["n0004"], updates[-1].nodes["n0004"]
    np.testing.assert_allclose(last.velocity, first.velocity, atol=0.3)


def test_the_id_changes_when_too_few_nodes_carry_the_frame_over():
    motion = Drift.random(np.random.default_rng(4), 10)
    updates = stream(motion, Options(), 4, lambda time: slice(0, 6) if time < 2 else slice(4, 10))
    assert [update.frame.id for update in updates] == [1, 1, 2, 2]


def test_auto_leaves_linear_for_a_burn_and_returns_once():
    drift = Drift.random(np.random.default_rng(5), 8)

    def motion(time):
        positions, velocities = drift(time)
        time = np.asarray(time, dtype=float)
        burnt = np.clip(time - 10, 0, 10)
        positions[..., 0, 0] += burnt**2 / 4 + 5 * np.maximum(time - 20, 0)
        velocities[..., 0, 0] += burnt / 2
        return positions, velocities

    updates = list(stream(motion, Options(), 50))
    kinds = [update.frame.kind for update in updates]
    assert set(kinds[:11]) == set(kinds[40:]) == {"inertial"}
    assert set(kinds[12:25]) == {"swarm"}
    assert updates[-1].frame.id == 3


def test_a_declared_constant_velocity_that_does_not_fit_is_degraded():
    rng = np.random.default_rng(6)
    motion = Drift.random(rng, 8)
    motion.accelerations = rng.normal(0, 0.1, (8, 3))
    (update,) = stream(motion, Options(motion="linear"), 1)
    assert update.status == "degraded"
    assert "does not fit" in update.reason


def test_a_crowd_of_new_links_does_not_cost_the_old_ones_their_fix():
    rng = np.random.default_rng(8)
    motion, (a, b) = Drift.random(rng, 9), all_pairs(9)
    old = measure(motion, rng, Options(), pairs=(a[b < 5], b[b < 5]), live=True)
    new = measure(motion, rng, Options(window=1), pairs=(a[b >= 5], b[b >= 5]), live=True)
    update = Engine(Options(), live=True).step(0.0, LinkFits.join(old.nodes, [old, new]))
    assert len(update.nodes) == 5


def test_a_long_window_does_not_delay_the_first_live_fix():
    rng = np.random.default_rng(7)
    motion, engine = Drift.random(rng, 8), Engine(Options(window=600), live=True)
    spans = [engine.step(s, measure(motion, rng, Options(window=s), s, live=True)) for s in (2, 5)]
    assert [update.status for update in spans] == ["no_fix", "ok"]
