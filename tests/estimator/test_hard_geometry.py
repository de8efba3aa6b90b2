"""Shapes and motions that leave something undetermined."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine
from tests.estimator.world import Drift, errors, fix, measure, names, rms


def squashed(rng, count, axes, speed=10):
    motion = Drift.random(rng, count, len(axes), speed=speed)
    return Drift(motion.positions * axes, motion.velocities * axes)


def turning_rigidly(rng):
    x, y, z = rng.uniform(-100, 100, (3, 8))

    def motion(time):
        angle = 0.1 * np.asarray(time)[..., None]
        u, v = np.cos(angle) * x - np.sin(angle) * y, np.sin(angle) * x + np.cos(angle) * y
        return np.stack([u, v, z + 0 * u], axis=-1), 0.1 * np.stack([-v, u, 0 * u], axis=-1)

    return motion


def expanding(rng):
    positions = Drift.random(rng, 8).positions
    return Drift(positions, positions / 100)


def colliding(rng):
    motion = Drift.random(rng, 8, size=100)
    motion.positions[1] = motion.positions[0]
    return motion


CASES = {
    "flat": (lambda rng: squashed(rng, 10, [1, 1, 0]), "swarm", "flat"),
    "nearly flat": (lambda rng: squashed(rng, 10, [1, 1, 0.002]), "swarm", "flat"),
    "line": (lambda rng: squashed(rng, 8, [1, 0, 0]), "swarm", "line"),
    "two": (lambda rng: Drift.random(rng, 2), "swarm", "only 2 nodes"),
    "three": (lambda rng: Drift.random(rng, 3), "swarm", "only 3 nodes"),
    "at rest": (lambda rng: Drift.random(rng, 8, speed=0), "swarm", None),
    "turning": (turning_rigidly, "swarm", None),
    "expanding": (expanding, "swarm", None),
    "colliding": (colliding, "inertial", None),
}


@pytest.mark.parametrize("case", CASES)
def test_what_can_be_known_is_given_with_honest_covariances(case):
    make, kind, reason = CASES[case]
    ratios = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        update = fix(motion := make(rng), rng, Options())
        assert (update.frame.kind, update.unlocated) == (kind, {})
        assert update.status == ("ok" if reason is None else "degraded")
        assert reason is None or reason in update.reason
        ratios.append(np.divide(*errors(update, motion)))
    assert (rms(ratios) < 1.3).all()


def test_a_flat_swarm_is_still_sharp_within_its_plane():
    rng = np.random.default_rng(0)
    update = fix(motion := squashed(rng, 10, [1, 1, 0]), rng, Options())
    assert errors(update, motion)[0][0] < 0.05
    for node in update.nodes.values():
        spreads = np.sqrt(np.linalg.eigvalsh(node.position_cov))
        assert spreads[1] < 0.05 < 1 < spreads[2]


def test_free_motion_through_a_plane_is_in_doubt():
    rng = np.random.default_rng(3)
    motion = Drift.random(rng, 5, size=30, speed=5)
    motion.positions[:, 2] = -2 * motion.velocities[:, 2]
    update = fix(motion, rng, Options(motion="free"))
    assert "flat in passing" in update.reason


def test_constant_velocity_at_rest_says_that_the_spin_is_unknown():
    rng = np.random.default_rng(1)
    update = fix(Drift.random(rng, 8, speed=0), rng, Options(motion="linear"))
    assert (update.status, update.frame.kind) == ("degraded", "swarm")
    assert "spin" in update.reason


def test_a_solid_swarm_is_no_fix_in_2d():
    rng = np.random.default_rng(2)
    update = fix(Drift.random(rng, 8), rng, Options(dim=2))
    assert update.status == "no_fix"
    assert "set dim to 3" in update.reason


def test_no_links_is_no_fix():
    update = Engine(Options()).step(0.0, LinkFits.empty(names(3)), {"n0001": "agent silent"})
    assert (update.status, update.nodes) == ("no_fix", {})
    assert update.unlocated["n0001"] == "agent silent"


@given(
    st.integers(0, 10**6),
    st.integers(2, 7),
    st.lists(st.sampled_from([0, 1e-3, 1, 1e3]), min_size=2, max_size=3),
    st.sampled_from([0, 0.1, 100]),
    st.sampled_from(["auto", "linear", "free", "orbit", "paper"]),
    st.booleans(),
)
def test_never_a_nan_or_a_crash(seed, count, axes, noise, model, nonsense):
    rng = np.random.default_rng(seed)
    choice = {"method": "paper"} if model == "paper" else {"motion": model, "period": 5700.0}
    options, motion = (
        Options(dim=len(axes), calibrate=nonsense, **choice),
        squashed(rng, count, axes),
    )
    engine = Engine(options)

    def spoil(ranges, _times):
        ranges *= rng.uniform(0, 3, (len(ranges), 1)) if nonsense else 1

    for time in range(2):
        update = engine.step(
            time, measure(motion, rng, options, time, None, 12, noise, spoil=spoil)
        )
        json.dumps(update.to_dict(), allow_nan=False)
        assert (update.reason is None) == (update.status == "ok")
        for node in update.nodes.values():
            spread = np.linalg.eigvalsh([node.position_cov, node.velocity_cov])
            assert (spread[:, 0] >= -1e-6 * spread[:, -1]).all()
