import itertools

import msgspec
import numpy as np
import pytest

from swarmfix_core.settings.topology import Topology
from tests.live.wireless import plain_config


def links(config):
    topology = Topology(config)
    return [(node, peer) for node in config.nodes for peer in topology.owned_by(node)]


@pytest.mark.parametrize("count", [2, 3, 8, 11, 100])
def test_all_pairs_are_owned_once_and_evenly(count):
    config = plain_config(count)
    owned = links(config)
    assert sorted(map(sorted, owned)) == sorted(
        map(sorted, itertools.combinations(config.nodes, 2))
    )
    shares = [len(Topology(config).owned_by(node)) for node in config.nodes]
    assert max(shares) - min(shares) <= 1
    assert Topology(config).owners_for("n1") == [node for node, peer in owned if peer == "n1"]


@pytest.mark.parametrize(("count", "cap"), [(10, 8), (40, 8), (60, 16), (30, 11)])
def test_a_capped_graph_is_globally_rigid_in_3d(count, cap):
    """Generic global rigidity is a stress matrix of rank N - 4 (Connelly; Gortler et al.)."""
    ends = np.array(
        [[int(n[1:]) - 1 for n in each] for each in links(plain_config(count, max_peers=cap))]
    )
    assert len(set(map(frozenset, ends.tolist()))) == len(ends)
    assert np.bincount(ends.ravel()).max() <= cap
    rng = np.random.default_rng(0)
    incidence = np.eye(count)[ends[:, 0]] - np.eye(count)[ends[:, 1]]
    spans = incidence @ rng.normal(size=(count, 3))
    rigidity = (incidence[:, :, None] * spans[:, None]).reshape(len(ends), -1)
    stress = rng.normal(size=len(ends))
    stress -= rigidity @ np.linalg.lstsq(rigidity, stress)[0]
    assert np.linalg.matrix_rank(incidence.T * stress @ incidence, tol=1e-8) == count - 4


def test_a_thousand_nodes_are_a_few_hops_apart():
    neighbours = {}
    for node, peer in links(plain_config(1000, max_peers=16)):
        neighbours.setdefault(node, set()).add(peer)
        neighbours.setdefault(peer, set()).add(node)
    reached = {"n1"}
    for _ in range(4):
        reached |= {peer for node in reached for peer in neighbours[node]}
    assert len(reached) == 1000


@pytest.mark.parametrize(("cap", "most_new"), [(None, 0), (16, 8)])
def test_a_node_that_leaves_changes_few_other_links(cap, most_new):
    config = plain_config(50, max_peers=cap)
    nodes = {name: node for name, node in config.nodes.items() if name != "n20"}
    before, after = set(links(config)), set(links(msgspec.structs.replace(config, nodes=nodes)))
    assert len(after - before) <= most_new
    assert len({link for link in before - after if "n20" not in link}) <= most_new // 4
