import numpy as np
import pytest
import scipy.linalg
import sklearn.manifold
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from scipy.stats import ortho_group

from swarmfix import paper
from swarmfix_core.base.errors import InputError
from tests.paper.swarms import (
    POSITIONS,
    VELOCITIES,
    noisy_matrices,
    random_swarm,
    root_mean_square,
    spinning,
    true_ranges,
)

seeds = st.integers(0, 2**32 - 1)
dims = st.sampled_from([2, 3])


def centred(points):
    return points - points.mean(axis=0)


def rotation_inputs(matrices, dim):
    of_positions, cross, of_velocities = paper.kinematic_matrices(*matrices)
    return paper.mds(of_positions, dim), paper.mds(of_velocities, dim), cross


def misfit(positions, velocities, cross, turns):
    half = positions @ turns @ velocities.T
    return np.linalg.norm(half + half.mT - cross, axis=(-2, -1))


@given(seeds, dims)
def test_theorem_1_matches_differences_of_the_range(seed, dim):
    positions, velocities = random_swarm(seed, 5, dim)
    before, now, after = true_ranges(positions, velocities, [-0.01, 0, 0.01]).T
    expected = [now, (after - before) / 0.02, (after - 2 * now + before) / 1e-4]
    matrices = paper.range_matrices(positions, velocities)
    np.testing.assert_allclose(matrices, paper.pair_matrix(expected), rtol=1e-4, atol=1e-4)


@given(seeds, dims)
def test_the_kinematic_matrices_are_the_gram_matrices(seed, dim):
    x, y = map(centred, random_swarm(seed, 6, dim))
    matrices = paper.kinematic_matrices(*paper.range_matrices(x + 500, y - 3))
    np.testing.assert_allclose(matrices, [x @ x.T, x @ y.T + y @ x.T, y @ y.T], atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_classical_mds_agrees_with_scikit_learn_on_noisy_ranges(dim):
    ranges = squareform(np.random.default_rng(0).normal(pdist(random_swarm(1, 12, dim)[0]), 20))
    kernel = sklearn.manifold.ClassicalMDS(dim, metric="precomputed").fit_transform(ranges)
    np.testing.assert_allclose(np.abs(paper.classical_mds(ranges, dim)), np.abs(kernel), atol=1e-6)


@given(seeds, dims)
def test_procrustes_agrees_with_scipy(seed, dim):
    points, target = random_swarm(seed, 7, dim)
    expected, _ = scipy.linalg.orthogonal_procrustes(centred(points), centred(target))
    np.testing.assert_allclose(paper.procrustes(points, target).T, expected, atol=1e-8)


def test_one_alignment_shows_an_error_of_rotation():
    errors = paper.aligned_errors(
        POSITIONS[:, ::-1] + 9, -VELOCITIES[:, ::-1], POSITIONS, VELOCITIES
    )
    np.testing.assert_allclose(errors, [0 * POSITIONS, -2 * centred(VELOCITIES)], atol=1e-9)


@given(seeds, dims, st.integers(7, 15), st.booleans())
def test_exact_ranges_give_the_swarm_at_any_instant(seed, dim, count, orthogonal):
    positions, velocities = random_swarm(seed, count, dim)
    matrices = paper.range_matrices(positions, velocities)
    states = paper.closed_form(*matrices, dim, orthogonal=orthogonal)
    assert np.abs(paper.aligned_errors(*states, positions, velocities)).max() < 1e-6
    tracks = paper.dynamic_mds(*states, [-50, 20]) @ paper.procrustes(states[0], positions).T
    expected = [centred(positions + time * velocities) for time in (-50, 20)]
    np.testing.assert_allclose(tracks, expected, atol=1e-4)
    np.testing.assert_allclose(paper.dynamic_mds(*states, 0), states.positions)


def test_the_five_nodes_have_the_published_methods_errors():
    states = paper.closed_form(*noisy_matrices(POSITIONS, VELOCITIES, 500), 2)
    errors = paper.aligned_errors(*states, POSITIONS, VELOCITIES)
    np.testing.assert_allclose([root_mean_square(e) for e in errors], [0.033, 0.88], rtol=0.06)


def test_least_squares_solves_the_papers_kronecker_equations():
    x, y, cross = rotation_inputs(noisy_matrices(*random_swarm(0, 9, 3), 1)[:, 0], 3)
    swap = np.eye(81)[np.arange(81).reshape(9, 9).T.ravel()]
    design = (np.eye(81) + swap) @ np.kron(y, x)
    expected = np.linalg.solve(design.T @ design, design.T @ cross.ravel("F"))
    np.testing.assert_allclose(paper.least_squares_rotation(x, y, cross).ravel("F"), expected, 1e-7)


@given(seeds, dims)
def test_both_rotations_find_any_rotation_or_reflection(seed, dim):
    x, y = map(centred, random_swarm(seed, 8, dim))
    turn = ortho_group.rvs(dim, random_state=seed)
    for rotation in (paper.least_squares_rotation, paper.orthogonal_rotation):
        np.testing.assert_allclose(rotation(x, y @ turn, x @ y.T + y @ x.T), turn, atol=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
def test_no_orthogonal_matrix_beats_the_constrained_rotation(dim):
    rng = np.random.default_rng(dim)
    rivals = ortho_group.rvs(dim, 20_000, random_state=rng)
    for seed in range(20):  # an unrelated B_xy gives several minima of similar depth
        x, y = map(centred, random_swarm(seed, dim + 1 + seed % 4, dim))
        cross = rng.normal(0, 1e4, (len(x), len(x)))
        inputs = x, y, cross + cross.T
        found = paper.orthogonal_rotation(*inputs, check=False)
        np.testing.assert_allclose(found @ found.T, np.eye(dim), atol=1e-9)
        assert misfit(*inputs, found) <= misfit(*inputs, rivals).min() * (1 + 1e-12)


@pytest.mark.parametrize("sigma", [0, 0.01, 0.1, 1])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("motion", ["few nodes", "expands", "turns", "rests"])
def test_a_rank_deficient_rotation_is_reported_whatever_the_noise(motion, dim, sigma):
    for seed in range(5):
        positions, velocities = random_swarm(seed, 2 * dim - 1 if motion == "few nodes" else 9, dim)
        special = {"expands": positions / 100, "turns": spinning(positions), "rests": 0 * positions}
        velocities = special.get(motion, velocities)
        matrices = (
            noisy_matrices(positions, velocities, 1, sigma, seed)[:, 0]
            if sigma
            else paper.range_matrices(positions, velocities)
        )
        cause = f"needs {2 * dim} nodes" if motion == "few nodes" else "lack rank"
        with pytest.raises(paper.RotationError, match=cause):
            paper.closed_form(*matrices, dim)
        if motion in ("turns", "rests"):
            with pytest.raises(paper.RotationError, match="fits as well"):
                paper.closed_form(*matrices, dim, orthogonal=True)


def test_the_constraint_settles_three_nodes_in_a_plane():
    truth = POSITIONS[:3], VELOCITIES[:3]
    states = paper.closed_form(*paper.range_matrices(*truth), 2, orthogonal=True)
    assert np.abs(paper.aligned_errors(*states, *truth)).max() < 1e-6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.range_matrices(POSITIONS.T, VELOCITIES.T), "one row a node"),
        (lambda: paper.range_matrices(POSITIONS, VELOCITIES[:4]), r"velocities is \(4, 2\)"),
        (lambda: paper.pair_matrix(np.ones(7)), "4 nodes have 6 pairs"),
        (lambda: paper.classical_mds(np.ones(10), 2), "pair_matrix"),
        (lambda: paper.classical_mds(np.triu(np.ones((4, 4))), 2), "not symmetric"),
        (lambda: paper.classical_mds(np.full((4, 4), np.nan), 2), "NaN"),
        (lambda: paper.mds(np.eye(2), 3), "dim is 3"),
        (lambda: paper.kinematic_matrices(np.eye(3), np.eye(3), np.eye(4)), "must agree"),
        (lambda: paper.procrustes(POSITIONS, POSITIONS[:4]), "must agree"),
        (lambda: paper.procrustes([[1, 2], [3]], POSITIONS), "rectangular"),
        (lambda: paper.orthogonal_rotation(POSITIONS, VELOCITIES, np.eye(4)), "give B_xy"),
        (lambda: paper.dynamic_mds(POSITIONS, VELOCITIES, np.eye(2)), "a vector"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
