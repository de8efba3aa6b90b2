"""Least squares on differences, and the search for a clique."""

import numpy as np
import pytest

from swarmfix_fusion.geometry.cliques import clique
from swarmfix_fusion.geometry.differences import from_differences
from swarmfix_fusion.geometry.graph import Graph

NO_LINKS = np.zeros(0, dtype=np.int64)


@pytest.mark.parametrize("count", [3, 10, 100, 101, 300])
def test_differences_give_the_least_norm_fit_of_two_groups_and_a_lone_node(count):
    rng = np.random.default_rng(count)
    a, b = np.triu_indices(count - 1, 1)
    kept = ((a < count // 3) == (b < count // 3)) & (rng.random(len(a)) < 12 / count)
    a, b = np.append(a[kept], 1), np.append(b[kept], 0)  # Both ends may report a link.
    differences = 1e-5 * rng.normal(size=len(a))
    expected = np.linalg.lstsq(np.eye(count)[b] - np.eye(count)[a], differences, rcond=1e-9)[0]
    values = from_differences(Graph(count, a, b), differences)
    assert values == pytest.approx(expected, abs=1e-9)
    assert values[-1] == 0


@pytest.mark.parametrize("count", [100, 3000])
def test_differences_add_up_along_a_chain(count):
    truth, nodes = np.random.default_rng(0).normal(size=count), np.arange(count)
    values = from_differences(Graph(count, nodes[:-1], nodes[1:]), np.diff(truth))
    assert values == pytest.approx(truth - truth.mean(), abs=1e-4)


@pytest.mark.parametrize("count", [5, 200])
def test_differences_that_say_nothing_give_zeros(count):
    nodes = np.arange(count)
    ring, around = Graph(count, nodes, np.roll(nodes, 1)), 0.1 * (nodes + 1) / (nodes + 1)
    assert from_differences(ring, around) == pytest.approx(0, abs=1e-12)
    assert not from_differences(Graph(count, NO_LINKS, NO_LINKS), np.zeros(0)).any()


def test_a_planted_clique_is_found_whole_or_at_the_size_asked_for():
    a, b = np.triu_indices(60, 1)
    planted = np.arange(60) % 5 == 2
    graph = Graph(60, a, b).select(
        (planted[a] & planted[b]) | (np.random.default_rng(0).random(len(a)) < 0.15)
    )
    assert (clique(graph) == planted).all()
    four = graph.among(clique(graph, 4))
    assert (four.count, four.complete) == (4, True)
    assert clique(Graph(3, NO_LINKS, NO_LINKS)).sum() == 1
