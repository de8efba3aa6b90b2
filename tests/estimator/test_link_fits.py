"""Link fits against numpy's polynomial fit and analytic ranges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.links.polynomial import range_derivatives
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options
from tests.estimator.world import Drift, all_pairs, as_samples, measure, names, rms, true_ranges

ONE_LINK = ("a", "b"), np.array([0]), np.array([1])


def true_derivatives(motion):
    a, b = all_pairs(len(motion.positions))
    x, v = motion.positions[a] - motion.positions[b], motion.velocities[a] - motion.velocities[b]
    ranges = np.linalg.norm(x, axis=1)
    rates = (x * v).sum(axis=1) / ranges
    return np.column_stack([ranges, rates, ((v * v).sum(axis=1) - rates**2) / ranges])


def normalised_errors(fits, motion):
    values, covariance = range_derivatives(fits)
    return (values - true_derivatives(motion)) / np.sqrt(np.einsum("eii->ei", covariance))


@given(st.integers(0, 10**6), st.integers(3, 7), st.integers(12, 60), st.floats(-3, 3))
def test_the_points_hold_the_weighted_polynomial_and_its_covariance(seed, terms, count, at):
    rng = np.random.default_rng(seed)
    times, sigma = rng.uniform(-3, 3, count), rng.uniform(0.1, 0.5, count)
    ranges = 100 + times + rng.normal(0, sigma / 10)
    samples = RangeSamples(np.zeros(count, dtype=int), times, ranges, sigma)
    fits = fit_links(samples, *ONE_LINK, at, Options(method="paper", terms=terms))
    expected, covariance = np.polyfit(times - at, ranges, terms - 1, w=1 / sigma, cov="unscaled")
    factors = np.array([1, 1, 2])
    values, stated = range_derivatives(fits)
    np.testing.assert_allclose(values[0], expected[::-1][:3] * factors, rtol=1e-6, atol=1e-6)
    expected_covariance = covariance[::-1, ::-1][:3, :3] * np.outer(factors, factors)
    np.testing.assert_allclose(stated[0], expected_covariance, rtol=1e-4, atol=1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1, 6, 60, 600]))
def test_constant_velocity_is_fitted_exactly_on_any_window(seed, window):
    rng = np.random.default_rng(seed)
    motion = Drift.random(rng, 3)
    fits = measure(motion, rng, Options(window=window, motion="linear"), noise=0)
    np.testing.assert_allclose(range_derivatives(fits)[0], true_derivatives(motion), atol=1e-6)


@pytest.mark.parametrize("count", [6, 20, 100])
def test_noise_is_estimated_and_errors_are_as_stated(count):
    rng = np.random.default_rng(count)
    motion = Drift.random(rng, 40)
    fits = measure(motion, rng, Options(), count=count, noise=0.3)
    assert np.median(fits.noise) == pytest.approx(0.3, rel=0.05)
    np.testing.assert_allclose(rms(normalised_errors(fits, motion)), 1, atol=0.1)


def test_links_of_unequal_noise_each_keep_their_own():
    rng = np.random.default_rng(1)
    noise = np.where(np.arange(45) % 3, 0.1, 1.0)
    fits = measure(Drift.random(rng, 10), rng, Options(), noise=noise[:, None])
    np.testing.assert_allclose(fits.noise, noise, rtol=0.3)


def test_a_stated_noise_is_believed_unless_the_data_belies_it():
    rng = np.random.default_rng(2)
    motion = Drift.random(rng, 5)
    np.testing.assert_allclose(measure(motion, rng, Options(sigma=0.5)).noise, 0.5)
    np.testing.assert_allclose(measure(motion, rng, Options(sigma=0.001)).noise, 0.1, rtol=0.3)


@pytest.mark.parametrize("wild", [0.0, 2e3, 3e10])
def test_one_sided_and_wild_samples_are_rejected(wild):
    rng = np.random.default_rng(3)
    motion, spoilt = Drift.random(rng, 20), rng.random((190, 60)) < 0.1

    def spoil(ranges, _times):
        ranges += spoilt * rng.uniform(2, 50, ranges.shape)
        ranges[:, 30], spoilt[:, 30] = wild, True

    fits = measure(motion, rng, Options(), count=60, spoil=spoil)
    assert np.mean(fits.rejected == spoilt.sum(axis=1)) > 0.9
    assert rms(range_derivatives(fits)[0][:, 0] - true_derivatives(motion)[:, 0]) < 0.035


def test_outliers_so_many_that_none_stands_out():
    def spoil(ranges, _times):
        ranges += (rng.random(ranges.shape) < 0.3) * rng.uniform(2, 50, ranges.shape)

    rng = np.random.default_rng(3)
    fits = measure(Drift.random(rng, 14), rng, Options(), count=60, spoil=spoil)
    assert np.median(fits.noise) == pytest.approx(0.1, rel=0.1)


def test_outliers_at_the_very_end_of_a_short_window_do_not_bend_the_fit():
    def spoil(ranges, _times):
        ranges[:, -2:] += rng.uniform(1, 25, (len(ranges), 2))

    rng = np.random.default_rng(3)
    motion = Drift.random(rng, 20)
    fits = measure(motion, rng, Options(), count=30, live=True, spoil=spoil)
    assert np.mean(fits.rejected == 2) > 0.95


def test_the_newest_samples_are_not_rejected_when_they_all_stray():
    def burn(ranges, times):
        ranges[0] += 20 * np.maximum(times + 0.3, 0)

    rng = np.random.default_rng(4)
    fits = measure(Drift.random(rng, 6), rng, Options(), live=True, spoil=burn)
    assert fits.last[0] == pytest.approx(0)


def test_nodes_that_pass_through_each_other():
    rng = np.random.default_rng(5)
    motion = Drift(np.zeros((20, 3)), rng.uniform(-1, 1, (20, 3)))
    motion.positions = -motion.velocities
    fits = measure(motion, rng, Options(motion="linear"))
    assert np.isfinite(fits.weights).all()
    assert rms(normalised_errors(fits, motion)).max() < 1.3


@pytest.mark.parametrize("method", ["best", "paper"])
@pytest.mark.parametrize("given_sigma", [True, False])
def test_doppler_sharpens_the_fit_and_its_errors_stay_as_stated(method, given_sigma):
    rng = np.random.default_rng(6)
    motion, times = Drift.random(rng, 20, speed=3), np.linspace(-3, 3, 50)
    exact = np.stack([true_derivatives(Drift(*motion(time))) for time in times], axis=1)
    noisy = exact + rng.normal(0, [0.1, 0.005, 0.01], exact.shape)
    noisy[:, ::7, 1] = np.nan
    columns = {"range_rate": noisy[..., 1], "range_accel": noisy[..., 2]}
    if given_sigma:
        columns["range_rate_sigma"] = np.full(exact.shape[:2], 0.005)
    samples = as_samples(noisy[..., 0], times, **columns)
    options = Options(method=method, motion="linear")
    fits = fit_links(samples, names(20), *all_pairs(20), 0.0, options)
    assert rms(range_derivatives(fits)[0][:, 1] - true_derivatives(motion)[:, 1]) < 0.0015
    np.testing.assert_allclose(rms(normalised_errors(fits, motion)), 1, atol=0.15)


def test_auto_terms_follow_the_curve():
    rng, times = np.random.default_rng(7), np.linspace(-3, 3, 100)
    ranges = 100 + np.array([times, times**3, times**5]) / 30 + rng.normal(0, 0.01, (3, 100))
    options = Options(method="paper", terms="auto")
    fits = fit_links(as_samples(ranges, times), names(3), *all_pairs(3), 0.0, options)
    assert fits.terms.tolist() == [3, 4, 6]


def test_links_with_too_few_samples_or_instants_are_left_out():
    link = np.repeat([0, 1, 2], [2, 20, 20])
    times = np.concatenate([[0, 1], np.zeros(20), np.linspace(-3, 3, 20)])
    ranges = 10 + np.random.default_rng(8).normal(0, 0.1, 42)
    fits = fit_links(RangeSamples(link, times, ranges), names(3), *all_pairs(3), 0.0, Options())
    assert (fits.node_a.tolist(), fits.node_b.tolist()) == ([1], [2])


def test_joining_and_shifting_keep_each_polynomial():
    rng = np.random.default_rng(9)
    motion = Drift.random(rng, 3)
    parts = [measure(motion, rng, Options(motion=m), noise=0) for m in ("linear", "free")]
    ranges = range_derivatives(LinkFits.join(names(3), parts).shifted(-2.0))[0][:, 0]
    expected = true_ranges(motion, all_pairs(3), np.array([2.0]))[:, 0]
    np.testing.assert_allclose(ranges, np.tile(expected, 2))
