import numpy as np
import pytest
from scipy.optimize import least_squares

from swarmfix import paper
from swarmfix_core.base.errors import InputError
from tests.paper.swarms import (
    POSITIONS,
    TIMES,
    VELOCITIES,
    noisy_matrices,
    random_swarm,
    root_mean_square,
    true_ranges,
)


def test_two_nodes_share_the_error_of_their_range():
    # Each is off by half the range's error. Counting the pair twice would give √2 less.
    assert paper.position_bound([[0, 0], [3, 4]], 0.2**2).root == pytest.approx(0.2 / np.sqrt(2))


@pytest.mark.parametrize("dim", [2, 3])
def test_the_position_bound_is_the_pseudo_inverse_of_the_fisher_matrix(dim):
    positions, _ = random_swarm(0, 6, dim)
    steps = 1e-3 * np.eye(6 * dim).reshape(-1, 6, dim)
    jacobian = np.hstack([np.diff(true_ranges(positions, s, [-0.5, 0.5])) for s in steps]) / 1e-3
    mixing = np.random.default_rng(0).normal(size=(15, 30))
    full = mixing @ mixing.T
    for given, covariance in ((full, full), (np.diag(full), np.diag(np.diag(full)))):
        expected = np.linalg.pinv(jacobian.T @ np.linalg.solve(covariance, jacobian), rtol=1e-9)
        found = paper.position_bound(positions, given).covariance
        np.testing.assert_allclose(found, expected, atol=1e-5)
        assert np.linalg.matrix_rank(found, rtol=1e-9) == 6 * dim - {2: 3, 3: 6}[dim]


def test_weighted_least_squares_on_the_squared_speeds_attains_the_velocity_bound():
    pairs = np.triu_indices(5, 1)
    ranges, rates, accels = noisy_matrices(POSITIONS, VELOCITIES, 300, sigma=0.02)[..., *pairs]
    speeds, errors = ranges * accels + rates**2, []
    for measured in speeds:

        def residuals(flat, measured=measured):
            squares = true_ranges(flat.reshape(5, 2), 0, [0])[:, 0] ** 2
            return (squares - measured) / speeds.std(axis=0)

        found = least_squares(residuals, VELOCITIES.ravel(), method="lm").x.reshape(5, 2)
        errors.append(paper.aligned_errors(found, found, VELOCITIES, VELOCITIES)[0])
    bound = paper.velocity_bound(POSITIONS, VELOCITIES, paper.range_bound(TIMES, 0.02))
    assert root_mean_square(np.array(errors)) == pytest.approx(bound.root, rel=0.07)


def test_the_five_nodes_joint_bound():
    roots = [bound.root for bound in paper.joint_bound(POSITIONS, VELOCITIES, TIMES, 0.1)]
    np.testing.assert_allclose(roots, [0.0207, 0.164], rtol=3e-3)


@pytest.mark.parametrize(("dim", "at"), [(2, 0.0), (3, 10.0)])
def test_maximum_likelihood_attains_the_joint_bound_on_uneven_links(dim, at):
    rng = np.random.default_rng(dim)
    positions, velocities = random_swarm(dim, 6, dim)
    links = np.column_stack(np.triu_indices(6, 1))[1:]
    times, sigma = rng.uniform(-10, 10, (14, 8)), rng.uniform(0.01, 0.05, (14, 1))

    def ranges(flat):
        gaps, drifts = (p[links[:, 0], None] - p[links[:, 1], None] for p in flat.reshape(2, 6, -1))
        return np.linalg.norm(gaps + times[..., None] * drifts, axis=-1)

    truth, errors = np.ravel([positions, velocities]), []
    for _ in range(200):
        measured = rng.normal(ranges(truth), sigma)
        fit = least_squares(
            lambda flat, seen=measured: ((ranges(flat) - seen) / sigma).ravel(), truth, method="lm"
        )
        x, y = fit.x.reshape(2, 6, dim)
        errors.append(paper.aligned_errors(x + at * y, y, positions + at * velocities, velocities))
    bounds = paper.joint_bound(positions, velocities, times, sigma, links=links, at=at)
    for error, bound in zip(np.swapaxes(errors, 0, 1), bounds, strict=True):
        assert root_mean_square(error) == pytest.approx(bound.root, rel=0.1)


def test_samples_may_be_given_one_a_link():
    links = np.repeat(np.column_stack(np.triu_indices(5, 1)), 100, axis=0)
    flat = paper.joint_bound(POSITIONS, VELOCITIES, np.tile(TIMES, 10)[:, None], 0.1, links=links)
    np.testing.assert_allclose(
        flat, paper.joint_bound(POSITIONS, VELOCITIES, TIMES, 0.1), atol=1e-9
    )


def test_what_the_data_does_not_determine_is_unbounded():
    of_positions, of_velocities = paper.joint_bound(POSITIONS, 0 * VELOCITIES, TIMES, 0.1)
    assert of_positions.root == pytest.approx(paper.position_bound(POSITIONS, 0.1**2 / 100).root)
    assert of_velocities.root == np.inf  # a swarm at rest could be turning slowly
    assert paper.position_bound(POSITIONS, 1.0, links=[[0, 1], [1, 2]]).root == np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.position_bound(POSITIONS, np.ones(9)), r"\(10,\)"),
        (lambda: paper.position_bound(POSITIONS, 0.0), "positive"),
        (lambda: paper.position_bound(POSITIONS, 1.0, links=[[0, 5]]), "numbered 0 to 4"),
        (lambda: paper.position_bound([POSITIONS], 1.0), "one swarm"),
        (lambda: paper.velocity_bound(POSITIONS, VELOCITIES, np.eye(2)), "L ≥ 3"),
        (lambda: paper.joint_bound(POSITIONS, VELOCITIES, np.ones((3, 5)), 0.1), "broadcast"),
        (lambda: paper.joint_bound(POSITIONS, VELOCITIES, TIMES, -1), "positive sigma"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
