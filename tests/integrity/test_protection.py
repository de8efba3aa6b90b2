"""A node's error stays within its protection under any one fault; unchecked nodes have none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from benchmarks.flights import drift, measure, rest, sway
from swarmfix.scoring import compare
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import rigidity
from swarmfix_fusion.statistics.protection import exposure
from tests.tracking.runs import of_node, solved

NOISE = 0.03


def fitted(graph, truth, errors):
    """Each node's error and protection, after plain least squares that notices no fault."""
    ranges = np.linalg.norm(graph.across(truth), axis=1) + errors

    def misses(flat):
        return ranges - np.linalg.norm(graph.across(flat.reshape(truth.shape)), axis=1)

    def slopes(flat):
        return -rigidity(graph, flat.reshape(truth.shape))

    flat = least_squares(misses, truth.ravel(), slopes, ftol=1e-4).x
    found, (count, dim) = flat.reshape(truth.shape), truth.shape
    covariance = NOISE**2 * np.linalg.pinv(slopes(flat).T @ slopes(flat), 1e-9)
    blocks = np.einsum("ninj->nij", covariance.reshape(count, dim, count, dim))
    found = found - found.mean(axis=0)
    variances = np.full(len(graph), NOISE**2)
    levels = exposure(graph, found, misses(flat), variances, moved=True).protection(blocks)
    off = compare(found, 0 * found, truth, 0 * truth).position_errors
    return np.linalg.norm(off, axis=1), levels


@pytest.mark.parametrize(("count", "dim"), [(4, 2), (5, 2), (6, 3), (8, 3), (45, 2)])
def test_least_squares_stays_within_it_whichever_link_or_node_is_wrong(count, dim):
    graph, rng, shares = Graph(count, *np.triu_indices(count, 1)), np.random.default_rng(count), []
    for seed in range(40 if count < 10 else 4):
        truth, node = rest(seed, count, dim).at(0.0)[0], rng.integers(count)
        link = np.arange(len(graph)) == rng.integers(len(graph))
        wrong = link if seed % 2 else (graph.a == node) | (graph.b == node)
        metres = rng.choice([-0.3, 0.1, 0.3, 1.0])
        errors, levels = fitted(graph, truth, rng.normal(0, NOISE, len(graph)) + metres * wrong)
        shares.append(errors / levels)
    assert 0.1 < np.max(shares) < 1


def beyond_and_checked(run):
    """The nodes of `ok` updates that are beyond their protection, and a count of all."""
    nodes = [
        (update.time, name, metres / update.nodes[name].protection)
        for update, score in run.scores()
        if update.status == "ok"
        for name, (metres, _) in score.errors().items()
    ]
    return [node for node in nodes if node[2] > 1], len(nodes)


@pytest.mark.parametrize("live", [True, False], ids=["live", "smoothed"])
@pytest.mark.parametrize("fault", ["link", "node"])
def test_an_update_stays_within_it_when_a_fault_was_always_there(fault, live):
    checked = 0
    for seed, (count, dim, metres) in enumerate([(4, 2, 0.2), (5, 2, 0.5), (6, 3, 0.3), (7, 3, 1)]):
        log = measure((rest, sway)[seed % 2](seed, count, dim, 12), seed, 5, noise=0.05)
        wrong = of_node(log, 0) & (of_node(log, 1) | (fault == "node"))
        run = solved(replace(log, range=log.range + metres * wrong), start=0, live=live)
        beyond, nodes = beyond_and_checked(run)
        assert beyond == []
        checked += nodes
    assert checked > 50


@pytest.mark.parametrize(("count", "dim"), [(2, 2), (3, 2), (4, 3)])
def test_a_swarm_with_no_link_to_spare_has_none(count, dim):
    for update in solved(measure(drift(1, count, dim, 8), 1), start=6).updates:
        assert update.status == "degraded"
        assert "nothing checks" in update.reason
        assert [node.protection for node in update.nodes.values()] == [None] * count


def test_a_node_that_only_just_has_enough_links_is_unchecked():
    a, b = np.triu_indices(6, 1)
    graph = Graph(6, a[(a > 0) | (b < 3)], b[(a > 0) | (b < 3)])
    assert fitted(graph, rest(1, 6, 2).at(0.0)[0], np.zeros(len(graph)))[1][0] == np.inf


def test_more_nodes_protect_better():
    medians = []
    for count in (4, 6, 12):
        graph = Graph(count, *np.triu_indices(count, 1))
        shapes = (rest(seed, count, 2).at(0.0)[0] for seed in range(5))
        medians.append(np.median([fitted(graph, shape, 0.0)[1] for shape in shapes]))
    assert medians == sorted(medians, reverse=True)
    assert medians[-1] < 0.5
