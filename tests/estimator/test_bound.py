"""The default method against the joint Cramér-Rao bound."""

import numpy as np
import pytest

from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.find.motion.linear import linear_fix
from swarmfix_fusion.solver import linearised
from tests.estimator.world import (
    PAPER_POSITIONS,
    PAPER_VELOCITIES,
    Drift,
    all_pairs,
    bound,
    errors,
    fix,
    measure,
    nearest_pairs,
    rms,
    states,
)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("window", [6, 60])
@pytest.mark.parametrize("count", ["paper", 5, 12])
def test_errors_meet_the_bound_and_are_as_stated(count, window, live):
    rng = np.random.default_rng(0)
    motion = (
        Drift(PAPER_POSITIONS, PAPER_VELOCITIES) if count == "paper" else Drift.random(rng, count)
    )
    options = Options(dim=motion.positions.shape[1], window=window)
    updates = [fix(motion, rng, options, live=live) for _ in range(250)]
    assert {(update.status, update.frame.kind) for update in updates} == {("ok", "inertial")}
    actual, stated = rms([errors(update, motion) for update in updates])
    assert (actual < 1.1 * bound(motion, window, live=live)).all()
    np.testing.assert_allclose(actual / stated, 1, atol=0.15)


def test_a_hundred_nodes_state_the_bound_and_keep_to_it():
    rng = np.random.default_rng(1)
    motion = Drift.random(rng, 100)
    actual, stated = rms([errors(fix(motion, rng, Options()), motion) for _ in range(12)])
    np.testing.assert_allclose(stated, bound(motion, 6), rtol=0.02)
    # The velocities' error is mostly the spin's, which has three degrees of freedom a run.
    assert (actual / stated < [1.05, 1.3]).all()


@pytest.mark.parametrize("links", ["half", "nearest"])
def test_forty_nodes_with_links_missing(links):
    ratios = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        motion, kept = Drift.random(rng, 40), rng.random(780) < 0.5
        half = tuple(ends[kept] for ends in all_pairs(40))
        pairs = half if links == "half" else nearest_pairs(motion.positions, 12)
        update = fix(motion, rng, Options(), pairs=pairs, count=60)
        assert (update.status, len(update.nodes)) == ("ok", 40)
        ratios.append(errors(update, motion)[0] / bound(motion, 6, pairs, 60))
    assert (rms(ratios) < 1.2).all()


def test_the_quick_cold_fix_is_the_engine_s():
    rng = np.random.default_rng(2)
    fits = measure(Drift.random(rng, 10), rng, Options(motion="linear"))
    _, *full = states(Engine(Options(motion="linear")).step(0.0, fits))
    quick, full = np.vstack(linear_fix(fits, 3)), np.vstack(full)
    turn = np.linalg.lstsq(quick[:10], full[:10])[0]
    np.testing.assert_allclose(quick @ turn, full, atol=0.01)


@pytest.mark.parametrize("motion_model", ["linear", "free"])
def test_the_iterative_solver_agrees_with_the_dense_one(monkeypatch, motion_model):
    rng = np.random.default_rng(3)
    motion, options = Drift.random(rng, 120), Options(motion=motion_model)
    fits = measure(motion, rng, options, pairs=nearest_pairs(motion.positions, 16), live=True)
    dense = Engine(options).step(0.0, fits)
    monkeypatch.setattr(linearised, "MOST_DENSE", 0)
    iterative = Engine(options).step(0.0, fits)
    np.testing.assert_allclose(errors(iterative, motion), errors(dense, motion), rtol=0.05)
    for name in ("position_cov", "velocity_cov"):
        exact, sampled = (
            np.sqrt([np.trace(getattr(node, name)) for node in update.nodes.values()])
            for update in (dense, iterative)
        )
        assert rms(sampled / exact - 1) < 0.08
