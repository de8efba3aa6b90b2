import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline
from scipy.linalg import orthogonal_procrustes
from scipy.stats import ortho_group

from swarmfix.emulator.scenario import load_scenario
from swarmfix.emulator.simulate import truth_at
from swarmfix.logs.tables import Truth
from swarmfix.scoring import compare, hill_errors, score_updates
from swarmfix.scoring.truth import TruthTracks
from tests.emulator.scenes import make_update

seeds = st.integers(0, 2**32 - 1)


def cloud(seed, count=8, dim=3):
    random = np.random.default_rng(seed)
    states = random.normal(size=(2, count, dim)) * [[[500]], [[5]]]
    return *(states - states.mean(axis=1, keepdims=True)), random


@given(seeds, st.sampled_from([(1, 1, 1), (1, 1, 0), (1, 0, 0)]), st.integers(2, 9))
def test_a_moved_and_mirrored_copy_has_no_error_even_flat_or_on_a_line(seed, shape, count):
    positions, velocities, random = cloud(seed, count)
    positions = positions * shape
    turn = ortho_group.rvs(3, random_state=random)
    errors = compare(positions @ turn + 77, velocities @ turn - 3, positions, velocities)
    assert errors.position_rms < 1e-6
    assert errors.velocity_rms <= errors.velocity_rms_with_spin < 5e-3


@given(seeds, st.integers(2, 3))
def test_the_alignment_is_that_of_the_positions_alone(seed, dim):
    positions, velocities, random = cloud(seed, dim=dim)
    noisy = positions @ ortho_group.rvs(dim, random_state=random) + random.normal(size=(8, dim))
    noisy -= noisy.mean(axis=0)
    turn, _ = orthogonal_procrustes(positions, noisy)
    errors = compare(noisy, velocities, positions, velocities)
    assert errors.position_errors == pytest.approx(noisy - positions @ turn, abs=1e-4)
    assert errors.velocity_errors_with_spin == pytest.approx(
        velocities - velocities @ turn, abs=1e-5
    )


@given(seeds)
def test_spin_is_removed_and_expansion_is_not(seed):
    positions, velocities, random = cloud(seed)
    spin = np.cross(random.normal(size=3) * 1e-3, positions)
    errors = compare(positions, velocities + spin + 1e-4 * positions, positions, velocities)
    assert errors.velocity_errors == pytest.approx(1e-4 * positions, abs=1e-7)
    assert errors.velocity_errors_with_spin == pytest.approx(spin + 1e-4 * positions, abs=1e-7)


def test_flat_truth_scores_an_update_in_three_dimensions():
    square = np.array([[1.0, 1], [1, -1], [-1, -1], [-1, 1]]) * 10
    buckled = np.column_stack([square, [0.5, -0.5, 0.5, -0.5]])
    turned = buckled @ ortho_group.rvs(3, random_state=1)
    assert compare(turned, 0 * turned, square, 0 * square).position_rms == pytest.approx(0.5)
    assert compare(square, 0 * square, turned, 0 * turned).position_rms == pytest.approx(0.5)


@pytest.mark.parametrize("mirror", [(1, 1, 1), (1, 1, -1), (-1, -1, 1), (-1, -1, -1)])
def test_hill_errors_allow_only_the_true_mirror_images(mirror):
    positions, velocities, _ = cloud(1)
    errors = hill_errors(
        1.01 * positions * mirror, 0.98 * velocities * mirror, positions, velocities
    )
    assert errors == pytest.approx((0.01, 0.02))
    wrong = np.multiply(mirror, (-1, 1, 1))
    assert min(hill_errors(positions * wrong, velocities * wrong, positions, velocities)) > 0.5
    assert max(hill_errors(positions * mirror, -velocities * mirror, positions, velocities)) > 1


def test_truth_is_interpolated_but_never_extrapolated_or_bridged():
    knots = np.array([0.0, 1, 2, 3, 10, 11, 20])
    positions, velocities, random = cloud(2, len(knots))
    rows = random.permutation(len(knots))
    truth = Truth(("a",), knots[rows], 0 * rows, positions[rows], velocities[rows])
    tracks, spline = TruthTracks(truth), CubicHermiteSpline(knots, positions, velocities)
    known = np.array([0, 0.3, 2.9, 3, 10, 10.5, 11, 20])
    assert tracks.at(known)[0][:, 0] == pytest.approx(spline(known))
    assert tracks.at(known)[1][:, 0] == pytest.approx(spline(known, 1))
    assert np.isnan(tracks.at(np.array([-0.01, 3.01, 9.99, 15, 20.01]))).all()


def test_the_summary_measures_noise_of_a_known_size():
    scenario, random = load_scenario("swarm", nodes=50), np.random.default_rng(0)
    updates = [make_update(0.0, [], [], [], status="no_fix")]
    for time in np.arange(1.5, 42):
        noise = random.normal(size=(2, 50, 3)) * [[[0.2]], [[0.02]]]
        states = np.concatenate([scenario.states(time) + noise, np.ones((2, 1, 3))], axis=1)
        updates.append(make_update(time, [*scenario.names, "extra"], *states, sigmas=(0.2, 0.01)))
    summary = score_updates(updates, truth_at(scenario, np.arange(41.0)))
    assert (summary.updates, summary.scored, summary.without_truth) == (42, 39, ["extra"])
    assert summary.status == {"ok": 41, "degraded": 0, "no_fix": 1}
    kept = np.sqrt(144 / 150)  # Alignment takes up six of the 150 coordinates.
    assert summary.position_rms == pytest.approx(0.2 * np.sqrt(3) * kept, rel=0.03)
    assert summary.velocity_rms == pytest.approx(0.02 * np.sqrt(3) * kept, rel=0.03)
    assert (summary.position_ratio, summary.velocity_ratio) == pytest.approx((kept, 2), rel=0.03)
    assert summary.hill_position_error is None


@pytest.mark.parametrize("name", ["leo", "lunar"])
@pytest.mark.parametrize(("kind", "axes"), [("hill", "truth"), ("inertial", "inertial")])
def test_an_orbits_truth_scores_either_kind_of_frame(name, kind, axes):
    scenario = load_scenario(name)
    update = make_update(310.0, scenario.names, *scenario.states(310.0, axes), kind=kind)
    summary = score_updates([update], truth_at(scenario, np.arange(0, 600.0, 25)))
    assert max(summary.position_rms, summary.velocity_rms) < 1e-4
    assert summary.velocity_rms_with_spin < 0.005 * np.abs(scenario.states(310.0)[1]).max()
    assert (summary.hill_position_error is not None) == (kind == "hill")


@pytest.mark.parametrize("name", ["swarm", "paper", "drones", "underwater"])
def test_other_tracks_are_not_taken_for_an_orbit(name):
    assert TruthTracks(truth_at(load_scenario(name), np.arange(400.0))).hill_rate() is None
