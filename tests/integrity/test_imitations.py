"""The links' lasting errors tell the nodes' biases from what imitates them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_fusion.geometry.graph import Graph, pair_ends
from swarmfix_fusion.geometry.rigid import directions, rigidity
from swarmfix_fusion.statistics.imitations import LinkEvidence

COUNT, NOISE = 9, 0.005
GRAPH = Graph(COUNT, *pair_ends(COUNT))


def evidence(positions, misses, order=tuple(range(COUNT))):
    variances = np.full(len(GRAPH), NOISE**2)
    return LinkEvidence.none(COUNT).with_shape(np.array(order), GRAPH, positions, misses, variances)


@given(st.integers(0, 2**31), st.sampled_from([2, 3]), st.permutations(range(COUNT)))
def test_errors_that_only_move_the_nodes_are_no_evidence(seed, dim, order):
    positions, moves = np.random.default_rng(seed).normal(size=(2, COUNT, dim))
    found = evidence(positions, rigidity(GRAPH, positions) @ moves.ravel(), order)
    assert np.abs(found.pull).max() * NOISE**2 < 1e-9
    assert not found.shows_own_biases()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("cause", ["biases", "antennas", "links", "one for all"])
def test_each_cause_is_told_from_the_others(cause, seed):
    rng = np.random.default_rng(seed)
    positions, own = rng.uniform(-10, 10, (COUNT, 2)), rng.normal(0, 0.1, COUNT)
    bearings, phases = np.angle(directions(GRAPH, positions) @ [1, 1j]), rng.uniform(0, 7, COUNT)
    misses = {
        "biases": own[GRAPH.a] + own[GRAPH.b],
        "antennas": sum(0.1 * np.sin(2 * bearings + phases[end]) for end in (GRAPH.a, GRAPH.b)),
        "links": rng.normal(0, 0.1, len(GRAPH)),
        "one for all": np.full(len(GRAPH), 0.5),
    }[cause]
    found = evidence(positions, misses + rng.normal(0, NOISE, len(GRAPH)))
    assert found.shows_own_biases() == (cause == "biases")
    assert found.shows_common_bias() == (cause == "one for all")
