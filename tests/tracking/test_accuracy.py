"""The tracker's errors, live and smoothed, against its rivals and its own covariances."""

from dataclasses import replace

import numpy as np
import pytest

import swarmfix
from benchmarks.flights import drift, legs, measure, sway, thrust
from benchmarks.kalman import batch_fit, kalman_filter
from swarmfix.logs.read import read_truth
from swarmfix.scoring import compare, score_updates
from tests.estimator.world import rms
from tests.tracking.runs import assert_honest, false_times, part, score, solved


@pytest.mark.parametrize(
    ("motion", "brisk", "rate", "model", "density"),
    [
        (sway, False, 1, "acceleration", 1 / 8),
        (sway, True, 1, "acceleration", 1),
        (sway, False, 10, "jerk", 1 / 32),
        (legs, False, 2, "acceleration", 1 / 8),
        (legs, True, 10, "acceleration", 1 / 4),
    ],
)
def test_it_keeps_up_with_a_tuned_filter_that_knows_the_start(motion, brisk, rate, model, density):
    log = measure(motion(7, duration=40, brisk=brisk), 7, rate)
    run, times = solved(log), np.arange(10.0, 41)
    states = kalman_filter(log, times, model, np.array([density]))[:, :, 0]
    theirs = [compare(*each) for each in zip(*states, *log.flight.at(times), strict=True)]
    ours = score(run)
    assert ours.status["ok"] == len(times)
    assert ours.position_rms < 1.15 * rms([each.position_rms for each in theirs])
    assert ours.velocity_rms < 1.15 * rms([each.velocity_rms for each in theirs])
    assert_honest(run)


@pytest.mark.parametrize("slow", [False, True])
def test_a_minute_of_drift_is_as_good_as_one_fit_of_it_all(slow):
    log = measure(drift(1, slow=slow), 1, 5)
    ((last, ours),) = solved(log, 60).scores()
    best = compare(*batch_fit(log, 60), *log.flight.at(60))
    assert (last.frame.kind, last.motion) == ("inertial", "linear")
    assert ours.comparison.position_rms < 1.1 * best.position_rms
    assert ours.comparison.velocity_rms_with_spin < 1.3 * best.velocity_rms_with_spin


@pytest.mark.parametrize(("nodes", "acceleration"), [([0], 2.0), ([0], 0.01), (None, 0.2)])
def test_a_thrust_ends_the_drift_and_the_drift_comes_back(nodes, acceleration):
    flight = thrust(drift(2, 8), 2, nodes, start=15, acceleration=acceleration)
    run = solved(measure(flight, 2), 6)
    kinds = {update.time: update.frame.kind for update in run.updates}
    assert [kinds[14], kinds[24], kinds[60]] == ["inertial", "swarm", "inertial"]
    assert len(run.frames()) == 3
    # In its first second, a gentle thrust has moved a node by no more than the noise.
    assert set(false_times(run)) <= {16}


@pytest.mark.parametrize("every", [1, 0.25, 3])
def test_smoothing_halves_the_errors_and_says_so(every):
    log = measure(sway(3, duration=40), 3, 3)
    live, smoothed = solved(log, end=35), solved(log, end=35, live=False, every=every)
    assert score(smoothed).position_rms < 0.65 * score(live).position_rms
    assert score(smoothed).velocity_rms < 0.5 * score(live).velocity_rms
    assert 0.7 < score(smoothed).position_ratio < 1.4
    assert len(smoothed.frames()) == 1


def test_fast_updates_are_as_good_as_slow_ones_and_join_up():
    log = measure(legs(4, duration=25), 4)
    slow, fast = solved(log), solved(log, every=0.04)
    assert score(fast).position_rms < 1.1 * score(slow).position_rms
    assert score(fast).velocity_rms < 1.1 * score(slow).velocity_rms
    assert_honest(fast)
    positions = np.array([[node.position for node in u.nodes.values()] for u in fast.updates])
    assert np.linalg.norm(np.diff(positions, axis=0), axis=2).max() < 0.6
    assert max(node.age for update in fast.updates for node in update.nodes.values()) < 0.15


def test_a_large_swarm_is_tracked_too():
    log = measure(sway(5, 24, duration=16), 5, 5)
    tracked, alone = solved(log), solved(log, method="window")
    assert score(tracked).velocity_rms < 0.85 * score(alone).velocity_rms
    assert_honest(tracked)


def test_a_long_flight_neither_drifts_nor_worsens():
    log = measure(legs(6, 6, 2, duration=900), 6, 1)
    away = (log.node_a == 0) & (log.time % 60 > 45)
    run = solved(log.select(~away))
    early, late = score(part(run, 10, 200)), score(part(run, 700, 900))
    assert late.position_rms < 1.3 * early.position_rms
    assert len(run.frames()) == 1
    centroid = np.mean([node.position for node in run.updates[-20].nodes.values()], axis=0)
    assert np.linalg.norm(centroid) < 3


def test_slow_errors_are_learnt_and_stated():
    log, rng = measure(sway(7), 7), np.random.default_rng(7)
    slow = np.zeros((8, 8, 601))
    for step in range(1, 601):
        slow[..., step] = 0.97 * slow[..., step - 1] + rng.normal(0, 0.05, (8, 8))
    assert_honest(
        solved(
            replace(
                log, range=log.range + slow[log.node_a, log.node_b, (log.time * 10).astype(int)]
            )
        )
    )


@pytest.mark.parametrize("calibrate", [None, True, False])
def test_biases_are_learnt_unless_that_is_forbidden(calibrate):
    log, biases = measure(legs(8, dim=2, duration=40), 8), np.linspace(0.1, 0.5, 8)
    run = solved(
        replace(log, range=log.range + biases[log.node_a] + biases[log.node_b]), calibrate=calibrate
    )
    if calibrate is False:
        assert run.updates[-1].bias == {}
        assert score(run).position_rms > 0.3
    else:
        np.testing.assert_allclose(list(run.updates[-1].bias.values()), biases, atol=0.05)
        assert score(run).position_rms < 0.12


def test_clean_ranges_give_no_biases_and_given_ones_are_taken_off():
    log = measure(legs(9, duration=30), 9, 3)
    clean = solved(log)
    assert not any(update.bias for update in clean.updates)
    given = solved(replace(log, range=log.range + 0.5 * (log.node_a == 0)), bias={"n0": 0.5})
    assert given.updates[-1].bias == {"n0": 0.5}
    assert score(given).position_rms == pytest.approx(score(clean).position_rms, rel=0.02)


@pytest.mark.parametrize(
    ("live", "position", "velocity"), [(True, 0.15, 0.08), (False, 0.11, 0.045)]
)
def test_the_robots_of_the_tiers_lab(recordings, live, position, velocity):
    updates = swarmfix.solve(recordings / "robots" / "ranges.csv", dim=2, live=live)
    summary = score_updates(updates, read_truth(recordings / "robots" / "truth.csv"))
    assert summary.status["ok"] >= 56
    assert summary.position_rms < position
    assert summary.velocity_rms < velocity
    assert max(summary.position_ratio, summary.velocity_ratio) < 1.4
