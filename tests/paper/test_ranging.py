import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix import paper
from swarmfix_core.base.errors import InputError
from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from tests.paper.swarms import POSITIONS, TIMES, VELOCITIES, root_mean_square, true_ranges

seeds = st.integers(0, 2**32 - 1)


def series(coefficients, times):
    return sum(c * times**power / math.factorial(power) for power, c in enumerate(coefficients))


@given(seeds, st.integers(1, 8))
def test_any_number_of_terms_is_recovered_from_messages_in_any_order_and_direction(seed, terms):
    rng = np.random.default_rng(seed)
    coefficients = np.append(1000.0, rng.normal(size=terms - 1))
    at_i, direction = rng.permutation(np.linspace(-3, 3, 30)), rng.choice([-1, 1], 30)
    at_j = at_i + direction * series(coefficients, at_i) / 1500
    ranges = 1500 * paper.propagation_delays(at_i, at_j, direction)
    fit = paper.dynamic_ranging(at_i, ranges, 0.1, terms)
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=1e-7)


@pytest.mark.parametrize("dtype", [np.uint64, object])
def test_integer_stamps_are_subtracted_exactly(dtype):
    at_i = np.array([2**63 + 5, 2**63 + 100], dtype=dtype)
    at_j = np.array([2**63 + 8, 2**63 + 93], dtype=dtype)
    assert paper.propagation_delays(at_i, at_j, [1, -1]).tolist() == [3, 7]


def test_one_way_traffic_needs_only_one_direction():
    assert paper.propagation_delays([1.0, 2.0], [1.5, 2.25], 1).tolist() == [0.5, 0.25]


def test_unequal_noise_is_weighted_as_numpy_weights_it():
    rng = np.random.default_rng(1)
    ranges = true_ranges(POSITIONS, 20 * VELOCITIES)[6]
    sigma = paper.pair_sigma(paper.distance_sigma(ranges, 0.1, 500.0), rng.uniform(0, 0.3, 100))
    ranges = ranges + sigma * rng.standard_normal(100)
    expected, covariance = np.polyfit(TIMES, ranges, 3, w=1 / sigma, cov="unscaled")
    factorials = np.array([1, 1, 2, 6])
    fit = paper.dynamic_ranging(TIMES, ranges, sigma)
    np.testing.assert_allclose(fit.coefficients, expected[::-1] * factorials)
    np.testing.assert_allclose(
        fit.covariance, covariance[::-1, ::-1] * np.outer(factorials, factorials)
    )


def test_noise_models():
    assert paper.pair_sigma(3.0, 4.0) == 5.0
    np.testing.assert_allclose(paper.distance_sigma([100, 400], 0.1, 100), [0.1, 0.4])
    np.testing.assert_allclose(paper.distance_sigma([100, 400], 0.1, 100, exponent=1), [0.1, 0.2])


def test_the_five_nodes_range_coefficients_meet_their_bounds():
    bound = np.sqrt(10 * np.diag(paper.range_bound(TIMES, 0.1)))[:3]
    np.testing.assert_allclose(bound, [0.047, 0.045, 0.023], atol=1e-3)
    truth = np.array(paper.range_matrices(POSITIONS, VELOCITIES))[:, *np.triu_indices(5, 1)]
    rng, ranges = np.random.default_rng(2), true_ranges(POSITIONS, VELOCITIES)
    fits = [paper.distributed_wls([TIMES] * 10, rng.normal(ranges, 0.1), 0.1) for _ in range(150)]
    errors = np.array([fit.coefficients[:, :3].T for fit in fits]) - truth
    np.testing.assert_allclose([root_mean_square(e) for e in errors.swapaxes(0, 1)], bound, 0.06)


@pytest.mark.parametrize("terms", [1, 2, 3, 5, 7])
def test_the_order_recursion_finds_the_true_number_of_terms(terms):
    rng = np.random.default_rng(terms)
    ranges = series([5000, 4, -3, 3, 2, -3, 4][:terms], TIMES)
    chosen = [paper.choose_terms(TIMES, rng.normal(ranges, 0.01), 0.01) for _ in range(50)]
    assert chosen.count(terms) >= 48


def test_the_order_recursion_looks_past_a_missing_term():
    assert paper.choose_terms(TIMES, series([100, 0, 0, 0, 2], TIMES), 0.1) == 5


@given(seeds)
def test_global_and_distributed_agree_on_independent_links(seed):
    rng = np.random.default_rng(seed)
    times = [rng.permutation(np.linspace(-3, 3, count)) for count in rng.integers(4, 20, 3)]
    ranges = [rng.normal(100, 1, len(t)) for t in times]
    sigma = [rng.uniform(0.05, 0.5, len(t)) for t in times]
    apart = paper.distributed_wls(times, ranges, sigma)
    together = paper.global_wls(times, ranges, np.diag(np.concatenate(sigma) ** 2))
    np.testing.assert_allclose(together.coefficients, apart.coefficients, atol=1e-9)
    expected = np.einsum("ab,aij->aibj", np.eye(3), apart.covariance)
    np.testing.assert_allclose(together.covariance, expected, atol=1e-12)


def test_on_broadcasts_the_global_fit_is_better_and_knows_its_error():
    # Two nodes hear one noisy sender. The second misses every transmission after the tenth.
    rng, times = np.random.default_rng(3), np.linspace(-3, 3, 30)
    heard = np.concatenate([np.arange(30), np.arange(10)])
    covariance = paper.broadcast_covariance(heard, 0.5, 0.05)
    link_times, together, apart = [times, times[:10]], [], []
    for _ in range(300):
        ranges = np.split(rng.normal(0, 0.05, 40) - rng.normal(0, 0.5, 30)[heard], [30])
        fit = paper.global_wls(link_times, ranges, covariance, 2)
        together.append(fit.coefficients)
        apart.append(paper.distributed_wls(link_times, ranges, 0.5, 2).coefficients)
    stated = np.sqrt(np.einsum("aiai->ai", fit.covariance))
    np.testing.assert_allclose(np.std(together, axis=0), stated, rtol=0.12)
    assert (np.std(together, axis=0)[1] < np.std(apart, axis=0)[1] / 3).all()


def test_doppler_alone_can_supply_the_derivatives():
    rates, accels = paper.Doppler([1.0], [5.0], 0.3), paper.Doppler([0.0], [2.0], 0.4)
    fit = paper.dynamic_ranging([0.0], [100.0], 0.1, 3, range_rates=rates, range_accels=accels)
    np.testing.assert_allclose(fit.coefficients, [100, 3, 2])
    np.testing.assert_allclose(np.sqrt(np.diag(fit.covariance)), [0.1, 0.5, 0.4])


def batched(times, ranges, terms, **columns):
    samples = RangeSamples(np.zeros(len(times), dtype=int), times, ranges, **columns)
    options = Options(method="paper", terms=terms)
    return fit_links(samples, ("a", "b"), np.array([0]), np.array([1]), 0.0, options)


@given(seeds, st.integers(3, 7))
def test_the_agents_batched_fit_agrees(seed, terms):
    rng = np.random.default_rng(seed)
    times, sigma = rng.uniform(-5, 1, 60), rng.uniform(0.05, 0.3, 60)
    ranges = rng.normal(true_ranges(POSITIONS, VELOCITIES, times)[4], sigma)
    derivatives, covariance = range_derivatives(batched(times, ranges, terms, sigma=sigma))
    plain = paper.dynamic_ranging(times, ranges, sigma, terms)
    np.testing.assert_allclose(derivatives[0], plain.coefficients[:3], atol=1e-7)
    scale = np.diag(covariance[0]) / np.diag(plain.covariance)[:3]
    np.testing.assert_allclose(covariance[0], scale[0] * plain.covariance[:3, :3], atol=1e-9)
    assert 0.99 < scale[0] < 2  # it may raise a stated noise to what the residuals show


def test_the_agents_batched_fit_agrees_with_doppler_and_on_the_number_of_terms():
    rng, coefficients, full = np.random.default_rng(4), [900, 5, 2, -1, 1], np.ones(100)
    ranges = rng.normal(series(coefficients, TIMES), 0.1)
    assert batched(TIMES, ranges, "auto", sigma=0.1 * full).terms[0] == 5
    assert paper.choose_terms(TIMES, ranges, 0.1) == 5
    rates = rng.normal(series(coefficients[1:], TIMES), 0.02)
    columns = {"sigma": 0.1 * full, "range_rate": rates, "range_rate_sigma": 0.02 * full}
    derivatives, covariance = range_derivatives(batched(TIMES, ranges, 5, **columns))
    doppler = paper.Doppler(TIMES, rates, 0.02)
    plain = paper.dynamic_ranging(TIMES, ranges, 0.1, 5, range_rates=doppler)
    np.testing.assert_allclose(derivatives[0], plain.coefficients[:3], atol=1e-4)
    np.testing.assert_allclose(np.diag(covariance[0]), np.diag(plain.covariance)[:3], rtol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.dynamic_ranging([0, 1, 2], [1, 2], 0.1), r"ranges is \(2,\)"),
        (lambda: paper.dynamic_ranging([0, 1, 2], [1, 2, 3], 0.1), "as many distinct times"),
        (lambda: paper.dynamic_ranging([1, 1, 1], [1, 2, 3], 0.1, 2), "as many distinct times"),
        (lambda: paper.dynamic_ranging([], [], 0.1), "as many distinct times"),
        (lambda: paper.dynamic_ranging(TIMES + 1.7e9, TIMES, 0.1), "instant near them"),
        (lambda: paper.dynamic_ranging([0, 1], [1, np.nan], 0.1, 1), "NaN"),
        (lambda: paper.dynamic_ranging([0, 1], [1, 2], 0.0, 1), "sigma holds 0"),
        (lambda: paper.dynamic_ranging([0, 1], [1, 2], 0.1, 0), "terms is 0"),
        (lambda: paper.choose_terms([], [], 0.1), "no samples"),
        (lambda: paper.distributed_wls([[0, 1]], [[1, 2]], [1, 1], 1), "sigma has 2 entries"),
        (lambda: paper.distributed_wls([0, 1], [1, 2], 1, 1), "for a link"),
        (lambda: paper.global_wls([[0, 1]], [[1, 2]], np.eye(3), 1), r"give \(2, 2\)"),
        (lambda: paper.global_wls([[0, 1]], [[1, 2]], np.ones((2, 2)), 1), "positive definite"),
        (lambda: paper.propagation_delays([0], [1], 0), "direction must be"),
        (lambda: paper.broadcast_covariance([0, 1], [1, 1, 1], 1), "one entry a sample"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
