"""Wrong links, biased nodes and calibration."""

import numpy as np
import pytest

import swarmfix
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine
from tests.estimator.world import Drift, all_pairs, errors, fix, measure, names, rms, true_ranges


def pair_names(count, link):
    return tuple(names(count)[ends[link]] for ends in all_pairs(count))


def test_outliers_and_a_wrong_link_cost_little_against_the_good_samples_alone():
    spoilt, good = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        motion, times = Drift.random(rng, 14), np.linspace(-3, 3, 60)
        ranges = true_ranges(motion, all_pairs(14), times) + rng.normal(0, 0.1, (91, 60))
        excess = (rng.random(ranges.shape) < 0.1) * rng.uniform(2, 50, ranges.shape)
        excess[seed] += 20
        log = range_log(ranges + excess, times, 14)
        (update,) = swarmfix.solve(log)
        assert [(d.node_a, d.node_b) for d in update.dropped_links] == [pair_names(14, seed)]
        assert "-".join(pair_names(14, seed)) in update.reason
        spoilt.append(errors(update, motion)[0])
        (update,) = swarmfix.solve({k: column[excess.ravel() == 0] for k, column in log.items()})
        good.append(errors(update, motion)[0])
    assert (rms(spoilt) < 1.1 * rms(good)).all()


@pytest.mark.parametrize(("count", "dim"), [(6, 2), (7, 3), (8, 3)])
def test_a_link_that_bends_a_small_swarm_out_of_shape_is_found(count, dim):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        motion = Drift.random(rng, count, dim, size=15.0, speed=0.2)

        def spoil(ranges, _, metres=4 + seed / 3):
            ranges[0] += metres

        update = fix(motion, rng, Options(dim=dim), spoil=spoil)
        assert pair_names(count, 0) in [(d.node_a, d.node_b) for d in update.dropped_links], seed


def range_log(ranges, times, count):
    a, b = (np.repeat(np.array(names(count))[ends], len(times)) for ends in all_pairs(count))
    return {"time": np.tile(times, len(ranges)), "node_a": a, "node_b": b, "range": ranges.ravel()}


@pytest.mark.parametrize(
    ("links", "metres", "slope"),
    [([3], 3000, 0), ([3], -30, 0), ([3], 0.5, 0), ([3, 20, 41, 60], 20, 0), ([3], 0, 0.3)],
)
def test_wrong_links_are_named_and_left_out(links, metres, slope):
    def spoil(ranges, times):
        ranges[links] += metres + slope * times

    rng = np.random.default_rng(1)
    update = fix(motion := Drift.random(rng, 12), rng, Options(), spoil=spoil)
    dropped = {(link.node_a, link.node_b) for link in update.dropped_links}
    assert dropped == {pair_names(12, link) for link in links}
    assert (update.frame.kind, len(update.nodes)) == ("inertial", 12)
    actual, stated = errors(update, motion)
    assert (actual < 2.5 * stated).all()


@pytest.mark.parametrize("seed", range(10))
def test_with_few_spare_links_no_innocent_link_takes_the_blame_alone(seed):
    def spoil(ranges, _times):
        ranges[seed] += 20

    rng = np.random.default_rng(seed)
    update = fix(motion := Drift.random(rng, 6), rng, Options(), spoil=spoil)
    assert update.status != "ok"
    if update.nodes:
        actual, stated = errors(update, motion)
        assert (actual < 4 * stated).all()


def test_one_biased_node_widens_its_own_covariance():
    def spoil(ranges, _times):
        ranges[:9] += 2.0

    rng = np.random.default_rng(2)
    update = fix(motion := Drift.random(rng, 10), rng, Options(), spoil=spoil)
    assert "links of n0000 disagree" in update.reason
    assert not update.dropped_links
    actual, stated = errors(update, motion)
    assert (actual < 2 * stated).all()


def biased_log(rng, motion, bias, seconds=60):
    times, (a, b) = np.arange(0, seconds, 0.2), all_pairs(len(bias))
    ranges = true_ranges(motion, (a, b), times) + (bias[a] + bias[b])[:, None]
    return range_log(ranges + rng.normal(0, 0.05, ranges.shape), times, len(bias))


def run_errors(log, motion, **options):
    updates = swarmfix.solve(log, every=10, **options)
    return rms([errors(update, motion)[0][0] for update in updates]), updates[-1].bias


def test_calibration_finds_the_biases_and_they_can_be_configured():
    rng = np.random.default_rng(3)
    motion, bias = Drift.random(rng, 8, size=30, speed=0.5), rng.uniform(0, 0.6, 8)
    log = biased_log(rng, motion, bias)
    error, found = run_errors(log, motion, calibrate=True)
    np.testing.assert_allclose(list(found.values()), bias, atol=0.04)
    assert error < run_errors(log, motion, calibrate=False)[0] / 10
    assert run_errors(log, motion, bias=found)[0] == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("speed", [0, 0.5])
@pytest.mark.parametrize("size", [0, 0.3])
@pytest.mark.parametrize("count", [5, 6, 8])
def test_calibration_never_makes_a_fix_much_worse(count, size, speed):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        motion = Drift.random(rng, count, size=30, speed=speed)
        log = biased_log(rng, motion, rng.uniform(0, size, count), seconds=30)
        assert run_errors(log, motion, calibrate=True)[0] < 1.5 * run_errors(log, motion)[0]


def test_at_rest_the_covariances_own_up_to_what_calibration_cannot_tell():
    ratios = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        motion = Drift.random(rng, 8, dim=2, size=30, speed=0)
        log = biased_log(rng, motion, rng.uniform(0, 0.5, 8), seconds=6)
        (update,) = swarmfix.solve(log, dim=2, calibrate=True)
        ratios.append(np.divide(*errors(update, motion))[0])
    assert 0.5 < rms(ratios) < 1.6


def test_live_calibration_learns_as_the_shape_changes():
    rng, options = np.random.default_rng(4), Options(calibrate=True)
    motion, bias = Drift.random(rng, 8, size=30, speed=0.5), rng.uniform(0, 0.6, 8)
    engine, (a, b) = Engine(options, live=True), all_pairs(8)

    def spoil(ranges, _times):
        ranges += (bias[a] + bias[b])[:, None]

    for time in range(0, 60, 2):
        update = engine.step(time, measure(motion, rng, options, time, live=True, spoil=spoil))
    np.testing.assert_allclose(list(update.bias.values()), bias, atol=0.05)
    assert update.status == "ok"
