"""The filter's algebra, against plainer ways to the same result."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from swarmfix.scoring import compare
from swarmfix_fusion.geometry.graph import pair_ends, pair_index
from swarmfix_fusion.geometry.rigid import turning
from swarmfix_fusion.track.changes import Guess, first_state
from swarmfix_fusion.track.dynamics import time_matrices, wander
from swarmfix_fusion.track.filter import Innovation, Prediction, Tuning
from swarmfix_fusion.track.gauge import Gauge
from swarmfix_fusion.track.observation import Observation
from swarmfix_fusion.track.ranges import Ranges

seeds, orders, dims = st.integers(0, 2**16), st.sampled_from([2, 3]), st.sampled_from([2, 3])
NO_KNOTS = np.zeros(0)


def swarm(rng, vectors, dim, count=6):
    """Nodes so far apart that the ranges are all but linear."""
    motion = rng.normal(size=(vectors, count, dim))
    motion[0] *= 1e5
    guess = Guess(0.0, np.arange(count), motion, np.full((vectors, count), 0.1))
    return first_state(guess, count, drifting=False)


def ranges_at(state, times, rng):
    a, b = (np.repeat(ends, len(times)) for ends in pair_ends(len(state.nodes)))
    times = np.resize(times, len(a))
    exact = np.linalg.norm(state.positions_at(a, times) - state.positions_at(b, times), axis=1)
    ones = np.ones(len(a))
    return Ranges(a, b, times, exact + rng.normal(0, 0.3, len(a)), ones, ones)


def assert_same_motion(one, other):
    """But for a turn of the axes."""
    found = compare(*one.motion[:2], *other.motion[:2])
    assert max(found.position_rms, found.velocity_rms_with_spin) < 1e-3


def stepped(state, time, ranges, reduced=False):
    observation = Observation(state, ranges, ranges.metres, len(state.nodes))
    observation.reduced = reduced
    agility = np.linspace(0.2, 2.0, len(state.nodes))
    tuning = Tuning(agility, np.full(len(ranges), 10.0), np.zeros(0))
    return Innovation(Prediction(state, time, observation), tuning)


@given(orders, st.floats(0.01, 20))
def test_the_process_noise_is_van_loan_s(vectors, seconds):
    drift, drive = np.eye(vectors, k=1), np.diag(np.arange(vectors) == vectors - 1)
    both = expm(np.block([[-drift, drive], [0 * drift, drift.T]]) * seconds)
    expected = both[vectors:, vectors:].T
    carry, noise = time_matrices(vectors, seconds, NO_KNOTS)
    np.testing.assert_allclose(carry, expected, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(noise, expected @ both[:vectors, vectors:], rtol=1e-5)
    np.testing.assert_allclose(wander(vectors, seconds), noise[0, 0])


@given(st.integers(2, 40))
def test_every_pair_has_its_own_index(count):
    np.testing.assert_array_equal(pair_index(*pair_ends(count)), range(count * (count - 1) // 2))


@given(seeds, orders, dims)
def test_the_gauge_removes_rigid_motion_and_nothing_that_ranges_see(seed, vectors, dim):
    rng = np.random.default_rng(seed)
    motion = rng.normal(size=(vectors, 6, dim))
    gauge = Gauge.of(motion, motion.size, spin_shows=False)
    change = rng.normal(size=(motion.size, 1))
    kept = gauge.of_columns(change)
    np.testing.assert_allclose(gauge.of_columns(kept), kept, atol=1e-8)
    spins = turning(motion[0] - motion[0].mean(axis=0)).reshape(6 * dim, -1)
    np.testing.assert_allclose(kept.reshape(vectors, -1) @ spins, 0, atol=1e-8)

    def range_rate_changes(direction):
        """Of Δx·Δx and Δx·Δv."""
        moved = direction.reshape(motion.shape)
        (x, v), (dx, dv) = (each[:2, 1:] - each[:2, :1] for each in (motion, moved))
        return [(x * dx).sum(axis=1), (x * dv + v * dx).sum(axis=1)]

    np.testing.assert_allclose(range_rate_changes(kept), range_rate_changes(change), atol=1e-8)


@given(seeds, orders, dims)
def test_a_batch_gives_what_its_ranges_would_one_instant_at_a_time(seed, vectors, dim):
    rng, times = np.random.default_rng(seed), [0.2, 0.5, 0.9]
    state = swarm(rng, vectors, dim)
    ranges = ranges_at(state, times, rng)
    batch = stepped(state, 0.9, ranges).posterior()[0]
    for time in times:
        state = stepped(state, time, ranges.select(ranges.time == time)).posterior()[0]
    assert_same_motion(batch, state)
    np.testing.assert_allclose(batch.covariance, state.covariance, atol=1e-4)


@given(seeds, orders, dims)
def test_reduced_rows_hold_all_that_the_ranges_did(seed, vectors, dim):
    rng = np.random.default_rng(seed)
    state = swarm(rng, vectors, dim, count=8)
    ranges = ranges_at(state, np.linspace(0.1, 1, 8), rng)
    ranges = ranges.select(rng.random(len(ranges)) < 0.9)
    full, reduced = stepped(state, 1.0, ranges), stepped(state, 1.0, ranges, reduced=True)
    np.testing.assert_allclose(reduced.residuals, full.residuals, atol=1e-4)
    np.testing.assert_allclose(reduced.products, full.products, rtol=1e-4, atol=1e-2)
    np.testing.assert_allclose(reduced.log_likelihood, full.log_likelihood, rtol=1e-5)
    for name in ("mean", "covariance"):
        ours, theirs = (getattr(each.posterior()[0], name) for each in (reduced, full))
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


@given(seeds, orders, dims)
def test_biases_put_in_afterwards_are_as_if_known_before(seed, vectors, dim):
    rng = np.random.default_rng(seed)
    state, biases = swarm(rng, vectors, dim), rng.normal(0, 0.3, 6)
    ranges = ranges_at(state, [0.4, 1.0], rng)
    known = replace(ranges, metres=ranges.metres - biases[ranges.a] - biases[ranges.b])
    after = stepped(state, 1.0, ranges).posterior()[0].rebiased(biases)
    assert_same_motion(after, stepped(state, 1.0, known).posterior()[0])
