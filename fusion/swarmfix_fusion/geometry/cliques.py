"""Sets of nodes that are all linked to each other."""

import numpy as np

from swarmfix_core.base.arrays import Bools
from swarmfix_fusion.geometry.graph import Graph

_SEEDS = 20


def clique(graph: Graph, size: int | None = None) -> Bools:
    """(N,) the largest clique found, of at most `size` nodes.

    The search is greedy, from each of the best-linked nodes, so a larger one may exist.
    """
    most = graph.count if size is None else size
    best: list[int] = []
    for seed in np.argsort(-graph.degrees, kind="stable")[:_SEEDS]:
        if len(best) >= min(most, graph.degrees[seed] + 1):
            break
        best = max(best, _grown(graph, int(seed), most), key=len)
    members = np.zeros(graph.count, dtype=bool)
    members[best] = True
    return members


def _grown(graph: Graph, seed: int, most: int) -> list[int]:
    """Add, again and again, the candidate that is linked to the most other candidates."""
    is_peer = np.zeros(graph.count, dtype=bool)
    is_peer[graph.b[graph.a == seed]] = is_peer[graph.a[graph.b == seed]] = True
    peers, around = np.flatnonzero(is_peer), graph.among(is_peer)
    linked = around.square(np.ones(len(around))) > 0
    members, candidates, links = [seed], np.ones(len(peers), dtype=bool), linked.sum(axis=0)
    while len(members) < most and candidates.any():
        chosen = np.where(candidates, links, -1).argmax()
        members.append(int(peers[chosen]))
        links -= linked[candidates & ~linked[chosen]].sum(axis=0)
        candidates &= linked[chosen]
    return members
