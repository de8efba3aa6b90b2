from dataclasses import replace

import numpy as np
import pytest

import swarmfix
from swarmfix import paper
from swarmfix.logs.read import read_truth
from swarmfix.scoring import score_updates
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from swarmfix_fusion.fix import NoFixError
from swarmfix_fusion.paper.fix import paper_fix
from tests.paper.swarms import (
    POSITIONS,
    TIMES,
    VELOCITIES,
    noisy_matrices,
    random_swarm,
    spinning,
    true_ranges,
)


def fits_of(positions, velocities, seed=0, accelerations=0.0, at=0.0, terms=4, sigma=0.1):
    ranges = true_ranges(positions, velocities, TIMES, accelerations)
    noisy = ranges + sigma * np.random.default_rng(seed).standard_normal(ranges.shape)
    link = np.repeat(np.arange(len(ranges)), len(TIMES))
    samples = RangeSamples(link, np.tile(TIMES, len(ranges)), noisy.ravel())
    nodes = tuple(f"n{index}" for index in range(len(positions)))
    options = Options(method="paper", terms=terms)
    return fit_links(samples, nodes, *np.triu_indices(len(nodes), 1), at, options)


def actual_over_stated(fixes, positions, velocities):
    actual = [paper.aligned_errors(f.positions, f.velocities, positions, velocities) for f in fixes]
    stated = np.array([(fix.position_cov, fix.velocity_cov) for fix in fixes])
    return np.sqrt(np.square(actual).sum(axis=(0, 2, 3)) / np.einsum("rknii->k", stated))


def test_it_is_the_published_closed_form_whatever_the_order_of_the_links():
    fits = fits_of(POSITIONS, VELOCITIES)
    fix = paper_fix(
        replace(fits, node_a=fits.node_b, node_b=fits.node_a).select(np.arange(10)[::-1]), 2
    )
    expected = paper.closed_form(*noisy_matrices(POSITIONS, VELOCITIES, 1)[:, 0], 2)
    assert np.abs(paper.aligned_errors(fix.positions, fix.velocities, *expected)).max() < 1e-7


@pytest.mark.parametrize(
    ("swarm", "at"), [((POSITIONS, VELOCITIES), 0.0), (random_swarm(3, 12, 3), 1.0)]
)
def test_stated_errors_are_the_actual_ones_and_raise_no_doubt(swarm, at):
    positions, velocities = swarm
    fixes = [paper_fix(fits_of(*swarm, seed, at=at), positions.shape[1]) for seed in range(40)]
    ratios = actual_over_stated(fixes, positions + at * velocities, velocities)
    np.testing.assert_allclose(ratios, 1, atol=0.2)
    assert [fix.doubts for fix in fixes if fix.doubts] == []


def test_acceleration_is_reported_and_widens_the_covariance():
    swarm = random_swarm(3, 12, 3)
    accelerations = np.random.default_rng(0).normal(0, 0.1, (12, 3))
    fix = paper_fix(fits_of(*swarm, accelerations=accelerations), 3)
    assert "constant velocity does not fit" in fix.doubts[0]
    assert (actual_over_stated([fix], *swarm) < 2).all()


def test_a_swarm_in_space_solved_in_a_plane_is_reported():
    assert "fit no 2D shape" in paper_fix(fits_of(*random_swarm(3, 8, 3)), 2).doubts[0]


@pytest.mark.parametrize(
    ("swarm", "cause"),
    [
        (random_swarm(1, 5, 3), "needs 6 nodes in 3D, and there are 5"),
        ((POSITIONS, spinning(POSITIONS)), "lack rank"),
        ((POSITIONS, 0 * VELOCITIES), "lack rank"),
    ],
)
def test_an_undetermined_rotation_is_a_doubt_with_a_covariance_to_match(swarm, cause):
    fixes = [paper_fix(fits_of(*swarm, seed), swarm[0].shape[1]) for seed in range(10)]
    assert all(cause in fix.doubts[-1] for fix in fixes)
    assert (actual_over_stated(fixes, *swarm) < 2).all()


@pytest.mark.parametrize("terms", [1, 2])
def test_too_few_terms_are_a_doubt(terms):
    fix = paper_fix(fits_of(POSITIONS, VELOCITIES, terms=terms), 2)
    assert "3 terms" in fix.doubts[-1]
    assert np.linalg.eigvalsh(fix.velocity_cov).min() > 0


def test_nodes_with_missing_links_are_left_out():
    fits = fits_of(*random_swarm(0, 10, 3))
    missing = ((fits.node_a == 0) & (fits.node_b > 6)) | ((fits.node_b == 5) & (fits.node_a > 1))
    assert paper_fix(fits.select(~missing), 3).nodes == tuple(f"n{i}" for i in "12346789")


@pytest.mark.parametrize(("links", "found"), [(4, 2), (0, 0)])
def test_no_complete_set_is_no_fix(links, found):
    with pytest.raises(NoFixError, match=f"needs 3 nodes in 2D .* found {found}"):
        paper_fix(fits_of(POSITIONS, VELOCITIES).select(np.arange(links)), 2)


@pytest.mark.parametrize("sigma", [0.0, 0.1])
@pytest.mark.parametrize("shape", [(1, 1, 0), (1, 0, 0), (0, 0, 0)], ids=["flat", "line", "point"])
def test_degenerate_swarms_give_finite_numbers_and_a_doubt(shape, sigma):
    fits = fits_of(*(part * shape for part in random_swarm(0, 8, 3)), sigma=sigma)
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        fix = paper_fix(fits, 3)
    assert fix.doubts
    assert np.isfinite([fix.positions, fix.velocities]).all()
    assert np.isfinite([fix.position_cov, fix.velocity_cov]).all()


def test_the_robots_get_their_numbers_as_degraded_with_honest_covariances(recordings):
    robots = recordings / "robots"
    updates = swarmfix.solve(robots / "ranges.csv", dim=2, window=4, method="paper")
    summary = score_updates(updates, read_truth(robots / "truth.csv"))
    assert summary.status["degraded"] == len(updates) > 55
    assert (summary.position_rms, summary.velocity_rms) == pytest.approx((0.25, 0.106), rel=0.03)
    assert (summary.position_ratio, summary.velocity_ratio) == pytest.approx((1, 1), abs=0.3)
