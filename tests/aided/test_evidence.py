"""Faults that look alike share their evidence."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix_fusion.aided.evidence import Evidence

seeded = settings(max_examples=20, deadline=None, derandomize=True)
cases = given(st.integers(0, 10**6), st.sampled_from([2, 3]))


def signatures(rng, rows, dim):
    """Of two ages of three sources. Some numbers have no effect."""
    return rng.normal(size=(rows, 2, 3, dim)) * (rng.random((2, 3, dim)) < 0.7)


def evidence_of(white, residuals):
    return Evidence.of(white, white[:0], residuals)


def assert_same(one, other):
    assert np.allclose(one.pulls, other.pulls)
    assert np.allclose(one.information, other.information)


@seeded
@cases
def test_two_steps_say_what_their_rows_say_together(seed, dim):
    rng = np.random.default_rng(seed)
    whites, residuals = [signatures(rng, 9, dim) for _ in range(2)], rng.normal(size=(2, 9))
    old, new = map(evidence_of, whites, residuals)
    together = evidence_of(
        np.vstack([whites[0] / 2, whites[1]]), (residuals * [[0.5], [1]]).ravel()
    )
    assert_same(old.plus(new, np.full((2, 3), 0.25)), together)


@seeded
@cases
def test_a_fault_that_is_believed_leaves_the_others_what_it_cannot_explain(seed, dim):
    rng = np.random.default_rng(seed)
    white, residuals = signatures(rng, 30, dim), rng.normal(size=30)
    fit = np.linalg.pinv(white[:, 1, 2])
    rest = np.eye(30) - white[:, 1, 2] @ fit
    left, echoes = evidence_of(white, residuals).given((1, 2))
    assert_same(left, evidence_of(np.tensordot(rest, white, 1), rest @ residuals))
    assert np.allclose(echoes, np.tensordot(fit, white, 1))


@seeded
@cases
def test_no_fault_has_negative_information_however_each_fades(seed, dim):
    rng, evidence = np.random.default_rng(seed), Evidence.none(2, 3, dim)
    for _ in range(6):
        step = evidence_of(signatures(rng, 2, dim), rng.normal(size=2))
        evidence = evidence.plus(step, rng.choice([0.0, 0.7, 1.0], (2, 3)))
    assert np.linalg.eigvalsh(evidence.given((0, 1))[0].information).min() > -1e-6
