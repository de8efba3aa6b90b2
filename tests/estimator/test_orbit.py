"""The orbit model against the emulator's integration of gravity and J2."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import simulate
from swarmfix.logs.pipeline import solve_log
from swarmfix.scoring import score_updates
from swarmfix_fusion.geometry.hill import frame_velocity, propagate
from tests.estimator.world import trailing_updates

PERIOD = load_scenario("leo").options.period


def flown(seconds, seed=1, size=1e3, **overrides):
    """With only the period, which the release also had."""
    overrides = {"period": PERIOD, "motion": "orbit", **overrides}
    overrides["swarm"] = {"count": 10, "size": size}
    scenario = load_scenario("leo", seed=seed, overrides=overrides)
    return scenario, *simulate(scenario, seconds)


@given(st.integers(0, 999), st.floats(-8000, 8000), st.integers(2, 3))
def test_the_transition_solves_hill_s_equations(seed, seconds, dim):
    n, system = 1.1e-3, np.eye(6, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    start = np.random.default_rng(seed).normal(size=(2, 3)) * [[1e3], [1]] * (np.arange(3) < dim)
    end = (expm(system * seconds) @ start.ravel()).reshape(2, 3)
    for state in (start, end):
        state[1] += frame_velocity(state[0], n)
    np.testing.assert_allclose(
        propagate(start[None, :, :dim], seconds, n)[0], end[:, :dim], atol=1e-6
    )


@pytest.mark.parametrize("size", [1e3, 1e4])
@pytest.mark.parametrize("seed", range(8))
def test_a_cold_start_finds_the_hill_axes(seed, size):
    scenario, log, truth = flown(600, seed, size)
    (update,) = solve_log(log, scenario.options, at=300)
    assert (update.status, update.frame.kind, len(update.nodes)) == ("ok", "hill", 10)
    score = score_updates([update], truth)
    assert max(score.hill_position_error, score.hill_velocity_error) < 0.02


def test_a_short_window_does_not_claim_the_axes():
    scenario, log, truth = flown(60, window=60, exchange_rate=2)
    (update,) = solve_log(log, scenario.options, at=30)
    assert (update.status, update.frame.kind) == ("ok", "inertial")
    assert score_updates([update], truth).velocity_ratio < 2.5


@pytest.mark.parametrize("seed", range(4))
def test_an_undeclared_orbit_is_a_swarm_frame(seed):
    scenario, log, truth = flown(60, seed, 1e4, motion="auto", window=60, exchange_rate=1)
    (update,) = solve_log(log, scenario.options, at=30)
    assert (update.status, update.frame.kind) == ("ok", "swarm")
    speed = np.sqrt(np.mean([np.dot(n.velocity, n.velocity) for n in update.nodes.values()]))
    assert score_updates([update], truth).velocity_rms < 0.01 * speed


@pytest.mark.parametrize("window", [6, 15, 25, 40])
def test_auto_never_calls_an_orbit_inertial(window):
    scenario, log, _ = flown(200, motion="auto", window=window, every=5, exchange_rate=10)
    assert {update.frame.kind for update in solve_log(log, scenario.options)} == {"swarm"}


def test_a_wrong_period_is_not_ok():
    scenario, log, _ = flown(600, period=4500)
    (update,) = solve_log(log, scenario.options, at=300)
    assert update.status == "degraded"
    assert "period" in update.reason


@pytest.mark.parametrize("speed", [0.05, 1.0])
def test_a_burn_is_reported_and_the_same_mirror_image_comes_back(speed):
    burn = {"time": 1010, "delta_v": [0.3 * speed, speed, 0.3 * speed]}
    scenario, log, truth = flown(1800, nodes={"n3": {"burns": [burn]}})
    updates = list(trailing_updates(log, scenario.options, range(25, 1800, 25)))
    assert updates[0].status != "no_fix"
    assert all(u.status == "degraded" for u in updates if 1050 <= u.time <= 1500)
    assert all(u.status == "ok" for u in updates if 600 <= u.time <= 1000 or u.time > 1610)
    assert any("n3" in (update.reason or "") for update in updates)
    signs = set()
    for update in (update for update in updates if update.frame.kind == "hill"):
        assert score_updates([update], truth).hill_position_error < 0.02
        positions = np.array([update.nodes[name].position for name in scenario.names])
        signs.add(tuple(np.sign((positions * scenario.states(update.time)[0]).sum(axis=0))))
    assert len(signs) == 1
