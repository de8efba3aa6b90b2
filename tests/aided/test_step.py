"""The aided filter's algebra."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from swarmfix_core.aids.readings import Position, Stride, Velocity
from swarmfix_fusion.aided.belief import Belief, Layout, compact
from swarmfix_fusion.aided.knowledge import Knowledge
from swarmfix_fusion.aided.rows import Rows
from swarmfix_fusion.aided.step import Step

seeded = settings(max_examples=15, deadline=None, derandomize=True)
cases = given(st.integers(0, 10**6), st.sampled_from([2, 3]))


def some_step(seed, dim):
    rng, known, layout = (
        np.random.default_rng(seed),
        Knowledge(("a", "b", "c"), dim, 9),
        Layout(3, dim),
    )
    aids = [Position("a", -0.3, (1.0, 2.0, 3.0), 1.0), Velocity("b", -0.6, (0.1, 0.2, None))]
    aids += [
        Stride("c", -t, 0.25, tuple(rng.normal(size=3)), rng.normal(), 0.1) for t in (0.5, 0.25, 0)
    ]
    ranges = Rows.of([(pair, rng.random(), 0, 5.0, 1.0) for pair in (0, 1, 2, 2)])
    rows = known.add(1.0, aids).plus(ranges)
    mean, root = 3 * rng.normal(size=layout.size), rng.normal(size=(layout.size,) * 2)
    belief = Belief(layout, 0.0, np.ones(3, bool), mean, root, np.zeros((layout.size, 2, 1, dim)))
    step = Step(known, belief, 1.0, rows, known.strides.between(0.0, 1.0))
    return step, step.expected + 0.1 * rng.normal(size=step.size), rng.normal(size=step.size)


@seeded
@cases
def test_the_slopes_are_those_of_the_measurements_and_of_the_motion(seed, dim):
    step, unknowns, way = some_step(seed, dim)
    ends = unknowns + 1e-6 * way, unknowns - 1e-6 * way
    misses = np.subtract(*(step.linearised(each)[0] for each in ends)) / 2e-6
    assert np.allclose(-misses, step.linearised(unknowns)[1] @ way, atol=1e-5)
    states = np.subtract(*(step.ended(each)[0] for each in ends)) / 2e-6
    assert np.allclose(states, step.ended(unknowns)[1] @ way, atol=1e-5)


@seeded
@cases
def test_steadying_the_axes_leaves_the_doubt_of_the_shape(seed, dim):
    belief = some_step(seed, dim)[0].belief
    belief = belief.widened(50 * belief.rigid[0])
    steady = belief.steadied(grounded=True)
    assert steady.turn_sigma < 0.2 * dim < belief.turn_sigma
    assert np.allclose(steady.aligned(steady.root), belief.aligned(belief.root))


@seeded
@cases
def test_a_compact_root_has_the_same_covariance(seed, dim):
    root = np.random.default_rng(seed).normal(size=(6, 5 * dim)) * [[1], [0], [1], [9], [0], [1]]
    assert compact(root).shape == (6, 4)
    assert np.allclose(compact(root) @ compact(root).T, root @ root.T)
