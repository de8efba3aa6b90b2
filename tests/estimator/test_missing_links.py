"""Which nodes a partial graph locates, and what is said of the others."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from swarmfix_core.fitting.fit import fit_links
from swarmfix_core.settings.options import Options
from swarmfix_fusion.engine import Engine
from swarmfix_fusion.find.shape.rigidity import determined_part
from swarmfix_fusion.geometry.graph import Graph
from tests.estimator.world import (
    Drift,
    all_pairs,
    as_samples,
    errors,
    fix,
    measure,
    names,
    states,
    true_ranges,
)


def cliques(*groups):
    pairs = sorted({pair for group in groups for pair in combinations(group, 2)})
    return tuple(np.array(pairs).T)


def located(motion, pairs, dim=3):
    update = fix(motion, np.random.default_rng(0), Options(dim=dim), pairs=pairs)
    actual, stated = errors(update, motion)
    assert (actual < 3 * stated).all()
    return states(update)[0], " ".join(update.unlocated.values())


@pytest.mark.parametrize(
    ("pairs", "count", "dim", "unique"),
    [
        ([*((0, i) for i in range(1, 7)), *((i, i % 6 + 1) for i in range(1, 7))], 7, 2, True),
        (list(product(range(3), range(3, 7))), 7, 2, True),
        (list(product(range(3), range(3, 6))), 6, 2, False),
        # Connelly's example: K5,5 is redundantly rigid and 4-connected, yet not unique in 3D.
        (list(product(range(5), range(5, 10))), 10, 3, False),
        (list(product(range(5), range(5, 11))), 11, 3, True),
    ],
)
def test_known_graphs(pairs, count, dim, unique):
    assert determined_part(Graph(count, *np.array(pairs).T), dim).all() == unique


@given(st.integers(0, 10**6), st.integers(2, 3), st.integers(0, 4))
def test_two_cliques_are_one_part_when_they_share_more_nodes_than_dimensions(seed, dim, shared):
    order = np.random.default_rng(seed).permutation(14 - shared)
    larger, smaller = sorted(order[:8]), sorted(order[8 - shared :])
    part = determined_part(Graph(len(order), *cliques(larger, smaller)), dim)
    assert list(np.flatnonzero(part)) == (sorted(order) if shared > dim else larger)


@pytest.mark.parametrize(
    ("groups", "count", "word"),
    [
        ([range(8), [0, 1, 2, 8]], 9, "3 links; 4 are needed in 3D"),
        ([range(8), range(5, 11)], 11, "hinge"),
        ([range(8), range(8, 13)], 13, "split"),
        ([range(8)], 9, "0 links"),
    ],
)
def test_the_largest_part_is_located_and_the_rest_explained(groups, count, word):
    rows, reasons = located(Drift.random(np.random.default_rng(1), count), cliques(*groups))
    assert rows == list(range(8))
    assert word in reasons


def test_a_swarm_of_four_is_not_asked_for_more_links_than_it_can_have():
    rows, reasons = located(Drift.random(np.random.default_rng(1), 4), cliques(range(3), [0, 3]))
    assert rows == [0, 1, 2]
    assert "1 link; 3 are needed, one to each other node" in reasons


@pytest.mark.parametrize("count", [9, 11])
def test_nodes_held_only_by_neighbours_in_one_plane(count):
    motion = Drift.random(np.random.default_rng(2), count)
    pairs = cliques(range(8), range(4, count))
    assert len(located(motion, pairs)[0]) == count
    motion.positions[4:8, 2] = motion.velocities[4:8, 2] = 0
    rows, reasons = located(motion, pairs)
    assert rows == list(range(8))
    assert "mirrored" in reasons


@pytest.mark.parametrize(("start", "end", "word"), [(-0.2, 0.2, "cover only"), (-9, -4, "quiet")])
def test_slivers_and_quiet_links_are_dropped(start, end, word):
    rng = np.random.default_rng(3)
    motion, pairs, times = Drift.random(rng, 7), all_pairs(7), np.linspace(-9, 0.2, 200)
    samples = as_samples(true_ranges(motion, pairs, times) + rng.normal(0, 0.1, (21, 200)), times)
    inside = (samples.time > start) & (samples.time < end)
    samples = samples.select(inside | (pairs[1][samples.link] < 6))
    options = Options(window=6)
    update = Engine(options).step(0.0, fit_links(samples, names(7), *pairs, 0.0, options))
    assert word in update.unlocated["n0006"]
    assert (update.status, len(update.nodes), len(update.dropped_links)) == ("ok", 6, 6)


@given(st.integers(0, 10**6), st.sampled_from([10, 1000]))
def test_no_sparse_graph_gives_a_wrong_fix_as_ok(seed, size):
    rng = np.random.default_rng(seed)
    motion, kept = Drift.random(rng, 11, 3, size, size / 100), rng.random(55) < 0.55
    update = fix(
        motion, rng, Options(), pairs=tuple(ends[kept] for ends in all_pairs(11)), count=30
    )
    assert sorted([*update.nodes, *update.unlocated]) == list(names(11))
    if update.status == "ok":
        actual, stated = errors(update, motion)
        assert (actual < 4 * stated).all()


@pytest.mark.parametrize(
    ("held", "rival"),
    [
        # A partition heals link by link, so other cliques of four come before any of five nodes.
        ((3, 4, 5, 6), (0, 1, 2, 3)),
        ((5, 6, 7, 8, 9), (0, 1, 2, 3, 4)),
    ],
)
def test_the_located_part_keeps_its_place_against_one_of_the_same_size(held, rival):
    rng, options = np.random.default_rng(1), Options(motion="free")
    motion, engine = Drift.random(rng, max(held) + 1), Engine(options)
    before, after = (
        engine.step(time, measure(motion, rng, options, time, cliques(*groups)))
        for time, groups in enumerate([(held,), (held, rival)])
    )
    assert states(before)[0] == states(after)[0] == list(held)
    assert before.frame == after.frame
