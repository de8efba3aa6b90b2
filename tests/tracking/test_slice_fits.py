"""The agents' fits of new samples."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_core.fitting.slices import fit_slices
from swarmfix_core.links.samples import RangeSamples
from swarmfix_core.settings.options import Options


def fitted(times, ranges, noise=0.1, sigma=None):
    samples = RangeSamples(np.zeros(len(times), dtype=np.int64), times, ranges, sigma)
    ends = np.array([0]), np.array([1])
    return fit_slices(samples, ("a", "b"), *ends, 0.0, np.array([noise]), Options())


@given(st.integers(0, 2**16), st.integers(1, 200), st.floats(0.05, 20))
def test_the_points_hold_the_samples_weight_and_lie_on_their_line(seed, count, seconds):
    times = np.sort(np.random.default_rng(seed).uniform(-seconds, 0, count))
    fits = fitted(times, 50 + 3 * times)
    real = fits.weights > 0
    assert fits.count.sum() == count
    assert (fits.last - fits.first).max() <= 1.25
    np.testing.assert_allclose(((0.1 * fits.weights) ** 2).sum(), count)
    np.testing.assert_allclose(fits.values[real], 50 + 3 * fits.times[real], atol=1e-6)


def test_one_sample_is_one_point_and_a_second_of_them_is_four():
    single = fitted(np.array([-0.3]), np.array([12.5]))
    np.testing.assert_allclose(
        [single.times, single.values, single.weights], [[[-0.3]], [[12.5]], [[10]]]
    )
    times = np.linspace(-1, 0, 50)
    assert fitted(times, 10 + np.random.default_rng(0).normal(0, 0.1, 50)).terms == [4]


def test_outliers_are_left_out():
    times, ranges = np.linspace(-1, 0, 12), np.full(12, 10.0)
    ranges[[4, 11]] += 3, 20
    fits = fitted(times, ranges)
    assert (fits.count, fits.rejected) == (10, 2)
    np.testing.assert_allclose(fits.values, 10)


def test_a_sharp_turn_is_kept_for_fusion_to_judge():
    times = np.linspace(-1, 0, 9)
    fits = fitted(times, 10 + 3 * np.abs(np.sin(5 * times)), noise=0.001)
    assert (fits.rejected, fits.terms) == (0, 9)


def test_stated_sigmas_are_the_weights():
    fits = fitted(np.array([-0.6, -0.1]), np.array([5.0, 5.1]), sigma=np.array([0.5, 0.02]))
    np.testing.assert_allclose(fits.weights, [[2, 50]])
